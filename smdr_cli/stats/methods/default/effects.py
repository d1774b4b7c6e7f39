"""Step 4: how likely each voxel is to be active, from the map itself and without the outlines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smdr_cli.stats.methods.default.background import Background
from smdr_cli.stats.methods.default.constants import Constants
from smdr_cli.stats.methods.default.deconvolution import fit_mixture
from smdr_cli.stats.methods.default.filters import FilterBank
from smdr_cli.stats.problem import Problem


@dataclass(frozen=True)
class Effects:
    """Arrays are (n,) float32. An effect between half the smallest and the smallest counts for neither."""

    active: np.ndarray  # the probability that the effect reaches the smallest effect
    inactive: np.ndarray  # the probability that it is below half of that


def estimate_effects(problem: Problem, filters: FilterBank, background: Background, constants: Constants) -> Effects:
    """Estimate the distribution of the effects, and from it each voxel's posterior."""
    null = background.null
    observed = np.stack([scale.above(null.mean) / np.float32(null.sd) for scale in filters.scales])
    mixture = fit_mixture(
        observed,
        noise_covariance=filters.noise_covariance(background.noise.correlation),
        toll=constants.toll * float(background.noise.lengths.prod()),
    )
    baseline = (background.baseline.mean - null.mean) / null.sd
    thresholds = baseline + problem.min_effect * np.array([1, 0.5])
    active, above_half = mixture.exceedance(observed, thresholds, problem.two_sided, constants.skew, problem.threads)
    return Effects(active=active, inactive=1 - above_half)
