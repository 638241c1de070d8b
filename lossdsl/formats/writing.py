"""A network to the format that its path names."""

import os
from pathlib import Path

import pandas as pd

from lossdsl.errors import Error
from lossdsl.formats.matpower.writer import write_case
from lossdsl.formats.sheets import optional
from lossdsl.formats.sheets.writer import write_csv_folder, write_workbook
from lossdsl.network.columns import TABLES
from lossdsl.network.tables import Network


def write_network(network: Network, path: str | os.PathLike[str]) -> None:
    formats = "Give a path that ends in .m or .xlsx, or a folder for CSV files."
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise Error(f"{path!r} is not a path\n{formats}")
    is_folder = os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(path)
    target = Path(os.path.expanduser(path))
    suffix = "" if is_folder else target.suffix.lower()
    # An empty table of links is written too, so that none is left over from an earlier network.
    tables = {name: getattr(network, name) for name in TABLES}
    tables["network"] = pd.DataFrame({"name": [network.name], "base_mva": [network.base_mva]})
    tables |= optional.tables_of(network)
    if suffix == ".m":
        if further := [name for name in optional.NAMES if name in tables]:
            raise Error(
                f"{path}: a MATPOWER case cannot hold {' and '.join(further)}\n"
                "Write a workbook or a folder of CSV files, which keep everything."
            )
        write_case(target, network)
    elif suffix == ".xlsx":
        write_workbook(target, tables)
    elif not suffix:
        write_csv_folder(target, optional.left_over(target) | tables)
    else:
        raise Error(f"{path}: a network cannot be written as `{suffix}`\n{formats}")
