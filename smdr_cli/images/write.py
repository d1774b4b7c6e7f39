"""Output images: a fresh header, and the input's geometry."""

from __future__ import annotations

import gzip
import io
import os
from typing import Any

import nibabel as nib
import numpy as np

from smdr_cli.errors import OutputError
from smdr_cli.images.grid import MM_PER_UNIT, TOLERANCE_MM, Grid, disagreement

# Analyze cannot tell left from right, so it gets the NIfTI pair, which Analyze readers open.
FSL_TYPES = {
    "NIFTI": (nib.Nifti1Image, ".nii"),
    "NIFTI_PAIR": (nib.Nifti1Pair, ".hdr"),
    "NIFTI2": (nib.Nifti2Image, ".nii"),
    "NIFTI2_PAIR": (nib.Nifti2Pair, ".hdr"),
    "ANALYZE": (nib.Nifti1Pair, ".hdr"),
}


def output_type() -> str:
    """The format that FSLOUTPUTTYPE asks for."""
    name = os.environ.get("FSLOUTPUTTYPE", "").strip().upper() or "NIFTI_GZ"
    if name.removesuffix("_GZ") not in FSL_TYPES:
        raise OutputError(
            f"FSLOUTPUTTYPE is {name}. Unset it, or use one of {', '.join(FSL_TYPES)}, with or without _GZ."
        )
    return name


def extension_of(file_type: str) -> str:
    return FSL_TYPES[file_type.removesuffix("_GZ")][1] + (".gz" if file_type.endswith("_GZ") else "")


def encode(image: Any, file_type: str) -> dict[str, bytes]:
    """The image's one or two files, by extension. The same image always gives the same bytes."""
    kind, extension = FSL_TYPES[file_type.removesuffix("_GZ")]
    streams = {"header": io.BytesIO(), "image": io.BytesIO()}
    image.to_file_map(kind.make_file_map(streams))
    roles = {".nii": "image"} if extension == ".nii" else {".hdr": "header", ".img": "image"}
    files = {ending: streams[role].getvalue() for ending, role in roles.items()}
    if file_type.endswith("_GZ"):
        return {f"{ending}.gz": gzip.compress(content, compresslevel=1, mtime=0) for ending, content in files.items()}
    return files


def to_image(volume: np.ndarray, grid: Grid, description: str, file_type: str = "NIFTI") -> Any:
    """An image in the input's voxel order, from a volume in the analysis order."""
    kind = FSL_TYPES[file_type.removesuffix("_GZ")][0]
    header = kind.header_class()
    header.set_data_dtype(volume.dtype)
    header.set_data_shape(grid.stored_shape)
    header.set_xyzt_units(grid.unit if grid.unit in MM_PER_UNIT else "mm")
    header["descrip"] = description.encode()[:79]
    sform = grid.sform if grid.sform[1] else grid.qform
    qform = grid.qform if grid.qform[1] else grid.sform
    if qform[1]:
        header.set_sform(*sform)
        header.set_qform(*qform)
        if disagreement(header.get_qform(), np.asarray(qform[0]), grid.stored_shape) > 5 * TOLERANCE_MM:
            header["qform_code"] = 0  # a quaternion cannot hold a shear
    else:
        header.set_zooms(np.linalg.norm(grid.stored_affine[:3, :3], axis=0))
    return kind(grid.to_stored(volume), header.get_best_affine(), header)
