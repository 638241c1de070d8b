"""Lark's parse tree to the nodes of `syntax`."""

import inspect
import math
import re
from dataclasses import replace
from typing import Any

from lark import Token
from lark.visitors import Transformer_NonRecursive

from lossdsl.errors import suggest
from lossdsl.language import syntax
from lossdsl.language.powers import exponent
from lossdsl.language.source import UNDECODED, Source, Span
from lossdsl.language.syntax import SPELLINGS, Binding, Name, Node

_CHAINS = {"sum": syntax.Arithmetic, "product": syntax.Arithmetic, "comparison": syntax.Comparison}
_ITEMS = {"conditions": syntax.Tuple, "list": syntax.List, "range": syntax.Range, "pair": syntax.Pair}
_CONNECTIVES = {"disjunction": "or", "conjunction": "and"}
# The children of these rules are the fields of their nodes, in order.
_NODES: dict[str, Any] = {"attribute": syntax.Attribute, "index": syntax.Index, "let": syntax.Let}
_NODES |= dict.fromkeys(("binding", "setting", "change"), Binding)
_DECLARATION_RULES = ("set", "expression", "constraint")
_KEYWORD_RULES = ("kind", "sense", "relation", "plus", "times")
_WRAPPER_RULES = ("value", "group", "name")
_SEQUENCE_RULES = ("names", "terms", "properties")


