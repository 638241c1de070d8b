"""Prices in an island where no unit is free to move both ways, and the multipliers are not unique."""

from dataclasses import replace

import numpy as np

from lossdsl.formulation.balances import Balances, find_balances
from lossdsl.formulation.formulate import Formulation
from lossdsl.program.program import Program
from lossdsl.solvers.check import optimality
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution

_MORE_DEMAND = 2e-5  # per unit, for each island
_MOST_ISLANDS = 20  # that are tried one by one


def upward_duals(
    formulation: Formulation, solution: Solution, request: Request
) -> tuple[Solution, np.ndarray | None]:
    """The solution with the duals of a hair more demand, and the buses at which there can be none."""
    grid, program = formulation.grid, formulation.program
    idle = _idle_islands(formulation, solution.x) if solution.duals is not None else np.zeros(0, int)
    if grid is None or not len(idle) or (balances := find_balances(formulation)) is None:
        return solution, None
    program = program.with_integers_at(solution.x)
    each = grid.power_unit * _MORE_DEMAND / grid.island_totals(np.ones(len(grid.buses)))[grid.island]

    def with_more_in(islands: np.ndarray) -> Solution:
        return _solve_with(program, balances, each * np.isin(grid.island, islands), solution, request)

    again, full = with_more_in(idle), idle[:0]
    if again.status != "solved" and request.seconds_left:
        one_by_one = 1 < len(idle) <= _MOST_ISLANDS
        full = idle[[not one_by_one or with_more_in(island).status != "solved" for island in idle]]
        again = with_more_in(np.setdiff1d(idle, full)) if len(full) < len(idle) else again
    if (
        again.status == "solved"
        and again.duals is not None
        and not optimality(program, solution.x, again.duals).fault
    ):
        solution = replace(solution, duals=again.duals)
    elif len(full) < len(idle):
        where = grid.buses.name_some(np.isin(grid.island, np.setdiff1d(idle, full)))
        solution = replace(
            solution, notes=(*solution.notes, f"No unit sets the price at {where}, so it is not unique.")
        )
    return solution, np.isin(grid.island, full) if len(full) else None


def _idle_islands(formulation: Formulation, x: np.ndarray) -> np.ndarray:
    grid, program = formulation.grid, formulation.program
    block = program.variables.get("P")
    if grid is None or block is None or block.size != len(grid.generators):
        return np.zeros(0, int)
    room = np.minimum(x - program.lower, program.upper - x) / program.scale
    is_set = np.zeros(grid.island_count, bool)
    is_set[grid.island[grid.generators["bus"][room[block.span] > 1e-6]]] = True
    if dispatch := formulation.dispatch:
        # Shed demand sets a price too, and a link that is free to move passes one on.
        if formulation.model.options.unserved is not None:
            is_set[grid.island[room[dispatch.unserved.operands[0]] > 1e-6]] = True  # type: ignore[union-attr]
        is_free = (
            np.maximum(*(room[way.operands[0]] for way in (dispatch.links.forward, dispatch.links.backward)))
            > 1e-6
        )
        ends = grid.island[np.array([grid.links["from_bus"], grid.links["to_bus"]])[:, is_free]]
        for _ in range(ends.shape[1]):
            is_set[ends[:, is_set[ends].any(axis=0)]] = True
    return np.flatnonzero(~is_set)


def _solve_with(
    program: Program, balances: Balances, demand: np.ndarray, known: Solution, request: Request
) -> Solution:
    move = np.bincount(balances.rows + 1, demand * balances.per_megawatt, len(program.row_lower) + 1)[1:]
    moved = replace(
        program, row_lower=program.row_lower + move, row_upper=program.row_upper + move, start=known.x
    )
    # A large problem is not handed on to Ipopt just to be told again that it is infeasible.
    return solve(moved, "auto", Request(request.deadline, is_hopeless=lambda failure: len(known.x) > 1000))
