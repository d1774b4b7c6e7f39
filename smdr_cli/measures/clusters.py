"""Clusters of selected voxels, and their peaks."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from smdr_cli.stats.graph import VoxelGraph

TOUCHING = 26  # voxels that share a corner are one cluster, as in FSL


def find_clusters(graph: VoxelGraph, selected: np.ndarray) -> list[np.ndarray]:
    """Return the numbers of each cluster's voxels, the largest cluster first."""
    return sorted(_pieces(graph, selected), key=len, reverse=True)


def highest_voxel(cluster: np.ndarray, strength: np.ndarray, points: np.ndarray) -> int:
    """Return the place in `cluster` of its peak. A clipped map has many equal peaks, and gets their middle one."""
    values = strength[cluster]
    highest = np.flatnonzero(values == values.max())
    offsets = points[highest] - points[highest].mean(axis=0)
    squared_distances = (offsets**2).sum(axis=1).round(3)
    return int(highest[np.argmin(squared_distances)])


def highest_unselected_peaks(graph: VoxelGraph, strength: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """Return the local maxima that do not touch the selection, the highest first."""
    volume = graph.volume(strength, -np.inf)
    is_peak = (volume == ndimage.maximum_filter(volume, 3))[graph.mask]
    peaks = np.flatnonzero(is_peak & ~graph.grown(selected) & (strength > 0))
    return peaks[np.argsort(-strength[peaks], kind="stable")]


def _pieces(graph: VoxelGraph, chosen: np.ndarray) -> list[np.ndarray]:
    if not chosen.any():
        return []
    labels, _ = graph.components(chosen, TOUCHING)
    numbers = np.flatnonzero(chosen)
    by_label = numbers[np.argsort(labels[numbers], kind="stable")]
    sizes = np.bincount(labels[numbers])[1:]
    return np.split(by_label, np.cumsum(sizes)[:-1])