class TreeBuilder(Transformer_NonRecursive):
    """Each `_rule` method takes the span of a grammar rule and its children."""

    def __init__(self, source: Source) -> None:
        super().__init__(visit_tokens=True)
        self.source = source

    def NAME(self, token: Token) -> Name:
        return Name(
            Span(self.source, token.start_pos or 0, token.end_pos or 0), SPELLINGS.get(token, str(token))
        )

    def __default__(self, data: str, children: list[Any], meta: Any) -> Any:
        span = Span(self.source, *((0, 0) if meta.empty else (meta.start_pos, meta.end_pos)))
        if data in _KEYWORD_RULES:
            return SPELLINGS.get(children[0], str(children[0]))
        if data in _WRAPPER_RULES:
            return replace(children[0], span=span) if isinstance(children[0], syntax.Chain) else children[0]
        if data in _SEQUENCE_RULES:
            return tuple(children)
        if data in _CHAINS:
            return _CHAINS[data](span, tuple(children[::2]), tuple(children[1::2]))
        if data in _ITEMS:
            return _ITEMS[data](span, tuple(children))
        if data in _CONNECTIVES:
            return syntax.Logic(span, tuple(children), (_CONNECTIVES[data],) * (len(children) - 1))
        if data in _NODES:
            return _NODES[data](span, *children)
        if data in _DECLARATION_RULES:
            return _declare(span, str(data), *children)
        return getattr(self, f"_{data}")(span, *children)

    # ---- Formulas

    def _number(self, span: Span, token: Token) -> Node:
        value = float(token.replace("−", "-"))
        if math.isinf(value):
            raise span.error("this number is too large", "Write `Inf` for no bound.")
        return syntax.Number(span, value)

    def _text(self, span: Span, token: Token) -> syntax.Text:
        if UNDECODED in token:
            raise span.error("this text is not in UTF-8", "Save the file in UTF-8.")
        return syntax.Text(span, _unquote(token))

    def _negate(self, span: Span, operand: Node) -> Node:
        return syntax.Unary(span, "not", operand)

    def _sign(self, span: Span, sign: str, operand: Node) -> Node:
        return syntax.Unary(span, "-", operand) if sign == "-" else operand

    def _power(self, span: Span, base: Node, exponent: Node) -> Node:
        return syntax.Arithmetic(span, (base, exponent), ("^",))

    def _raised(self, span: Span, base: Node, superscript: Token) -> Node:
        return self._power(span, base, exponent(replace(span, start=superscript.start_pos or 0)))

    def _scaled(self, span: Span, coefficient: Node, factor: Node) -> Node:
        return syntax.Arithmetic(span, (coefficient, factor), ("*",))

    def _where(self, span: Span, body: Node, *bindings: Binding) -> Node:
        return syntax.Where(span, body, bindings)

    def _call(self, span: Span, function: Node, *arguments: Node) -> Node:
        keywords = tuple(argument for argument in arguments if isinstance(argument, Binding))
        return syntax.Call(span, function, tuple(a for a in arguments if a not in keywords), keywords)

    def _comprehension(self, span: Span, body: Node, *clauses: syntax.Clause) -> Node:
        return syntax.Comprehension(span, body, clauses)

    def _clause(self, span: Span, *children: Any) -> Node:
        return syntax.Clause(span, children[:-1], children[-1])

    def _binder(self, span: Span, names: Name | tuple[Name, ...], members: Node) -> Node:
        return syntax.Binder(span, names if isinstance(names, tuple) else (names,), members)

    # ---- Statements

    def _file(self, span: Span, *statements: Node) -> tuple[Node, ...]:
        return _attach_documentation(statements)

    def _documentation(self, span: Span, token: Token) -> Node:
        return syntax.Text(span, inspect.cleandoc(_unquote(token)))

    def _include(self, span: Span, token: Token) -> Node:
        return syntax.Include(span, self._text(Span(self.source, token.start_pos or 0, span.end), token))

    def _primitive(self, span: Span, kind: str, target: Name, arguments: Any, value: Node) -> Node:
        return syntax.Primitive(span, target, kind, arguments or (), value)

    def _model(self, span: Span, target: Name, parent: Name | None, *statements: Any) -> Node:
        flat = (part for each in statements for part in (each if isinstance(each, tuple) else [each]))
        return syntax.ModelBlock(span, target, parent, _attach_documentation(tuple(flat)))

    def _across(self, span: Span, word: Name, *statements: Any) -> tuple[Node, ...]:
        """The block leaves no node of its own: its statements are marked."""
        if word.name != "periods":
            raise word.span.error(f"there is no block `across {word.name}`", "Write `across periods`.")
        for statement in statements:
            if not isinstance(statement, syntax.Declaration | syntax.Objective | syntax.Text):
                raise (word if isinstance(statement, tuple) else statement).span.error(
                    "`across periods` holds only declarations and an objective",
                    "Move settings, `let`, `inject` and other blocks out of it.",
                )
        marked = (
            each if isinstance(each, syntax.Text) else replace(each, is_across=True) for each in statements
        )
        return _attach_documentation(tuple(marked))

    def _parameter(self, span: Span, head: Node, value: Node | None, option: Binding | None) -> Node:
        declared = _declare(span, "parameter", head, value)
        if option is None:
            return declared
        if option.target.name != "default":
            raise option.target.span.error(
                f"`{option.target.name}` is not an option of a parameter",
                "A parameter takes `default = value`. Declare each parameter on a line of its own.",
            )
        if declared.domain is None:
            raise option.span.error(
                "a default needs a set, whose other members it is for",
                f"Write `parameter {declared.name}[set] = ...`.",
            )
        return replace(declared, value=value or syntax.List(head.span, ()), default=option.value)

    def _function(self, span: Span, target: Name, arguments: tuple[Name, ...], value: Node) -> Node:
        for place, name in enumerate(arguments):
            if name.name in (other.name for other in arguments[:place]):
                raise name.span.error(f"`{name.name}` is an argument twice", "Give each its own name.")
        return syntax.Function(span, target, arguments, value)

    def _nameless(self, span: Span, value: Node) -> Node:
        return _declare(span, "constraint", Name(span, ""), value)

    def _nameless_over(
        self, span: Span, indices: tuple[Node, ...], condition: Node | None, value: Node
    ) -> Node:
        return _declare(span, "constraint", syntax.Index(span, Name(span, ""), indices, condition), value)

    def _variable(self, span: Span, bounded: Node, *options: Binding | Name) -> Node:
        head, lower, upper = _split_bounds(bounded)
        start, number_type = None, "real"
        for option in options:
            word = option.target if isinstance(option, Binding) else option
            if isinstance(option, Binding) and word.name == "start" and start is None:
                start = option.value
            elif isinstance(option, Name) and word.name in ("binary", "integer") and number_type == "real":
                number_type = word.name
            else:
                fix = "A variable takes `binary` or `integer`, and `start = value`, each once."
                if word.name in ("Bin", "Int"):
                    fix = suggest(word.name, ["binary", "integer"])
                raise option.span.error(f"`{option.span.text}` is not an option of a variable", fix)
        target, domain = _split_head(head)
        return syntax.Variable(span, target, "variable", domain, start, lower, upper, number_type)

    def _objective(self, span: Span, sense: str, value: Node) -> Node:
        return syntax.Objective(span, sense == "maximize", value)

    def _injection(self, span: Span, power: Node, bus: Node, *clauses: syntax.Clause) -> Node:
        return syntax.Injection(span, power, bus, clauses)

    def _network(self, span: Span, target: Name, *statements: Any) -> Node:
        return syntax.NetworkBlock(span, target, statements)

    def _bus(self, span: Span, label: Node, properties: Any) -> Node:
        return syntax.Element(span, "bus", label, (), properties)

    def _generator(self, span: Span, label: Node, bus: Node, properties: Any) -> Node:
        return syntax.Element(span, "generator", label, (bus,), properties)

    def _line(self, span: Span, label: Node | None, first: Node, second: Node, properties: Any) -> Node:
        return syntax.Element(span, "line", label, (first, second), properties)

    def _storage(self, span: Span, label: Node, bus: Node, properties: Any) -> Node:
        return syntax.Element(span, "storage", label, (bus,), properties)

    def _period(self, span: Span, label: Node, *changes: syntax.Binding) -> Node:
        return syntax.Element(span, "period", label, (), changes)

    def _header(self, span: Span, *_: object) -> Node:
        return Name(span, span.text)


