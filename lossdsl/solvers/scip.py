"""SCIP, for a proved global optimum by spatial branch and bound, and for nonlinear problems with integers."""

from typing import Any

import numpy as np

from lossdsl import progress
from lossdsl.errors import Error
from lossdsl.program.program import Program
from lossdsl.program.tape import NUMPY
from lossdsl.program.vector import Batch
from lossdsl.solvers.options import refusal, translated
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solvers.symbolic import Translator, finite_or_none, scalar_functions

# Branch and bound can run for ever, so it stops here unless the caller sets a limit.
DEFAULT_SECONDS = 300.0
OPTION_NAMES = {"tolerance": ["numerics/feastol"], "gap": ["limits/gap"], "iterations": ["limits/nodes"]}
_TOLERANCES = 1e-9, 1e-6  # Its LP solver takes no tighter one, and a looser one would fail the check.


class _Translator(Translator):
    """Each angle difference is a variable of its own, since SCIP bounds and branches on variables."""

    def __init__(self, scip: Any, model: Any, variables: list[Any], units: list[float]) -> None:
        def missing(*_: Any) -> Any:
            raise Error(
                "SCIP has no `asin`, `acos` or `atan` of a variable\nUse another solver, or rewrite the formula."
            )

        functions = scalar_functions(
            scip,
            tan=lambda angle: scip.sin(angle) / scip.cos(angle),
            pow=lambda base, power: _power(scip, base, power),
            **dict.fromkeys(("asin", "acos", "atan"), missing),
        )
        values = [
            variable if unit == 1 else unit * variable
            for variable, unit in zip(variables, units, strict=True)
        ]
        super().__init__(values, _with_numbers(functions), scip.quicksum)
        self._model, self._units = model, units
        self.differences: dict[tuple[int, int], Any] = {}

    def slots(self, batch: Batch, number: int) -> list[Any]:
        if len(batch.variables) != 2 or not batch.curved.is_ridge:
            return super().slots(batch, number)
        one, other = (int(numbers[number]) for numbers in batch.variables)
        pair = max(one, other), min(one, other)
        unit = self._units[pair[0]]
        if pair not in self.differences:
            self.differences[pair] = self._model.addVar(lb=None)
            difference = (self.variables[pair[0]] - self.variables[pair[1]]) * (1 / unit)
            self._model.addCons(self.differences[pair] == difference)
        return [self.differences[pair] * (unit if one > other else -unit), 0.0]


def _power(scip: Any, base: Any, power: Any) -> Any:
    if not isinstance(power, float):
        return scip.exp(power * (np.log(base) if isinstance(base, float) else scip.log(base)))
    return base ** (int(power) if power.is_integer() else power)


def _with_numbers(functions: Any) -> Any:
    """SCIP's own functions would turn a plain number into an expression."""

    def either(name: str) -> Any:
        return lambda *operands: (
            float(NUMPY[name](*operands))
            if all(isinstance(o, float) for o in operands)
            else functions[name](*operands)
        )

    return {name: either(name) for name in functions}


