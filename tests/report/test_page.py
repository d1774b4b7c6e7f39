import io
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from smdr_cli import render_report, screen
from smdr_cli.report import slices
from smdr_cli.report.stage import LESION, build_stage, focus
from smdr_cli.stats.methods import METHODS
from test_data import make

Z = make.phantom()
MARKUP = "<img src=x onerror=alert(1)><b id=bad>&amp;{{7*7}}"


def pixels(element):
    return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("RGB")).astype(int)


def is_orange(picture):
    return picture[..., 0] - picture[..., 2] > 120


def test_the_sliders_count_is_that_of_a_run_at_that_beta(show, smdr):
    path = make.save("a.nii", make.phantom(height=2.6))
    make.lesion().to_filename("lesion.nii.gz")
    smdr("run", path, "--lesion", "lesion.nii.gz", "--beta", 0.125)
    page, seen = show(Path("a_smdr_report.html")), set()
    for position in (0, 4, 12, 30):
        page.locator("#beta").fill(str(position))
        beta = page.locator("#level").inner_text()
        run = json.loads(
            smdr("run", path, "--lesion", "lesion.nii.gz", "--beta", beta, "--json", "--no-report", "-o", beta).stdout
        )
        assert page.locator("[data-figure=voxels]").inner_text() == f"{run['n_selected']:,}"
        assert page.locator("[data-figure=fdr]").inner_text() == f"{run['expected_fdr']:.0%}"
        seen.add(is_orange(pixels(page.locator("#main canvas").first)).sum())
    assert len(seen) == 4


@pytest.mark.parametrize("scripts", [True, False])
@pytest.mark.parametrize("order", [[[0, 1], [1, 1], [2, 1]], [[0, -1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]])
def test_a_left_focus_is_on_the_side_marked_l(show, order, scripts):
    page = show(screen(make.image(Z).as_reoriented(order)), scripts)
    for axis, letter, other in ((2, "L", "R"), (1, "L", "R"), (0, "A", "P")):  # it lies forward, too
        figure = page.locator(f"#main figure[data-axis='{axis}']")
        spot = figure.bounding_box()["x"] + np.nonzero(is_orange(pixels(figure)))[1].mean()
        near, far = (figure.locator(".side", has_text=text).bounding_box()["x"] for text in (letter, other))
        assert abs(spot - near) < abs(spot - far)


def test_the_viewer_draws_what_the_still_picture_shows(show):
    anatomy = make.image(100.0 * make.ball((20, -10, 0), 25) + 50 * make.brain()).as_reoriented(
        [[1, -1], [0, -1], [2, 1]]
    )
    page = show(screen(make.image(Z), lesion=make.lesion(), anat=anatomy))
    live = [pixels(canvas) for canvas in page.locator("#main canvas").all()]
    page.evaluate("document.body.classList.remove('live')")
    for drawn, still in zip(live, page.locator("#main img").all(), strict=True):
        assert np.mean(np.abs(drawn - pixels(still)).max(axis=-1) > 40) < 0.02  # the crosshair


def test_a_click_on_a_cluster_goes_to_it(show):
    z = Z + 6 * make.ball((22, -20, -8), 8).astype("f4")
    z[18, 10, 8] = 15
    page = show(screen(make.image(z)))
    page.locator("#clusters tbody tr").nth(1).click()
    assert page.locator("#main [data-caption]").all_inner_texts() == ["z = -8 mm", "y = -20 mm", "x = 22 mm"]


def test_printing_shows_the_stills_and_the_figures_of_the_run(show, clean):
    page = show(clean)
    page.locator("#beta").fill("0")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.locator("#main img").first.is_visible() and not page.locator("#main canvas").first.is_visible()
    assert page.locator("[data-figure=voxels]").inner_text() == str(clean.summary["n_selected"])


def test_no_table_or_caption_overflows_a_printed_page(show):
    page = show(screen(make.image(Z), lesion=make.lesion(), space="mni"))
    page.set_viewport_size({"width": 680, "height": 900})  # A4 within its margins
    page.emulate_media(media="print")
    overflowing = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText)"
    assert page.locator(".scrolls, figcaption").evaluate_all(overflowing) == []


@pytest.mark.parametrize("offset", [(12, -14, 10), (0, -22, 0), (40, -30, -10)])
def test_each_first_view_cuts_the_lesion(offset):
    result = screen(make.image(Z), lesion=make.lesion(np.add(make.FOCUS, offset), 5))
    stage = build_stage(result)
    for axis, index in enumerate(focus(result, stage)):
        assert (slices.cut(stage, stage.lesion, axis, index, 1) == LESION).sum() > 20


