"""Masks, lesions and other companions of a map, placed on it by their affines."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from smdr_cli.errors import InputError, Log
from smdr_cli.images.grid import TOLERANCE_MM, Grid, disagreement, read_grid
from smdr_cli.images.load import Image

PROBABILITY_LEVEL = 0.5
RINGING = 0.1  # of the highest value: spline interpolation leaves less than this around a region


@dataclass(frozen=True)
class Volume:
    """Values on their own grid, in the analysis order."""

    data: np.ndarray
    grid: Grid
    title: str

    @cached_property
    def points(self) -> np.ndarray:
        """(n, 3) the centres of the non-zero voxels, in mm."""
        return self.grid.to_mm(np.argwhere(self.data))

    def shares_lattice(self, grid: Grid) -> bool:
        """Whether voxel centres coincide, so that moving to `grid` loses nothing."""
        moved = np.rint(np.linalg.inv(self.grid.affine) @ grid.affine)
        permutes = (np.abs(moved[:3, :3]).sum(axis=0) == 1).all()
        return bool(permutes) and disagreement(self.grid.affine @ moved, grid.affine, grid.shape) < TOLERANCE_MM

    def sample(self, affine: np.ndarray, shape: tuple[int, ...], order: int = 0) -> np.ndarray:
        """The values at the voxels of another grid, and 0 beyond the edge of this one."""
        matrix = np.linalg.inv(self.grid.affine) @ affine
        if shape == self.data.shape and np.allclose(matrix, np.eye(4), rtol=0, atol=1e-6):
            return self.data
        return ndimage.affine_transform(self.data, matrix, output_shape=shape, order=order, mode="grid-constant")

    def region_on(self, grid: Grid) -> np.ndarray:
        """This region on `grid`. A piece that falls between its voxel centres marks the nearest voxels."""
        if self.shares_lattice(grid):
            return self.sample(grid.affine, grid.shape)
        labels, count = ndimage.label(self.data)
        sampled = replace(self, data=labels).sample(grid.affine, grid.shape)
        lost = np.bincount(sampled.ravel(), minlength=count + 1) == 0
        nearest = np.rint(grid.to_indices(self.points[lost[labels[self.data]]])).astype(int)
        sampled[tuple(nearest[((nearest >= 0) & (nearest < grid.shape)).all(axis=1)].T)] = 1
        return sampled > 0


def read_volume(image: Image, role: str, target: Grid, log: Log) -> Volume:
    """A one-volume companion of the map whose grid is `target`."""
    if image.volumes > 1:
        raise InputError(f"The {role} {image.title} has {image.volumes} volumes. Give a file with one.")
    grid = read_grid(image, Log())
    if grid.doubt and not target.doubt:
        log.warn("orientation_unknown", f"Left and right are unknown for the {role} {image.title}: {grid.doubt}.")
    if (grid.sform[1] or grid.qform[1]) == 0 or (target.sform[1] or target.qform[1]) == 0:
        # Without an affine, the only sense that a companion can make is voxel for voxel.
        if grid.stored_shape != target.stored_shape:
            raise InputError(
                f"The {role} {image.title} has shape {grid.stored_shape} and the map {target.stored_shape}, and one "
                "of them has no orientation by which to align them. Save it on the map's own grid."
            )
        grid = target
    return Volume(grid.from_stored(image.read()), grid, image.title)


def read_region(image: Image, role: str, target: Grid, log: Log) -> Volume:
    volume = read_volume(image, role, target, log)
    region = replace(volume, data=_binarise(volume.data, f"The {role} {image.title}", log))
    if not region.shares_lattice(target):
        log.warn(
            "resampled",
            f"The {role} {image.title} is on another grid ({_describe(region.grid)}) than the map "
            f"({_describe(target)}), and was {'placed' if role == 'lesion' else 'resampled'} by the two affines.",
        )
    return region


def barely_overlaps(role: str, region: Volume, map_title: str, finding: str) -> InputError:
    return InputError(
        f"The {role} {region.title} barely overlaps the data in {map_title}: {finding}. They are probably in "
        "different spaces. Register it to the map, or give one made for this scan."
    )


def _binarise(data: np.ndarray, title: str, log: Log) -> np.ndarray:
    inside = (data != 0) & ~np.isnan(data)
    values = data[inside]
    if not len(values):
        raise InputError(f"{title} is empty. Give an image that is non-zero inside the region.")
    if values.min() == values.max():
        return inside
    # Interpolation overshoots a little, and integer storage rounds.
    if values.min() > -0.5 and values.max() < 1.5:
        return _likely(data, title, log)
    if (np.rint(values) != values).any() and 0 < values.max() < np.inf:
        floor = RINGING * values.max()
        log.warn("mask_not_binary", f"{title} has many values; every voxel above {floor:.3g} was counted as inside.")
        return data > floor
    log.warn("mask_not_binary", f"{title} has several values; every non-zero voxel was counted as inside.")
    return inside


def _likely(data: np.ndarray, title: str, log: Log) -> np.ndarray:
    inside = data >= PROBABILITY_LEVEL
    if not inside.any():
        raise InputError(f"{title} holds probabilities, and none reaches {PROBABILITY_LEVEL}. Binarise it yourself.")
    log.note(f"{title} holds probabilities, and was binarised at {PROBABILITY_LEVEL}.")
    labels, count = ndimage.label(data >= PROBABILITY_LEVEL / 2, np.ones((3, 3, 3)))
    if lost := count - len(np.unique(labels[inside])):
        log.warn("mask_not_binary", f"{title} loses separate pieces, {lost} in all, at {PROBABILITY_LEVEL}.")
    return inside


def _describe(grid: Grid) -> str:
    sizes = " × ".join(f"{size:.3g}" for size in grid.spacing)
    return f"{' × '.join(map(str, grid.shape))} voxels of {sizes} mm"