class Statement:
    """A Program as SCIP's model.

    With an `objective_unit`, the objective is in that unit, and the user's own variables and rows are in their scales.
    """

    def __init__(self, program: Program, request: Request, objective_unit: float | None = None) -> None:
        import pyscipopt as scip

        model = self.model = _empty_model(scip, request)
        self._units, row_units = np.ones(len(program.start)), np.minimum(program.row_scale, 1)
        if objective_unit is not None:
            self._units = np.where(program.has_given_scale | program.integer, 1.0, program.scale)
            row_units = np.where(program.has_given_row_scale, row_units, program.row_scale)
        ends = zip(program.lower / self._units, program.upper / self._units, program.integer, strict=True)
        self._variables = [
            model.addVar(vtype="I" if integer else "C", lb=finite_or_none(lower), ub=finite_or_none(upper))
            for lower, upper, integer in ends
        ]
        self._translator = _Translator(scip, model, self._variables, self._units.tolist())
        *rows, objective = self._translator.translate(program.evaluator.functions)
        for row, lower, upper, unit in zip(
            rows, program.row_lower, program.row_upper, row_units, strict=True
        ):
            if np.isfinite(lower) or np.isfinite(upper):
                sides = finite_or_none(lower / unit), finite_or_none(upper / unit)
                model.addCons(scip.scip.ExprCons(row * float(1 / unit), *sides))
        objective = objective * float(1 / (objective_unit or 1))
        if not program.evaluator.has_linear_objective:
            ceiling = model.addVar(lb=None)
            model.addCons(objective <= ceiling)
            objective = ceiling
        model.setObjective(objective + 0 * self._variables[0])

    def confine(self, first: np.ndarray, second: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Bounds each `x[first] - x[second]` that is a variable of the model. A `second` of -1 stands for zero."""
        units = self._units[first]
        for one, other, least, most in zip(
            first.tolist(), second.tolist(), lower / units, upper / units, strict=True
        ):
            variable = self._variables[one] if other < 0 else self._translator.differences.get((one, other))
            if variable is not None and least > variable.getLbOriginal():
                self.model.chgVarLb(variable, least)
            if variable is not None and most < variable.getUbOriginal():
                self.model.chgVarUb(variable, most)

    def best_point(self) -> np.ndarray:
        return self._units * [self.model.getVal(variable) for variable in self._variables]


def _empty_model(scip: Any, request: Request) -> Any:
    model = scip.Model()
    model.hideOutput(not request.log)
    seconds = request.seconds_left if np.isfinite(request.deadline) else DEFAULT_SECONDS
    # Merging a difference back into its angles would undo the point of having it.
    model.setParams(
        {
            "limits/time": min(seconds, model.infinity()),
            "limits/gap": 1e-7,
            "presolving/donotmultaggr": True,
            "presolving/donotaggr": True,
            # Tighter than its LP solver allows, which says so on stderr each time.
            "constraints/nonlinear/tightenlpfeastol": False,
            "propagating/obbt/dualfeastol": 1e-7,
        }
    )
    _set_options(model, request)
    return model


def solve(program: Program, request: Request) -> Solution:
    try:
        statement = Statement(program, request)
        model = statement.model
        progress.report("SCIP")
        model.optimizeNogil()
    except Error:
        raise
    except Exception as error:  # pyscipopt raises plain ones, for a huge cost or an LP that breaks down.
        return Solution.failure("scip", Stop.OTHER, str(error))

    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status in ("infeasible", "unbounded"):
        return Solution(status, "scip", proved=True)
    bound = model.getDualbound() if abs(model.getDualbound()) < 1e19 else None
    if not model.getNSols() and status == "timelimit":
        return Solution.failure("scip", Stop.OUT_OF_TIME, bound=bound)
    if not model.getNSols() and status == "nodelimit":
        return Solution.failure("scip", Stop.ITERATION_LIMIT, bound=bound)
    if not model.getNSols() or status == "inforunbd":
        return Solution.failure("scip", Stop.OTHER, "the problem is infeasible or unbounded", bound=bound)
    x = statement.best_point()
    return Solution("solved", "scip", x=x, bound=bound, proved=status in ("optimal", "gaplimit"))


def _set_options(model: Any, request: Request) -> None:
    for name, value in translated(request, "scip", OPTION_NAMES).items():
        if name == "numerics/feastol" and "tolerance" in request.options:
            value = float(np.clip(value, *_TOLERANCES))
        try:
            model.setParam(name, value)
            is_set = model.getParam(name) == value  # It would round a fraction without a word.
        except (KeyError, ValueError, TypeError, OverflowError):
            is_set = False
        if not is_set:
            raise refusal("SCIP", name, value, list(model.getParams()))
