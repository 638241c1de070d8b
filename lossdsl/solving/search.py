"""Looks for the best solution of one Program: once, away from a saddle, or from many starts."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from lossdsl import progress
from lossdsl.formulation.formulate import Formulation
from lossdsl.physics.loadings import Loadings
from lossdsl.physics.system import System
from lossdsl.program.program import Program
from lossdsl.proof.bounds import effort_of
from lossdsl.proof.certificate import Certificate, certify
from lossdsl.proof.saddles import is_firm, way_down
from lossdsl.solvers.check import objective_size
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solving.diagnosis import Diagnosis
from lossdsl.solving.idle_islands import upward_duals
from lossdsl.solving.proving import search_cheaper

# On more variables than this, a solve is too dear to repeat on the chance that the start was to blame.
_WORTH_A_RETRY = 1500
_MOST_DESCENTS = 20
_STRIDES = (0.1, 0.4)  # away from a saddle, in the scale of the variable that moves most
_RETRIES = 2


@dataclass(frozen=True, eq=False)
class Answer:
    formulation: Formulation
    solution: Solution
    _: KW_ONLY
    certificate: Certificate | None = None
    optima: list[tuple[Solution, int]] = field(default_factory=list)  # each with the starts that reached it
    unpriced: np.ndarray | None = None  # the buses at which no more demand can be met
    history: list[dict[str, float]] = field(default_factory=list)
    diagnosis: Diagnosis | None = None  # of a problem that has no solution
    # Under `security`: the answer to the problem with outages as states, which has the true multipliers.
    secured: "Answer | None" = None
    loadings: Loadings | None = None  # after each outage
    # Where only the last of many solves needs a proof. It may come with a cheaper solution.
    add_proof: "Callable[[], Answer] | None" = None

    @property
    def is_out_of_time(self) -> bool:
        return self.solution.stop is Stop.OUT_OF_TIME or bool(self.diagnosis and self.diagnosis.is_cut_short)


def search(formulation: Formulation, solver: str, request: Request, starts: int = 1, seed: int = 0) -> Answer:
    program, random = formulation.program, np.random.default_rng(seed)
    system = _system(formulation)
    # Ipopt stays near its start, where the native method picks one of its own.
    local = "ipopt" if solver == "auto" and not program.integer.any() else solver

    def attempt(program: Program, solver: str, request: Request) -> Answer:
        solution, certificate = find_minimum(program, system, solver, request)
        return Answer(formulation, solution, certificate=certificate)

    def from_a_random_start() -> Answer:
        return attempt(replace(program, start=_random_start(program, random)), local, request.afresh())

    answers = [attempt(program, solver, request)]
    while len(answers) < starts and request.seconds_left and not program.contradiction:
        with progress.stage(f"start {len(answers) + 1} of {starts}"):
            answers.append(from_a_random_start())
    while len(answers) <= _RETRIES and request.seconds_left and _may_blame_the_start(answers[-1]):
        if request.has_stopped(answers[-1].solution):
            break
        answers.append(from_a_random_start())
    solved = [answer for answer in answers if answer.solution.status == "solved"]
    if not solved:
        return answers[0]
    solved.sort(key=lambda answer: program.evaluator.objective(answer.solution.x))
    optima = _distinct(program, [answer.solution for answer in solved]) if starts > 1 else []
    best = replace(solved[0], optima=optima)
    return _with_upward_prices(best if request.defers_proof else _searched(best, solver, request), request)


def with_proof(answer: Answer, solver: str, request: Request) -> Answer:
    """For a solve that deferred its proof. The solution is another one if the search finds a cheaper one."""
    if answer.certificate is None or answer.certificate.proof:
        return answer
    formulation = answer.formulation
    certificate = certify(formulation.program, answer.solution, _system(formulation), effort_of(request))
    found = _searched(replace(answer, certificate=certificate), solver, request)
    return found if found.solution is answer.solution else _with_upward_prices(found, request)


def _system(formulation: Formulation) -> System | None:
    return formulation.dispatch.system if formulation.dispatch else None


def _searched(answer: Answer, solver: str, request: Request) -> Answer:
    formulation = answer.formulation
    assert answer.certificate is not None
    solution, certificate = search_cheaper(
        formulation.program,
        _system(formulation),
        solver,
        request,
        (answer.solution, answer.certificate),
        is_allowed=lambda x: not len(broken_limits(formulation, x)),
    )
    is_new = bool(answer.optima) and solution is not answer.solution
    optima = [(solution, 0), *answer.optima] if is_new else answer.optima
    return replace(answer, solution=solution, certificate=certificate, optima=optima)


def broken_limits(formulation: Formulation, x: np.ndarray) -> np.ndarray:
    """The lines that break the limit itself, though they keep the bounds that stood for it."""
    dispatch = formulation.dispatch
    return (
        dispatch.system.limits.broken_at(dispatch.lines.difference.evaluate(x))
        if dispatch
        else np.zeros(0, int)
    )


def _may_blame_the_start(answer: Answer) -> bool:
    """A variable starts at zero unless told otherwise, and there a product or a norm has no useful slope."""
    solution, program = answer.solution, answer.formulation.program
    has_failed = solution.status in ("infeasible", "not_converged") and not solution.proved
    model = answer.formulation.model
    is_own = len(model.declarations) > len(model.built_in) and not program.is_linear
    is_local = solution.solver in ("ipopt", "native")
    return has_failed and is_own and is_local and len(program.start) <= _WORTH_A_RETRY


def _with_upward_prices(answer: Answer, request: Request) -> Answer:
    """The point stays, and so does its certificate."""
    solution, unpriced = upward_duals(answer.formulation, answer.solution, request)
    return replace(answer, solution=solution, unpriced=unpriced)


def find_minimum(
    program: Program, system: System | None, solver: str, request: Request
) -> tuple[Solution, Certificate | None]:
    """A solver that stops at a saddle is sent on, downhill. There is a certificate just where there is a solution."""
    solution = solve(program, solver, request)
    for _ in range(_MOST_DESCENTS):
        flexibility, solution = solution.flexibility, replace(solution, flexibility=None)
        if solution.status != "solved":
            return solution, None
        certificate = certify(program, solution, system, None if request.defers_proof else effort_of(request))
        if certificate.proof or program.integer.any() or solution.duals is None:
            return solution, certificate
        if flexibility and solution.smooth is None and is_firm(program, solution, flexibility()):
            return solution, certificate
        smooth, there = solution.smooth or (program, solution)
        assert there.duals is not None
        if (way := way_down(smooth, there.x, there.duals)) is None:
            return solution, certificate
        lower = _lower_along(program, solution, way.step[: len(solution.x)], solver, request)
        if lower is None and not way.is_sure:
            return solution, certificate
        if lower is None:
            break
        solution = lower
    return solution.rejected(Stop.SADDLE if request.seconds_left else Stop.OUT_OF_TIME), None


def _lower_along(
    program: Program, known: Solution, step: np.ndarray, solver: str, request: Request
) -> Solution | None:
    """A cheaper solution, or word that the problem is unbounded, from a start that lies this way or the opposite."""
    ceiling = program.evaluator.objective(known.x) - 1e-9 * objective_size(program, known.x)
    for stride in _STRIDES:
        for sign in (1, -1):
            found = _solve_near(program, known, known.x + sign * stride * step, solver, request)
            if found.status == "unbounded" or (
                found.status == "solved" and program.evaluator.objective(found.x) < ceiling
            ):
                return found
    return None


def _solve_near(
    program: Program, known: Solution, start: np.ndarray, solver: str, request: Request
) -> Solution:
    start = np.clip(start, program.lower, program.upper)
    request = request.afresh(warm=replace(known, x=start, state=None, smooth=None))
    return solve(replace(program, start=start), "ipopt" if solver == "auto" else solver, request)


def _random_start(program: Program, random: np.random.Generator) -> np.ndarray:
    """Uniform where the bounds are close, and otherwise around the usual start."""
    reach = np.where(np.isfinite(program.lower) | np.isfinite(program.upper), 5.0, 0.2) * program.scale
    low = np.maximum(program.lower, program.start - reach)
    high = np.minimum(program.upper, program.start + reach)
    return program.complete(random.uniform(low, high))


def _distinct(program: Program, solutions: list[Solution]) -> list[tuple[Solution, int]]:
    optima: list[Solution] = []
    counts: list[int] = []
    for solution in solutions:
        same = [np.abs((solution.x - known.x) / program.scale).max() < 1e-3 for known in optima]
        if any(same):
            counts[same.index(True)] += 1
        else:
            optima.append(solution)
            counts.append(1)
    return list(zip(optima, counts, strict=True))
