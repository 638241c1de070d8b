"""The steps by which a model's formula is reached, recorded while it is resolved."""

from dataclasses import dataclass

import sympy

from lossdsl.errors import Error
from lossdsl.language import syntax
from lossdsl.language.physics import DTHETA, Limit, Value
from lossdsl.language.resolver import Resolver, _Context
from lossdsl.language.specification import Specification
from lossdsl.report.explain.typesetting import of_formula

# A `let` with this many operations is shown by its name.
_WORTH_A_NAME = 7


@dataclass(frozen=True)
class Step:
    name: str
    documentation: str
    assumptions: tuple[str, ...]
    value: Value


@dataclass(frozen=True)
class Derivation:
    """`twin` is the primitive whose steps these are, where the model writes the same formula out itself."""

    steps: list[Step]
    abbreviations: dict[sympy.Symbol, sympy.Expr]
    twin: str | None = None

    def abbreviated(self, formula: sympy.Expr) -> sympy.Expr:
        for symbol, value in self.abbreviations.items():
            factor, rest = value.as_coeff_Mul()
            formula = formula.xreplace({rest: symbol / factor})
        return formula


class _Recorder(Resolver):
    def __init__(self, model: Specification, kind: str) -> None:
        super().__init__(
            model.scope, model.settings, model.lets, model.names("parameter"), model.names("variable")
        )
        self.model, self.kind = model, kind
        self.steps: list[Step] = []
        self.assumptions: list[str] = []
        self.named: dict[str, sympy.Expr] = {}

    def _setting(self, kind: str, use: syntax.Node) -> Value:
        """The model's other formulas have derivations of their own."""
        return super()._setting(kind, use) if kind == self.kind else getattr(self.model.physics, kind)

    def _name(self, node: syntax.Name, context: _Context) -> Value:
        value = super()._name(node, context)
        is_let = node.name in self.lets or context.scope.find("let", node.name)
        is_constant = isinstance(value, sympy.Expr) and not value.has(DTHETA)
        if is_let and is_constant and sympy.count_ops(value) >= _WORTH_A_NAME:
            # The library's own names are hidden from a user, who may have given them another meaning.
            name, is_shipped = node.name, context.scope is not self.scope
            while name in self.model.declarations or (
                is_shipped and (name in self.lets or self.scope.find("let", name))
            ):
                name += "_"
            self.named.setdefault(name, value)
        return value

    def _apply(self, use: syntax.Node, primitive: syntax.Primitive, values: list[sympy.Expr]) -> Value:
        outer, self.assumptions = self.assumptions, []
        value = super()._apply(use, primitive, values)
        name = f"{primitive.kind}.{primitive.name}"
        name += f"({', '.join(of_formula(given).text for given in values)})" if values else ""
        if not any((step.name, step.value) == (name, value) for step in self.steps):
            self.steps.append(Step(name, primitive.documentation, tuple(self.assumptions), value))
        self.assumptions = outer
        return value

    def _where(self, node: syntax.Where, context: _Context) -> Value:
        value = super()._where(node, context)
        settings = (
            f"{binding.target.name} = {of_formula(self._formula(binding.value, context)).text}"
            for binding in node.bindings
        )
        self.assumptions.append(f"Assumes {', '.join(settings)} in {_written(node.body)}.")
        return value

    def _series(self, node: syntax.Call, context: _Context) -> sympy.Expr:
        value = super()._series(node, context)
        given = {keyword.target.name: keyword.value for keyword in node.keywords}
        centre = _written(given["at"]) if "at" in given else "shift"
        self.assumptions.append(
            f"Assumes dtheta near {centre}: {_written(node.arguments[0])} "
            f"up to order {self._formula(given['order'], context)}."
        )
        return value

    def derivation(self, twin: str | None = None) -> Derivation:
        longest_first = sorted(self.named.items(), key=lambda pair: -sympy.count_ops(pair[1]))
        return Derivation(self.steps, {sympy.Symbol(name): value for name, value in longest_first}, twin)


def derive(model: Specification, kind: str) -> Derivation:
    recorder, node = _Recorder(model, kind), model.settings[kind]
    value = recorder._setting(kind, node)
    if not recorder.steps and not recorder.assumptions:
        return _of_twin(model, kind, value) or recorder.derivation()
    if recorder.assumptions or recorder.steps[-1].value != value:
        recorder.steps.append(Step("this model", "", tuple(recorder.assumptions), value))
    return recorder.derivation()


def _of_twin(model: Specification, kind: str, value: Value) -> Derivation | None:
    """The derivation of a primitive that comes to the same formula by assumptions."""
    if not isinstance(value, sympy.Expr | Limit):
        return None
    for name in model.scope.names(kind):
        primitive, recorder = model.scope.find(kind, name), _Recorder(model, kind)
        if isinstance(primitive, syntax.Primitive) and not primitive.arguments:
            try:
                same = recorder._apply(primitive, primitive, []) == value
            except Error:  # A primitive that the model does not use may need another model's parameter.
                continue
            if same and any(step.assumptions for step in recorder.steps):
                return recorder.derivation(f"{kind}.{name}")
    return None


def _written(node: syntax.Node) -> str:
    return " ".join(node.span.text.split())
