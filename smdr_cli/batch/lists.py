"""A scan list: a table with a `map` column, and any option of `run` as a further one."""

from __future__ import annotations

import difflib
import os
import re
import unicodedata
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from smdr_cli.batch.entry import Entry, absolute
from smdr_cli.batch.sheets import Rows, readings
from smdr_cli.errors import InputError
from smdr_cli.images import names
from smdr_cli.options import CHOICES, IMAGE_OPTIONS, Options

FIELDS = {field.name.rstrip("_"): field.name for field in fields(Options)}
COLUMNS = ("map", "id", *FIELDS, "no_report")
BLANKS = ("", "n/a")
TRUTH = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(("no", "n", "false", "0"), False)


def read_list(path: Path, defaults: Options, report: bool) -> list[Entry]:
    header, rows = _best_reading(path)
    columns = _columns(path, *header)
    entries = []
    for number, cells in rows:
        if not any(cells) or [_column_name(cell) for cell in cells] == [_column_name(cell) for cell in header[1]]:
            continue
        origin = f"{path}, row {number}"
        try:
            entries.append(_entry(_named(columns, cells), absolute(path).parent, defaults, report, origin))
        except InputError as error:
            raise InputError(f"{origin}: {error}") from error
    if not entries:
        raise InputError(f"{path} lists no scans. Add a row for each, under the header.")
    return entries


def _best_reading(path: Path) -> tuple[tuple[int, list[str]], Rows]:
    """The header row and those below it. Of several code pages, the one under which the most files exist."""
    candidates = []
    for rows in readings(path):
        for at, (_, cells) in enumerate(rows):
            named = [_column_name(cell) for cell in cells]
            if known := sum(name in COLUMNS or _nearest(name, 0.8) is not None for name in set(named)):
                candidates.append((("map" in named, known), rows[at], rows[at + 1 :]))
                if "map" in named and known > 1:
                    break
    if not candidates:
        raise InputError(f"{path} has no header row with a `map` column. Add one, such as: id,map,mask")
    top = max(rank for rank, _, _ in candidates)
    best = [(header, rows) for rank, header, rows in candidates if rank == top]
    if top[0] and len(best) > 1 and path.suffix.lower().startswith(".xls"):
        raise InputError(f"{path} has more than one sheet or header with a `map` column. Keep one scan list in a file.")
    return max(best, key=lambda reading: _files_found(reading[1], path.parent)) if len(best) > 1 else best[0]


def _files_found(rows: Rows, folder: Path) -> int:
    return sum(_exists(_path(cell, folder)) for _, cells in rows for cell in cells if cell and "\0" not in cell)


def _column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower()).strip("_")


def _nearest(name: str, cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(name[:40], COLUMNS, 1, cutoff)), None)


def _columns(path: Path, number: int, cells: list[str]) -> list[str]:
    columns = [_column_name(cell) for cell in cells]
    for cell, name in zip(cells, columns, strict=True):
        if not name or name.startswith("#"):
            continue
        if name not in COLUMNS:
            advice = f"Did you mean {near!r}?" if (near := _nearest(name, 0.6)) else f"Known are {', '.join(COLUMNS)}."
            raise InputError(
                f"{path}, row {number}: unknown column {cell!r}. {advice} Start your own columns' names with #."
            )
        if columns.count(name) > 1:
            raise InputError(f"{path}, row {number}: there are two columns named {cell!r}. Remove one.")
    if "map" not in columns:
        raise InputError(f"{path}, row {number}: the header has no `map` column. Add one, with each scan's file.")
    return columns


def _named(columns: list[str], cells: list[str]) -> dict[str, str]:
    for at, cell in enumerate(cells):
        if cell and (at >= len(columns) or not columns[at]):
            raise InputError(
                f"{cell!r} stands under no column name. Name its column, or quote a cell that holds a comma."
            )
    pairs = zip(columns, cells, strict=False)
    return {
        name: cell for name, cell in pairs if name in COLUMNS and cell and (name == "id" or cell.lower() not in BLANKS)
    }


def _entry(row: dict[str, str], folder: Path, defaults: Options, report: bool, origin: str) -> Entry:
    if "map" not in row:
        raise InputError("the `map` cell is empty. Fill it in, or remove the row.")
    if any("\n" in cell or "\r" in cell or "\0" in cell for cell in row.values()):
        raise InputError("a cell runs over several lines. Look for a quotation mark that is not closed.")
    given = {FIELDS[name]: _value(name, cell, row, folder) for name, cell in row.items() if name in FIELDS}
    if "no_report" in row:
        if row["no_report"].lower() not in TRUTH:
            raise InputError(f"no-report must be yes or no, not {row['no_report']!r}.")
        report = not TRUTH[row["no_report"].lower()]
    inherited = defaults.for_method(given["method"]) if given.get("method") in CHOICES["method"] else defaults
    if given.get("stat") == "z":
        inherited = replace(inherited, dof=())
    return Entry(_path(row["map"], folder), replace(inherited, **given), report, origin, row.get("id", ""))


def _value(name: str, cell: str, row: dict[str, str], folder: Path) -> Any:
    if name in IMAGE_OPTIONS:
        return _path(cell, folder)
    if name == "volume":
        return cell
    if name in CHOICES and name != "connectivity":
        return next((choice for choice in CHOICES[name] if choice.lower() == cell.lower()), cell)
    if name == "dof":  # 2,98 is two numbers, unless the row says that it is a t
        return [
            _number(name, word)
            for word in re.split(r"[;\s]+" if row.get("stat", "").lower() == "t" else r"[;,\s]+", cell)
        ]
    if name == "beta":
        return [_number(name, word) for word in re.split(r",?\s+(?!%)|;\s*|,(?=0?\.)", cell)]
    number = _number(name, cell)
    return int(number) if name in ("connectivity", "contrast", "threads") and number % 1 == 0 else number


def _number(name: str, text: str) -> float:
    try:
        number = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(f"{name} must be a number, not {text!r}.") from None
    return round(number / 100, 12) if text.endswith("%") else number


def _path(cell: str, folder: Path) -> Path:
    """Relative to the list. Windows writes backslashes and adds quotes, and macOS takes accents apart."""
    text = os.path.expanduser(cell.strip('"').replace("\\", "/"))  # noqa: PTH111 (it never raises)
    spellings = [text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text), cell]
    return absolute(next((folder / one for one in spellings if _exists(folder / one)), folder / text))


def _exists(path: Path) -> bool:
    return any(os.path.lexists(f"{path}{extension}") for extension in ("", *names.HEADERS))
