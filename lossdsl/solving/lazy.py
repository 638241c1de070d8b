"""Solves without the constraints that seldom bind, adds those that the solution breaks, and solves again.

Each problem on the way is a relaxation of the whole. So its bound holds for the whole, and so does its infeasibility.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lossdsl.formulation.coupling import many_ramps_bind
from lossdsl.formulation.formulate import Formulation
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.program import Block, Program
from lossdsl.program.vector import add_into
from lossdsl.solvers.solution import Request, Solution
from lossdsl.solving.search import Answer

_BROKEN = 1e-9  # in a row's own scale
# Rows that are added tend to break others. Past these limits, one solve with all rows is quicker than more rounds.
_MOST_ROUNDS, _FEW_ROWS, _FEW_SHARE = 3, 100, 0.01


def solve_lazily(
    formulation: Formulation,
    solve: Callable[[Formulation, Request], Answer],
    request: Request,
    lazy_rows: Callable[[Formulation], list[Block]] = lambda formulation: formulation.lazy_rows,
    grown: Callable[[Answer], Formulation | None] = lambda answer: None,
) -> Answer:
    """`lazy_rows` wait until they are broken. Once none is, `grown` may give a larger problem to go on with."""
    waiting = _marked(formulation.program, lazy_rows(formulation))
    if formulation.lazy_rows and formulation.grid is not None and many_ramps_bind(formulation.grid):
        waiting &= _implied(formulation.program)
    cheaper: Answer | None = None
    rounds = 0
    while True:
        program = formulation.program
        answer = cheaper or solve(replace(formulation, program=_without(program, waiting)), request)
        solution, cheaper = answer.solution, None
        if solution.status == "unbounded" and waiting.any():
            waiting = np.zeros_like(waiting)
            continue
        if solution.status != "solved":
            _admit_shortfall(answer, program, waiting)
            return answer
        broken = waiting & _breaks(program, solution.x) if waiting.any() else waiting
        if broken.any():
            rounds += 1
            is_spreading = rounds > _MOST_ROUNDS or broken.sum() > max(_FEW_ROWS, _FEW_SHARE * waiting.sum())
            waiting = waiting & ~broken & (_implied(program) if is_spreading else True)
            is_near = solution.duals is not None and not is_spreading
            request = replace(request, warm=replace(solution, smooth=None) if is_near else None)
        elif larger := grown(answer):
            places = places_in(program.rows, larger.program.rows)
            waiting = _marked(larger.program, lazy_rows(larger)) & np.append(waiting, True)[places]
            # The last point may lie far outside the new limits, and its multipliers would then mislead a solver.
            start = np.clip(
                point_in(solution.x, program, larger.program), larger.program.lower, larger.program.upper
            )
            formulation = replace(larger, program=replace(larger.program, start=start))
            request, rounds = replace(request, warm=None), 0
        elif answer.add_proof is None:
            return answer
        elif (cheaper := answer.add_proof()).solution is solution:
            return cheaper


def _admit_shortfall(failed: Answer, program: Program, waiting: np.ndarray) -> None:
    """The causes were found without the rows that wait, so they are enough only if their point keeps those too."""
    found = failed.diagnosis
    if not (found and found.causes and found.relief and waiting.any()):
        return
    if (waiting & _breaks(program, found.relief.x) & ~_implied(program)).any():
        found.sentences.append("Some ramp limits were left out, and they may need more.")


def carried(solution: Solution, source: Program, target: Program) -> Solution:
    """A solution with the variables and rows of another problem. A new row has no multiplier."""
    if source is target:
        return solution
    duals = solution.duals
    if duals is not None:
        duals = np.append(duals, 0.0)[places_in(source.rows, target.rows)]
    return replace(solution, x=point_in(solution.x, source, target), duals=duals, state=None, smooth=None)


def point_in(x: np.ndarray, source: Program, target: Program) -> np.ndarray:
    """What is new after an outage starts as it is with no outage."""
    places = places_in(source.variables, target.variables)
    if (places < 0).any():
        places = np.where(places < 0, places_in(source.variables, target.variables, as_intact=True), places)
    return np.where(places < 0, target.start, x[places])


def places_in(source: dict[str, Block], target: dict[str, Block], as_intact: bool = False) -> np.ndarray:
    """For each variable or row of the target, the number of the one with its name and label in the source, or -1."""
    parts = [np.zeros(0, int)]
    for name, block in target.items():
        found = _matches(source[name], block, as_intact) if name in source else np.full(block.size, -1)
        parts.append(np.where(found < 0, -1, found + source.get(name, block).first))
    return np.concatenate(parts)


def _matches(source: Block, target: Block, as_intact: bool) -> np.ndarray:
    known, wanted = source.labels, target.labels
    if known is None or wanted is None or known.equals(wanted):
        return np.arange(target.size) if source.size == target.size else np.full(target.size, -1)
    places, is_sought = np.arange(source.size), np.ones(target.size, bool)
    if as_intact or ("outage" in known.names) != ("outage" in wanted.names):
        places = np.flatnonzero(_is_intact(known))
        is_sought = _is_intact(wanted) | as_intact
        known, wanted = (_without_outage(labels) for labels in (known[places], wanted))
    return np.where(is_sought, np.append(places, -1)[known.get_indexer(wanted)], -1)


def _is_intact(labels: pd.Index) -> np.ndarray:
    if "outage" not in labels.names:
        return np.ones(len(labels), bool)
    return np.asarray(labels.get_level_values("outage") == "intact")


def _without_outage(labels: pd.Index) -> pd.Index:
    return labels.droplevel("outage") if "outage" in labels.names else labels


def _marked(program: Program, blocks: list[Block]) -> np.ndarray:
    marked = np.zeros(len(program.row_lower), bool)
    for block in blocks:
        marked[block.span] = True
    return marked


def _breaks(program: Program, x: np.ndarray) -> np.ndarray:
    values, room = program.evaluator.constraints(x), _BROKEN * program.row_scale
    return ~((values >= program.row_lower - room) & (values <= program.row_upper + room))


def _implied(program: Program) -> np.ndarray:
    """The linear rows that the bounds of their variables keep, like a ramp that is as wide as its unit's range."""
    functions = program.evaluator.functions
    least, most = functions.constant.copy(), functions.constant.copy()
    for term in functions.pruned().terms:
        if term.batch.pattern is None:
            variables = term.batch.variables[0][term.instances]
            ends = term.weights * program.lower[variables], term.weights * program.upper[variables]
            least += add_into(term.rows, np.minimum(*ends), functions.size)
            most += add_into(term.rows, np.maximum(*ends), functions.size)
        else:
            least[term.rows], most[term.rows] = -np.inf, np.inf
    return (least[:-1] >= program.row_lower) & (most[:-1] <= program.row_upper)


def _without(program: Program, rows: np.ndarray) -> Program:
    """These rows keep their numbers, but have no terms and no bounds, so they add nothing to a factorisation."""
    if not rows.any():
        return program
    functions = (program.evaluator.functions * np.append(~rows, True).astype(float)).pruned()
    return replace(
        program,
        evaluator=Evaluator(functions, len(program.start)),
        row_lower=np.where(rows, -np.inf, program.row_lower),
        row_upper=np.where(rows, np.inf, program.row_upper),
    )
