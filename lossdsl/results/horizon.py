"""What a result has only with periods: the totals of each period, and what the stores do."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lossdsl.algebra.across import rows_of
from lossdsl.algebra.declarations import PERIOD_OBJECTIVE
from lossdsl.formulation.formulate import Formulation
from lossdsl.formulation.quantities import quantity
from lossdsl.language.names import STORE_QUANTITIES, free_names
from lossdsl.network.grid import Grid, Table
from lossdsl.results.outcome import Outcome
from lossdsl.results.tables import table_of
from lossdsl.solvers.solution import Solution

_NOTICEABLE = 1e-5  # of the network's unit of power


def add_horizon(
    outcome: Outcome,
    formulation: Formulation,
    solution: Solution,
    columns: Mapping[str, dict],
    lost: np.ndarray,
) -> None:
    """`lost` is the MW of loss in each state."""
    grid = formulation.grid
    assert grid is not None and grid.periods is not None
    output, hours = columns["generators"]["output"], grid.states.hours
    totals = {
        "demand": grid.buses.state_totals(columns["buses"]["demand"]),
        "generation": totals_of(grid.generators, output),
        "losses": lost,
    }
    cost = quantity(formulation, PERIOD_OBJECTIVE, solution.x)
    assert cost is not None
    outcome.periods = pd.DataFrame(
        {
            "hours": hours,
            **{name: values[: len(hours)] for name, values in totals.items()},
            "cost": cost * hours + 0.0,
        },
        grid.periods.keys,
    )
    stores = _store_columns(formulation, grid, solution)
    outcome.storage = table_of(grid.storage, stores)
    outcome.warnings += _wasting(formulation, grid, stores)
    if outcome.settlement:
        price = np.nan_to_num(columns["buses"]["price"][grid.storage["bus"]])
        revenue = grid.storage.total(price * (stores["discharge"] - stores["charge"]))
        outcome.settlement["other_revenue"] -= revenue
        outcome.settlement["storage_revenue"] = revenue


def totals_of(table: Table, values: np.ndarray | None) -> np.ndarray:
    """For each state. They are blank where a model does not define the values."""
    return np.full(len(table.states), np.nan) if values is None else table.state_totals(np.nan_to_num(values))


def built_in_values(formulation: Formulation, name: str, table: Table, x: np.ndarray) -> np.ndarray:
    values = quantity(formulation, formulation.model.built_in[name], x)
    assert values is not None
    return values[table.intact]


def _store_columns(formulation: Formulation, grid: Grid, solution: Solution) -> dict[str, np.ndarray]:
    stores = grid.storage
    if not len(stores) or "stored" not in formulation.model.built_in:  # A model need not use the network.
        return dict.fromkeys((*STORE_QUANTITIES, "value"), np.full(len(stores), np.nan))
    charge, discharge, level = (
        built_in_values(formulation, name, stores, solution.x) for name in STORE_QUANTITIES
    )
    if not _has_own_say(formulation):
        # With no loss, any equal amounts in and out are as good as none.
        idle = np.minimum(charge, discharge) * (
            stores["charge_efficiency"] * stores["discharge_efficiency"] == 1
        )
        charge, discharge = charge - idle, discharge - idle
    value = np.full(len(stores), np.nan)
    if solution.duals is not None:
        (stored,) = formulation.built_in("stored")
        value[rows_of(stored.domain, stores)] = -stored.duals(solution.duals)
    return {"charge": charge, "discharge": discharge, "level": level, "value": value[stores.intact]}


def _has_own_say(formulation: Formulation) -> bool:
    """Whether the user's own formulas hold what a store charges or discharges."""
    model = formulation.model
    names = {model.built_in["charge"], model.built_in["discharge"]}
    own = (each for each in model.statements if not each.span.source.name.startswith("models/periods/"))
    return any(use.name in names for statement in own for use in free_names(statement))


def _wasting(formulation: Formulation, grid: Grid, stores: Mapping[str, np.ndarray]) -> list[str]:
    both = np.minimum(stores["charge"], stores["discharge"])
    if not (at_once := both > _NOTICEABLE * grid.power_unit).any():
        return []
    kept = grid.storage["charge_efficiency"] * grid.storage["discharge_efficiency"]
    drawn = np.minimum(stores["charge"], stores["discharge"] / kept)
    line = "constraint one_way[s in storage]: charge[s] * discharge[s] <= 0"
    return [
        f"There is charging and discharging at once in {grid.storage.name_some(at_once)}, which wastes "
        f"{grid.storage.total(drawn * (1 - kept)):,.4g} MWh. To forbid it, add this line to the model: "
        f"`{'simultaneous_charging = forbid' if formulation.dispatch else line}`."
    ]
