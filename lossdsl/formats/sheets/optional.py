"""The sheets `periods` and `storage`.

A workbook or a folder may hold a table of the user's own under either name. It is left unread, with a warning.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from lossdsl.errors import Error
from lossdsl.formats.sheets.files import HEADER_ROWS, Sheet, read_csv
from lossdsl.formats.sheets.scenarios import count_known, table_from_sheet
from lossdsl.formats.sheets.table import SheetTable, count_headers
from lossdsl.network.checks import check_table
from lossdsl.network.columns import STORAGE, TableError
from lossdsl.network.headers import standard_column
from lossdsl.network.horizon import period_headers
from lossdsl.network.normalise import Normaliser
from lossdsl.network.periods import PARAMETER_PREFIX, PeriodHeaders
from lossdsl.network.tables import Network

NAMES = ("periods", "storage")
_WHAT_IS_NEEDED = {
    "periods": "A table of periods has a column such as `demand`, `demand_scale` or `pmax[3]`.",
    "storage": "A table of stores has the columns `bus`, `power` and `energy`.",
}
_HEADERS = PeriodHeaders({})


def read_file(path: Path) -> Sheet | None:
    """None for a file under any other name."""
    name = path.stem.strip().lower()
    if name not in NAMES:
        return None
    try:
        return read_csv(
            path, partial(count_known, _HEADERS) if name == "periods" else partial(count_headers, STORAGE)
        )
    except Error as error:
        return Sheet(str(path), "", [], fault=error)


def with_sheets(network: Network, sheets: Mapping[str, Sheet]) -> Network:
    ours = {name: sheet for name, sheet in sheets.items() if _is_standard(name, sheet)}
    if "periods" in ours and "storage" in sheets:
        ours["storage"] = sheets["storage"]  # Beside periods it is surely meant, so its faults are errors.
    for name, sheet in sheets.items():
        if name not in ours:
            reason = " ".join(str(sheet.fault).splitlines()) if sheet.fault else _WHAT_IS_NEEDED[name]
            network.warnings.append(f"{sheet.place} is not read. {reason}")
        elif sheet.fault:
            raise sheet.fault
    if "storage" in ours and len(ours["storage"].rows) > 1:
        network = network._with_storage(*storage_from_sheet(ours["storage"], network.buses.index))
    if "periods" in ours and len(ours["periods"].rows) > 1:
        table = table_from_sheet(ours["periods"], period_headers(network._tables))
        if len(table.columns[0]):  # The other rows may be titles.
            network = network._with_periods(table)
    return network


def _is_standard(name: str, sheet: Sheet) -> bool:
    rows = [[str(cell) for cell in row if cell != ""] for _, row in sheet.rows[:HEADER_ROWS]]
    return any(map(_heads_periods if name == "periods" else _heads_storage, rows))


def _heads_periods(row: list[str]) -> bool:
    roles = set(map(_HEADERS.role, row))
    return any(map(_HEADERS.is_standard, row)) or ("hours" in roles and None not in roles)


def _heads_storage(row: list[str]) -> bool:
    return {column.name for cell in row if (column := standard_column(STORAGE, cell))} >= {
        "bus",
        "power",
        "energy",
    }


def storage_from_sheet(sheet: Sheet, buses: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    table = SheetTable(STORAGE, sheet)
    try:
        frame, warnings = checked_storage(table.frame(), buses)
    except TableError as fault:
        raise table.restate(fault) from None
    return frame, sheet.warnings + warnings


def checked_storage(given: pd.DataFrame, buses: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """The table with every standard column, and what there is to say of it."""
    reader = Normaliser(STORAGE, given, edited=False)
    frame = reader.normalised(buses)
    check_table(STORAGE, frame, buses)
    return frame, reader.warnings


def tables_of(network: Network) -> dict[str, pd.DataFrame]:
    """Those of the two that the network has, in the form in which they are read again."""
    tables = {name: frame for name, frame in network._tables.items() if name in NAMES}
    if network.has_periods:
        periods = network.periods.rename_axis("period")
        if not _heads_periods(["period", *map(str, periods.columns)]):
            periods = periods.rename(
                columns=lambda name: name if _HEADERS.role(name) else PARAMETER_PREFIX + name
            )
        tables = {"periods": periods, **tables}
    return tables


def left_over(folder: Path) -> dict[str, pd.DataFrame]:
    """Empty tables, to replace those of an earlier network in this folder."""
    empty = {
        "periods": pd.DataFrame(columns=["period", "hours"]),
        "storage": pd.DataFrame(columns=["bus", "power", "energy"]),
    }
    sheets = {name: read_file(path) for name in NAMES if (path := folder / f"{name}.csv").is_file()}
    return {name: empty[name] for name, sheet in sheets.items() if sheet and _is_standard(name, sheet)}
