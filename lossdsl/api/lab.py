"""`lossdsl lab`: what its page starts from, and the answers to the page's questions."""

import gc
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from lossdsl.api.model import Model, _from_source, load_model
from lossdsl.api.problem import check_solve_options
from lossdsl.errors import Error
from lossdsl.formats.block_writer import block_text
from lossdsl.formats.blocks import network_from_block
from lossdsl.language import syntax
from lossdsl.language.scope import read_scope, split_file_reference, standard_library
from lossdsl.language.source import Source
from lossdsl.language.specification import Specification
from lossdsl.network.tables import Network
from lossdsl.report.explain.outline import outline
from lossdsl.report.lab import controls, texts, view

Question = tuple[str, list[str], dict[str, Any]]

_EDITOR = "the text"
_FIRST_MODELS = ["lossless", "quadratic"]
# What a solve may overrun its limit by: reading the text and writing the answer are outside it.
_GRACE = 5.0  # seconds
_A_PARAMETERS_NUMBER = re.compile(
    r"^([ \t]*parameter[ \t]+\w+[ \t]*=[ \t]*)[-+]?[0-9.]+(?=[ \t]*(?:#|$))", re.M
)


class Bench:
    """One network, on which a worker solves or saves whatever the page holds."""

    def __init__(self, network: Network, readable: frozenset[str], solver: str, time_limit: float) -> None:
        self.network, self._readable, self._solver, self._time_limit = network, readable, solver, time_limit
        self.controls = {control.key: control for control in controls.controls(network)}
        self._latest: dict[str, tuple[Any, Any]] = {}

    def __call__(self, question: Question | None, report: Any = None) -> dict[str, Any]:
        """With no question, it loads what the first one will need."""
        if question is None:
            model = load_model("quadratic")
            model.solve("two_bus")
            view.equations(model._specification, ())
            gc.freeze()  # Or a search for garbage among all that is imported stalls some answers.
            return {}
        task, written, positions = question
        reply: dict[str, Any] = {}
        try:
            if task == "save":
                return self._saved(written, positions)
            self._solve(written[0], positions, reply)
        except Error as error:
            reply["error"] = {"message": str(error)}
            if task == "solve" and error._place and error._place[0] == _EDITOR:
                reply["error"] |= {"start": error._place[1], "end": error._place[2]}
        except MemoryError:
            reply["error"] = {"message": "this problem does not fit in memory\nUse smaller sets."}
        return reply

    def _solve(self, text: str, positions: Mapping[str, Any], reply: dict[str, Any]) -> None:
        """`reply` keeps what was found before a fault."""
        reply["colours"] = self._remembered("colours", text, lambda: view.coloured(text))
        model = self._remembered("model", text, lambda: self._model(text))
        sliders = reply["parameters"] = view.parameters(model._specification, self.network)
        form = (
            _A_PARAMETERS_NUMBER.sub(r"\1", text) if len(sliders) == len(model._specification.data) else text
        )
        reply["equations"] = self._remembered(
            "equations", form, lambda: view.equations(model._specification, sliders)
        )
        network = controls.changed(self.network, self.controls, positions)
        result = model.solve(network, self._solver, time_limit=self._time_limit)
        reply["result"] = view.result_view(result, network)

    def _remembered(self, name: str, key: Any, make: Callable[[], Any]) -> Any:
        if name not in self._latest or self._latest[name][0] != key:
            self._latest[name] = key, make()
        return self._latest[name][1]

    def _source(self, name: str, text: str) -> Source:
        return replace(Source.of(name, text), readable=self._readable)

    def _model(self, text: str) -> Model:
        model = _from_source(self._source(_EDITOR, text), None)
        for block in model._specification.scope.written_here("network"):
            raise block.target.span.error(
                f"the network of this lab is {self.network.name}",
                "To use this one, put it in a file, and start `lossdsl lab` on that file.",
            )
        return model

    def _saved(self, written: list[str], positions: Mapping[str, Any]) -> dict[str, Any]:
        """The file is read back before it is handed over."""
        models = [self._model(text)._specification for text in written]
        text, names = texts.merged([model.scope.sources[0].text for model in models])
        network = controls.changed(self.network, self.controls, positions)
        name = re.sub(r"^(?=\d)|\W+", "_", network.name, flags=re.ASCII).removesuffix("_lab") + "_lab"
        words = {*re.findall(r"\w+", " ".join(map(str, network.periods.columns)))}
        source = self._source(f"{name}.loss", text)
        for model, saved_as in zip(models, names, strict=True):
            if not _is_same(model, _from_source(source, saved_as)._specification):
                raise Error(
                    f"a definition in one text would change the model `{model.name}` of the other\n"
                    "Give it a name that the other text does not use."
                )
            words |= _attributes(model)
        text += block_text(network, name, words)
        block = read_scope(self._source(source.name, text)).pick("network", name)
        assert isinstance(block, syntax.NetworkBlock)
        network_from_block(block)
        return {"name": source.name, "text": text}


def _sources(model: Specification) -> list[Specification]:
    """The models whose solutions this one starts from."""
    options = model.options
    named = (options.voltage, options.base.source if options.base else None)
    return [source for source in named if isinstance(source, Specification)]


def _attributes(model: Specification) -> set[str]:
    return model.attributes.union(*map(_attributes, _sources(model)))


def _is_same(model: Specification, other: Specification) -> bool:
    is_alike = outline(model).groups == outline(other).groups
    return is_alike and all(map(_is_same, _sources(model), _sources(other)))


def default_models(network: str) -> list[str]:
    """The last two models of the network's own file, as in one that the page has saved. Or else two shipped ones."""
    path, _ = split_file_reference(network)
    if path.suffix.lower() != ".loss" or not path.is_file():
        return _FIRST_MODELS
    own = read_scope(Source.read(path)).written_here("model")[-2:]
    return [f"{path}:{block.name}" for block in own] or _FIRST_MODELS


def run_lab(
    models: list[Model], network: Network, port: int, solver: str, time_limit: float, opens_browser: bool
) -> None:
    """Prints the address of the page, and serves it until Ctrl-C."""
    from lossdsl.report.lab import server

    check_solve_options(solver, time_limit, 1, 0)
    given = [(model.name, texts.editable_text(model._specification)) for model in models]
    readable = frozenset().union(*(texts.files_named(text) for _, text in given))
    bench = Bench(network, readable, solver, time_limit)
    shipped = (load_model(name)._specification for name in sorted(standard_library().names("model")))
    library = [(model.name, texts.editable_text(model)) for model in shipped if model.needs_network]
    setup = {
        "network": view.network_view(network, list(bench.controls.values())),
        "given": given,
        "library": library,
        "shown": min(len(given), 2),
    }
    setup["identity"] = hashlib.sha256(json.dumps(setup).encode()).hexdigest()
    with server.listening(port) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        print(f"The lab is at {address}\nPress Ctrl-C to stop it.", flush=True)
        if opens_browser:
            server.open_browser(address)
        server.serve(listener, setup, bench, time_limit + _GRACE)
