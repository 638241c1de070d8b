"""A result as JSON, CSV, a workbook, Parquet or a solved MATPOWER case."""

import json
import math
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.algebra.values import parts_of
from lossdsl.errors import Error
from lossdsl.formats.atomic import replacing, unwritable
from lossdsl.results.outcome import Labelled, Outcome
from lossdsl.results.tables import WITH_PERIODS, empty_table
from lossdsl.solving.search import Answer

FORMAT_VERSION = 1
_SUFFIXES = ("", ".json", ".xlsx", ".parquet", ".m")


def to_dict(result: Outcome) -> dict[str, Any]:
    parts = {f.name: getattr(result, f.name) for f in fields(Outcome)} | result._all_tables
    return {"format_version": FORMAT_VERSION} | {name: plain(part) for name, part in parts.items()}


def to_json(data: dict[str, Any]) -> str:
    return json.dumps(data, allow_nan=False)


def plain(value: Any) -> Any:
    """As JSON holds it: a table is a list of rows, a Series is nested by its indices, and a blank is null."""
    match value:
        case pd.DataFrame():
            levels = list(map(value.index.get_level_values, range(value.index.nlevels)))
            names = [*(level.name or "id" for level in levels), *value.columns]
            columns = [_cells(column) for column in (*levels, *(value[name] for name in value))]
            return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        case pd.Series():
            nested: dict[str, Any] = {}
            for label, number in zip(value.index, _cells(value), strict=True):
                *outer, last = map(_key, parts_of(label))
                place = nested
                for key in outer:
                    place = place.setdefault(key, {})
                place[last] = number
            return nested
        case dict():
            return {_key(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case pd.Timestamp():
            return str(value)
        case np.generic():
            return plain(value.item())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _key(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _cells(column: pd.Series | pd.Index) -> list[Any]:
    if column.dtype.kind == "M":
        return list(map(str, column))
    values = column.to_numpy()
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.array(None))
    return values.tolist()


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES and not path.is_dir():
        raise Error(
            f"{path}: cannot write a result as `{path.suffix}`\n"
            "End the name in .json, .xlsx, .parquet or .m, or name a folder for CSV files."
        )


def write(result: Outcome, answer: Answer | None, path: Path) -> None:
    check_destination(path)
    suffix = path.suffix.lower() if path.suffix.lower() in _SUFFIXES else ""
    if suffix == ".json":
        with replacing(path) as draft:
            draft.write_text(to_json(to_dict(result)) + "\n", encoding="utf-8")
        return
    if not suffix and (path / "buses.csv").is_file() and not (path / "summary.csv").is_file():
        raise Error(
            f"{path}: this folder holds a network, whose tables a result would replace\nName another folder."
        )
    if not suffix and not (path / "summary.csv").is_file():
        for name in result._all_tables.keys() - result.tables.keys():
            if (path / f"{name}.csv").exists():
                raise Error(f"{path}: the result would replace `{name}.csv` here\nName another folder.")
    if not result.solved:
        raise Error(
            f"{path}: there is no solution to write\nWrite a .json file, which holds the status and its cause."
        )
    if suffix == ".m":
        from lossdsl.formats.matpower.writer import write_case
        from lossdsl.results.solved_case import solved_tables

        if answer is None or answer.formulation.grid is None:
            raise Error(f"{path}: this result has no network\nWrite a .json file or a workbook.")
        if len(result.periods):
            raise Error(
                f"{path}: a MATPOWER case holds one period\nWrite a .json file, a workbook or a folder."
            )
        write_case(path, answer.formulation.grid.to_network(), solved_tables(answer, result.tables))
    elif suffix == ".parquet":
        _write_parquet(path, _left_over(path, ".parquet") | _sheets(result))
    else:
        from lossdsl.formats.sheets.writer import write_csv_folder, write_workbook

        if suffix:
            write_workbook(path, _sheets(result))
        else:
            write_csv_folder(path, _left_over(path, ".csv") | _sheets(result))


def _left_over(folder: Path, suffix: str) -> dict[str, pd.DataFrame]:
    """Empty tables, to replace those of an earlier result that had periods or outages."""
    return {
        name: empty_table(name)
        for names in (WITH_PERIODS, ["outages"])
        if all((folder / f"{name}{suffix}").is_file() for name in ("summary", *names))
        for name in names
    }


def _sheets(result: Outcome) -> dict[str, pd.DataFrame]:
    """Every sheet is always there, so that none is left over from an earlier result."""
    names = ("model", "network", "status", "solver", "cost", "lower_bound", "generation", "demand", "losses")
    summary = (
        {name: getattr(result, name) for name in names}
        | (result.settlement or {})
        | (result.approximation or {})
    )
    rows = [(kind, name, *row) for kind, name, value in result._named for row in _entries(value)]
    return {
        "summary": pd.DataFrame([summary]),
        **result._all_tables,
        "values": pd.DataFrame(rows, columns=["kind", "name", "index", "value"]),
        "warnings": pd.DataFrame({"warning": pd.Series(result.warnings, dtype=object)}),
    }


def _entries(value: Labelled) -> list[tuple[str, float]]:
    if not isinstance(value, pd.Series):
        return [("", value)]
    return [(", ".join(map(_key, parts_of(key))), number) for key, number in value.items()]


def _write_parquet(folder: Path, sheets: dict[str, pd.DataFrame]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    with ExitStack() as stack:
        for name, frame in sheets.items():
            # A Parquet column has one type, and ids may mix numbers and names.
            keys = [key for key in frame.index.names if key]
            flat = frame.reset_index() if keys else frame
            flat = flat.astype({column: "string" for column in flat if flat[column].dtype == object})
            (flat.set_index(keys) if keys else flat).to_parquet(
                stack.enter_context(replacing(folder / f"{name}.parquet"))
            )
