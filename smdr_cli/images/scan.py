"""The one reader: from whatever the user gave to a z map with its companions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smdr_cli.errors import InputError, Log
from smdr_cli.images import extent, feat, filler, folders
from smdr_cli.images.anatomy import Anatomy, read_anatomy, to_standard_space
from smdr_cli.images.atlas import Atlas, read_atlas
from smdr_cli.images.dicom_seg import check_segmentation
from smdr_cli.images.geometry import read_grid
from smdr_cli.images.grid import Grid, transform
from smdr_cli.images.inputs import Inputs, open_inputs
from smdr_cli.images.load import Image
from smdr_cli.images.recognise import recognise, require_dof
from smdr_cli.images.regions import read_region
from smdr_cli.images.spaces import Spaces
from smdr_cli.images.statistic import Statistic
from smdr_cli.images.values import check_values
from smdr_cli.images.volume import Volume, barely_overlaps
from smdr_cli.images.voxels import Voxels
from smdr_cli.options import ImageLike, Options
from smdr_cli.stats.convert import correlation_to_t, to_z
from smdr_cli.stats.screening import bonferroni_threshold

FEWEST_VOXELS = 500  # fewer cannot show what noise looks like
LEAST_OVERLAP = 0.5  # of the smaller of mask and data
LEAST_OVERLAP_ON_OWN_GRID = 0.1  # the map's own grid already shows that the mask is in its space
SMALL_MASK_MM3 = 300_000  # a fifth of a brain: activation could fill most of it
MOST_ATLAS_ASTRAY = 0.2  # the share of an atlas that may lie where the map has no data, from dropout


@dataclass(frozen=True)
class Scan:
    z: np.ndarray  # (n,) over the analysed voxels
    voxels: Voxels
    no_data: int  # voxels of the mask that had to be left out
    statistic: Statistic
    tail: str
    inputs: Inputs
    spaces: Spaces
    regions: dict[str, Volume]  # the lesion, left and right, carried to the map's world
    atlas: Atlas | None  # likewise
    motion: np.ndarray | None  # (volumes, 6): shifts in mm, then rotations in radians
    log: Log

    @property
    def grid(self) -> Grid:
        return self.voxels.grid

    @property
    def analysed(self) -> np.ndarray:
        return self.voxels.mask

    @property
    def images(self) -> dict[str, Image]:
        return self.inputs.images

    @property
    def title(self) -> str:
        return self.images["map"].title

    @property
    def anatomy(self) -> Anatomy | None:
        return self.spaces.anatomy

    def volume(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        return self.voxels.volume(values, fill)


def read_scan(source: ImageLike, options: Options) -> Scan:
    return read_opened(open_inputs(source, options), options)


def read_opened(inputs: Inputs, options: Options) -> Scan:
    """Read the map, cut it to its mask, and relate it to its anatomy and its other companions."""
    log = Log()
    image = inputs.images["map"]
    grid = _grid_in_space(image, options.space, log)
    index, statistic = recognise(image, options, log)
    tail = _tail(options.tail, statistic, image.title, log)

    data = grid.from_stored(image.read(index))
    measured = Voxels(grid, filler.measured_voxels(data))
    z, measured = _read_z(data, measured, image, statistic, options, log)
    region = read_region(inputs.images["mask"], "mask", [grid], log) if "mask" in inputs.images else None
    mask = _mask_on_map(region, measured, inputs, options, log)
    voxels = Voxels(grid, mask & measured.mask)
    inside = mask[measured.mask]
    _check_mask(z, inside, voxels, image.title, tail, options, log)
    _warn_of_filler(data, measured.mask, mask if region else None, image.title, log)
    extent.check_extent(voxels, image.title, log)
    extent.check_interpolation(z[inside], voxels, image.title, log)
    if no_data := int(np.count_nonzero(mask & ~measured.mask)):
        log.note(f"{no_data:,} voxels of the mask have no data, and were left out.")

    voxels = _with_space_confirmed(voxels, image.title, options, log)
    spaces = _find_spaces(inputs, voxels, options, log)
    return Scan(
        z=z[inside],
        voxels=voxels,
        no_data=no_data,
        statistic=statistic,
        tail=tail,
        inputs=inputs,
        spaces=spaces,
        regions=_read_regions(inputs, spaces, options, log),
        atlas=_read_atlas(inputs, spaces, options, log),
        motion=folders.head_motion(image.path),
        log=log,
    )


def _grid_in_space(image: Image, space: str | None, log: Log) -> Grid:
    grid = read_grid(image, log)
    if space:
        return replace(grid, space=None if space == "native" else space)
    return grid


def _tail(tail: str, statistic: Statistic, title: str, log: Log) -> str:
    if statistic.signed:
        return tail
    if tail == "negative":
        raise InputError(f"{title} holds {statistic}, which has no sign. Drop --tail negative, or give a t or z map.")
    log.note("An F statistic has no sign: its upper tail was used, which holds effects in both directions.")
    return "positive"


def _read_z(
    data: np.ndarray, measured: Voxels, image: Image, statistic: Statistic, options: Options, log: Log
) -> tuple[np.ndarray, Voxels]:
    """Check that the values are the statistic's, and convert those of the voxels with data to z."""
    kind = statistic.kind or "z"
    if kind == "r":
        data = correlation_to_t(data, statistic.dof[0])
        kind = "t"
    check_values(data, measured.mask, kind, image.title, log, trusted=options.stat is not None)
    require_dof(image, statistic)
    if kind == "F":
        measured = Voxels(measured.grid, measured.mask & (data > 0))  # resampling undershoots
    return to_z(data[measured.mask], kind, statistic.dof), measured


