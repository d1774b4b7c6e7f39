"""The default method. docs/method.md gives the model; the steps here follow its order.

A fused lasso outlines raised regions. A voxel is active if its region is real, and if it lies within that
region's true edge, which is near the outline.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from smdr_cli.stats import screening
from smdr_cli.stats.alternative import Alternative, likeliest_mixture
from smdr_cli.stats.evidence import FAMILYWISE, PeakTest, plainly_active
from smdr_cli.stats.fused_lasso import FusedLasso
from smdr_cli.stats.graph import VoxelGraph
from smdr_cli.stats.noise import Noise, measure_noise
from smdr_cli.stats.null import Null, robust_null
from smdr_cli.stats.problem import Fit, Problem


@dataclass(frozen=True)
class Constants:
    """Calibrated by `make calibrate` (benchmarks/calibrate.py), which says on what and to what end."""

    lambda_white: float = 0.417  # null SDs
    lambda_smooth: float = 0.159  # null SDs per voxel of correlation length
    outline: float = 0.781  # the level at which regions are outlined, as a share of the smallest effect
    edge_white: float = 0.717  # how far the true edge may lie from the outline, in voxels
    edge_smooth: float = 0.436  # and per voxel of correlation length
    slope: float = 1.243  # the prior's log-odds are slope · logit(depth) + offset − sharpness · contrast
    offset: float = 1.035
    sharpness: float = 0.606  # a rim that stands well above the smallest effect leaves less doubt about the edge
    temper: float = 0.764  # a voxel's own z has already helped to draw the outline, so it counts for less


CERTAIN = np.float32(0.95)  # a posterior this high is never dropped to spend the budget
HIGHEST_NULL_MEAN = 2.0  # beyond it, half of the "inactive" voxels would be significant on their own
LOWEST_BASELINE = -0.5  # null SDs; tissue that is merely less deactivated than the rest is not active
EFFECT_STEPS = np.array([0, 0.75, 1.5, 2.5, 3.5, 5, 7])  # above the smallest effect, in null SDs
RIM, CORE = 1 / 3, 2 / 3  # depths at which the two layers begin
FULL_CONTRAST = 1.5  # null SDs; capped, so that strong regions cannot tighten the edge of a weak one much
NEGLIGIBLE = 1e-3  # a depth that counts as none
UNLIKELY = 0.02  # a region less likely than this to be real is dropped
GAP_TOLERANCE = 1e-4  # per voxel: the level is then within 0.015 null SDs, in root mean square
CLEANING_ROUNDS = 2
CLEAR_CHANCE = 1e-4
CLEAR_CERTAINTY = 0.6


@dataclass(frozen=True)
class Outline:
    """The regions, with the probability that each is real."""

    inside: np.ndarray  # (n,)
    real: np.ndarray  # (n,) that of the voxel's region
    plain: np.ndarray  # (n,) what a conventional analysis plainly shows
    x: np.ndarray  # (n,) z in null SDs above the baseline
    noise: Noise
    best_chance: float
    lam: float
    gap: float


def fit_regions(problem: Problem, constants: Constants = Constants()) -> Fit:
    return weigh_voxels(problem, outline_regions(problem, constants), constants)


def outline_regions(problem: Problem, constants: Constants) -> Outline:
    graph, level = problem.graph, constants.outline * problem.min_effect
    problem.progress("Measuring the noise", 0, 4)
    bulk, background = robust_null(problem.z), np.ones(len(problem.z), bool)
    plain = {sign: plainly_active(graph, sign * problem.z, Null(sign * bulk.mean, bulk.sd)) for sign in (1, -1)}
    noise = measure_noise(graph, problem.z, background)
    null = _null(problem, noise)
    # Beyond this a voxel is certain anyway, and would only lend its height to its neighbours.
    reach = (8 + problem.min_effect) * null.sd
    z = np.clip(problem.z, min(null.mean, 0) - reach, max(null.mean, 0) + reach)

    problem.progress("Fitting the fused lasso", 1, 4)
    lambdas = _per_axis(graph, noise, constants.lambda_white, constants.lambda_smooth)
    weighted = graph.respaced(1 / lambdas)
    # Fewer axes give a voxel fewer edges.
    lam = float(lambdas[graph.axes].max() * 3 / graph.axes.sum()) if problem.lam is None else problem.lam
    fused, gap = _fuse(weighted, null.standardise(z), lam, problem.threads)
    fused = null.mean + null.sd * fused

    problem.progress("Weighing the regions", 2, 4)
    test = PeakTest(graph, z, noise)
    for _ in range(CLEANING_ROUNDS):
        found = np.zeros(len(z), bool)
        for sign in (1, -1) if problem.signed else (1,):
            labels, _ = graph.components((sign * null.standardise(fused) > level) | plain[sign])
            real = test.chance(labels, (sign,), null, noise, background) < FAMILYWISE
            real[labels[plain[sign]]] = True
            found |= real[labels]
        rest = ~graph.grown(found)
        if not found.any() or rest.mean() < 0.1:
            break
        background, noise = rest, measure_noise(graph, problem.z, rest)
        null = _null(problem, noise)

    if problem.two_sided:
        x, certain = null.standardise(z), plain[1] | plain[-1]
        # Effects of mixed sign cancel in z, but not in |z|.
        size, size_gap = _fuse(weighted, np.abs(x), lam, problem.threads)
        inside = (np.abs(null.standardise(fused)) > level) | (size > _mean_size(level)) | certain
        signs, tested, gap = (1, -1), null, max(gap, size_gap)
    else:
        baseline = Null(max(null.mean, LOWEST_BASELINE * null.sd), null.sd)
        x, certain = baseline.standardise(z), plain[1]
        inside = (baseline.standardise(fused) > level) | certain
        signs, tested = (1,), Null(max(null.mean, 0), null.sd)  # type: ignore[assignment]
    labels, _ = graph.components(inside)
    chance = test.chance(labels, signs, tested, noise, background)
    best_chance = float(chance.min())
    chance[labels[certain]] = 0
    real = _probability_real(chance)[labels]
    return Outline(real > 0, real, certain, x, replace(noise, null=null), best_chance, lam, gap)


def weigh_voxels(problem: Problem, outline: Outline, constants: Constants) -> Fit:
    problem.progress("Weighing the voxels", 3, 4)
    graph, x = problem.graph, outline.x
    prior, posterior, alternative = np.zeros(len(x)), np.zeros(len(x), np.float32), None
    if outline.inside.any():
        sds = _per_axis(graph, outline.noise, constants.edge_white, constants.edge_smooth)
        blurred = graph.blur(outline.inside, sds)
        depth = blurred / graph.blur(np.ones(len(x)), sds)
        near = depth > NEGLIGIBLE
        real = np.minimum(graph.blur(outline.real, sds)[near] / blurred[near], 1)
        depth = np.minimum(depth[near].astype(float), 1 - 1e-6)
        rim, core, alternative = _alternatives(problem, x[near], depth, real)
        contrast = min(float((rim.weights * np.abs(rim.effects)).sum()) - problem.min_effect, FULL_CONTRAST)
        log_odds = constants.slope * special.logit(depth) + constants.offset - constants.sharpness * contrast
        log_ratio = np.where(depth < CORE, rim.log_ratio(x[near]), core.log_ratio(x[near]))
        prior[near] = real * special.expit(log_odds)
        posterior[near] = real * special.expit(log_odds + constants.temper * log_ratio)
        posterior[outline.plain] = 1
    total = float(posterior.sum(dtype=float))
    certainty = float((posterior.astype(float) ** 2).sum()) / total if total else 1
    return Fit(
        outline.noise.null,
        betamap=np.where(posterior >= CERTAIN, np.float32(1), screening.betamap(posterior)),
        posterior=posterior,
        prior=prior,
        alternative=alternative,
        signals=total,
        lam=outline.lam,
        gap=outline.gap,
        converged=outline.gap <= GAP_TOLERANCE,
        fwhm=outline.noise.fwhm,
        weak=total > 0 and (outline.best_chance > CLEAR_CHANCE or certainty < CLEAR_CERTAINTY),
    )


def _null(problem: Problem, noise: Noise) -> Null:
    if not problem.empirical:
        return Null()
    lowest = 0 if not problem.signed else -HIGHEST_NULL_MEAN if problem.two_sided else -np.inf
    return Null(float(np.clip(noise.null.mean, lowest, HIGHEST_NULL_MEAN)), noise.null.sd)


def _per_axis(graph: VoxelGraph, noise: Noise, white: float, smooth: float) -> np.ndarray:
    """(3,) set by the voxel size where noise is rough, and by its correlation length where it is smooth."""
    return np.hypot(white * graph.spacing[graph.axes].min() / graph.spacing, smooth * noise.lengths)


def _fuse(graph: VoxelGraph, y: np.ndarray, lam: float, threads: int) -> tuple[np.ndarray, float]:
    solver = FusedLasso(graph, y, threads)
    gap = solver.solve(lam, GAP_TOLERANCE)
    return solver.solution, gap


def _mean_size(effect: float) -> float:
    """The mean of |x| for x ~ N(effect, 1)."""
    return float(np.sqrt(2 / np.pi) * np.exp(-(effect**2) / 2) + effect * special.erf(effect / np.sqrt(2)))


def _probability_real(chance: np.ndarray) -> np.ndarray:
    """Even odds for a lone region at the familywise level, and better odds the more regions pass it."""
    passed = np.count_nonzero(chance < FAMILYWISE)
    real = passed / (passed + chance / FAMILYWISE) if passed else np.zeros(len(chance))
    return np.where(real < UNLIKELY, 0, real)


def _alternatives(problem: Problem, x: np.ndarray, depth: np.ndarray, real: np.ndarray) -> list[Alternative]:
    """Those of the rims, of the cores, and of both. Rims are often fainter than cores."""
    effects = problem.min_effect + EFFECT_STEPS
    if problem.two_sided:
        effects = np.r_[-effects, effects]
    layers = ((depth > RIM) & (depth < CORE), depth >= CORE, depth > RIM)
    return [likeliest_mixture(x[layer], real[layer], effects) for layer in layers]
