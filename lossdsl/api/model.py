"""Models, and the three ways to get one."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lossdsl import progress
from lossdsl.api.changes import as_changes
from lossdsl.api.problem import Problem, check_solve_options
from lossdsl.api.result import Result
from lossdsl.errors import Error, NoOperatingPoint
from lossdsl.formats.blocks import network_from_block
from lossdsl.formats.loading import load_network
from lossdsl.language import syntax
from lossdsl.language.scope import Scope, is_file, read_scope, split_file_reference, standard_library
from lossdsl.language.source import Source, Span
from lossdsl.language.specification import check_line_names, specify, suggest_model
from lossdsl.network.grid import Grid
from lossdsl.network.tables import Network
from lossdsl.physics.unit_mistakes import unit_mistakes
from lossdsl.results.after_outage import checked_outages
from lossdsl.solvers.options import request_for
from lossdsl.solvers.solution import Request
from lossdsl.solving.checking import check
from lossdsl.solving.operating_points import prepare

if TYPE_CHECKING:
    from lossdsl.report.explain.explanation import Explanation

NetworkLike = Network | str | os.PathLike[str] | Mapping[str, Any]


class Model:
    """The equations of a dispatch, without the data of any network.

    Most models come from `load_model` or `parse_model`. To make one here, give each setting as you would write
    it in a model file.

    >>> model = Model(flow="dc", loss="r * flow^2", allocation="half", limit="midline")
    >>> round(model.solve("two_bus").losses, 4)
    6.25
    """

    def __init__(self, name: str = "model", **settings: Any) -> None:
        span = Span(Source.of("Model(...)", str(name)), 0, len(str(name)))
        block = syntax.ModelBlock(span, syntax.Name(span, str(name)), None, ())
        self._specification = specify(block, Scope(standard_library()), as_changes(settings, None))

    @classmethod
    def _of(
        cls, block: syntax.Definition, scope: Scope, changes: Mapping[str, syntax.Node] | None = None
    ) -> "Model":
        assert isinstance(block, syntax.ModelBlock)
        model = cls.__new__(cls)
        model._specification = specify(block, scope, changes)
        return model

    @property
    def name(self) -> str:
        """The model's name, which follows the word `model` in its file."""
        return self._specification.name

    def __repr__(self) -> str:
        documentation = self._specification.block.documentation.partition("\n")[0]
        return f"<Model {self.name}: {documentation}>" if documentation else f"<Model {self.name}>"

    def replace(self, /, **changes: Any) -> "Model":
        """Returns a new model with other settings, parameters or sets.

        A string is read as a formula. Give data as a number, a list, a dict or a Series.

        >>> round(load_model("fnd").replace(loss="none").solve("two_bus").cost, 4)
        76.0
        """
        old = self._specification
        return self._of(old.block, old.scope, {**old.changes, **as_changes(changes, old)})

    def check(self, network: NetworkLike | None = None) -> list[str]:
        """Looks for mistakes without solving, and returns a list of warnings.

        A mistake that prevents a solve raises `Error`. With a network, its lines and its demand are checked
        too.

        >>> load_model("fnd").replace(loss="r * flow^3").check()[0]
        'On a typical line, the loss is negative at some angles between -90° and 90°.'
        """
        loaded = self._network(network, required=False)
        return check(self._specification, self._grid(loaded))

    def check_outages(self, result: Result) -> pd.DataFrame:
        """Tests the dispatch of a result against the outage of each line (contingency analysis).

        The table has a row for each outage, with the most loaded `line` and its `loading`. A loading above 1 is
        an overload. The flows follow this model's formulas, and its setting `security` if it has one.

        >>> model = load_model("quadratic")
        >>> model.check_outages(model.solve("case30"))["loading"].max() > 1
        True
        """
        return self._checked_outages(result)[0]

    def _checked_outages(self, result: Result) -> tuple[pd.DataFrame, list[str]]:
        if not isinstance(result, Result):
            raise Error(
                f"a {type(result).__name__} is not a result\nGive what `model.solve(network)` returns."
            )
        with progress.shown():
            return checked_outages(self._specification, result, result._solved_answer())

    def explain(
        self, other: "Model | str | os.PathLike[str] | None" = None, *, brief: bool = False
    ) -> "Explanation":
        """Returns the model's equations, their derivatives and their properties.

        With an `other` model, it shows only what differs. A `brief` explanation fits on a slide. You can print
        the explanation, show it in a notebook, or call its `latex()`.
        """
        from lossdsl.report.explain.explanation import explain

        return explain(
            self._specification, None if other is None else load_model(other)._specification, brief
        )

    def _repr_html_(self) -> str:
        from lossdsl.report.notebook import model_html

        return model_html(self._specification)

    def compile(self, network: NetworkLike | None = None) -> Problem:
        """Joins the model to a network, and returns the `Problem` without solving it.

        If the model takes its base point or its voltages from another model or a power flow, that is solved
        now.

        >>> load_model("fnd").compile("two_bus")
        <Problem fnd on two_bus: 4 variables, 2 constraints>
        """
        with progress.shown():
            return self._compile(network, Request(), {})

    def solve(
        self,
        network: NetworkLike | None = None,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        starts: int = 1,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
        prove: bool = False,
    ) -> Result:
        """Solves the model on a network, and returns a `Result`.

        `network` is a `Network`, or anything that `load_network` takes. The other arguments are those of
        `Problem.solve`.

        >>> load_model("fnd").solve("two_bus").buses["price"].round(4).tolist()
        [0.6, 1.0]
        """
        check_solve_options(solver, time_limit, starts, seed)
        request, known = request_for(solver, time_limit, options, log, prove), dict[str, Any]()
        with progress.shown(log):
            try:
                problem = self._compile(network, request, known)
            except NoOperatingPoint as error:
                failure = Result(
                    self.name, known["network"], "not_converged", message=str(error), seconds=known["seconds"]
                )
                failure.warnings = unit_mistakes(known.get("grid"))
                return failure
            return problem._solve(solver, request, starts, seed)

    def _compile(self, network: NetworkLike | None, request: Request, known: dict[str, Any]) -> Problem:
        """`known` gains what a result needs even if compiling fails."""
        started = time.perf_counter()
        loaded = self._network(network, required=self._specification.needs_network)
        read = time.perf_counter()
        seconds = {"read": read - started, "compile": 0.0, "solve": 0.0}
        known |= {"network": loaded and loaded.name, "seconds": seconds}
        try:
            grid = known["grid"] = self._grid(loaded)
            formulation = prepare(self._specification, grid, request)
        finally:
            seconds["compile"] = time.perf_counter() - read
        return Problem(formulation, seconds)

    def _grid(self, network: Network | None) -> Grid | None:
        grid = Grid(network) if network else None
        if grid and grid.states.horizon:
            data = self._specification.data
            grid.states.horizon.check_parameters([name for name in data if data[name].kind == "parameter"])
        return grid

    def _network(self, network: NetworkLike | None, required: bool) -> Network | None:
        """Without one, the last network in the model's own file."""
        model = self._specification
        if network is not None:
            return load_network(network)._used_by(model.attributes)
        if blocks := model.scope.written_here("network"):
            assert isinstance(blocks[-1], syntax.NetworkBlock)
            return network_from_block(blocks[-1])._used_by(model.attributes)
        if required:
            raise Error(
                f"the model `{self.name}` needs a network\nName one, such as `two_bus`, or give the path of a case."
            )
        return None


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Reads a model from the library or from a file.

    `source` is the name of a shipped model, or a path. A path means the last model in that file, and
    `file.loss:name` chooses another.

    >>> load_model("quadratic")
    <Model quadratic: The DC OPF with quadratic losses: the everyday choice.>
    """
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise Error(
            f"a model cannot be loaded from a {type(source).__name__}\nGive a name such as `fnd`, or a path."
        )
    text = os.fspath(source)
    if isinstance(source, str) and (block := standard_library().find("model", text)):
        return Model._of(block, Scope(standard_library()))
    path, name = split_file_reference(text)
    if os.path.exists(path) and not (text.isidentifier() and os.path.isdir(path)):
        return _from_source(Source.read(path), name)
    if "\n" in text:
        raise Error("this is the text of a model, not its name\nUse `lossdsl.parse_model(text)`.")
    if text.replace("-", "_").isidentifier():
        near = f"Did you mean `{text}.loss`?" if is_file(Path(f"{text}.loss")) else None
        raise Error(
            f"unknown model `{text}`\n{near or suggest_model(text, standard_library().names('model'))}"
        )
    raise Error(
        f"{text}: there is no such model file\nCheck the path, or name a shipped model: `lossdsl list` shows them."
    )


def parse_model(text: str, name: str | None = None) -> Model:
    """Reads a model from a string.

    It returns the last model in the text, or the one called `name`. Paths in the text start from the working
    directory.

    >>> parse_model('''
    ... model hot_day extends fnd
    ...     loss = 1.2 * r * flow^2
    ... end''').name
    'hot_day'
    """
    if not isinstance(text, str):
        raise Error(
            f"a model cannot be parsed from a {type(text).__name__}\nGive its text, or use `load_model` for a file."
        )
    return _from_source(Source.of("<model>", text), name)


def _from_source(source: Source, name: str | None) -> Model:
    scope = read_scope(source)
    check_line_names(scope)
    return Model._of(scope.pick("model", name), scope)
