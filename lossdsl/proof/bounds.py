"""A lower bound on the Lagrangian: ranges narrow the bound's gap, and the gap narrows the ranges, in turn."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lossdsl import progress
from lossdsl.proof.inertia import Factors
from lossdsl.proof.lagrangian import Box, Lagrangian, least_values, product
from lossdsl.proof.parts import pieces_of
from lossdsl.proof.quadratic_bound import QuadraticBound, Reserve
from lossdsl.proof.ranges import (
    along_paths,
    by_own_rows,
    has_path,
    loss_multipliers,
    total_losses,
    within_budget,
    without_whole_turns,
)
from lossdsl.proof.remainders import COSINE, SQUARE
from lossdsl.solvers.check import TOLERANCE
from lossdsl.solvers.solution import Request

_BUDGET_PASSES = 3
_RESERVES = (Reserve(0.3, 3e-4), Reserve(0.1, 1e-6), Reserve(0.4, 1e-2))  # tried in turn
_WITH_CHORDS = Reserve(0.1, 1e-4)
_MOST_PATHS, _MOST_BY_OWN_ROWS = 60, 20  # coordinates, since each costs a search or a linear problem


@dataclass(frozen=True)
class Effort:
    """Bounds on the work, which are counts, so that a result repeats."""

    rounds: int = 12
    narrowed: int = 100  # coordinates in one round, since each costs a solve
    progress: float = 0.8  # A round must bring the sum of the gaps down to this share.
    deadline: float = np.inf
    is_asked_for: bool = False  # A search follows at any size, and needs ranges even where there is no bound.


SHORT = Effort()


def effort_of(request: Request) -> Effort:
    if request.prove:
        return Effort(200, 2000, 0.98, request.deadline, is_asked_for=True)
    return Effort(deadline=request.deadline)


@dataclass(frozen=True, eq=False)
class Bound:
    """At a feasible point, each part's sum is above zero, or else it is at least `least` and the part lies in `box`."""

    least: np.ndarray
    box: Box
    feasible_box: Box
    gaps: np.ndarray  # how far each coordinate's own term can fall within the box
    used_equations: bool


def lower_bound(
    lagrangian: Lagrangian, spare: float, is_enough: Callable[[np.ndarray], bool], effort: Effort = SHORT
) -> Bound:
    """`spare` is an amount too small to matter, and `is_enough` judges the parts' bounds."""
    coordinates, parts = lagrangian.coordinates, lagrangian.parts
    box = feasible = feasible_box(lagrangian)
    least, before = np.full(parts.max() + 1, -np.inf), np.inf
    factors = Factors()
    for number in range(effort.rounds):
        progress.report(f"certificate, round {number + 1}")
        box, values = _by_budget(lagrangian, box, spare)
        least, gaps = np.maximum(least, lagrangian.by_part(values)), _gaps(lagrangian, box, values)
        is_stuck = number > 0 and not gaps.sum() < effort.progress * before
        if is_enough(least) or is_stuck or (number > 0 and time.monotonic() > effort.deadline):
            break
        before = gaps.sum()
        for reserve in _RESERVES if number == 0 else [_RESERVES[(number - 1) % len(_RESERVES)]]:
            least = np.maximum(
                least, QuadraticBound(lagrangian, box, spare, reserve, factors, with_chords=False).least
            )
            if is_enough(least):
                return Bound(least, box, feasible, gaps, used_equations=True)
        convex = QuadraticBound(lagrangian, box, spare, _WITH_CHORDS, factors, with_chords=True)
        least = np.maximum(least, convex.least)
        is_open = least[parts] < -spare / len(least)
        worst = _worst(product(convex.concavity * is_open, box.reach**2), effort.narrowed)
        box = convex.narrowed(worst)
        if len(unlimited := worst[np.isinf(coordinates.box.reach[worst])]):
            box = along_paths(coordinates, box, unlimited[:_MOST_PATHS], parts)
    return Bound(least, box, feasible, gaps, used_equations=number > 0)


def is_out_of_reach(lagrangian: Lagrangian, fewest_ridges: int) -> bool:
    """Whether a piece with more than this many ridges has more concave terms without a range than can be given one.

    A sinusoid in a loop gets its range from a search for a path. Any other term gets it from the total losses or,
    if one of those terms is a gain, from its own rows.
    """
    coordinates, remainders = lagrangian.coordinates, lagrangian.coordinates.remainders
    is_loose = (lagrangian.stated_curvature < 0) & np.isinf(coordinates.box.reach)
    if is_loose.sum() <= _MOST_BY_OWN_ROWS or len(coordinates.of_ridge) <= fewest_ridges:
        return False
    is_loose &= ~has_path(coordinates, coordinates.box)
    is_loose &= np.isinf(without_whole_turns(lagrangian, coordinates.box).reach)
    pieces = pieces_of(coordinates.program)

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(pieces[coordinates.first[chosen]], minlength=len(pieces))

    owners = coordinates.of_remainder
    turning, squares = (is_loose[owners] & (remainders.kinds == kind) for kind in (COSINE, SQUARE))
    is_gain = np.append(loss_multipliers(coordinates), 0.0) @ remainders.matrix > 0
    has_too_many = count(owners[turning]) > _MOST_PATHS
    has_too_many |= (count(owners[squares]) > _MOST_BY_OWN_ROWS) & (count(owners[squares & is_gain]) > 0)
    return bool((has_too_many & (count(coordinates.of_ridge) > fewest_ridges)).any())


def feasible_box(lagrangian: Lagrangian) -> Box:
    """Ranges that lose no feasible point, but for copies that differ by whole turns."""
    coordinates = lagrangian.coordinates
    box = without_whole_turns(lagrangian, coordinates.box)

    def endless() -> np.ndarray:
        curvature = lagrangian.curvature(coordinates.enclose(box))
        return np.flatnonzero(np.isinf(least_values(curvature, lagrangian.pull, box)))

    if len(chosen := endless()):
        box = along_paths(coordinates, box, chosen[:_MOST_PATHS])
    if len(endless()):
        box = _by_budget(total_losses(coordinates), box, TOLERANCE)[0]
    if 0 < len(chosen := endless()) <= _MOST_BY_OWN_ROWS:
        box = by_own_rows(coordinates, box, chosen)
    return box


def _by_budget(lagrangian: Lagrangian, box: Box, spare: float) -> tuple[Box, np.ndarray]:
    """No term can rise by more than all the others can fall. Also returns each term's least value."""
    for number in range(_BUDGET_PASSES + 1):
        curvature = lagrangian.curvature(lagrangian.coordinates.enclose(box))
        values = least_values(curvature, lagrangian.pull, box)
        if number < _BUDGET_PASSES:
            room = (
                np.maximum(-lagrangian.by_part(values), 0) + 1e-9 * lagrangian.by_part(np.abs(values)) + spare
            )
            with np.errstate(invalid="ignore"):
                box = within_budget(box, curvature, lagrangian.pull, values + room[lagrangian.parts])
    return box, values


def _gaps(lagrangian: Lagrangian, box: Box, values: np.ndarray) -> np.ndarray:
    """What curvature takes from each term, as against its multiplier alone."""
    with np.errstate(invalid="ignore"):
        linear = least_values(0 * lagrangian.pull, lagrangian.pull, box)
        return np.where(np.isinf(values), np.inf, np.maximum(linear - values, 0))


def _worst(amounts: np.ndarray, count: int) -> np.ndarray:
    order = np.argsort(-amounts, kind="stable")[:count]
    return order[amounts[order] > 0]