def test_markup_in_names_stays_text(show):
    path = make.save(f"{MARKUP}.nii", make.as_t(Z, 20), descrip="SPM{T_[20]} - contrast 1: </script><b id=bad>x")
    page = show(screen(path))
    assert f"{MARKUP}.nii · </script><b id=bad>x" in page.locator("h1").inner_text()
    assert page.locator("#bad").count() == 0


def test_without_an_orientation_no_side_is_marked(show):
    nib.Nifti1Image(Z, None).to_filename("a.nii")
    page = show(screen("a.nii"))
    assert page.locator(".side, .gauge").count() == 0 and "x = " not in page.locator("#main").inner_text()
    assert "Left and right are unknown" in page.locator(".warning.grave").inner_text()


def one_slice(shape):
    return make.image(np.random.default_rng(0).normal(4 * (np.hypot(*np.indices((40, 40)) - 15) < 7)).reshape(shape))


@pytest.mark.parametrize(
    ("image", "options", "panels"),
    [
        (one_slice((40, 40, 1)), {}, 1),
        (one_slice((1, 40, 40)), {}, 1),
        (make.image(Z).slicer[:, :, 11:14], {"lesion": make.lesion((-26, -14, 20))}, 3),
        (make.image(Z), {"tail": "both", "space": "mni"}, 3),
        *((make.image(Z), {"method": method, "lesion": make.lesion()}, 3) for method in list(METHODS)[1:]),
    ],
)
def test_each_kind_of_result_shows_its_selection(show, image, options, panels):
    result = screen(image, **options)
    page = show(result)
    assert page.locator("#main canvas").count() == panels and is_orange(pixels(page.locator("#main"))).any()
    assert page.locator("[data-figure=voxels]").inner_text() == f"{result.summary['n_selected']:,}"
    assert page.locator("#beta").count() == (result.fit.betamap is not None)
    assert result.method.citations[0] in page.content()


def test_a_slabs_panels_share_one_scale(show):
    page = show(screen(make.image(Z).slicer[:, :, 11:14]))
    axial, coronal, _ = (canvas.bounding_box()["width"] for canvas in page.locator("#main canvas").all())
    assert axial == pytest.approx(coronal, abs=1) and axial > 250


def test_an_empty_result_warns_on_the_first_screen(show):
    page = show(screen(make.image(make.noise(1) * make.brain()), lesion=make.lesion()))
    warning = page.locator(".warning.grave")
    assert "NOT mean that the tissue is safe" in warning.inner_text() and warning.bounding_box()["y"] < 300
    assert not is_orange(pixels(page.locator("#main"))).any()


def test_the_batch_page_links_its_reports_and_keeps_ids_as_text(show, smdr, zmap):
    Path("list.csv").write_text(f"id,map\n{MARKUP} #1,zmap\n")
    smdr("batch", "list.csv", "--out-dir", "out")
    page = show(Path("out/index.html"))
    assert page.locator("#bad").count() == 0 and page.locator("td img").evaluate("image => image.naturalWidth") > 0
    page.get_by_role("link", name=MARKUP).click()
    assert page.locator("h1").inner_text() == f"{MARKUP} #1"


def test_the_background_is_a_template_only_in_that_space(clean):
    assert "Drawn on the statistic map" in render_report(clean)
    assert "Drawn on the MNI template" in render_report(screen(make.save("a.nii", Z, sform_code=4)))
    assert "example_func.nii.gz" in render_report(screen(make.feat_folder(Path("a.feat"))))


def test_anatomy_and_lesion_lie_where_the_world_says():
    result = screen(make.image(Z), anat=make.lesion((20, -10, 5), 9), lesion=make.lesion((-30, -14, 8), 0.5))
    stage = build_stage(result)
    for volume, centre in ((stage.background > 100, (20, -10, 5)), (stage.lesion == 2, (-30, -14, 8))):
        voxel = (np.argwhere(volume).mean(axis=0) + 0.5) * stage.shape / volume.shape - 0.5
        assert nib.affines.apply_affine(stage.affine, voxel) == pytest.approx(centre, abs=0.6)


def test_no_data_does_not_look_like_not_selected(clean):
    stage = build_stage(clean)
    absent, quiet = (
        slices.draw(stage, np.full(stage.shape, code), 2, 10, 2) for code in (slices.NO_DATA, slices.UNSELECTED)
    )
    assert np.ptp(quiet, axis=-1).max() == 0 and np.mean(np.ptp(absent, axis=-1) > 0) > 0.1
