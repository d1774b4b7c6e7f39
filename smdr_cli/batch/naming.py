"""A folder of its own for each scan.

Each folder records which scan it belongs to. That scan always gets it again and no other ever does, whatever
is added to the batch.
"""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections import Counter
from pathlib import Path

from smdr_cli.batch.entry import Entry
from smdr_cli.images import names

OWNER = ".smdr-scan"
LONGEST = 100  # bytes
FOLDERS_IN_NAME = 3
_UNINFORMATIVE = ("stats", "func")
_RESERVED = re.compile(r"summary\.tsv|index\.html|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def folder_names(entries: list[Entry], out_dir: Path) -> list[str]:
    existing = sorted(out_dir.iterdir()) if out_dir.is_dir() else []
    owners = {path.name: _owner(path) for path in existing}
    kept = {owner: name for name, owner in owners.items() if owner}
    taken = {_folded(path.name) for path in existing if not _is_empty(path)}
    new = [entry for entry in entries if owner_key(entry) not in kept]
    for entry, wish in zip(new, _wishes(new, taken), strict=True):
        name = _safe(wish)
        if (entry.id and name != unicodedata.normalize("NFC", wish)) or _RESERVED.fullmatch(name) or not name:
            name = f"{name.replace('.', '_') or 'scan'}-{owner_key(entry)[:6]}"
        while _folded(name) in taken:
            name += f"-{owner_key(entry)[:6]}"
        taken.add(_folded(name))
        kept[owner_key(entry)] = name
    return [kept[owner_key(entry)] for entry in entries]


def owner_key(entry: Entry) -> str:
    return hashlib.sha256(os.fsencode(entry.identity)).hexdigest()


def strangers(out_dir: Path, folders: list[Path]) -> list[Path]:
    """Scans' folders that are not among these."""
    return sorted({marker.parent for marker in out_dir.glob(f"*/{OWNER}")} - set(folders))


def claim(folder: Path, entry: Entry) -> None:
    if _owner(folder) is None:
        folder.mkdir(exist_ok=True)
        draft = folder / f"{OWNER}.new"
        draft.write_bytes(f"{owner_key(entry)} {folder.name}".encode())
        draft.replace(folder / OWNER)


def _wishes(entries: list[Entry], taken: set[str]) -> list[str]:
    """The id; or the map's name after its folders, with as many of them as it takes to tell scans apart."""
    depths = [max(FOLDERS_IN_NAME, len(_folders(entry, entry.depth))) for entry in entries]
    while True:
        wishes = [entry.id or _from_path(entry, depth) for entry, depth in zip(entries, depths, strict=True)]
        counts = Counter(map(_folded, wishes)) + Counter(taken)
        clashing = [
            at
            for at, entry in enumerate(entries)
            if not entry.id and counts[_folded(wishes[at])] > 1 and depths[at] < len(_folders(entry))
        ]
        if not clashing:
            return wishes
        for at in clashing:
            depths[at] += 1


def _folders(entry: Entry, nearest: int | None = None) -> list[str]:
    parts = entry.map.parent.parts[1:]
    parts = parts if nearest is None else parts[max(len(parts) - nearest, 0) :]
    return [_bare(part) for part in parts if part not in _UNINFORMATIVE]


def _from_path(entry: Entry, depth: int) -> str:
    stem, folders = _bare(names.stem(entry.map.name)), _folders(entry)[-depth:]
    if stem.startswith("sub-") and depth == max(FOLDERS_IN_NAME, len(_folders(entry, entry.depth))):
        folders = []  # a BIDS name says it all
    chosen = [
        f"{name}{value}" for name in ("contrast", "volume") if (value := getattr(entry.options, name)) is not None
    ]
    return "_".join([*folders, stem, *chosen])


def _bare(name: str) -> str:
    return re.sub(r"\.(g?feat|nidm)$", "", name)


def _safe(text: str) -> str:
    """One path component that any file system and shell takes."""
    name = re.sub(r"[^\w.+ -]+", "_", unicodedata.normalize("NFC", text)).strip("._- ")
    encoded = name.encode()
    if len(encoded) <= LONGEST:
        return name
    return (encoded[: LONGEST // 2] + b"--" + encoded[-LONGEST // 2 :]).decode(errors="ignore")


def _folded(name: str) -> str:
    """As a file system that ignores case sees it."""
    return unicodedata.normalize("NFC", name).casefold()


def _owner(folder: Path) -> str | None:
    """A folder that was copied or renamed is the user's, whatever it records."""
    try:
        key, _, name = (folder / OWNER).read_text("utf-8").partition(" ")
    except (OSError, UnicodeError):
        return None
    return key if name == unicodedata.normalize("NFC", folder.name) else None


def _is_empty(path: Path) -> bool:
    """As a run leaves it when killed while claiming it."""
    return path.is_dir() and not path.is_symlink() and {inner.name for inner in path.iterdir()} <= {f"{OWNER}.new"}
