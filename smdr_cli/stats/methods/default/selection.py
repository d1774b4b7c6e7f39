"""Step 6: BMDR screening, in the order that the fused-lasso prior and the posterior give together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from smdr_cli.stats import screening
from smdr_cli.stats.defaults import DEFAULT_LEVELS
from smdr_cli.stats.graph import VoxelGraph
from smdr_cli.stats.methods.default.constants import Constants
from smdr_cli.stats.methods.default.noise import Noise
from smdr_cli.stats.methods.default.regions import Regions
from smdr_cli.stats.methods.default.specks import LOWEST_LEVEL, without_specks
from smdr_cli.stats.threads import side_by_side


@dataclass(frozen=True)
class Screening:
    """Arrays are (n,)."""

    betamap: np.ndarray
    posterior: np.ndarray
    ranking: np.ndarray
    worthwhile: np.ndarray  # the largest beta at which the voxel is worth marking
    budget: float

    def within(self, zone: np.ndarray) -> np.ndarray | None:
        """Return the betamap of a zone's voxels, screened as if it were the whole map; None if it holds only noise."""
        is_reached = (self.betamap[zone] >= DEFAULT_LEVELS["beta"]).any()
        if not is_reached and not screening.has_evidence(self.posterior[zone]):
            return None
        needed = screening.betamap(self.posterior[zone], ranking=self.ranking[zone]) / self.budget
        return np.minimum(needed, self.worthwhile[zone])


def spatial_prior(height: np.ndarray, min_effect: float, constants: Constants) -> np.ndarray:
    """Turn the fused height into a probability. The odds are even where a mark stops being false."""
    return special.expit(constants.prior_slope * (height - min_effect / 2))


def screen_voxels(
    graph: VoxelGraph,
    prior: np.ndarray,
    posterior: np.ndarray,
    regions: Regions,
    constants: Constants,
    threads: int = 1,
) -> Screening:
    """Find the largest beta at which each voxel is selected."""
    ranking = _combine(prior, posterior)
    if not regions.labels.any():
        none = np.zeros(len(prior), np.float32)
        return Screening(betamap=none, posterior=posterior, ranking=ranking, worthwhile=none, budget=constants.budget)

    likely_enough = np.minimum(ranking / constants.least_chance, 1).astype(np.float32)
    contenders = np.where(likely_enough > LOWEST_LEVEL, ranking, 0)  # the order of the rest never matters
    needed = screening.betamap(posterior, ranking=contenders) / np.float32(constants.budget)
    levels, worthwhile = side_by_side(
        lambda values: without_specks(graph, values, constants.speck_mm),
        [np.minimum(needed, likely_enough), likely_enough],
        threads,
    )

    # A small region weighs less than beta and could be dropped whole, so each keeps its own upper part.
    in_region = (regions.relative_height / constants.region_cut) ** 4
    levels = np.maximum(levels, np.minimum(in_region, regions.highest(likely_enough)))
    levels[regions.bonferroni | (posterior >= constants.certain)] = 1

    # The specks hold some of the activation. Where that takes the BMDR past beta, the pieces grow instead.
    still_needed = screening.betamap(posterior, ranking=np.where(worthwhile > 0, levels, 0))
    levels = np.maximum(levels, np.minimum(still_needed, worthwhile)).astype(np.float32)
    return Screening(
        betamap=levels, posterior=posterior, ranking=ranking, worthwhile=worthwhile, budget=constants.budget
    )


def core_voxels(graph: VoxelGraph, posterior: np.ndarray, noise: Noise, constants: Constants) -> np.ndarray:
    """Find the very probable voxels, in pieces that hold a nearly certain one."""
    # A distribution of effects that was fitted to few independent values is too sure of its highest ones.
    independent_values = posterior.sum(dtype=float) / noise.lengths.prod()
    doubt = (1 - constants.core) * min(independent_values / constants.core_evidence, 1)
    least = min(1 - doubt, constants.certain)
    labels, _ = graph.components(posterior >= least, connectivity=26)
    return np.isin(labels, labels[posterior >= constants.certain])


def _combine(prior: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """Multiply the odds of two probabilities."""
    both = prior * posterior
    neither = (1 - prior) * (1 - posterior)
    return both / np.maximum(both + neither, 1e-300)
