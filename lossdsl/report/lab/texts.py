"""A model as a text to edit, and the texts of a page as one .loss file. The last model of a text is solved."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from lossdsl.formats.block_writer import quoted
from lossdsl.language import syntax
from lossdsl.language.names import walk
from lossdsl.language.parser import parse_file
from lossdsl.language.physics import KINDS
from lossdsl.language.scope import standard_library
from lossdsl.language.source import Source, Span
from lossdsl.language.specification import Specification

Replacement = tuple[Span, str]


def editable_text(model: Specification) -> str:
    """The model with what it needs from its file. Its four formulas and its changes are written into it."""
    block, source = model.block, model.block.span.source
    pieces = dict(_pieces(source))
    if source in standard_library().sources:
        own = pieces[_block_in(pieces, block.name)]
        text = own[own.index(f"model {block.name}") :]
    else:
        main = _block_in(pieces, block.name)
        text = "".join(pieces[node] for node in _needed(pieces, main, model.changes.values())) + pieces[main]
    inherited = {
        kind: model.settings[kind].span.text
        for kind in KINDS
        if model.physics and _means_the_same_in(model, model.settings[kind])
    }
    changes = {name: node.span.source.text.strip() for name, node in model.changes.items()}
    text = _with_values(text.strip() + "\n", model, inherited | changes)
    return _replaced(text, _absolute_paths(text, source.folder))


def files_named(text: str) -> set[str]:
    return {path.value for path in _paths(text)}


def merged(texts: list[str]) -> tuple[str, list[str]]:
    """The text of a file that ends in these texts' models, and the names that the models have in it."""
    parts = [list(_pieces(Source.of("", text))) for text in texts]
    mains = [[node for node, _ in part if isinstance(node, syntax.ModelBlock)][-1] for part in parts]
    shared = {node.span.text: piece for part in parts for node, piece in part if node not in mains}
    taken = {*standard_library().names("model"), *re.findall(r"\w+", "".join(shared.values()))}
    pieces, names = list(shared.values()), list[str]()
    for part, main, text in zip(parts, mains, texts, strict=True):
        name = main.name
        # Under its own name, it would take the place of a model that the other text may extend.
        while name in taken:
            name += "_2" if names and not name.endswith("_2") else "_1"
        taken.add(name)
        names.append(name)
        piece = dict(part)[main]
        start = main.target.span.start - text.rindex(piece.strip(), 0, _line_end(main.span))
        piece = piece.strip()
        pieces.append(piece[:start] + name + piece[start + len(main.target.span.text) :])
    return "".join(f"{piece.strip()}\n\n" for piece in pieces), names


def _block_in(nodes: Iterable[syntax.Node], name: str) -> syntax.Node:
    return next(node for node in nodes if isinstance(node, syntax.ModelBlock) and node.name == name)


def _line_end(span: Span) -> int:
    return (span.source.text + "\n").index("\n", span.end) + 1


def _pieces(source: Source) -> Iterator[tuple[syntax.Node, str]]:
    """Each definition, with the comments and the documentation above it."""
    start = 0
    for node in parse_file(source):
        if isinstance(node, syntax.Definition | syntax.Include):
            yield node, source.text[start : (start := _line_end(node.span))].removesuffix("\n") + "\n"


def _needed(
    nodes: Iterable[syntax.Node], main: syntax.Node, changes: Iterable[syntax.Node]
) -> list[syntax.Node]:
    """All definitions but the networks, and the models that nothing leads to."""
    others = [node for node in nodes if node is not main and not isinstance(node, syntax.NetworkBlock)]
    unseen = {node.name: node for node in others if isinstance(node, syntax.ModelBlock)}
    # An included model may name any of them.
    reached = [main, *changes, *(others if any(isinstance(node, syntax.Include) for node in others) else ())]
    for node in reached:
        names = {part.name for part in walk(node) if isinstance(part, syntax.Name)}
        reached += [unseen.pop(name) for name in names & unseen.keys()]
    return [node for node in others if node not in unseen.values()]


def _means_the_same_in(model: Specification, formula: syntax.Node) -> bool:
    """A shipped formula means the shipped `exact`, whatever the user's file defines under that name."""
    own = {name for _, name in model.scope.definitions}
    names = {node.name for node in walk(formula) if isinstance(node, syntax.Name)}
    return model.scope.of(formula) is model.scope or not names & own


def _with_values(text: str, model: Specification, values: Mapping[str, str]) -> str:
    """With these settings and data stated in the last model."""
    block = _block_in(parse_file(Source.of("", text)), model.name)
    assert isinstance(block, syntax.ModelBlock)
    stated = {
        node.target.name: node.span
        for node in block.statements
        if isinstance(node, syntax.Binding | syntax.Declaration)
    }
    replacements, added = [], dict[int, str]()
    place = _line_end((block.parent or block.target).span)
    for name, value in values.items():
        statement = f"{name:10} = {value}"
        if declared := model.data.get(name):
            statement = f"{_head(declared)} = {value}"
            statement += f", default = {declared.default.span.text}" if declared.default else ""
        if name not in stated:
            if declared and declared.is_across:
                statement = f"across periods\n        {statement}\n    end"
            added[place] = added.get(place, "") + f"    {statement}\n"
        elif name in model.changes:
            replacements.append((stated[name], statement))
        if name in stated and name in KINDS:
            place = _line_end(stated[name])  # The four formulas stay in their order.
    insertions = [(Span(block.span.source, at, at), lines) for at, lines in added.items()]
    return _replaced(text, replacements + insertions)


def _head(declared: syntax.Declaration) -> str:
    """Such as `parameter price[t in hours]`."""
    span = declared.span
    end = span.source.text.index("]", declared.domain.span.end - 1) + 1 if declared.domain else None
    return span.source.text[span.start : end or declared.target.span.end]


def _paths(text: str) -> Iterator[syntax.Text]:
    for node in (node for definition in parse_file(Source.of("", text)) for node in walk(definition)):
        if isinstance(node, syntax.Include):
            yield node.path
        elif isinstance(node, syntax.Call) and getattr(node.function, "name", None) == "csv":
            yield from (path for path in node.arguments[:1] if isinstance(path, syntax.Text))


def _absolute_paths(text: str, folder: Path) -> list[Replacement]:
    """The text has left its folder, and may be saved in any other."""
    return [(path.span, quoted((folder / path.value).absolute().as_posix())) for path in _paths(text)]


def _replaced(text: str, replacements: Iterable[Replacement]) -> str:
    for span, new in sorted(replacements, key=lambda pair: (pair[0].start, pair[0].end), reverse=True):
        text = text[: span.start] + new + text[span.end :]
    return text
