"""A table of scenarios or periods, from the rows of a CSV file or of a workbook's sheet."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of
from lossdsl.formats.sheets.files import HEADER_ROWS, Sheet, read_csv
from lossdsl.network import cells
from lossdsl.network.scenarios.headers import Headers
from lossdsl.network.scenarios.table import GivenTable, error_in


def count_known(headers: Headers, row: list[Any]) -> int:
    return sum(headers.looks_known(str(cell).strip()) for cell in row[:200])


def table_from_csv(path: Path, headers: Headers) -> GivenTable:
    return table_from_sheet(read_csv(path, partial(count_known, headers)), headers)


def table_from_sheet(sheet: Sheet, headers: Headers) -> GivenTable:
    if not sheet.rows:
        fix = f"Give a row of headers, and a row for each {headers.noun}."
        raise Error(f"{sheet.place}: this {'file' if sheet.delimiter else 'sheet'} is empty\n{fix}")
    counts = [count_known(headers, row) for _, row in sheet.rows[:HEADER_ROWS]]
    start = counts.index(max(counts))
    for number, row in sheet.rows[:start]:
        if any(re.fullmatch(cells.NUMBER, str(cell)) for cell in row):
            raise sheet.error(number, "this row of numbers is above the header", "Move it below.")
    header_number, names = sheet.rows[start][0], list(map(str, sheet.rows[start][1]))
    while not names[-1]:
        names.pop()
    width = len(names)
    # The rows of a workbook end at their last value.
    rows = [
        (number, row if sheet.delimiter else row + [""] * (width - len(row))) for number, row in sheet.rows
    ]
    body = [(number, row) for number, row in rows[start + 1 :] if _is_data(sheet, number, row, width)]
    for _, first_row, _, last_row in sheet.merged:
        if body and last_row >= body[0][0] and first_row <= body[-1][0]:
            raise sheet.error(
                first_row, "cells are merged here", "Unmerge them, and give each its own value."
            )
    has_labels = not names[0] or "label" in map(headers.role, names)
    if body and not has_labels and body[-1][0] - header_number > len(body):
        sheet.warnings.append(
            f"The blank rows of {sheet.place} are not {headers.noun}s, and are not counted. Label a row to keep it."
        )
    return GivenTable(
        names,
        [np.array([row[place] for _, row in body], dtype=object) for place in range(width)],
        pd.RangeIndex(1, len(body) + 1),
        error_in(names, f"{sheet.prefix}{header_number}", lambda row: f"{sheet.prefix}{body[row][0]}"),
        sheet.warnings,
        None if sheet.delimiter == ";" else ".",
    )


def _is_data(sheet: Sheet, number: int, row: list[Any], width: int) -> bool:
    if str(row[0]).startswith("#") and (len(row) < width or set(row[1:]) <= {""}):
        sheet.warnings.append(f"{sheet.prefix}{number} is taken for a comment, and is not read.")
        return False
    if len(row) < width or not set(row[width:]) <= {""}:
        raise sheet.error(
            number,
            f"this row has {count_of(len(row), 'cell')}, but the header has {width}",
            "Give one cell, blank or not, for each column. Put quotes around a cell that has a comma.",
        )
    return True
