"""The standard columns of the tables, with their units and defaults."""

import re
from collections.abc import Container
from dataclasses import dataclass
from math import inf, nan
from typing import Literal

import numpy as np

from lossdsl.errors import Error

MAX_COST_DEGREE = 20
_COST_NAMES = tuple(f"cost_{power}" for power in range(MAX_COST_DEGREE + 1))
COST_COLUMN = re.compile(r"cost_(0|[1-9][0-9]{0,5})")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["number", "cost", "flag", "label", "bus", "points", "text"] = "number"
    # None makes the column required.
    default: object = 0.0
    unit: str = ""
    # The infinity that means "no limit" here. Any other is refused.
    unlimited: float | None = None
    optional: bool = False
    # What other tools call this column. Such a name draws a warning, and is never read in its place.
    aliases: str = ""
    # A model sees the default of this optional column where a table lacks it.
    implied: bool = False
    range: Literal["any", "not negative", "efficiency"] = "any"

    def is_out_of_range(self, values: np.ndarray) -> np.ndarray:
        if self.range == "efficiency":
            return (values <= 0) | (values > 1)
        return values < 0 if self.range == "not negative" else np.zeros(values.shape, dtype=bool)

    @property
    def range_fix(self) -> str:
        if self.range == "efficiency":
            return "Give a share above 0 and at most 1. Write 90% as 0.9."
        return f"Give 0 or more, in {self.unit}."


@dataclass(frozen=True)
class Schema:
    """What one table holds."""

    name: str
    noun: str
    columns: tuple[Column, ...]

    def find(self, name: str) -> Column | None:
        found = next((column for column in self.columns if column.name == name), None)
        if found is None and self.has_costs and COST_COLUMN.fullmatch(name):
            return Column(name, "cost", optional=True)
        return found

    @property
    def has_costs(self) -> bool:
        return self.name in ("generators", "links") and self is not TIMING


class TableError(Error):
    """A fault in a table. A reader that knows where the row came from restates it with that place."""

    def __init__(
        self, table: str, cause: str, fix: str, row: int | None = None, column: str | None = None
    ) -> None:
        super().__init__(table, cause, fix, row, column)
        self.table, self.cause, self.fix, self.row, self.column = table, cause, fix, row, column

    def __str__(self) -> str:
        return str(self.at(self.table if self.row is None else f"{self.table}, row {self.row + 1}"))

    def at(self, place: str) -> Error:
        return Error(f"{place}: {self.cause}\n{self.fix}")


def _lower(name: str, default: float, unit: str, aliases: str = "") -> Column:
    return Column(name, default=default, unit=unit, unlimited=-inf, aliases=aliases)


def _upper(name: str, default: float, unit: str, aliases: str = "", optional: bool = False) -> Column:
    return Column(name, default=default, unit=unit, unlimited=inf, aliases=aliases, optional=optional)


def _converter_limit(name: str, unlimited: float) -> Column:
    return Column(name, unit="MVAr", unlimited=unlimited, optional=True, implied=True)


def _amount(
    name: str, default: float | None, unit: str, aliases: str, unlimited: float | None = None
) -> Column:
    return Column(name, "number", default, unit, unlimited, aliases=aliases, range="not negative")


def _efficiency(name: str, aliases: str) -> Column:
    return Column(name, default=1.0, unit="p.u.", aliases=aliases, range="efficiency")


def _text(name: str) -> Column:
    return Column(name, "text", "", optional=True)


_IN_SERVICE = Column(
    "in_service", "flag", True, aliases="status active online enabled on br_status gen_status"
)
_ENDS = (
    Column("from_bus", "bus", None, aliases="from fbus bus0 source bus_from"),
    Column("to_bus", "bus", None, aliases="to tbus bus1 target bus_to"),
)
_COSTS = (
    Column("cost_0", "cost", unit="$/h", aliases="c0 fixed_cost no_load_cost"),
    Column("cost_1", "cost", unit="$/MWh", aliases="c1 cost price marginal_cost linear_cost offer bid"),
    Column("cost_2", "cost", unit="$/MW2h", aliases="c2 quadratic_cost marginal_cost_quadratic"),
    Column("cost_points", "points", ""),
)

