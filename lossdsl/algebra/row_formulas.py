"""The formula of a line or of a bus, evaluated for all rows of its table at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from lossdsl.errors import Error
from lossdsl.language.physics import DTHETA
from lossdsl.network.grid import Table
from lossdsl.program.tape import NUMPY, Functions, Tape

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
                "Check the formula for a division by a quantity that is zero there, or a root of a negative one. "
                "A variable in it counts with its `start`."
            )
        return values


@lru_cache(maxsize=1024)
def derivative(formula: sympy.Expr, order: int) -> sympy.Expr:
    return derivative(formula, order - 1).diff(DTHETA) if order else formula


@lru_cache(maxsize=1024)
def _tape(formula: sympy.Expr, order: int) -> tuple[list[str], Tape]:
    slope = derivative(formula, order)
    symbols = sorted(slope.free_symbols - {DTHETA}, key=str)
    return list(map(str, symbols)), Tape([slope], [DTHETA, *symbols], [DTHETA])
