"""Ipopt, through cyipopt or its port POUNCE, with the Program's exact derivatives."""

import importlib
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from lossdsl import progress
from lossdsl.errors import Error
from lossdsl.program.program import Program
from lossdsl.solvers.options import refusal, translated
from lossdsl.solvers.scaled import Scaled
from lossdsl.solvers.solution import Request, Solution, Stop

_ALWAYS: dict[str, Any] = {
    "sb": "yes",
    "option_file_name": "",  # A stray ipopt.opt must not change an answer.
}
_TUNED: dict[str, Any] = {
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # The default moves large costs in the eighth digit.
    "tol": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 8,
    "constr_viol_tol": 1e-7,
    "diverging_iterates_tol": 1e14,
    "max_iter": 600,
}
OPTION_NAMES = {"tolerance": ["tol"], "iterations": ["max_iter"]}
_ADAPTIVE = {"mu_strategy": "adaptive", "bound_relax_factor": 1e-9, "honor_original_bounds": "yes"}
_FROM_A_SOLUTION = {"mu_init": 1e-6, "bound_push": 1e-7, "bound_frac": 1e-7, "slack_bound_push": 1e-7}
# On an infeasible problem the multipliers can explode. If it is large, the next factorisation then takes hours
# and gigabytes, and nothing can interrupt it.
_LARGE, _EXPLODED = 3_000, 1e12
_NOT_FINITE = "the model has no finite value or derivative at a point that it tried. Give bounds or a `start`"
_STOPS = {  # by Ipopt's return status
    **dict.fromkeys((0, 1), (Stop.FINISHED, "")),
    -1: (Stop.ITERATION_LIMIT, Stop.ITERATION_LIMIT.value),
    -2: (Stop.STALLED, "it could not get back to a feasible point"),
    -10: (Stop.OTHER, "there are more equations than free variables"),
    -13: (Stop.NOT_FINITE, _NOT_FINITE),
    3: (Stop.STALLED, "its steps became too small"),
}


@cache
def _library() -> Any:
    for name in ("cyipopt", "pounce"):
        try:
            return importlib.import_module(name)
        except ImportError:
            continue
    raise Error("Ipopt is not installed\nInstall its port with `pip install pounce-solver`.")


class _Callbacks(Scaled):
    def __init__(self, program: Program, request: Request, typical_slope: float | None) -> None:
        super().__init__(program, typical_slope)
        self._request, self.iterations, self.has_diverged = request, 0, False
        self.interrupt: BaseException | None = None

    def intermediate(self, *values: Any, **named: Any) -> bool:
        named |= zip(("alg_mod", "iter_count", "obj_value", "inf_pr", "inf_du"), values, strict=False)
        self.iterations = named["iter_count"]
        error = max(named["inf_pr"], named["inf_du"])
        progress.report(f"Ipopt, iteration {self.iterations}, error {error:.0e}")
        self.has_diverged = len(self.start) > _LARGE and self.iterations > 0 and named["inf_du"] > _EXPLODED
        return self._request.seconds_left > 0 and not self.has_diverged and self.interrupt is None


@contextmanager
def _holding_ctrl_c(callbacks: _Callbacks) -> Iterator[None]:
    """Ctrl-C is raised after the step under way. Inside some callbacks cyipopt would lose it, or crash."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def hold(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except BaseException as interrupt:
            callbacks.interrupt = interrupt

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if callbacks.interrupt is not None:
        raise callbacks.interrupt


def solve(program: Program, request: Request) -> Solution:
    if request.warm is None:
        return _run(program, request, _TUNED)
    start = np.clip(request.warm.x, program.lower, program.upper)
    return _run(program, request, _TUNED | _FROM_A_SOLUTION, start)


def solve_adaptively(program: Program, request: Request) -> Solution:
    return _run(program, request, _TUNED | _ADAPTIVE)


def solve_untuned(program: Program, request: Request) -> Solution:
    """With Ipopt's own defaults, in the user's units, as it would solve the exported problem."""
    plain = replace(program, scale=np.ones(len(program.start)), row_scale=np.ones(len(program.row_lower)))
    found = _run(plain, request, {}, typical_slope=None)
    if found.status != "solved" or found.stop is not Stop.FINISHED:
        return found
    # By default it may pass a bound by a hair, which a few more steps take back.
    x = np.clip(found.x, program.lower, program.upper)
    polished = _run(program, request, _TUNED | _FROM_A_SOLUTION, x)
    return polished if polished.status == "solved" and polished.stop is Stop.FINISHED else found


def _accepted(name: str, value: Any) -> Any:
    """The value in the type that the option has. POUNCE checks an option only in a solve, so a tiny one is made."""
    flat = SimpleNamespace(objective=lambda x: 0.0, gradient=np.zeros_like)
    if isinstance(value, bool):
        value = "yes" if value else "no"
    for candidate in [value, float(value)] if isinstance(value, int) else [value]:
        trial = _library().Problem(1, 0, flat, np.zeros(1), np.ones(1), np.zeros(0), np.zeros(0))
        with suppress(TypeError, RuntimeError, OverflowError):
            for option in (_ALWAYS | {"print_level": 0, name: candidate}).items():
                trial.add_option(*option)
            if _library().__name__ == "pounce":
                trial.solve(np.zeros(1))
            return candidate
    raise refusal("Ipopt", name, value)


def _run(
    program: Program,
    request: Request,
    options: dict[str, Any],
    start: np.ndarray | None = None,
    typical_slope: float | None = 100.0,
) -> Solution:
    scaled = _Callbacks(program, request, typical_slope)
    bounds = (
        np.clip(b, -1e20, 1e20) for b in (scaled.lower, scaled.upper, scaled.row_lower, scaled.row_upper)
    )
    problem = _library().Problem(len(scaled.start), len(scaled.row_lower), scaled, *bounds)
    options = _ALWAYS | options | {"print_level": 5 if request.log else 0}
    if _library().__name__ == "cyipopt":  # MUMPS can crash on a NaN. POUNCE has no such option.
        options["check_derivatives_for_naninf"] = "yes"
    given = translated(request, "ipopt", OPTION_NAMES)
    for name, value in (options | {name: _accepted(name, given[name]) for name in given}).items():
        problem.add_option(name, value)
    with _holding_ctrl_c(scaled):
        x, report = problem.solve(scaled.start if start is None else start / scaled.scale)
    status, x, steps = int(report["status"]), x * scaled.scale, scaled.iterations
    if status == 2:
        return Solution("infeasible", "ipopt", x=x, message="it converged to a point of least violation")
    if status == 4:
        return Solution("unbounded", "ipopt", x=x, message="its iterates grew without end")
    if status == 5:
        return Solution.failure("ipopt", Stop.DIVERGED if scaled.has_diverged else Stop.OUT_OF_TIME, x=x)
    # Where Ipopt stops short of its own tolerance, the check decides.
    stop, cause = _STOPS.get(status, (Stop.OTHER, f"it stopped with status {status}"))
    duals = scaled.user_duals(-np.asarray(report["mult_g"], dtype=float))
    return Solution("solved", "ipopt", x=x, duals=duals, stop=stop, message=cause, iterations=steps)
