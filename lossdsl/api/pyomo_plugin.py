"""Registers `SolverFactory("lossdsl")`, which solves a Pyomo model as it stands, with exact derivatives."""

import shlex
import sys
import time
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import TeeStream, capture_output
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results import Solution as Values
from pyomo.opt.results import SolutionStatus

from lossdsl import progress
from lossdsl.api.problem import check_solve_options
from lossdsl.errors import Error, suggest
from lossdsl.program.program import Program
from lossdsl.proof.certificate import Certificate
from lossdsl.solvers.catalogue import solver_for
from lossdsl.solvers.check import bound_duals
from lossdsl.solvers.options import COMMON, parsed_value, request_for
from lossdsl.solvers.pyomo.kinks import kinks_of, value_of
from lossdsl.solvers.pyomo.model import Duals
from lossdsl.solvers.pyomo.reader import Read, read
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solving.proving import search_cheaper
from lossdsl.solving.search import find_minimum

_FAILURES = {"infeasible": TerminationCondition.infeasible, "unbounded": TerminationCondition.unbounded}
_USUAL_GAP = 1e-4  # Other solvers call a point with integers optimal within this.
_OPTIONS = ("solver", "time_limit", "prove")
_SUFFIXES = ("dual", "rc")
_KEYWORDS = (
    "options",
    "solver_options",
    "options_string",
    "timelimit",
    "load_solutions",
    "tee",
    "logfile",
    "report_timing",
    "suffixes",
)
# These hold whatever their value: no file is written, and the variables' values are always offered as the start.
_ALWAYS_MET = ("keepfiles", "symbolic_solver_labels", "warmstart")


@pyo.SolverFactory.register("lossdsl", doc="lossdsl's solvers, with exact derivatives from sympy")
class LossdslSolver:
    """Its options are `solver`, `time_limit`, `prove`, and the `options` of `Problem.solve`."""

    name = "lossdsl"

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(**(options or {}))
        # They are checked by `solve`, since Pyomo's factory would turn an error here into an unknown solver.
        self._keywords = keywords

    def __enter__(self) -> "LossdslSolver":
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    def set_options(self, options: str | dict[str, Any]) -> None:
        self.options.update(dict(_parsed(options)) if isinstance(options, str) else options)

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, version("lossdsl").split(".")))

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        known = [*_OPTIONS, *_KEYWORDS, *_ALWAYS_MET]
        given = self._keywords | keywords
        for name in given:
            if name not in known:
                raise Error(
                    f"the solver `lossdsl` takes no keyword `{name}`\n{suggest(name, known, 'keywords')}"
                )
        if unknown := [name for name in given.get("suffixes") or () if name not in _SUFFIXES]:
            raise Error(f"the solver `lossdsl` gives no suffix `{unknown[0]}`\nAsk for `dual` or `rc`.")
        chosen = {
            "solver": "auto",
            "time_limit": None,
            **_options_in(self._keywords),
            **self.options,
            **_options_in(keywords),
        }
        solver, time_limit, prove = chosen.pop("solver"), chosen.pop("time_limit"), chosen.pop("prove", False)
        check_solve_options(solver, time_limit, 1, 0)
        if solver == "auto" and (unknown := [name for name in chosen if name not in COMMON]):
            fix = suggest(unknown[0], [*_OPTIONS, *COMMON], "options")
            raise Error(f"the solver `lossdsl` has no option `{unknown[0]}`\n{fix}")

        started, problem = time.perf_counter(), read(model)
        solver_for(problem.program, solver)
        reading = time.perf_counter() - started
        with ExitStack() as stack:
            if given.get("logfile"):
                streams = [stack.enter_context(_opened(given["logfile"]))]
                if given.get("tee"):
                    streams.append(sys.stdout)
                stack.enter_context(capture_output(TeeStream(*streams), capture_fd=True))
            request = request_for(
                solver, time_limit, chosen, bool(given.get("tee") or given.get("logfile")), prove
            )
            with progress.shown(request.log):
                solution, certificate = find_minimum(problem.program, None, solver, request)
                if certificate is not None:
                    solution, certificate = search_cheaper(
                        problem.program, None, solver, request, (solution, certificate)
                    )
            results = _results(problem.program, solution, certificate, request)
            if request.log:
                print(
                    f"{results.solver.name}: {results.solver.termination_condition}; {results.solver.message}"
                )
        results.solver.wallclock_time = time.perf_counter() - started
        if given.get("report_timing"):
            print(
                f"{reading:.2f} s to read the model, {results.solver.wallclock_time - reading:.2f} s to solve it"
            )
        if certificate is not None:
            for name in given.get("suffixes") or ():
                if model.component(name) is None:
                    model.add_component(name, Duals(direction=pyo.Suffix.IMPORT))
            _hand_over(model, problem, solution, results, given.get("load_solutions", True))
        return results


def _options_in(keywords: dict[str, Any]) -> dict[str, Any]:
    """Pyomo has several ways to give an option. They must not disagree."""
    pairs = [(name, keywords[name]) for name in _OPTIONS if keywords.get(name) is not None]
    for name in ("options", "solver_options"):
        pairs += (keywords.get(name) or {}).items()
    pairs += _parsed(keywords.get("options_string") or "")
    options: dict[str, Any] = {}
    for name, value in pairs:
        if options.setdefault(name, value) != value:
            raise Error(
                f"the option `{name}` is given as {options[name]!r} and as {value!r}\nKeep one of them."
            )
    if (limit := keywords.get("timelimit")) is not None:
        check_solve_options("auto", limit, 1, 0)
        check_solve_options("auto", options.get("time_limit"), 1, 0)
        options["time_limit"] = min(limit, options.get("time_limit") or limit)
    return options


