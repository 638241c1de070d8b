"""Which row of a Program takes each bus's demand."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.values import Members
from lossdsl.errors import Error
from lossdsl.formulation.formulate import Formulation
from lossdsl.program.builder import Builder


@dataclass(frozen=True, eq=False)
class Balances:
    """For each bus its row, or -1, and how far one MW more of demand moves that row's bounds."""

    rows: np.ndarray
    per_megawatt: np.ndarray


def find_balances(formulation: Formulation) -> Balances | None:
    if formulation.dispatch:
        rows = formulation.dispatch.balance.numbers
        return Balances(rows, np.ones(len(rows)))
    return _own_balances(formulation) if formulation.grid and "balance" in formulation.constraints else None


@lru_cache(maxsize=1)
def _own_balances(formulation: Formulation) -> Balances | None:
    """A user may write the balance either way round and in any unit, so it is formulated again with more demand."""
    grid, balance = formulation.grid, formulation.constraints["balance"]
    assert grid is not None
    buses, block = grid.buses, balance.blocks[0]
    rows = np.full(len(buses), -1)
    match balance.domain.columns:
        case ():
            rows[:] = block.first + balance.domain.places_of(buses)
        case (Members() as members,) if members.table is buses:
            rows[members.positions] = block.numbers
        case _:
            return None
    # The steps differ, so that a balance which reads other buses' demand, or not all, is noticed.
    steps = 1 + np.random.default_rng(0).random(len(buses))
    more = grid.changed({"buses": {"demand": buses.whole("demand") + buses.spread(steps)}})
    try:
        moved = Algebra(formulation.model, more, Builder()).row_bounds("balance")
    except Error:
        return None
    stated = formulation.program.row_lower[block.span], formulation.program.row_upper[block.span]
    after, before = (np.where(np.isfinite(lower), lower, upper) for lower, upper in (moved, stated))
    if len(after) != len(before):
        return None
    with np.errstate(invalid="ignore"):
        slopes = (after - before) / np.bincount(rows[rows >= 0] - block.first, steps[rows >= 0], block.size)
    known = slopes[np.isfinite(slopes)]
    if not len(known) or not known.all() or not np.allclose(known, known[0], rtol=1e-6):
        return None
    slope = float(f"{known[0]:.9g}")  # The subtraction has cost the last digits.
    # One row for all buses shows only a total, which is trusted if it is the plain sum in MW or per unit.
    if not balance.domain.columns and not np.isclose(abs(slope), [1, 1 / grid.base_mva]).any():
        return None
    return Balances(rows, np.full(len(buses), slope))
