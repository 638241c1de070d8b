"""A model's formulas with the data of one network: functions of the angle difference, for all lines at once."""

from dataclasses import dataclass

import numpy as np
import sympy

from lossdsl.algebra.row_formulas import Columns, ParameterColumn, derivative
from lossdsl.language.physics import DTHETA, UNRATED
from lossdsl.network.grid import Grid


def line_columns(grid: Grid, voltage: np.ndarray, parameter: ParameterColumn) -> Columns:
    lines = grid.lines
    # The laws of a line with x = 0 count zero times, and only have to stay finite.
    r, x = lines["r"], np.where(lines["x"] == 0, 1.0, lines["x"])
    square = r**2 + x**2
    known = {name: lines[name] for name in ("charging", "tap", "shift")} | {
        "r": r,
        "x": x,
        "g": r / square,
        "b": -x / square,
        "Vi": voltage[lines["from_bus"]],
        "Vj": voltage[lines["to_bus"]],
        "rating": per_unit_rating(lines["rating"], grid.base_mva),
    }
    return Columns(lines, parameter, known)


def per_unit_rating(rating: np.ndarray, base_mva: float) -> np.ndarray:
    return np.minimum(rating / base_mva, UNRATED)


@dataclass(frozen=True, eq=False)
class Law:
    """A flow or a loss in MW."""

    formula: sympy.Expr
    columns: Columns
    megawatts: np.ndarray  # per unit of the formula

    @property
    def is_linear(self) -> bool:
        return not derivative(self.formula, 1).has(DTHETA)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.formula.is_polynomial(DTHETA)) and not derivative(self.formula, 2).has(DTHETA)

    def of_lines(self, lines: np.ndarray) -> "Law":
        """With the data of the lines at these positions."""
        data = {
            str(symbol): self.columns[str(symbol)][lines] for symbol in self.formula.free_symbols - {DTHETA}
        }
        return Law(self.formula, self.columns.including(data), self.megawatts[lines])

    def at(self, angles: np.ndarray, order: int = 0) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.megawatts * self.columns.run(self.formula, angles, order)
