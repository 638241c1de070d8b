"""A problem with no solution, solved again with constraints that may give way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.formulation.coupling import DEFINING_ROWS
from lossdsl.formulation.formulate import Formulation
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.formula import Formula
from lossdsl.program.program import Block, Program
from lossdsl.program.vector import Vector
from lossdsl.proof.certificate import certify
from lossdsl.proof.infeasibility import expanded, feasible_ranges, narrowed, refutes
from lossdsl.proof.parts import pieces_of, restricted
from lossdsl.proof.relaxation import Relaxation
from lossdsl.solvers import native
from lossdsl.solvers.scaled import Scaled
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution

_NOTICEABLE = 1e-5  # in a row's own scale
# A balance gives way only where no rating or constraint can do the same for a hundred times as much.
_BALANCE_WEIGHT = 100.0
_PENALTIES = (10.0, 100.0, 1000.0)  # in usual prices
_ROUGH = 1e-6  # Multipliers that are only tried in a proof need few digits.
_LARGE_HORIZON = 5000  # variables. A proof for all of its periods at once would take minutes.
_DEAR = 0.3  # of the highest price of any row


@dataclass(frozen=True, eq=False, kw_only=True)
class Relief:
    """A point, and how far each row falls short of its lower bound there, or with a minus sign exceeds its upper."""

    x: np.ndarray
    move: np.ndarray  # of each row's bound
    binding: np.ndarray  # the rows that give, or that have a price
    duals: np.ndarray | None
    is_proved: bool = False  # that some row must give


def least_relief(
    formulation: Formulation, request: Request, solver: str = "auto", is_refuted: bool = False
) -> Relief | None:
    """`is_refuted` says that the problem is already proved to have no solution."""
    return _least(formulation.program, _weights(formulation), solver, request, is_refuted)


def _least(
    program: Program, weights: np.ndarray, solver: str, request: Request, is_refuted: bool = False
) -> Relief | None:
    elastic = _elastic(program, weights, None)
    solution = solve(elastic, solver, Request(request.deadline))
    if solution.status != "solved":
        return None
    relief = _relief(program, solution)
    if not relief.move.any():
        return None if is_refuted else relief
    if is_refuted or is_refuted_by(program, solution):
        return replace(relief, is_proved=True)
    bound = certify(elastic, solution, effort=None).bound
    return replace(relief, is_proved=bound is not None and bound > _NOTICEABLE / 10)


def is_refuted_by(program: Program, solution: Solution) -> bool:
    """Whether the multipliers of this solve, of the problem or of an elastic copy, prove that it has no solution."""
    count, duals = len(program.start), solution.duals
    if duals is None or len(duals) != len(program.row_lower) or len(solution.x) < count:
        return False
    program, x, duals = _periods_in_conflict(program, solution.x[:count], duals)
    coordinates = expanded(program, x)
    return coordinates is not None and refutes(coordinates, duals)


def is_relaxation_infeasible(program: Program, request: Request, hint: Relief | None = None) -> bool:
    """Whether even a convex relaxation is proved to have no solution.

    The multipliers of a `hint` narrow the ranges first, even where they prove nothing themselves.
    """
    x, duals = (program.start, None) if hint is None else (hint.x, hint.duals)
    if duals is not None:
        program, x, duals = _periods_in_conflict(program, x, duals)
    elif _is_large_horizon(program):
        return False
    coordinates = expanded(program, x)
    if coordinates is None or not request.seconds_left:
        return False
    if duals is not None and (coordinates := narrowed(coordinates, duals)) is None:
        return True
    relaxation = Relaxation(coordinates, feasible_ranges(coordinates))
    weights = np.zeros(len(relaxation.program.row_lower))
    weights[: len(program.row_lower)] = 1.0
    elastic = _elastic(relaxation.program, weights, None)
    solution = native.solve(elastic, Request(request.deadline, options={"tolerance": _ROUGH}))
    if solution.duals is None:
        return False
    return narrowed(coordinates, *relaxation.multipliers(solution.x, solution.duals)) is None


def _is_large_horizon(program: Program) -> bool:
    return len(program.start) > _LARGE_HORIZON and bool(program.is_across.any())


def _periods_in_conflict(
    program: Program, x: np.ndarray, duals: np.ndarray
) -> tuple[Program, np.ndarray, np.ndarray]:
    """Of a large horizon, only the periods whose multipliers stand out. What they cannot meet, the whole cannot."""
    if not (_is_large_horizon(program) and np.isfinite(duals).all()):
        return program, x, duals
    evaluator, prices, pieces = program.evaluator, np.abs(duals * program.row_scale), pieces_of(program)
    is_dear = prices >= _DEAR * prices.max()
    is_inside = np.isin(pieces, pieces[evaluator.jacobian_columns[is_dear[evaluator.jacobian_rows]]])
    part, is_kept = restricted(program, is_inside)
    return part, x[is_inside], duals[is_kept]


def priced_relief(formulation: Formulation, request: Request) -> Relief | None:
    """As a market clears: at the model's own cost plus rising penalties. Far easier to solve, but no proof."""
    program, weights, relief = formulation.program, _weights(formulation), None
    if program.integer.any():
        return None
    for penalty in _PENALTIES:
        solution = solve(_elastic(program, weights, penalty), "native", Request(request.deadline))
        if solution.status != "solved":
            break
        earlier, relief = relief, _relief(program, solution)
        if earlier is not None:
            before, after = (weights @ np.abs(found.move / program.row_scale) for found in (earlier, relief))
            if after > 0.8 * before:
                break
    return relief


