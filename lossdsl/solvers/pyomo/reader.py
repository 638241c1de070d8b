"""A Pyomo model, as it stands, to a Program. Terms of one shape share a pattern."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.expr.numeric_expr import MaxExpression

from lossdsl.errors import Error
from lossdsl.language.functions import NAME_OF, OPERATIONS
from lossdsl.program.builder import Builder
from lossdsl.program.pattern import Key, pattern_of
from lossdsl.program.program import Program
from lossdsl.program.vector import Batch, Term, Vector
from lossdsl.solvers.check import TOLERANCE
from lossdsl.solvers.pyomo.kinks import Kink, kinks_of, value_of, varies, with_abs

_MAX_SLOTS = 10
_FUNCTIONS = {NAME_OF[row.symbolic]: operation for operation, row in OPERATIONS.items()}
_OPERATORS = {expr.ProductExpression: "mul", expr.DivisionExpression: "div", expr.PowExpression: "pow"}
_REWRITTEN = {
    "log10": lambda u: pyo.log(u) / np.log(10).item(),
    "sinh": lambda u: (pyo.exp(u) - pyo.exp(-u)) / 2,
    "cosh": lambda u: (pyo.exp(u) + pyo.exp(-u)) / 2,
    "tanh": lambda u: 1 - 2 / (pyo.exp(2 * u) + 1),
    "asinh": lambda u: pyo.log(u + pyo.sqrt(u**2 + 1)),
    "acosh": lambda u: pyo.log(u + pyo.sqrt(u**2 - 1)),
    "atanh": lambda u: pyo.log((1 + u) / (1 - u)) / 2,
}
_UNDERSTOOD = (
    pyo.Block,
    pyo.Var,
    pyo.Param,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Expression,
    pyo.Constraint,
    pyo.Objective,
    pyo.Suffix,
)


@dataclass(frozen=True)
class Read:
    """In the Program's order. A helper variable is None, and helper rows come after the constraints."""

    program: Program
    variables: list[Any]
    constraints: list[Any]


def read(model: Any) -> Read:
    for kind in model.collect_ctypes(active=True) - set(_UNDERSTOOD):
        if hasattr(kind, "deactivate"):
            raise Error(
                f"the Pyomo model has an active {kind.__name__}, which lossdsl cannot solve\nTransform it first."
            )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise Error(f"the Pyomo model has {len(objectives)} active objectives\nDeactivate all but one.")
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    maximize = bool(objectives) and objectives[0].sense == pyo.maximize
    reader = _Reader(len(constraints) + 1, list(kinks_of(model)))
    sides = np.empty((len(constraints), 2))
    for row, component in enumerate([*constraints, *objectives]):
        try:
            if row < len(constraints):
                lower, body, upper = component.to_bounded_expression(evaluate_bounds=True)
                sides[row] = -np.inf if lower is None else lower, np.inf if upper is None else upper
                reader.add_row(row, component, body, (upper is not None) - (lower is not None))
            else:
                reader.add_row(row, component, component.expr, -1 if maximize else 1)
        except (Error, ValueError, ArithmeticError, RecursionError) as error:
            raise Error(f"cannot read `{component.name}` of the Pyomo model: {error}") from None

    builder, variables = Builder(), reader.variables
    bounds = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2)
    starts = np.array([variable.value for variable in variables], dtype=float)
    integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
    lower = np.nan_to_num(bounds[:, 0], nan=-np.inf, neginf=-np.inf)
    upper = np.nan_to_num(bounds[:, 1], nan=np.inf, posinf=np.inf)
    lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-9), np.floor(upper[integer] + 1e-9)
    builder.contradictions += filter(None, [_misfixed(model)])
    order: list[int] = []
    for part in reader.by_component():
        name = variables[part[0]].parent_component().name
        labels = pd.Index([variables[number].index() for number in part], dtype=object, tupleize_cols=False)
        builder.add_variables(name, labels, lower[part], upper[part], starts[part], integer=integer[part])
        order += part
    functions = reader.functions(np.argsort(order))
    names = pd.Index([_LazyName(constraint) for constraint in constraints], dtype=object)
    builder.add_rows(
        "constraint", names, functions.take(np.arange(len(constraints))), sides[:, 0], sides[:, 1]
    )
    helpers = np.arange(len(constraints) + 1, functions.size)
    most = np.where(np.isin(helpers, reader.branch_rows), np.inf, 0.0)
    builder.add_rows("helper", pd.RangeIndex(len(helpers)), functions.take(helpers), 0.0, most, internal=True)
    program = builder.finish(functions.take(np.array([len(constraints)])), maximize)
    own = [None if variable.parent_component() is reader.helpers else variable for variable in variables]
    return Read(program, [own[number] for number in order], constraints)


