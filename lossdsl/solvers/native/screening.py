"""Leaves inequality rows out of the steps until they come near a bound.

Few lines are ever near their rating, yet their limits are most of a dispatch's bounds. A row that waits costs only
its value. That is looked at in every iteration, so no run ends on a point that breaks such a row.
"""

import numpy as np

from lossdsl.program.program import Program
from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, StandardForm
from lossdsl.solvers.solution import Solution

_WORTH_SCREENING = 500  # bounds
# Shares of a bound's own size. When one bound has less room than the first, all with less than the second join.
_URGENT, _NEAR = 0.3, 0.5
_LEAST_SLACK = 0.1  # of that size, for a bound that joins


class Screen:
    """It changes which bounds the form and the system hold, so they serve this one run alone."""

    def __init__(
        self, program: Program, form: StandardForm, system: NewtonSystem, warm: Solution | None
    ) -> None:
        self._form, self._system = form, system
        can_wait = np.append(np.zeros(form.count, bool), _rows_that_can_wait(program, system))
        # A bound of zero has no size by which to call it far.
        waits = can_wait[form.bounded] & (form.bounds != 0)
        waits &= waits.sum() >= _WORTH_SCREENING
        self._rows, self._signs, self._bounds = (
            form.bounded[waits] - form.count,
            form.signs[waits],
            form.bounds[waits],
        )
        if waits.any():
            form.bounded, form.signs, form.bounds = (
                form.bounded[~waits],
                form.signs[~waits],
                form.bounds[~waits],
            )
            self._admit(self._room((warm.x if warm else program.start) / program.scale) < _NEAR)

    def updated(self, point: Point) -> Point:
        """With a slack and a multiplier for each bound that has come near, as central as the others."""
        if not len(self._rows) or (room := self._room(point.x)).min() >= _URGENT:
            return point
        joins = ~(room >= _NEAR)  # So does a row with no value.
        slacks = np.maximum(np.abs(room[joins]), _LEAST_SLACK) * np.abs(self._bounds[joins])
        barrier = (point.slacks * point.multipliers).mean() if len(point.slacks) else 1.0
        self._admit(joins)
        return point._replace(
            slacks=np.append(point.slacks, slacks), multipliers=np.append(point.multipliers, barrier / slacks)
        )

    def _room(self, x: np.ndarray) -> np.ndarray:
        """Of each bound that waits, as a share of its size."""
        return (self._signs * self._form.scaled.constraints(x)[self._rows] - self._bounds) / np.abs(
            self._bounds
        )

    def _admit(self, joins: np.ndarray) -> None:
        form = self._form
        counts = form.keep_bounds(
            np.append(form.bounded, form.count + self._rows[joins]),
            np.append(form.signs, self._signs[joins]),
            np.append(form.bounds, self._bounds[joins]),
        )
        self._system.condense_only(counts)
        self._rows, self._signs, self._bounds = self._rows[~joins], self._signs[~joins], self._bounds[~joins]


def _rows_that_can_wait(program: Program, system: NewtonSystem) -> np.ndarray:
    """Not those that may be all that holds a variable.

    That is a row with a variable that has an open bound and is in no equation, or a linear row with one that has no
    curvature.
    """
    evaluator, is_flat = program.evaluator, np.ones(len(program.start), bool)
    rows, columns, is_loose = (
        evaluator.jacobian_rows,
        evaluator.jacobian_columns,
        np.isinf(program.upper - program.lower),
    )
    is_loose[columns[(program.row_lower == program.row_upper)[rows]]] = False
    is_flat[evaluator.hessian_rows] = is_flat[evaluator.hessian_columns] = False
    holds = np.zeros(evaluator.row_count, bool)
    holds[rows[is_flat[columns]]] = True
    can_wait = ~(holds & evaluator.is_linear_row) & ~program.is_across
    can_wait[rows[is_loose[columns]]] = can_wait[system.long_rows] = False
    return can_wait
