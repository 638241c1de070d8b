"""What a solved MATPOWER case holds besides a result's tables: reactive flows, set points and multipliers.

A multiplier is what one unit more of room at a limit would save, in $/h, so none is negative. A model with
no flow gives these values through the names that `acopf` uses.
"""

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.formulation.formulate import formulate
from lossdsl.formulation.quantities import on_table, quantity_on
from lossdsl.network.grid import Table
from lossdsl.program.program import Program
from lossdsl.solvers.check import bound_duals
from lossdsl.solving.search import Answer

_RELATIVE_STEP = 1e-6


def solved_tables(answer: Answer, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The result's tables with further columns, which are blank where the model does not give them."""
    case = _SolvedCase(answer)
    further = {
        "buses": case.buses(),
        "generators": case.generators(),
        "lines": case.lines(tables["lines"]),
        "links": case.links(),
    }
    return {
        name: tables[name].assign(
            **{column: table.spread(values, np.nan) for column, values in further[name].items()}
        )
        for name, table in case.grid.tables.items()
    }


class _SolvedCase:
    def __init__(self, answer: Answer) -> None:
        self.formulation, self.x = answer.formulation, answer.solution.x
        self.program = self.formulation.program
        assert self.formulation.grid is not None
        self.grid = self.formulation.grid
        self.duals, self.reduced_costs = np.zeros(len(self.program.row_lower)), np.zeros(len(self.x))
        if answer.solution.duals is not None:
            self.duals, self.reduced_costs = answer.solution.duals, bound_duals(self.program, answer.solution)
        self.voltage = self._value("V", self.grid.buses)

    def buses(self) -> dict[str, np.ndarray]:
        buses = self.grid.buses
        vmin, vmax = _sides(self._reduced_cost("V", buses))
        price = self._slope("reactive_balance", buses, "reactive_demand")
        return {"mu_vmin": vmin, "mu_vmax": vmax, "reactive_price": price}

    def generators(self) -> dict[str, np.ndarray]:
        generators = self.grid.generators
        pmin, pmax = _sides(self._reduced_cost("P", generators))
        qmin, qmax = _sides(self._reduced_cost("Q", generators))
        voltage = self.voltage[generators["bus"]]
        return {"voltage": voltage, "mu_pmin": pmin, "mu_pmax": pmax, "mu_qmin": qmin, "mu_qmax": qmax}

    def lines(self, solved: pd.DataFrame) -> dict[str, np.ndarray]:
        lines, solved = self.grid.lines, solved.iloc[self.grid.lines.rows]
        if self.formulation.dispatch:
            across = self.formulation.dispatch.lines.difference.evaluate(self.x)
            at_lower = across - lines["angle_min"] < lines["angle_max"] - across
            per_degree = np.where(at_lower, 1, -1) * solved["angle_shadow_price"].to_numpy()
            return dict(zip(("mu_angle_min", "mu_angle_max"), _sides(per_degree), strict=True))
        columns = {}
        columns["mu_angle_min"], columns["mu_angle_max"] = _sides(
            self._dual("angle_limit", lines) * np.pi / 180
        )
        # The reactive flows are taken to be in the unit that makes `p_from` agree with the table.
        sent, p_from = (solved["flow"] + solved["loss"] / 2).to_numpy(), self._value("p_from", lines)
        units = [unit for unit in (self.grid.base_mva, 1.0) if np.allclose(unit * p_from, sent)]
        for end in ("from", "to"):
            columns[f"mu_{end}"] = _sides(self._slope(f"{end}_limit", lines, "rating"))[1]
            if units:
                columns[f"reactive_{end}"] = units[0] * self._value(f"q_{end}", lines)
        return columns

    def links(self) -> dict[str, np.ndarray]:
        links = self.grid.links
        least_forward, most_forward = _sides(self._reduced_cost("link_forward", links))
        least_backward, most_backward = _sides(self._reduced_cost("link_backward", links))
        columns = {
            "mu_pmin": np.where(links["pmin"] >= 0, least_forward, most_backward),
            "mu_pmax": np.where(links["pmax"] >= 0, most_forward, least_backward),
        }
        for end in ("from", "to"):
            columns[f"voltage_{end}"] = self.voltage[links[f"{end}_bus"]]
            columns[f"reactive_{end}"] = self._value(f"link_q_{end}", links)
            columns[f"mu_qmin_{end}"], columns[f"mu_qmax_{end}"] = _sides(
                self._reduced_cost(f"link_q_{end}", links)
            )
        return columns

    def _value(self, name: str, table: Table) -> np.ndarray:
        return _or_blank(quantity_on(self.formulation, name, table, self.x), table)

    def _reduced_cost(self, variable: str, table: Table) -> np.ndarray:
        block = self.program.variables.get(variable)
        if block is None or block.labels is None or not block.labels.equals(table.ids):
            return _or_blank(None, table)
        return self.reduced_costs[block.span]

    def _dual(self, name: str, table: Table, duals: np.ndarray | None = None) -> np.ndarray:
        if (constraint := self.formulation.constraints.get(name)) is None:
            return _or_blank(None, table)
        values = constraint.duals(self.duals if duals is None else duals)
        return _or_blank(on_table(values, constraint.domain, table), table)

    def _slope(self, name: str, table: Table, column: str) -> np.ndarray:
        """d(objective)/d(column) through one constraint, which may be written in any form and unit."""
        if self.formulation.dispatch or name not in self.formulation.constraints:
            return _or_blank(None, table)
        given = table.whole(column)
        step = _RELATIVE_STEP * np.where(np.isfinite(given) & (given != 0), np.abs(given), 1.0)
        grid = self.grid.changed({table.name: {column: given + step}})
        try:
            moved = formulate(self.formulation.model, grid, None).program
        except Error:
            return _or_blank(None, table)
        if (len(moved.lower), len(moved.row_lower)) != (len(self.x), len(self.duals)):
            return _or_blank(None, table)
        return self._dual(name, table, self._lagrangian_terms(moved)) / step[table.rows]

    def _lagrangian_terms(self, moved: Program) -> np.ndarray:
        """What each row's change from the solved program costs, to first order."""
        with np.errstate(invalid="ignore"):
            bound_change = np.where(
                self.duals > 0,
                moved.row_lower - self.program.row_lower,
                moved.row_upper - self.program.row_upper,
            )
        body_change = moved.evaluator.constraints(self.x) - self.program.evaluator.constraints(self.x)
        return self.duals * (np.nan_to_num(bound_change) - body_change)


def _or_blank(values: np.ndarray | None, table: Table) -> np.ndarray:
    return np.full(len(table), np.nan) if values is None else values


def _sides(slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers of a lower and an upper limit, from d(objective)/d(the limit that binds)."""
    return np.maximum(slope, 0), np.maximum(-slope, 0)
