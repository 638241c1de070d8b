"""A formulated problem with other data."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.algebra.piecewise import has_curve_binaries
from lossdsl.errors import Error, name_some
from lossdsl.formulation.formulate import Formulation, formulate
from lossdsl.language.specification import SETTINGS, Specification, specify
from lossdsl.language.syntax import Node
from lossdsl.network.columns import cost_columns
from lossdsl.network.grid import Grid, Table

# column: its table
COLUMNS = {
    "demand": "buses",
    "reactive_demand": "buses",
    **dict.fromkeys(("pmin", "pmax", "cost_0", "cost_1", "cost_2"), "generators"),
    "rating": "lines",
}
_MAY_BE_INFINITE = {"pmin": -np.inf, "pmax": np.inf, "rating": np.inf}


def update(earlier: Formulation, columns: Mapping[str, Any], parameters: Mapping[str, Node]) -> Formulation:
    model, grid = earlier.model, earlier.grid
    if name := next((name for name in parameters if name in SETTINGS and name not in model.data), None):
        raise Error(
            f"`{name}` is a setting, which changes the problem's form\nCompile `model.replace({name}=...)`."
        )
    for name, _ in grid.states.parameters if grid else ():
        if name in parameters:
            raise Error(f"the table of periods gives `{name}`\nChange that table, and compile again.")
    if parameters:
        model = specify(model.block, model.scope, {**model.changes, **parameters})
    if columns:
        if grid is None:
            raise Error(
                f"the problem has no network, and so no `{next(iter(columns))}`\nUpdate a parameter of the model."
            )
        grid = _changed(grid, columns)
    return reformulated(earlier, model, grid, set(columns))


def reformulated(
    earlier: Formulation, model: Specification, grid: Grid | None, columns: set[str]
) -> Formulation:
    """With other parameters in the model, or other numbers in these columns. The base point stays."""
    is_plain = columns <= {"demand", "reactive_demand", "pmin", "pmax"} - model.attributes
    if grid and model is earlier.model and is_plain and _has_them_only_in_bounds(earlier):
        return _with_bounds(earlier, grid)
    return formulate(model, grid, earlier.dispatch.system.point if earlier.dispatch else None)


def _changed(grid: Grid, columns: Mapping[str, Any]) -> Grid:
    tables: dict[str, dict[str, np.ndarray]] = {}
    for name, given in columns.items():
        tables.setdefault(COLUMNS[name], {})[name] = _column(grid.tables[COLUMNS[name]], name, given)
    changed = grid.changed(tables)
    generators, buses = changed.generators, changed.buses
    if (crossed := generators["pmin"] > generators["pmax"]).any():
        raise Error(
            f"`pmin` would be above `pmax` for {generators.name_some(crossed)}\nUpdate both together."
        )
    stranded = (
        buses.whole("in_service") & (buses.whole("demand") != 0) & (buses.spread(np.ones(len(buses))) == 0)
    )
    if stranded.any():
        where = name_some("bus", buses.frame.index[stranded].get_level_values(-1).unique())
        raise Error(
            f"no line leads to a generator from {where}, so it can have no demand\nConnect it, and compile again."
        )
    return changed


def _column(table: Table, name: str, given: Any) -> np.ndarray:
    values, ids = table.whole(name).copy(), table.frame.index.get_level_values(-1)
    try:
        places, numbers = _places(table, name, given)
        values[places] = numbers
    except (TypeError, ValueError):
        raise Error(
            f"`{name}` takes numbers: one for each of the {table.stated_count:,} {table.name}, or some by id\n"
            "Give an array, a dict or a Series."
        ) from None
    if len(wrong := places[~np.isfinite(values[places]) & (values[places] != _MAY_BE_INFINITE.get(name))]):
        raise Error(
            f"`{name}` is not a finite number for {name_some(table.noun, ids[wrong].unique())}\nGive each a number."
        )
    if name.startswith("cost") and len(wrong := places[pd.notna(table.whole("cost_points")[places])]):
        units = name_some(table.noun, ids[wrong].unique())
        raise Error(f"`{name}`: the cost of {units} is piecewise\nChange the network instead.")
    return values


def _places(table: Table, name: str, given: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the whole table that change, and their values. A value with no period holds in all."""
    states, count = table.states, table.stated_count
    numbers = np.zeros((states.period_count, count))
    is_given = np.zeros(numbers.shape, bool)
    if isinstance(given, pd.DataFrame) and states.periods is not None:
        given = given.stack()
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given, dtype=float)
        keys, when = given.index, slice(None)
        if keys.nlevels == 2 and states.periods is not None:
            when = _found(states.periods, keys.get_level_values(0), name, "period")  # type: ignore[assignment]
            keys = keys.get_level_values(1)
        rows = _found(table.all_keys, keys, name, table.noun)
        numbers[when, rows], is_given[when, rows] = given.to_numpy(), True
    else:
        array = np.asarray(given, dtype=float)
        numbers[:], is_given[:] = array.reshape(numbers.shape) if array.size == numbers.size else array, True
    places = np.flatnonzero(is_given[states.period])
    return places, numbers[states.period].ravel()[places]


def _found(known: pd.Index, wanted: pd.Index, name: str, noun: str) -> np.ndarray:
    places = known.get_indexer(wanted)
    if (places < 0).any():
        missing = name_some(noun, wanted[places < 0].unique())
        raise Error(
            f"`{name}`: the network has no {missing}\nGive values by {'period and id' if noun == 'period' else 'id'}."
        )
    return places


def _has_them_only_in_bounds(formulation: Formulation) -> bool:
    """Whether demand and output limits are nothing but the bounds of the balances and of `P`."""
    dispatch, model = formulation.dispatch, formulation.model
    if dispatch is None or formulation.program.contradiction or model.injections or model.objective:
        return False
    options, program = model.options, formulation.program
    plain = (
        not (options.reference or options.base or options.segments or options.security)
        and options.unserved is None
    )
    every_row_counts = np.isfinite(program.row_lower[dispatch.balance.span]).all()
    generators = dispatch.system.grid.generators
    is_quadratic = len(cost_columns(generators.columns)) <= 3 and not (generators["cost_2"] < 0).any()
    has_plain_costs = is_quadratic and not has_curve_binaries(program)
    return bool(plain and dispatch.system.shares is None and every_row_counts and has_plain_costs)


def _with_bounds(earlier: Formulation, grid: Grid) -> Formulation:
    assert earlier.dispatch is not None
    old, program = earlier.dispatch.system, copy(earlier.program)
    system = old.on(grid)
    outputs, balances = program.variables["P"].span, earlier.dispatch.balance.span
    for name in ("lower", "upper", "row_lower", "row_upper"):
        setattr(program, name, getattr(program, name).copy())
    program.lower[outputs], program.upper[outputs] = system.pmin, grid.generators["pmax"]
    program.row_lower[balances] = program.row_upper[balances] = (
        system.demand + earlier.dispatch.fixed_withdrawal
    )
    program.start = program.start.copy()
    program.start[outputs] = system.start()
    program.start = program.complete(program.start)
    return replace(earlier, grid=grid, program=program, dispatch=replace(earlier.dispatch, system=system))
