"""From the command line's inputs to tasks, with every mistake in a list found before any work starts."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from smdr_cli.batch import naming, search, sheets
from smdr_cli.batch.entry import Entry, absolute
from smdr_cli.batch.lists import read_list
from smdr_cli.batch.task import Task, earlier_outcome
from smdr_cli.errors import InputError, Log
from smdr_cli.images import names
from smdr_cli.images.scan import open_inputs
from smdr_cli.images.write import output_type
from smdr_cli.options import IMAGE_OPTIONS, Options


def plan(inputs: list[str], out_dir: Path, options: Options, report: bool, force: bool, log: Log) -> list[Task]:
    paths: dict[str, Any] = {
        role: absolute(given) for role in IMAGE_OPTIONS if (given := getattr(options, role)) is not None
    }
    options = replace(options, **paths)
    entries = _distinct([entry for given in inputs for entry in _entries(Path(given), out_dir, options, report, log)])
    if not any(entry.found for entry in entries):
        wanted = f" for contrast {options.contrast}" if options.contrast else ""
        trouble = f"holds no unthresholded statistic map{wanted}" if entries[0].map.is_dir() else "does not exist"
        raise InputError(
            f"{entries[0].origin} {trouble}. Give maps, folders with FEAT, SPM or BIDS results, or a scan list."
        )
    folders = naming.folder_names(entries, out_dir)
    return [Task(entry, out_dir / name, output_type(), force) for entry, name in zip(entries, folders, strict=True)]


def preview(task: Task) -> dict[str, str]:
    """What a task would read, where it would write, and whether it would."""
    try:
        images = open_inputs(task.entry.map, task.entry.options)
        earlier = earlier_outcome(task, images)
    except InputError as error:
        return {"id": task.name, "map": str(task.entry.map), "output": str(task.folder), "error": str(error)}
    changed = "replace it, as it has changed" if task.force else earlier.error
    action = {"not_run": "run it", "skipped": "skip it, as it is up to date", "changed": changed}[earlier.state]
    files = {"map": "", "mask": "the map's non-zero voxels"} | {role: image.title for role, image in images.items()}
    return {"id": task.name, **files, "output": str(task.folder), "action": action}


def _entries(given: Path, out_dir: Path, options: Options, report: bool, log: Log) -> list[Entry]:
    if given.suffix.lower() in sheets.SUFFIXES and not given.is_dir():
        listed = read_list(given, options, report)
        if (accented := [entry.id for entry in listed if not entry.id.isascii()]) and sheets.has_code_page(given):
            log.warn("encoding_guessed", f"{given} does not say how it is encoded. An id was read as {accented[0]!r}.")
        return listed
    root = absolute(given)
    if not root.is_dir():
        return [Entry(root, options, report, str(given), found=names.may_be_image(root))]
    found = [(path, mask) for path, mask in search.search(root, out_dir, log) if _is_wanted(path, options.contrast)]
    entries = [
        Entry(path, replace(options, mask=options.mask or mask, contrast=None), report, str(path), "", depth)
        for path, mask in found
        for depth in [len(path.parts) - len(root.parts)]
    ]
    return entries or [Entry(root, options, report, str(given), found=False)]


def _is_wanted(path: Path, contrast: int | None) -> bool:
    return contrast is None or path.is_dir() or search.contrast_number(path) == contrast


def _distinct(entries: list[Entry]) -> list[Entry]:
    """A map that is reached twice is one scan; an id that is used twice is a mistake."""
    first: dict[str, Entry] = {}
    for entry in entries:
        earlier = first.setdefault(entry.identity, entry)
        if earlier is entry:
            continue
        if entry.id:
            raise InputError(
                f"{entry.origin}: the id {entry.id!r} is also that of {earlier.origin}. Give each scan its own."
            )
        if entry.options != earlier.options:
            raise InputError(f"{entry.origin}: the same map as {earlier.origin}, with other options. Give each an id.")
    return list(first.values())
