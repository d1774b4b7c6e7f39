"""Removing small pieces from every level set of a map at once: an area opening (Meijster and Wilkinson 2002)."""

from __future__ import annotations

import numpy as np

from smdr_cli.stats.graph import VoxelGraph
from smdr_cli.stats.jit import kernel

LOWEST_LEVEL = 1e-4  # below any beta in use; leaving out what is lower spares most of the brain the work


def without_specks(graph: VoxelGraph, levels: np.ndarray, side_mm: float) -> np.ndarray:
    """Lower each voxel's level to that at which its piece is as large as a cube, or a square, of side `side_mm`."""
    fewest_voxels = int(np.ceil(np.prod(side_mm / graph.spacing[graph.axes])))
    padded = np.pad(graph.volume(levels.astype(np.float32)), 1)
    cells = padded.ravel()
    candidates = np.flatnonzero(cells > LOWEST_LEVEL)
    order = candidates[np.argsort(-cells[candidates], kind="stable")]
    strides = np.array(padded.strides) // padded.itemsize
    opened = _area_opening(cells, order, np.r_[strides, -strides], fewest_voxels)
    return opened.reshape(padded.shape)[1:-1, 1:-1, 1:-1][graph.mask]


@kernel()
def _area_opening(levels: np.ndarray, order: np.ndarray, offsets: np.ndarray, fewest: int) -> np.ndarray:
    """Add the cells from the highest down. A piece takes the level of the cell that makes it large enough."""
    parent = np.zeros(len(levels), np.int32)
    size = np.zeros(len(levels), np.int32)  # 0 until the cell has been added
    for cell in order:
        parent[cell] = cell
        size[cell] = 1
        for offset in offsets:
            root = cell + offset
            if size[root] == 0:
                continue
            while parent[root] != root:
                parent[root] = parent[parent[root]]
                root = parent[root]
            if root == cell:
                continue
            if size[root] < fewest:
                parent[root] = cell
            size[cell] = min(size[cell] + size[root], fewest)

    opened = np.zeros(len(levels), np.float32)
    for cell in order[::-1]:
        if parent[cell] != cell:
            opened[cell] = opened[parent[cell]]
        elif size[cell] >= fewest:
            opened[cell] = levels[cell]
    return opened
