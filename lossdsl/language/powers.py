"""Superscripts as powers. `flow²` is lexed as one name, and stays one if the user declares a name so spelt."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import fields, replace
from typing import Any

from lossdsl.language import syntax
from lossdsl.language.source import Span
from lossdsl.language.syntax import Name, Node

DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN = str.maketrans(DIGITS + "⁺⁻", "0123456789+-")
_DECLARING_FIELDS = ("target", "names", "parent", "attribute")


def exponent(span: Span) -> Node:
    """The number that a superscript spells."""
    value = float(span.text.translate(_PLAIN))
    size = syntax.Number(span, abs(value))
    return syntax.Unary(span, "-", size) if value < 0 else size


def as_power(node: Name | syntax.Attribute) -> Node | None:
    """`flow²` as `flow^2`, and `g.pmax²` as `g.pmax^2`. None if there is no superscript."""
    name = node if isinstance(node, Name) else node.attribute
    stem = name.name.rstrip(DIGITS)
    if stem == name.name:
        return None
    middle = name.span.start + len(stem)
    base: Node = Name(replace(name.span, end=middle), syntax.SPELLINGS.get(stem, stem))
    if isinstance(node, syntax.Attribute):
        assert isinstance(base, Name)
        base = syntax.Attribute(replace(node.span, end=middle), node.owner, base)
    return syntax.Arithmetic(node.span, (base, exponent(replace(name.span, start=middle))), ("^",))


def has_superscripts(text: str) -> bool:
    return any(digit in text for digit in DIGITS)


def declared_names(nodes: Iterable[Node]) -> Iterator[str]:
    for node in nodes:
        match node:
            case syntax.NetworkBlock():
                labels = (getattr(statement, "label", None) for statement in node.statements)
                yield from (label.name for label in labels if isinstance(label, Name))
                continue
            case syntax.Primitive() | syntax.Function():
                yield from (name.name for name in (node.target, *node.arguments))
            case syntax.Definition():
                yield node.name
            case syntax.Binder():
                yield from (name.name for name in node.names)
        yield from declared_names(node.children())


def read_powers(node: Node, declared: Container[str] = ()) -> Any:
    """The node with a power in place of each undeclared name that ends in a superscript."""
    if isinstance(node, Name):
        return node if node.name in declared else as_power(node) or node
    changes: dict[str, Any] = {}
    for field in fields(node):
        value = getattr(node, field.name)
        if field.name in _DECLARING_FIELDS or (field.name == "function" and isinstance(value, Name)):
            continue
        if isinstance(value, Node):
            changes[field.name] = read_powers(value, declared)
        elif isinstance(value, tuple) and field.name != "operators":
            changes[field.name] = tuple(read_powers(item, declared) for item in value)
    if isinstance(node, syntax.Index) and isinstance(node.owner, Name) and changes["owner"] is not node.owner:
        base, power = changes["owner"].operands  # `P²[g]` is the square of `P[g]`.
        return syntax.Arithmetic(node.span, (replace(node, **changes | {"owner": base}), power), ("^",))
    return replace(node, **changes)
