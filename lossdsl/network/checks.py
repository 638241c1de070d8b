"""The rules that normalised tables must meet. They run on every compile, so on whole arrays alone."""

import numpy as np
import pandas as pd

from lossdsl.errors import name_some, suggest
from lossdsl.network.cells import show
from lossdsl.network.columns import BUSES, GENERATORS, LINES, LINKS, STORAGE, Schema, TableError, cost_columns

_ORDERED_PAIRS = {
    "generators": [("pmin", "pmax")],
    "links": [("pmin", "pmax")],
    "lines": [("angle_min_deg", "angle_max_deg")],
    "storage": [("initial", "energy"), ("final", "energy")],
}


def check_table(table: Schema, frame: pd.DataFrame, buses: pd.Index) -> None:
    if len(frame) == 0:
        if table is BUSES:
            raise TableError("buses", "there are no buses", "Give at least one.")
        return
    rows = check_numbers(table, frame)
    # Equipment that is out of service may hold any limits, as it does in published cases.
    active = frame["in_service"].to_numpy()
    ends = [rows.find_buses(column.name, buses) for column in table.columns if column.kind == "bus"]
    if len(ends) == 2 and (loops := active & (ends[0] == ends[1])).any():
        row = int(loops.argmax())
        cause = f"{rows.name(row)} goes from bus {show(buses[ends[0][row]])} to itself"
        raise TableError(table.name, cause, "Give it two different buses, or remove it.", row, "to_bus")
    for lower, upper in _ORDERED_PAIRS.get(table.name, ()):
        if (crossed := active & (rows.numbers[lower] > rows.numbers[upper])).any():
            row = int(crossed.argmax())
            detail = f", above its `{upper}` of {show(rows.numbers[upper][row])}"
            rows.refuse(crossed, lower, f"Lower `{lower}` or raise `{upper}`.", detail)
    if table is LINES:
        rows.refuse(rows.numbers["tap"] == 0, "tap", "Give 1 for a line without a transformer.")
    if table.has_costs:
        rows.check_costs()


def check_numbers(table: Schema, frame: pd.DataFrame) -> "_Rows":
    rows = _Rows(table, frame)
    for column in table.columns:
        if column.kind == "number" and column.name in frame:
            rows.check_numbers(column.name, column.unlimited, may_be_blank=column.name == "reverse_rating")
            if column.range != "any":
                rows.refuse(column.is_out_of_range(rows.numbers[column.name]), column.name, column.range_fix)
    return rows


def doubts(table: Schema, frame: pd.DataFrame) -> list[str]:
    """Warnings on values that are valid, but seldom meant."""
    found = {}
    if table is LINES:
        zero = "is 0 for {}, which allows no flow. For no limit, leave it blank or give `inf`."
        found = {
            f"`{name}` {zero}": frame[name] == 0 for name in ("rating", "reverse_rating") if name in frame
        }
        both = "Both angle limits are 0 for {}, which allows no angle difference. For none, leave them blank."
        found[both] = (frame["angle_min_deg"] == 0) & (frame["angle_max_deg"] == 0)
    elif table is STORAGE:
        cyclic = (
            "`initial` and `final` are not used for {}: a cyclic store ends at the level where it starts."
        )
        found[cyclic] = frame["cyclic"] & ((frame["initial"] != 0) | (frame["final"] != 0))
    elif table is LINKS:
        found["`loss_1` is 1 or more for {}, so all power is lost. Write 2% as 0.02."] = frame["loss_1"] >= 1
    else:
        lower, upper = ("vmin", "vmax") if table is BUSES else ("qmin", "qmax")
        found[f"`{lower}` is above `{upper}` for {{}}, so an AC model has no solution."] = (
            frame[lower] > frame[upper]
        )
    return [
        text.format(name_some(table.noun, frame.index[rows & frame["in_service"]]))
        for text, rows in found.items()
        if (rows & frame["in_service"]).any()
    ]


class _Rows:
    def __init__(self, table: Schema, frame: pd.DataFrame) -> None:
        self.table, self.frame = table, frame
        self.numbers: dict[str, np.ndarray] = {}

    def name(self, row: int) -> str:
        return f"{self.table.noun} {show(self.frame.index[row])}"

    def refuse(self, rows: np.ndarray, column: str, fix: str, detail: str = "") -> None:
        if rows.any():
            row, others = int(rows.argmax()), int(rows.sum()) - 1
            cause = f"`{column}` of {self.name(row)} is {show(self.frame[column].iloc[row])}{detail}"
            fix += f" The same goes for {others:,} more." if others else ""
            raise TableError(self.table.name, cause, fix, row, column)

    def check_numbers(self, column: str, unlimited: float | None, may_be_blank: bool) -> None:
        values = self.numbers[column] = self.frame[column].to_numpy()
        finite = np.isfinite(values)
        if not finite.all():
            allowed = finite | (values == unlimited)
            if may_be_blank:
                allowed |= np.isnan(values)
            fix = f"Give a number, or {unlimited} for no limit." if unlimited else "Give a finite number."
            self.refuse(~allowed, column, fix)

    def find_buses(self, column: str, buses: pd.Index) -> np.ndarray:
        positions = buses.get_indexer(self.frame[column].array)
        unknown = positions < 0
        if unknown.any():
            given = self.frame[column].iloc[int(unknown.argmax())]
            fix = "Add that bus, or correct the id."
            if isinstance(given, str):
                fix = suggest(given[:100], map(str, buses[:10_000]), "buses")
            self.refuse(unknown, column, fix, ", but there is no such bus")
        return positions

    def check_costs(self) -> None:
        terms = {name: self.frame[name].to_numpy() for name in cost_columns(self.frame.columns.tolist())}
        has_curve = pd.notna(self.frame["cost_points"].to_numpy())
        no_cost = np.isnan(list(terms.values())).all(axis=0) & ~has_curve & (self.table is GENERATORS)
        for name, values in terms.items():
            fix = "Give a finite number for each term of the cost, and 0 for those that it lacks."
            self.refuse(~np.isfinite(values) & ~no_cost, name, fix)
            fix = "Give either the polynomial or the points."
            self.refuse(has_curve & (values != 0), name, fix, ", but it also has `cost_points`")
