"""The names of the algebra: which are built in, which a formula uses, and whether each is used rightly."""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from weakref import WeakKeyDictionary

from lossdsl.errors import count_of, did_you_mean
from lossdsl.language import habits, syntax
from lossdsl.language.arithmetic import check_arguments, unknown_name
from lossdsl.language.functions import CONSTANTS, FUNCTIONS, YIELDING
from lossdsl.language.physics import LINE_QUANTITIES
from lossdsl.language.syntax import Name, Node

NETWORK_SETS = ("buses", "generators", "lines", "links")
NETWORK_NAMES = (*NETWORK_SETS, "base_mva")
# name: number of indices
DISPATCH_QUANTITIES = {"P": 1, "theta": 1, "flow": 1, "loss": 1, "cost": 0}
# A model may declare these names itself, and they are then its own.
ACROSS_NAMES = ("periods", "total")
PERIOD_NAMES = (*ACROSS_NAMES, "hours", "storage")
STORE_QUANTITIES = ("charge", "discharge", "level")
# name: number of arguments
ALGEBRA_FUNCTIONS: dict[str, int | None] = {name: row.arity for name, row in FUNCTIONS.items()} | {
    "sum": 1,
    "prod": 1,
    "length": 1,
    "minimum": 1,
    "maximum": 1,
    "ifelse": 3,
    "piecewise": 2,
    "csv": 1,
}
RESERVED_FUNCTIONS = ALGEBRA_FUNCTIONS.keys() - set(YIELDING)
MAX_DEFINITION_DEPTH = 40


def free_names(node: Node, bound: frozenset[str] = frozenset()) -> Iterator[Name]:
    """Each use of a name that no `for` inside the node binds. Functions and attributes are left out."""
    match node:
        case Name():
            if node.name not in bound:
                yield node
        case syntax.Attribute():
            yield from free_names(node.owner, bound)
        case syntax.Call(function=Name()):
            for argument in node.arguments:
                yield from free_names(argument, bound)
        case _:
            children = [child for child in node.children() if child is not getattr(node, "target", None)]
            clauses = [child for child in children if isinstance(child, syntax.Clause)]
            for clause in clauses:
                for binder in clause.binders:
                    yield from free_names(binder.members, bound)
                    bound |= {name.name for name in binder.names}
                if clause.condition:
                    yield from free_names(clause.condition, bound)
            for child in children:
                if child not in clauses:
                    yield from free_names(child, bound)


# Weak, since a node may hold a user's data.
_names: WeakKeyDictionary[Node, frozenset[str]] = WeakKeyDictionary()
_attributes: WeakKeyDictionary[Node, frozenset[str]] = WeakKeyDictionary()


def names_in(node: Node) -> frozenset[str]:
    if node not in _names:
        _names[node] = frozenset(use.name for use in free_names(node))
    return _names[node]


def attributes_in(node: Node) -> frozenset[str]:
    if node not in _attributes:
        parts = (part for part in walk(node) if isinstance(part, syntax.Attribute))
        _attributes[node] = frozenset(part.attribute.name for part in parts)
    return _attributes[node]


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in node.children():
        yield from walk(child)


def refuse_hiding(name: Name, built_in: Iterable[str]) -> None:
    if name.name in built_in:
        raise name.span.error(
            f"`{name.name}` is a built-in name, which this would hide", f"Rename it, say to `my_{name.name}`."
        )


def check_algebra(
    declarations: Mapping[str, syntax.Declaration],
    statements: list[Node],
    lets: list[str],
    dispatch: bool,
    offered: Container[str] = (),
    functions: Collection[str] = (),
) -> None:
    """Everything that can be checked without a network. The `offered` names are built in, unless declared."""
    built_in = [*NETWORK_NAMES, *CONSTANTS, *(DISPATCH_QUANTITIES if dispatch else ())]
    for declaration in declarations.values():
        refuse_hiding(declaration.target, [*built_in, *RESERVED_FUNCTIONS])
        if dispatch:
            refuse_hiding(declaration.target, ["balance"])
        if dispatch and declaration.kind == "parameter":
            refuse_hiding(declaration.target, LINE_QUANTITIES)
    for statement in [*declarations.values(), *statements]:
        is_across = getattr(statement, "is_across", False)
        for node in walk(statement):
            _check_form(node, built_in, is_across, functions)
        for use in free_names(statement):
            declared = declarations.get(use.name)
            is_offered = declared is None and use.name in offered and use.name not in lets
            if not is_across and (
                declared.is_across if declared else is_offered and use.name in ACROSS_NAMES
            ):
                raise use.span.error(
                    f"`{use.name}` is known only inside `across periods`",
                    f"Move this statement into that block{'' if declared else f', or declare `{use.name}` yourself'}.",
                )
            if use.name in declarations and declarations[use.name].kind == "constraint":
                raise use.span.error(
                    f"`{use.name}` is a constraint, and has no value",
                    "Declare an `expression` and use that in both.",
                )
            if not (declared or is_offered or use.name in built_in):
                raise _unknown(use, statement, [*declarations, *built_in], lets)
    depths: dict[str, int] = {}
    for name in declarations:
        _depth(name, declarations, depths, ())


