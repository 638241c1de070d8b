"""The syntax tree. Its classes follow the rules of grammar/lossdsl.lark."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields

from lossdsl.language.source import Span

SPELLINGS = {
    "Δθ": "dtheta", "τ": "tap", "ψ": "shift", "π": "pi",
    "≤": "<=", "≥": ">=", "≠": "!=", "∈": "in", "−": "-", "×": "*", "·": "*", "⋅": "*",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Node:
    span: Span
    # The call of a user's function that this stands for.
    call: "Node | None" = field(default=None, kw_only=True)

    def children(self) -> Iterator["Node"]:
        for attribute in fields(self):
            value = getattr(self, attribute.name)
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Node) and item is not self.call:
                    yield item


# ---- Formulas


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Text(Node):
    value: str


@dataclass(frozen=True, eq=False)
class Name(Node):
    name: str


@dataclass(frozen=True, eq=False)
class Given(Node):
    """A list, dict or Series from Python, in the place of a formula. Its span is the declaration's."""

    value: object


@dataclass(frozen=True, eq=False)
class Chain(Node):
    """Operands with an operator between each two. Flat, so that a long sum is not a deep tree."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


class Arithmetic(Chain):
    """`a + b - c`, `a * b / c` or `a ^ b`."""


class Comparison(Chain):
    """`a <= b <= c` or `a in b`."""


class Logic(Chain):
    """`a and b and c`, or `a or b`."""


@dataclass(frozen=True, eq=False)
class Unary(Node):
    operator: str
    operand: Node


@dataclass(frozen=True, eq=False)
class Items(Node):
    items: tuple[Node, ...]


class Tuple(Items):
    """`a, b`: the conditions of a limit, or in brackets one member of a set of pairs."""


class List(Items):
    """`[a, b]`."""


class Range(Items):
    """`first:last` or `first:step:last`."""


class Pair(Items):
    """`key => value`, or in a constraint `binary => comparison`."""


@dataclass(frozen=True, eq=False)
class Binding(Node):
    """`name = value`, as a keyword argument, a substitution, a property or a setting."""

    target: Name
    value: Node


@dataclass(frozen=True, eq=False)
class Where(Node):
    body: Node
    bindings: tuple[Binding, ...]


@dataclass(frozen=True, eq=False)
class Attribute(Node):
    owner: Node
    attribute: Name


@dataclass(frozen=True, eq=False)
class Index(Node):
    owner: Node
    indices: tuple[Node, ...]
    condition: Node | None


@dataclass(frozen=True, eq=False)
class Call(Node):
    function: Node
    arguments: tuple[Node, ...]
    keywords: tuple[Binding, ...]


@dataclass(frozen=True, eq=False)
class Binder(Node):
    """`g in generators` or `(i, j) in arcs`. Without names, a bare set in a declaration's brackets."""

    names: tuple[Name, ...]
    members: Node


@dataclass(frozen=True, eq=False)
class Clause(Node):
    """`for a in A, b in B if condition`."""

    binders: tuple[Binder, ...]
    condition: Node | None


@dataclass(frozen=True, eq=False)
class Comprehension(Node):
    body: Node
    clauses: tuple[Clause, ...]


# ---- Statements


@dataclass(frozen=True, eq=False)
class Definition(Node):
    target: Name
    documentation: str = field(default="", kw_only=True)

    @property
    def name(self) -> str:
        return self.target.name


@dataclass(frozen=True, eq=False)
class Include(Node):
    path: Text


@dataclass(frozen=True, eq=False)
class Let(Definition):
    value: Node


@dataclass(frozen=True, eq=False)
class Function(Definition):
    arguments: tuple[Name, ...]
    value: Node


@dataclass(frozen=True, eq=False)
class Primitive(Definition):
    kind: str
    arguments: tuple[Name, ...]
    value: Node


@dataclass(frozen=True, eq=False)
class Declaration(Definition):
    """A `set`, `parameter`, `variable`, `expression` or `constraint`."""

    kind: str
    domain: Clause | None
    value: Node | None
    is_across: bool = field(default=False, kw_only=True)  # It stands in `across periods`.
    default: Node | None = field(default=None, kw_only=True)  # for the entries that a listing leaves out


@dataclass(frozen=True, eq=False)
class Variable(Declaration):
    """Its `value` is the start."""

    lower: Node | None
    upper: Node | None
    number_type: str  # real, integer or binary


@dataclass(frozen=True, eq=False)
class Objective(Node):
    maximize: bool
    value: Node
    is_across: bool = False


@dataclass(frozen=True, eq=False)
class Injection(Node):
    power: Node
    bus: Node
    clauses: tuple[Clause, ...]


@dataclass(frozen=True, eq=False)
class ModelBlock(Definition):
    parent: Name | None
    statements: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Element(Node):
    """A bus, generator, line, store or period of a small network. `buses` are those that it is attached to."""

    kind: str
    label: Node | None
    buses: tuple[Node, ...]
    properties: tuple[Binding | Name, ...]


@dataclass(frozen=True, eq=False)
class NetworkBlock(Definition):
    statements: tuple[Binding | Element, ...]
