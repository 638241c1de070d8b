"""Whether a checked solution is the global one, and if that cannot be proved, how far from it it can be."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lossdsl.physics.system import System
from lossdsl.program.program import Program
from lossdsl.proof.bounds import SHORT, Effort, is_out_of_reach, lower_bound
from lossdsl.proof.branching import MOST_RIDGES
from lossdsl.proof.lagrangian import Coordinates, Lagrangian
from lossdsl.proof.multipliers import balanced
from lossdsl.proof.obstacles import beyond_any_bound, obstacles
from lossdsl.proof.parts import OpenParts, Region, pieces_of, restricted
from lossdsl.solvers.check import TOLERANCE, objective_size, optimality, tolerated_gain
from lossdsl.solvers.kinks import with_open_sides
from lossdsl.solvers.solution import Solution

CONVEX_PROBLEM = "convex problem"
CONVEX_LAGRANGIAN = "convex Lagrangian"
CLOSED_GAP = "closed duality gap"
CONVEX_ON_CONSTRAINTS = "convex along the constraints"
BRANCH_AND_BOUND = "branch and bound"

_MOST_TOGETHER = 10_000  # variables. The factors of periods that ramps join grow faster than their size.
_FAR = 1e3  # scales


@dataclass(frozen=True, eq=False)
class Certificate:
    """`bound` is a lower bound on the minimised function. `proof` is None unless the optimum is global."""

    proof: str | None
    bound: float | None
    lines: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # those in the way, the worst first
    terms: tuple[str, ...] = ()  # other parts of the model in the way
    open_parts: OpenParts | None = None


def certify(
    program: Program, solution: Solution, system: System | None = None, effort: Effort | None = SHORT
) -> Certificate:
    """With no `effort`, only convexity is tested."""
    if solution.bound is not None and closes_gap(program, solution.x, solution.bound, solution.proved):
        return Certificate(BRANCH_AND_BOUND, min(solution.bound, program.evaluator.objective(solution.x)))
    if solution.duals is None or program.integer.any():
        return Certificate(None, solution.bound)
    if solution.smooth is not None:
        certificate = _through_kinks(*solution.smooth, system, effort)
    else:
        certificate = _by_duality(program, solution.x, solution.duals, system, effort)
    return certificate if certificate.proof else with_bound(certificate, solution.bound)


def closes_gap(program: Program, x: np.ndarray, bound: float, is_complete: bool) -> bool:
    """A complete search rests on a solver's feasibility tolerance, which lets its bound fall a little short."""
    allowed = tolerated_gain(program, x) if is_complete else TOLERANCE * objective_size(program, x)
    return program.evaluator.objective(x) - bound <= allowed


def with_bound(certificate: Certificate, bound: float | None) -> Certificate:
    known = [each for each in (certificate.bound, bound) if each is not None]
    return replace(certificate, bound=max(known, default=None))


def _through_kinks(
    piece: Program, solution: Solution, system: System | None, effort: Effort | None
) -> Certificate:
    """A proof for one side of each kink counts only if it also holds with the sides left open."""
    opened = with_open_sides(piece)
    assert solution.duals is not None
    if optimality(opened, solution.x, solution.duals).fault:
        return Certificate(None, None)
    return replace(certify(opened, solution, system, effort), open_parts=None)


def _by_duality(
    program: Program, x: np.ndarray, duals: np.ndarray, system: System | None, effort: Effort | None
) -> Certificate:
    cost, allowed = program.evaluator.objective(x), TOLERANCE * objective_size(program, x)
    first_order = optimality(program, x, duals)
    if np.isinf(first_order.gap):
        return Certificate(None, None)
    # Any multipliers of the right sign give a bound. Those that are only a solver's noise are better left out.
    duals = np.where(np.abs(duals) > first_order.dual_noise, duals, 0.0)
    by_convexity = CONVEX_PROBLEM if program.has_linear_rows else CONVEX_LAGRANGIAN
    if first_order.gap <= allowed and _has_only_rising_parabolas(program, x, duals):
        return Certificate(by_convexity, cost - first_order.gap)
    is_short = effort is None or not effort.is_asked_for
    if is_short and (terms := beyond_any_bound(program, duals)):
        return Certificate(None, None, terms=terms)
    plain = Lagrangian(Coordinates(program, x), duals, first_order.reduced_costs)
    if plain.is_convex and first_order.gap <= allowed:
        return Certificate(by_convexity, cost - first_order.gap)
    if effort is None:
        return Certificate(None, None)

    if is_short and is_out_of_reach(plain, MOST_RIDGES):
        found = _without_bound(plain)
    elif is_short and first_order.gap < allowed / 2 and (groups := _open_groups(plain)):
        found = _by_groups(plain, groups, allowed - first_order.gap, effort)
        found = found._replace(gap=found.gap + first_order.gap)
    else:
        found = _as_a_whole(plain.coordinates, duals, allowed, effort)
    if found.gap <= allowed:
        proof = CONVEX_ON_CONSTRAINTS if found.used_equations else CLOSED_GAP
        return Certificate(by_convexity if plain.is_convex else proof, cost - found.gap)
    bound = cost - found.gap if np.isfinite(found.gap) else None
    return Certificate(None, bound, *obstacles(plain, found.by_ridge, system), found.open_parts)


