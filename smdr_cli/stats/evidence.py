"""Could noise have raised this region? Its best peak, at any of three scales, is held against chance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from smdr_cli.stats.graph import BLUR_REACH, VoxelGraph, shifted
from smdr_cli.stats.noise import Noise
from smdr_cli.stats.null import Null, robust_null

FAMILYWISE = 0.05
PLAIN_HEIGHT = 3.5  # robust SDs above the median
PLAIN_CLUSTER = 10  # voxels
SMALLEST_FILTER = 0.7  # voxels of SD; a narrower filter would hardly differ from none
MOST_SAMPLED = 50_000  # voxels; more would not change a median
SCALES = (0, 1, 2)  # in units of the filter that matches the noise's own smoothing kernel


@dataclass(frozen=True)
class _Scale:
    sds: np.ndarray  # (3,) the filter, in voxels
    mean: np.ndarray  # (n,) the local mean of z
    gain: np.ndarray  # (n,) 1 deep in the mask; less at its edge, where fewer voxels are averaged


class PeakTest:
    """Matched filters of one map, which are kept while the estimate of its noise improves."""

    def __init__(self, graph: VoxelGraph, z: np.ndarray, noise: Noise) -> None:
        self._graph = graph
        pairs = [shifted(step) for step in np.eye(3, dtype=int)]
        self._inner = np.array([np.count_nonzero(graph.mask[a] & graph.mask[b]) for a, b in pairs]) / len(z)
        ones, matched = (np.ones(len(z), np.float32), np.hypot(SMALLEST_FILTER, noise.lengths / (2 * np.sqrt(np.pi))))
        self._scales = []
        for sds in (scale * matched * graph.axes for scale in SCALES):
            cover = graph.blur(ones, sds)
            gain = cover / np.sqrt(graph.blur(ones, sds / np.sqrt(2)))
            self._scales.append(_Scale(sds, graph.blur(z, sds) / cover, gain))

    def chance(self, labels: np.ndarray, signs: tuple[int, ...], null: Null, noise: Noise) -> np.ndarray:
        """For each label, how many peaks as high as its best the noise would be expected to give."""
        inside = np.flatnonzero(labels)
        sample = np.flatnonzero(noise.background)[:: 1 + len(labels) // MOST_SAMPLED]
        chance = np.full(labels.max() + 1, np.inf)
        for scale in self._scales:
            shrink, correlation = _filtered(noise.correlation, scale.sds)
            # Real noise is correlated further than a Gaussian kernel implies; the background shows how much.
            seen = robust_null((scale.mean[sample] - noise.null.mean) * scale.gain[sample]).sd / noise.bulk_sd
            scores = null.standardise(scale.mean[inside]) * scale.gain[inside] / max(shrink, seen)
            peaks = np.zeros(len(chance))
            np.maximum.at(peaks, labels[inside], np.max([sign * scores for sign in signs], axis=0).astype(float))
            chance = np.minimum(chance, expected_peaks(peaks, len(labels), correlation, self._inner))
        chance[0] = np.inf
        return chance * len(SCALES) * len(signs)


def expected_peaks(height: np.ndarray, count: int, correlation: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """How many separate peaks above `height` unit Gaussian noise has on `count` voxels.

    Each axis thins the voxels above the height by a factor that is 1 for rough noise, which is Bonferroni's
    count, and tends to that of random field theory for smooth noise. `inner` is the share of voxels with a
    next neighbour along each axis.
    """
    slope = np.sqrt((1 - correlation) / (1 + correlation))
    thinning = 1 - inner * 2 * special.ndtr(-np.outer(np.maximum(height, 1), slope))
    return count * special.ndtr(-height) * thinning.prod(axis=1)


def plainly_active(graph: VoxelGraph, z: np.ndarray, bulk: Null) -> np.ndarray:
    """Voxels past the Bonferroni threshold that stand clear of the bulk, or lie in a cluster of such."""
    past = z > -special.ndtri(FAMILYWISE / len(z))
    if not past.any():
        return past
    labels, _ = graph.components(past, connectivity=26)
    return past & ((bulk.standardise(z) >= PLAIN_HEIGHT) | (np.bincount(labels)[labels] >= PLAIN_CLUSTER))


def _filtered(correlation: np.ndarray, sds: np.ndarray) -> tuple[float, np.ndarray]:
    """The SD of unit noise after a Gaussian filter, and its new correlation along each axis."""
    variance, after = 1.0, correlation.copy()
    for axis in np.flatnonzero(sds):
        reach = int(BLUR_REACH * sds[axis] + 0.5)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sds[axis]) ** 2)
        overlap, lags = np.convolve(taps, taps) / taps.sum() ** 2, np.arange(-2 * reach, 2 * reach + 1)
        same, beside = ((overlap * correlation[axis] ** (lags + step) ** 2).sum() for step in (0, 1))
        variance, after[axis] = variance * same, beside / same
    return float(np.sqrt(variance)), after
