"""A network from a folder of CSV files or from a workbook."""

import difflib
import re
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, enumerate_some
from lossdsl.formats.files import unreadable
from lossdsl.formats.sheets.files import HEADER_ROWS, Sheet, read_csv, read_sheets
from lossdsl.formats.sheets.notation import Notation
from lossdsl.network import cells
from lossdsl.network.columns import BUSES, TABLES, Column, Schema, TableError
from lossdsl.network.headers import MAX_COLUMNS, squeeze, standard_column, standard_names
from lossdsl.network.tables import Network

_SETTINGS = Schema("network", "network", (Column("name", "text"), Column("base_mva", unit="MVA")))
_ALL = TABLES | {"network": _SETTINGS}
_OTHER_NAMES = {"bus": "buses", "nodes": "buses", "gen": "generators", "branch": "lines", "branches": "lines"}
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_UNITS = ("", "h", "deg", "mw", "kw", "mvar", "mva", "kv", "pu", "ohm", "mwh")
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")


def read_csv_folder(folder: Path) -> Network:
    try:
        files = [
            path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".csv" and path.is_file()
        ]
    except OSError as error:
        raise unreadable(folder, error) from None
    sheets: dict[str, Sheet | None] = {}
    for path in files:
        table = _ALL.get(path.stem.strip().lower())
        if table:
            sheets[path.name] = read_csv(path, partial(_count_headers, table))
        elif not path.name.startswith((".", "~")):
            sheets[path.name] = None
    return _network(folder, folder.resolve().name, sheets, ".csv")


def read_workbook(path: Path) -> Network:
    return _network(path, path.stem, read_sheets(path, lambda title: title.strip().lower() in _ALL), "")


def _network(path: Path, name: str, sheets: dict[str, Sheet | None], suffix: str) -> Network:
    tables: dict[str, _SheetTable] = {}
    for title, sheet in sheets.items():
        table = title.lower().removesuffix(suffix).strip()
        if table in tables:
            raise Error(f"{path}: there are two tables of {table}\nRemove or rename `{title}`.")
        if sheet is not None:
            tables[table] = _SheetTable(_ALL[table], sheet)
    unread = [title for title, sheet in sheets.items() if sheet is None]
    for table in ("buses", "generators", "lines"):
        if table not in tables:
            raise _missing(path, table, suffix, unread)
    frames = {table: contents.frame() for table, contents in tables.items()}
    settings = _settings(tables["network"], frames.pop("network")) if "network" in tables else {}
    try:
        network = Network(**frames, base_mva=settings.get("base_mva", 100), name=settings.get("name", name))
    except TableError as fault:
        raise tables[fault.table].restate(fault) from None
    network.warnings[:0] = [warning for table in tables.values() for warning in table.sheet.warnings]
    if unread:
        network.warnings.append(f"These tables of {path} are not read: {enumerate_some(unread)}.")
    return network


def _missing(path: Path, table: str, suffix: str, unread: list[str]) -> Error:
    fix = f"A network has buses{suffix}, generators{suffix} and lines{suffix}."
    for title in unread:
        stem = title.lower().removesuffix(suffix)
        if _OTHER_NAMES.get(stem) == table or difflib.get_close_matches(stem, [table], cutoff=0.7):
            fix = f"Rename `{title}` to `{table}{suffix}`."
    return Error(f"{path}: there is no {'file' if suffix else 'sheet'} `{table}{suffix}`\n{fix}")


def _settings(table: "_SheetTable", frame: pd.DataFrame) -> dict[str, Any]:
    try:
        names = standard_names(_SETTINGS, list(frame.columns))
    except TableError as fault:
        raise table.restate(fault) from None
    if len(frame) != 1 or sorted(names) not in (["base_mva"], ["name"], ["base_mva", "name"]):
        raise Error(
            f"{table.sheet.place}: this is not a table of settings\n"
            "Give the headers `name` and `base_mva`, and one row of values below them."
        )
    settings = {name: value for name, value in zip(names, frame.iloc[0], strict=True) if value != ""}
    try:
        if not 0 < cells.number(settings.get("base_mva", 100)) < np.inf:
            raise cells.BadCell
    except cells.BadCell:
        cause = f"`base_mva` is {cells.show(settings['base_mva'])}"
        raise table.sheet.error(
            table.numbers[0], cause, "Give a positive number in MVA, such as 100."
        ) from None
    return settings


@lru_cache(maxsize=1000)
def _is_standard(table: Schema, header: str) -> bool:
    return standard_column(table, header) is not None


def _count_headers(table: Schema, row: list[Any]) -> int:
    return sum(isinstance(cell, str) and len(cell) < 60 and _is_standard(table, cell) for cell in row)


class _SheetTable:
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
        counts = [_count_headers(self.table, row[:MAX_COLUMNS]) for _, row in self.sheet.rows[:HEADER_ROWS]]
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
            if inside and _count_headers(self.table, headers):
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


def _inferred(values: list[Any], notation: Notation) -> pd.Series:
    """An extra column as flags or as numbers if every cell is one, and otherwise as it was typed."""
    present = [value for value in values if value != ""]
    if present and all(str(value).lower() in ("true", "false") for value in present):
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
