"""A model compiled on a network."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lossdsl import progress
from lossdsl.api.changes import as_changes
from lossdsl.api.result import Result
from lossdsl.errors import Error, count_of
from lossdsl.formulation.formulate import Formulation, with_outages
from lossdsl.formulation.updating import COLUMNS, update
from lossdsl.program.program import Program
from lossdsl.proof.curvature import Curvature, curvature_at
from lossdsl.solvers.catalogue import check_solver_name
from lossdsl.solvers.options import request_for
from lossdsl.solvers.solution import Request, Solution
from lossdsl.solving.procedure import solve

_MOST_STATED = 500_000  # variables, with all outages written out


class Problem:
    """The optimisation problem of one model on one network, which `Model.compile` returns.

    The problem is to minimise `objective(x)`, with `x` within the bounds in `variables` and `constraints(x)`
    within the bounds in `rows`. If the model maximises, `objective` is minus the model's objective.

    >>> import lossdsl
    >>> problem = lossdsl.load_model("fnd").compile("two_bus")
    >>> problem.variables.index.tolist()
    ['P[1]', 'P[2]', 'theta[1]', 'theta[2]']
    >>> problem.gradient(problem.start).tolist()
    [0.6, 1.0, 0.0, 0.0]
    """

    def __init__(self, formulation: Formulation, seconds: dict[str, float]) -> None:
        self._formulation, self._seconds = formulation, seconds
        self._workspace: dict[str, Any] = {}
        self._latest: Solution | None = None
        self._warm: Solution | None = None
        self._stated: Formulation | None = None

    def __repr__(self) -> str:
        program, grid = self._formulation.program, self._formulation.grid
        sizes = (
            f"{count_of(len(program.start), 'variable')}, {count_of(len(program.row_lower), 'constraint')}"
        )
        if count := len(self._formulation.outages):
            sizes += f", before {count_of(count, 'outage')}"
        return f"<Problem {self._formulation.model.name}{f' on {grid.name}' if grid else ''}: {sizes}>"

    @property
    def _program(self) -> Program:
        return self._whole.program

    @property
    def _whole(self) -> Formulation:
        """With every outage as a state. A solve needs only a few of them."""
        intact = self._formulation
        if self._stated is None:
            state_count = len(intact.grid.states) if intact.grid else 1
            size = len(intact.outages) * len(intact.program.start) // state_count
            if size > _MOST_STATED:
                raise Error(
                    f"with all {len(intact.outages):,} outages, the problem has about {size:,} variables\n"
                    "Solve it, and list those that bind in `outages = [...]`: see `result.outages`."
                )
            self._stated = with_outages(intact, intact.outages)
        return self._stated

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        starts: int = 1,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
        prove: bool = False,
    ) -> Result:
        """Solves the problem, checks the answer, and returns a `Result`.

        - `solver` is `auto`, `native`, `ipopt`, `highs`, `scip` or `pyomo:NAME`.
        - `time_limit` is in seconds.
        - `starts` is the number of starting points, which are drawn at random from `seed`. The result is the
          best solution, and its `optima` lists all that were found.
        - `options` may hold `tolerance`, `gap`, `iterations`, and the options of a solver that you name.
        - `log` prints the solver's log.
        - `prove` searches for a proof of the global optimum until the time limit, or for 300 seconds if there
          is none.
        """
        check_solve_options(solver, time_limit, starts, seed)
        request = request_for(solver, time_limit, options, log, prove)
        with progress.shown(log):
            return self._solve(solver, request, starts, seed)

    def _solve(self, solver: str, request: Request, starts: int, seed: int) -> Result:
        started = time.perf_counter()
        request = replace(request, warm=self._warm, workspace=self._workspace)
        answer = solve(self._formulation, solver, request, starts, seed)
        if answer.solution.status == "solved":
            self._latest = replace(answer.solution, bound_duals=None)
        result = Result._of(answer, request)
        result.seconds = self._seconds | {"solve": time.perf_counter() - started}
        return result

    def update(self, /, **changes: Any) -> None:
        """Changes data in place, so that the next solve is faster than a new compile.

        Each keyword is a parameter of the model, or one of `demand`, `reactive_demand`, `pmin`, `pmax`,
        `cost_0`, `cost_1`, `cost_2` and `rating`. These take a dict or Series by id, or a value for each row of
        the table.

        With periods, such values hold in every period. To change single periods, give keys `(period, id)`, or a
        DataFrame with a row for each period and a column for each id.

        The next solve starts from the last solution. Voltages and the base point stay as they were compiled.

        >>> import lossdsl
        >>> problem = lossdsl.load_model("fnd").compile("two_bus")
        >>> problem.update(demand={2: 110})
        >>> round(problem.solve().cost, 4)
        105.0
        """
        started, model = time.perf_counter(), self._formulation.model
        columns = {
            name: value for name, value in changes.items() if name in COLUMNS and name not in model.changeable
        }
        nodes = as_changes(
            {name: changes[name] for name in changes if name not in columns}, model, also=COLUMNS
        )
        self._formulation, self._stated = update(self._formulation, columns, nodes), None
        latest, program = self._latest, self._formulation.program
        sizes = len(program.start), len(program.row_lower)
        fits = latest and latest.duals is not None and (len(latest.x), len(latest.duals)) == sizes
        self._warm = latest if fits else None
        self._seconds = {"read": 0.0, "compile": time.perf_counter() - started, "solve": 0.0}

    @property
    def variables(self) -> pd.DataFrame:
        """A table with the name and the bounds of each entry of `x`."""
        program = self._program
        names = map(program.variable_name, range(len(program.start)))
        return pd.DataFrame(
            {"lower": program.lower, "upper": program.upper, "integer": program.integer}, list(names)
        )

    @property
    def rows(self) -> pd.DataFrame:
        """A table with the name and the bounds of each entry of `constraints(x)`."""
        program = self._program
        names = map(program.row_name, range(len(program.row_lower)))
        return pd.DataFrame({"lower": program.row_lower, "upper": program.row_upper}, list(names))

    @property
    def start(self) -> np.ndarray:
        """The point that a solver starts from."""
        return self._program.start.copy()

    def objective(self, x: Any) -> float:
        """Returns the value to be minimised, at `x`."""
        return self._program.evaluator.objective(self._point(x))

    def constraints(self, x: Any) -> np.ndarray:
        """Returns the value of each constraint at `x`.

        The constant terms of a constraint are in its bounds, not in this value.
        """
        return self._program.evaluator.constraints(self._point(x)).copy()

    def gradient(self, x: Any) -> np.ndarray:
        """Returns the exact gradient of the objective at `x`."""
        return self._program.evaluator.gradient(self._point(x))

    def jacobian(self, x: Any) -> sparse.csr_array:
        """Returns the exact Jacobian of the constraints at `x`.

        The matrix is sparse, and has the same structure at every point.
        """
        return self._program.evaluator.jacobian(self._point(x))

    def hessian(self, x: Any, multipliers: Any) -> sparse.csr_array:
        """Returns the exact Hessian of `objective(x) + multipliers @ constraints(x)`.

        The matrix is sparse, and holds both triangles.
        """
        multipliers = _vector(multipliers, len(self._program.row_lower), "multipliers", "rows")
        return self._program.evaluator.hessian(self._point(x), multipliers)

    def curvature(self, at: Result | Any) -> Curvature:
        """Tests whether a point is a minimum or a saddle, by the second derivatives.

        `at` is a vector `x`, or a result of a model with the same variables.

        >>> import lossdsl
        >>> problem = lossdsl.load_model("fnd").compile("negative_price")
        >>> found = problem.curvature(problem.solve())
        >>> found.kind, found.inertia
        ('minimum', (1, 1, 1))
        """
        answer = at._solved_answer() if isinstance(at, Result) else None
        if answer and answer.secured and answer.formulation is self._formulation:
            program, solution = answer.secured.formulation.program, answer.secured.solution
            return curvature_at(program.with_integers_at(solution.x), solution.x, solution.duals)
        program, duals = self._program, None
        if answer:
            at = answer.solution.x
            duals = answer.solution.duals if answer.formulation is self._formulation else None
        x = self._point(at)
        return curvature_at(program.with_integers_at(x), x, duals)

    def to_pyomo(self) -> Any:
        """Returns the problem as a plain Pyomo `ConcreteModel`, indexed by the network's ids.

        `SolverFactory("lossdsl")` can solve it. Parameters are mutable, unless they shape the problem. The
        constraints use the named expressions, so a change to an expression changes the problem.

        >>> import lossdsl
        >>> m = lossdsl.load_model("lossless").compile("two_bus").to_pyomo()
        >>> print(m.flow[1].expr)
        100.0*theta[1] - 100.0*theta[2]
        """
        import_module("lossdsl.api.pyomo_plugin")  # This registers the solver.
        from lossdsl.formulation.template import template_of
        from lossdsl.solvers.pyomo.model import model_of

        return model_of(template_of(self._exportable()))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Writes the problem as an .lp, .mps, .nl or .gms file, for another solver."""
        from lossdsl.solvers.pyomo.external import export

        export(self._exportable().program, self._formulation.model.name, Path(path))

    def _exportable(self) -> Formulation:
        model = self._formulation.model
        if model.options.iterate:
            raise Error(
                f"the model `{model.name}` is a sequence of problems, not one\n"
                "Set `iterate = off` for the first of them, and `linearize = off` as well for their limit."
            )
        dispatch = self._formulation.dispatch
        if dispatch and dispatch.system.limits.contradiction:
            raise Error(f"{dispatch.system.limits.contradiction}\nCorrect the network first.")
        return self._whole

    def _point(self, x: Any) -> np.ndarray:
        return _vector(x, len(self._program.start), "x", "variables")


def _vector(values: Any, size: int, name: str, table: str) -> np.ndarray:
    try:
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        vector = np.zeros((0, 0))
    if vector.shape != (size,):
        raise Error(
            f"`{name}` must be {count_of(size, 'number')}\nGive one for each entry of `problem.{table}`."
        )
    return vector


def check_solve_options(solver: str, time_limit: float | None, starts: int, seed: int) -> None:
    check_solver_name(solver)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise Error(f"the time limit cannot be {time_limit!r}\nGive a positive number of seconds.")
    for name, value, least in (("number of starts", starts, 1), ("seed", seed, 0)):
        if not (isinstance(value, Integral) and value >= least):
            raise Error(f"the {name} cannot be {value!r}\nGive a whole number, at least {least}.")
