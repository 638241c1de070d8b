"""Resolves the formulas of a line, with the primitives and `let`s that they name, to sympy expressions."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import sympy

from lossdsl.errors import Error, suggest
from lossdsl.language import habits, syntax
from lossdsl.language.arithmetic import (
    calculate,
    check_arguments,
    checked,
    is_arithmetic,
    unknown_name,
)
from lossdsl.language.functions import CONSTANTS, FUNCTIONS, KINKED, TESTS, YIELDING, Choice
from lossdsl.language.physics import (
    BUS_QUANTITIES,
    DTHETA,
    KINDS,
    LINE_QUANTITIES,
    RATING,
    SHIFT,
    UNRATED,
    Limit,
    Physics,
    Split,
    Value,
    Weighted,
    check_fraction,
)
from lossdsl.language.scope import Scope
from lossdsl.language.syntax import Name, Node

MAX_SERIES_ORDER = 12
_MAX_DEPTH = 40
_R, _X, _G, _B = sympy.symbols("r x g b")
_ADMITTANCE = {_G: _R / (_R**2 + _X**2), _B: -_X / (_R**2 + _X**2)}


@dataclass(frozen=True)
class _Context:
    """Where a formula stands, which decides what its names mean."""

    kind: str
    scope: Scope
    in_model: bool
    quantities: tuple[str, ...] = LINE_QUANTITIES
    arguments: Mapping[str, sympy.Expr] = field(default_factory=dict)


class Resolver:
    """Evaluates formulas for one model. Its parameters stay symbols, so that they are data to the Program."""

    def __init__(
        self,
        scope: Scope,
        settings: Mapping[str, Node],
        lets: Mapping[str, syntax.Let],
        parameters: list[str],
        variables: Collection[str] = (),
    ) -> None:
        self.scope, self.settings, self.lets, self.parameters = scope, settings, lets, parameters
        self.variables = variables
        self.hidden: Collection[str] = ()  # The model's other names, for the message about them.
        self._open: list[Node] = []
        self._known: dict[object, Value] = {}

    def physics(self) -> Physics:
        values: list[Any] = [self._setting(kind, self.settings[kind]) for kind in KINDS]
        flow, loss, allocation, limit = values
        for weight in vars(allocation).values():
            self._require_data(self.settings["allocation"], weight, "an allocation")
        used = self._variables_in(sympy.Tuple(flow, loss, *limit.excesses))
        return Physics(flow, loss, allocation, limit, used)

    def _variables_in(self, formula: sympy.Basic) -> tuple[str, ...]:
        names = set(map(str, formula.free_symbols)) - {*LINE_QUANTITIES, *BUS_QUANTITIES}
        return tuple(name for name in self.variables if name in names)

    def _require_data(self, place: Node, formula: sympy.Expr, what: str) -> sympy.Expr:
        if used := self._variables_in(formula):
            raise place.span.error(
                f"{what} cannot depend on the variable `{used[0]}`",
                "Use the line's data or a parameter. A variable can stand in the flow, the loss and the limit.",
            )
        return formula

    def formula(
        self, node: Node, kind: str = "", quantities: tuple[str, ...] = LINE_QUANTITIES
    ) -> sympy.Expr:
        """A formula in another setting of the model. Bare names of primitives are those of `kind`."""
        context = _Context(kind, self.scope.of(node), in_model=True, quantities=quantities)
        return self._require_data(node, self._formula(node, context), "this setting")

    def check(self, primitive: syntax.Primitive) -> None:
        """Resolves a primitive that no model need use, for its errors."""
        self._apply(primitive, primitive, [sympy.Dummy() for _ in primitive.arguments])

    def _setting(self, kind: str, use: Node) -> Value:
        node = self.settings[kind]
        return self._definition(use, node, _Context(kind, self.scope.of(node), in_model=True), expected=kind)

    def _definition(self, use: Node, body: Node, context: _Context, expected: str | None) -> Value:
        key = (body, context.kind, context.quantities, tuple(context.arguments.values()))
        if key not in self._known:
            with self._opening(use, body):
                self._known[key] = self._value(body, context)
        return _expect(expected, self._known[key], body) if expected else self._known[key]

    @contextmanager
    def _opening(self, use: Node, body: Node) -> Iterator[None]:
        if body in self._open:
            raise use.span.error(
                f"`{use.span.text}` is defined in terms of itself", "Write one of them out in full."
            )
        if len(self._open) > _MAX_DEPTH:
            raise use.span.error(
                f"definitions are nested more than {_MAX_DEPTH} deep", "Write some of them out."
            )
        self._open.append(body)
        yield
        self._open.pop()

    def _formula(self, node: Node, context: _Context) -> sympy.Expr:
        return _expect("formula", self._value(node, context), node)

    def _value(self, node: Node, context: _Context) -> Value:
        if is_arithmetic(node) and not self._calls_primitive(node, context):
            return calculate(node, lambda child: self._formula(child, context))
        match node:
            case Name():
                return self._name(node, context)
            case syntax.Attribute():
                return self._apply(node, self._primitive(node, context), [])
            case syntax.Call():
                return self._call(node, context)
            case syntax.Where():
                return self._where(node, context)
            case syntax.Comparison():
                return self._comparison(node, context)
            case syntax.Tuple() | syntax.Logic(operators=("and", *_)):
                values = [self._value(part, context) for part in node.children()]
                parts = [value for value in values if isinstance(value, Limit)]
                if len(parts) < len(values):
                    raise habits.digit_groups_error(node.span) or _not_conditions(node, context.kind)
                return Limit(tuple(excess for part in parts for excess in part.excesses))
            case syntax.Index(owner=Name(name=name)) if name in (*self.parameters, *self.variables):
                raise node.span.error(
                    "the formula of a line has no index",
                    f"Write `{name}` alone. Each line sees its own entry.",
                )
        raise node.span.error(
            "this cannot stand in the formula of a line",
            "Use arithmetic on the line's quantities, such as `r * flow^2`, with no quotes or indices.",
        )

    def _calls_primitive(self, node: Node, context: _Context) -> bool:
        """A primitive may have the name of one of these functions, and then it comes first."""
        name = node.function.span.text if isinstance(node, syntax.Call) else ""
        return name in (*YIELDING, "ifelse") and context.scope.find(context.kind, name) is not None

    def _name(self, node: Name, context: _Context) -> Value:
        name = node.name
        if name in context.arguments:
            return context.arguments[name]
        if name in context.quantities:
            if context.in_model and (name in self.parameters or name in self.lets):
                raise node.span.error(
                    f"`{name}` is both built in here and a name of your own", "Rename your own."
                )
            return sympy.Symbol(name)
        if name in CONSTANTS:
            return CONSTANTS[name]
        own = ("flow", "loss") if context.quantities == LINE_QUANTITIES else ()
        if name in own:
            return self._setting(name, node) if name in self.settings else sympy.Function(name)(DTHETA)

        let = context.scope.find("let", name)
        primitive = context.scope.find(context.kind, name)
        of_model = name in self.lets or name in self.parameters
        if primitive and (let or (of_model and context.in_model)):
            raise node.span.error(
                f"`{name}` is both a {context.kind} and a name of your own",
                f"Write `{context.kind}.{name}` for the {context.kind}, or rename your own.",
            )
        if isinstance(primitive, syntax.Primitive):
            return self._apply(node, primitive, [])
        if of_model and (context.in_model or not let):
            if name in self.parameters:
                return sympy.Symbol(name)
            let = self.lets[name]
        if isinstance(let, syntax.Let):
            inner = _Context(context.kind, self.scope.of(let), let is self.lets.get(name), context.quantities)
            return self._definition(node, let.value, inner, expected=None)

        if name in self.variables:
            if name in (*LINE_QUANTITIES, *BUS_QUANTITIES):
                raise node.span.error(f"`{name}` is both built in and a name of your own", "Rename your own.")
            return sympy.Symbol(name)

        if name in self.hidden:
            raise node.span.error(
                f"the formula of a line cannot use `{name}`",
                "It can use a parameter or a variable that is declared outside `across periods`, or a `let`.",
            )

        others = [kind for kind in KINDS if context.scope.find(kind, name)]
        if others and node is not self.settings.get(context.kind):
            cause = f"`{name}` is not a {context.kind}" if context.kind else f"unknown name `{name}`"
            raise node.span.error(cause, f"Did you mean `{others[0]}.{name}`?")
        if node is self.settings.get(context.kind):
            known = [*context.scope.names(context.kind), *self.lets, *context.scope.names("let")]
            raise node.span.error(f"unknown {context.kind} `{name}`", suggest(name, known, "choices"))
        visible = [
            *context.arguments,
            *context.quantities,
            *own,
            *self.parameters,
            *self.variables,
            *self.lets,
        ]
        raise unknown_name(node, [*visible, *context.scope.names("let"), *context.scope.names(context.kind)])

    def _primitive(self, node: Node, context: _Context) -> syntax.Primitive:
        """The primitive that `name` or `kind.name` stands for."""
        match node:
            case Name():
                kind, name, noun = context.kind, node, "function"
                known = [*FUNCTIONS, "ifelse", "series", "split", "weighted", *context.scope.names(kind)]
            case syntax.Attribute(owner=Name(name=kind), attribute=name) if kind in KINDS:
                noun, known = kind, context.scope.names(kind)
            case syntax.Attribute(attribute=name) if name.name in context.quantities:
                raise node.span.error("this formula has no index", f"Write `{name.name}` alone.")
            case _:
                raise node.span.error(
                    "this is not a primitive or a function", "Write `flow.exact`, or `*` for a product."
                )
        primitive = context.scope.find(kind, name.name)
        if not isinstance(primitive, syntax.Primitive):
            raise unknown_name(name, known, noun, "choices")
        return primitive

    def _apply(self, use: Node, primitive: syntax.Primitive, values: list[sympy.Expr]) -> Value:
        names = [argument.name for argument in primitive.arguments]
        if len(values) != len(names):
            signature = f"{primitive.name}({', '.join(names)})" if names else primitive.name
            raise use.span.error(f"wrong number of arguments for `{primitive.name}`", f"Write `{signature}`.")
        arguments = dict(zip(names, values, strict=True))
        context = _Context(primitive.kind, self.scope.of(primitive), in_model=False, arguments=arguments)
        return self._definition(use, primitive.value, context, expected=primitive.kind)

    def _call(self, node: syntax.Call, context: _Context) -> Value:
        name = node.function.name if isinstance(node.function, Name) else ""
        if name == "series":
            return self._series(node, context)
        if name == "ifelse" and not self._calls_primitive(node, context):
            check_arguments(node, name, 3)
            condition = self._condition(node.arguments[0], context)
            branches = (self._formula(branch, context) for branch in node.arguments[1:])
            return checked(node, Choice(self._known_condition(node.arguments[0], condition), *branches))
        if name == "split":
            check_arguments(node, name, 1)
            fraction = self._formula(node.arguments[0], context)
            if fraction.has(DTHETA):
                raise node.span.error(
                    "a line's split cannot depend on its flow", "Use a number or a parameter."
                )
            if fraction.is_number:
                check_fraction(node.arguments[0], float(fraction))
            return Split(fraction)
        if name == "weighted":
            check_arguments(node, name, 1)
            return Weighted(self._formula(node.arguments[0], replace(context, quantities=BUS_QUANTITIES)))
        primitive = self._primitive(node.function, context)
        check_arguments(node, primitive.name, len(primitive.arguments))
        return self._apply(node, primitive, [self._formula(argument, context) for argument in node.arguments])

    def _condition(self, node: Node, context: _Context) -> sympy.Expr:
        match node:
            case syntax.Logic():
                return reduce(
                    TESTS[node.operators[0]], (self._condition(part, context) for part in node.operands)
                )
            case syntax.Unary(operator="not"):
                return TESTS["=="](self._condition(node.operand, context), 0)
            case syntax.Comparison() if "in" not in node.operators:
                sides = [self._formula(side, context) for side in node.operands]
                if RATING in sides:
                    sides = [sympy.Float(UNRATED) if side is sympy.oo else side for side in sides]
                pairs = zip(sides, node.operators, sides[1:], strict=False)
                return reduce(TESTS["and"], (TESTS[symbol](left, right) for left, symbol, right in pairs))
            case Name() if node.name in self.parameters:
                return self._formula(node, context)
        raise node.span.error(
            "this is not a condition on a line",
            "Write a comparison such as `tap != 1`, or the name of a parameter that is 0 or 1 for each line.",
        )

    def _known_condition(self, place: Node, condition: sympy.Expr) -> sympy.Expr:
        if condition.has(DTHETA) or self._variables_in(condition):
            raise place.span.error(
                "the condition of an `ifelse` must be known before solving",
                "Test the line's data, such as `tap != 1`. For a kink, use `abs`, `min` or `max`.",
            )
        return condition

    def _comparison(self, node: syntax.Comparison, context: _Context) -> Limit:
        if not set(node.operators) <= {"<=", ">="}:
            raise node.span.error(
                "a limit compares with `<=` or `>=`", "Write it like `abs(flow) <= rating`."
            )
        sides = [self._formula(operand, context) for operand in node.operands]
        excesses = [
            checked(node, left - right if operator == "<=" else right - left)
            for left, operator, right in zip(sides, node.operators, sides[1:], strict=False)
        ]
        return Limit(tuple(excess for excess in excesses if -sympy.oo not in sympy.Add.make_args(excess)))

    def _where(self, node: syntax.Where, context: _Context) -> Value:
        substitutions: dict[sympy.Expr, sympy.Expr] = {}
        for binding in node.bindings:
            name, names = binding.target.name, (*context.quantities, *self.parameters, *self.variables)
            if name not in names or sympy.Symbol(name) in substitutions:
                free = [other for other in names if sympy.Symbol(other) not in substitutions]
                raise binding.target.span.error(
                    f"`where` cannot set `{name}`", suggest(name, free, "quantities")
                )
            substitutions[sympy.Symbol(name)] = self._formula(binding.value, context)
        if _R in substitutions or _X in substitutions:
            # g and b are functions of r and x, and must follow them.
            substitutions = {
                s: value.xreplace(substitutions) for s, value in _ADMITTANCE.items()
            } | substitutions

        def substitute(formula: sympy.Expr) -> sympy.Expr:
            formula = checked(node, formula.xreplace(substitutions))
            for choice in formula.atoms(Choice):
                self._known_condition(node, choice.args[0])
            return formula

        match self._value(node.body, context):
            case Limit(excesses):
                return Limit(tuple(map(substitute, excesses)))
            case Split(fraction):
                return Split(substitute(fraction))
            case Weighted(weight):
                return Weighted(substitute(weight))
            case formula:
                return substitute(formula)

    def _series(self, node: syntax.Call, context: _Context) -> sympy.Expr:
        keywords = {keyword.target.name: keyword.value for keyword in node.keywords}
        for keyword in node.keywords:
            if keyword.target.name not in ("order", "at"):
                name = keyword.target.name
                raise keyword.span.error(
                    f"`series` has no `{name}`", suggest(name, ["order", "at"], "options")
                )
        if len(node.arguments) != 1 or "order" not in keywords:
            raise node.span.error(
                "`series` takes a formula and an order", "Write `series(flow.exact, order = 2)`."
            )
        order = self._formula(keywords["order"], context)
        if not (order.is_Integer and 0 <= order <= MAX_SERIES_ORDER):
            raise keywords["order"].span.error(
                "this is not a valid order", f"Write a whole number from 0 to {MAX_SERIES_ORDER}."
            )
        centre = self._formula(keywords["at"], context) if "at" in keywords else SHIFT
        if centre.has(DTHETA):
            raise keywords["at"].span.error(
                "the centre of a series must be fixed", "Leave `dtheta` out of it."
            )

        derivative = self._formula(node.arguments[0], context)
        if any(kink.has(DTHETA) for kink in derivative.atoms(*KINKED)):
            raise node.span.error(
                "a formula with `abs`, `min` or `max` has no series", "Expand its smooth parts."
            )
        terms = []
        for power in range(order + 1):
            terms.append(
                derivative.subs(DTHETA, centre) * (DTHETA - centre) ** power / sympy.factorial(power)
            )
            derivative = checked(node, derivative.diff(DTHETA)) if power < order else derivative
        return checked(node, sympy.Add(*terms))


def _not_conditions(node: Node, kind: str) -> Error:
    if kind == "limit":
        return node.span.error(
            "a part of this is not a limit", "Make each part a comparison, such as `abs(flow) <= rating`."
        )
    return node.span.error("only a limit may have several parts", "Write one value, such as `r * flow^2`.")


def _expect(kind: str, value: Value, node: Node) -> Any:
    wanted, example = {
        "limit": (Limit, "Write a comparison, such as `abs(flow) <= rating`."),
        "allocation": (Split | Weighted, "Write `split(fraction)` or `weighted(formula of a bus)`."),
    }.get(kind, (sympy.Expr, "Write one value, such as `r * flow^2`."))
    if not isinstance(value, wanted):
        raise node.span.error(f"this is not {'an' if kind == 'allocation' else 'a'} {kind}", example)
    return value
