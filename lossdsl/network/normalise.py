"""A user's DataFrame as a table with every standard column, in its standard type."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import name_some
from lossdsl.network import cells
from lossdsl.network.columns import BUSES, GENERATORS, LINKS, Column, Schema, TableError, cost_columns
from lossdsl.network.headers import squeeze, standard_names
from lossdsl.network.lookalikes import check_names, unused_columns

_READERS: dict[str, tuple[Callable[[Any], object], type]] = {
    "number": (cells.number, float),
    "cost": (cells.number, float),
    "flag": (cells.flag, bool),
    "label": (cells.label, object),
    "bus": (cells.label, object),
    "points": (cells.points, object),
}


class Normaliser:
    """Reads one table. Empty text is a blank and takes the column's default.

    NaN does too, with a warning. In an edited table it is refused, since there it is mostly the trace
    of an assignment whose index did not match.
    """

    def __init__(self, table: Schema, frame: object, *, edited: bool) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise TableError(
                table.name, f"this is a {type(frame).__name__}, not a DataFrame", "Give a pandas DataFrame."
            )
        self.table, self.edited = table, edited
        self.frame = frame.set_axis(standard_names(table, list(frame.columns)), axis="columns")
        self.ids = self._ids()
        self.names = [name for name in self.frame.columns if name != "id"]
        self.warnings = check_names(table, self.names, has_rows=len(frame) > 0)
        self.unused: dict[str, list[str]] = {}
        if not edited and len(frame) and any(table.find(name) is None for name in self.names):
            given = [name for name in self.names if not np.logical_or(*_blanks(self.frame[name])).all()]
            self.unused = unused_columns(table, self.frame, given)
            self.warnings += self.unused

    def normalised(self, buses: pd.Index | None = None) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for column in self.table.columns:
            if column.kind == "points":
                columns |= self._costs(column)
            elif column.kind != "cost" and (column.name in self.names or not column.optional):
                columns[column.name] = self._column(column, buses)
        for name in self.names:
            if name not in columns:
                columns[name] = self.frame[name].set_axis(self.ids)
        return pd.DataFrame(columns, index=self.ids, copy=True)

    def _ids(self) -> pd.Index:
        index = self.frame.index
        if "id" in self.frame:
            given = self.frame["id"]
        elif isinstance(index, pd.MultiIndex):
            raise TableError(self.table.name, "the index has several levels", "Give one `id` for each row.")
        else:
            given = index.to_series()
            if index.name is None and index.equals(pd.RangeIndex(len(index))) and self.table is BUSES:
                self._refuse_ids_under_another_name()
        values = np.empty(len(given), dtype=object)
        if _is_whole(given):
            values = given.to_numpy(dtype=np.int64)
        else:
            blanks = np.logical_or(*_blanks(given))
            for row, value in enumerate(given.to_numpy(dtype=object)):
                if blanks[row]:
                    raise TableError(self.table.name, "the id is blank", "Give each row an id.", row, "id")
                try:
                    values[row] = cells.label(value)
                except cells.BadCell as fault:
                    cause = f"the id is {cells.show(value)}"
                    raise TableError(self.table.name, cause, str(fault), row, "id") from None
        ids = pd.Index(_narrowed(values), name="id")
        # 1 and "1" look the same in every file and report.
        repeated = (ids.astype(str) if ids.dtype == object else ids).duplicated()
        if repeated.any():
            row = int(repeated.argmax())
            cause = f"{self.table.noun} {cells.show(ids[row])} is given twice"
            raise TableError(self.table.name, cause, "Give each row an id of its own.", row, "id")
        return ids

    def _refuse_ids_under_another_name(self) -> None:
        for name in self.frame.columns:
            if squeeze(name) in ("bus", "busid", "busi", "busno", "busnumber", "node", "number"):
                raise TableError("buses", "there is no column `id`", f"Rename `{name}` to `id`.")

    def _column(self, column: Column, buses: pd.Index | None) -> Any:
        if column.kind == "text":
            given = self.frame[column.name]
            return given.astype(object).where(given.notna(), "").astype(str).set_axis(self.ids)
        values, blank = self._read(column)
        if blank.any():
            if column.default is None:
                raise self._fault(int(blank.argmax()), column, "blank", "Give it a value.")
            values[blank] = column.default
            if column.name == "pmax" and column.name in self.names:
                self._warn(blank, "`pmax` is blank", "so it is unlimited. Write `inf` to confirm that")
        if column.name == "tap":
            values[values == 0] = 1.0
        if column.kind == "bus" and buses is not None:
            return _as_bus_ids(_narrowed(values), buses)
        return _narrowed(values) if column.kind == "label" else values

    def _read(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """The values that are given, and where none is."""
        read, dtype = _READERS[column.kind]
        values: np.ndarray = np.zeros(len(self.ids), dtype=dtype)
        if column.name not in self.names:
            return values.astype(np.int64) if column.kind == "label" else values, np.ones(len(values), bool)
        given = self.frame[column.name]
        if dtype is object and column.kind != "points" and _is_whole(given):
            return given.to_numpy(dtype=np.int64, copy=True), np.zeros(len(values), dtype=bool)
        empty, missing = _blanks(given)
        self._report_missing(column, missing)
        blank = empty | missing
        if (dtype is float and given.dtype.kind in "fiu") or (dtype is bool and given.dtype.kind == "b"):
            values[~blank] = given[~blank].to_numpy(dtype=dtype)
            return values, blank
        objects = given.to_numpy(dtype=object)
        for row in np.flatnonzero(~blank).tolist():
            try:
                values[row] = read(objects[row])
            except cells.BadCell as fault:
                unit = f" This column is in {column.unit.removesuffix('.')}." if column.unit else ""
                raise self._fault(row, column, cells.show(objects[row]), f"{fault}{unit}") from None
        return values, blank

    def _report_missing(self, column: Column, missing: np.ndarray) -> None:
        if not missing.any() or column.kind in ("cost", "points") or column.name == "reverse_rating":
            return
        if self.edited or column.default is None:
            raise self._fault(int(missing.argmax()), column, "NaN", "Give it a value.")
        if column.default != column.unlimited and column.default is not False:
            self._warn(missing, f"`{column.name}` is NaN", f"so it is taken as {cells.show(column.default)}")

    def _costs(self, points_column: Column) -> dict[str, Any]:
        degree = max([2, *(int(name.removeprefix("cost_")) for name in cost_columns(self.names))])
        curves, no_curve = self._read(points_column)
        curves[no_curve] = None
        names = [f"cost_{power}" for power in range(degree + 1)]
        terms = {name: self._read(self.table.find(name) or Column(name, "cost")) for name in names}
        no_cost = np.logical_and.reduce([no_curve, *(blank for _, blank in terms.values())])
        if self.table is GENERATORS and not self.edited:
            unpriced = terms["cost_1"][1] & no_curve & ~no_cost
            if "cost_1" not in self.names:  # Higher powers alone are a whole cost.
                unpriced &= ~np.any([terms[name][0] != 0 for name in names[2:]], axis=0)
            if unpriced.any():
                self._warn(
                    unpriced, "`cost_1` is blank", "so it is taken as 0 $/MWh. Write 0 to confirm that"
                )
        columns: dict[str, Any] = {}
        for name, (values, blank) in terms.items():
            if self.edited and name in self.names and (blank & no_curve & ~no_cost).any():
                row = int((blank & no_curve & ~no_cost).argmax())
                raise self._fault(row, Column(name), "NaN", "Give it a value.")
            values[no_cost] = 0.0 if self.table is LINKS else np.nan
            columns[name] = values
        return columns | {"cost_points": pd.Series(curves, index=self.ids, dtype=object)}

    def _warn(self, rows: np.ndarray, what: str, consequence: str) -> None:
        self.warnings.append(f"{what} for {name_some(self.table.noun, self.ids[rows])}, {consequence}.")

    def _fault(self, row: int, column: Column, shown: str, fix: str) -> TableError:
        cause = f"`{column.name}` of {self.table.noun} {cells.show(self.ids[row])} is {shown}"
        return TableError(self.table.name, cause, fix, row, column.name)


def _is_whole(given: pd.Series) -> bool:
    if given.dtype.kind not in "iuf" or given.hasnans:
        return False
    values = given.to_numpy(dtype=float)
    return bool(((values == np.rint(values)) & (np.abs(values) < 2.0**63)).all())


def _blanks(given: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Where a column holds empty text, and where NaN or None."""
    missing = given.isna().to_numpy()
    if given.dtype.kind in "fiub":
        return np.zeros(len(given), dtype=bool), missing
    empty = np.zeros(len(given), dtype=bool)
    present = given.to_numpy(dtype=object)[~missing]
    empty[~missing] = [isinstance(value, str) and not value.strip() for value in present]
    return empty, missing


def _narrowed(labels: np.ndarray) -> np.ndarray:
    """Labels as int64 if all of them are numbers."""
    if labels.dtype == object and str not in set(map(type, labels)):
        return labels.astype(np.int64)
    return labels


def _as_bus_ids(labels: np.ndarray, buses: pd.Index) -> Any:
    """The buses' own ids, so that "7" finds bus 7. An unknown one stays as it is, for the checks to name."""
    if labels.dtype == buses.dtype == np.int64:
        return labels
    positions = buses.astype(str).get_indexer(pd.Index(labels).astype(str))
    found = labels.astype(object)
    found[positions >= 0] = buses.to_numpy(dtype=object)[positions[positions >= 0]]
    return _narrowed(found)
