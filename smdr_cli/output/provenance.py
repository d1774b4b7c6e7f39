"""What was run on what, without naming a user or a host."""

from __future__ import annotations

import getpass
import platform
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from smdr_cli.images.load import Image
from smdr_cli.images.statistic import Statistic
from smdr_cli.options import IMAGE_OPTIONS, Options, flag
from smdr_cli.stats.methods import METHODS

FOLDERS_SHOWN = 4


def command(images: dict[str, Image], options: Options) -> str:
    """Write the equivalent `smdr run`, with file names for paths, and only the options that shape the result."""
    level = METHODS[options.method].level
    words = ["smdr", "run", images["map"].name]
    for share in options.levels:
        words += [flag(level), repr(share)]
    given = options.given() | {role: images[role].name for role in IMAGE_OPTIONS if role in images}
    for name, value in sorted(given.items()):
        if name not in (level, "threads", "contrast"):
            words += [flag(name), _as_typed(value)]
    return shlex.join(words)


def inputs(images: dict[str, Image]) -> dict[str, dict[str, str]]:
    """Give the name and the hash of each input file, by role."""
    described = {}
    for role, image in images.items():
        data_file, *header_files = image.digests()
        described[role] = data_file
        if header_files:
            described[f"{role}_header"] = header_files[0]
    return described


def without_paths(message: str, images: dict[str, Image]) -> str:
    """Put file names in place of the paths in a message, since a path can hold a person's name."""
    for image in sorted(images.values(), key=lambda image: len(image.title), reverse=True):
        message = message.replace(image.title, image.name)
    return message


def statistic(found: Statistic) -> dict[str, Any]:
    dof: Any = list(found.dof) or None
    if len(found.dof) == 1:
        dof = found.dof[0]
    return {"type": found.kind, "dof": dof, "signed": found.signed, "contrast": found.label or None}


def short_path(image: Image) -> str:
    """Give the map's name with its nearest folders, which is often all that tells one patient from another."""
    if not image.path:
        return image.name
    folder = image.path.parent.resolve()
    private = {platform.node()}
    with suppress(KeyError, OSError, RuntimeError):
        private |= {getpass.getuser(), Path.home().name}
    parts = [image.name]
    for name in reversed(folder.parts[1:][-FOLDERS_SHOWN:]):
        if any(word and word in name for word in private):
            break
        parts.insert(0, name)
    return "/".join(parts)


def _as_typed(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, tuple):
        return ",".join(map(_as_typed, value))
    return repr(float(value)).removesuffix(".0")