class _LazyName:
    """Pyomo is slow to build a name, and only a message needs one."""

    def __init__(self, component: Any) -> None:
        self._component = component

    def __str__(self) -> str:
        return str(self._component.name)


class _Reader:
    def __init__(self, row_count: int, kinks: list[Kink]) -> None:
        self.variables: list[Any] = []
        self._numbers: dict[int, int] = {}
        self._constants = [0.0] * row_count
        self._linear: list[tuple[int, int, float]] = []
        self._curved: dict[tuple[Key, int, int], list[tuple[float, ...]]] = defaultdict(list)
        self.helpers = pyo.VarList()
        self.helpers.construct()
        self._named_sums: dict[int, tuple[Any, Any]] = {}
        self._kinks = {id(kink.formula): kink for kink in kinks}
        self._stand_ins = {id(kink.variable): kink for kink in kinks if kink.variable is not None}
        self._own_rows = {id(row): kink.variable for kink in kinks for row in kink.rows}
        self._own: Any = None  # The stand-in that the present row holds above a branch.
        self._sides: dict[int, int] = {}
        self._above: dict[int, Any] = {}
        self.branch_rows: list[int] = []

    def add_row(self, row: int, component: Any, body: Any, side: int) -> None:
        """`side` is 1 for a body that is only pushed down, -1 for one that is only pushed up, and otherwise 0."""
        self._sides[row], self._own = side, self._own_rows.get(id(component))
        self.add(row, body, 1.0)

    def add(self, row: int, node: Any, weight: float) -> None:
        is_pushed_down = weight * self._sides.get(row, 0) > 0
        if not varies(node):
            self._constants[row] += weight * pyo.value(node)
        elif weight == 0:
            self._key(node, {}, [])  # Its variables still get values.
        elif id(node) in self._kinks and is_pushed_down:
            self.add(row, self._variable_above(self._kinks[id(node)]), weight)
        elif id(node) in self._stand_ins and not is_pushed_down and node is not self._own:
            self.add(row, self._stand_ins[id(node)].formula, weight)
        elif node.is_variable_type():
            self._linear.append((row, self._number(node), weight))
        elif node.is_named_expression_type():
            self.add(row, node.expr, weight)
        elif isinstance(node, expr.SumExpression):
            for part in node.args:
                self.add(row, part, weight)
        elif isinstance(node, expr.Expr_ifExpression) and not varies(node.args[0]):
            self.add(row, node.args[1 if pyo.value(node.args[0]) else 2], weight)
        elif (
            isinstance(node, expr.PowExpression) and not varies(node.args[1]) and pyo.value(node.args[1]) == 1
        ):
            self.add(row, node.args[0], weight)
        elif isinstance(node, MaxExpression):
            self.add(row, with_abs(list(node.args)), weight)
        elif isinstance(node, expr.NegationExpression):
            self.add(row, node.args[0], -weight)
        elif isinstance(node, expr.ProductExpression) and not varies(node.args[0]):
            self.add(row, node.args[1], weight * pyo.value(node.args[0]))
        elif isinstance(node, expr.ProductExpression) and not varies(node.args[1]):
            self.add(row, node.args[0], weight * pyo.value(node.args[1]))
        elif isinstance(node, expr.DivisionExpression) and not varies(node.args[1]):
            self.add(row, node.args[0], weight / pyo.value(node.args[1]))
        else:
            slots: dict[int, int] = {}
            data: list[float] = []
            key = self._key(node, slots, data)
            if key[0] == "variable":
                self._linear.append((row, next(iter(slots)), weight))
            else:
                self._curved[key, len(slots), len(data)].append((row, weight, *slots, *data))

    def _key(self, node: Any, slots: dict[int, int], data: list[float]) -> Key:
        if not varies(node):
            data.append(pyo.value(node))
            return "data", len(data) - 1
        if id(node) in self._stand_ins:
            return self._key(self._stand_ins[id(node)].formula, slots, data)
        if node.is_variable_type():
            return "variable", slots.setdefault(self._number(node), len(slots))
        if node.is_named_expression_type():
            return self._key(node.expr, slots, data)
        if isinstance(node, expr.SumExpression):
            if node.nargs() + len(slots) > _MAX_SLOTS:
                return self._key(self._name_sum(node), slots, data)
            key, *others = (self._key(part, slots, data) for part in node.args)
            for other in others:
                key = ("add", key, other)
            return key
        if isinstance(node, expr.NegationExpression):
            return "neg", self._key(node.args[0], slots, data)
        if (
            isinstance(node, expr.ProductExpression)
            and type(node.args[0]) in (int, float)
            and node.args[0] == -1
        ):
            return "neg", self._key(node.args[1], slots, data)
        if isinstance(node, expr.PowExpression) and not varies(node.args[1]):
            base, power = self._key(node.args[0], slots, data), float(pyo.value(node.args[1]))
            return base if power == 1 else ("pow", base, ("number", power))
        name = next((name for kind, name in _OPERATORS.items() if isinstance(node, kind)), None)
        if isinstance(node, expr.UnaryFunctionExpression):
            name = _FUNCTIONS.get(node.getname())
            if name is None and node.getname() in _REWRITTEN:
                return self._key(_REWRITTEN[node.getname()](node.args[0]), slots, data)
        if isinstance(node, expr.Expr_ifExpression) and not varies(node.args[0]):
            return self._key(node.args[1 if pyo.value(node.args[0]) else 2], slots, data)
        if name is None:
            raise Error(
                f"`{node.getname()}` has no derivative\nWrite it with arithmetic and smooth functions."
            )
        return (name, *(self._key(part, slots, data) for part in node.args))

    def _name_sum(self, node: Any) -> Any:
        """A variable that equals a long sum, so that its pattern stays small."""
        if id(node) not in self._named_sums:
            helper = self.helpers.add()
            helper.set_value(pyo.value(node, exception=False))
            self._named_sums[id(node)] = helper, node  # Holding the node keeps its id from being reused.
            row = self._new_row()
            self.add(row, helper, -1.0)
            self.add(row, node, 1.0)
        return self._named_sums[id(node)][0]

    def _variable_above(self, kink: Kink) -> Any:
        """A variable that is at least each branch, which keeps a linear problem linear."""
        if id(kink) not in self._above:
            helper = self._above[id(kink)] = self.helpers.add()
            helper.set_value(value_of(kink.formula))
            for branch in kink.branches:
                row = self._new_row()
                self._sides[row] = -1
                self.branch_rows.append(row)
                self.add(row, helper, 1.0)
                self.add(row, branch, -1.0)
        return self._above[id(kink)]

    def _new_row(self) -> int:
        self._constants.append(0.0)
        return len(self._constants) - 1

    def _number(self, variable: Any) -> int:
        if id(variable) not in self._numbers:
            if not (variable.is_continuous() or variable.is_integer()):
                raise Error(f"`{variable.name}` has a domain with gaps\nMake it real, integer or binary.")
            self._numbers[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._numbers[id(variable)]

    def by_component(self) -> list[list[int]]:
        """The variables of one component side by side, so that they share a scale."""
        members = defaultdict(list)
        for number, variable in enumerate(self.variables):
            members[id(variable.parent_component())].append(number)
        return list(members.values())

    def functions(self, renumbered: np.ndarray) -> Vector:
        rows, numbers, weights = np.array(self._linear, dtype=float).reshape(-1, 3).T
        batch = Batch(None, (renumbered[numbers.astype(int)],), ())
        terms = [Term(batch, rows.astype(int), np.arange(len(rows)), weights)]
        for (key, slot_count, data_count), instances in self._curved.items():
            rows, weights, *columns = np.array(instances, dtype=float).T
            variables = tuple(renumbered[column.astype(int)] for column in columns[:slot_count])
            if not variables:
                raise Error(
                    "a term of the Pyomo model has no free variable after all\nReplace it by its value."
                )
            batch = Batch(pattern_of(key, slot_count, data_count), variables, tuple(columns[slot_count:]))
            terms.append(Term(batch, rows.astype(int), np.arange(len(rows)), weights))
        return Vector(np.array(self._constants), tuple(terms))


def _misfixed(model: Any) -> str | None:
    """Why a fixed variable cannot have its value, if one cannot."""
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed or variable.value is None:
            continue
        value, (lower, upper) = variable.value, variable.bounds
        # A value that a solver found may be fixed as it is.
        room = TOLERANCE * max(1.0, abs(value))
        if lower is not None and value < lower - room:
            return f"`{variable.name}` is fixed at {value:g}, below its lower bound of {lower:g}."
        if upper is not None and value > upper + room:
            return f"`{variable.name}` is fixed at {value:g}, above its upper bound of {upper:g}."
        if variable.is_integer() and abs(value - round(value)) > TOLERANCE:
            return f"`{variable.name}` is fixed at {value:g}, which is not a whole number."
    return None
