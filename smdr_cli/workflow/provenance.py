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
    """The equivalent `smdr run`, with file names in place of paths and only the options that shape the result."""
    given = options.given() | {role: images[role].name for role in IMAGE_OPTIONS if role in images}
    level = METHODS[options.method].level
    words = ["smdr", "run", images["map"].name, *(word for v in options.levels for word in (flag(level), repr(v)))]
    for name, value in sorted(given.items()):
        if name not in (level, "threads", "contrast"):
            words += [flag(name), ",".join(map(_plain, value)) if isinstance(value, tuple) else _plain(value)]
    return shlex.join(words)


def inputs(images: dict[str, Image]) -> dict[str, dict[str, str]]:
    return {
        role + suffix: digest
        for role, image in images.items()
        for suffix, digest in zip(("", "_header"), image.digests(), strict=False)
    }


def statistic(found: Statistic) -> dict[str, Any]:
    dof = found.dof[0] if len(found.dof) == 1 else list(found.dof) or None
    return {"type": found.kind, "dof": dof, "signed": found.signed, "contrast": found.label or None}


def short_path(image: Image) -> str:
    """The map's name with its nearest folders, which is often all that tells one patient from another."""
    if not image.path:
        return image.name
    folder, private = image.path.parent.resolve(), {platform.node()}
    with suppress(KeyError, OSError, RuntimeError):
        private |= {getpass.getuser(), Path.home().name}
    parts = [image.name]
    for name in reversed(folder.parts[1:][-FOLDERS_SHOWN:]):
        if any(word and word in name for word in private):
            break
        parts.insert(0, name)
    return "/".join(parts)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else repr(float(value)).removesuffix(".0")
