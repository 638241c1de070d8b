"""The costs of generators and links, as expressions of their output."""

import numpy as np
import pandas as pd

from lossdsl.algebra.piecewise import with_binaries
from lossdsl.algebra.values import Members
from lossdsl.errors import Error
from lossdsl.network.costs import Costs
from lossdsl.network.grid import Table
from lossdsl.program.calculator import Calculator
from lossdsl.program.formula import Expression, as_vector
from lossdsl.program.vector import Vector, largest_into, matching_pairs

_COST_SCALE = 1000.0  # $/h


class CostCurves:
    def __init__(self, calculator: Calculator, network_name: str) -> None:
        self._calculator, self._network_name = calculator, network_name
        self._costs: dict[Table, Costs] = {}

    def of(self, table: Table) -> Costs:
        if table not in self._costs:
            self._costs[table] = Costs(table, self._network_name)
        return self._costs[table]

    def at(self, units: Members, output: Expression, on: Expression | None = None) -> Expression:
        """The constant terms are multiplied by `on`, which is 0 for a unit that is off and has no output."""
        costs, size, apply = self.of(units.table), len(units), self._calculator.apply
        constant, *coefficients = costs.polynomial[:, units.positions]
        running = as_vector(np.ones(size) if on is None else on, size)
        total = running * constant
        for power, coefficient in enumerate(coefficients, start=1):
            if coefficient.any():
                powers = output if power == 1 else apply("pow", output, np.full(size, float(power)))
                total += as_vector(powers, size) * coefficient
        entries, segments = _segments_of(units, costs.owners)
        if len(entries):
            branches = as_vector(output, size).take(entries) * costs.slopes[segments]
            branches += running.take(entries) * costs.intercepts[segments]
            piecewise, owners = np.unique(entries, return_inverse=True)
            total += self._largest(units[piecewise], branches, owners).scatter(piecewise, size)
        entries, segments = _segments_of(units, costs.bent.owners)
        if len(entries):
            bent, owners = np.unique(entries, return_inverse=True)
            curves, argument = costs.bent.take(segments, owners), as_vector(output, size).take(bent)
            if argument.terms:
                values = with_binaries(
                    self._calculator.builder, curves, argument, None if on is None else running.take(bent)
                )
            else:
                values = running.take(bent) * curves.evaluate(argument.constant)
            total += values.scatter(bent, size)
        return total if total.terms else total.constant

    def _largest(self, units: Members, branches: Vector, owners: np.ndarray) -> Vector:
        if not branches.terms:
            return Vector(largest_into(owners, branches.constant, len(units)))

        def refuse() -> Vector:
            raise Error(
                f"the model gains from raising the piecewise cost of {units.table.name_some(units.positions)}\n"
                "Minimise such a cost, or bound it from above."
            )

        ids = units.table.ids[units.positions].set_names([None] * units.table.ids.nlevels)
        labels = ids if ids.is_unique else pd.RangeIndex(len(units))
        helper = self._calculator.builder.largest(
            "piecewise_cost", branches, owners, labels, refuse, _COST_SCALE
        )
        return helper.to_vector()


def _segments_of(units: Members, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of an entry and a segment of its unit."""
    return matching_pairs(units.positions, owners, len(units.table)) if len(owners) else (owners, owners)
