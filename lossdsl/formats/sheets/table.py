"""One table of equipment, from the rows of a CSV file or of a workbook's sheet."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, enumerate_some
from lossdsl.formats.sheets.files import HEADER_ROWS, Sheet
from lossdsl.network import cells
from lossdsl.network.columns import BUSES, Column, Schema, TableError
from lossdsl.network.headers import MAX_COLUMNS, squeeze, standard_column
from lossdsl.network.notation import Notation

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_UNITS = ("", "h", "deg", "mw", "kw", "mvar", "mva", "kv", "pu", "ohm", "mwh")
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")


@lru_cache(maxsize=1000)
def _is_standard(table: Schema, header: str) -> bool:
    return standard_column(table, header) is not None


def count_headers(table: Schema, row: list[Any]) -> int:
    return sum(isinstance(cell, str) and len(cell) < 60 and _is_standard(table, cell) for cell in row)


class SheetTable:
    """The header of a sheet and the rows below it, each with its number in the file."""

    def __init__(self, table: Schema, sheet: Sheet) -> None:
        self.table, self.sheet = table, sheet
        self.header: list[str] = []
        self.numbers: list[int] = []
        self.rows: list[list[Any]] = []
        if sheet.rows:
            start = self._find_header()
            self.header = [str(cell) for cell in sheet.rows[start][1]]
            while not self.header[-1]:
                self.header.pop()
            if len(self.header) > MAX_COLUMNS:
                raise Error(f"{sheet.place}: there are more than {MAX_COLUMNS:,} columns\nRemove some.")
            for number, row in sheet.rows[start + 1 :]:
                self._add_row(number, row)
            self._refuse_merged_cells()
        elif table.name not in ("links", "network"):
            raise Error(f"{sheet.place}: this table is empty\nGive a row of headers, and the rows below it.")

    def _find_header(self) -> int:
        counts = [count_headers(self.table, row[:MAX_COLUMNS]) for _, row in self.sheet.rows[:HEADER_ROWS]]
        start = counts.index(max(counts))
        for number, row in self.sheet.rows[:start]:
            if sum(_is_number(cell) for cell in row) > 1:
                raise self.sheet.error(number, "this row of numbers is above the header", "Move it below.")
        return start

    def _add_row(self, number: int, row: list[Any]) -> None:
        width = len(self.header)
        is_short = len(row) < width and self.sheet.delimiter is not None
        if str(row[0]).startswith("#") and (is_short or not any(cell != "" for cell in row[1:])):
            self.sheet.warnings.append(
                f"{self.sheet.prefix}{number} is taken for a comment, and is not read."
            )
            return
        if is_short:
            cause = f"this row has {count_of(len(row), 'cell')}, but the header has {width}"
            fix = "Give a cell, blank or not, for each column. Check that the file was not cut short."
            raise self.sheet.error(number, cause, fix)
        if any(cell != "" for cell in row[width:]):
            fix = "Give each column a header."
            if self.sheet.delimiter == ",":
                fix += " Write decimals with a point, and put quotes around text that has a comma."
            raise self.sheet.error(number, f"this row has more cells than the {width} of the header", fix)
        if not self.rows and self._are_units(row):
            fix = "Move each unit into its header, as in `pmax (MW)`."
            raise self.sheet.error(number, "this looks like a row of units", fix)
        self.numbers.append(number)
        self.rows.append(row[:width] + [""] * (width - len(row)))

    def _are_units(self, row: list[Any]) -> bool:
        return row[0] in ("", "-") and all(squeeze(str(cell)) in _UNITS for cell in row)

    def _refuse_merged_cells(self) -> None:
        for first_column, first_row, last_column, last_row in self.sheet.merged:
            headers = self.header[first_column - 1 : last_column]
            inside = self.numbers and last_row >= self.numbers[0] and first_row <= self.numbers[-1]
            if inside and count_headers(self.table, headers):
                fix = "Unmerge them, and give each cell its own value."
                raise self.sheet.error(first_row, f"cells of `{headers[0]}` are merged here", fix)

    def frame(self) -> pd.DataFrame:
        given = self._named_columns()
        kinds = [standard_column(self.table, header) for header, _ in given]
        numeric = [values for (_, values), kind in zip(given, kinds, strict=True) if kind and kind.unit]
        texts = dict.fromkeys(value for values in numeric for value in values if isinstance(value, str))
        notation = Notation(texts, usual=None if self.sheet.delimiter == ";" else ".")
        columns = [
            self._typed(header, values, kind, notation)
            for (header, values), kind in zip(given, kinds, strict=True)
        ]
        frame = pd.DataFrame(dict(enumerate(columns))).set_axis(
            [header for header, _ in given], axis="columns"
        )
        if not any(kind and kind.name == "id" for kind in kinds):
            if self.table is BUSES:
                raise Error(
                    f"{self.sheet.place}: there is no column `id`\n"
                    f"Give that header to the column of bus numbers or names. The headers here are "
                    f"{enumerate_some(map(cells.show, self.header), limit=20)}."
                )
            frame.index = pd.RangeIndex(1, len(frame) + 1)
        return frame

    def _named_columns(self) -> list[tuple[str, list[Any]]]:
        columns = []
        for place, header in enumerate(self.header):
            values = [row[place] for row in self.rows]
            filled = [row for row, value in enumerate(values) if value != ""]
            if header:
                columns.append((header, values))
            elif filled and not any(self.header[:place]) and self._lacks_ids():
                columns.append(("id", values))  # how pandas writes an index without a name
            elif filled and list(map(_label, values)) != list(range(len(values))):
                cause = f"column {place + 1} holds {cells.show(values[filled[0]])}, but has no header"
                raise self.sheet.error(self.numbers[filled[0]], cause, "Give it a header, or remove it.")
        return columns

    def _lacks_ids(self) -> bool:
        return "id" not in map(squeeze, self.header)

    def _typed(self, header: str, values: list[Any], column: Column | None, notation: Notation) -> pd.Series:
        if column is None:
            return _inferred(values, notation)
        if column.kind in ("label", "bus"):
            values = list(map(_label, values))
        for row, value in enumerate(values if column.name == "id" else ()):
            if isinstance(value, str) and squeeze(value) in _TOTALS:
                fix = f"Remove it. If it is a {self.table.noun}, give it another id."
                raise self.sheet.error(self.numbers[row], f"`{value}` looks like a row of totals", fix)
        if column.unit:
            read = {}
            for text in dict.fromkeys(value for value in values if isinstance(value, str)):
                try:
                    read[text] = _float_if_possible(notation.plain(text))
                except cells.BadCell as fault:
                    number = self.numbers[values.index(text)]
                    raise self.sheet.error(number, f"`{header}` is {cells.show(text)}", str(fault)) from None
            values = [read.get(value, value) for value in values]
            if set(map(type, values)) <= {int, float}:
                return pd.Series(values)
        return pd.Series(values, dtype=object)

    def blanks(self, is_wanted: Callable[[str], bool]) -> list[int]:
        """The rows that are blank in a column of flags."""
        columns = [
            [row[place] for row in self.rows] for place, name in enumerate(self.header) if is_wanted(name)
        ]
        return [
            row for values in filter(_are_flags, columns) for row, cell in enumerate(values) if cell == ""
        ]

    def restate(self, fault: TableError) -> Error:
        if fault.row is None:
            return fault.at(self.sheet.place)
        return self.sheet.error(self.numbers[fault.row], fault.cause, fault.fix)


def _label(value: Any) -> Any:
    """`7` is a number, and `007` a name."""
    match = _WHOLE_NUMBER.fullmatch(value) if isinstance(value, str) else None
    return int(match[1]) if match else value


def _float_if_possible(text: str) -> float | str:
    try:
        return cells.number(text)
    except cells.BadCell:
        return text


def _is_number(cell: Any) -> bool:
    return isinstance(_float_if_possible(cell) if isinstance(cell, str) else cell, int | float)


def _are_flags(values: list[Any]) -> bool:
    words = {str(value).lower() for value in values} - {""}
    return bool(words) and words <= {"true", "false"}


def _inferred(values: list[Any], notation: Notation) -> pd.Series:
    """An extra column as flags or as numbers if every cell is one, and otherwise as it was typed."""
    present = [value for value in values if value != ""]
    if _are_flags(values):
        return pd.Series([str(value).lower() == "true" for value in values], dtype=bool)
    if not any(isinstance(value, str) and re.match("0[0-9]", value) for value in present):
        try:
            numbers = [np.nan if value == "" else _extra_number(value, notation) for value in values]
            return pd.Series(numbers, dtype=None if numbers else float)
        except cells.BadCell:
            pass
    return pd.Series([None if value == "" else value for value in values])


def _extra_number(value: Any, notation: Notation) -> float:
    if isinstance(value, str):
        value = notation.plain(value)
        if re.fullmatch("-?[0-9]{1,18}", value):
            return int(value)
    return value if type(value) is int else cells.number(value)