def _mask_on_map(region: Volume | None, measured: Voxels, inputs: Inputs, options: Options, log: Log) -> np.ndarray:
    if region is None:
        return measured.mask
    grid = measured.grid
    is_on_own_grid = region.grid.shape == grid.shape and region.grid.shares_lattice(grid)
    if not region.grid.shares_lattice(grid):
        # The registration is checked, and reported, once the mask has said which voxels are brain.
        region = _find_spaces(inputs, measured, options, Log()).place(region, "mask", log)
    mask = region.labels_on(grid)
    size = np.count_nonzero(region.data) * region.grid.voxel_volume / grid.voxel_volume
    overlap = np.count_nonzero(mask & measured.mask) / min(size, measured.count)
    if overlap < (LEAST_OVERLAP_ON_OWN_GRID if is_on_own_grid else LEAST_OVERLAP):
        raise barely_overlaps("mask", region, inputs.images["map"].title, f"they share {overlap:.0%} of the smaller")
    return mask


def _check_mask(
    z: np.ndarray, inside: np.ndarray, voxels: Voxels, title: str, tail: str, options: Options, log: Log
) -> None:
    """`z` and `inside` run over all the voxels with data, and `voxels` are those that the mask keeps."""
    if voxels.count < FEWEST_VOXELS:
        raise InputError(
            f"{title} has only {voxels.count} voxels to analyse, and smdr needs {FEWEST_VOXELS}. "
            "Give the unthresholded map, and a larger --mask or none."
        )
    outside = z[~inside]
    strength = {"positive": outside, "negative": -outside, "both": np.abs(outside)}[tail]
    threshold = bonferroni_threshold(voxels.count)
    if strong := np.count_nonzero(strength > threshold):
        log.warn("mask_excludes_signal", f"The mask leaves out {strong:,} strong voxels (|z| above {threshold:.1f}).")
    size = voxels.count * voxels.grid.voxel_volume
    if options.null == "empirical" and inside.mean() < 0.5 and size < SMALL_MASK_MM3:
        log.warn("small_mask", f"The mask keeps only {size / 1000:.3g} mL, {inside.mean():.0%} of the map's data.")


