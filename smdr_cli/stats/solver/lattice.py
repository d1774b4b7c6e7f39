"""A memory layout in which the solver's edge updates are long, independent vector loops.

The volume is split into its eight sublattices by the parity of x, y and z. The edges that leave one
sublattice by one step all reach one other sublattice at one offset, and share no voxel. Within a slab
of two x-planes they make a *run*. A slab's runs touch only that slab and the next, so all even slabs
can be updated at once, then all odd ones, and the result does not depend on the number of threads.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from smdr_cli.stats.graph import VoxelGraph, shifted


@dataclass(frozen=True)
class Lattice:
    size: int  # cells, those outside the mask included
    cells: np.ndarray  # (n,) the cell of each voxel
    runs: np.ndarray  # (slabs, runs, 4): first cell, first neighbouring cell, first edge, length
    weights: np.ndarray  # (runs,)
    present: np.ndarray  # (edges,) 0 where an end lies outside the mask

    def spread(self, values: np.ndarray) -> np.ndarray:
        cells = np.zeros(self.size, np.float32)
        cells[self.cells] = values
        return cells

    def shares(self, threads: int) -> np.ndarray:
        """(threads + 1,) the slabs at which to cut, so that each thread has about as many edges."""
        edges = np.cumsum(self.runs[..., 3].sum(axis=1))
        cuts = np.searchsorted(edges, edges[-1] * np.arange(1, threads) / threads) + 1
        return np.r_[0, cuts, len(edges)].astype(np.int64)


def build_lattice(graph: VoxelGraph) -> Lattice:
    mask = np.pad(graph.mask, [(0, length % 2) for length in graph.mask.shape])
    slabs, rows, columns = (length // 2 for length in mask.shape)
    plane = rows * columns
    corners = list(itertools.product((0, 1), repeat=3))

    def cell(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (x // 2 * 8 + x % 2 * 4) * plane + (y % 2 * 2 * plane + y // 2 * columns) + (z % 2 * plane + z // 2)

    runs = np.zeros((slabs, len(graph.steps), 8, 4), np.int64)
    joined = np.zeros((*runs.shape[:3], plane), bool)
    for d, step in enumerate(graph.steps):
        here, there = shifted(step)
        edge = np.zeros_like(mask)
        edge[here] = mask[here] & mask[there]
        for c, (x, y, z) in enumerate(corners):
            joined[:, d, c] = edge[x::2, y::2, z::2].reshape(slabs, plane)
            start = np.array([2 * np.arange(slabs) + x, np.full(slabs, y), np.full(slabs, z)])
            runs[:, d, c, 0], runs[:, d, c, 1] = cell(*start), cell(*(start + step[:, None]))

    # Trimming a run to its first and last true edge also keeps it inside its two sublattices.
    first = joined.argmax(axis=-1)
    length = np.where(joined.any(axis=-1), plane - joined[..., ::-1].argmax(axis=-1) - first, 0)
    runs[..., :2] += first[..., None]
    runs[..., 2] = np.cumsum(length).reshape(length.shape) - length
    runs[..., 3] = length
    position = np.arange(plane)
    present = joined[(position >= first[..., None]) & (position < (first + length)[..., None])]
    cells = cell(*np.ogrid[tuple(slice(length) for length in graph.mask.shape)])[graph.mask]
    weights = np.repeat(graph.weights, 8).astype(np.float32)
    return Lattice(mask.size, cells, runs.reshape(slabs, -1, 4), weights, present.view(np.uint8))
