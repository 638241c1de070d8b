"""The two ends of a sensitivity: the outputs that are differentiated, and the inputs that move."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lossdsl.algebra.values import Family, is_text
from lossdsl.errors import Error, enumerate_some, suggest
from lossdsl.formulation.balances import find_balances
from lossdsl.formulation.formulate import Formulation
from lossdsl.formulation.updating import COLUMNS, reformulated
from lossdsl.language import syntax
from lossdsl.language.specification import SETTINGS
from lossdsl.network.grid import Table
from lossdsl.program.formula import Formula, as_vector
from lossdsl.program.vector import Vector
from lossdsl.results.outcome import Outcome
from lossdsl.solvers.kkt import KKT

_STEP = 1e-4  # of an input's size
# name: its table, and the quantity of the model that it shows
_BY_TABLE = {"output": ("generators", "P"), "flow": ("lines", "flow")}


@dataclass(frozen=True, eq=False)
class Outputs:
    """Each is a function of x in a formulation, plus a sum of multipliers, which are in the user's units."""

    labels: pd.Index
    vector: Callable[[Formulation], Vector]
    per_multiplier: sparse.csr_array | None = None
    is_blank: np.ndarray | bool = False


@dataclass(frozen=True, eq=False)
class Inputs:
    labels: pd.Index
    steps: np.ndarray
    moved: Callable[[np.ndarray], Formulation]
    is_blank: np.ndarray

    def chosen(self, ids: Any) -> "Inputs":
        """Where labels have several parts, an id chooses all that have it."""
        wanted = [ids] if isinstance(ids, str | tuple) or not np.iterable(ids) else list(ids)
        keys = self.labels.get_level_values("id" if "id" in self.labels.names else 0)
        parts = [
            (self.labels if isinstance(each, tuple) else keys).get_indexer_for([each]) for each in wanted
        ]
        if missing := [each for each, part in zip(wanted, parts, strict=True) if (part < 0).any()]:
            raise Error(
                f"`ids` has {enumerate_some(map(repr, missing))}, which this input does not have\n"
                f"Choose among {enumerate_some(map(repr, keys.unique().tolist()))}."
            )
        places = pd.unique(np.concatenate([np.zeros(0, int), *parts]))

        def moved(move: np.ndarray) -> Formulation:
            return self.moved(np.bincount(places, move, len(self.labels)))

        return Inputs(self.labels[places], self.steps[places], moved, self.is_blank[places])


def inputs_named(name: str, formulation: Formulation, outcome: Outcome) -> Inputs:
    model, grid = formulation.model, formulation.grid
    if name in model.data and name in formulation.quantities:
        return _parameter(name, formulation)
    if grid and name in COLUMNS and name not in model.changeable:
        return _column(name, formulation, grid.tables[COLUMNS[name]], outcome.tables[COLUMNS[name]].index)
    known = [*(COLUMNS if grid else ()), *(each for each in model.data if each in formulation.quantities)]
    cause = f"the model `{model.name}` has no parameter or column `{name}`"
    if name in SETTINGS or name in model.data:
        cause = f"`{name}` is no number, and so nothing has a sensitivity to it"
    raise Error(f"{cause}\n{suggest(str(name), known, 'inputs')}")


def _column(name: str, formulation: Formulation, table: Table, labels: pd.Index) -> Inputs:
    grid, given = formulation.grid, table.whole(name).astype(float)
    assert grid is not None

    def moved(move: np.ndarray) -> Formulation:
        in_each_state = move.reshape(grid.states.period_count, -1)[grid.states.period].ravel()
        changed = grid.changed({table.name: {name: given + in_each_state}})
        return reformulated(formulation, formulation.model, changed, {name})

    is_in_service = table.spread(np.ones(len(table)))[: len(labels)] > 0
    values, is_blank = given[: len(labels)], np.zeros(len(labels), bool)
    if table.name == "buses":
        is_blank = ~is_in_service | _has_no_balance(formulation, table)[: len(labels)]
    elif name.startswith("cost"):
        is_blank = pd.notna(table.whole("cost_points")[: len(labels)])  # A piecewise cost has no such number.
    # The limit of a line is curved in its rating. A larger step for a small number elsewhere saves digits.
    sizes = _sizes(values) if name == "rating" else np.maximum(_sizes(values), _typical(values))
    return Inputs(labels, _STEP * sizes * (is_in_service & ~is_blank & np.isfinite(values)), moved, is_blank)


def _has_no_balance(formulation: Formulation, buses: Table) -> np.ndarray:
    """A balance with no variable in it can meet no other demand."""
    block, program = formulation.program.rows.get("balance"), formulation.program
    if block is None or block.size != len(buses):
        return np.zeros(len(buses.frame), bool)
    return buses.spread((np.isinf(program.row_lower) & np.isinf(program.row_upper))[block.span]) > 0


