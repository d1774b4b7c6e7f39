"""Parsing an image, whatever its format. Each way in which that can fail has its own message."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import logging
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import brikhead, spatialimages

from smdr_cli.errors import InputError
from smdr_cli.images import names
from smdr_cli.images.files import SURFACE, check_readable, locate, sha256
from smdr_cli.options import ImageLike

MAX_VOXELS = 512**3
MAX_DEFLATE_RATIO = 1040  # gzip cannot shrink anything further
CIFTI_INTENTS = range(3000, 3100)


@dataclass(frozen=True)
class Image:
    """An image whose header has been read, and whose voxels have not."""

    nib: Any
    title: str  # for messages: the path as the user gave it
    name: str
    files: tuple[Path, ...] = ()  # none for an image in memory

    @property
    def path(self) -> Path | None:
        return self.files[0] if self.files else None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(n) for n in (*self.nib.shape, 1, 1)[:3])

    @property
    def volumes(self) -> int:
        return math.prod(int(n) for n in self.nib.shape[3:])

    def field(self, key: str, default: Any = 0) -> Any:
        """A NIfTI or Analyze header field, or `default` for formats without it."""
        if not isinstance(self.nib.header, nib.AnalyzeHeader) or key not in self.nib.header:
            return default
        value = self.nib.header[key].item()
        return value.split(b"\0")[0].decode("utf-8", "replace") if isinstance(value, bytes) else value

    def read(self, volume: int = 0) -> np.ndarray:
        """(x, y, z) the scaled values of one volume."""
        index = (..., *(int(i) for i in np.unravel_index(volume, self.nib.shape[3:] or (1,), order="F")))
        with _explained(self.title), ExitStack() as stack:
            image = _parse(self.files, stack) if self.files else self.nib
            data = np.asarray(image.dataobj[index] if len(image.shape) > 3 else image.dataobj).reshape(self.shape)
            # A compressed file's checksum is at its end, which nibabel does not reach.
            for holder in image.file_map.values() if self.files else ():
                while isinstance(holder.fileobj, gzip.GzipFile) and holder.fileobj.read(2**20):
                    pass
            if getattr(image.dataobj, "inter", 0) and image.get_data_dtype().kind in "iu":
                # With an intercept, the stored level nearest to 0 is all that is left of the background.
                data = np.where(np.abs(data) <= 0.501 * abs(image.dataobj.slope), 0, data)
        return data

    def digests(self) -> list[dict[str, str]]:
        """The name and SHA-256 of each file, the data's first; for an image in memory, of its voxels."""
        if not self.files:
            voxels = np.ascontiguousarray(self.nib.dataobj).tobytes()
            return [{"name": self.name, "sha256": hashlib.sha256(voxels).hexdigest()}]
        return [{"name": path.name, "sha256": sha256(path)} for path in reversed(self.files)]


def open_image(source: ImageLike) -> Image:
    """A nibabel image, or the image at a path, with or without its extension."""
    if isinstance(source, spatialimages.SpatialImage):
        name = Path(source.get_filename() or "image").name
        image = Image(source, name, name)
    elif isinstance(source, str | os.PathLike):
        with _explained(str(source)), ExitStack() as stack:
            path = locate(Path(source))
            files = tuple(names.files_of(path))
            for file in files:
                check_readable(file)
            image = Image(_parse(files, stack), str(path), path.name, files)
    else:
        raise InputError(f"Give the path of an image or a nibabel volume image, not a {type(source).__name__}.")
    _check_header(image)
    return image


def _parse(files: tuple[Path, ...], stack: ExitStack) -> Any:
    """The format is told by the content, since names lie about compression and vary in case."""
    streams = [stack.enter_context(_open(path)) for path in files]
    start = streams[0].read(1024)
    streams[0].seek(0)
    kind = _format(files, start)
    if kind is brikhead.AFNIImage:
        streams[0] = io.StringIO(streams[0].read().decode("latin-1"), newline=None)
    roles = ("header", "image") if len(files) == 2 else ("image",)
    file_map = {role: nib.FileHolder(fileobj=stream) for role, stream in zip(roles, streams, strict=True)}
    if kind is nib.Spm2AnalyzeImage:
        file_map["mat"] = nib.FileHolder(str(files[0].with_name(names.stem(files[0].name) + ".mat")))
    return kind.from_file_map(file_map, mmap=False)


def _open(path: Path) -> Any:
    with path.open("rb") as stream:
        compressed = stream.read(3) == b"\x1f\x8b\x08"
    return gzip.open(path) if compressed else bz2.open(path) if path.suffix == ".bz2" else path.open("rb")


def _format(files: tuple[Path, ...], start: bytes) -> Any:
    family, pair = names.family(files[0].name), len(files) == 2
    if family == ".head":
        return brikhead.AFNIImage
    if family in (".mgz", ".mgh"):
        return nib.MGHImage
    if start[344:348] in (b"n+1\0", b"ni1\0"):
        return nib.Nifti1Pair if pair else nib.Nifti1Image
    if start[4:8] in (b"n+2\0", b"ni2\0"):
        return nib.Nifti2Pair if pair else nib.Nifti2Image
    if pair:
        return nib.Spm2AnalyzeImage
    if start[:4] in (b"\x5c\x01\0\0", b"\0\0\x01\x5c") and len(start) < 348:
        raise EOFError
    raise InputError(f"{files[0]} is not an image that smdr can read. Give a NIfTI, Analyze, AFNI or MGH file.")


def _check_header(image: Image) -> None:
    size = " × ".join(str(n) for n in image.nib.shape)
    if image.field("intent_code") in CIFTI_INTENTS:
        raise InputError(f"{image.title} {SURFACE}")
    if math.prod(image.shape) > MAX_VOXELS or min(image.nib.shape, default=0) < 1:
        raise InputError(
            f"{image.title} claims {size} voxels; a volume may have from 1 to 512³. "
            "The header is damaged, or the image needs cropping or downsampling."
        )
    dtype = image.nib.get_data_dtype()
    if dtype.kind not in "biuf":
        raise InputError(f"{image.title} holds colours or complex numbers. Give an image of real values.")
    if image.files and image.files[-1].suffix != ".bz2":
        with _open(image.files[-1]) as stream:
            room = image.files[-1].stat().st_size * (MAX_DEFLATE_RATIO if isinstance(stream, gzip.GzipFile) else 1)
        if room < math.prod(image.shape) * image.volumes * dtype.itemsize:
            raise InputError(f"{image.title} is truncated: too short for its {size} voxels. Copy it again.")


@contextmanager
def _explained(title: str) -> Iterator[None]:
    """Turn whatever the parsers raise into an InputError, and keep their chatter off the terminal."""
    logger = logging.getLogger("nibabel.global")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{title} cannot be read: permission denied. Ask its owner for read access.") from error
    except MemoryError as error:
        raise InputError(f"{title} does not fit in memory. Check that it is whole, or crop it.") from error
    except Exception as error:
        if isinstance(error, EOFError) or "could the file be damaged" in str(error) or "enough data" in str(error):
            raise InputError(f"{title} is truncated: it ends before its last voxel. Copy it again.") from error
        raise InputError(
            f"{title} is damaged ({str(error)[:200]}). Copy it again, or rerun the step that wrote it."
        ) from error
    finally:
        logger.disabled = was_disabled
