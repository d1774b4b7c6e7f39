"""The one reader: from whatever the user gave to a z map with its companions."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import special

from smdr_cli.errors import InputError, Log
from smdr_cli.images import folders, values
from smdr_cli.images.grid import Grid, read_grid
from smdr_cli.images.load import Image, open_image
from smdr_cli.images.recognise import recognise
from smdr_cli.images.statistic import Statistic
from smdr_cli.images.volume import Volume, barely_overlaps, read_region, read_volume
from smdr_cli.images.voxels import Voxels
from smdr_cli.options import IMAGE_OPTIONS, ImageLike, Options
from smdr_cli.stats.convert import to_z

FEWEST_VOXELS = 500  # fewer cannot show what noise looks like
LEAST_OVERLAP = 0.5  # of the smaller of mask and data
LEAST_COVER = 0.1  # the same for a mask on the map's own grid, which shows its space, and for the anatomy
SMALL_MASK_MM3 = 300_000  # a fifth of a brain: activation could fill most of it


@dataclass(frozen=True)
class Scan:
    z: np.ndarray  # (n,) in the order of `volume[analysed]`
    voxels: Voxels
    no_data: int  # voxels of the mask that had to be left out
    statistic: Statistic
    tail: str
    images: dict[str, Image]  # by role: the map, and the companions that were given or found
    regions: dict[str, Volume]  # the lesion, left, right and anat that were given
    log: Log

    @property
    def grid(self) -> Grid:
        return self.voxels.grid

    @property
    def analysed(self) -> np.ndarray:
        return self.voxels.mask

    @property
    def title(self) -> str:
        return self.images["map"].title

    def volume(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        return self.voxels.volume(values, fill)


def read_scan(source: ImageLike, options: Options) -> Scan:
    return read_opened(open_inputs(source, options), options)


def read_opened(images: dict[str, Image], options: Options) -> Scan:
    log = Log()
    image = images["map"]
    grid = read_grid(image, log)
    if options.space:
        grid = replace(grid, space=None if options.space == "native" else options.space)
    index, statistic = recognise(image, options, log)
    tail = _tail(options.tail, statistic, image.title, log)

    data = grid.from_stored(image.read(index))
    present = values.voxels_with_data(data)
    present = values.drop_filler(data, present, image.title, Log() if "mask" in images else log)
    values.check_values(data[present], statistic.kind, image.title, log)
    if statistic.kind == "F":
        present &= data > 0  # resampling undershoots
    z = to_z(data[present], statistic.kind or "z", statistic.dof)

    mask = _read_mask(images["mask"], present, grid, image.title, log) if "mask" in images else present
    analysed, inside = mask & present, mask[present]
    if inside.sum() < FEWEST_VOXELS:
        raise InputError(
            f"{image.title} has only {inside.sum()} voxels to analyse, and smdr needs {FEWEST_VOXELS}. "
            "Give the unthresholded map, and a larger --mask or none."
        )
    _warn_of_excluded(z[~inside], int(inside.sum()), tail, log)
    size = inside.sum() * grid.voxel_volume
    if options.null == "empirical" and inside.mean() < 0.5 and size < SMALL_MASK_MM3:
        log.warn("small_mask", f"The mask keeps only {size / 1000:.3g} mL, {inside.mean():.0%} of the map's data.")
    if no_data := int(np.count_nonzero(mask & ~present)):
        log.note(f"{no_data:,} voxels of the mask have no data (exactly 0, or NaN), and were left out.")

    readers = {"lesion": read_region, "left": read_region, "right": read_region, "anat": read_volume}
    companions = {role: read(images[role], role, grid, log) for role, read in readers.items() if role in images}
    if "anat" in companions:
        _warn_if_apart(companions["anat"], grid.to_mm(np.argwhere(analysed)), log)
    return Scan(z[inside], Voxels(grid, analysed), no_data, statistic, tail, images, companions, log)


def open_inputs(source: ImageLike, options: Options) -> dict[str, Image]:
    """The headers of the map and of its companions, by role."""
    if isinstance(source, str | os.PathLike):
        try:
            source = folders.find_map(Path(source), options.contrast)
        except OSError as error:
            raise InputError(
                f"{source} cannot be read: {error.strerror}. Check the path and its permissions."
            ) from error
    images = {"map": open_image(source)}
    images |= {role: open_image(given) for role in IMAGE_OPTIONS if (given := getattr(options, role)) is not None}
    if "mask" not in images and images["map"].path and (found := folders.companions(images["map"].path).mask):
        mask = open_image(found)
        if mask.shape == images["map"].shape:
            images["mask"] = mask
    return images


def _tail(tail: str, statistic: Statistic, title: str, log: Log) -> str:
    if statistic.signed:
        return tail
    if tail == "negative":
        raise InputError(f"{title} holds {statistic}, which has no sign. Drop --tail negative, or give a t or z map.")
    log.note("An F statistic has no sign: its upper tail was used, which holds effects in both directions.")
    return "positive"


def _read_mask(image: Image, present: np.ndarray, grid: Grid, map_title: str, log: Log) -> np.ndarray:
    region = read_region(image, "mask", grid, log)
    mask = region.region_on(grid)
    size = np.count_nonzero(region.data) * region.grid.voxel_volume / grid.voxel_volume
    overlap = np.count_nonzero(mask & present) / min(size, np.count_nonzero(present))
    own_grid = region.grid.shape == grid.shape and np.allclose(region.grid.affine, grid.affine, atol=0.01)
    if overlap < (LEAST_COVER if own_grid else LEAST_OVERLAP):
        raise barely_overlaps("mask", region, map_title, f"they share {overlap:.0%} of the smaller one")
    return mask


def _warn_if_apart(anatomy: Volume, points: np.ndarray, log: Log) -> None:
    indices = np.rint(anatomy.grid.to_indices(points))
    if ((indices >= 0) & (indices < anatomy.grid.shape)).all(axis=1).mean() < LEAST_COVER:
        log.warn("anat_misplaced", f"The anatomy {anatomy.title} barely overlaps the map.")


def _warn_of_excluded(outside: np.ndarray, count: int, tail: str, log: Log) -> None:
    bonferroni = -special.ndtri(0.05 / count)
    strength = {"positive": outside, "negative": -outside, "both": np.abs(outside)}[tail]
    if strong := np.count_nonzero(strength > bonferroni):
        log.warn("mask_excludes_signal", f"The mask leaves out {strong:,} strong voxels (|z| above {bonferroni:.1f}).")
