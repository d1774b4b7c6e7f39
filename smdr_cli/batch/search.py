"""Finding the statistic maps in a folder, and their masks."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from smdr_cli.errors import InputError, Log
from smdr_cli.images import feat, names
from smdr_cli.images.load import open_image
from smdr_cli.images.recognise import from_header, from_name
from smdr_cli.output.files import MAP_ENDING

_THRESHOLDED = re.compile(r"(^|_|desc-)(thresh(old|olded)?(?![a-z])|(cluster|rendered|mask)(_|$))", re.IGNORECASE)
_Z_TWINS = {
    "tstat": "zstat",
    "fstat": "zfstat",
    "stat-t": "stat-z",
    "TStatistic": "ZStatistic",
    "FStatistic": "ZStatistic",
    "tmap": "zmap",
}


def search(root: Path, out_dir: Path, log: Log) -> list[tuple[Path, Path | None]]:
    """Each map with its BIDS or NIDM mask; the reader finds FEAT's and SPM's. `log` notes what was passed over.

    What should have been a map and is not, such as an unfinished FEAT folder, is given too, to fail in its own row.
    """
    folders = _walk(root, out_dir.resolve())
    images = [path for folder, inside in folders.items() if not _is_feat(folder) for path in _images(inside)]
    stems = {(path.parent, names.stem(path.name)) for path in images}
    masks = [path for path in images if re.search(r"(^|_)(brain)?mask$", names.stem(path.name), re.IGNORECASE)]
    found = []
    for path in (path for path in images if not _is_ours(path)):
        kind = _header_kind(path)
        if not (from_name(path.name).is_statistic or kind in ("z", "t", "F")):
            continue
        if reason := _reason_to_pass(path, kind, stems):
            log.note(f"Passed over {path}: {reason}.")
        else:
            found.append((path, _mask_for(path, masks)))
    return found + [(path, None) for path in _broken(folders)]


def contrast_number(path: Path) -> int | None:
    """What `--contrast` would call this map within its FEAT or SPM folder."""
    folder = feat.folder_of(path)
    found = folder and re.fullmatch(r"cope(\d+)\.feat", folder.name)
    found = found or re.fullmatch(r"(?:[zt]stat|spm[TF]_)(\d+)", names.stem(path.name))
    return int(found[1]) if found else None


def _walk(root: Path, skip: Path) -> dict[Path, list[Path]]:
    """Each folder's visible content. Links are followed last, so that a folder goes by its own name."""
    folders, seen, waiting = {}, {skip} - {root.resolve()}, deque([root])
    while waiting:
        folder = waiting.popleft()
        if folder.resolve() in seen:
            continue
        seen.add(folder.resolve())
        try:
            folders[folder] = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        except OSError:
            folders[folder] = [folder]
            continue
        # FEAT's other folders hold copies and pictures of the same maps.
        inner = [path for path in folders[folder] if not _is_feat(folder) or path.name == "stats" or _is_feat(path)]
        inner = [path for path in inner if os.path.isdir(path)]  # noqa: PTH112 (it never raises)
        waiting.extendleft(path for path in reversed(inner) if not path.is_symlink())
        waiting.extend(path for path in inner if path.is_symlink())
    return folders


def _is_feat(folder: Path) -> bool:
    return folder.suffix in (".feat", ".gfeat")


def _images(inside: list[Path]) -> list[Path]:
    """One file for each: the header, or a data file that has lost it."""
    headed = {names.stem(path.name) for path in inside if names.extension(path.name) in names.HEADERS}
    return [
        path
        for path in inside
        if (ending := names.extension(path.name)) and (ending in names.HEADERS or names.stem(path.name) not in headed)
    ]


def _broken(folders: dict[Path, list[Path]]) -> Iterator[Path]:
    """Folders that cannot be read, links to folders that are gone, and analyses that left no map."""
    for folder, inside in folders.items():
        named = " ".join(path.name for path in inside + folders.get(folder / "stats", []))
        unfinished_feat = _is_feat(folder) and not re.search(r"[ztf]stat\d|\.feat", named)
        unfinished_spm = re.search(r"\b(SPM\.mat|con_\d{4})", named) and not re.search("spm[TF]_", named)
        if inside == [folder] or unfinished_feat or unfinished_spm:
            yield folder
        yield from (path for path in inside if not path.suffix and _dangles(path))


def _dangles(path: Path) -> bool:
    return os.path.lexists(path) and not os.path.exists(path)  # noqa: PTH110 (it never raises)


def _is_ours(path: Path) -> bool:
    prefix, endings = re.subn(f"({MAP_ENDING})$", "", path.name)
    return bool(endings) and (prefix.endswith("_smdr") or path.with_name(f"{prefix}_clusters.tsv").exists())


def _header_kind(path: Path) -> str | None:
    try:
        image = open_image(path)
    except InputError:
        return None  # if its name is a map's, it will fail in its own row
    return from_header(image, Log()).kind


def _reason_to_pass(path: Path, kind: str | None, stems: set[tuple[Path, str]]) -> str | None:
    stem = names.stem(path.name)
    if kind == "thresholded" or _THRESHOLDED.search(stem):
        return "it is thresholded, or a mask"
    if any(old in stem and (path.parent, stem.replace(old, new)) in stems for old, new in _Z_TWINS.items()):
        return "it has a z twin"
    if from_name(path.name).kind == "effect" or (
        path.parent.name == "stats" and _is_feat(path.parent.parent) and not feat.folder_of(path)
    ):
        return "it is not a contrast's statistic"
    return None


def _mask_for(path: Path, masks: list[Path]) -> Path | None:
    if "Statistic" in path.name:
        return next((mask for mask in masks if mask.parent == path.parent and names.stem(mask.name) == "Mask"), None)
    wanted, ranked = _entities(path), []
    for mask in masks if "space" in wanted or "sub" in wanted else ():
        has = _entities(mask)
        # A mask's name may lack entities of the map's, but never the subject or the space.
        fits = has.pop("desc", "brain") == "brain" and has.items() <= wanted.items()
        if fits and all(has.get(key) == wanted.get(key) for key in ("sub", "space")):
            shared = Path(os.path.commonpath([path.parent, mask.parent])).parts
            if mask.parent == path.parent or f"sub-{wanted.get('sub')}" in shared or "task" in has:
                ranked.append(((len(has), len(shared)), mask))
    best = [mask for rank, mask in ranked if rank == max(ranked)[0]]
    return best[0] if len(best) == 1 else None


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", names.stem(path.name)))
