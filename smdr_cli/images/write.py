"""Output images: a fresh header, and the input's geometry."""

from __future__ import annotations

import bz2
import gzip
import io
import os
from typing import Any

import nibabel as nib
import numpy as np

from smdr_cli.errors import Log, OutputError
from smdr_cli.images.grid import MM_PER_UNIT, TOLERANCE_MM, Grid, disagreement

# Analyze cannot tell left from right, so it gets the NIfTI pair, which Analyze readers open.
FSL_TYPES = {
    "NIFTI": (nib.Nifti1Image, ".nii"),
    "NIFTI_PAIR": (nib.Nifti1Pair, ".hdr"),
    "NIFTI2": (nib.Nifti2Image, ".nii"),
    "NIFTI2_PAIR": (nib.Nifti2Pair, ".hdr"),
    "ANALYZE": (nib.Nifti1Pair, ".hdr"),
}
COMPRESSIONS = {"GZ": ".gz", "BZ2": ".bz2"}


def output_type(log: Log | None = None) -> str:
    """Return the format that FSLOUTPUTTYPE asks for, or gzip in place of a compression that smdr does not write."""
    name = os.environ.get("FSLOUTPUTTYPE", "").strip().upper() or "NIFTI_GZ"
    base, compression = _split(name)
    if base not in FSL_TYPES:
        raise OutputError(
            f"FSLOUTPUTTYPE is {name}. Unset it, or use one of {', '.join(FSL_TYPES)}, with or without _GZ."
        )
    is_pair = FSL_TYPES[base][1] == ".hdr"
    if compression == "ZST" or (compression == "BZ2" and is_pair):
        if log:
            log.note(f"FSLOUTPUTTYPE is {name}, which few viewers can open, so the maps were compressed with gzip.")
        return f"{base}_GZ"
    return name


def extension_of(file_type: str) -> str:
    base, compression = _split(file_type)
    return FSL_TYPES[base][1] + COMPRESSIONS.get(compression, "")


def encode(image: Any, file_type: str) -> dict[str, bytes]:
    """Return the image's one or two files, by extension. The same image always gives the same bytes."""
    base, compression = _split(file_type)
    kind, extension = FSL_TYPES[base]
    streams = {"header": io.BytesIO(), "image": io.BytesIO()}
    image.to_file_map(kind.make_file_map(streams))
    roles = {".nii": "image"} if extension == ".nii" else {".hdr": "header", ".img": "image"}
    return {
        ending + COMPRESSIONS.get(compression, ""): _compress(streams[role].getvalue(), compression)
        for ending, role in roles.items()
    }


def _split(file_type: str) -> tuple[str, str]:
    """Split a type such as NIFTI_PAIR_GZ into its format and its compression."""
    base, _, last = file_type.rpartition("_")
    return (base, last) if last in ("GZ", "BZ2", "ZST") else (file_type, "")


def _compress(content: bytes, compression: str) -> bytes:
    if compression == "GZ":
        return gzip.compress(content, compresslevel=1, mtime=0)
    return bz2.compress(content) if compression == "BZ2" else content


def to_image(volume: np.ndarray, grid: Grid, description: str, file_type: str = "NIFTI") -> Any:
    """Make an image in the input's voxel order, from a volume in the analysis order."""
    kind = FSL_TYPES[_split(file_type)[0]][0]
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
