"""Leaves inequality rows out of the steps until they come near a bound.

Few lines are ever near their rating, yet the limits have most of an AC OPF's derivatives. A row that waits costs only
its value. That is looked at in every iteration, so no run ends on a point that breaks such a row.
"""

import numpy as np

from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, StandardForm

_WORTH_SCREENING = 500  # bounds of curved rows
# Shares of a bound's own size. When one bound has less room than the first, all with less than the second join.
_URGENT, _NEAR = 0.3, 0.5
_LEAST_SLACK = 0.1  # of that size, for a bound that joins


class Screen:
    """It changes which bounds the form and the system hold, so they serve this one run alone."""

    def __init__(self, form: StandardForm, system: NewtonSystem, x: np.ndarray) -> None:
        self._form, self._system = form, system
        self._bounded, self._signs, self._bounds = form.bounded, form.signs, form.bounds
        rows = form.bounded - form.count
        # A bound of zero has no size by which to call it far.
        may_wait = form.is_row_bound & (form.bounds != 0) & ~np.isin(rows, system.long_rows)
        may_wait &= (~form.evaluator.is_linear_row[rows[may_wait]]).sum() >= _WORTH_SCREENING
        self._kept, self._waiting = np.flatnonzero(~may_wait), np.flatnonzero(may_wait)
        if len(self._waiting):
            self._admit(self._room(x) < _NEAR)

    def updated(self, point: Point) -> Point:
        """With a slack and a multiplier for each bound that has come near, as central as the others."""
        if not len(self._waiting) or (room := self._room(point.x)).min() >= _URGENT:
            return point
        joins = ~(room >= _NEAR)  # So does a row with no value.
        slacks = np.maximum(np.abs(room[joins]), _LEAST_SLACK) * np.abs(self._bounds[self._waiting[joins]])
        barrier = (point.slacks * point.multipliers).mean() if len(point.slacks) else 1.0
        self._admit(joins)
        return point._replace(
            slacks=np.append(point.slacks, slacks), multipliers=np.append(point.multipliers, barrier / slacks)
        )

    def _room(self, x: np.ndarray) -> np.ndarray:
        """Of each bound that waits, as a share of its size."""
        waiting, form = self._waiting, self._form
        values, bounds = (
            form.scaled.constraints(x)[self._bounded[waiting] - form.count],
            self._bounds[waiting],
        )
        return (self._signs[waiting] * values - bounds) / np.abs(bounds)

    def _admit(self, joins: np.ndarray) -> None:
        kept = self._kept = np.append(self._kept, self._waiting[joins])
        self._waiting = self._waiting[~joins]
        rows = self._form.keep_bounds(self._bounded[kept], self._signs[kept], self._bounds[kept])
        self._system.condense_only(rows)
