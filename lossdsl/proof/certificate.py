"""Whether a checked solution is the global one, and if that cannot be proved, how far from it it can be."""

from dataclasses import dataclass, field

import numpy as np

from lossdsl.physics.system import System
from lossdsl.program.program import Program
from lossdsl.proof.gaps import Gaps
from lossdsl.solvers.check import TOLERANCE, objective_size, optimality, tolerated_gain
from lossdsl.solvers.convexity import is_positive_semidefinite
from lossdsl.solvers.kinks import with_open_sides
from lossdsl.solvers.solution import Solution


@dataclass(frozen=True, eq=False)
class Certificate:
    """`bound` is a lower bound on the minimised function. `proof` is None unless the optimum is global."""

    proof: str | None
    bound: float | None
    lines: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # those in the way, the worst first
    terms: tuple[str, ...] = ()  # other parts of the model in the way
    assumes_quarter_turn: bool = False


def certify(program: Program, solution: Solution, system: System | None = None) -> Certificate:
    cost = program.evaluator.objective(solution.x)
    allowed = TOLERANCE * objective_size(program, solution.x)
    own_bound = None if solution.bound is None else min(solution.bound, cost)
    # A solver's own proof rests on its feasibility tolerance, which lets its bound fall a little short.
    shortfall = tolerated_gain(program, solution.x) if solution.proved else allowed
    if own_bound is not None and cost - own_bound <= shortfall:
        return Certificate("branch and bound", own_bound)
    if solution.duals is None or program.integer.any():
        return Certificate(None, own_bound)
    if solution.smooth is not None:
        certificate = _through_kinks(*solution.smooth, system)
    else:
        certificate = _by_duality(program, solution.x, solution.duals, cost, allowed, system)
    if own_bound is not None and not certificate.proof:
        return Certificate(None, own_bound, certificate.lines, certificate.terms)
    return certificate


def _through_kinks(piece: Program, solution: Solution, system: System | None) -> Certificate:
    """A proof for one side of each kink counts only if it also holds with the sides left open."""
    opened = with_open_sides(piece)
    assert solution.duals is not None
    if optimality(opened, solution.x, solution.duals).fault:
        return Certificate(None, None)
    return certify(opened, solution, system)


def _by_duality(
    program: Program, x: np.ndarray, duals: np.ndarray, cost: float, allowed: float, system: System | None
) -> Certificate:
    first_order = optimality(program, x, duals)
    bound = cost - first_order.gap
    if first_order.gap > allowed:
        return Certificate(None, bound if program.is_linear else None)
    if program.is_linear:
        return Certificate("convex problem", bound)
    # Any multipliers of the right sign give a bound. Those that are only a solver's noise are better left out.
    duals = np.where(np.abs(duals) > first_order.dual_noise, duals, 0.0)
    gaps = Gaps(program, x, duals, first_order.reduced_costs)
    everything = np.ones(len(gaps.point), bool)
    excess = gaps.over(gaps.lower, gaps.upper, everything)
    others_convex = _is_convex(program, x, gaps, with_ridges=False)
    if (others_convex and not excess.any()) or (
        not excess[~gaps.is_quadratic].any() and _is_convex(program, x, gaps, with_ridges=True)
    ):
        return Certificate("convex problem" if program.has_linear_rows else "convex Lagrangian", bound)
    if others_convex and excess.sum() <= allowed:
        return Certificate("closed duality gap", bound - excess.sum())

    lines, ridges, is_line, was_cut = np.zeros(0, int), np.zeros(0, int), ~everything, False
    if system is not None:
        lines, ridges, lower, upper = _quarter_turn(program, system, gaps)
        is_line[ridges] = True
        cut = ((lower > gaps.lower) | (upper < gaps.upper)) & (excess > 0)
        within = np.where(cut, gaps.over(lower, upper, cut), excess)
        # The assumption is made only where it is worth something.
        if was_cut := bool(within.sum() < 0.5 * excess.sum()):
            excess = within
    noticeable = excess > allowed / max(len(excess), 1)
    order = np.argsort(-excess[ridges], kind="stable")
    terms = _names(program, gaps, duals, noticeable & ~is_line, not others_convex)
    has_bound = others_convex and np.isfinite(excess.sum())
    return Certificate(
        None,
        bound - excess.sum() if has_bound else None,
        lines[order][noticeable[ridges][order]],
        terms,
        has_bound and was_cut,
    )


def _is_convex(program: Program, x: np.ndarray, gaps: Gaps, with_ridges: bool) -> bool:
    """Whether the terms that are no ridges, with or without the quadratic ridges, add up to a convex quadratic."""
    evaluator = program.evaluator
    weights = [np.zeros_like(batch_weights) for batch_weights in gaps.weights]
    for number in gaps.ridges.others:
        weights[number] = gaps.weights[number]
        if weights[number].any() and not evaluator.batches[number].curved.is_quadratic:
            return False
    for member in gaps.ridges.batches if with_ridges else ():
        weights[member.number] = gaps.weights[member.number] * gaps.is_quadratic[member.ridges]
    if not any(part.any() for part in weights):
        return True
    free = np.flatnonzero(program.lower < program.upper)
    return is_positive_semidefinite(
        evaluator.symmetric(evaluator.weighted_hessian_values(x, weights))[free][:, free]
    )


def _quarter_turn(program: Program, system: System, gaps: Gaps) -> tuple[np.ndarray, ...]:
    """The lines that are ridges, their ridges, and all ranges with each line kept within 90° of its shift."""
    table, first = system.grid.lines, program.variables["theta"].first
    lines, ridges, signs = gaps.ridges.find(first + table["from_bus"], first + table["to_bus"])
    lower, upper, centre = gaps.lower.copy(), gaps.upper.copy(), signs * table["shift"][lines]
    np.maximum.at(lower, ridges, centre - np.pi / 2)
    np.minimum.at(upper, ridges, centre + np.pi / 2)
    return lines, ridges, lower, upper


def _names(
    program: Program, gaps: Gaps, duals: np.ndarray, ridges: np.ndarray, others: bool
) -> tuple[str, ...]:
    """The constraints, or the objective, that hold the given ridges or terms that are no ridges."""
    evaluator = program.evaluator
    blamed = np.zeros(evaluator.offsets[-1])
    for member in gaps.ridges.batches:
        is_convex = member.batch.curved.is_quadratic & (gaps.terms(member, gaps.point[member.ridges])[2] >= 0)
        blamed[evaluator.offsets[member.number] :][: member.batch.size] = ridges[member.ridges] & ~is_convex
    for number in gaps.ridges.others if others else ():
        blamed[evaluator.offsets[number] : evaluator.offsets[number + 1]] = 1
    rows = (abs(evaluator.weights) @ blamed > 0) & np.append(duals != 0, True)
    return (
        *(name for name, block in program.rows.items() if rows[block.span].any()),
        *["objective"] * bool(rows[-1]),
    )
