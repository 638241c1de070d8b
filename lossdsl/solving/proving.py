"""Settles what a local solve leaves open: whether there is a cheaper solution, or any solution at all."""

from collections.abc import Callable

import numpy as np

from lossdsl.physics.system import System
from lossdsl.program.program import Program
from lossdsl.proof.bounds import effort_of
from lossdsl.proof.branching import Search, branch, branch_by_parts, is_short
from lossdsl.proof.certificate import (
    BRANCH_AND_BOUND,
    Certificate,
    certify,
    closes_gap,
    with_bound,
)
from lossdsl.proof.infeasibility import expanded, feasible_ranges
from lossdsl.proof.parts import OpenParts, Region
from lossdsl.solvers.check import TOLERANCE, objective_size
from lossdsl.solvers.selection import polished
from lossdsl.solvers.solution import Request, Solution


def search_cheaper(
    program: Program,
    system: System | None,
    solver: str,
    request: Request,
    known: tuple[Solution, Certificate],
    is_allowed: Callable[[np.ndarray], bool] = lambda x: True,
) -> tuple[Solution, Certificate]:
    """Where the certificate is no proof, branch and bound finds a cheaper solution, or that there is none.

    A solver that the user has named is not overruled, unless a proof is asked for.
    """
    solution, certificate = known
    has_searched = solution.bound is not None or program.integer.any()
    is_wanted = request.prove or (solver == "auto" and certificate.open_parts is not None)
    if certificate.proof or has_searched or not is_wanted or not request.seconds_left:
        return known
    cost, size = program.evaluator.objective(solution.x), objective_size(program, solution.x)
    gap = 0.9 * max(TOLERANCE, request.options.get("gap", 0)) * size
    if certificate.bound is not None and cost - certificate.bound <= gap:
        return known
    found = branch_by_parts(
        program, solution.x, certificate.open_parts or OpenParts.whole(program), request, size, gap
    )
    bounds = [certificate.bound, found.bound]
    if found.x is not None:
        better = polished(program, found.x, request)
        is_cheaper = (
            better.status == "solved" and program.evaluator.objective(better.x) < cost - TOLERANCE * size / 10
        )
        if is_cheaper and is_allowed(better.x):
            solution, certificate = better, certify(program, better, system, effort_of(request))
    if certificate.proof:
        return solution, certificate
    cost = program.evaluator.objective(solution.x)
    # A bound far above a solution that has passed the check can only be an error.
    known_bounds = [
        min(bound, cost) for bound in bounds if bound is not None and bound <= cost + 10 * TOLERANCE * size
    ]
    certificate = with_bound(certificate, max(known_bounds, default=None))
    if certificate.bound is not None and closes_gap(
        program, solution.x, certificate.bound, found.is_complete
    ):
        return solution, Certificate(BRANCH_AND_BOUND, certificate.bound)
    return solution, certificate


def search_feasible(program: Program, solver: str, request: Request) -> Search:
    """Branch and bound for any solution at all, where no local solver found one and no relaxation rules one out."""
    if program.integer.any() or not request.seconds_left or not (request.prove or solver == "auto"):
        return Search()
    region = None
    if coordinates := expanded(program, program.start):
        region = Region.of(coordinates, feasible_ranges(coordinates))
    return branch(program, region, request) if request.prove or is_short(program, region) else Search()
