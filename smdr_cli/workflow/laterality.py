"""The laterality index, (L − R) / (L + R)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smdr_cli.errors import InputError, Log, Notice
from smdr_cli.images.align import barely_overlaps
from smdr_cli.images.scan import Scan

MIDLINE_MM = 5
LEAST_BALANCE = 2 / 3  # even activation on sides this unequal has an index of 0.2, the usual line for dominance
LEAST_COVERED = 0.05  # a hemisphere's mask may reach far beyond a slab, so this is low


@dataclass(frozen=True)
class Sides:
    left: np.ndarray  # (n,) over the analysed voxels
    right: np.ndarray
    basis: str
    warnings: tuple[Notice, ...] = ()

    def index(self, weights: np.ndarray) -> float | None:
        left, right = (float(weights[side].sum(dtype=float)) for side in (self.left, self.right))
        return (left - right) / (left + right) if left + right else None


def find_sides(scan: Scan) -> Sides | str:
    """The two regions, or why there are none."""
    if scan.grid.doubt:
        return "the map's orientation is unknown"
    if "left" in scan.companions:
        return _given_sides(scan)
    if not scan.grid.space:
        return (
            "the map is not known to be in a standard space, so x = 0 need not be the midline; "
            "give --left and --right, or --space mni"
        )
    x = scan.grid.to_mm(np.argwhere(scan.analysed))[:, 0].round(3)
    left, right = x < -MIDLINE_MM, x > MIDLINE_MM
    if _are_unequal(left, right):
        return f"the hemispheres are unequally covered: {left.sum():,} voxels on the left, {right.sum():,} on the right"
    return Sides(left, right, f"the hemispheres, less {MIDLINE_MM} mm each side of the midline")


def _given_sides(scan: Scan) -> Sides:
    left, right = (_covered(scan, role) for role in ("left", "right"))
    regions, log = [scan.companions[role] for role in ("left", "right")], Log()
    if np.count_nonzero(left & right) > min(left.sum(), right.sum()) / 2:
        raise InputError(f"{regions[0].title} and {regions[1].title} mostly overlap. Give one region for each side.")
    if regions[0].points[:, 0].mean() > regions[1].points[:, 0].mean():
        log.warn("sides_swapped", "The region given as left lies to the right of the other.")
    if _are_unequal(left, right):
        log.warn("sides_unequal", f"The left region has {left.sum():,} analysed voxels, and the right {right.sum():,}.")
    return Sides(left & ~right, right & ~left, "the given left and right regions", tuple(log.warnings))


def _are_unequal(left: np.ndarray, right: np.ndarray) -> bool:
    return bool(min(left.sum(), right.sum()) < LEAST_BALANCE * max(left.sum(), right.sum()))


def _covered(scan: Scan, role: str) -> np.ndarray:
    region = scan.companions[role]
    covered = region.region_on(scan.grid)[scan.analysed]
    size = min(len(region.points) * region.grid.voxel_volume / scan.grid.voxel_volume, len(covered))
    if covered.sum() < LEAST_COVERED * size:
        raise barely_overlaps(f"{role} region", region, scan.images["map"].title, f"they share {covered.sum()} voxels")
    return covered
