import numpy as np
import pytest
from scipy import ndimage, stats

from smdr_cli import screen
from smdr_cli.stats.graph import voxel_graph
from smdr_cli.stats.methods import METHODS, comparators
from smdr_cli.stats.problem import Problem
from test_data import make
from tests.helpers import voxels


def problem(z, tail="both"):
    return Problem(z.ravel(), voxel_graph(np.ones(z.shape, bool)), tail, empirical=False)


def blocks(seed, height=3):
    z = np.random.default_rng(seed).normal(size=(12, 12, 8))
    z[2:8, 2:8, 2:6] += height
    return z


@pytest.mark.parametrize(
    ("z", "count"),
    [
        (np.full(1000, 0.5), 0),
        (np.r_[6.0, np.full(999, 0.5)], 1),
        (np.full(1000, 3.0), 1000),
        (blocks(0).round(1), None),
    ],
)
def test_bh_equals_scipys(z, count):
    expected = stats.false_discovery_control(stats.norm.sf(z.ravel())) <= 0.05
    selected = comparators.fit_bh(problem(z.reshape(-1, 4, 2), "positive")).select(0.05)
    assert np.array_equal(selected, expected)
    assert count is None or selected.sum() == count


@pytest.mark.parametrize(("alpha", "count"), [(0.05, 331), (0.1, 395)])
def test_bh_on_the_papers_slice(data, alpha, count):
    result = screen(data / "paper-slice" / "z.nii.gz", method="bh", alpha=alpha, null="theoretical")
    assert result.summary["n_selected"] == count


@pytest.mark.parametrize("seed", range(3))
def test_fdrl_follows_its_definition(seed):
    z = blocks(seed)
    cross = ndimage.generate_binary_structure(3, 1)
    p = ndimage.generic_filter(
        2 * stats.norm.sf(np.abs(z)), np.nanmedian, footprint=cross, mode="constant", cval=np.nan
    )

    def null_cdf(t):
        return np.sum(p >= 1 - t) / (2 * np.sum(p > 0.5) + np.sum(p == 0.5))

    rates = {t: np.sum(p > 0.2) * null_cdf(t) / (np.sum(p <= t) * (1 - null_cdf(0.2))) for t in p[p <= 0.5]}
    cut = max(t for t, rate in rates.items() if rate <= 0.05)
    assert np.sum(comparators.fit_fdrl(problem(z)).select(0.05) != (p <= cut * (1 + 1e-12)).ravel()) == 0


def test_jin_cai_follows_its_definition():
    z, x = blocks(0).ravel(), np.arange(101) / 100
    shares = [
        1 - np.sum((1 - x) * np.exp((t * x) ** 2 / 2) * np.cos(np.outer(t * x, z)).mean(axis=1)) / np.sum(1 - x)
        for t in np.arange(0, np.sqrt(np.log(len(z))), 0.1)
    ]
    assert comparators.jin_cai(z) == pytest.approx(max(shares), abs=2e-5)


@pytest.mark.parametrize(("seed", "height"), [(0, 2), (1, 3), (2, 4), (3, 12)])
@pytest.mark.parametrize("beta", [0.05, 0.3])
def test_afnc_follows_its_definition(seed, height, beta):
    z = blocks(seed, height)
    fit, p = comparators.fit_afnc(problem(z)), np.sort(2 * stats.norm.sf(np.abs(z.ravel())))
    n, s = len(p), int(fit.signals)
    stops = (j for j in range(1, n - s + 1) if p[s + j - 1] <= stats.beta.ppf(beta, j, n - s - j + 1))
    expected = s if np.sum(p < beta / (n - s)) >= s else s + next(stops, 0)
    assert fit.select(beta).sum() == expected


def test_mdr_drops_as_much_as_its_budget_allows():
    fit = comparators.fit_mdr(problem(blocks(0)))
    selected = fit.select(0.1)
    dropped = fit.posterior[~selected].sum()
    assert dropped <= 0.1 * fit.signals < dropped + fit.posterior[selected].min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("tail", "flipped"), [("positive", "negative"), ("both", "both")])
def test_each_method_finds_the_focus_and_is_the_same_with_sign_and_tail_flipped(method, tail, flipped):
    z = make.phantom()
    z[18, 10, 10] = 1000
    result, mirror = (
        screen(make.image(z), method=method, tail=tail),
        screen(make.image(-z), method=method, tail=flipped),
    )
    selected = voxels(result.selection_img)
    assert selected[make.ball(make.FOCUS, 13)].mean() > 0.8
    assert selected[18, 10, 10] or method == "fdrl"  # its median erases a lone voxel
    assert np.array_equal(selected, voxels(mirror.selection_img))
    assert result.summary["null"]["mean"] == -mirror.summary["null"]["mean"]


@pytest.mark.parametrize("method", ["smdr", "smdr-paper", "fdrs", "fdrl", "bh", "mdr"])
def test_the_positive_tail_leaves_deactivation_out(method):
    trough = make.ball((24, -20, 0), 14)
    result = screen(make.image(make.phantom() - 6 * trough.astype("f4")), method=method)
    assert voxels(result.selection_img)[trough].mean() < 0.02
