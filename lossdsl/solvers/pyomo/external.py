"""Any solver that Pyomo knows, and the files that Pyomo writes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from lossdsl import progress
from lossdsl.errors import Error, did_you_mean
from lossdsl.formats.atomic import replacing
from lossdsl.program.program import Program
from lossdsl.solvers import highs, ipopt, scip
from lossdsl.solvers.check import optimality
from lossdsl.solvers.options import translated
from lossdsl.solvers.pyomo.writer import write
from lossdsl.solvers.solution import Request, Solution, Stop

_FORMATS = (".lp", ".mps", ".nl", ".gms")
_STOPS = {"optimal": Stop.FINISHED, "maxTimeLimit": Stop.OUT_OF_TIME, "maxIterations": Stop.ITERATION_LIMIT}
_NO_LIMIT = 1e9  # seconds: some solvers refuse a longer limit
_OPTION_NAMES = {
    "ipopt": ipopt.OPTION_NAMES,
    "pounce": ipopt.OPTION_NAMES,
    "highs": highs.OPTION_NAMES,
    "scip": scip.OPTION_NAMES,
    "gurobi": {
        "tolerance": ["FeasibilityTol", "OptimalityTol"],
        "gap": ["MIPGap"],
        "iterations": ["IterationLimit", "BarIterLimit", "NodeLimit"],
    },
}


def solve(program: Program, request: Request, name: str) -> Solution:
    label, written = f"pyomo:{name}", write(program, "lossdsl")
    if program.integer.any():
        written.model.del_component("dual")
    with _quiet():
        solver = _solver(name)
        progress.report(label)
        for option, value in _options(request, name).items():
            solver.options[option] = value
        options: dict[str, Any] = {"tee": True} if request.log else {}
        if request.seconds_left < _NO_LIMIT:
            options["timelimit"] = max(1, int(np.ceil(request.seconds_left)))
        try:
            results = _run(solver, written.model, options)
            condition = str(results.solver.termination_condition)
            if condition in ("infeasible", "unbounded"):
                status: Any = condition
                return Solution(status, label, x=program.start, proved=program.is_linear)
            stop = _STOPS.get(condition, Stop.OTHER)
            cause = stop.value if stop is Stop.OUT_OF_TIME else condition
            # Only branching has a best point so far. Any other method is just somewhere on its way.
            if not len(results.solution) or (stop is Stop.OUT_OF_TIME and not program.integer.any()):
                return Solution.failure(label, stop, cause)
            written.model.solutions.load_from(results)
        except Exception as error:  # A solver's plugin may raise anything.
            if request.seconds_left == 0:
                return Solution.failure(label, Stop.OUT_OF_TIME)
            raise Error(
                f"{label} cannot solve this model: {_first_line(error)}\nChoose another solver, or `auto`."
            ) from None
    x = np.array([variable.value for variable in written.variables], dtype=float)
    x = np.where(np.isnan(x), program.start, x)
    reported = getattr(written.model, "dual", {})
    duals = np.array([0.0 if row is None else reported.get(row, 0.0) for row in written.rows])
    # Pyomo's solvers disagree on the sign of a dual. The optimality conditions do not.
    signed = (duals, -duals) if reported else ()
    fitting = next((each for each in signed if not optimality(program, x, each).fault), None)
    message, bound = "" if stop is Stop.FINISHED else cause, _bound(program, results)
    return Solution("solved", label, x=x, duals=fitting, bound=bound, stop=stop, message=message)


def _options(request: Request, name: str) -> dict[str, Any]:
    names = next((names for family, names in _OPTION_NAMES.items() if family in name.split("_")), None)
    if names is None and request.options:
        raise Error(
            f"it is not known what `pyomo:{name}` calls the option `{next(iter(request.options))}`\n"
            "Give the option under that solver's own name for it."
        )
    return translated(request, f"pyomo:{name}", names or {})


def _run(solver: Any, model: Any, options: dict[str, Any]) -> Any:
    """A solver that has no duals fails when asked for them, and Pyomo cannot say which solvers those are."""
    try:
        return solver.solve(model, load_solutions=False, **options)
    except Exception as error:
        if not hasattr(model, "dual") or "dual" not in str(error).lower():
            raise
    model.del_component("dual")
    return solver.solve(model, load_solutions=False, **options)


def _bound(program: Program, results: Any) -> float | None:
    """What branching proved. A local solver's bound on a nonlinear problem is only its own value."""
    if not (program.integer.any() and program.is_linear):
        return None
    bound = results.problem.lower_bound if program.sense > 0 else results.problem.upper_bound
    return program.sense * bound if isinstance(bound, int | float) and np.isfinite(bound) else None


def export(program: Program, name: str, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in _FORMATS:
        raise Error(
            f"{path}: cannot export to `{suffix or path.name}`\nEnd the name in .lp, .mps, .nl or .gms."
        )
    if suffix in (".lp", ".mps") and not program.is_quadratic:
        raise Error(f"{path}: this format holds only linear and quadratic terms\nExport to .nl or .gms.")
    model = write(program, name).model
    model.del_component("dual")
    # Names would go into two further files beside an .nl file.
    options = {"symbolic_solver_labels": suffix != ".nl"}
    with replacing(path) as draft, _quiet():
        form = {".gms": "gams"}.get(suffix, suffix[1:])
        try:
            model.write(str(draft), format=form, io_options=options)
        except (RuntimeError, ValueError):
            try:  # Ids such as `a-1` and `a_1` clash as labels, and numbered ones cannot.
                model.write(str(draft), format=form)
            except (RuntimeError, ValueError) as error:
                raise Error(
                    f"{path}: Pyomo cannot write this model: {_first_line(error)}\nTry .nl."
                ) from None


def _solver(name: str) -> Any:
    if name not in pyo.SolverFactory:
        for plugin in entry_points(group="pyomo.solvers"):
            with suppress(ImportError):
                plugin.load()
    with suppress(Exception):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    known = name in pyo.SolverFactory
    near = (
        "" if known else did_you_mean(name, [each for each in pyo.SolverFactory if not each.startswith("_")])
    )
    fix = near or "Install it and put it on the PATH, or leave the solver on `auto`."
    raise Error(f"Pyomo {'cannot run' if known else 'does not know'} the solver `{name}`\n{fix}")


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, which may be reserved for JSON."""
    with LoggingIntercept(module="pyomo", level=logging.DEBUG + 1):
        yield


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
