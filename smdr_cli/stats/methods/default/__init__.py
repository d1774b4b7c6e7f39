"""The default method. Each step of docs/method.md is one call in `fit_default`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smdr_cli.stats.fit import Fit
from smdr_cli.stats.methods.default.background import Background, measure_background
from smdr_cli.stats.methods.default.constants import CALIBRATED, Constants
from smdr_cli.stats.methods.default.effects import Effects, estimate_effects
from smdr_cli.stats.methods.default.filters import FilterBank
from smdr_cli.stats.methods.default.fusion import GAP_TOLERANCE, Fusion, fuse
from smdr_cli.stats.methods.default.noise import first_noise
from smdr_cli.stats.methods.default.regions import find_regions
from smdr_cli.stats.methods.default.selection import core_voxels, screen_voxels, spatial_prior
from smdr_cli.stats.problem import Problem

STEPS = 4  # that report their progress
REACH = 8  # SDs past the smallest effect; a higher voxel is certain, and would only lend height to its neighbours


@dataclass(frozen=True)
class Model:
    """All that is estimated from the map, before anything is selected."""

    fusion: Fusion
    filters: FilterBank
    background: Background
    effects: Effects


def fit_default(problem: Problem) -> Fit:
    return select(problem, estimate(problem, CALIBRATED), CALIBRATED)


def estimate(problem: Problem, constants: Constants) -> Model:
    """Steps 1 to 4: the noise, the fused lasso, the background and the effects."""
    problem.progress("Measuring the noise", 0, STEPS)
    noise = first_noise(problem)
    reach = (REACH + problem.min_effect) * noise.null.sd
    z = np.clip(problem.z, min(noise.null.mean, 0) - reach, max(noise.null.mean, 0) + reach)

    problem.progress("Fitting the fused lasso", 1, STEPS)
    fusion = fuse(problem, z, noise, constants)

    problem.progress("Estimating the effects", 2, STEPS)
    filters = FilterBank(problem.graph, z, noise, problem.threads)
    background = measure_background(problem, fusion, filters, noise, constants)
    effects = estimate_effects(problem, filters, background, constants)
    return Model(fusion=fusion, filters=filters, background=background, effects=effects)


def select(problem: Problem, model: Model, constants: Constants) -> Fit:
    """Steps 5 and 6: the regions, and the screening."""
    problem.progress("Screening the voxels", 3, STEPS)
    fusion, background, effects = model.fusion, model.background, model.effects
    height = fusion.height(background.baseline)
    regions = find_regions(problem, height, model.filters, background, constants)
    prior = spatial_prior(height, problem.min_effect, constants)
    screening = screen_voxels(problem.graph, prior, effects.active, regions, constants, problem.threads)
    return Fit(
        null=background.null,
        betamap=screening.betamap,
        zone_betamap=screening.within,
        posterior=effects.active,
        inactive=effects.inactive,
        core=core_voxels(problem.graph, effects.active, background.noise, constants),
        prior=prior,
        signals=float(effects.active.sum(dtype=float)),
        lam=fusion.lam,
        usual_lam=fusion.usual_lam,
        gap=fusion.gap,
        converged=fusion.gap <= GAP_TOLERANCE,
        fwhm=background.noise.fwhm,
    )
