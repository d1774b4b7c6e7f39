"""The cluster table, and the peaks that were left out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from smdr_cli.workflow.laterality import Sides

if TYPE_CHECKING:
    from smdr_cli.workflow.result import Result

TOUCHING = 26  # voxels that share a corner are one cluster, as in FSL
COLUMNS = (
    *("cluster", "n_voxels", "volume_mm3", "peak_z", "peak_x_mm", "peak_y_mm", "peak_z_mm"),
    *("centre_x_mm", "centre_y_mm", "centre_z_mm", "mean_posterior"),
)
Row = dict[str, Any]


def members(result: Result, selected: np.ndarray) -> list[np.ndarray]:
    """Each cluster's voxels, the largest cluster first."""
    labels, count = result.graph.components(selected, TOUCHING)
    chosen = np.flatnonzero(selected)
    ordered = chosen[np.argsort(labels[chosen], kind="stable")]
    groups = np.split(ordered, np.cumsum(np.bincount(labels[chosen], minlength=count + 1))[1:-1]) if count else []
    return sorted(groups, key=len, reverse=True)


def columns(result: Result) -> list[str]:
    names = list(COLUMNS)
    if result.lesion:
        names += ["lesion_distance_mm", "lesion_overlap_mm3"]
        names += [f"lesion_distance_mm_beta-{beta}" for beta in result.options.levels[1:]]
    return names + (["left_voxels", "right_voxels"] if isinstance(result.sides, Sides) else [])


def cluster_table(result: Result) -> list[Row]:
    scan, posterior, lesion = result.scan, result.fit.posterior, result.lesion
    further = [_cluster_distances(result, beta) for beta in result.options.levels[1:]] if lesion else []
    rows, names = [], columns(result)
    for number, voxels in enumerate(members(result, result.selected), 1):
        points = scan.grid.to_mm(result.indices[voxels])
        # A clipped map has many equal peaks: take the one in their middle.
        top = np.flatnonzero(result.strength[voxels] == result.strength[voxels].max())
        peak = top[np.argmin(((points[top] - points[top].mean(axis=0)) ** 2).sum(axis=1).round(3))]
        cells = [number, len(voxels), _round(len(voxels) * scan.grid.voxel_volume, 1), _round(scan.z[voxels[peak]])]
        cells += [_round(mm) for mm in (*points[peak], *points.mean(axis=0))]
        cells += [None if posterior is None else _round(posterior[voxels].mean(dtype=float), 4)]
        if lesion:
            cells += [_round(lesion.distances(voxels).min()), _round(lesion.overlaps[voxels].sum(), 1)]
            cells += [_round(distances[voxels].min()) for distances in further]
        if isinstance(result.sides, Sides):
            cells += [int(side[voxels].sum()) for side in (result.sides.left, result.sides.right)]
        rows.append(dict(zip(names, cells, strict=True)))
    return rows


def peaks_left_out(result: Result, count: int) -> np.ndarray:
    """The highest local maxima that are not selected and do not touch the selection."""
    volume = result.graph.volume(result.strength, -np.inf)
    is_peak = (volume == ndimage.maximum_filter(volume, 3))[result.graph.mask]
    peaks = np.flatnonzero(is_peak & ~result.graph.grown(result.selected) & (result.strength > 0))
    return peaks[np.argsort(-result.strength[peaks], kind="stable")[:count]]


def _cluster_distances(result: Result, beta: float) -> np.ndarray:
    """(n,) how near the lesion the cluster that holds each voxel comes at this beta; inf outside all."""
    assert result.lesion
    distances = np.full(len(result.selected), np.inf)
    for voxels in members(result, result.fit.select(beta)):
        distances[voxels] = result.lesion.distances(voxels).min()
    return distances


def _round(value: float, digits: int = 2) -> float | None:
    return round(float(value), digits) + 0.0 if np.isfinite(value) else None
