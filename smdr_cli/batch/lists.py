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
BLANKS = ("n/a", "na")
MOST_TITLES = 50
EXCEL_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")
TRUTH = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(("no", "n", "false", "0"), False)


def read_list(path: Path, defaults: Options, report: bool) -> list[Entry]:
    (number, header), *rows = _table(path)
    columns, entries = _columns(path, number, header), []
    for number, cells in rows:
        if [_column_name(cell) for cell in cells] == columns:
            continue
        origin = f"{path}, row {number}"
        try:
            entries.append(_entry(_named(columns, cells), absolute(path).parent, defaults, report, origin))
        except InputError as error:
            raise InputError(f"{origin}: {error}") from error
    if not entries:
        raise InputError(f"{path} lists no scans. Add a row for each, under the header.")
    return entries


def _table(path: Path) -> Rows:
    """The header and the rows below it. Of several code pages, the one under which the most files exist."""
    tables = [table for rows in readings(path) if (table := _from_header([row for row in rows if any(row[1])]))]
    if not tables:
        raise InputError(f"{path} has no header row with a `map` column. Add one, such as: id,map,mask")
    if path.suffix.lower().startswith(".xls") and sum(_likeness(table[0][1])[0] for table in tables) > 1:
        raise InputError(f"{path} has more than one sheet with a `map` column. Keep one scan list in a file.")
    top = max(_likeness(table[0][1]) for table in tables)
    best = [table for table in tables if _likeness(table[0][1]) == top]
    return max(best, key=lambda table: _files_found(table, path.parent)) if len(best) > 1 else best[0]


def _from_header(rows: Rows) -> Rows:
    """Without the titles above the header; empty if no row looks like one."""
    likeness = [_likeness(cells) for _, cells in rows[:MOST_TITLES]]
    if not any(known for _, known in likeness):
        return []
    at = next((at for at, (has_map, _) in enumerate(likeness) if has_map), likeness.index(max(likeness)))
    return rows[at + (max(likeness[at : at + 2]) > likeness[at]) :]  # a title can be just "Map"


def _likeness(cells: list[str]) -> tuple[bool, int]:
    """Whether a row names a map column, and how many columns it names or misspells."""
    named = {_column_name(cell) for cell in cells}
    return "map" in named, sum(_nearest(name, 0.8) is not None for name in named)


def _files_found(rows: Rows, folder: Path) -> int:
    return sum(
        names.may_be_image(_path(cell, folder)) for _, cells in rows for cell in cells if cell and "\0" not in cell
    )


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
        own = at < len(columns) and columns[at].startswith("#")
        # A note may have several lines, but not lines that look like the rows that a stray quote has swallowed.
        if re.search(r"[\r\n].*[,;|\t/\\]" if own else r"[\r\n\0]", cell):
            raise InputError("a cell runs over several lines. Put it on one, or close its quotation mark.")
        if not own and (cell in EXCEL_ERRORS or _column_name(cell) == "map"):
            raise InputError(f"{cell!r} is a spreadsheet's error, or a second header. Mend or remove the row.")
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
    """Relative to the list. Windows writes drives, backslashes and quotes, and macOS takes accents apart."""
    text = os.path.expanduser(cell.strip('"').replace("\\", "/"))  # noqa: PTH111 (it never raises)
    if re.match("[A-Za-z]:/", text):
        text = f"/mnt/{text[0].lower()}{text[2:]}"  # where WSL has the drive
    spellings = [text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text), cell]
    return absolute(next((folder / one for one in spellings if names.may_be_image(folder / one)), folder / text))
