"""Linearises again and again, until the dispatch settles.

A cycle is met first with more damping. With linear offers no damping may be enough, since each linear problem
jumps to a corner. The problems are then charged the curvature of the losses, which vanishes at the fixed point.
That makes each step Newton's, which needs no damping. A large problem is too dear to watch it cycle, so it is
charged as soon as one step makes too little progress.
"""

from dataclasses import replace

import numpy as np

from lossdsl import progress
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.formulate import Formulation, relinearize
from lossdsl.physics.linearization import Expansion
from lossdsl.proof.certificate import certify
from lossdsl.solvers.catalogue import SMALL
from lossdsl.solvers.check import optimality, violation
from lossdsl.solvers.solution import Request, Stop
from lossdsl.solving.search import Answer, search

_PATIENCE = 5  # Progress is judged over this many problems.
_NUDGE = 1e-12  # radians
_MOST_DAMPING = {"linear": 0.7, "quadratic": 0.95}


def iterate(formulation: Formulation, solver: str, request: Request) -> Answer:
    rule, program = formulation.model.options.iterate, formulation.program
    assert rule is not None and formulation.dispatch is not None and formulation.dispatch.about is not None
    about, damping, is_stiffened = formulation.dispatch.about, rule.damping, False
    most_damping = _MOST_DAMPING["linear" if program.is_linear else "quadratic"]
    is_large = len(program.start) > SMALL and not program.integer.any()
    damped_output: np.ndarray | None = None
    history: list[dict[str, float]] = []
    changes: list[float] = []
    cause = f"the dispatch still moved after {rule.limit} linear problems"
    for number in range(1, rule.limit + 1):
        with progress.stage(f"linear problem {number}"):
            answer = search(formulation, solver, request)
        dispatch, solution = formulation.dispatch, answer.solution
        assert dispatch is not None
        if solution.status != "solved":
            if number == 1 or request.has_stopped(solution):
                return replace(answer, history=history)
            cause = f"linear problem {number} is {solution.status.replace('_', ' ')}"
            break
        x, output = solution.x, dispatch.output.evaluate(solution.x)
        injections = dispatch.supply.evaluate(x) - dispatch.system.demand
        # Measured from the damped point: two equal solutions in a row do not yet mean that it has arrived.
        change = np.abs(injections - about.injections).max()
        change = max(change, 0.0 if damped_output is None else np.abs(output - damped_output).max(initial=0))
        cost, losses = (
            program.sense * formulation.program.evaluator.objective(x),
            dispatch.system.grid.buses.total(dispatch.nodal_loss.evaluate(x)),
        )
        history.append({"iteration": number, "cost": cost, "losses": float(losses), "change": float(change)})
        history[-1] |= {"damping": damping, "curvature": is_stiffened}
        if change <= rule.tolerance and number > 1:
            final = answer if about.stiffness is None else _as_solution_about(answer, about)
            if final:
                return replace(final, history=history)

        changes.append(change)
        reached = Expansion(dispatch.lines.theta.evaluate(x), injections)
        is_cycling, is_slow = _is_cycling(changes, damping), is_large and _is_slow(changes, damping)
        # Equal offers with no loss between them can trade output for ever, and each split is a fixed point.
        if is_stiffened and (is_cycling or is_slow) and (final := _as_solution_about(answer, reached)):
            return replace(final, history=history)
        if is_cycling:
            damping, changes = 1 - (1 - damping) / 2, []
        is_past_damping = is_cycling and damping > most_damping
        if is_past_damping and (is_stiffened or program.integer.any()):
            cause = f"the dispatch keeps jumping by {change:,.4g} MW between linear problems"
            break
        if is_past_damping or (is_slow and not is_stiffened):
            damping, most_damping, is_stiffened, changes = 0.0, _MOST_DAMPING["quadratic"], True, []
        about = about.blend(reached, damping)
        if is_stiffened and solution.duals is not None:
            about = replace(about, stiffness=_stiffness(dispatch, about, solution.duals))
        damped_output = output if damped_output is None else damping * damped_output + (1 - damping) * output
        # An interior-point method starts badly from a corner that the next solution will be far from.
        is_corner = is_large and formulation.program.is_linear
        formulation = relinearize(formulation, _off_zero(about) if is_large else about)
        request = replace(request, warm=None if is_corner else solution)
    message = f"{cause}. With `linearize = off` and `iterate = off`, its limit is solved for directly"
    return Answer(formulation, answer.solution.rejected(Stop.STALLED, message), history=history)


def _is_cycling(changes: list[float], damping: float) -> bool:
    """Steady progress shrinks the change by about the damping at each step. A cycle does far worse."""
    if len(changes) < 2 * _PATIENCE:
        return False
    recent, earlier = max(changes[-_PATIENCE:]), max(changes[-2 * _PATIENCE : -_PATIENCE])
    return recent > earlier * max(damping ** (_PATIENCE / 4), 0.5)


def _is_slow(changes: list[float], damping: float) -> bool:
    """Whether the last step made less than half of the progress that the damping allows."""
    return len(changes) > 1 and changes[-1] > changes[-2] * (1 + damping) / 2


def _off_zero(about: Expansion) -> Expansion:
    """A slope of exactly zero would drop out of the problem, and the solver would order its system again."""
    nudge = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, len(about.angles))
    return replace(about, angles=about.angles + nudge)


def _stiffness(dispatch: Dispatch, about: Expansion, duals: np.ndarray) -> np.ndarray:
    """What the curvature of each line's loss costs at the latest prices."""
    system, price = dispatch.system, np.abs(duals[dispatch.balance.span])
    bend = dispatch.loss_law.at(system.differences(about.angles), 2)
    return np.maximum(bend, 0) * system.loss_prices(price)


def _as_solution_about(answer: Answer, about: Expansion) -> Answer | None:
    """The answer as a solution of the plain linear problem about this point, with no charge, if it is one."""
    plain, solution = relinearize(answer.formulation, replace(about, stiffness=None)), answer.solution
    if solution.duals is None or violation(plain.program, solution.x):
        return None
    if optimality(plain.program, solution.x, solution.duals).fault:
        return None
    return Answer(plain, solution, certificate=certify(plain.program, solution))
