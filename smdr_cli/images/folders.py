"""The statistic maps of FEAT and SPM results folders, and the images that go with a map."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from smdr_cli.errors import InputError, Log
from smdr_cli.images import feat, names
from smdr_cli.images.files import DICOM, is_dicom
from smdr_cli.images.load import open_image
from smdr_cli.images.recognise import from_header

Choices = list[tuple[int, Path]]


@dataclass(frozen=True)
class Companions:
    mask: Path | None = None
    background: Path | None = None


def find_map(path: Path, contrast: int | None) -> Path:
    """`path` itself, or the chosen contrast's map if it is a results folder."""
    if not path.is_dir() or names.find_image(path):
        if contrast is not None:
            raise InputError(f"--contrast chooses within a FEAT or SPM folder, and {path} is not one. Drop --contrast.")
        return path
    copes = _numbered(list(path.glob("cope*.feat")), r"cope(\d+)\.feat")
    if not copes:
        return _choose(path, _maps(path), contrast)
    if len(copes) == 1 and len(_maps(copes[0][1])) > 1:
        return _choose(path, _maps(copes[0][1]), contrast)
    cope = _choose(path, copes, contrast)
    if len(maps := _maps(cope)) > 1:
        raise InputError(f"{cope} has contrasts of its own. Give that folder, with --contrast:\n{_listing(maps)}")
    return maps[0][1]


def companions(path: Path) -> Companions:
    """The mask and the background that FEAT or SPM left beside a map."""
    if folder := feat.folder_of(path):
        backgrounds = [folder.parent / "bg_image"] if folder.parent.suffix == ".gfeat" else []
        return Companions(_first([folder / "mask"]), _first([*backgrounds, folder / "example_func"]))
    if re.fullmatch(r"spm[TF]_\d+", names.stem(path.name)):
        return Companions(_first([path.with_name("mask")]))
    return Companions()


def _first(bare_names: list[Path]) -> Path | None:
    found = (p for bare in bare_names for p in names.images_in(bare.parent) if names.stem(p.name) == bare.name)
    return next((path for path in found if path.exists()), None)


def _maps(folder: Path) -> Choices:
    inside = names.images_in(folder / "stats") + names.images_in(folder)
    if maps := _numbered(inside, r"zstat(\d+)") or _numbered(inside, r"spm[TF]_(\d+)"):
        return maps
    if any(is_dicom(path) for path in list(folder.iterdir())[:20] if path.is_file()):
        raise InputError(f"{folder} {DICOM}")
    raise InputError(
        f"{folder} is a folder with neither FEAT's stats/zstatN nor SPM's spmT_N or spmF_N. "
        "Check that its analysis finished, or give the map itself. To search a folder, give it to `smdr batch`."
    )


def _numbered(paths: list[Path], pattern: str) -> Choices:
    matches = [(re.fullmatch(pattern, names.stem(path.name)), path) for path in paths]
    return sorted((int(match[1]), path) for match, path in matches if match)


def _choose(folder: Path, choices: Choices, contrast: int | None) -> Path:
    matches = [path for number, path in choices if contrast in (None, number)]
    if len(matches) == 1:
        return matches[0]
    if matches and (contrast or len(dict(choices)) == 1):
        raise InputError(f"{folder} holds both {matches[0].name} and {matches[1].name}. Give the map itself.")
    trouble = "several contrasts" if contrast is None else f"no contrast {contrast}"
    raise InputError(f"{folder} has {trouble}. Choose one with --contrast:\n{_listing(choices)}")


def _listing(choices: Choices) -> str:
    return "\n".join(f"  {number}  {_contrast_name(path) or path.name}" for number, path in choices)


def _contrast_name(path: Path) -> str:
    if path.is_dir():
        return feat.lower_level_name(path)
    try:
        return feat.contrast_name(path) or from_header(open_image(path), Log()).label
    except InputError:
        return ""
