"""DataFrames to a workbook or to CSV files. Text never becomes a formula, and numbers keep every digit.

An index is written as the first columns, unless it has no name and only counts the rows.
"""

import csv
import math
import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.formats.atomic import replacing, unwritable
from lossdsl.network import cells

# Text that a spreadsheet would take for a formula. CSV has no types, so it gets a leading apostrophe.
FORMULA_START = re.compile(r"'*[-=+@\t\r]")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LETTERS, _TITLE_LETTERS = 1_048_576, 16_384, 32_767, 31
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_csv_folder(path: str | os.PathLike[str], tables: dict[str, pd.DataFrame]) -> None:
    """One `name.csv` for each table. No file is replaced until all are written."""
    folder = Path(path)
    if os.path.isfile(folder):
        raise Error(f"{folder}: this is a file\nGive the path of a folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    with ExitStack() as stack:
        for name, frame in tables.items():
            columns = [[_csv_text(value) for value in column] for column in _columns(frame)]
            temporary = stack.enter_context(replacing(folder / f"{name}.csv"))
            # Excel needs the byte-order mark to read UTF-8, and other programs are better off without it.
            is_ascii = all("".join(column).isascii() for column in columns)
            encoding = "utf-8" if is_ascii else "utf-8-sig"
            with temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
                csv.writer(file).writerows(zip(*columns, strict=True))


def write_workbook(path: str | os.PathLike[str], sheets: dict[str, pd.DataFrame]) -> None:
    """One sheet for each table. A name that a sheet cannot have is shortened, and its signs become `_`."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def typed(sheet: Any, value: Any) -> Any:
        # openpyxl takes text that starts with `=` for a formula, and rounds numbers to 16 digits.
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            cell = WriteOnlyCell(sheet, repr(value))
            cell.data_type = "n"
        elif isinstance(value, str) and value.startswith(("=", "#")):
            cell = WriteOnlyCell(sheet, value)
            cell.data_type, cell.quotePrefix = "s", True
        else:
            return value
        return cell

    contents = {name: _sheet_columns(path, name, frame) for name, frame in sheets.items()}
    with replacing(path) as temporary, temporary.open("wb") as file:
        workbook = Workbook(write_only=True)
        for name, columns in contents.items():
            sheet = workbook.create_sheet(_title(name, workbook.sheetnames))
            sheet.freeze_panes = "A2"
            for row in zip(*columns, strict=True):
                sheet.append([typed(sheet, value) for value in row])
        workbook.save(file)


def _columns(frame: pd.DataFrame) -> list[list[Any]]:
    """Each column under its header, as None, bool, int, float or str."""
    index = frame.index
    counts_rows = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    levels = [] if counts_rows else [index.get_level_values(level) for level in range(index.nlevels)]
    named = [("id" if level.name is None else level.name, level) for level in levels] + list(frame.items())
    return [[str(name), *map(_plain, values.tolist())] for name, values in named]


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, int | str):
        return value
    if isinstance(value, cells.Points):
        return cells.points_text(value)
    return None if value is None or value is pd.NA or value is pd.NaT else str(value)


def _csv_text(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if FORMULA_START.match(value) else value
    if isinstance(value, float):
        return cells.number_text(value)
    return "" if value is None else str(value).lower()


def _sheet_columns(path: object, name: str, frame: pd.DataFrame) -> list[list[Any]]:
    def storable(value: Any) -> Any:
        if isinstance(value, str) and (len(value) > _CELL_LETTERS or _NOT_IN_XML.search(value)):
            raise Error(
                f"{path}: a cell cannot hold the text {cells.show(value)} of {name}\n"
                f"Keep it under {_CELL_LETTERS:,} letters and free of control characters, or write CSV files."
            )
        # A sheet has no infinity, and holds whole numbers only up to 15 digits.
        if (isinstance(value, float) and math.isinf(value)) or (
            isinstance(value, int) and abs(value) >= 10**15
        ):
            return str(value)
        return None if value == "" else value

    if len(frame) >= _SHEET_ROWS or frame.shape[1] + frame.index.nlevels > _SHEET_COLUMNS:
        raise Error(
            f"{path}: {name} has more rows or columns than a sheet can hold\nWrite CSV files instead."
        )
    return [list(map(storable, column)) for column in _columns(frame)]


def _title(name: str, taken: list[str]) -> str:
    title = stem = re.sub(r"[][\\*?:/']", "_", name)[:_TITLE_LETTERS] or "sheet"
    number = 1
    while title.lower() in map(str.lower, taken):
        number += 1
        title = f"{stem[: _TITLE_LETTERS - 1 - len(str(number))]}_{number}"
    return title