def _parameter(name: str, formulation: Formulation) -> Inputs:
    family, model = formulation.quantities[name], formulation.model
    if not isinstance(family.value, np.ndarray) or is_text(family.value):
        raise Error(f"the parameter `{name}` holds no numbers\nChoose one that does.")
    values, declaration = family.value.astype(float), model.declarations[name]

    def moved(move: np.ndarray) -> Formulation:
        given = syntax.Given(declaration.target.span, Family(family.domain, values + move))
        declarations = {**model.declarations, name: replace(declaration, value=given)}
        return reformulated(formulation, replace(model, declarations=declarations), formulation.grid, set())

    labels = pd.Index([name]) if family.domain.labels is None else family.domain.labels
    return Inputs(labels, _STEP * _sizes(values) * np.isfinite(values), moved, np.zeros(len(values), bool))


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values) & (values != 0), np.abs(values), _typical(values))


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0


def outputs_named(name: str, formulation: Formulation, outcome: Outcome, kkt: KKT) -> Outputs:
    """The model's own names come first."""
    grid, numeric = (
        formulation.grid,
        [each for each in formulation.quantities if _is_output(formulation, each)],
    )
    if name not in formulation.model.declarations or name not in numeric:
        if name == "cost":
            return Outputs(pd.Index([name]), _objective)
        if name == "losses" and outcome.losses is not None:
            return Outputs(pd.Index([name]), _losses)
        if name == "price" and grid and outcome.buses["price"].notna().any():
            return _prices(formulation, grid.buses, outcome.buses["price"], kkt)
    if grid and name in _BY_TABLE and (name == "flow" or name not in numeric):
        table, quantity = _BY_TABLE[name]
        if (column := outcome.tables[table][name]).notna().any():
            return _on_table(quantity, grid.tables[table], column)
    if name in numeric:
        labels = formulation.quantities[name].domain.labels
        return Outputs(pd.Index([name]) if labels is None else labels, lambda moved: _quantity(moved, name))
    known = ["cost", *(("losses", "price", *_BY_TABLE) if grid else ()), *numeric]
    fix = suggest(str(name), [each for each in known if each != name], "outputs")
    raise Error(f"the model `{formulation.model.name}` has no output, variable or expression `{name}`\n{fix}")


def _is_output(formulation: Formulation, name: str) -> bool:
    value, declaration = formulation.quantities[name].value, formulation.model.declarations.get(name)
    is_data = declaration is not None and declaration.kind == "expression" and isinstance(value, np.ndarray)
    return isinstance(value, Formula | Vector) or (is_data and not is_text(value))


def _quantity(formulation: Formulation, name: str) -> Vector:
    family: Any = formulation.quantities[name]
    return as_vector(family.value, family.domain.size)


def _objective(formulation: Formulation) -> Vector:
    program = formulation.program
    return program.evaluator.functions.take(np.array([len(program.row_lower)])) * program.sense


def _losses(formulation: Formulation) -> Vector:
    grid, dispatch = formulation.grid, formulation.dispatch
    assert grid is not None
    if dispatch:
        parts = [dispatch.nodal_loss * grid.buses.weight, dispatch.links.loss.to_vector() * grid.links.weight]
    else:
        parts = [
            _quantity(formulation, name) * table.weight[_positions(formulation, name)]
            for name, table in (("loss", grid.lines), ("link_loss", grid.links))
            if name in formulation.quantities
        ]
    return Vector.stack(parts).total()


def _positions(formulation: Formulation, name: str) -> np.ndarray:
    members: Any = formulation.quantities[name].domain.columns[0]
    return members.positions


def _on_table(name: str, table: Table, column: pd.Series) -> Outputs:
    def vector(formulation: Formulation) -> Vector:
        return _quantity(formulation, name).scatter(table.rows[_positions(formulation, name)], len(column))

    return Outputs(column.index, vector, is_blank=column.isna().to_numpy())


def _prices(formulation: Formulation, buses: Table, reported: pd.Series, kkt: KKT) -> Outputs:
    """The dual of a bus's balance, summed over the states of its period, for each hour."""
    balances, dispatch = find_balances(formulation), formulation.dispatch
    assert balances is not None
    priced = np.flatnonzero(balances.rows >= 0)
    constraints, factors = kkt.count + balances.rows[priced], balances.per_megawatt[priced]
    if dispatch and isinstance(dispatch.unserved, Formula):
        # Where all demand is shed, more of it is shed too.
        bounds = dispatch.unserved.operands[0]
        shed = np.flatnonzero(~kkt.at_lower[bounds] & (dispatch.system.demand >= 0) & (buses.weight > 0))
        priced, constraints = np.append(priced, shed), np.append(constraints, bounds[shed])
        factors = np.append(factors, np.ones(len(shed)))
    intact = buses.intact[priced]
    cells = factors / buses.weight[intact], (buses.rows[intact], constraints)
    matrix = sparse.csr_array(cells, shape=(len(reported), len(kkt.unit)))
    # Where the result shows one of several possible prices, this may be another.
    prices, allowed = matrix @ (kkt.multipliers * kkt.slope / kkt.unit), 1e-3 * reported.abs().mean() + 1e-9
    is_blank = ~(np.abs(prices - reported.to_numpy()) <= allowed)
    return Outputs(reported.index, lambda moved: Vector(np.zeros(len(reported))), matrix, is_blank)
