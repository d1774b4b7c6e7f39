"""What a FEAT folder says about the statistic maps in it."""

from __future__ import annotations

import math
import re
from pathlib import Path

from smdr_cli.images import names

_MAP = re.compile(r"(z|t|zf|f)stat(\d+)")


def folder_of(path: Path) -> Path | None:
    """The FEAT folder whose `stats` holds this map under FEAT's own name."""
    stats = path.absolute().parent
    return stats.parent if stats.name == "stats" and _MAP.fullmatch(names.stem(path.name)) else None


def contrast_name(path: Path) -> str:
    folder, found = folder_of(path), _MAP.fullmatch(names.stem(path.name))
    if not (folder and found) or "f" in found[1]:
        return ""
    named = re.search(rf"^/ContrastName{found[2]}[ \t]+(.*)", _text(folder / "design.con"), re.MULTILINE)
    return ": ".join(filter(None, [lower_level_name(folder), named[1].strip().strip('"') if named else ""]))


def lower_level_name(folder: Path) -> str:
    """The first-level contrast that a `copeN.feat` folder combines."""
    return " ".join(_text(folder / "design.lev").split())


def is_higher_level(path: Path) -> bool:
    """There `stats/dof` is wrong for fixed effects, whose degrees of freedom vary by voxel."""
    return folder_of(path) is not None and names.find_image(path.with_name("tdof_t1")) is not None


def degrees_of_freedom(path: Path) -> tuple[float, ...]:
    """Those of a first-level tstatN or fstatN; empty when the folder does not tell."""
    folder, found = folder_of(path), _MAP.fullmatch(names.stem(path.name))
    if not (folder and found) or is_higher_level(path):
        return ()
    try:
        dof: tuple[float, ...] = (float(_text(path.with_name("dof"))),)
        if found[1] == "f":
            tests = _text(folder / "design.fts").partition("/Matrix")[2].strip().splitlines()
            dof = (sum(float(word) != 0 for word in tests[int(found[2]) - 1].split()), *dof)
    except (ValueError, IndexError):
        return ()
    return dof if all(0 < n < math.inf for n in dof) else ()


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""