def _parsed(text: str) -> list[tuple[str, Any]]:
    try:
        pairs = [word.split("=", 1) for word in shlex.split(text)]
        return [
            (name, float(value) if name == "time_limit" else parsed_value(value)) for name, value in pairs
        ]
    except ValueError:
        raise Error(
            f"cannot read the options `{text}`\nWrite them like `solver=scip time_limit=60`."
        ) from None


def _opened(path: Any) -> Any:
    try:
        return open(path, "w", encoding="utf-8")
    except OSError as error:
        raise Error(f"{path}: cannot write the log: {error.strerror}\nGive another `logfile`.") from None


def _results(
    program: Program, solution: Solution, certificate: Certificate | None, request: Request
) -> SolverResults:
    results = SolverResults()
    solver = results.solver
    solver.name = f"lossdsl ({solution.solver})"
    results.problem.sense = pyo.minimize if program.sense > 0 else pyo.maximize
    if certificate is None:
        out_of_time = solution.stop is Stop.OUT_OF_TIME
        stopped = TerminationCondition.maxTimeLimit if out_of_time else TerminationCondition.other
        solver.termination_condition = _FAILURES.get(solution.status, stopped)
        solver.status, solver.message = SolverStatus.warning, solution.message or solution.status
        if solution.status == "infeasible" and not solution.proved:
            solver.message = "no feasible point was found, though none is proved impossible"
        return results

    cost = program.evaluator.objective(solution.x)
    bound = -float("inf") if certificate.bound is None else min(float(certificate.bound), cost)
    results.problem.lower_bound, results.problem.upper_bound = sorted(
        [program.sense * bound, program.sense * cost]
    )
    # Pyomo's own Ipopt interface says `optimal` of a local optimum, and scripts test for that.
    solver.status, solver.termination_condition = SolverStatus.ok, TerminationCondition.optimal
    if certificate.proof:
        solver.message = f"global optimum: {certificate.proof}"
    elif _was_cut_off(program, solution, request):
        solver.status, solver.termination_condition = SolverStatus.aborted, TerminationCondition.maxTimeLimit
        solver.message = f"{Stop.OUT_OF_TIME.value}; this is the best point found"
    elif program.integer.any() and not solution.proved:
        if certificate.bound is None or cost - bound > _USUAL_GAP * max(abs(cost), 1.0):
            solver.termination_condition = TerminationCondition.feasible
        solver.message = "the solver stopped with a gap between this point and its bound"
    else:
        solver.message = "local optimum"
    return results


def _was_cut_off(program: Program, solution: Solution, request: Request) -> bool:
    if solution.solver.startswith("pyomo:") or request.options or any(request.own_options.values()):
        return bool(program.integer.any()) and request.seconds_left == 0
    # Our own branching solvers end with a proof, unless their time runs out.
    return (solution.solver == "scip" or bool(program.integer.any())) and not solution.proved


def _values(model: Any, problem: Read, solution: Solution) -> list[tuple[Any, float]]:
    """The model's variables at the solution. One that stands in for a maximum gets the value of that maximum."""
    pairs = zip(problem.variables, solution.x.tolist(), strict=False)
    values = [(variable, value) for variable, value in pairs if variable is not None]
    kinks = [kink for kink in kinks_of(model) if kink.variable is not None and not kink.variable.fixed]
    if not kinks:
        return values
    before = [(variable, variable.value) for variable, _ in values]
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    values += [(kink.variable, value_of(kink.formula)) for kink in kinks]
    for variable, value in before:
        variable.set_value(value, skip_validation=True)
    return values


def _hand_over(model: Any, problem: Read, solution: Solution, results: SolverResults, load: bool) -> None:
    values = _values(model, problem, solution)
    program, duals, slopes = problem.program, [], np.zeros(0)
    if solution.duals is not None:
        duals = list(zip(problem.constraints, (program.sense * solution.duals).tolist(), strict=False))
        slopes = program.sense * bound_duals(program, solution)
    pairs = zip(problem.variables, slopes, strict=False)
    reduced_costs = [(variable, float(slope) + 0.0) for variable, slope in pairs if variable is not None]
    if load:
        for variable, value in values:
            variable.set_value(value, skip_validation=True)
        for name, entries in zip(_SUFFIXES, (duals, reduced_costs), strict=True):
            suffix = model.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.direction & pyo.Suffix.IMPORT:
                suffix.clear_all_values()
                suffix.update(entries)
        return
    stored = Values()
    is_optimal = results.solver.termination_condition == TerminationCondition.optimal
    stored.status, stored._cuid = SolutionStatus.optimal if is_optimal else SolutionStatus.bestSoFar, False
    stored.variable.update({variable.name: {"Value": value} for variable, value in values})
    for variable, slope in reduced_costs:
        stored.variable[variable.name]["Rc"] = slope
    stored.constraint.update({constraint.name: {"Dual": dual} for constraint, dual in duals})
    results.solution.insert(stored)
    results._smap_id = None
