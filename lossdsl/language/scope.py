"""What a file defines and includes, on top of the standard library."""

import re
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from lossdsl.errors import Error, suggest
from lossdsl.language import syntax
from lossdsl.language.parser import parse_file
from lossdsl.language.powers import declared_names, has_superscripts, read_powers
from lossdsl.language.shipped import shipped_folder
from lossdsl.language.source import Source

MAX_INCLUDE_DEPTH = 50
_PARSING = threading.Lock()
_DEFINITION = re.compile(r"^(model|network|flow|loss|allocation|limit|let) (\w+)", re.MULTILINE)


@dataclass(eq=False)
class Scope:
    """Definitions by kind and name. A user's definition takes the place of a shipped one, for that user only."""

    parent: "Scope | None" = None
    definitions: dict[tuple[str, str], syntax.Definition] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)

    def find(self, kind: str, name: str) -> syntax.Definition | None:
        found = self.definitions.get((kind, name))
        # The library keeps its `let` names to itself, which leaves `u`, `v` and `d` free for users.
        if found is None and self.parent is not None and kind != "let":
            return self.parent.find(kind, name)
        return found

    def names(self, kind: str) -> list[str]:
        inherited = self.parent.names(kind) if self.parent is not None and kind != "let" else []
        return list(
            dict.fromkeys([name for its_kind, name in self.definitions if its_kind == kind] + inherited)
        )

    def of(self, node: syntax.Node) -> "Scope":
        """The scope in which this node was written."""
        if self.parent is not None and node.span.source in self.parent.sources:
            return self.parent
        return self

    def pick(self, kind: str, name: str | None) -> syntax.Definition:
        """The named model or network of the file, or its last one."""
        main = self.sources[0]
        if name is not None:
            if (kind, name) in self.definitions:
                return self.definitions[kind, name]
            defined = [other for its_kind, other in self.definitions if its_kind == kind]
            raise Error(
                f"{main.name}: there is no {kind} `{name}` in this file\n{suggest(name, defined, kind + 's')}"
            )
        other = "network" if kind == "model" else "model"
        if not self.written_here(kind) and self.written_here(other):
            raise Error(
                f"{main.name}: there is no {kind} in this file, only a {other}\n"
                f"Give the file as the {other}, which comes {'after' if kind == 'model' else 'before'} the {kind}."
            )
        if not self.written_here(kind):
            raise Error(
                f"{main.name}: there is no {kind} in this file\nWrite one between `{kind} name` and `end`."
            )
        return self.written_here(kind)[-1]

    def written_here(self, kind: str) -> list[syntax.Definition]:
        """The definitions of one kind in the file itself, without its includes."""
        return [
            definition
            for (its_kind, _), definition in self.definitions.items()
            if its_kind == kind and definition.span.source in self.sources[:1]
        ]

    def read(self, source: Source, including: tuple[Path, ...] = ()) -> None:
        self.sources.append(source)
        for statement in parse_file(source):
            if isinstance(statement, syntax.Include):
                self._include(statement, (*including, *_resolved([source])))
            elif isinstance(statement, syntax.Definition):
                self._define(statement)

    def _include(self, include: syntax.Include, including: tuple[Path, ...]) -> None:
        include.path.span.require_readable(include.path.value)
        path = include.span.source.folder / include.path.value
        if not is_file(path):
            raise include.path.span.error(
                f"there is no file `{path}`", "Give the path from the folder of the file that includes it."
            )
        if path.resolve() in including:
            raise include.path.span.error(f"`{path}` includes itself", "Remove one `include` of the cycle.")
        if len(including) > MAX_INCLUDE_DEPTH:
            raise include.span.error(
                f"includes are nested more than {MAX_INCLUDE_DEPTH} deep", "Include the files side by side."
            )
        if path.resolve() not in _resolved(self.sources):
            self.read(Source.read(path), including)

    def _define(self, definition: syntax.Definition) -> None:
        kinds = {
            syntax.Let: "let",
            syntax.Function: "function",
            syntax.ModelBlock: "model",
            syntax.NetworkBlock: "network",
        }
        kind = definition.kind if isinstance(definition, syntax.Primitive) else kinds[type(definition)]
        earlier = self.definitions.setdefault((kind, definition.name), definition)
        if earlier is not definition:
            raise defined_twice(f"{kind} {definition.name}", definition.target, earlier)


def defined_twice(what: str, second: syntax.Node, first: syntax.Node) -> Error:
    return second.span.error(
        f"`{what}` is given twice",
        f"Remove or rename one. The first is at {first.span.source.name}:{first.span.line}.",
    )


def is_file(path: Path) -> bool:
    """Like `Path.is_file`, but false for text that cannot be a path at all."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _resolved(sources: Iterable[Source]) -> list[Path]:
    return [source.path.resolve() for source in sources if source.path]


class _Library(Scope):
    """A shipped file is parsed when one of its names is first wanted, which keeps the start of a command short."""

    def __init__(self, sources: list[Source]) -> None:
        super().__init__(sources=sources)
        self._homes = {
            found.groups(): source for source in sources for found in _DEFINITION.finditer(source.text)
        }

    def find(self, kind: str, name: str) -> syntax.Definition | None:
        with _PARSING:
            if (kind, name) in self._homes and (kind, name) not in self.definitions:
                for statement in parse_file(self._homes[kind, name]):
                    assert isinstance(statement, syntax.Definition)
                    self._define(statement)
        return self.definitions.get((kind, name))

    def names(self, kind: str) -> list[str]:
        return [name for its_kind, name in self._homes if its_kind == kind]


@cache
def standard_library() -> Scope:
    folder = shipped_folder("models")
    # The files in `periods` are parts of models.
    paths = sorted(path for path in folder.rglob("*.loss") if path.parent.name != "periods")
    return _Library([Source.read(path, f"models/{path.relative_to(folder).as_posix()}") for path in paths])


def read_scope(source: Source) -> Scope:
    scope = Scope(standard_library())
    scope.read(source)
    if any(has_superscripts(source.text) for source in scope.sources):
        declared = set(declared_names(scope.definitions.values()))
        for key, definition in scope.definitions.items():
            if not isinstance(definition, syntax.NetworkBlock):  # Its names may be ids and text.
                scope.definitions[key] = read_powers(definition, declared)
    return scope


def split_file_reference(reference: str) -> tuple[Path, str | None]:
    """`file.loss:name` as a path and a name. A colon may also belong to the path, as on Windows."""
    path, colon, name = reference.rpartition(":")
    if colon and name.isidentifier() and not is_file(Path(reference)) and is_file(Path(path)):
        return Path(path), name
    return Path(reference), None
