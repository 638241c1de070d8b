"""What the text of the dispatch problem leaves to Python: its parameters, its line laws, starts and scales."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.row_formulas import Columns
from lossdsl.formulation.segments import samples
from lossdsl.formulation.statement import PRIME
from lossdsl.language.physics import Split
from lossdsl.physics.emergency import pickup_shares
from lossdsl.physics.kron import base_curvature
from lossdsl.physics.laws import Law
from lossdsl.physics.linearization import Expansion, loss_factors
from lossdsl.physics.system import System
from lossdsl.program.formula import Expression, Formula

_TIE_SCALE = 0.01  # radians


class Supplied:
    def __init__(self, algebra: Algebra, system: System, loss_law: Law, about: Expansion | None) -> None:
        self._algebra, self._system, self._loss_law, self._about = algebra, system, loss_law, about
        self.laws = {"F": system.flow, "L": loss_law, "Q": loss_law}
        self._applies = {}
        for number, condition in enumerate(system.conditions, start=1):
            self.laws[f"H_{number}"] = replace(system.flow, formula=condition.excess)
            self._applies[f"applies_{number}"] = condition.applies

    def parameter(self, name: str) -> Any:
        """A number for all entries, or one for each. In a Pyomo model it may follow the user's parameters."""
        system, grid, limits = self._system, self._system.grid, self._system.limits
        values = {
            "V": lambda: system.point.voltage,
            "injected": lambda: self._algebra.injections(grid.buses),
            "unit_cost": lambda: self._algebra.value_of("unit_cost").take(grid.generators.intact),
            "unserved_price": lambda: self._unserved_price(system.options.unserved),
            "least_dtheta": lambda: limits.lower,
            "most_dtheta": lambda: limits.upper,
            "tie_rating": lambda: limits.rating if limits.uses_rating else np.inf,
            "tie_reverse_rating": lambda: limits.reverse_rating if limits.uses_rating else np.inf,
            "tie_shift": lambda: grid.lines["shift"],
            "picks_up": self._picks_up,
            "pickup_share": lambda: pickup_shares(grid),
            "is_after": lambda: grid.generators.is_after,
            "move": lambda: system.options.security and system.largest_moves(system.options.security),
            "least_output": lambda: system.pmin,
            "to_share": self._to_share,
            "share": lambda: system.base_shares if system.shares is None else system.shares,
            "load_share": self._load_share,
            "reference_weight": lambda: system.reference,
            "base_dtheta": lambda: self._about and system.differences(self._about.angles),
            "base_curvature": lambda: self._about and base_curvature(system, self._about),
            "base_island_loss": lambda: grid.island_totals(system.at_line_ends(system.base_losses)),
            "loss_factor": lambda: self._factors[0],
            "loss_offset": lambda: self._factors[1],
            "points": lambda: len(self._samples[0]),
            "point": lambda: self._samples[0].T.ravel(),
            "point_loss": lambda: self._samples[1].T.ravel(),
            "slope": lambda: self._samples[2].T.ravel(),
            "is_curved": lambda: np.ptp(self._samples[2], axis=0) > 0,
        }
        return self._applies[name] if name in self._applies else values[name]()

    def law(self, name: str, angles: Expression) -> Expression:
        """`F`, `L`, `Q` or an `H`, or its slope, on all lines."""
        law, is_line = self.laws[name.removesuffix(PRIME)], (~self._system.is_tie).astype(float)
        if name.endswith(PRIME):
            slope = law.columns.run(law.formula, angles, order=1) * is_line
            return law.columns.finite(slope, "the slope at the base point")
        if isinstance(angles, np.ndarray):
            return law.columns.run(law.formula, angles) * is_line
        value = self._algebra.formula_on(law.columns, law.formula, angles)
        return value if isinstance(value, Formula) and is_line.all() else value * is_line

    def start(self, variable: str) -> np.ndarray | float:
        if variable == "P":
            return self._system.start()
        if (
            variable == "segment"
        ):  # Filled in order up to no flow, they book no more loss than flat angles have.
            points = self._samples[0]
            return np.clip(-points[:-1], 0, np.diff(points, axis=0)).T[self.parameter("is_curved")].ravel()
        return self._system.grid.flat_angles if variable.endswith("theta") else np.nan

    def scale(self, name: str) -> float:
        """The size that a solver should treat as one, of a variable or a row."""
        if name.startswith("condition"):
            return np.nan  # It may be in any unit.
        scales = {"theta": 1.0, "tie": _TIE_SCALE, "segment_full": np.nan}
        return scales.get(name.removeprefix("shadow_"), self._system.grid.power_unit)

    def limit_scales(self) -> np.ndarray:
        """The row of a limit counts as one where it moves one unit of flow."""
        grid = self._system.grid
        slope = np.abs(np.nan_to_num(self._system.flow.at(grid.lines["shift"], 1)))
        return grid.power_unit / np.maximum(slope, grid.power_unit)

    def _unserved_price(self, price: sympy.Expr) -> Any:
        columns = Columns(self._system.grid.buses, self._algebra.parameter_column, {})
        columns.constant(price, "the price of unserved demand")  # This refuses one that is not finite.
        return self._algebra.formula_on(columns, price)

    def _picks_up(self) -> np.ndarray:
        grid = self._system.grid
        shares = pickup_shares(grid) * grid.generators.is_after
        return grid.island_totals(grid.at_buses(shares, grid.generators["bus"])) > 0

    def _to_share(self) -> Any:
        assert isinstance(self._system.physics.allocation, Split)
        return self._algebra.formula_on(self._system.columns, self._system.physics.allocation.fraction)

    def _load_share(self) -> np.ndarray:
        grid, load = self._system.grid, self._system.demand
        total = grid.island_totals(load)[grid.island]
        return np.divide(load, total, out=grid.buses["is_slack"].astype(float), where=total != 0)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._about is not None
        return loss_factors(self._system, self._loss_law, self._about)

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self._system.options.segments is not None
        return samples(self._system, self._loss_law, self._system.options.segments)
