"""A scan that a batch has been asked for."""

from __future__ import annotations

import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from smdr_cli.options import Options


@dataclass(frozen=True)
class Entry:
    map: Path  # absolute, as all its paths are, since a worker may stand elsewhere
    options: Options
    report: bool
    origin: str  # for messages: the list and row, or the path
    id: str = ""
    depth: int = 0  # how many of the map's folders were searched
    found: bool = True  # False for an input that leads to no map, and is to fail in its own row

    @property
    def identity(self) -> str:
        """What makes it the same scan from one run to the next."""
        if self.id:
            return f"id:{unicodedata.normalize('NFC', self.id)}"
        # The file itself stays unresolved: git-annex links equal maps of different patients to one object.
        return f"map:{self.map.parent.resolve() / self.map.name}:{self.options.contrast}:{self.options.volume}"


def absolute(path: str | os.PathLike[str]) -> Path:
    """Free of `..`, which is followed through links as the system would."""
    whole = Path(path).absolute()
    if ".." not in whole.parts:
        return whole
    last = len(whole.parts) - whole.parts[::-1].index("..")
    return Path(*whole.parts[:last]).resolve().joinpath(*whole.parts[last:])
