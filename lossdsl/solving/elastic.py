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
from lossdsl.proof.ranges import loss_multipliers
from lossdsl.proof.relaxation import Relaxation
from lossdsl.solvers import native
from lossdsl.solvers.check import violation
from lossdsl.solvers.scaled import Scaled
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution, Stop

_NOTICEABLE = 1e-5  # in a row's own scale
# A balance gives way only where no rating or constraint can do the same for a hundred times as much.
_BALANCE_WEIGHT = 100.0
_PENALTIES = (1e5, 1e4, 1e3)  # in units of generation. A lower one is easier to solve, and is tried next.
_LAST_PENALTY = 1e6  # for a tiny relief
_MOST_SAVED = 100.0  # per unit of losses
_PRICE_ERROR = 1e-3  # of a row's weight
_LOSS_SHARE = 1e-3  # of the highest price at a bus
_ROUGH = 1e-6  # Multipliers that are only tried in a proof need few digits.
# A relaxation's last steps crawl, and their multipliers prove no more. A larger one gets there later.
_RELAXATION_STEPS, _VARIABLES_PER_STEP = 30, 4000
_FINER_ROWS = 0.1  # of their scale. At the penalty's prices, the solver's regularisation would let them slip.
_LARGE_HORIZON = 5000  # variables. A proof for all of its periods at once would take minutes.
_DEAR = 0.3  # of the highest price of any row


@dataclass(frozen=True, eq=False, kw_only=True)
class Relief:
    """A point, and how far each row falls short of its lower bound there, or with a minus sign exceeds its upper."""

    x: np.ndarray
    move: np.ndarray  # of each row's bound
    duals: np.ndarray | None
    prices: np.ndarray | None = None  # where nothing gives: duals for a warm start of the problem itself
    is_proved: bool = False  # that some row must give


def least_relief(
    formulation: Formulation, request: Request, solver: str = "auto", is_refuted: bool = False
) -> Relief | None:
    """`is_refuted` says that the problem is already proved to have no solution."""
    program = formulation.program
    elastic = _elastic(program, _weights(formulation), None)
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
    if duals is not None:
        # Alone, they would narrow only the lines near the conflict. A price on all losses reaches the rest.
        losses = loss_multipliers(coordinates)
        weight = _LOSS_SHARE * np.abs(duals[losses != 0]).max(initial=0) / np.abs(losses).max(initial=1e-300)
        if (coordinates := narrowed(coordinates, duals + weight * losses)) is None:
            return True
    relaxation = Relaxation(coordinates, feasible_ranges(coordinates))
    weights = np.zeros(len(relaxation.program.row_lower))
    weights[: len(program.row_lower)] = 1.0
    elastic = _elastic(relaxation.program, weights, None)
    options = {"tolerance": _ROUGH, "iterations": _RELAXATION_STEPS + len(x) // _VARIABLES_PER_STEP}
    solution = native.solve(elastic, Request(request.deadline, options=options))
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


def penalised_relief(formulation: Formulation, request: Request, is_refuted: bool = False) -> Relief | None:
    """Nearly the least relief, and far easier to find: the point also keeps its generation low.

    With no objective but the relief, most prices are zero, the losses have no curvature, and the steps crawl.
    """
    program, weights = formulation.program, _weights(formulation)
    again = Request(request.deadline)
    if program.integer.any() or not program.is_smooth:
        return None

    def at(penalty: float) -> Solution | None:
        elastic = _elastic(program, weights, penalty)
        found = native.solve(replace(elastic, row_scale=_FINER_ROWS * elastic.row_scale), again)
        return found if _is_nearly_least(program, elastic, found, penalty * weights) else None

    def is_in_doubt(solution: Solution, penalty: float) -> bool:
        """Whether the relief may only be saving losses. In a model with no network, it could save anything."""
        paid = penalty * weights @ np.abs(_relief(program, solution).move / program.row_scale)
        return 0 < paid < (_MOST_SAVED if formulation.dispatch else np.inf)

    for penalty in _PENALTIES:
        if solution := at(penalty):
            break
    else:
        return None
    if penalty == _PENALTIES[0] and is_in_doubt(solution, penalty) and (dearer := at(_LAST_PENALTY)):
        solution, penalty = dearer, _LAST_PENALTY
    relief = _relief(program, solution)
    if not relief.move.any():
        assert relief.duals is not None
        prices = relief.duals / Scaled(program, typical_slope=1.0).objective_factor
        return None if is_refuted else replace(relief, prices=prices)
    if is_refuted or is_refuted_by(program, solution):
        return replace(relief, is_proved=True)
    return None if is_in_doubt(solution, penalty) else relief


def linear_relief(formulation: Formulation, request: Request, is_refuted: bool = False) -> Relief | None:
    """For a large linear problem. The native method comes near the least relief, and the simplex method is slow."""
    program, weights = formulation.program, _weights(formulation)
    elastic = _elastic(program, weights, None)
    found = native.solve(elastic, Request(request.deadline))
    if _is_nearly_least(program, elastic, found, weights):
        relief = _relief(program, found)
        if not (relief.move.any() or is_refuted):
            return relief
        if relief.move.any() and (is_refuted or is_refuted_by(program, found)):
            return replace(relief, is_proved=True)
    return least_relief(formulation, request, "highs", is_refuted)


def _is_nearly_least(program: Program, elastic: Program, found: Solution, weights: np.ndarray) -> bool:
    """The last digits often stall. The point must be feasible, and each row that gives be priced at its weight."""
    if found.duals is None or found.stop is Stop.OUT_OF_TIME or violation(elastic, found.x):
        return False
    gives = _relief(program, found).move != 0
    return np.allclose(np.abs(found.duals * program.row_scale)[gives], weights[gives], rtol=_PRICE_ERROR)


def _relief(program: Program, solution: Solution) -> Relief:
    x = solution.x[: len(program.start)]
    values = program.evaluator.constraints(x)
    move = np.maximum(program.row_lower - values, 0) - np.maximum(values - program.row_upper, 0)
    move[np.abs(move) < _NOTICEABLE * np.minimum(program.row_scale, 100)] = 0.0
    return Relief(x=x, move=move, duals=solution.duals)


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

    With a `penalty`, the weights are multiplied by it, and all offers cost one.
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
    objective = (slack * weights[rows]).total()
    if penalty is not None:
        objective = objective * penalty + _equal_offers(program)
    more: dict[str, Any] = {"lower": 0.0, "upper": np.inf, "start": 0.0, "scale": 1.0, "integer": False}
    columns: dict[str, Any] = {
        name: np.append(getattr(program, name), np.broadcast_to(value, len(rows)))
        for name, value in more.items()
    }
    evaluator = Evaluator(Vector.stack([bodies, objective]), count + len(rows))
    variables = {**program.variables, " slack": block}
    return replace(program, variables=variables, evaluator=evaluator, contradiction=None, **columns)


def _equal_offers(program: Program) -> Vector:
    """One for each unit of an output, or of whatever else has a cost. The true costs could outweigh any penalty."""
    has_offer = program.evaluator.gradient(program.near(program.start)) != 0
    if block := program.variables.get("P"):
        has_offer[block.span] = True
    offered = np.flatnonzero(has_offer & np.isfinite(program.lower))
    return (Formula.of_variables(offered) * (1 / program.scale[offered])).to_vector().total()
