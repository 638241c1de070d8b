"""A model's formulas with the data of one network: functions of the angle difference, for all lines at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from lossdsl.errors import Error
from lossdsl.language.physics import DTHETA
from lossdsl.network.grid import Grid, Table
from lossdsl.program.formula import Formula
from lossdsl.program.tape import NUMPY, Functions, Tape

# A finite stand-in for no rating, so that `min(0.3, rating * x)` and `0 * rating` keep their meaning.
UNRATED = 1e30

ParameterColumn = Callable[[str, Table], np.ndarray]


class Columns(dict[str, np.ndarray]):
    """The values of the names in a formula, one for each row of a table. A parameter is fetched when first used."""

    def __init__(self, table: Table, parameter: ParameterColumn, known: dict[str, np.ndarray]) -> None:
        super().__init__(known)
        self.table, self._parameter = table, parameter

    def __missing__(self, name: str) -> np.ndarray:
        return self.setdefault(name, self._parameter(name, self.table))

    def including(self, more: dict[str, np.ndarray]) -> "Columns":
        return Columns(self.table, self._parameter, self | more)

    def run(
        self, formula: sympy.Expr, angles: Any = 0.0, order: int = 0, functions: Functions = NUMPY
    ) -> Any:
        """The formula, or its derivative of this order in the angle difference."""
        names, tape = _tape(formula, order)
        return tape([angles, *(self[name] for name in names)], functions)[0]

    def constant(self, formula: sympy.Expr, what: str) -> np.ndarray:
        return self.finite(np.broadcast_to(self.run(formula), len(self.table)).astype(float), what)

    def finite(self, values: np.ndarray, what: str) -> np.ndarray:
        if not np.isfinite(values).all():
            raise Error(
                f"{what} has no finite value on {self.table.name_some(~np.isfinite(values))}\n"
                "Check the formula for a division by a quantity that is zero there, or a root of a negative one."
            )
        return values


def line_columns(grid: Grid, voltage: np.ndarray, parameter: ParameterColumn) -> Columns:
    lines = grid.lines
    # The laws of a line with x = 0 count zero times, and only have to stay finite.
    r, x = lines["r"], np.where(lines["x"] == 0, 1.0, lines["x"])
    known = {name: lines[name] for name in ("charging", "tap", "shift")} | {
        "r": r,
        "x": x,
        "g": r / (r**2 + x**2),
        "b": -x / (r**2 + x**2),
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
        return not _derivative(self.formula, 1).has(DTHETA)

    @property
    def is_quadratic(self) -> bool:
        return bool(self.formula.is_polynomial(DTHETA)) and not _derivative(self.formula, 2).has(DTHETA)

    def at(self, angles: np.ndarray, order: int = 0) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.megawatts * self.columns.run(self.formula, angles, order)

    def tangent(self, about: np.ndarray, angles: Formula) -> Formula:
        slope = self.columns.finite(self.at(about, 1), "the slope at the base point")
        return angles * slope + (self.at(about) - slope * about)


@lru_cache(maxsize=1024)
def _derivative(formula: sympy.Expr, order: int) -> sympy.Expr:
    return _derivative(formula, order - 1).diff(DTHETA) if order else formula


@lru_cache(maxsize=1024)
def _tape(formula: sympy.Expr, order: int) -> tuple[list[str], Tape]:
    derivative = _derivative(formula, order)
    symbols = sorted(derivative.free_symbols - {DTHETA}, key=str)
    return list(map(str, symbols)), Tape([derivative], [DTHETA, *symbols], [DTHETA])
