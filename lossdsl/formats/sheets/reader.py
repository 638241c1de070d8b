"""A network from a folder of CSV files or from a workbook."""

import difflib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, enumerate_some, unreadable
from lossdsl.formats.sheets import optional
from lossdsl.formats.sheets.files import Sheet, read_csv, read_sheets
from lossdsl.formats.sheets.table import SheetTable, count_headers
from lossdsl.network import cells
from lossdsl.network.columns import TABLES, Column, Schema, TableError
from lossdsl.network.headers import standard_names
from lossdsl.network.horizon import is_initially_on
from lossdsl.network.tables import Network

_SETTINGS = Schema("network", "network", (Column("name", "text"), Column("base_mva", unit="MVA")))
_ALL = TABLES | {"network": _SETTINGS}
_OTHER_NAMES = {"bus": "buses", "nodes": "buses", "gen": "generators", "branch": "lines", "branches": "lines"}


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
            sheets[path.name] = read_csv(path, partial(count_headers, table))
        elif not path.name.startswith((".", "~")):
            sheets[path.name] = optional.read_file(path)
    return _network(folder, folder.resolve().name, sheets, ".csv")


def read_workbook(path: Path) -> Network:
    return _network(path, path.stem, read_sheets(path, _ALL, optional.NAMES), "")


def _network(path: Path, name: str, sheets: dict[str, Sheet | None], suffix: str) -> Network:
    tables: dict[str, SheetTable] = {}
    further: dict[str, Sheet] = {}
    for title, sheet in sheets.items():
        table = title.lower().removesuffix(suffix).strip()
        if table in tables or table in further:
            raise Error(f"{path}: there are two tables of {table}\nRemove or rename `{title}`.")
        if sheet is not None and table in optional.NAMES:
            further[table] = sheet
        elif sheet is not None:
            tables[table] = SheetTable(_ALL[table], sheet)
    unread = [title for title, sheet in sheets.items() if sheet is None]
    for table in ("buses", "generators", "lines"):
        if table not in tables:
            raise _missing(path, table, suffix, unread)
    frames = {table: contents.frame() for table, contents in tables.items()}
    settings = _settings(tables["network"], frames.pop("network")) if "network" in tables else {}
    try:
        network = Network(**frames, base_mva=settings.get("base_mva", 100), name=settings.get("name", name))
        network.warnings[:0] = [warning for table in tables.values() for warning in table.sheet.warnings]
        network._blank_initially_on = network.generators.index[tables["generators"].blanks(is_initially_on)]
        network = optional.with_sheets(network, further)
    except TableError as fault:
        raise tables[fault.table].restate(fault) from None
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


def _settings(table: SheetTable, frame: pd.DataFrame) -> dict[str, Any]:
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
    if not 0 < cells.number_or_nan(settings.get("base_mva", 100)) < np.inf:
        cause = f"`base_mva` is {cells.show(settings['base_mva'])}"
        raise table.sheet.error(table.numbers[0], cause, "Give a positive number in MVA, such as 100.")
    return settings
