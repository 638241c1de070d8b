"""The settings of a dispatch model besides its four formulas, and which of them go together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Generic, TypeVar

import sympy

from lossdsl.errors import Error, suggest
from lossdsl.language import syntax
from lossdsl.language.names import walk
from lossdsl.language.physics import (
    BUS_QUANTITIES,
    DTHETA,
    LINE_QUANTITIES,
    RATING,
    Physics,
    Weighted,
)
from lossdsl.language.resolver import Resolver
from lossdsl.language.syntax import Name, Node

Model = TypeVar("Model")  # The specification of another model, whose solution a setting takes.
MAX_SEGMENTS = 10_000
BASE_LOSS = sympy.Symbol("base_loss")

# The first of each is the default.
KEYWORDS = {
    "shunts": ("load", "ignore"),
    "minimum_output": ("keep", "ignore", "commit"),
    "simultaneous_charging": ("allow", "forbid"),
    "relax": ("off", "balance", "loss"),
    "nodal_losses": ("implied", "explicit"),
    "linearize": (
        "off",
        "direct",
        "indirect",
        "loss_factors",
        "flow_factors",
        "scaled_demand",
        "b_coefficients",
    ),
}


@dataclass(frozen=True)
class Base(Generic[Model]):
    """Where a base point comes from. Every angle but the slack's moves `by`, plus a draw of this `spread`.

    With `keeps_angles` the source's angles are used as they are, whatever flows they give in this model.
    """

    source: str | Model | syntax.Given
    by: float = 0.0
    spread: float = 0.0
    seed: int = 0
    keeps_angles: bool = False


@dataclass(frozen=True)
class Segments:
    kind: str  # chords, ordered_chords or tangents
    count: int
    span: sympy.Expr | None = None
    breakpoints: tuple[sympy.Expr, ...] = ()


@dataclass(frozen=True)
class Fit:
    kind: str  # centered, anchored or literal
    curvature: sympy.Expr


@dataclass(frozen=True)
class Iteration:
    damping: float
    tolerance: float = 1e-4  # MW
    limit: int = 500


@dataclass(frozen=True)
class Security:
    """With a `move` it is corrective, and otherwise preventive. The columns are the network's that it reads."""

    place: Node
    rating: sympy.Expr = RATING
    move: sympy.Expr | None = None  # MW
    outages: Node | None = None  # a set of the algebra
    line_columns: tuple[str, ...] = ()
    generator_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Options(Generic[Model]):
    voltage: str | Model | syntax.Given = "nominal"
    shunts: str = "load"
    reference: Weighted | syntax.Number | syntax.Text | None = None  # None is the slack bus.
    unserved: sympy.Expr | None = None
    minimum_output: str = "keep"
    simultaneous_charging: str = "allow"
    relax: str = "off"
    segments: Segments | None = None
    nodal_losses: str = "implied"
    linearize: str = "off"
    base: Base[Model] | None = None
    base_flow: sympy.Expr | None = None
    fit: Fit | None = None
    iterate: Iteration | None = None
    security: Security | None = None

    @property
    def approximates(self) -> bool:
        """Whether the losses that the problem books can differ from those of the model's loss formula."""
        return self.linearize != "off" or self.relax != "off" or bool(self.segments or self.fit)


OPTIONS = tuple(option.name for option in fields(Options))


