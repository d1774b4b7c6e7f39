"""Finding and opening all the files of one scan. No voxel is read yet."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from smdr_cli.errors import InputError, OptionError
from smdr_cli.images import feat, folders, names
from smdr_cli.images.atlas import find_atlas
from smdr_cli.images.dicom_seg import open_segmentation
from smdr_cli.images.dicom_series import open_series
from smdr_cli.images.files import InputFile, is_dicom, open_text
from smdr_cli.images.load import Image, explained, open_image
from smdr_cli.options import ImageLike, Options

Opened = dict[Path | int, Image]  # companions by their paths, or by the identity of an image in memory


@dataclass(frozen=True)
class Inputs:
    """A scan's files, by role: those that were given, and those that were found beside the map."""

    images: dict[str, Image]
    texts: dict[str, InputFile] = field(default_factory=dict)  # matrices and tables

    @property
    def all(self) -> dict[str, InputFile]:
        return {**self.images, **self.texts}


def open_inputs(source: ImageLike, options: Options, opened: Opened | None = None) -> Inputs:
    """Open a map and its companions. Scans that are given the same `opened` share the companions that they both use."""
    opened = {} if opened is None else opened
    inputs = Inputs(images={"map": _open_map(source, options.contrast)})
    for role in ("mask", "left", "right"):
        if getattr(options, role) is not None:
            inputs.images[role] = _open_once(getattr(options, role), open_image, opened)
    if options.lesion is not None:
        opener = open_segmentation if _is_dicom_input(options.lesion) else open_image
        inputs.images["lesion"] = _open_once(options.lesion, opener, opened)
    _add_mask_beside(inputs)
    _add_anatomy(inputs, options, opened)
    _add_atlas(inputs, options, opened)
    return inputs


def merge_inputs(runs: Sequence[Inputs]) -> Inputs:
    """List the files of several runs. Those that the first does not share get their run's number in their role."""
    merged = Inputs(images=dict(runs[0].images), texts=dict(runs[0].texts))
    for number, run in enumerate(runs[1:], 2):
        own = {role: image for role, image in run.images.items() if image is not runs[0].images.get(role)}
        merged.images.update({f"run{number}_{role}": image for role, image in own.items()})
        merged.texts.update({f"run{number}_{role}": text for role, text in run.texts.items()})
    return merged


def _open_once(source: ImageLike, opener: Callable[[Any], Image], opened: Opened) -> Image:
    key = Path(source) if _is_path(source) else id(source)
    if key not in opened:
        opened[key] = opener(source)
    return opened[key]


def _open_map(source: ImageLike, contrast: int | str | None) -> Image:
    if not _is_path(source):
        return open_image(source)
    try:
        return open_image(folders.find_map(Path(source), contrast))
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path and its permissions.") from error


def _add_mask_beside(inputs: Inputs) -> None:
    image = inputs.images["map"]
    if "mask" not in inputs.images and image.path and (found := folders.mask_beside(image.path)):
        mask = open_image(found)
        if mask.shape == image.shape:
            inputs.images["mask"] = mask


def _add_anatomy(inputs: Inputs, options: Options, opened: Opened) -> None:
    """The anatomy is the one that was given, or else FEAT's, or else the DICOM series."""
    reg = feat.registration(inputs.images["map"].path)

    def open_dicom(source: ImageLike) -> Image:
        return open_series(Path(source), options.dicom_series)

    if options.dicom is not None:
        inputs.images["dicom"] = _open_once(options.dicom, open_dicom, opened)
    if options.anat is not None:
        opener = open_dicom if _is_dicom_input(options.anat) else open_image
        inputs.images["anat"] = _open_once(options.anat, opener, opened)
    elif reg.anatomy and (reg.to_anatomy or options.transform is not None):
        inputs.images["anat"] = _open_once(reg.anatomy, open_image, opened)
    elif "dicom" in inputs.images:
        inputs.images["anat"] = inputs.images["dicom"]

    if options.transform is not None:
        if "anat" not in inputs.images:
            raise OptionError("--transform registers the map to an anatomy. Give that image with --anat.")
        inputs.texts["transform"] = open_text(Path(options.transform))
    # These are read where they are used. They are listed so that a batch notices when they change.
    for role, path in (("feat_to_anatomy", reg.to_anatomy), ("feat_to_standard", reg.to_standard)):
        if path:
            inputs.texts[role] = open_text(path)


def _add_atlas(inputs: Inputs, options: Options, opened: Opened) -> None:
    if options.atlas is None:
        return
    image, table = find_atlas(Path(options.atlas)) if _is_path(options.atlas) else (options.atlas, None)
    inputs.images["atlas"] = _open_once(image, open_image, opened)
    table = table if options.atlas_labels is None else Path(options.atlas_labels)
    if table:
        inputs.texts["atlas_labels"] = open_text(table)


def _is_path(source: ImageLike) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_dicom_input(source: ImageLike) -> bool:
    if not _is_path(source):
        return False
    path = Path(source)
    with explained(str(path)):
        if path.is_dir():
            return names.find_image(path) is None
        return path.is_file() and is_dicom(path)
