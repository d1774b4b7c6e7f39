"""Finding the statistic maps in a folder, and their masks."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

from smdr_cli.errors import InputError, Log
from smdr_cli.images import feat, names
from smdr_cli.images.load import open_image
from smdr_cli.images.recognise import from_header, from_name
from smdr_cli.workflow.outputs import MAP_ENDING

_THRESHOLDED = re.compile(r"(?<!un)thresh|(^|_)(cluster|rendered|mask)(_|$)", re.IGNORECASE)
_Z_TWINS = {
    "tstat": "zstat",
    "fstat": "zfstat",
    "stat-t": "stat-z",
    "TStatistic": "ZStatistic",
    "FStatistic": "ZStatistic",
    "tmap": "zmap",
}


def search(root: Path, out_dir: Path, log: Log) -> list[tuple[Path, Path | None]]:
    """Each map with its BIDS or NIDM mask; the reader finds FEAT's and SPM's. `log` notes what was passed over."""
    images = list(_images(root, out_dir.resolve(), set()))
    stems = {(path.parent, names.stem(path.name)) for path in images}
    masks = [path for path in images if re.search(r"(^|_)(brain)?mask$", names.stem(path.name), re.IGNORECASE)]
    found = []
    for path in images:
        if not from_name(path.name).is_statistic or _is_ours(path):
            continue
        if reason := _reason_to_pass(path, stems):
            log.note(f"Passed over {path}: {reason}.")
        else:
            found.append((path, _mask_for(path, masks)))
    return found


def contrast_number(path: Path) -> int | None:
    """What `--contrast` would call this map within its FEAT or SPM folder."""
    folder = feat.folder_of(path)
    found = folder and re.fullmatch(r"cope(\d+)\.feat", folder.name)
    found = found or re.fullmatch(r"(?:[zt]stat|spm[TF]_)(\d+)", names.stem(path.name))
    return int(found[1]) if found else None


def _images(folder: Path, skip: Path, seen: set[Path]) -> Iterator[Path]:
    real = folder.resolve()
    if real in seen or (real == skip and seen):
        return
    seen.add(real)
    try:
        inside = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be searched: {error.strerror}. Get access, or name its neighbours."
        ) from error
    # FEAT's other folders hold copies and pictures of the same maps.
    is_feat = folder.suffix in (".feat", ".gfeat") and any(p.name == "stats" or p.suffix == ".feat" for p in inside)
    folders = [path for path in inside if os.path.isdir(path)]  # noqa: PTH112 (it never raises)
    if not is_feat:
        yield from (path for path in inside if names.extension(path.name) in names.HEADERS and path not in folders)
    for path in folders:
        if not is_feat or path.name == "stats" or path.suffix in (".feat", ".gfeat"):
            yield from _images(path, skip, seen)


def _is_ours(path: Path) -> bool:
    prefix, endings = re.subn(f"({MAP_ENDING})$", "", path.name)
    return bool(endings) and (prefix.endswith("_smdr") or path.with_name(f"{prefix}_clusters.tsv").exists())


def _reason_to_pass(path: Path, stems: set[tuple[Path, str]]) -> str | None:
    stem = names.stem(path.name)
    if _THRESHOLDED.search(stem):
        return "its name says that it is thresholded"
    if any(old in stem and (path.parent, stem.replace(old, new)) in stems for old, new in _Z_TWINS.items()):
        return "it has a z twin"
    try:
        kind = from_header(open_image(path), Log()).kind
    except InputError:
        return None  # it will fail in its own row, with its reason
    return "its header says that it is thresholded" if kind == "thresholded" else None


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