def _warn_of_filler(data: np.ndarray, measured: np.ndarray, mask: np.ndarray | None, title: str, log: Log) -> None:
    filled = filler.has_value(data) & ~measured
    if mask is not None:
        filled &= mask
    # A few are what resampling does to an F map, or values that happen to equal the filler.
    if np.count_nonzero(filled) >= filler.FEWEST_REPEATS:
        typical = np.quantile(data[filled], 0.5, method="lower")
        cause = f"{np.count_nonzero(filled):,} voxels of {title} look like background, with a value of {typical:.3g}."
        log.warn("background_guessed", cause)


def _with_space_confirmed(voxels: Voxels, title: str, options: Options, log: Log) -> Voxels:
    """Refuse `--space mni` for a map that lies elsewhere, and disregard a header that says so."""
    if not voxels.grid.space or voxels.grid.doubt or log.has("more_than_brain"):
        return voxels
    within = extent.share_within_mni(voxels.some_points)
    if within >= extent.LEAST_WITHIN_MNI:
        return voxels
    finding = f"{1 - within:.0%} of its voxels lie outside the template's brain"
    if options.space:
        raise InputError(f"{title} is not in MNI space: {finding}. Drop --space mni, or give the normalised map.")
    log.warn("spaces_differ", f"{title} names a standard space, but {finding}. It was taken to be in its own space.")
    return Voxels(replace(voxels.grid, space=None), voxels.mask)


def _find_spaces(inputs: Inputs, voxels: Voxels, options: Options, log: Log) -> Spaces:
    anatomy = read_anatomy(inputs, voxels, options.invert_transform, log)
    to_standard = np.eye(4) if voxels.grid.space else _feat_standard_space(inputs, voxels, log)
    if feat.registration(inputs.images["map"].path).has_warp:
        log.note("FEAT also made a warp. smdr uses its matrices alone, so places can be off by a few mm.")
    return Spaces(
        voxels=voxels,
        map_title=inputs.images["map"].title,
        anatomy=anatomy,
        to_standard=None if voxels.grid.doubt else to_standard,
        is_transform_given="transform" in inputs.texts,
    )


def _feat_standard_space(inputs: Inputs, voxels: Voxels, log: Log) -> np.ndarray | None:
    # Pipelines that register elsewhere leave a dummy matrix here, to satisfy FEAT's higher levels.
    try:
        matrix = to_standard_space(inputs, voxels.grid)
    except InputError as error:
        log.note(f"FEAT's registration to standard space was not used: {error}")
        return None
    if matrix is not None and extent.share_within_mni(transform(matrix, voxels.some_points)) < extent.LEAST_WITHIN_MNI:
        log.note("FEAT's registration to standard space was not used: it does not put the map on the MNI brain.")
        return None
    return matrix


def _read_regions(inputs: Inputs, spaces: Spaces, options: Options, log: Log) -> dict[str, Volume]:
    regions: dict[str, Volume] = {}
    for role in ("lesion", "left", "right"):
        if role in inputs.images:
            region = read_region(inputs.images[role], role, spaces.grids, log)
            space = None
            if role == "lesion":
                is_segmentation = check_segmentation(inputs.images, log)
                space = options.lesion_space or ("anat" if is_segmentation and spaces.anatomy else None)
            regions[role] = spaces.place(region, role, log, space)
    return regions


def _read_atlas(inputs: Inputs, spaces: Spaces, options: Options, log: Log) -> Atlas | None:
    if "atlas" not in inputs.images:
        return None
    table = inputs.texts["atlas_labels"].path if "atlas_labels" in inputs.texts else None
    atlas = read_atlas(inputs.images["atlas"], table, spaces.grids, log)
    placed = spaces.place(atlas.volume, "atlas", log, options.atlas_space)
    astray = spaces.share_astray(placed, np.eye(4))
    if astray > LEAST_OVERLAP:
        raise barely_overlaps("atlas", placed, spaces.map_title, f"{astray:.0%} of it lies away from the data")
    if astray > MOST_ATLAS_ASTRAY:
        log.warn("spaces_differ", f"{astray:.0%} of the atlas {placed.title} lies where the map has no data.")
    return replace(atlas, volume=placed)
