"""From the command line's inputs to tasks, with every mistake in a list found before any work starts."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from smdr_cli.batch import naming, search, sheets
from smdr_cli.batch.entry import Entry, absolute
from smdr_cli.batch.lists import read_list
from smdr_cli.batch.task import Task
from smdr_cli.errors import InputError, Log
from smdr_cli.images.write import output_type
from smdr_cli.options import IMAGE_OPTIONS, Options


def plan(inputs: list[str], out_dir: Path, options: Options, report: bool, force: bool, log: Log) -> list[Task]:
    paths = {role: absolute(given) for role in IMAGE_OPTIONS if (given := getattr(options, role)) is not None}
    options = replace(options, **paths)  # type: ignore[arg-type]
    entries = _distinct([entry for given in inputs for entry in _entries(Path(given), out_dir, options, report, log)])
    folders = naming.folder_names(entries, out_dir)
    return [Task(entry, out_dir / name, output_type(), force) for entry, name in zip(entries, folders, strict=True)]


def _entries(given: Path, out_dir: Path, options: Options, report: bool, log: Log) -> list[Entry]:
    if given.suffix.lower() in sheets.SUFFIXES and not given.is_dir():
        return read_list(given, options, report)
    root = absolute(given)
    if not root.is_dir():
        return [Entry(root, options, report, str(given))]
    entries = [
        Entry(path, replace(options, mask=options.mask or mask, contrast=None), report, str(path), "", depth)
        for path, mask in search.search(root, out_dir, log)
        if options.contrast in (None, search.contrast_number(path))
        for depth in [len(path.parts) - len(root.parts) - 1]
    ]
    if not entries:
        wanted = f" for contrast {options.contrast}" if options.contrast else ""
        raise InputError(
            f"{given} holds no unthresholded FEAT, SPM or BIDS statistic map{wanted}. "
            "Name the maps themselves, or give a scan list."
        )
    return entries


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
