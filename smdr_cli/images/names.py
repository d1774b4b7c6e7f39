"""Image file names: extensions, bare names and pairs. Nothing here opens a file."""

from __future__ import annotations

import os
import re
from pathlib import Path

from smdr_cli.errors import InputError

HEADERS = (".nii.gz", ".nii", ".hdr.gz", ".hdr", ".head", ".mgz", ".mgh")
DATA_FILES = (".img.gz", ".img", ".brik.gz", ".brik.bz2", ".brik")
HALVES = {".hdr": ".img", ".img": ".hdr", ".head": ".brik", ".brik": ".head"}


def extension(name: str) -> str:
    """The image extension in lower case, or ''."""
    return next((ending for ending in HEADERS + DATA_FILES if name.lower().endswith(ending)), "")


def stem(name: str) -> str:
    return name[: len(name) - len(extension(name))]


def family(name: str) -> str:
    """The extension without its compression: '.img' for 'a.IMG.gz'."""
    return re.sub(r"\.(gz|bz2)$", "", extension(name))


def images_in(folder: Path) -> list[Path]:
    """One file for each image in a folder: of a pair, the header."""
    return [path for path in _listing(folder) if extension(path.name) in HEADERS]


def find_image(path: Path) -> Path | None:
    """The image that `path` names, with or without its extension, as FSL and AFNI allow."""
    if os.path.lexists(path) and not path.is_dir():
        return path
    matches = [image for image in images_in(path.parent) if stem(image.name) == path.name.rstrip(".")]
    if len(matches) > 1:
        names = " and ".join(match.name for match in matches)
        raise InputError(f"{path} matches more than one image: {names}. Give the name with its extension.")
    return matches[0] if matches else None


def may_be_image(path: Path) -> bool:
    """A quick test that something exists at `path`, with or without an extension."""
    return any(os.path.lexists(f"{str(path).rstrip('.')}{ending}") for ending in ("", ".HEAD", *HEADERS))


def files_of(path: Path) -> list[Path]:
    """The one file of an image, or its header and then its data file."""
    wanted = HALVES.get(family(path.name))
    if wanted is None:
        return [path]
    halves = [p for p in _listing(path.parent) if stem(p.name) == stem(path.name) and family(p.name) == wanted]
    if not halves:
        missing = stem(path.name) + (wanted.upper() if wanted in (".head", ".brik") else wanted)
        raise InputError(f"{path} is half of a pair, and {missing} is missing. Put both files in one folder.")
    other = min(halves, key=lambda half: half.name.lower().endswith(".gz") != path.name.lower().endswith(".gz"))
    return [path, other] if extension(path.name) in HEADERS else [other, path]


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []
