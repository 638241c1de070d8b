"""A user's functions. Each call is replaced by the function's formula, with the arguments in their places."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from lossdsl.language import syntax
from lossdsl.language.arithmetic import check_arguments
from lossdsl.language.names import free_names, walk
from lossdsl.language.syntax import Name, Node

MAX_DEPTH = 100
MAX_PARTS = 5_000
# These hold a name that is no value.
_LABELS = ("target", "attribute", "call")


class Expander:
    def __init__(self, functions: Mapping[str, syntax.Function]) -> None:
        self._functions = functions
        self._open: list[syntax.Function] = []
        self._indices: set[str] = set()
        self._measures: dict[Node, tuple[int, int]] = {}

    def function_of(self, node: Node) -> syntax.Function | None:
        """The user's function that this node calls."""
        if isinstance(node, syntax.Call) and isinstance(node.function, Name):
            return self._functions.get(node.function.name)
        return None

    def expanded(self, statement: Any) -> Any:
        if statement is None or not any(map(self.function_of, walk(statement))):
            return statement
        self._indices = set(_indices_of(statement))
        return self._expand(statement, {}, 0)

    def _expand(self, node: Node, values: dict[Node, Node], depth: int) -> Node:
        if node in values:
            return values[node]
        if depth > MAX_DEPTH:
            raise _too_large(node)
        changes: dict[str, Any] = {}
        for field in fields(node):
            part = getattr(node, field.name)
            if isinstance(part, Node) and field.name not in _LABELS:
                is_called = field.name == "function" and isinstance(part, Name)
                changes[field.name] = part if is_called else self._expand(part, values, depth + 1)
            elif isinstance(part, tuple) and field.name != "operators":
                changes[field.name] = tuple(self._expand(item, values, depth + 1) for item in part)
        if isinstance(node, syntax.Call) and (function := self.function_of(node)):
            return self._apply(function, node, changes["arguments"], depth)
        return replace(node, **changes)

    def _apply(
        self, function: syntax.Function, call: syntax.Call, given: tuple[Node, ...], depth: int
    ) -> Node:
        check_arguments(call, function.name, len(function.arguments))
        if function in self._open:
            raise call.span.error(
                f"`{function.name}` is defined in terms of itself",
                "Write it with `sum` or `prod` over a set.",
            )
        arguments = {name.name: value for name, value in zip(function.arguments, given, strict=True)}
        free = set(free_names(function.value))
        for use in free:
            if use.name in self._indices and use.name not in arguments:
                raise use.span.error(
                    f"`{use.name}` is no argument of `{function.name}`, and is an index where that is called",
                    f"Add `{use.name}` to the arguments, or rename the index.",
                )
        values: dict[Node, Node] = {use: arguments[use.name] for use in free if use.name in arguments}
        # The function's own indices must not catch a name in an argument.
        taken = {use.name for value in given for use in free_names(value)}
        taken |= {part.name for part in walk(function.value) if isinstance(part, Name)} | self._indices
        own = {name: _fresh(name, taken) for name in _indices_of(function.value)}
        for part in walk(function.value):
            if isinstance(part, Name) and part.name in own and part not in free:
                values[part] = replace(part, name=own[part.name])
        self._open.append(function)
        result = self._expand(function.value, values, depth + 1)
        self._open.pop()
        parts, height = self._measure(result)
        if parts > MAX_PARTS or height > MAX_DEPTH:
            raise _too_large(call)
        return replace(result, call=call)

    def _measure(self, node: Node) -> tuple[int, int]:
        """How many parts a formula has when written out, and how deep they are nested."""
        if node not in self._measures:
            inner = [self._measure(child) for child in node.children()]
            self._measures[node] = 1 + sum(n for n, _ in inner), 1 + max((h for _, h in inner), default=0)
        return self._measures[node]


def _indices_of(node: Node) -> Iterator[str]:
    return (name.name for part in walk(node) if isinstance(part, syntax.Binder) for name in part.names)


def _fresh(name: str, taken: set[str]) -> str:
    """A name that no formula can spell."""
    while name in taken:
        name += "'"
    return name


def _too_large(node: Node) -> Exception:
    return node.span.error(
        f"written out, these functions have over {MAX_PARTS:,} parts, or are nested over {MAX_DEPTH} deep",
        "Name some of their values with `expression`.",
    )
