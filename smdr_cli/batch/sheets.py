"""The cells of a table, however it was saved."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from smdr_cli.errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
# A file does not say which of these it uses: western, central European, Cyrillic, Turkish, Greek, DOS, Mac, and CJK.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "cp850", "mac_roman", "cp932", "gbk", "cp949")
Rows = list[tuple[int, list[str]]]  # numbered as a spreadsheet or an editor shows them


def readings(path: Path) -> Iterator[Rows]:
    """Each way in which the file might be meant, the likeliest first: by sheet, or by encoding and separator."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if content.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".ods":
        raise InputError(f"{path} is an old, encrypted or OpenDocument workbook. Save it as plain .xlsx or .csv.")
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(path, content)
        return
    for text in _decodings(content):
        for separator in "\t;,|":
            reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
            try:
                yield [(reader.line_num, [_trim(cell) for cell in row]) for row in reader]
            except csv.Error:
                continue


def has_code_page(path: Path) -> bool:
    """Whether the encoding had to be guessed. Workbooks, UTF-16 and UTF-32 all hold zero bytes."""
    content = path.read_bytes()
    return 0 not in content and content.decode(errors="ignore").encode() != content


def _decodings(content: bytes) -> Iterator[str]:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings: tuple[str, ...] = ("utf-32",)
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ("utf-16",)
    elif content.count(0) > len(content) / 4:
        encodings = ("utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be",)
    else:
        encodings = ("utf-8", *CODE_PAGES)
    for encoding in encodings:
        try:
            yield content.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")
        except UnicodeError:
            continue
        if encoding == "utf-8":
            return


def _sheets(path: Path, content: bytes) -> list[Rows]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (openpyxl.load_workbook(io.BytesIO(content), data_only=only) for only in (True, False))
    except Exception as error:
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again as .xlsx or .csv.") from error
    sheets = []
    for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
        for row in formulas[sheet.title].iter_rows():
            for cell in row:
                saved = sheet[cell.coordinate]
                if cell.data_type == "f" and saved.value is None and saved.data_type == "n":
                    raise InputError(
                        f"{path}, cell {cell.coordinate}: the formula has no value. Open the file and save it."
                    )
        rows = [[_as_shown(cell) for cell in row] for row in sheet.iter_rows()]
        for merged in sheet.merged_cells.ranges:  # a cell that spans several rows holds for each
            for row in rows[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        sheets.append(list(enumerate(rows, 1)))
    return sheets


def _as_shown(cell: Any) -> str:
    """Excel keeps 007 as the number 7 with the format 000, and likewise P007, 012-034 and 1.10."""
    value, form = cell.value, cell.number_format
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else _trim(str(value))
    if re.fullmatch(r"0\.0+", form) and float(shown := f"{value:.{len(form) - 2}f}") == value:
        return shown
    if value % 1:
        return str(value)
    pieces = re.findall(r'0|"[^"]*"|\\.|[-_/ ]', form)
    if "".join(pieces) != form or "0" not in pieces or value < 0:
        return str(int(value))
    digits = str(int(value)).zfill(pieces.count("0"))
    first = len(digits) - pieces.count("0") + 1
    places = iter([digits[:first], *digits[first:]])
    return "".join(next(places) if piece == "0" else piece.strip('"\\') for piece in pieces)


def _trim(cell: str) -> str:
    return re.sub(r"^[\s\u200b]+|[\s\u200b]+$", "", cell)