def confirmed(formulation: Formulation, priced: Relief, request: Request) -> Relief | None:
    """A priced relief, if the rows that bind in it conflict at any price. A solution may just have been dear.

    With the other limits left out the problem is quick to solve, and what it cannot meet, the whole cannot.
    """
    program, weights = formulation.program, _weights(formulation)
    is_equation = program.row_lower == program.row_upper
    left_out = (weights > 0) & ~is_equation & ~priced.binding
    narrowed = replace(
        program,
        row_lower=np.where(left_out, -np.inf, program.row_lower),
        row_upper=np.where(left_out, np.inf, program.row_upper),
    )
    may_move = np.where(is_equation, priced.move != 0, priced.binding)
    least = _least(narrowed, weights * may_move, "highs" if program.has_linear_rows else "auto", request)
    return replace(priced, is_proved=least.is_proved) if least and least.move.any() else None


def _relief(program: Program, solution: Solution) -> Relief:
    x = solution.x[: len(program.start)]
    values = program.evaluator.constraints(x)
    move = np.maximum(program.row_lower - values, 0) - np.maximum(values - program.row_upper, 0)
    move[np.abs(move) < _NOTICEABLE * np.minimum(program.row_scale, 100)] = 0.0
    prices = np.abs(move if solution.duals is None else solution.duals * program.row_scale)
    binding = (move != 0) | (prices > 1e-6 * prices.max(initial=0))
    return Relief(x=x, move=move, binding=binding, duals=solution.duals)


def _weights(formulation: Formulation) -> np.ndarray:
    program, dispatch = formulation.program, formulation.dispatch
    weights = np.zeros(len(program.row_lower))
    for block in (block for constraint in formulation.constraints.values() for block in constraint.blocks):
        if dispatch:  # A user's constraint gives way before a line's limit does.
            weights[block.span] = 0.1 * program.row_scale[block.span] / dispatch.system.grid.power_unit
        else:
            is_equation = program.row_lower[block.span] == program.row_upper[block.span]
            weights[block.span] = np.where(is_equation, _BALANCE_WEIGHT, 1.0)
    for constraint in formulation.built_in(*DEFINING_ROWS):
        weights[constraint.blocks[0].span] = 0.0
    for constraint in formulation.built_in("stored"):  # A lower final level is the simpler remedy.
        weights[constraint.blocks[0].span] *= 2.0 if dispatch else 0.02
    if dispatch:
        weights[dispatch.balance.span], weights[dispatch.limit_rows.span] = _BALANCE_WEIGHT, 1.0
        for block in dispatch.conditions:
            weights[block.span] = 1.0
    return weights


def _elastic(program: Program, weights: np.ndarray, penalty: float | None) -> Program:
    """Each weighted row may be missed, at its weight for each unit of its scale.

    With a `penalty`, the problem keeps its own objective, and a weight of one costs that many usual prices.
    """
    sides = [
        np.flatnonzero((weights > 0) & np.isfinite(bound)) for bound in (program.row_lower, program.row_upper)
    ]
    rows, signs = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
    count, row_count, functions = len(program.start), len(weights), program.evaluator.functions
    block = Block("slack", count, pd.RangeIndex(len(rows)), internal=True)
    slack = Formula.of_variables(block.numbers).to_vector()
    bodies = functions.take(np.arange(row_count)) + (slack * (signs * program.row_scale[rows])).scatter(
        rows, row_count
    )
    objective, scale = (slack * weights[rows]).total(), np.ones(len(rows))
    if penalty is not None:
        own = functions.take(np.array([row_count])) * Scaled(program, 1.0).objective_factor
        objective = objective * penalty + own
        scale = 1 / (penalty * weights[rows])
    more: dict[str, Any] = {"lower": 0.0, "upper": np.inf, "start": 0.0, "scale": scale, "integer": False}
    columns: dict[str, Any] = {
        name: np.append(getattr(program, name), np.broadcast_to(value, len(rows)))
        for name, value in more.items()
    }
    evaluator = Evaluator(Vector.stack([bodies, objective]), count + len(rows))
    variables = {**program.variables, " slack": block}
    return replace(program, variables=variables, evaluator=evaluator, contradiction=None, **columns)
