"""How near the selection comes to a lesion. Everything is measured on the lesion's own voxels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from smdr_cli.images.align import Volume, barely_overlaps
from smdr_cli.images.grid import Grid
from smdr_cli.images.scan import Scan
from smdr_cli.stats.graph import bounding_box

FARTHEST_DATA_MM = 10  # a lesion may be cut out of the mask, but not lie this far from all data


@dataclass(frozen=True)
class Lesion:
    """Arrays are (n,), over the analysed voxels."""

    region: Volume
    surround: Volume  # the lesion and its margin, on the lesion's lattice
    margin: float
    zone: np.ndarray  # centres within the margin
    overlaps: np.ndarray  # mm³ of lesion in each voxel
    no_data_share: float  # of the surround
    _tree: Any
    _centres: np.ndarray
    _known: np.ndarray  # distances, inf until asked for: far ones are slow to find

    @property
    def volume_mm3(self) -> float:
        return len(self.region.points) * self.region.grid.voxel_volume

    def distances(self, chosen: np.ndarray) -> np.ndarray:
        """mm from the centre of each chosen voxel to the nearest lesion voxel's centre."""
        chosen = np.arange(len(self._known))[chosen]
        new = chosen[np.isinf(self._known[chosen])]
        if len(new):
            self._known[new] = self._tree.query(self._centres[new])[0]
        return self._known[chosen]


def place_lesion(scan: Scan, margin: float) -> Lesion | None:
    if "lesion" not in scan.companions:
        return None
    from scipy.spatial import KDTree

    region = scan.companions["lesion"]
    tree, centres = KDTree(region.points, compact_nodes=True), scan.grid.to_mm(np.argwhere(scan.analysed))
    reach = max(margin, FARTHEST_DATA_MM, float(scan.grid.spacing.max()))
    near = tree.query(centres, distance_upper_bound=reach + 1e-3)[0]
    if np.isinf(near).all():
        raise barely_overlaps("lesion", region, scan.images["map"].title, f"no voxel with data is within {reach:g} mm")
    inside = _analysed_voxel_at(scan, region.points)
    overlaps = np.bincount(inside[inside >= 0], minlength=len(centres)) * region.grid.voxel_volume
    surround = _surround(region, margin)
    no_data = float(np.mean(_analysed_voxel_at(scan, surround.points) < 0))
    zone = (near <= margin + 1e-6) | (overlaps > 0)
    return Lesion(region, surround, margin, zone, overlaps, no_data, tree, centres, near)


def _surround(region: Volume, margin: float) -> Volume:
    box, reach = bounding_box(region.data), np.ceil(margin / region.grid.spacing).astype(int)
    padded = np.pad(region.data[box], [(n, n) for n in reach])
    affine = region.grid.affine.copy()
    affine[:3, 3] = region.grid.to_mm(np.array([edge.start for edge in box]) - reach)
    within = ndimage.distance_transform_edt(~padded, sampling=region.grid.spacing) <= margin + 1e-6
    return replace(region, data=within, grid=Grid(padded.shape, affine, (affine, 1), (None, 0)))


def _analysed_voxel_at(scan: Scan, points: np.ndarray) -> np.ndarray:
    """The number of the analysed voxel that holds each point, or −1."""
    numbers = np.pad(scan.volume(np.arange(len(scan.z)), fill=-1), 1, constant_values=-1)
    indices = np.floor(scan.grid.to_indices(points) + 0.5 + 1e-4).astype(int) + 1
    return numbers[tuple(np.clip(indices, 0, np.array(numbers.shape) - 1).T)]
