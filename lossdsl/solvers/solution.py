"""What every solver is given besides the Program, and what it returns."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Literal

import numpy as np

from lossdsl.program.program import Program


class Stop(Enum):
    """Why a solver stopped. Each value is the usual way to say so."""

    FINISHED = ""
    OUT_OF_TIME = "the time limit was reached"
    ITERATION_LIMIT = "it reached its iteration limit"
    DIVERGED = "its prices grew without end, and it came no nearer to a feasible point"
    STALLED = "it stalled"
    NOT_FINITE = "the model has no finite value at a point that it tried"
    NOT_CONVEX = "it stopped where the problem is not convex"
    SADDLE = "it stopped at a saddle point, which is no minimum"
    REJECTED = "its answer failed the check"
    OTHER = "it gave up"


@dataclass(frozen=True, eq=False)
class Solution:
    """A dual is d(f)/d(right-hand side), whichever solver found it."""

    status: Literal["solved", "infeasible", "unbounded", "not_converged"]
    solver: str
    x: np.ndarray = field(default_factory=lambda: np.zeros(0))
    duals: np.ndarray | None = None
    bound: float | None = None  # A lower bound on f that the solver proved by branching.
    proved: bool = False  # The solver proved the optimum global, or the problem infeasible.
    stop: Stop = Stop.FINISHED
    message: str = ""  # for people to read
    iterations: int = 0
    notes: tuple[str, ...] = ()
    state: Any = None  # What this solver needs for a warm start.
    # Of a problem with kinks: the smooth problem on their sides that this point solves, and the point there.
    smooth: "tuple[Program, Solution] | None" = None
    bound_duals: np.ndarray | None = None  # Given where they are those of a larger problem.
    # Until the solver's next run: gives the function from forces on the variables to their steps, by its last
    # factors and in the user's units. It gives None unless those factors have the inertia of a minimum.
    flexibility: "Callable[[], Callable[[np.ndarray], np.ndarray] | None] | None" = None

    @classmethod
    def failure(cls, solver: str, stop: Stop, message: str = "", **more: Any) -> "Solution":
        return cls("not_converged", solver, **more).rejected(stop, message)

    def rejected(self, stop: Stop, message: str = "") -> "Solution":
        return replace(self, status="not_converged", stop=stop, message=message or stop.value, proved=False)


@dataclass(frozen=True, eq=False)
class Request:
    deadline: float = np.inf  # on the clock of `time.monotonic`
    warm: Solution | None = None
    # What solvers keep between problems of one structure.
    workspace: dict[str, Any] = field(default_factory=dict)

    # Asked once the native method has failed, before the slower solvers are tried.
    is_hopeless: Callable[[Solution], bool] = lambda failure: False
    prove: bool = False  # The search for a proof goes on until the deadline.
    defers_proof: bool = False  # The solve is one step of many, so only convexity is tested.
    log: bool = False  # Each solver prints its progress on standard output.
    options: Mapping[str, Any] = field(default_factory=dict)  # `tolerance`, `gap` and `iterations`, if given
    own_options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by solver

    @classmethod
    def within(cls, seconds: float | None, **more: Any) -> "Request":
        return cls(np.inf if seconds is None else time.monotonic() + seconds, **more)

    def afresh(self, warm: Solution | None = None) -> "Request":
        """For another solve under the same limits and options."""
        return replace(self, warm=warm, workspace={}, is_hopeless=Request.is_hopeless)

    def has_stopped(self, solution: Solution) -> bool:
        """Whether a limit that the user set has ended this solve, so that nothing more is to be tried."""
        has_limit = "iterations" in self.options or any(self.own_options.values())
        return solution.stop is Stop.OUT_OF_TIME or (has_limit and solution.stop is Stop.ITERATION_LIMIT)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)
