"""The default method's first half: a fused lasso outlines raised regions, and each is weighed against noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from smdr_cli.stats import screening
from smdr_cli.stats.calibrated import Constants
from smdr_cli.stats.evidence import FAMILYWISE, PeakTest, plainly_active
from smdr_cli.stats.fused_lasso import FusedLasso
from smdr_cli.stats.noise import Noise, measure_noise, unfaded
from smdr_cli.stats.null import Null, robust_null
from smdr_cli.stats.problem import Problem

HIGHEST_NULL_MEAN = 2.0  # beyond it, half of the "inactive" voxels would be significant on their own
REACH = 8  # null SDs past the smallest effect; a higher voxel is certain, and would only lend height to its neighbours
UNLIKELY = 0.02  # a region less likely than this to be real is dropped
GAP_TOLERANCE = 1e-4  # per voxel: the fused map is then within 0.015 null SDs, in root mean square
MOST_ROUNDS, SETTLED = 8, 0.05  # of cleaning the background; a move of the null this small, in SDs, ends them
HEIGHT_ROUNDS = 3  # an outline drawn too high holds a region's luckiest voxels, and overstates its height
RESAMPLED_SD = 0.85  # what trilinear interpolation leaves of noise with a FWHM of two voxels
LEAST_BACKGROUND = 0.1  # of the voxels, to measure the noise on


@dataclass(frozen=True)
class Outline:
    """Arrays are (n,)."""

    x: np.ndarray  # z in null SDs
    real: np.ndarray  # the probability that the voxel's region is real; 0 outside all regions
    level: np.ndarray  # the largest beta at which screening the regions, each counted once, keeps the voxel's own
    height: np.ndarray  # the mean size of x in the voxel's region
    plain: np.ndarray  # what a conventional analysis plainly shows
    smallest: float  # the least effect that is active
    noise: Noise
    best_chance: float  # that of noise giving the map's best peak
    lam: float
    usual_lam: float
    gap: float


def outline_regions(problem: Problem, constants: Constants) -> Outline:
    problem.progress("Measuring the noise", 0, 4)
    graph, bulk = problem.graph, robust_null(problem.z)
    plain = {sign: plainly_active(graph, sign * problem.z, Null(sign * bulk.mean, bulk.sd)) for sign in (1, -1)}
    noise = measure_noise(graph, problem.z, unfaded(graph, problem.z))
    null = _bounded_null(problem, noise)
    reach = (REACH + problem.min_effect) * null.sd
    z = np.clip(problem.z, min(null.mean, 0) - reach, max(null.mean, 0) + reach)

    problem.progress("Fitting the fused lasso", 1, 4)
    lambdas = noise.per_axis(graph, constants.lambda_white, constants.lambda_smooth)
    # Fewer axes give a voxel fewer edges.
    usual_lam = float(lambdas[graph.axes].max() * 3 / graph.axes.sum())
    lam = usual_lam if problem.lam is None else problem.lam
    solver = FusedLasso(graph.respaced(1 / lambdas), null.standardise(z), problem.threads)
    gap = solver.solve(lam, GAP_TOLERANCE)
    fused = null.mean + null.sd * solver.solution

    problem.progress("Weighing the regions", 2, 4)
    test = PeakTest(graph, z, noise)
    noise = _clean_noise(problem, fused, constants.outline, plain, test, noise)
    null = _bounded_null(problem, noise)
    x, fused, least = null.standardise(z), null.standardise(fused), _least_effect(problem, null)
    level = constants.outline * least
    if problem.two_sided:
        # Effects of mixed sign cancel in z, but not in |z|.
        solver.restart(solver.lattice.spread(np.abs(x)))
        gap = max(gap, solver.solve(lam, GAP_TOLERANCE))
        raised = np.abs(fused) > _at_most_half(level, np.abs(fused), np.abs(x))
        raised |= solver.solution > _mean_size(level)
        lift, certain = 0.0, plain[1] | plain[-1]
    else:
        # Activation is above zero as well as above the null: less deactivated than the rest is not enough.
        lift, certain = max(-null.mean / null.sd, 0), plain[1]
        raised = fused > max(_at_most_half(level, fused, x), lift + level / 2)

    labels, _ = graph.components(raised | certain)
    baseline = Null(null.mean + lift * null.sd, null.sd)
    chance = test.chance(labels, (1, -1) if problem.two_sided else (1,), baseline, noise)
    best_chance = float(chance.min())
    chance[labels[certain]] = 0
    real = _probability_real(chance, constants.caution)
    real, kept = real[labels], screening.betamap(real)[labels]
    height = (np.bincount(labels, np.abs(x)) / np.maximum(np.bincount(labels), 1))[labels] * (real > 0)
    noise = replace(noise, null=null)
    return Outline(x, real, kept, height, certain, least + lift, noise, best_chance, lam, usual_lam, gap)


def _clean_noise(
    problem: Problem, fused: np.ndarray, share: float, plain: dict[int, np.ndarray], test: PeakTest, noise: Noise
) -> Noise:
    """The noise measured again, without the regions that are clearly raised or lowered."""
    graph, usable = problem.graph, noise.background
    for _ in range(MOST_ROUNDS):
        null, found = _bounded_null(problem, noise), np.zeros(len(fused), bool)
        level = share * _least_effect(problem, null)
        for sign in (1, -1) if problem.signed else (1,):
            labels, _ = graph.components((sign * null.standardise(fused) > level) | plain[sign])
            clear = test.chance(labels, (sign,), null, noise) < FAMILYWISE
            clear[labels[plain[sign]]] = True
            found |= clear[labels]
        rests = [rest for rest in (usable & ~graph.grown(found), ~found) if rest.mean() >= LEAST_BACKGROUND]
        if not rests or np.array_equal(rests[0], noise.background):
            break
        before, noise = noise.null, measure_noise(graph, problem.z, rests[0])
        if max(abs(noise.null.mean - before.mean), abs(noise.null.sd - before.sd)) < SETTLED * before.sd:
            break
    return noise


def _least_effect(problem: Problem, null: Null) -> float:
    """Resampling narrows the noise but not the signal, and must not turn faint effects into active ones."""
    return problem.min_effect / float(np.clip(null.sd, RESAMPLED_SD, 1))


def _bounded_null(problem: Problem, noise: Noise) -> Null:
    if not problem.empirical:
        return Null()
    lowest = 0 if not problem.signed else -HIGHEST_NULL_MEAN if problem.two_sided else -np.inf
    return Null(float(np.clip(noise.null.mean, lowest, HIGHEST_NULL_MEAN)), noise.null.sd)


def _at_most_half(level: float, fused: np.ndarray, x: np.ndarray) -> float:
    """A voxel is as likely in a region as out of it at half the region's height, so faint ones need a lower level."""
    for _ in range(HEIGHT_ROUNDS):
        above = x[fused > level]
        level = min(level, float(above.mean()) / 2) if len(above) else level
    return level


def _mean_size(effect: float) -> float:
    """The mean of |x| for x ~ N(effect, 1)."""
    return float(np.sqrt(2 / np.pi) * np.exp(-(effect**2) / 2) + effect * special.erf(effect / np.sqrt(2)))


def _probability_real(chance: np.ndarray, caution: float) -> np.ndarray:
    """The more regions pass the familywise level, the better the odds of the others. If none does, none is real.

    One had to pass for the question to arise, so it says less about the others, and counts half.
    """
    passed = np.count_nonzero(chance < FAMILYWISE) - 0.5
    real = passed / (passed + caution * chance) if passed > 0 else np.zeros(len(chance))
    return np.where(real < UNLIKELY, 0, real)
