"""Whether a checked solution is the global one, and if that cannot be proved, how far from it it can be."""

from dataclasses import dataclass, field, replace

import numpy as np

from lossdsl.physics.system import System
from lossdsl.program.program import Program
from lossdsl.proof.bounds import SHORT, Bound, Effort, lower_bound
from lossdsl.proof.lagrangian import Coordinates, Lagrangian
from lossdsl.proof.multipliers import balanced
from lossdsl.proof.parts import OpenParts, Region
from lossdsl.proof.remainders import SQUARE
from lossdsl.solvers.check import TOLERANCE, objective_size, optimality, tolerated_gain
from lossdsl.solvers.kinks import with_open_sides
from lossdsl.solvers.solution import Solution

CONVEX_PROBLEM = "convex problem"
CONVEX_LAGRANGIAN = "convex Lagrangian"
CLOSED_GAP = "closed duality gap"
CONVEX_ON_CONSTRAINTS = "convex along the constraints"
BRANCH_AND_BOUND = "branch and bound"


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
    if effort and not effort.is_asked_for and (terms := _beyond_any_bound(program, duals)):
        return Certificate(None, None, terms=terms)
    coordinates = Coordinates(program, x)
    is_convex = _is_convex(Lagrangian(coordinates, duals, first_order.reduced_costs))
    if is_convex and first_order.gap <= allowed:
        return Certificate(by_convexity, cost - first_order.gap)
    if effort is None:
        return Certificate(None, None)

    lagrangian = balanced(coordinates, duals)
    others_convex = lagrangian.has_convex_others
    found = lower_bound(
        lagrangian,
        allowed / 10,
        lambda least: not others_convex or np.minimum(least, 0).sum() >= -allowed,
        effort,
    )
    gap = -np.minimum(found.least, 0).sum() if others_convex else np.inf
    if gap <= allowed:
        proof = CONVEX_ON_CONSTRAINTS if found.used_equations else CLOSED_GAP
        return Certificate(by_convexity if is_convex else proof, cost - gap)
    return _unproved(lagrangian, found, cost - gap, allowed, system)


def _unproved(
    lagrangian: Lagrangian, found: Bound, bound: float, allowed: float, system: System | None
) -> Certificate:
    """What is in the way, and what is left for a search."""
    coordinates, program, gaps = (
        lagrangian.coordinates,
        lagrangian.coordinates.program,
        np.maximum(-found.least, 0),
    )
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
    lines, ridges = _lines(program, system)
    worst = np.argsort(-by_ridge[ridges], kind="stable")[: np.count_nonzero(by_ridge[ridges])]
    by_ridge[ridges] = 0.0
    terms = _names(lagrangian, by_ridge > 0, not lagrangian.has_convex_others)
    return Certificate(None, bound if np.isfinite(bound) else None, lines[worst], terms, parts)


def _has_only_rising_parabolas(program: Program, x: np.ndarray, duals: np.ndarray) -> bool:
    """The usual case, which needs no ranges."""
    evaluator = program.evaluator
    if not program.is_quadratic or evaluator.ridges.others:
        return False
    pairs = zip(evaluator.batches, evaluator.instance_weights(-duals), strict=True)
    return all(
        (weights * batch.curved.along_ridge(batch.inputs(x))[2] >= 0).all() for batch, weights in pairs
    )


def _beyond_any_bound(program: Program, duals: np.ndarray) -> tuple[str, ...]:
    """The names of the rows with a term that counts, and is neither a ridge nor a quadratic."""
    evaluator = program.evaluator
    weights, is_beyond = evaluator.instance_weights(-duals), np.zeros(evaluator.offsets[-1], bool)
    for number in evaluator.ridges.others:
        if not evaluator.batches[number].curved.is_quadratic:
            is_beyond[evaluator.offsets[number] : evaluator.offsets[number + 1]] = weights[number] != 0
    if not is_beyond.any():
        return ()
    return _block_names(program, (abs(evaluator.weights) @ is_beyond > 0) & (np.append(duals, 1.0) != 0))


def _is_convex(lagrangian: Lagrangian) -> bool:
    """Term by term, or with all quadratic terms taken together."""
    coordinates, evaluator = lagrangian.coordinates, lagrangian.coordinates.program.evaluator
    is_concave = lagrangian.curvature(coordinates.enclose(coordinates.box)) < 0
    if not is_concave.any() and lagrangian.has_convex_others:
        return True
    is_quadratic = np.ones(coordinates.count, bool)
    is_quadratic[
        coordinates.of_remainder[(coordinates.remainders.kinds != SQUARE) & (lagrangian.weights != 0)]
    ] = False
    if (is_concave & ~is_quadratic).any():
        return False
    return lagrangian.is_convex_with(is_quadratic[coordinates.of_ridge]) if evaluator.batches else True


def _lines(program: Program, system: System | None) -> tuple[np.ndarray, np.ndarray]:
    """The lines that are ridges, and their ridges."""
    if system is None:
        return np.zeros(0, int), np.zeros(0, int)
    table, first = system.grid.lines, program.variables["theta"].first
    return program.evaluator.ridges.find(first + table["from_bus"], first + table["to_bus"])[:2]


def _names(lagrangian: Lagrangian, ridges: np.ndarray, others: bool) -> tuple[str, ...]:
    """The constraints, or the objective, that bend the given ridges down, or that hold terms that are no ridges."""
    coordinates, program = lagrangian.coordinates, lagrangian.coordinates.program
    remainders, multipliers = coordinates.remainders, np.append(-lagrangian.duals, 1.0)
    entries = remainders.matrix.tocoo()
    is_convex = (remainders.kinds[entries.col] == SQUARE) & (multipliers[entries.row] * entries.data >= 0)
    is_blamed = coordinates.is_opaque & others
    is_blamed[entries.row[ridges[remainders.ridges[entries.col]] & ~is_convex]] = True
    return _block_names(program, is_blamed & (multipliers != 0))


def _block_names(program: Program, is_blamed: np.ndarray) -> tuple[str, ...]:
    names = [name for name, block in program.rows.items() if is_blamed[block.span].any()]
    return (*names, "objective") if is_blamed[-1] else tuple(names)
