"""`abs`, `min`, `max` and piecewise costs in a Pyomo model.

A named expression holds the formula itself, so that it is right in whatever the user adds. A linear solver
cannot read that. So where one of the model's own rows only pushes a maximum down, that row has a variable
in its place, which is held above each branch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.expr.numeric_expr import MaxExpression, NPV_MaxExpression
from pyomo.core.expr.visitor import identify_mutable_parameters

from lossdsl.errors import Error

# Written with `abs`, a maximum grows with the square of its branches.
_MOST_BRANCHES = 32


@dataclass(eq=False)
class Kink:
    formula: Any
    branches: list[Any]
    name: str
    key: Any
    variable: Any = None  # What stands in for it, if anything does.
    rows: list[Any] = field(default_factory=list)  # They hold the variable above the branches.


@dataclass(eq=False)
class Kinks:
    """Kept on the model, so that it is cloned with it."""

    found: list[Kink] = field(default_factory=list)
    # For each parameter, the weights of stand-ins that it is part of, with the sign that each must keep.
    weights: dict[str, list[tuple[Any, float]]] = field(default_factory=dict)


def kinks_of(model: Any) -> Iterator[Kink]:
    for block in model.block_data_objects(active=True):
        yield from getattr(block, "_kinks", Kinks()).found


def varies(node: Any) -> bool:
    """Whether a free variable is in the expression."""
    if type(node) in native_types or not node.is_potentially_variable():
        return False
    return not node.fixed if node.is_variable_type() else any(map(varies, node.args))


def as_data(node: Any) -> Any:
    """Pyomo takes a named expression for one of variables, even if it holds parameters alone."""
    return expr.NPV_ProductExpression((1, node)) if pyo.is_potentially_variable(node) else node


def largest(branches: list[Any]) -> Any:
    if all(type(branch) in native_types for branch in branches):
        return max(branches)
    if not any(map(varies, branches)):
        return NPV_MaxExpression(tuple(map(as_data, branches)))
    return with_abs(branches) if len(branches) <= _MOST_BRANCHES else MaxExpression(tuple(branches))


def with_abs(branches: list[Any]) -> Any:
    """The largest branch. Pyomo's writers know `abs`, and no `max`."""
    if len(branches) == 1:
        return branches[0]
    one, other = with_abs(branches[: len(branches) // 2]), with_abs(branches[len(branches) // 2 :])
    return 0.5 * (one + other + abs(one - other))


def keeps_signs(name: str, model: Any, *_: Any) -> bool:
    """Refuses a value of a parameter at which a stand-in would be pushed up, and so come loose."""
    if any(sign * pyo.value(weight) < 0 for weight, sign in model._kinks.weights.get(name, ())):
        raise Error(
            f"this value of `{name}` changes the sign of the weight of an `abs`, `min`, `max` or piecewise cost\n"
            f"Compile `model.replace({name}=...)`, and call `to_pyomo` again."
        )
    return True


class _Watched:
    """A named expression that the model's rows do not use directly."""

    __slots__ = ()

    def set_value(self: Any, value: Any) -> None:
        component = self.parent_component()
        if component.estimates is None:
            raise Error(
                f"the balances of this linearised model do not use `{self.name}`, so it cannot be changed\n"
                "Change the model's formula, and call `to_pyomo` again."
            )
        ExpressionData.set_value(self, value)
        for estimate in component.estimates.values():
            if self.index() in estimate:
                estimate[self.index()].set_value(self)


class _WatchedEntry(_Watched, ExpressionData):
    __slots__ = ()


class _WatchedScalar(_Watched, ScalarExpression):
    pass


def _watch(entry: Any) -> None:
    entry.__class__ = _WatchedScalar if entry is entry.parent_component() else _WatchedEntry


def refuse_changes(component: Any) -> None:
    component.estimates = None
    for entry in component.values():
        _watch(entry)


class StandIns:
    """Rewrites the rows of one model. `add` makes a component from a name, a kind and its keys."""

    def __init__(self, model: Any, add: Callable[..., Any]) -> None:
        self._kinks = model._kinks = Kinks()
        self._add = add
        self._by_formula: dict[int, Kink] = {}
        self._keys: dict[str, list[Any]] = {}
        self._components: dict[str, tuple[Any, Any]] = {}
        self._estimates: dict[tuple[int, float], Any] = {}

    def maxima(self, name: str, keys: list[Any], branches: list[list[Any]], is_magnitude: bool) -> list[Any]:
        stem, count = name, 1
        while name in self._keys:
            count += 1
            name = f"{stem}_{count}"
        self._keys[name], formulas = keys, []
        for key, given in zip(keys, branches, strict=True):
            finite = [branch for branch in given if not (type(branch) is float and branch == -np.inf)]
            if any(type(branch) is float and branch == np.inf for branch in given):
                finite = [np.inf]
            formulas.append(abs(given[0]) if is_magnitude and varies(given[0]) else largest(finite or given))
            if len(finite) > 1 and varies(formulas[-1]):
                kink = self._by_formula[id(formulas[-1])] = Kink(formulas[-1], finite, name, key)
                self._kinks.found.append(kink)
        return formulas

    def estimate(self, node: Any, side: float) -> Any:
        """An expression that is at least `node` and can equal it, or at most `node` where `side` is -1."""
        if not self._by_formula or not varies(node):
            return node
        if id(node) in self._by_formula:
            return self._stand_in(self._by_formula[id(node)]) if side > 0 else node
        if node.is_named_expression_type():
            if (id(node), side) not in self._estimates:
                self._estimates[id(node), side] = self._named_estimate(node, side)
            return self._estimates[id(node), side]
        if isinstance(node, expr.SumExpression):
            parts = [self.estimate(part, side) for part in node.args]
            is_same = all(new is old for new, old in zip(parts, node.args, strict=True))
            return node if is_same else pyo.quicksum(parts)
        if isinstance(node, expr.NegationExpression):
            part = self.estimate(node.args[0], -side)
            return node if part is node.args[0] else -part
        is_product = isinstance(node, expr.ProductExpression)
        if is_product and not varies(node.args[0]):
            weight, old = node.args
        elif (is_product or isinstance(node, expr.DivisionExpression)) and not varies(node.args[1]):
            old, weight = node.args
        else:
            return node
        sign = -1.0 if pyo.value(weight) < 0 else 1.0
        new = self.estimate(old, side * sign)
        if new is old:
            return node
        for parameter in identify_mutable_parameters(weight):
            self._kinks.weights.setdefault(parameter.parent_component().name, []).append((weight, sign))
        return weight * new if is_product else new / weight

    def _named_estimate(self, entry: Any, side: float) -> Any:
        formula, component = self.estimate(entry.expr, side), entry.parent_component()
        if formula is entry.expr:
            return entry
        if getattr(component, "estimates", {}) is None:
            return formula
        estimates = vars(component).setdefault("estimates", {})
        if side not in estimates:
            name = f"{component.name}_{'above' if side > 0 else 'below'}"
            estimates[side] = self._add(name, pyo.Expression, list(component))
        estimates[side][entry.index()] = formula
        _watch(entry)
        return estimates[side][entry.index()]

    def _stand_in(self, kink: Kink) -> Any:
        if kink.variable is None:
            if kink.name not in self._components:
                variables = self._add(kink.name, pyo.Var, self._keys[kink.name], dense=False)
                rows = self._add(f"{variables.name}_branch", pyo.ConstraintList, [None], starting_index=0)
                self._components[kink.name] = variables, rows
            variables, rows = self._components[kink.name]
            kink.variable = variables[kink.key]
            kink.variable.set_value(value_of(kink.formula))
            bodies = [kink.variable - self.estimate(branch, 1.0) for branch in kink.branches]
            kink.rows = [rows.add((0.0, body, None)) for body in bodies]
        return kink.variable


def value_of(node: Any) -> float:
    """At the variables' present values, or zero where there is none."""
    try:
        value = node if type(node) in native_types else node(exception=False)
    except (ValueError, ArithmeticError):
        return 0.0
    return float(value) if isinstance(value, int | float) and np.isfinite(value) else 0.0
