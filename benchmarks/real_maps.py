"""The default method on real maps: what it selects, a finer grid, and known regions in real noise.

Part of `make validate`. It also draws each map, into out/real_maps.
"""

import nibabel as nib
import numpy as np
from common import DATA, ROOT, table
from nilearn.image import resample_img

from smdr_cli import render_report, screen
from smdr_cli.images.shipped import motor_map
from smdr_cli.study.brain import BETAS
from smdr_cli.study.phantoms import Head
from smdr_cli.study.scenes import ACTIVE, fading, flat
from smdr_cli.study.scoring import score

MAPS = {
    "auditory": "spm-auditory/auditory.nidm/TStatistic",
    "tone counting": "spm-ds011-tone/spm_2_t_test",
    **{f"flanker {n}": f"fsl-flanker/run-01.feat/stats/zstat{n}" for n in (1, 2, 3)},
    **{f"word generation {n}": f"fsl-word-generation/nidm/ZStatistic_T00{n}" for n in (1, 2)},
    **{f"finger {n}": f"fsl-finger/fsl_course_ptt_ac_left.nidm/ZStatistic_T00{n}" for n in (1, 3)},
    "visual slab": "fsl-av-slab/fsl_course_av.nidm/ZStatistic_T001",
    "visual, FSL": "fsl-oro-av/nifti/zstat1",
    "visual, AFNI": "afni-subject/stats.nv_demo_mskd",
    "oblique": "fsl-oblique/fslt",
    "near null": "fsl-ds005-weak/ZStatistic",
    "the paper's slice": "paper-slice/z",
    "motor (group)": motor_map(),
    "saccade (group)": "afni-group-5d/saccade.I_C.MNI",
    "unoriented (group)": "fsl-no-orientation/test03B_zstat1",
    "NARPS (group)": "nilearn-group/narps-4965_9U7M-hypo1_unthresh",
}
OBLIQUE_DOF = 100  # the file does not say; a guess for a single run
REPS = 20


def finer(result, interpolation):
    """The change in selected volume on a grid of two thirds the voxel size: 3 mm to 2 mm."""
    z, mask = (result.image("z", values) for values in (result.scan.z, np.ones(len(result.scan.z), np.uint8)))
    grid = {"target_affine": z.affine / [1.5, 1.5, 1.5, 1], "target_shape": tuple(int(1.5 * n) for n in z.shape)}
    after = screen(
        resample_img(z, interpolation=interpolation, **grid), resample_img(mask, interpolation="nearest", **grid)
    )
    return f"{after.summary['volume_mm3'] / result.summary['volume_mm3'] - 1:+.0%}"


def real_rows():
    pages = ROOT / "out" / "real_maps"
    pages.mkdir(parents=True, exist_ok=True)
    for name, path in MAPS.items():
        result = screen(DATA / path, dof=OBLIQUE_DOF if name == "oblique" else None)
        (pages / f"{name}.html").write_text(render_report(result), "utf-8")
        resample = result.selected.any() and result.graph.axes.all() and result.scan.grid.spacing.min() > 2.9
        yield (
            name,
            f"{result.null.mean:.2f}, {result.null.sd:.2f}",
            f"{result.selected.mean():.1%}",
            f"{np.mean(result.scan.z[result.selected] <= 0):.1%}" if result.selected.any() else "–",
            *(finer(result, kind) if resample else "–" for kind in ("continuous", "linear")),
            ", ".join(warning["code"] for warning in result.summary["warnings"]),
        )


def added_rows():
    image = nib.load(DATA / f"{MAPS['near null']}.nii.gz")
    noise = image.get_fdata()
    head = Head(noise != 0, noise != 0, image.header.get_zooms())
    for name, effects in {"flat, height 3": flat(3), "flat, height 4": flat(4), "fading from 6": fading(6)}.items():
        scores = []
        for rep in range(REPS):
            added = effects(np.random.default_rng(rep), head) * head.brain
            result = screen(nib.Nifti1Image(noise + added, image.affine))
            scores.append([score(result.at(beta).selection_img.get_fdata() > 0, added >= ACTIVE) for beta in BETAS])
        means = [{key: np.mean([rep[at][key] for rep in scores]) for key in ("mdr", "fdr")} for at in range(len(BETAS))]
        yield (name, *(f"{mean['mdr']:.3f}" for mean in means), f"{means[1]['fdr']:.2f}")


if __name__ == "__main__":
    table(("map", "null mean, SD", "selected", "with z ≤ 0", "finer, cubic", "finer, linear", "warnings"), real_rows())
    table(("regions added", *(f"MDR at {beta}" for beta in BETAS), "FDR at 0.1"), added_rows())