class _Gap(NamedTuple):
    """How much cheaper a solution can be."""

    gap: float
    by_ridge: np.ndarray  # how much each is in the way
    used_equations: bool = False
    open_parts: OpenParts | None = None


def _without_bound(plain: Lagrangian) -> _Gap:
    """The concave terms with no range are the worst."""
    coordinates, concavity = plain.coordinates, np.maximum(-plain.stated_curvature, 0)
    reach = np.minimum(coordinates.box.reach, _FAR * coordinates.scale)
    return _Gap(np.inf, (concavity * reach**2)[coordinates.of_ridge])


def _as_a_whole(
    coordinates: Coordinates, duals: np.ndarray, allowed: float, effort: Effort, is_lost: bool = False
) -> _Gap:
    """Where the proof `is_lost` already, the bound is only taken term by term."""
    program, lagrangian = coordinates.program, balanced(coordinates, duals)
    is_lost = is_lost or not lagrangian.has_convex_others
    found = lower_bound(
        lagrangian, allowed / 10, lambda least: is_lost or np.minimum(least, 0).sum() >= -allowed, effort
    )
    gaps = np.maximum(-found.least, 0)
    gap = gaps.sum() if lagrangian.has_convex_others else np.inf
    if gap <= allowed:
        return _Gap(gap, np.zeros(len(coordinates.of_ridge)), found.used_equations)

    order = np.argsort(gaps, kind="stable")
    is_open = np.zeros(len(gaps), bool)
    is_open[order] = np.cumsum(gaps[order]) > allowed / 3
    if program.evaluator.ridges.others:  # Such a term may join two parts.
        parts = OpenParts.whole(program, region=Region.of(coordinates, found.feasible_box))
    else:
        numbers = np.where(is_open, np.cumsum(is_open) - 1, -1)[lagrangian.parts[: len(coordinates.x)]]
        parts = OpenParts(numbers, gaps[is_open], gaps[~is_open].sum(), Region.of(coordinates, found.box))
    is_noticeable = is_open[lagrangian.parts] & (found.gaps > allowed / coordinates.count)
    by_ridge = np.where(is_noticeable, found.gaps, 0.0)[coordinates.of_ridge]
    return _Gap(gap, by_ridge, found.used_equations, parts)


def _open_groups(plain: Lagrangian) -> list[np.ndarray]:
    """The variables of the pieces that have a concave term, a few pieces at a time.

    There are none for a problem that is better taken whole: it is small, or a search can take its small pieces.
    """
    coordinates, is_concave = plain.coordinates, plain.stated_curvature < 0
    if len(coordinates.x) <= _MOST_TOGETHER or not plain.has_convex_others:
        return []
    pieces = pieces_of(coordinates.program)
    opened = np.unique(pieces[coordinates.first[np.flatnonzero(is_concave)]])
    sizes = np.bincount(pieces)[opened]
    ridges = np.bincount(pieces[coordinates.first[coordinates.of_ridge]], minlength=len(pieces))[opened]
    if ridges.max(initial=0) <= MOST_RIDGES or 2 * sizes.max() > len(pieces):
        return []
    numbers = np.full(len(pieces), -1)
    numbers[opened] = (np.cumsum(sizes) - sizes) // _MOST_TOGETHER
    return [np.flatnonzero(numbers[pieces] == number) for number in np.unique(numbers[opened])]


def _by_groups(plain: Lagrangian, groups: list[np.ndarray], allowed: float, effort: Effort) -> _Gap:
    """With the rows that leave a group priced into its objective, the gaps of the groups add up.

    So time grows only with the periods that are not convex at their prices, and memory does not grow at all.
    """
    program, x, total = plain.coordinates.program, plain.coordinates.x, sum(map(len, groups))
    gap, by_ridge, used_equations = 0.0, np.zeros(len(program.evaluator.ridges)), False
    for variables in groups:
        part, is_kept = restricted(program, np.isin(np.arange(len(x)), variables), plain.duals)
        coordinates, duals = Coordinates(part, x[variables]), plain.duals[is_kept]
        if Lagrangian(coordinates, duals, np.zeros(0)).is_convex:
            continue
        found = _as_a_whole(coordinates, duals, allowed * len(variables) / total, effort, gap > allowed)
        gap, used_equations = gap + found.gap, used_equations or found.used_equations
        ridges, numbers = part.evaluator.ridges, np.append(variables, -1)
        known, places, _ = program.evaluator.ridges.find(numbers[ridges.first], numbers[ridges.second])
        by_ridge[places] = found.by_ridge[known]
    return _Gap(gap, by_ridge, used_equations)


def _has_only_rising_parabolas(program: Program, x: np.ndarray, duals: np.ndarray) -> bool:
    """The usual case, which needs no ranges."""
    evaluator = program.evaluator
    if not program.is_quadratic or evaluator.ridges.others:
        return False
    pairs = zip(evaluator.batches, evaluator.instance_weights(-duals), strict=True)
    return all(
        (weights * batch.curved.along_ridge(batch.inputs(x))[2] >= 0).all() for batch, weights in pairs
    )