BUSES = Schema(
    "buses",
    "bus",
    (
        Column("demand", unit="MW", aliases="load pd p p_set pload consumption"),
        Column("reactive_demand", unit="MVAr", aliases="qd q q_set qload reactive_load"),
        Column("gs", unit="MW"),
        Column("bs", unit="MVAr"),
        Column("area", "label", 1),
        Column("zone", "label", 1),
        Column("base_kv", unit="kV", aliases="kv v_nom vn_kv"),
        Column("voltage", default=1.0, unit="p.u.", aliases="vm"),
        Column("angle_deg", unit="deg", aliases="va angle theta"),
        _lower("vmin", 0.9, "p.u."),
        _upper("vmax", 1.1, "p.u."),
        Column("reference", "flag", False, aliases="slack ref swing is_slack type bus_type"),
        Column("regulated", "flag", False),
        _IN_SERVICE,
        _text("name"),
    ),
)
GENERATORS = Schema(
    "generators",
    "generator",
    (
        Column("bus", "bus", None, aliases="node bus_id gen_bus"),
        _lower("pmin", 0.0, "MW", "min minimum min_p min_output"),
        _upper("pmax", inf, "MW", "max maximum max_p max_output capacity p_nom rating limit"),
        _lower("qmin", -inf, "MVAr", "min_q"),
        _upper("qmax", inf, "MVAr", "max_q"),
        Column("output", unit="MW", aliases="pg"),
        Column("reactive_output", unit="MVAr", aliases="qg"),
        Column("voltage", default=1.0, unit="p.u.", aliases="vg"),
        _IN_SERVICE,
        *_COSTS,
        Column("constant_power_factor", "flag", False, optional=True, implied=True),
        _text("fuel"),
        _text("type"),
        _text("name"),
    ),
)
LINES = Schema(
    "lines",
    "line",
    (
        *_ENDS,
        Column("r", unit="p.u.", aliases="resistance br_r"),
        Column("x", default=None, unit="p.u.", aliases="reactance br_x"),
        Column("charging", unit="p.u.", aliases="b br_b susceptance"),
        _upper("rating", inf, "MW", "rate rate_a rating_a limit capacity s_nom pmax fmax max_flow"),
        Column("tap", default=1.0, unit="p.u.", aliases="ratio tap_ratio"),
        Column("shift_deg", unit="deg", aliases="shift angle phase_shift"),
        _lower("angle_min_deg", -inf, "deg", "angmin angle_min"),
        _upper("angle_max_deg", inf, "deg", "angmax angle_max"),
        _IN_SERVICE,
        _upper("rating_b", inf, "MW", "rate_b", optional=True),
        _upper("rating_c", inf, "MW", "rate_c", optional=True),
        # A blank stays NaN, so that the line goes on following `rating` when that changes.
        _upper("reverse_rating", nan, "MW", optional=True),
        _text("name"),
    ),
)
LINKS = Schema(
    "links",
    "link",
    (
        *_ENDS,
        _lower("pmin", 0.0, "MW", "min minimum min_p"),
        _upper("pmax", inf, "MW", "max maximum max_p capacity p_nom rating limit"),
        Column("loss_0", unit="MW"),
        Column("loss_1", unit="p.u.", aliases="loss efficiency loss_percent"),
        Column("output", unit="MW"),
        _IN_SERVICE,
        *_COSTS,
        _converter_limit("qmin_from", -inf),
        _converter_limit("qmax_from", inf),
        _converter_limit("qmin_to", -inf),
        _converter_limit("qmax_to", inf),
        _text("name"),
    ),
)
TABLES = {table.name: table for table in (BUSES, GENERATORS, LINES, LINKS)}

STORAGE = Schema(
    "storage",
    "store",
    (
        Column("bus", "bus", None, aliases="node bus_id"),
        _amount("power", None, "MW", "pmax p_nom max_power max_p rating", inf),
        _amount("energy", None, "MWh", "capacity e_nom max_energy max_e emax size"),
        _efficiency("charge_efficiency", "efficiency efficiency_store eta_charge round_trip_efficiency"),
        _efficiency("discharge_efficiency", "efficiency_dispatch eta_discharge"),
        _amount("initial", 0.0, "MWh", "soc soc0 level start e_initial state_of_charge_initial"),
        _amount("final", 0.0, "MWh", "end terminal target"),
        Column("cyclic", "flag", False, aliases="e_cyclic cyclic_state_of_charge periodic"),
        _IN_SERVICE,
        _text("name"),
    ),
)
SCHEMAS = TABLES | {"storage": STORAGE}
# The generators' columns that couple periods. They are read only when they are used: a network
# of one period may have columns of its own under these names.
TIMING = Schema(
    "generators",
    "generator",
    (
        _amount("ramp_up", inf, "MW/h", "ramp ramp_rate ramp_limit_up ramp_30", inf),
        _amount("ramp_down", inf, "MW/h", "ramp_limit_down", inf),
        _amount("min_up", 0.0, "h", "min_up_time mut"),
        _amount("min_down", 0.0, "h", "min_down_time mdt"),
        Column("startup_cost", unit="$", aliases="startup start_cost"),
        Column("shutdown_cost", unit="$", aliases="shutdown stop_cost"),
        Column("initially_on", "flag", True, aliases="initial_status initial_state on_before"),
        Column("must_run", "flag", False),
    ),
)


def cost_columns(names: Container[str]) -> list[str]:
    """The polynomial's columns among a normalised table's, from the constant up."""
    return [name for name in _COST_NAMES if name in names]
