"""Telling from its values whether an image is an unthresholded statistic map, and where it has data."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from smdr_cli.errors import InputError, Log
from smdr_cli.stats.null import robust_null

GIVE = "Give the unthresholded z or t map, such as FEAT's stats/zstat1 or SPM's spmT_0001."
FEWEST_TO_JUDGE = 50
# The lowest twentieth of a bell curve spans over 0.4 of the way to its median, and of a cut one under 0.15.
HARD_EDGE = 0.25
WIDEST_GAP = 0.5  # any map of noise comes nearer to 0 than this
INTENSITY = 20  # no z or t map has a quarter of the brain above this
PLAUSIBLE_SPREAD = (0.25, 8)  # the robust SD of a z or t map, with a wide margin
FILLER_SHARE = 0.1


def voxels_with_data(data: np.ndarray) -> np.ndarray:
    """Exact zeros and NaN mean that nothing was measured."""
    return (data != 0) & ~np.isnan(data)


def drop_filler(data: np.ndarray, present: np.ndarray, title: str, log: Log) -> np.ndarray:
    """Leave out a background that arithmetic or resampling has moved off exact zero."""
    values = data[present]
    if len(values) < FEWEST_TO_JUDGE:
        return present
    corners = np.unique(data[np.ix_(*([0, -1],) * 3)])
    filler = values == corners[0] if len(corners) == 1 else np.zeros(len(values), bool)
    if filler.mean() < FILLER_SHARE:
        sizes = np.abs(values)
        filler = sizes < 1e-3 * min(np.quantile(sizes, 0.99, method="lower"), INTENSITY)
    if filler.mean() < FILLER_SHARE or filler.all():
        return present
    kept = present.copy()
    kept[present] = ~filler
    kept = ndimage.binary_fill_holes(kept) & present  # within the brain, a value near 0 is data
    dropped = np.count_nonzero(present & ~kept)
    log.warn("background_guessed", f"{dropped:,} voxels of {title} look like background, and were left out.")
    return kept


def check_values(values: np.ndarray, kind: str | None, title: str, log: Log) -> None:
    """Refuse what is not an unthresholded statistic map. `values` are those of the voxels with data."""
    if not len(values):
        raise InputError(
            f"{title} is constant: every voxel is 0 or NaN. If it was thresholded, nothing survived. {GIVE}"
        )
    values = np.sort(np.clip(values.astype(float), -1e30, 1e30))
    if looks := _looks_like(values, kind):
        raise InputError(f"{title} looks like {looks}. {GIVE}")
    spread = robust_null(values).sd
    warned = any(notice.code == "effect_map" for notice in log.warnings)
    if kind != "F" and not warned and not PLAUSIBLE_SPREAD[0] < spread < PLAUSIBLE_SPREAD[1]:
        log.warn(
            "effect_map", f"{title} looks like an effect map: its values spread by {spread:.2g}, a z map's by about 1."
        )


def _looks_like(ordered: np.ndarray, kind: str | None) -> str | None:
    low, high = ordered[0], ordered[-1]
    distinct = np.count_nonzero(np.diff(ordered)) + 1
    if distinct == 1:
        return f"a binary mask or a constant map: its only value other than 0 is {low:g}"
    if len(ordered) < FEWEST_TO_JUDGE:
        return None
    if distinct == 2 or (low > 0 and distinct < INTENSITY and not (ordered % 1).any()):
        return f"a mask or a set of labels: it has {distinct} values other than 0"
    if low > 0 and high <= 1:
        return "p-values or probabilities: all its values lie between 0 and 1"
    if ordered[len(ordered) * 3 // 4] > INTENSITY and low > -high / 2 and (kind != "F" or low >= 1):
        return f"an anatomical or raw image: a quarter of its values are above {INTENSITY}"
    if kind == "F":
        if low < -WIDEST_GAP:
            return "something other than F: it has negative values (see --stat)"
        return f"an already thresholded map: no F is below {low:.3g}" if low > 1 else None
    sizes = np.sort(np.abs(ordered))
    cut = sizes[len(sizes) // 20] - sizes[0] <= HARD_EDGE * (sizes[len(sizes) // 2] - sizes[0])
    if cut and sizes[0] > WIDEST_GAP:
        return f"an already thresholded map: no value is nearer to 0 than {sizes[0]:.3g}"
    if cut and low * high > 0:
        return (
            "an already thresholded map, or an F map (use --stat F --dof N,M), −log p-values or an anatomical "
            "image: all its values have one sign"
        )
    return None