class OptionReader:
    def __init__(self, resolver: Resolver, source: Callable[[Name, str], object | None]) -> None:
        self.resolver, self.source, self.nodes = resolver, source, resolver.settings

    def read(self, physics: Physics, model: Name) -> Options:
        values = {name: self._value(name, node) for name, node in self.nodes.items() if name in OPTIONS}
        options = Options(**values)
        uses_base_loss = any(
            isinstance(weights, Weighted) and weights.weight.has(BASE_LOSS)
            for weights in (physics.allocation, options.reference)
        )
        needs_base = uses_base_loss or options.linearize != "off" or options.fit or options.voltage == "base"
        if needs_base and options.base is None:
            raise model.span.error(
                f"the model `{model.name}` needs a base point",
                "Add `base = lossless`, another model, or `powerflow`.",
            )
        self._refuse_clashes(options, physics)
        if not physics.has_fixed_laws:
            self._refuse_for_variables(options, physics, bool(needs_base))
        return options if needs_base else replace(options, base=None)

    def _value(self, name: str, node: Node) -> Any:
        if name in KEYWORDS:
            return self._keyword(name, node, KEYWORDS[name])
        if name in ("unserved", "segments", "fit", "iterate", "base_flow", "security") and _is(node, "off"):
            return None
        return getattr(self, f"_{name}")(node)

    def _keyword(self, setting: str, node: Node, keywords: Iterable[str], others: Iterable[str] = ()) -> str:
        if isinstance(node, Name) and node.name in keywords:
            return node.name
        word = node.function.span.text if isinstance(node, syntax.Call) else node.span.text
        calls = [other for other in others if other.startswith(f"{word}(")]
        fix = f"Write `{calls[0]}`." if calls else suggest(word, [*keywords, *others], "choices")
        raise node.span.error(f"`{node.span.text}` is not a choice for `{setting}`", fix)

    def _model_or_keyword(self, setting: str, node: Node, keywords: tuple[str, ...], needed: str) -> Any:
        if isinstance(node, Name) and node.name not in keywords and (model := self.source(node, needed)):
            return model
        return self._keyword(setting, node, keywords, self.resolver.scope.of(node).names("model"))

    def _voltage(self, node: Node) -> Any:
        if isinstance(node, syntax.Given):
            return node
        return self._model_or_keyword("voltage", node, ("nominal", "case", "powerflow", "base"), "V")

    def _base(self, node: Node) -> Base:
        if isinstance(node, syntax.Given):
            return Base(node)
        if isinstance(node, syntax.Call) and _is(node.function, "angles"):
            _arguments(node, "angles(lossless)")
            return replace(self._base(node.arguments[0]), keeps_angles=True)
        if isinstance(node, syntax.Call) and _is(node.function, "perturbed"):
            named = _arguments(node, "perturbed(lossless, spread = 0.01, seed = 1)", ("by", "spread", "seed"))
            if not named.keys() & {"by", "spread"} or any(
                _is(part, "perturbed") for part in walk(node.arguments[0])
            ):
                raise node.span.error(
                    "this perturbs nothing", "Give a base point, and `by` or `spread` in radians."
                )
            return replace(
                self._base(node.arguments[0]),
                by=self._number(named.get("by"), 0.0, -10, 10),
                spread=self._number(named.get("spread"), 0.0, 0, 10),
                seed=int(self._number(named.get("seed"), 0, 0, 2**32, whole=True)),
            )
        return Base(self._model_or_keyword("base", node, ("case", "powerflow"), "theta"))

    def _base_flow(self, node: Node) -> sympy.Expr:
        return self.resolver.formula(node, "flow")

    def _reference(self, node: Node) -> Any:
        if _is(node, "slack"):
            return None
        if _is(node, "load"):
            return Weighted(sympy.Symbol("demand"))
        if isinstance(node, Name):
            return syntax.Text(node.span, node.name)
        if isinstance(node, syntax.Call) and _is(node.function, "weighted"):
            _arguments(node, "weighted(capacity)")
            return Weighted(self.resolver.formula(node.arguments[0], quantities=BUS_QUANTITIES))
        if isinstance(node, syntax.Number | syntax.Text):
            return node
        return self._keyword("reference", node, ("slack", "load"), ["weighted(formula of a bus)"])

    def _unserved(self, node: Node) -> sympy.Expr:
        return self.resolver.formula(node, quantities=())

    def _segments(self, node: Node) -> Segments:
        kind, call = self._call("segments", node, ("chords", "ordered_chords", "tangents"), "8")
        named = _arguments(call, f"{kind}(8, span = rating)", ("span",))
        first = call.arguments[0]
        if isinstance(first, syntax.List):
            if named or not 2 <= len(first.items) <= MAX_SEGMENTS:
                raise call.span.error(
                    "these are not breakpoints", "List two or more flows, and leave out `span`."
                )
            return Segments(kind, len(first.items), breakpoints=tuple(map(self._line_constant, first.items)))
        count = int(self._number(first, 0, 2 if kind == "tangents" else 1, MAX_SEGMENTS, whole=True))
        return Segments(kind, count, self._line_constant(named["span"]) if named else None)

    def _fit(self, node: Node) -> Fit:
        kind, call = self._call("fit", node, ("centered", "anchored", "literal"), "r")
        _arguments(call, f"{kind}(r)")
        return Fit(kind, self._line_constant(call.arguments[0]))

    def _iterate(self, node: Node) -> Iteration:
        call = self._call("iterate", node, ("damped",), "0.25")[1]
        named = _arguments(call, "damped(0.25, tolerance = 1e-4, limit = 500)", ("tolerance", "limit"))
        return Iteration(
            self._number(call.arguments[0], 0.0, 0, 0.999),
            self._number(named.get("tolerance"), Iteration.tolerance, 1e-9, 1e6),
            int(self._number(named.get("limit"), Iteration.limit, 1, 100_000, whole=True)),
        )

    def _security(self, node: Node) -> Security:
        if _is(node, "preventive"):
            return Security(node)
        kind, call = self._call("security", node, ("preventive", "corrective"), "...")
        names = ("rating", "outages")
        if kind == "preventive":
            named = _arguments(call, "preventive(rating = 1.2 * rating)", names, count=0)
        elif any(keyword.target.name == "move" for keyword in call.keywords):
            named = _arguments(call, "corrective(move = 50)", (*names, "move"), count=0)
        else:
            named = _arguments(call, "corrective(50, rating = 1.2 * rating)", names)
            named["move"] = call.arguments[0]
        security = Security(node, outages=named.get("outages"))
        if "rating" in named:
            data = tuple(name for name in LINE_QUANTITIES if name != "dtheta")
            rating, columns = self._with_columns(named["rating"], data, ("rating_b", "rating_c"))
            security = replace(security, rating=rating, line_columns=columns)
        if "move" in named:
            move, columns = self._with_columns(named["move"], (), ("pmin", "pmax", "ramp_up", "ramp_down"))
            security = replace(security, move=move, generator_columns=columns)
        return security

    def _with_columns(
        self, node: Node, quantities: tuple[str, ...], columns: tuple[str, ...]
    ) -> tuple[sympy.Expr, tuple[str, ...]]:
        """A formula, and which of these columns of the network it reads. They yield to the user's own names."""
        own = [*self.resolver.parameters, *self.resolver.lets, *self.resolver.scope.of(node).names("let")]
        free = [name for name in columns if name not in own]
        formula = self.resolver.formula(node, quantities=(*quantities, *free))
        return formula, tuple(name for name in free if formula.has(sympy.Symbol(name)))

    def _call(
        self, setting: str, node: Node, kinds: tuple[str, ...], example: str
    ) -> tuple[str, syntax.Call]:
        if not (
            isinstance(node, syntax.Call) and isinstance(node.function, Name) and node.function.name in kinds
        ):
            self._keyword(setting, node, ("off",), [f"{kind}({example})" for kind in kinds])
        assert isinstance(node, syntax.Call) and isinstance(node.function, Name)
        return node.function.name, node

    def _line_constant(self, node: Node) -> sympy.Expr:
        formula = self.resolver.formula(node)
        if formula.has(DTHETA):
            raise node.span.error(
                "this cannot depend on the line's flow", "Use the line's data, such as `rating`."
            )
        return formula

    def _number(
        self, node: Node | None, default: float, least: float, most: float, whole: bool = False
    ) -> float:
        if node is None:
            return default
        value = self.resolver.formula(node, quantities=())
        if not (value.is_number and least <= value <= most and (value.is_Integer or not whole)):
            kind = "a whole number" if whole else "a number"
            raise node.span.error("this value is not valid here", f"Write {kind} from {least:g} to {most:g}.")
        return float(value)

    def _refuse_clashes(self, options: Options, physics: Physics) -> None:
        linearized, curved_flow = options.linearize != "off", physics.flow.diff(DTHETA).has(DTHETA)

        def either(setting: str, other: str, reason: str) -> Error:
            return self._clash(setting, reason, f"Set `{setting} = off` or `{other} = off`.")

        if options.segments and linearized:
            raise either("segments", "linearize", "a linearised loss has no curve to segment")
        if options.segments and options.relax == "loss":
            raise either("relax", "segments", "segments already relax the loss")
        if linearized and options.relax == "loss":
            raise either("relax", "linearize", "a linearised loss is already convex")
        if options.iterate and options.linearize == "scaled_demand":
            raise either("iterate", "linearize", "scaled demand has no slope to update")
        if options.iterate and not linearized:
            raise self._clash("iterate", "there is no linearisation to repeat", "Add `linearize = direct`.")
        for setting in ("segments", "fit"):
            if getattr(options, setting) and curved_flow:
                fix = "Use `flow = taylor` or `matpower`."
                raise self._clash(setting, "it needs a flow that is linear in `dtheta`", fix)
        if (options.segments or options.relax == "loss") and physics.loss == 0 and not options.fit:
            setting = "segments" if options.segments else "relax"
            raise self._clash(setting, "the model has no loss", "Give it one.")
        if options.linearize == "b_coefficients":
            self._refuse_clashes_with_kron(options, physics)
        if options.security:
            self._refuse_clashes_with_security(options, options.security, physics)

    def _refuse_clashes_with_kron(self, options: Options, physics: Physics) -> None:
        for setting in ("iterate", "fit", "base_flow"):
            if getattr(options, setting) is not None:
                reason = "B coefficients are one quadratic formula, from the model's own flow and loss"
                raise self._clash(setting, reason, f"Set `{setting} = off` or `linearize = off`.")
        if isinstance(physics.allocation, Weighted):
            reason = "B coefficients come from a network that draws each loss at the ends of its line"
            raise self._clash("allocation", reason, "Use `half`, or another `split`.")

    def _refuse_clashes_with_security(self, options: Options, security: Security, physics: Physics) -> None:
        if options.linearize != "off":
            reason = "linearised losses hold near the base point, and an outage moves the flows far from it"
            raise self._clash("security", reason, "Set `linearize = off`, or extend `quadratic`.")
        if options.segments or options.relax == "loss":
            reason = (
                "after an outage, a line could book a loss that no flow causes, at no cost, to meet a limit"
            )
            fix = f"Set `{'segments' if options.segments else 'relax'} = off`, or extend `quadratic`."
            raise self._clash("security", reason, fix)
        if physics.variables:
            reason = f"outages are checked with fixed formulas, and one holds the variable `{physics.variables[0]}`"
            raise self._clash("security", reason, "Make it a parameter.")
        if security.move is not None and options.minimum_output == "commit":
            reason = "a move could start a unit that is off"
            raise self._clash("security", reason, "Use `preventive`, or another `minimum_output`.")
        if security.rating != RATING and not any(excess.has(RATING) for excess in physics.limit.excesses):
            fix = "Leave `rating` out, or use a limit such as `midline`."
            raise self._clash("security", "the model's limit uses no rating", fix)

    def _refuse_for_variables(self, options: Options, physics: Physics, needs_base: bool) -> None:
        """These settings work on the flow and the loss as curves of the angle alone."""
        are_set = {
            "linearize": options.linearize != "off",
            "segments": options.segments,
            "fit": options.fit,
            "base": needs_base,
        }
        if setting := next((name for name, is_set in are_set.items() if is_set), None):
            laws = sympy.Tuple(physics.flow, physics.loss)
            name = next(name for name in physics.variables if laws.has(sympy.Symbol(name)))
            raise self._clash(
                setting,
                f"the flow or the loss depends on the variable `{name}`",
                f"Make `{name}` a parameter, or extend a model that keeps its formulas, such as `quadratic`.",
            )

    def _clash(self, setting: str, reason: str, fix: str) -> Error:
        node = self.nodes[setting]
        return node.span.error(f"`{setting} = {node.span.text}` makes no sense here: {reason}", fix)


def _is(node: Node, word: str) -> bool:
    return isinstance(node, Name) and node.name == word


def _arguments(
    call: syntax.Call, example: str, names: tuple[str, ...] = (), count: int = 1
) -> dict[str, Node]:
    """The named arguments of a call that takes one plain argument, or none."""
    named: dict[str, Node] = {}
    for keyword in call.keywords:
        if keyword.target.name not in names or keyword.target.name in named:
            fix = suggest(keyword.target.name, [name for name in names if name not in named], "options")
            raise keyword.target.span.error(
                f"`{call.function.span.text}` cannot take this `{keyword.target.name}`", fix
            )
        named[keyword.target.name] = keyword.value
    if len(call.arguments) != count:
        raise call.span.error(
            f"`{call.function.span.text}` takes {'one' if count else 'no'} unnamed argument",
            f"Write `{example}`.",
        )
    return named
