"""Evaluates a formula of the algebra for all entries of its indices at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lossdsl.algebra import across
from lossdsl.algebra.aggregates import aggregate
from lossdsl.algebra.conditions import comparison, logic
from lossdsl.algebra.cost_curves import CostCurves
from lossdsl.algebra.loops import Loops, join_columns
from lossdsl.algebra.piecewise import piecewise
from lossdsl.algebra.values import (
    Column,
    Domain,
    Family,
    Frame,
    Keys,
    Members,
    SetFamily,
    Value,
    as_array,
    find,
    is_text,
    keys_of,
    parts_of,
    show,
    take_index,
)
from lossdsl.errors import Error, enumerate_some, suggest
from lossdsl.language import syntax
from lossdsl.language.arithmetic import check_arguments
from lossdsl.language.names import names_in, wrong_index_count
from lossdsl.language.powers import as_power
from lossdsl.language.syntax import Name, Node
from lossdsl.program.calculator import Calculator
from lossdsl.program.formula import Expression, Formula, as_vector
from lossdsl.program.vector import Vector

_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}


class Interpreter:
    def __init__(
        self,
        calculator: Calculator,
        costs: CostCurves,
        lookup: Callable[[Name], Family | SetFamily],
        fixed: "Interpreter | None" = None,
    ) -> None:
        """`fixed` evaluates what must be known before solving, where `lookup` gives no numbers for parameters."""
        self.calculator, self.costs, self.lookup = calculator, costs, lookup
        self._fixed = fixed or self
        self.loops: Loops = fixed.loops if fixed else Loops(self)

    def value(self, node: Node, frame: Frame) -> Value:
        match node:
            case syntax.Number():
                return np.full(frame.size, node.value)
            case syntax.Text():
                return np.full(frame.size, node.value, dtype=object)
            case Name(name=name) if name in frame.indices:
                return frame.indices[name]
            case Name():
                return self._entry(node, node, frame)
            case syntax.Index(owner=Name() as name) if name.name not in frame.indices:
                return self._entry(node, name, frame)
            case syntax.Index(owner=syntax.Attribute() as owner, indices=(when,), condition=None) if (
                frame.across
            ):
                return self._attribute(owner, frame, when)
            case syntax.Index():
                raise node.owner.span.error("this takes no index", "Only a declared name can be indexed.")
            case syntax.Attribute():
                return self._attribute(node, frame)
            case syntax.Arithmetic():
                return self._arithmetic(node, frame)
            case syntax.Unary(operator="-"):
                return self.calculator.apply("neg", self.number(node.operand, frame))
            case syntax.Unary():
                return ~self.truth(node.operand, frame)
            case syntax.Logic():
                return logic(self, node, frame)
            case syntax.Comparison():
                return comparison(self._fixed, node, frame)
            case syntax.Call():
                return self._call(node, frame)
            case syntax.Tuple():
                return tuple(part for item in node.items for part in self.columns(item, frame))
        raise node.span.error(
            "one value is needed here", "Add the values up with `sum(...)`, or pick one by its index."
        )

    def number(self, node: Node, frame: Frame) -> Expression:
        value = self.value(node, frame)
        if isinstance(value, Members):
            attribute = "previous" if value.table is frame.across else "id"
            raise node.span.error(
                f"this is a {value.table.noun}, not a number",
                f"Use one of its attributes, such as `{node.span.text}.{attribute}`.",
            )
        value = as_array(value) if isinstance(value, np.ndarray) else value
        if isinstance(value, tuple) or is_text(value):
            raise node.span.error(
                "this is not a number", "Text and tuples can only be compared, or used as indices."
            )
        return value.astype(float, copy=False) if isinstance(value, np.ndarray) else value

    def data(self, node: Node, frame: Frame) -> np.ndarray:
        """A number that is known before solving."""
        value = self._fixed.number(node, frame)
        if not isinstance(value, np.ndarray):
            raise _not_known(node)
        return value

    def columns(self, node: Node, frame: Frame) -> Keys:
        value = self._fixed.value(node, frame)
        if isinstance(value, Formula | Vector):
            raise _not_known(node)
        return parts_of(value)

    def truth(self, node: Node, frame: Frame) -> np.ndarray:
        value = self.data(node, frame)
        if not ((value == 0) | (value == 1)).all():
            raise node.span.error(
                "this is not true or false", f"Write a comparison, such as `{node.span.text} > 0`."
            )
        return value == 1

    # ---- Names and indices

    def _entry(self, node: Node, name: Name, frame: Frame) -> Value:
        family = self.lookup(name)
        if isinstance(family, SetFamily):
            if not family.is_table or node is name:
                raise node.span.error(
                    f"`{name.name}` is a set, not one value", f"Run over it: `sum(... for i in {name.name})`."
                )
            period = take_index(family.domain.period, family.sets.owners)
            family = Family(Domain(family.sets.columns, period=period), family.sets.columns[0])
        family = self.seen(family, node, name, frame)
        entries = self.entries(node, name.name, family.domain, frame)
        if isinstance(family.value, Members | tuple):
            return take_index(family.value, entries)
        return self.calculator.take(family.value, entries)

    def seen(self, family: Any, node: Node, name: Name, frame: Frame) -> Any:
        """A Family or a SetFamily, with the indices that it takes in this frame."""
        if frame.across is None or family.domain.takes_period is False:
            return family
        count = 0
        for index in node.indices if isinstance(node, syntax.Index) else ():
            if isinstance(index, syntax.Tuple):
                count += len(index.items)
            else:
                count += len(parts_of(frame.indices.get(index.span.text)))
        if family.domain.takes_period or count > len(family.domain.columns):
            return across.with_period(family, frame.across)
        return across.without_period(family, name)

    def entries(self, node: Node, name: str, domain: Domain, frame: Frame) -> np.ndarray:
        """Which entry of a domain `name[...]` means, for each entry of the frame."""
        indices = node.indices if isinstance(node, syntax.Index) else ()
        if isinstance(node, syntax.Index) and node.condition:
            raise node.condition.span.error(
                "an index takes no filter", "Put the `if` after the `for` of a sum."
            )
        given = [(index, column) for index in indices for column in self.columns(index, frame)]
        if len(given) != len(domain.columns):
            ends_in_period = any(getattr(last, "table", 0) is frame.across for last in domain.columns[-1:])
            raise wrong_index_count(node, name, len(domain.columns), len(given), ends_in_period)
        if not given:
            return frame.in_root if domain.period else np.zeros(frame.size, int)
        for (index, column), wanted in zip(given, domain.columns, strict=True):
            if (
                isinstance(column, Members)
                and isinstance(wanted, Members)
                and column.table is not wanted.table
            ):
                raise index.span.error(
                    f"`{name}` is indexed by {wanted.table.name}, and this is a {column.table.noun}",
                    f"Write `{name}[i]` with `i in {wanted.table.name}`.",
                )
        entries = find([*(column for _, column in given), *frame.period[: len(domain.period)]], domain.keys)
        if (entries < 0).any():
            missing = int((entries < 0).argmax())
            key = ", ".join(show(column, missing) for _, column in given)
            raise node.span.error(
                f"there is no `{name}[{key}]`{frame.describe(missing)}", _index_fix(domain, given, missing)
            )
        return entries

    def _attribute(self, node: syntax.Attribute, frame: Frame, when: Node | None = None) -> Value:
        members, name = self._members(node, frame), node.attribute.name
        table = members.table
        if name not in table and (power := as_power(node)):
            return self.value(power, frame)
        if name == "id":
            return as_array(keys_of(members))
        if name not in table or name == "cost_points":
            fix = suggest(name, ["id", *(c for c in table.columns if c != "cost_points")], "attributes")
            if name in ("cost", "cost_points") and "cost_1" in table:
                fix = (
                    f"Write `{node.owner.span.text}.cost(output)` for the cost in $/h, "
                    "or `cost_1` for its linear term."
                )
            raise node.attribute.span.error(f"a {table.noun} has no attribute `{name}`", fix)
        if name in ("g", "b") and name in table.derived and np.isnan(table[name][members.positions]).any():
            raise node.span.error(
                f"with r = x = 0, there is no admittance on {table.name_some(np.isnan(table[name]))}",
                "Give it a small `x`, such as 1e-4, or merge its two buses.",
            )
        if table is frame.across:
            return _of_period(node, members, when)
        values = (
            Members(table.buses, table[name])
            if table.buses and table.names_a_bus(name)
            else as_array(table[name])
        )
        if frame.across is None:
            return values[members.positions]
        if when is None:
            return across.steady_attribute(node, members, values)
        every = Domain((Members(frame.across, np.arange(len(frame.across))),))
        periods = self.entries(syntax.Index(when.span, node, (when,), None), node.span.text, every, frame)
        return across.attribute_in(node, members, values, periods)

    def _members(self, node: syntax.Attribute, frame: Frame) -> Members:
        owner = self._fixed.value(node.owner, frame)
        if not isinstance(owner, Members):
            raise node.owner.span.error(
                "only a bus, generator, line or link has attributes",
                f"If this is an id, look it up first: `buses[{node.owner.span.text}].{node.attribute.name}`.",
            )
        return owner

    # ---- Operators

    def _arithmetic(self, node: syntax.Arithmetic, frame: Frame) -> Expression:
        # Whatever stands before the last `%` must be a number.
        last = max((place for place, symbol in enumerate(node.operators) if symbol == "%"), default=-1)
        result = (self._fixed if last >= 0 else self).number(node.operands[0], frame)
        for place, (symbol, operand) in enumerate(zip(node.operators, node.operands[1:], strict=True)):
            if symbol != "%":
                value = (self._fixed if place < last else self).number(operand, frame)
                result = self.calculator.apply(_OPERATIONS[symbol], result, value)
            elif isinstance(result, np.ndarray):
                with np.errstate(all="ignore"):
                    result = np.fmod(result, self.data(operand, frame))
            else:
                raise _not_known(node)
        return result

    # ---- Functions

    def _call(self, node: syntax.Call, frame: Frame) -> Value:
        match node.function:
            case syntax.Attribute(attribute=Name(name="cost")) as curve:
                check_arguments(node, curve.span.text, 2 if len(node.arguments) == 2 else 1)
                members = self._members(curve, frame)
                if "cost_1" not in members.table:
                    raise curve.span.error(
                        f"a {members.table.noun} has no cost", "Only generators and links have one."
                    )
                if frame.across:
                    raise curve.span.error(
                        "a cost curve belongs to one period",
                        "Declare this as an `expression` outside `across periods`, and index it here.",
                    )
                number = self._on_curve if len(self.costs.of(members.table).bent.owners) else self.number
                return self.costs.at(members, *(number(argument, frame) for argument in node.arguments))
            case Name(name="ifelse"):
                return self._choice(node, frame)
            case Name(name="sum" | "prod" | "minimum" | "maximum" | "length" as name):
                if frame.size > frame.root.size and names_in(node).isdisjoint(frame.indices):
                    return self.calculator.take(aggregate(self, name, node, frame.root), frame.in_root)
                return aggregate(self, name, node, frame)
            case Name(name="piecewise"):
                value = self._on_curve(node.arguments[0], frame)
                points = self.loops.sets(node.arguments[1], frame)
                return piecewise(self.calculator.builder, node, value, points, frame)
            case Name(name="csv"):
                raise node.span.error(
                    "a table stands alone",
                    'Write `parameter name[set] = csv("file.csv")` or `set name = csv("file.csv").column`.',
                )
            case Name(name=name):
                return self.calculator.call(
                    name, *(self.number(argument, frame) for argument in node.arguments)
                )
        raise node.function.span.error(
            "this is not a function", "Write `*` for a product, or `[...]` for an index."
        )

    def _on_curve(self, node: Node, frame: Frame) -> Expression:
        """Data stays data, also for a Pyomo model: a curve must not get binary variables for it."""
        value = self._fixed.number(node, frame)
        return value if self._fixed is self or isinstance(value, np.ndarray) else self.number(node, frame)

    def _choice(self, node: syntax.Call, frame: Frame) -> Value:
        """Each branch is evaluated only where it is taken, so that it may index what exists only there."""
        holds = self.truth(node.arguments[0], frame)
        if holds.all() or not holds.any():
            return self.value(node.arguments[1 if holds.all() else 2], frame)
        cases = list(zip(node.arguments[1:], (np.flatnonzero(holds), np.flatnonzero(~holds)), strict=True))
        values = [self.value(branch, frame.take(entries)) for branch, entries in cases]
        order = np.empty(frame.size, int)
        order[np.concatenate([entries for _, entries in cases])] = np.arange(frame.size)
        if all(isinstance(value, Members | np.ndarray) for value in values):
            return join_columns(node, [v for v in values if isinstance(v, Members | np.ndarray)])[order]
        numbers = []
        for value, (branch, entries) in zip(values, cases, strict=True):
            value = value if isinstance(value, Formula | Vector) else self.number(branch, frame.take(entries))
            numbers.append(as_vector(value, len(entries)))
        return Vector.stack(numbers).take(order)


def _of_period(node: syntax.Attribute, periods: Members, when: Node | None) -> Value:
    table, name = periods.table, node.attribute.name
    if when is not None:
        raise when.span.error("an attribute of a period takes no index", f"Write `{node.span.text}` alone.")
    values = table[name][periods.positions]
    if name not in ("previous", "next"):
        return as_array(values)
    if (beyond := (values < 0) | (values == len(table))).any():
        end = "first" if name == "previous" else "last"
        raise node.span.error(
            f"period {show(periods, int(beyond.argmax()))} is the {end}, and has no {name} period",
            f"Leave it out with `if not {node.owner.span.text}.is_{end}`.",
        )
    return Members(table, values)


def _not_known(node: Node) -> Error:
    return node.span.error(
        "this depends on a variable, but must be known before solving",
        "Conditions, indices, bounds and parameters take data alone. State the rest as a `constraint`.",
    )


def _index_fix(domain: Domain, given: list[tuple[Node, Column]], missing: int) -> str:
    wanted = domain.columns[0]
    if len(given) == 1 and isinstance(wanted, Members):
        key = keys_of(given[0][1])[missing]
        if key in wanted.table.all_keys and key not in wanted.table.keys:
            return f"That {wanted.table.noun} is out of service. Leave it out with `if`."
    labels = domain.labels if domain.labels is not None else []
    listed = enumerate_some([*labels[:5], *[""] * (len(labels) - 5)] if len(labels) > 6 else labels)
    return f"{f'Its indices are {listed}' if len(labels) else 'It has no entries'}. Leave the others out with `if`."
