"""Periods and storage, from a DataFrame or a file."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from lossdsl.errors import Error
from lossdsl.formats.scenarios.change_columns import as_columns
from lossdsl.formats.scenarios.reading import read_source
from lossdsl.formats.sheets.files import read_csv
from lossdsl.formats.sheets.optional import checked_storage, storage_from_sheet
from lossdsl.formats.sheets.table import count_headers
from lossdsl.network.columns import STORAGE
from lossdsl.network.horizon import period_headers
from lossdsl.network.scenarios.table import GivenTable, table_from_frame


def read_periods(source: object, tables: Mapping[str, pd.DataFrame]) -> GivenTable:
    headers = period_headers(tables)
    given = read_source(source, headers)
    if isinstance(given, GivenTable):
        return given
    table = table_from_frame(as_columns(given, headers.base), str(source))
    table.warnings = given.warnings
    return table


def read_storage(source: object, buses: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """The checked table, and what there is to say of it."""
    if source is None or isinstance(source, pd.DataFrame):
        return checked_storage(pd.DataFrame() if source is None else source, buses)
    formats = "Give a CSV file or a DataFrame."
    if not isinstance(source, str | os.PathLike):
        raise Error(f"storage cannot be read from a {type(source).__name__}\n{formats}")
    path = Path(os.path.expanduser(os.fsdecode(source).replace("\0", "?")))
    if not os.path.isfile(path):
        raise Error(f"{path}: there is no such file of storage\n{formats}")
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".json", ".m", ".mat"):
        raise Error(f"{path}: storage is not read from a {path.suffix} file\n{formats}")
    return storage_from_sheet(read_csv(path, partial(count_headers, STORAGE)), buses)
