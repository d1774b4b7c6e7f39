"""Where an image's voxels lie.

All analysis is done in the voxel order nearest to RAS+, so that the order on disk cannot affect a result.
"""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from functools import cached_property

import nibabel as nib
import numpy as np
from nibabel import orientations, spatialimages, volumeutils

from smdr_cli.errors import InputError, Log
from smdr_cli.images import afni
from smdr_cli.images.load import Image

TOLERANCE_MM = 0.1  # far above the rounding of a float32 or a printed affine, far below a voxel
SCANNER, ALIGNED, TALAIRACH, MNI = 1, 2, 3, 4  # NIfTI's codes for the world space
MM, MM_PER_UNIT = 2, {1: 1000.0, 3: 0.001}  # NIfTI's codes for mm, and for metres and microns
PLAUSIBLE_MM = (0.05, 50)
Form = tuple[np.ndarray | None, int]


@dataclass(frozen=True)
class Grid:
    stored_shape: tuple[int, ...]
    stored_affine: np.ndarray  # in the file's own units
    sform: Form
    qform: Form
    unit: int = MM
    doubt: str | None = None  # why left and right are unknown
    space: str | None = None  # mni or talairach, where that is known

    @cached_property
    def _turn(self) -> np.ndarray:
        return orientations.io_orientation(self.stored_affine)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored_shape[axis] for axis in np.argsort(self._turn[:, 0]))

    @cached_property
    def affine(self) -> np.ndarray:
        """From voxel indices in the analysis order to mm."""
        to_mm = np.diag([MM_PER_UNIT.get(self.unit, 1.0)] * 3 + [1.0])
        return to_mm @ self.stored_affine @ orientations.inv_ornt_aff(self._turn, self.stored_shape)

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def from_stored(self, volume: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(orientations.apply_orientation(volume, self._turn))

    def to_stored(self, volume: np.ndarray) -> np.ndarray:
        back = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), self._turn)
        return orientations.apply_orientation(volume, back)

    def to_mm(self, indices: np.ndarray) -> np.ndarray:
        return transform(self.affine, indices)

    def to_indices(self, points: np.ndarray) -> np.ndarray:
        return transform(np.linalg.inv(self.affine), points)

    def look_up(self, volume: np.ndarray, points: np.ndarray, outside: float = 0) -> np.ndarray:
        """Return the values of the voxels that hold (m, 3) points, and `outside` for points beyond the grid."""
        # The nudge sends a point on a face between two voxels the same way, whatever the rounding.
        indices = np.floor(self.to_indices(points) + 0.5 + 1e-4).astype(int)
        inside = ((indices >= 0) & (indices < self.shape)).all(axis=1)
        values = np.full(len(points), outside, volume.dtype)
        values[inside] = volume[tuple(indices[inside].T)]
        return values


def plain_grid(shape: tuple[int, ...], affine: np.ndarray) -> Grid:
    """Make a grid that comes from no file."""
    return Grid(stored_shape=shape, stored_affine=affine, sform=(affine, SCANNER), qform=(None, 0))


def transform(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.einsum("ij,...j->...i", affine[:3, :3], points) + affine[:3, 3]


def disagreement(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> float:
    """How far apart two affines put a voxel, at worst."""
    corners = np.array(list(itertools.product(*[(0, n - 1) for n in shape])))
    return float(np.linalg.norm(transform(first - second, corners), axis=1).max())


def read_grid(image: Image, log: Log) -> Grid:
    header = image.nib.header
    affine = np.array(header.get_best_affine() if image.nib.affine is None else image.nib.affine, float)
    if not _is_valid(affine):
        raise InputError(f"{image.title} has an affine that places no voxels. Repair its header, or convert it again.")
    sform, qform, doubt = _forms(image, affine)
    if sform[0] is not None and qform[0] is not None:
        if np.linalg.det(sform[0]) * np.linalg.det(qform[0]) < 0:
            doubt = "its qform and sform are of opposite handedness"
        elif (apart := disagreement(sform[0], qform[0], image.shape)) > 5 * TOLERANCE_MM:  # quaternions round more
            log.warn("forms_differ", f"The qform and sform of {image.title} differ by up to {apart:.1f} mm.")
    if doubt:
        log.warn("orientation_unknown", f"Left and right are unknown for {image.title}: {doubt}.")
    space = {TALAIRACH: "talairach", MNI: "mni"}.get(sform[1] or qform[1])
    if re.search(r"(^|_)space-MNI(152|305|Colin)", image.name):
        space = "mni"
    unit = image.field("xyzt_units") % 8
    if not PLAUSIBLE_MM[0] < MM_PER_UNIT.get(unit, 1) * np.abs(affine[:3, :3]).max() < PLAUSIBLE_MM[1]:
        unit = MM  # most software ignores the field, so it can be wrong
    return Grid(image.shape, affine, sform, qform, unit, doubt, space)


def _forms(image: Image, affine: np.ndarray) -> tuple[Form, Form, str | None]:
    header, unset = image.nib.header, (None, 0)
    if isinstance(header, nib.Nifti1Header):
        try:
            qform = header.get_qform(coded=True)
        except (ValueError, spatialimages.HeaderDataError):
            qform = unset
        sform, qform = header.get_sform(coded=True), qform if _is_valid(qform[0]) else unset
        if image.path is None and not np.allclose(header.get_best_affine(), affine, atol=1e-3):
            return (affine, ALIGNED), unset, None  # the affine was changed in memory
        return sform, qform, None if sform[1] or qform[1] else "its qform and sform are both unset"
    if isinstance(header, nib.AnalyzeHeader):
        if not np.allclose(affine, header.get_best_affine()):
            return (affine, ALIGNED), unset, None  # from SPM's .mat file
        centred = np.allclose(affine, volumeutils.shape_zoom_affine(image.shape, header.get_zooms()[:3]))
        return unset if centred else (affine, ALIGNED), unset, "the Analyze format does not record them"
    template = afni.attributes(image).get("TEMPLATE_SPACE", "")
    code = MNI if template.startswith("MNI") else TALAIRACH if template.startswith(("TLRC", "TT_")) else SCANNER
    return (affine, code), unset, None


def _is_valid(affine: np.ndarray | None) -> bool:
    return affine is not None and bool(np.isfinite(affine).all()) and np.linalg.matrix_rank(affine[:3, :3]) == 3
