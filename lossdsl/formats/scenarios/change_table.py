"""The rows of a MATPOWER change table as edits, with the meaning that `apply_changes` gives them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, enumerate_some
from lossdsl.formats.matlab.constants import INDEX_FUNCTIONS
from lossdsl.formats.matpower import columns as layout
from lossdsl.formats.scenarios.change_file import read_change_matrix
from lossdsl.network.cells import show
from lossdsl.network.columns import TABLES
from lossdsl.network.scenarios.edits import (
    Base,
    Cells,
    Curves,
    Draft,
    Edit,
    How,
    Impossible,
    Scenarios,
    Step,
    Value,
    combined,
)

_HOW: dict[float, How] = {1: "set", 2: "scale", 3: "add"}
# CT_TABLE: what it changes, and whether CT_ROW is an area.
_TARGETS: dict[float, tuple[str, bool]] = {
    1: ("bus", False), 2: ("gen", False), 3: ("branch", False),
    4: ("bus", True), 5: ("gen", True), 6: ("branch", True),
    7: ("load", False), 8: ("load", True), 9: ("gencost", False), 10: ("gencost", True),
}  # fmt: skip
_TABLES = {"bus": "buses", "load": "buses", "gen": "generators", "gencost": "generators", "branch": "lines"}
# MATPOWER's name for each column, by its number.
_NAMES = {
    matrix: {float(number): name for name, number in INDEX_FUNCTIONS[function].items()}
    for matrix, function in {
        "bus": "idx_bus",
        "gen": "idx_gen",
        "branch": "idx_brch",
        "gencost": "idx_cost",
    }.items()
}
_COLUMNS = {
    "bus": {"PD": "demand", "QD": "reactive_demand", "GS": "gs", "BS": "bs", "VMAX": "vmax", "VMIN": "vmin"},
    "gen": {"QMAX": "qmax", "QMIN": "qmin", "GEN_STATUS": "in_service", "PMAX": "pmax", "PMIN": "pmin"}
    | {_NAMES["gen"][place + 1]: name for name, place in layout.KEPT["generators"].items() if place >= 10},
    "branch": {"BR_R": "r", "BR_X": "x", "BR_B": "charging", "TAP": "tap", "SHIFT": "shift_deg"}
    | {"RATE_A": "rating", "RATE_B": "rating_b", "RATE_C": "rating_c", "BR_STATUS": "in_service"},
    "gencost": {"STARTUP": "startup_cost", "SHUTDOWN": "shutdown_cost"},
}


@dataclass(frozen=True, eq=False)
class Coded(Cells):
    """A column in which MATPOWER gives some numbers a meaning of their own."""

    def apply(self, draft: Draft, value: Value) -> None:
        values = draft.writable(self.table, self.column)
        old = values[self.rows].astype(float)
        if self.column == "tap" and self.how != "set" and (old == 1).any():
            raise Impossible(
                f"the TAP of {draft.base.name_some('lines', self.rows[old == 1])} may be 0 or 1 in the case, "
                "which this change would tell apart",
                "Give the new ratio with CT_REP.",
            )
        new = combined(np.where(np.isinf(old), 0.0, old), self.how, value)
        if self.column == "in_service":
            values[self.rows] = new != 0 if self.table == "lines" else new > 0
        elif self.column == "tap":
            values[self.rows] = np.where(new == 0, 1.0, new)
        else:
            values[self.rows] = np.where((new == 0) | (new >= 1e10), np.inf, new)


@dataclass(frozen=True, eq=False)
class Loads(Edit):
    """Scales the fixed loads of some buses, or their dispatchable loads: units that can only consume."""

    buses: np.ndarray
    generators: np.ndarray
    how: How
    fixed: bool
    dispatchable: bool
    reactive: bool
    costs: bool

    def apply(self, draft: Draft, value: Value) -> None:
        units = self.generators[draft.read("generators", "pmin")[self.generators] < 0]
        if len(units):
            units = units[draft.read("generators", "pmax")[units] == 0]
            units = units[draft.read("generators", "in_service")[units]]
        factor = float(value) if self.how == "scale" else self._factor(draft, units, float(value))
        if self.fixed:
            for name in ("demand", "reactive_demand")[: 1 + self.reactive]:
                draft.writable("buses", name)[self.buses] *= factor
        if self.dispatchable and len(units):
            for name in ("output", "pmin", *(("reactive_output", "qmin", "qmax") if self.reactive else ())):
                Cells("generators", name, units, "scale").apply(draft, factor)
            if self.costs:
                Curves("generators", units, "cost", "scale").apply(draft, factor)
                Curves("generators", units, "output", "scale").apply(draft, factor)

    def _factor(self, draft: Draft, units: np.ndarray, total: float) -> float:
        """The total counts both kinds of load, whichever is scaled."""
        demand = draft.read("buses", "demand")[self.buses]
        if self.how == "add":
            # MATPOWER adds to what is served now, and not to what could be.
            total += demand[draft.read("buses", "in_service")[self.buses]].sum()
            total -= draft.read("generators", "output")[units].sum()
        fixed, dispatchable = demand.sum(), -draft.read("generators", "pmin")[units].sum()
        scaled = (fixed if self.fixed else 0.0) + (dispatchable if self.dispatchable else 0.0)
        held = (0.0 if self.fixed else fixed) + (0.0 if self.dispatchable else dispatchable)
        if scaled == 0 and total != held:
            raise Impossible(
                f"there is no such load to scale at {draft.base.name_some('buses', self.buses)}",
                "Set the column PD of a bus with CT_TBUS.",
            )
        return (total - held) / scaled if scaled else 1.0


def from_change_table(path: Path, base: Base) -> Scenarios:
    matrix, row_error = read_change_matrix(path)
    if not base.tables:
        raise Error(f"{path}: a change table needs a network\nName one.")
    labels, values = matrix[:, 0], matrix[:, 6]
    if np.isnan(matrix).any():
        raise row_error(
            int(np.isnan(matrix).any(axis=1).argmax()), "this row holds NaN", "Give seven numbers."
        )
    if (wrong := (labels != np.rint(labels)) | (np.abs(labels) > 2**53)).any():
        raise row_error(int(wrong.argmax()), f"the label is {show(labels[wrong][0])}", "Give a whole number.")
    reader = _Reader(base, matrix)
    kinds = list(map(tuple, matrix[:, 2:6].tolist()))
    known: dict[tuple[float, ...], Edit] = {}
    for row, kind in enumerate(kinds):
        if kind not in known:
            try:
                known[kind] = reader.edit(*kind)
            except Impossible as fault:
                raise row_error(row, *fault.args) from None
    edits = [known[kind] for kind in kinds]
    scenario_of_row, names = pd.factorize(labels.astype(np.int64))
    order = np.argsort(scenario_of_row, kind="stable")
    starts = np.searchsorted(scenario_of_row[order], np.arange(len(names) + 1))

    def steps(position: int) -> list[Step]:
        return [(edits[row], values[row]) for row in order[starts[position] : starts[position + 1]].tolist()]

    def error(position: int, step: int | None, cause: str, fix: str) -> Error:
        return row_error(int(order[starts[position] + (step or 0)]), f"label {names[position]}: {cause}", fix)

    return Scenarios(pd.Index(names), matrix[order[starts[:-1]], 1], steps, error, reader.warnings)


class _Reader:
    def __init__(self, base: Base, matrix: np.ndarray) -> None:
        self.base, self.buses = base, base.frame("buses")
        self.warnings: list[str] = []
        by_area = [code for code, (_, is_area) in _TARGETS.items() if is_area]
        named = set(matrix[np.isin(matrix[:, 2], by_area), 3].tolist())
        areas, zones = set(self.buses["area"]), set(self.buses["zone"])
        self.region = "area"
        # A published table, that of ACTIVSg200, is meant for a case whose areas and zones are swapped first.
        if len(areas) == 1 and len(named) > 1 and named <= zones:
            self.region = "zone"
            self.warnings.append(
                "The network has one area, so the areas of the change table are taken for its zones: "
                f"{enumerate_some(map(show, sorted(named)))}."
            )

    def edit(self, code: float, row: float, column: float, kind: float) -> Edit:
        if code not in _TARGETS:
            raise Impossible(f"there is no table {show(code)}", "Give one such as CT_TGEN or CT_TAREALOAD.")
        if kind not in _HOW:
            raise Impossible(f"there is no kind of change {show(kind)}", "Give CT_REP, CT_REL or CT_ADD.")
        (matrix, is_area), how = _TARGETS[code], _HOW[kind]
        table = _TABLES[matrix]
        rows = self._in_area(table, row) if is_area else self._numbered(table, row)
        if matrix == "load":
            return self._loads(rows, column, how)
        if matrix == "gencost" and column in (-1, -2):
            if how == "set":
                raise Impossible("a cost curve cannot be replaced by one number", "Give CT_REL or CT_ADD.")
            return Curves(table, rows, "cost" if column == -1 else "output", how)
        name = self._column(matrix, column)
        is_coded = name in ("in_service", "tap", *layout.RATINGS)
        return (Coded if is_coded else Cells)(table, name, rows, how)

    def _column(self, matrix: str, number: float) -> str:
        title = _NAMES[matrix].get(number, f"column {show(number)}")
        if title not in _COLUMNS[matrix]:
            fix = f"A change table may alter {enumerate_some(_COLUMNS[matrix], 20)}."
            if matrix == "gencost":
                fix = "Use CT_MODCOST_F or CT_MODCOST_X, or a CSV file with a column such as `cost_1[3]`."
            raise Impossible(f"a change to {title} of `{matrix}` is not supported", fix)
        name = _COLUMNS[matrix][title]
        if name not in self.base.frame(_TABLES[matrix]):
            raise Impossible(
                f"a change to {title} of `{matrix}` is not supported where the case leaves it empty",
                f"Remove this row, or give the network's {_TABLES[matrix]} a column `{name}`.",
            )
        return name

    def _loads(self, buses: np.ndarray, code: float, how: How) -> Loads:
        if abs(code) not in range(1, 7):
            raise Impossible(f"there is no kind of load {show(code)}", "Give one such as CT_LOAD_ALL_P.")
        real_only, which = divmod(int(abs(code)) - 1, 3)
        generators = np.flatnonzero(self.base.frame("generators")["bus"].isin(self.buses.index[buses]))
        return Loads(buses, generators, how, which != 2, which != 1, not real_only, code < 0)

    def _numbered(self, table: str, number: float) -> np.ndarray:
        count = len(self.base.frame(table))
        if not (0 <= number <= count and number.is_integer()):
            raise Impossible(
                f"there is no row {show(number)} among the {count_of(count, TABLES[table].noun)}",
                "Give the row's position from 1, not its id, or 0 for all rows.",
            )
        return np.array([int(number) - 1]) if number else np.arange(count)

    def _in_area(self, table: str, area: float) -> np.ndarray:
        inside = (self.buses[self.region] == area).to_numpy()
        if not inside.any():
            areas = enumerate_some(dict.fromkeys(self.buses[self.region]), 10)
            raise Impossible(f"no bus is in area {show(area)}", f"The areas are {areas}.")
        if table != "buses":
            ends = ["bus"] if table == "generators" else ["from_bus", "to_bus"]
            inside = self.base.frame(table)[ends].isin(self.buses.index[inside].tolist()).any(axis=1)
        return np.flatnonzero(inside)
