"""The default method. docs/method.md gives the model.

A voxel is active if its region is real, and if it lies within that region's true edge, which is near the outline.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from smdr_cli.stats import screening
from smdr_cli.stats.alternative import Alternative, likeliest_mixture
from smdr_cli.stats.calibrated import CALIBRATED, Constants
from smdr_cli.stats.outline import GAP_TOLERANCE, Outline, outline_regions
from smdr_cli.stats.problem import Fit, Problem

CERTAIN = np.float32(0.95)  # a posterior this high is never dropped to spend the budget
EFFECT_STEPS = np.array([0, 0.75, 1.5, 2.5, 3.5, 5, 7])  # null SDs above the smallest effect
HEIGHT_STEPS = np.array([1.25, 2.75])  # the same; they part faint, middling and strong regions, which are fitted apart
FULL_CONTRAST = 1.5  # null SDs; a rim higher still needs no help from the prior
RIM, CORE = 1 / 3, 2 / 3  # depths at which the two layers begin
NEGLIGIBLE = 1e-3  # a depth that counts as none
# Signs that regions fainter than those found are going unseen. docs/validation.md shows how often each scene warns.
CLEAR_CHANCE = 1e-3  # even the best peak is within reach of noise
SURELY_REAL, MOST_IN_DOUBT = 0.9, 0.1  # doubtful regions hold as much signal as the usual beta lets go
CLEAR_EXCESS = EFFECT_STEPS[1] / 2  # the mean effect is nearer to the smallest than to the next


def fit_regions(problem: Problem) -> Fit:
    return weigh_voxels(problem, outline_regions(problem, CALIBRATED), CALIBRATED)


def weigh_voxels(problem: Problem, outline: Outline, constants: Constants) -> Fit:
    problem.progress("Weighing the voxels", 3, 4)
    graph, inside = problem.graph, outline.real > 0
    effects = np.outer((1, -1) if problem.two_sided else 1, outline.smallest + EFFECT_STEPS).ravel()
    prior, posterior, pooled = np.zeros(len(inside)), np.zeros(len(inside), np.float32), None
    levels = np.zeros(len(inside), np.float32)
    if inside.any():
        sds = outline.noise.per_axis(graph, constants.edge_white, constants.edge_smooth)
        blurred = graph.blur(inside, sds)
        depth = blurred / graph.blur(np.ones(len(inside)), sds)
        near = np.flatnonzero(depth > NEGLIGIBLE)
        # A voxel outside the outlines takes after the regions around it.
        real, height, kept_until = (
            graph.blur(values, sds)[near] / blurred[near] for values in (outline.real, outline.height, outline.level)
        )
        x, depth, real = outline.x[near], np.minimum(depth[near].astype(float), 1 - 1e-6), np.minimum(real, 1)
        kinds = np.digitize(height, outline.smallest + HEIGHT_STEPS)
        for kind in (kinds == number for number in np.unique(kinds)):
            odds = _log_odds(x[kind], depth[kind], real[kind], effects, constants)
            prior[near[kind]], posterior[near[kind]] = real[kind] * special.expit(odds)
        posterior[outline.plain] = 1
        levels[near] = _screened(posterior[near], real, kept_until)
        levels[posterior >= CERTAIN] = 1
        pooled = likeliest_mixture(x, real * (depth > RIM), effects)
    return Fit(
        outline.noise.null,
        betamap=levels,
        posterior=posterior,
        prior=prior,
        alternative=pooled,
        signals=float(posterior.sum(dtype=float)),
        lam=outline.lam,
        usual_lam=outline.usual_lam,
        gap=outline.gap,
        converged=outline.gap <= GAP_TOLERANCE,
        fwhm=outline.noise.fwhm,
        weak=pooled is not None and _is_weak(outline, posterior, pooled),
    )


def _log_odds(x: np.ndarray, depth: np.ndarray, real: np.ndarray, effects: np.ndarray, given: Constants) -> np.ndarray:
    """(2, n) before and after seeing x, of lying within the true edge. Rims are often fainter than cores."""
    layers = ((depth > RIM) & (depth < CORE), depth >= CORE)
    rim, core = (likeliest_mixture(x[layer], real[layer], effects) for layer in layers)
    contrast = min(rim.size - effects[0], FULL_CONTRAST)
    before = given.slope * special.logit(depth) + given.offset - given.sharpness * contrast
    return np.stack([before, before + given.temper * np.where(depth < CORE, rim.log_ratio(x), core.log_ratio(x))])


def _screened(posterior: np.ndarray, real: np.ndarray, kept_until: np.ndarray) -> np.ndarray:
    """The betamap. While the screening of regions keeps a region, its voxels are judged as if it were surely real."""
    levels = screening.betamap(posterior)
    as_if_real = np.interp(posterior / real, np.sort(posterior), np.sort(levels))
    return np.maximum(levels, np.minimum(as_if_real, kept_until))


def _is_weak(outline: Outline, posterior: np.ndarray, alternative: Alternative) -> bool:
    inside = outline.real > 0
    in_doubt = posterior[inside & (outline.real < SURELY_REAL)].sum() > MOST_IN_DOUBT * posterior[inside].sum()
    return bool(outline.best_chance > CLEAR_CHANCE or in_doubt or alternative.size - outline.smallest < CLEAR_EXCESS)
