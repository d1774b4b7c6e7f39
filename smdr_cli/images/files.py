"""A file before it is parsed: whether it is there, and what is wrong if it cannot be an image."""

from __future__ import annotations

import hashlib
from pathlib import Path

from smdr_cli.errors import InputError
from smdr_cli.images import names

SURFACE = "holds surface data (CIFTI or GIFTI), and smdr works on volumes. Give the statistic map as a NIfTI volume."
DICOM = "is DICOM. Analyse the scan first (dcm2niix, then FSL, SPM, AFNI or nilearn), and give the z or t map."


def sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def is_dicom(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")


def locate(path: Path) -> Path:
    if found := names.find_image(path):
        return found
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give an image file.")
    twins = [p.name for p in names.images_in(path.parent) if names.stem(p.name) == names.stem(path.name)]
    raise InputError(f"{path} does not exist. " + (f"Did you mean {twins[0]}?" if twins else "Check the path."))


def check_readable(path: Path) -> None:
    annex = f"{path} is a git-annex link without its content. Fetch it with `datalad get` or `git annex get`."
    if not path.exists():
        target = str(path.readlink())
        raise InputError(annex if "annex" in target else f"{path} links to {target}, which is gone. Mend the link.")
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Give an image that is saved on disk.")
    with path.open("rb") as stream:
        start = stream.read(64)
    if not start:
        raise InputError(f"{path} is empty (0 bytes). Copy it again, or rerun the step that wrote it.")
    if start.startswith(b"/annex/objects/"):
        raise InputError(annex)
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer without its content. Fetch it with `git lfs pull`.")
    if is_dicom(path):
        raise InputError(f"{path} {DICOM}")
    if path.name.lower().endswith((".gii", ".gii.gz")):
        raise InputError(f"{path} {SURFACE}")