def _unquote(token: str) -> str:
    quotes = 3 if token.startswith('"""') else 1
    return re.sub(r'\\(["\\])', r"\1", token[quotes:-quotes])


def _attach_documentation(statements: tuple[Node, ...]) -> tuple[Node, ...]:
    attached: list[Node] = []
    for above, statement in zip((None, *statements), statements, strict=False):
        if isinstance(above, syntax.Text) and isinstance(statement, syntax.Definition):
            attached.append(replace(statement, documentation=above.value))
        elif not isinstance(statement, syntax.Text):
            attached.append(statement)
    return tuple(attached)


def _declare(span: Span, kind: str, head: Node, value: Node | None) -> syntax.Declaration:
    target, domain = _split_head(head)
    return syntax.Declaration(span, target, kind, domain, value)


def _split_head(head: Node) -> tuple[Name, syntax.Clause | None]:
    """`reserve[g in generators]` is parsed as an indexing, and is read here as a name and its domain."""
    if isinstance(head, Name):
        return head, None
    if not (isinstance(head, syntax.Index) and isinstance(head.owner, Name)):
        raise head.span.error("a name must be declared here", "Write `x` or `x[g in generators]`.")
    return head.owner, syntax.Clause(head.span, tuple(map(_as_binder, head.indices)), head.condition)


def _as_binder(index: Node) -> syntax.Binder:
    if not isinstance(index, syntax.Comparison):
        return syntax.Binder(index.span, (), index)
    bound = index.operands[0]
    names = bound.items if isinstance(bound, syntax.Tuple) else (bound,)
    if index.operators != ("in",) or not all(isinstance(name, Name) for name in names):
        raise index.span.error(
            "this is not an index and its set",
            "Write `[t in hours]`, or with a filter `[t in hours if t > 1]`.",
        )
    return syntax.Binder(index.span, tuple(n for n in names if isinstance(n, Name)), index.operands[1])


def _split_bounds(bounded: Node) -> tuple[Node, Node | None, Node | None]:
    """The head, lower bound and upper bound of `x`, `x >= a`, `a <= x <= b` and the like."""
    if not isinstance(bounded, syntax.Comparison):
        return bounded, None, None
    match bounded.operators, bounded.operands:
        case ("<=", "<="), (lower, head, upper):
            return head, lower, upper
        case (">=", ">="), (upper, head, lower):
            return head, lower, upper
        case (("<=" | ">=" | "==") as operator,), (head, bound):
            below, above = operator != "<=", operator != ">="
            if _declares(bound) > _declares(head):
                head, bound, below, above = bound, head, above, below
            return head, bound if below else None, bound if above else None
    raise bounded.span.error(
        "these are not bounds on a variable", "Write `x >= 0`, `x <= 1`, `0 <= x <= 1` or `x == 1`."
    )


def _declares(node: Node) -> int:
    """How surely this side of a bound is the variable. On a tie the left side is, as in JuMP."""
    if isinstance(node, syntax.Index):
        return 2 if any(isinstance(index, syntax.Comparison) for index in node.indices) else 1
    return int(isinstance(node, Name))
