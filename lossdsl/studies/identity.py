"""Digests of a study's inputs. They are of the data, so a file may be moved or saved in another form."""

import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from lossdsl.language import syntax
from lossdsl.language.names import walk
from lossdsl.language.source import Source
from lossdsl.language.specification import Specification
from lossdsl.network.scenarios.edits import Scenarios
from lossdsl.network.tables import Network


def version() -> str:
    """That of the code that runs. The package's root imports every layer, so it is only looked up."""
    return sys.modules["lossdsl"].__version__


def model_digest(model: Specification) -> str:
    """Of its text with the includes and the standard library, its changes, and its CSV files."""
    sources = [*model.scope.sources, *(model.scope.parent.sources if model.scope.parent else ())]
    changes = [
        (name, _plain(node.value) if isinstance(node, syntax.Given) else node.span.text)
        for name, node in sorted(model.changes.items())
    ]
    return _digest([model.name, *(source.text for source in sources), changes, *_data_files(model)])


def network_digest(network: Network | None) -> str | None:
    if network is None:
        return None
    frames = [*network._tables.values(), *([network.periods] if network.has_periods else [])]
    columns = (
        (name, column.tolist()) for frame in frames for name, column in [("id", frame.index), *frame.items()]
    )
    return _digest([network.base_mva, *map(_digest, columns)])


def scenarios_digest(scenarios: Scenarios) -> str:
    digest = hashlib.sha256(
        repr((list(map(str, scenarios.labels)), scenarios.probabilities.tolist())).encode()
    )
    for position in range(len(scenarios.labels)):
        digest.update(b"scenario")
        for edit, value in scenarios.steps(position):
            digest.update(edit.digest + np.asarray(value, dtype="<f8").tobytes())
    return digest.hexdigest()


def csv_file(node: syntax.Node | None) -> syntax.Text | None:
    """The name in `csv("name")` or `csv("name").column`."""
    match node.owner if isinstance(node, syntax.Attribute) else node:
        case syntax.Call(function=syntax.Name(name="csv"), arguments=(syntax.Text() as name,)):
            return name
    return None


def _data_files(model: Specification) -> Iterator[str]:
    for declaration in model.declarations.values():
        for node in walk(declaration):
            if isinstance(node, syntax.Call) and (name := csv_file(node)):
                yield Source.read(name.span.source.folder / name.value).text
    for source in (model.options.voltage, model.options.base and model.options.base.source):
        if isinstance(source, Specification):
            yield from _data_files(source)


def _plain(value: object) -> object:
    """The `repr` of a numpy array leaves out digits and entries."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return tuple(map(_plain, value)) if isinstance(value, list | tuple | range) else value


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode(errors="backslashreplace")).hexdigest()
