"""The volumes that slices are cut from: a box of the map's own grid, and a finer one for what lies under it.

The selection is never resampled, so each voxel is drawn as it was analysed. An oblique map is shown along its
own axes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from smdr_cli.analysis.result import Result
from smdr_cli.errors import InputError, Log
from smdr_cli.images import folders, shipped
from smdr_cli.images.load import open_image
from smdr_cli.images.volume import Volume, read_volume
from smdr_cli.stats.graph import bounding_box

BORDER_MM = 9
FINE_MM, MOST_FINE_VOXELS = 1.1, 7_000_000  # keeps the page to a few MB
MARGIN, LESION = 1, 2


@dataclass(frozen=True)
class Stage:
    origin: np.ndarray  # (3,) the box's first voxel on the map's grid
    shape: tuple[int, ...]
    spacing: np.ndarray  # (3,) mm
    affine: np.ndarray  # from the box's voxels to mm
    cells: tuple[np.ndarray, ...]  # where in the box the analysed voxels lie
    background: np.ndarray  # uint8 on the fine grid
    background_name: str
    lesion: np.ndarray | None  # MARGIN and LESION on the fine grid
    sides_known: bool

    @property
    def size_mm(self) -> np.ndarray:
        return self.spacing * self.shape

    def volume(self, values: np.ndarray) -> np.ndarray:
        volume = np.zeros(self.shape, values.dtype)
        volume[self.cells] = values
        return volume

    def voxel_at(self, point: np.ndarray) -> list[int]:
        voxel = np.rint(np.linalg.solve(self.affine, np.r_[point, 1])[:3])
        return np.clip(voxel, 0, np.array(self.shape) - 1).astype(int).tolist()


def build_stage(result: Result, plain: bool = False) -> Stage:
    """`plain` draws on the map itself, whatever else is at hand."""
    grid = result.scan.grid
    origin, shape = _box(result)
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_mm(origin)
    cells = tuple((result.scan.voxels.indices - origin).T)
    anatomy, name = (None, "the statistic map") if plain else _anatomy(result)

    factors = np.ones(3, int)
    if anatomy or (result.lesion and not plain):
        size = max(FINE_MM, (np.prod(shape * grid.spacing) / MOST_FINE_VOXELS) ** (1 / 3))
        factors = np.where(np.array(shape) > 1, np.maximum(grid.spacing // size + 1, 1), 1).astype(int)
        while np.prod(shape * factors) > MOST_FINE_VOXELS and factors.max() > 1:
            factors[np.argmin(np.where(factors > 1, grid.spacing / factors, np.inf))] -= 1
    split = np.diag(np.r_[1 / factors, 1])
    split[:3, 3] = (1 / factors - 1) / 2
    fine = (affine @ split, tuple(shape * factors))

    seen = anatomy.sample(*fine, order=1) if anatomy else np.zeros(1)
    if seen.any():
        background = _grey(seen, min(seen.min(), 0), np.quantile(seen[seen != 0][::7], 0.99), 0, 215)
    else:
        name = "the statistic map" + (f" ({name} does not cover it)" if anatomy else "")
        background = np.zeros(shape, np.uint8)
        background[cells] = _grey(result.null.standardise(result.scan.z), -4, 4, 30, 200)
        background = np.kron(background, np.ones(factors, np.uint8))
    lesion = None
    if result.lesion:
        lesion = _outline_on(result.lesion.surround, *fine) * np.uint8(MARGIN)
        lesion[_outline_on(result.lesion.region, *fine)] = LESION
    return Stage(origin, shape, grid.spacing, affine, cells, background, name, lesion, not grid.doubt)


def _box(result: Result) -> tuple[np.ndarray, tuple[int, ...]]:
    """The analysed voxels with a border, and the lesion even where it lies beyond the scan."""
    grid, box = result.scan.grid, bounding_box(result.scan.analysed)
    border = np.ceil(BORDER_MM / grid.spacing)
    low = np.maximum([edge.start for edge in box] - border, 0)
    high = np.minimum([edge.stop for edge in box] + border, grid.shape)
    if result.lesion:
        lesion = np.rint(grid.to_indices(result.lesion.region.points))
        low, high = np.minimum(low, lesion.min(axis=0)), np.maximum(high, lesion.max(axis=0) + 1)
    return low.astype(int), tuple((high - low).astype(int).tolist())


def _anatomy(result: Result) -> tuple[Volume | None, str]:
    scan, path = result.scan, result.scan.images["map"].path
    volume, name = scan.regions.get("anat"), scan.images["anat"].name if "anat" in scan.images else ""
    if volume is None and path and (found := folders.companions(path).background):
        try:
            volume, name = (read_volume(open_image(found), "background", scan.grid, Log()), f"FEAT's {found.name}")
        except InputError:
            volume = None  # nobody asked for it
    if volume is None and scan.grid.space == "mni" and not scan.grid.doubt:
        volume = read_volume(open_image(shipped.mni_template()), "template", scan.grid, Log())
        name = "the MNI template (not this person's anatomy)"
    if volume is None:
        return None, ""
    return Volume(np.nan_to_num(volume.data.astype(np.float32), posinf=0, neginf=0), volume.grid, volume.title), name


def _outline_on(region: Volume, affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Sampled within its own box alone, for speed. The nearest voxels are marked if it would vanish."""
    points = region.points @ np.linalg.inv(affine)[:3, :3].T + np.linalg.inv(affine)[:3, 3]
    pad = np.ceil(region.grid.spacing.max() / np.linalg.norm(affine[:3, :3], axis=0))
    low = np.clip(np.floor(points.min(axis=0)) - pad, 0, np.array(shape) - 1).astype(int)
    high = np.clip(np.ceil(points.max(axis=0)) + pad + 1, low + 1, shape).astype(int)
    within = affine.copy()
    within[:3, 3] = affine[:3] @ np.r_[low, 1]
    drawn = np.zeros(shape, bool)
    drawn[tuple(map(slice, low, high))] = region.sample(within, tuple(high - low))
    if not drawn.any():
        drawn[tuple(np.clip(np.rint(points), 0, np.array(shape) - 1).astype(int).T)] = True
    return drawn


def _grey(values: np.ndarray, low: float, high: float, black: int, white: int) -> np.ndarray:
    share = np.clip((values - np.float32(low)) / np.float32(max(high - low, 1e-30)), 0, 1)
    return (black + share * (white - black)).astype(np.uint8)


def focus(result: Result, stage: Stage) -> list[int]:
    """Where to look first: the slices that best show the lesion with the selection near it, or the largest cluster."""
    if result.lesion:
        lesion = np.rint(result.scan.grid.to_indices(result.lesion.region.points)).astype(int) - stage.origin
        nearness = (1 + result.lesion.distances(result.selected)) ** -2.0
        at = []
        for axis, length in enumerate(stage.shape):
            area = np.bincount(lesion[:, axis], minlength=length)
            both = area * np.bincount(stage.cells[axis][result.selected], nearness, length)
            at.append(int(np.argmax(both if both.any() else area)))
        return at
    if result.clusters:
        return stage.voxel_at(np.array([result.clusters[0][f"peak_{axis}_mm"] for axis in "xyz"]))
    return np.rint(ndimage.center_of_mass(stage.volume(np.ones(len(result.selected))))).astype(int).tolist()
