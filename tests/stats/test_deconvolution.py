import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from smdr_cli.stats.graph import voxel_graph
from smdr_cli.stats.methods.default.deconvolution import Mixture, fit_mixture
from smdr_cli.stats.methods.default.specks import without_specks


def test_the_posterior_is_that_of_the_normal_model():
    """Effects are 0, or N(3, 2) in the first coordinate alone, so Bayes' rule has a closed form."""
    mixture = Mixture(
        whitening=np.eye(3),
        weights=np.array([0.8, 0.2]),
        means=np.array([[0.0, 0, 0], [3, 0, 0]]),
        covariances=np.array([np.eye(3), np.diag([3.0, 1, 1])]),
    )
    y = np.linspace(-2, 7, 30)
    raised = 0.2 * stats.norm.pdf(y, 3, np.sqrt(3))
    share = raised / (raised + 0.8 * stats.norm.pdf(y))
    expected = share * stats.norm.sf(2, 3 + 2 / 3 * (y - 3), np.sqrt(2 / 3))
    observed = np.array([y, 0 * y, 0 * y], np.float32)
    np.testing.assert_allclose(mixture.exceedance(observed, np.array([2.0]), False, 1.0)[0], expected, atol=1e-5)


def test_the_number_of_large_effects_is_recovered_from_noisy_values():
    rng = np.random.default_rng(0)
    effects = np.where(rng.random(60_000) < 0.2, rng.gamma(3, 0.8, 60_000), 0)
    noise_sds = np.array([1, 0.6, 0.4])
    observed = (effects + noise_sds[:, None] * rng.standard_normal((3, len(effects)))).astype(np.float32)
    mixture = fit_mixture(observed, np.diag(noise_sds**2), toll=2)
    posterior = mixture.exceedance(observed, np.array([2.0]), False, 1.0)[0]
    assert posterior.sum() == pytest.approx(np.sum(effects >= 2), rel=0.05)


@given(st.integers(0, 1000), st.sampled_from([1.2, 1.7, 2.2]))
def test_removing_specks_equals_labelling_each_level_set(seed, side_mm):
    levels = np.random.default_rng(seed).integers(0, 6, (6, 5, 4)) / np.float32(8)
    opened = without_specks(voxel_graph(np.ones(levels.shape, bool)), levels.ravel(), side_mm).reshape(levels.shape)
    for level in np.arange(1, 6) / 8:
        labels, _ = ndimage.label(levels >= level)
        large = (labels > 0) & (np.bincount(labels.ravel())[labels] >= side_mm**3)
        assert np.array_equal(opened >= level, large)
