"""A solution in the user's terms: tables by id, and labelled values."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from lossdsl.algebra.values import Domain, find
from lossdsl.formulation.balances import find_balances
from lossdsl.formulation.formulate import Formulation
from lossdsl.formulation.quantities import on_table, quantity, quantity_on
from lossdsl.network.grid import Grid, Table
from lossdsl.program.formula import Formula
from lossdsl.solvers.check import bound_duals
from lossdsl.solvers.solution import Solution

# Every result has these columns. A model that does not define one leaves it blank.
STANDARD = {
    "buses": ("price", "energy", "loss", "congestion", "angle_deg", "voltage", "demand", "penalty_factor"),
    "generators": ("bus", "output", "shadow_price"),
    "lines": ("from_bus", "to_bus", "flow", "loss", "shadow_price", "angle_shadow_price", "flow_dual"),
    "links": ("from_bus", "to_bus", "flow", "loss"),
}
WITH_PERIODS = {
    "periods": ("hours", "demand", "generation", "losses", "cost"),
    "storage": ("bus", "charge", "discharge", "level", "value"),
}
_COLUMNS = (
    STANDARD | WITH_PERIODS | {"outages": ("binds", "line", "loading", "flow", "pickup", "shadow_price")}
)


@cache
def empty_table(name: str) -> pd.DataFrame:
    index = pd.Index([], name="period" if name == "periods" else "id")
    table = pd.DataFrame(columns=_COLUMNS[name], index=index, dtype=float)
    return table.astype({"binds": bool}) if name == "outages" else table


def table_of(table: Table, columns: Mapping[str, np.ndarray | None]) -> pd.DataFrame:
    """With a row for everything in the network. What is out of service carries nothing, and has no price."""
    data = {}
    for name in dict.fromkeys([*_COLUMNS[table.name], *columns]):
        values = columns.get(name)
        if table.names_a_bus(name):
            data[name] = table.frame[name].to_numpy()
        elif values is not None:
            data[name] = table.spread(
                values + 0.0, np.nan if table.name == "buses" and name != "demand" else 0.0
            )
        elif name in _COLUMNS[table.name]:
            data[name] = np.full(len(table.frame), np.nan)
    return pd.DataFrame(data, index=table.frame.index, copy=False)


def labelled(values: np.ndarray, domain: Domain, name: str) -> float | pd.Series:
    values = values + 0.0
    return float(values[0]) if domain.labels is None else pd.Series(values, domain.labels, name=name)


def reduced_costs(formulation: Formulation, solution: Solution, name: str) -> np.ndarray | None:
    """d(f)/d(the bound that holds) for each entry of a variable, per hour. None if the name is no variable."""
    value = getattr(formulation.quantities.get(name), "value", None)
    declaration = formulation.model.declarations.get(name)
    is_variable = declaration.kind == "variable" if declaration else name in formulation.program.variables
    if not (is_variable and isinstance(value, Formula) and value.operation == "variable"):
        return None
    return (
        value.evaluate(bound_duals(formulation.program, solution)) / formulation.quantities[name].domain.hours
    )


def output_shadow_prices(
    formulation: Formulation, solution: Solution, generators: Table
) -> np.ndarray | None:
    """The saving, in $/MWh, for one MW more of `pmax` or of `pmin`, whichever holds."""
    if (slopes := reduced_costs(formulation, solution, "P")) is None:
        return None
    if solution.duals is not None and "on" in formulation.model.built_in:
        # The limits of a unit that is on are rows too. Those of one that is off hold nothing back.
        for limit in formulation.built_in("least_output", "most_output"):
            slopes[find(limit.domain.keys, formulation.quantities["P"].domain.keys)] += limit.duals(
                solution.duals
            )
        slopes = slopes * quantity(formulation, formulation.model.built_in["on"], solution.x)
    return on_table(-slopes, formulation.quantities["P"].domain, generators)


def columns_by_name(
    formulation: Formulation, grid: Grid, x: np.ndarray, duals: np.ndarray | None
) -> dict[str, dict]:
    """A model with no flow fills the tables through the names that it gives to its own quantities."""

    def named(table: Table, **names: str) -> dict[str, np.ndarray | None]:
        return {column: quantity_on(formulation, name, table, x) for column, name in names.items()}

    buses = named(grid.buses, voltage="V", angle_deg="theta")
    if buses["angle_deg"] is not None:
        buses["angle_deg"] = np.degrees(buses["angle_deg"])
    buses["demand"] = grid.buses["demand"] + (
        0 if buses["voltage"] is None else grid.buses["gs"] * buses["voltage"] ** 2
    )
    if duals is not None and (balances := find_balances(formulation)):
        is_open = np.isinf(formulation.program.row_lower) & np.isinf(formulation.program.row_upper)
        price = np.append(np.where(is_open, np.nan, duals), np.nan)[balances.rows] * balances.per_megawatt
        buses["price"] = price / grid.buses.weight
    return {
        "buses": buses,
        "generators": named(grid.generators, output="P", reactive_output="Q"),
        "lines": named(grid.lines, flow="flow", loss="loss"),
        "links": named(grid.links, flow="link_flow", loss="link_loss"),
    }
