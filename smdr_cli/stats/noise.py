"""The noise in a map: its centre, its SD, and its smoothness along each axis.

Broad, faint effects widen a real map's histogram well beyond its noise. Smoothed noise has the variogram
sd² · (1 − rho^(lag²)), which those effects hardly touch at short lags, so the SD is read from there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from smdr_cli.stats.graph import VoxelGraph
from smdr_cli.stats.null import Null, robust_null

SHORT_LAG_RISE = 0.25  # a lag is short until the variogram has risen to this share of the bulk's variance
LONGEST_LAG = 24
FEWEST_PAIRS = 100
MOST_VOXELS = 80_000  # more would not change the estimates
HUBER_CUT = 2.0  # SDs; differences across a region's edge count for no more than this
MAX_CORRELATION = 0.998
FADED = 0.7  # an outer layer with less than this of the spread within it; on maps as measured, it has about 1
MOST_FADED_LAYERS, LARGEST_HOLE = 4, 100


@dataclass(frozen=True)
class Noise:
    null: Null
    bulk_sd: float  # that of the histogram, broad effects included
    correlation: np.ndarray  # (3,) between neighbours along each axis
    background: np.ndarray  # (n,) where it was measured

    @property
    def lengths(self) -> np.ndarray:
        """(3,) the voxels per independent value along each axis: the sum of the correlations at all lags."""
        return 1 + 2 * (self.correlation[:, None] ** np.arange(1, 100) ** 2).sum(axis=1)

    @property
    def fwhm(self) -> np.ndarray:
        """(3,) in voxels, of the Gaussian kernel that would give white noise this correlation."""
        return np.sqrt(-2 * np.log(2) / np.log(np.maximum(self.correlation, 1e-300))) * (self.correlation > 0)

    def per_axis(self, graph: VoxelGraph, white: float, smooth: float) -> np.ndarray:
        """(3,) a size set by the voxels where the noise is rough, and by its correlation length where it is smooth."""
        return np.hypot(white * graph.spacing[graph.axes].min() / graph.spacing, smooth * self.lengths)


def measure_noise(graph: VoxelGraph, z: np.ndarray, background: np.ndarray) -> Noise:
    bulk = robust_null(z[background])
    volume = graph.volume(np.where(background, np.clip(bulk.standardise(z), -10, 10), np.nan).astype("f4"), np.nan)
    stride = int(np.ceil(np.sqrt(background.sum() / MOST_VOXELS)))
    rises = [_short_rises(np.moveaxis(volume, axis, 0)[:, ::stride, ::stride]) for axis in range(3)]
    lags, near, far = np.array(rises).T

    # (1 − r⁴) / (1 − r) = far / near gives r, the correlation at the short lag, and with it the variance.
    known, r = np.isfinite(far) & (near > 0), np.linspace(0, 0.9, 200)
    variances = near[known] / (1 - np.interp(far[known] / near[known], 1 + r + r**2 + r**3, r))
    short_sd = bulk.sd * float(np.sqrt(variances.mean())) if known.any() else bulk.sd
    sd = min(bulk.sd, max(short_sd, 1.0))  # a z score's noise has SD 1, unless the whole bulk is narrower
    at_lag = np.clip(1 - np.nan_to_num(near * (bulk.sd / sd) ** 2, nan=1), 0, 1)
    return Noise(Null(bulk.mean, sd), bulk.sd, np.minimum(at_lag ** (1 / lags**2), MAX_CORRELATION), background)


def unfaded(graph: VoxelGraph, z: np.ndarray) -> np.ndarray:
    """The voxels other than the outer layers that resampling has mixed with the zeros outside the brain."""
    gaps = ndimage.label(~graph.mask)[0]
    outside = ~graph.mask & (np.bincount(gaps.ravel()) > LARGEST_HOLE)[gaps]
    usable = np.ones(len(z), bool)
    for _ in range(MOST_FADED_LAYERS):
        outside = ndimage.binary_dilation(outside)
        within = ~outside[graph.mask]
        layer = usable & ~within
        if min(layer.sum(), within.sum()) < FEWEST_PAIRS:
            break
        # Activation widens what lies within, so that counts for no more than a z score's noise.
        if robust_null(z[layer]).sd > FADED * min(robust_null(z[within]).sd, 1):
            break
        usable = within
    return usable


def _short_rises(lines: np.ndarray) -> tuple[float, float, float]:
    """A short lag along the first axis, and the variogram there and at twice that; NaN where unknown.

    The lag need not be whole, so that a finer grid gives the same answer.
    """
    roots, lag = [0.0], np.inf  # the variogram's square root is nearly linear in the lag
    while len(roots) <= min(np.ceil(2 * lag), LONGEST_LAG):
        differences = lines[len(roots) :] - lines[: -len(roots)]
        differences = differences[np.isfinite(differences)]
        if len(differences) < FEWEST_PAIRS:
            break
        roots.append(float(np.sqrt(_robust_mean_square(differences) / 2)))
        if lag == np.inf and roots[-1] ** 2 >= SHORT_LAG_RISE:
            lag = max(1.0, len(roots) - 2 + float(np.interp(np.sqrt(SHORT_LAG_RISE), roots[-2:], [0, 1])))
    lag = max(1.0, min(lag, len(roots) - 1))
    near, far = np.interp([lag, 2 * lag], np.arange(len(roots)), roots, right=np.nan) ** 2
    return lag, near, far


def _robust_mean_square(values: np.ndarray) -> float:
    """Huber's proposal 2. Unlike a median, it copes with the ties of a rounded or upsampled map."""
    cut, tail = HUBER_CUT, 2 * special.ndtr(-HUBER_CUT)
    expected = 1 - tail - 2 * cut * np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) + cut**2 * tail
    squares = values**2
    estimate = float(squares.mean())
    for _ in range(6):
        estimate = float(np.minimum(squares, np.float32(cut**2 * estimate)).mean() / expected)
    return estimate
