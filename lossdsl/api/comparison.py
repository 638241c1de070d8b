"""Several models on one network."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from lossdsl.api.model import Model, NetworkLike, load_model
from lossdsl.api.problem import check_solve_options
from lossdsl.api.result import Result
from lossdsl.errors import Error, suggest
from lossdsl.formats.atomic import replacing
from lossdsl.formats.loading import load_network
from lossdsl.report import files, terminal
from lossdsl.results.comparison import differences

ModelLike = Model | str | os.PathLike[str]


class Comparison:
    """The results of several models on one network, which `compare` returns.

    `comparison["name"]` is the `Result` of one model, and `results` is the list of all, in the order of the
    models. `differences` is a DataFrame with a row for each model, which measures it against the first model.
    `print(comparison)` shows these measures and the prices.
    """

    def __init__(self, models: list[Model], results: list[Result]) -> None:
        self._models, self.results = models, results
        self._rows = differences(results)
        self.differences = pd.DataFrame(self._rows).set_index("model")
        measures = self.differences.columns.drop("status")
        self.differences[measures] = self.differences[measures].astype(float)

    def __getitem__(self, name: str) -> Result:
        by_name = {result.model: result for result in self.results}
        if not isinstance(name, str):
            raise Error(
                f"{name!r} is not the name of a model\nThe list of all results is `comparison.results`."
            )
        if name not in by_name:
            raise Error(f"this comparison has no model `{name}`\n{suggest(name, by_name, 'models')}")
        return by_name[name]

    def __repr__(self) -> str:
        return terminal.comparison(self.results, self._rows)

    def _repr_html_(self) -> str:
        from lossdsl.report.notebook import comparison_html

        return comparison_html(self.results, self._rows)

    def write_html(self, path: str | os.PathLike[str]) -> None:
        """Writes the comparison as one web page, with plots and equations, which works offline."""
        from lossdsl.report.page import comparison_page

        page = comparison_page([model._specification for model in self._models], self.results, self._rows)
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")

    def to_dict(self) -> dict[str, Any]:
        """Returns what `lossdsl compare --json` prints, as plain Python values."""
        return {
            "results": [result.to_dict() for result in self.results],
            "differences": files.plain(self._rows),
        }


def compare(
    models: Iterable[ModelLike] | Mapping[str, ModelLike],
    network: NetworkLike,
    solver: str = "auto",
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
) -> Comparison:
    """Solves several models on one network, and measures each against the first.

    `models` is a list of models, names or paths, or a dict from names of your choice to these. A model that
    fails keeps its row, and its result gives the cause. The other arguments are those of `Problem.solve`.

    >>> compare(["lossless", "fnd"], "two_bus").differences["cost_difference"].round(4).tolist()
    [0.0, 19.0]
    """
    if isinstance(models, str | Model) or not isinstance(models, Iterable):
        raise Error('`compare` takes a list of models\nWrite `compare(["lossless", "fnd"], network)`.')
    check_solve_options(solver, time_limit, 1, 0)
    loaded = [load_model(model) for model in (models.values() if isinstance(models, Mapping) else models)]
    if not loaded:
        raise Error("there are no models to compare\nName two or more.")
    names = (
        [str(name) for name in models] if isinstance(models, Mapping) else [model.name for model in loaded]
    )
    network, results, errors = load_network(network), [], []
    for place, model in enumerate(loaded):
        try:
            result = model.solve(network, solver, time_limit=time_limit, options=options, log=log)
        except Error as error:
            errors.append(error)
            result = Result(model.name, network.name, "not_converged", message=str(error))
        repeats = names[:place].count(names[place])
        result.model = f"{names[place]} ({repeats + 1})" if repeats else names[place]
        result._was_for_periods = network.has_periods
        results.append(result)
    if len(errors) == len(loaded):
        raise errors[0]
    return Comparison(loaded, results)