def _check_form(node: Node, built_in: list[str], is_across: bool, functions: Collection[str]) -> None:
    match node:
        case syntax.Binder():
            for name in node.names:
                refuse_hiding(name, built_in)
        case syntax.Call(function=Name(name=name) as function):
            if name in DISPATCH_QUANTITIES:
                raise node.span.error(
                    f"`{name}` is not a function", "Write an index in square brackets: `P[g]`."
                )
            if name not in ALGEBRA_FUNCTIONS:
                raise unknown_name(function, [*functions, *ALGEBRA_FUNCTIONS], "function")
            check_arguments(node, name, ALGEBRA_FUNCTIONS[name])
        case syntax.Where():
            raise node.span.error("`where` belongs to the formulas of a line", "Filter a set with `if`.")
        case syntax.Index(owner=Name(name=name)) if name in built_in and name in DISPATCH_QUANTITIES:
            if len(node.indices) != (wanted := DISPATCH_QUANTITIES[name] + is_across):
                raise wrong_index_count(node, name, wanted, len(node.indices), is_across)


def wrong_index_count(
    node: Node, name: str, wanted: int, given: int, ends_in_period: bool = False
) -> Exception:
    fix = f"Write `{name}[{', '.join(['...'] * wanted)}]`." if wanted else f"Write `{name}` alone."
    if ends_in_period:
        fix = f"Write `{name}[{'..., ' * (wanted - 1)}t]`, where `t` is a period."
    return node.span.error(f"`{name}` takes {count_of(wanted, 'index')}, not {given}", fix)


def _unknown(use: Name, statement: Node, known: list[str], lets: list[str]) -> Exception:
    if use.name in lets:
        return use.span.error(
            f"`{use.name}` is a `let`, which only the formulas of a line can use",
            "Declare it as a `parameter` or an `expression`.",
        )
    if use.name in DISPATCH_QUANTITIES:
        return use.span.error(
            f"a model with no flow has no `{use.name}`",
            "Declare it yourself, or start from a dispatch model: `model name extends quadratic`.",
        )
    indices = [
        name.name for node in walk(statement) if isinstance(node, syntax.Binder) for name in node.names
    ]
    if use.name not in indices and habits.follows_a_number(use.span) and habits.is_unit(use.name):
        return unknown_name(use, known)
    if use.name in indices or len(use.name) == 1:
        return use.span.error(
            f"unknown name `{use.name}`", f"Declare it, or let it run over a set: `for {use.name} in ...`."
        )
    if _stands_for_an_id(use, statement):
        near = did_you_mean(use.name, [*indices, *known])
        fix = f'{near} If it is an id, put it in quotes: `"{use.name}"`.'
        return use.span.error(f"unknown name `{use.name}`", fix.lstrip())
    return unknown_name(use, [*indices, *known])


def _stands_for_an_id(use: Name, statement: Node) -> bool:
    """Whether it is alone in a list or an index, as in `[L2]` or `P[hydro]`."""
    return any(
        use in (node.items if isinstance(node, syntax.List) else node.indices)
        for node in walk(statement)
        if isinstance(node, syntax.List | syntax.Index)
    )


def _depth(
    name: str, declarations: Mapping[str, syntax.Declaration], depths: dict[str, int], path: tuple[str, ...]
) -> int:
    """How long a chain of declarations this one rests on. A cycle is refused."""
    if name not in depths:
        depth = 0
        for use in free_names(declarations[name]):
            if use.name in (*path, name):
                raise use.span.error(
                    f"`{use.name}` is defined in terms of itself", "Make it a variable, tied by a constraint."
                )
            if use.name in declarations and len(path) <= MAX_DEFINITION_DEPTH:
                depth = max(depth, 1 + _depth(use.name, declarations, depths, (*path, name)))
            if len(path) + depth > MAX_DEFINITION_DEPTH:
                raise use.span.error(
                    f"declarations are nested more than {MAX_DEFINITION_DEPTH} deep",
                    "Write some of them out.",
                )
        depths[name] = depth
    return depths[name]
