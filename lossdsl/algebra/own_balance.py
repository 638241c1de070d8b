"""Stores in a model with no flow: in its constraint `balance`, they are part of `b.demand`."""

import numpy as np

from lossdsl.algebra.interpreter import Interpreter
from lossdsl.algebra.values import Frame, Value
from lossdsl.errors import Error
from lossdsl.language import syntax
from lossdsl.network.grid import Grid
from lossdsl.program.formula import as_vector
from lossdsl.program.vector import Vector


class OwnBalance(Interpreter):
    """Conditions and indices still see the demand alone."""

    def __init__(self, plain: Interpreter, grid: Grid, injected: Vector) -> None:
        super().__init__(plain.calculator, plain.costs, plain.lookup, plain._fixed)
        self._grid, self._demand = grid, Vector(grid.buses["demand"]) - injected
        self._is_read = np.zeros(len(grid.buses), bool)

    def sides(self, balance: syntax.Comparison, frame: Frame) -> list[Vector]:
        sides = [as_vector(self.number(operand, frame), frame.size) for operand in balance.operands]
        if (left_out := ~self._is_read[self._grid.storage["bus"]]).any():
            raise no_place_for_stores(self._grid, left_out)
        return sides

    def _attribute(self, node: syntax.Attribute, frame: Frame, when: syntax.Node | None = None) -> Value:
        members = self._members(node, frame)
        if node.attribute.name != "demand" or members.table is not self._grid.buses or frame.across:
            return super()._attribute(node, frame, when)
        self._is_read[members.positions] = True
        return self._demand.take(members.positions)


def no_place_for_stores(grid: Grid, which: np.ndarray | slice) -> Error:
    return Error(
        f"the model has no flow, and no balance that {grid.storage.name_some(which)} could enter\n"
        "Write `b.demand` itself in a constraint named `balance`, for the bus of each store."
    )
