"""Plots of models and results. Each draws on `ax`, or on a new pyplot figure, and returns its axes.

`results` is one result, a list of them, a dict from names to results, or a comparison.

>>> import lossdsl
>>> lossdsl.plot.prices(lossdsl.load_model("fnd").solve("two_bus")).get_xlabel()
'bus'
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from lossdsl.api.comparison import Comparison
from lossdsl.api.model import Model, load_model
from lossdsl.api.result import Result
from lossdsl.errors import Error
from lossdsl.report.charts import feasible as feasible_chart
from lossdsl.report.charts import line as line_chart
from lossdsl.report.charts import network as network_chart
from lossdsl.report.charts import results as result_charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["against", "curves", "feasible_set", "history", "losses", "network", "prices", "sweep"]

_Results = Result | Iterable[Result] | Mapping[str, Result] | Comparison


def curves(
    model: Model | str | os.PathLike[str],
    kind: str,
    formulas: Iterable[str] | None = None,
    *,
    error: bool = False,
    line: Mapping[str, float] | None = None,
    degrees: float = 45,
    ax: "Axes | None" = None,
) -> "Axes":
    """The `flow`, `loss` or `limit` of one line against its angle difference, within `degrees` of its shift.

    Each of `formulas`, a primitive's name or a formula, takes the place of the model's own. With `error`,
    each is drawn less the first. A limit is drawn as the least rating that allows each angle. `line` sets any
    of `r x charging tap shift Vi Vj rating`, per unit and in radians, whatever the model's `voltage` is.

    >>> ax = curves("cosine", "flow", ["exact", "taylor", "dc"], error=True, line={"r": 0.05})
    >>> [curve.get_label() for curve in ax.lines]
    ['exact', 'taylor', 'dc']
    """
    result_charts.require_choice(kind, dict.fromkeys(("flow", "loss", "limit")))
    loaded, data = load_model(model), line_chart.line_data(line)
    if loaded._specification.physics is None:
        raise Error(f"the model `{loaded.name}` has no flow, loss or limit\nName a dispatch model.")
    if not (isinstance(degrees, Real) and 0 < float(degrees) <= 180):
        raise Error(f"`degrees` cannot be {degrees!r}\nGive a number above 0, up to 180.")
    if formulas is None:
        variants = {" ".join(loaded._specification.settings[kind].span.text.split()): loaded}
    else:
        listed = [formulas] if isinstance(formulas, str) or not isinstance(formulas, Iterable) else formulas
        # Only the line's formulas matter here, so no way of approximating them may refuse one.
        plain = {"segments": "off", "fit": "off", "relax": "off"}
        variants = {str(formula): loaded.replace(**plain, **{kind: formula}) for formula in listed}
    if len(variants) < 1 + bool(error):
        raise Error("there are too few formulas to draw\nGive one or more, and two or more with `error`.")
    angles = data["shift"] + np.radians(np.linspace(-float(degrees), float(degrees), 361))
    values = {
        name: line_chart.curve(each._specification, kind, data, angles) for name, each in variants.items()
    }
    return line_chart.curves(_axes(ax), kind, angles, values, data, error)


def network(
    result: Result, *, positions: Mapping[Any, tuple[float, float]] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The network with its prices, flows and binding limits. A small one shows its numbers, and its losses.

    `positions` gives a point for each bus id. Without it, connected buses are drawn near each other.

    >>> ax = network(load_model("fnd").solve("two_bus"))
    >>> "25 MW\\nloss 6.25" in [text.get_text() for text in ax.texts]
    True
    """
    points = network_chart.points_of(_solved(result), positions)
    return network_chart.network(_axes(ax), result, points)


def prices(results: _Results, *, ax: "Axes | None" = None) -> "Axes":
    """One result's prices, split into energy, loss and congestion; or several results' prices, side by side.

    >>> ax = prices(load_model("fnd").solve("two_bus"))
    >>> ax.get_legend_handles_labels()[1]
    ['energy', 'loss', 'congestion', 'price']
    """
    listed = _listed(results)
    if not any(result.buses["price"].notna().any() for result in listed):
        result_charts.column(_solved(listed[0]), "price")  # This raises, with the reason.
    if isinstance(results, Result):
        return result_charts.price_parts(_axes(ax), results)
    return result_charts.side_by_side(_axes(ax), listed, "price")


def losses(results: _Results, *, ax: "Axes | None" = None) -> "Axes":
    """The total loss of each result, with what is fictitious or discarded set apart.

    >>> ax = losses([load_model(name).solve("negative_price") for name in ("fnd", "piecewise")])
    >>> ax.get_legend_handles_labels()[1]
    ['loss', 'fictitious loss']
    """
    listed = _listed(results)
    return result_charts.losses(_axes(ax), listed)


def against(first: Result, second: Result, quantity: str = "price", *, ax: "Axes | None" = None) -> "Axes":
    """The second result against the first, in `price`, `output`, `flow`, `loss` or `angle_deg`.

    >>> first, second = (load_model(name).solve("two_bus") for name in ("lossless", "fnd"))
    >>> against(first, second, "output").get_ylabel()
    'fnd: output, MW'
    """
    result_charts.require_choice(quantity, result_charts.COLUMNS)
    pair = result_charts.paired(_solved(first), _solved(second), quantity)
    return result_charts.against(_axes(ax), (first.model, second.model), *pair, quantity)


def history(results: _Results, quantity: str = "change", *, ax: "Axes | None" = None) -> "Axes":
    """The `change`, `cost` or `losses` at each step of an iterated model, whether or not it converged.

    >>> model = load_model("linear_direct").replace(iterate="damped(0.5)")
    >>> history(model.solve("three_bus")).get_yscale()
    'log'
    """
    listed = _listed(results)
    result_charts.check_history(listed, quantity)
    return result_charts.history(_axes(ax), listed, quantity)


def sweep(
    results: Mapping[Any, Result], quantity: str = "cost", *, label: str = "", ax: "Axes | None" = None
) -> "Axes":
    """A quantity over a dict from a parameter's values to results. `label` names the parameter.

    The quantity is `cost`, `losses` or `generation`; `price`, `output`, `flow`, `loss` or `angle_deg`; or a
    variable, expression or constraint (its dual) of the model. Many buses are drawn as bands.

    >>> results = {k: load_model("fnd").replace(loss=f"{k} * r * flow^2").solve("two_bus") for k in (1, 2)}
    >>> sweep(results, "cost", label="heating").lines[0].get_ydata().round(2).tolist()
    [95.0, 97.5]
    """
    if not isinstance(results, Mapping):
        raise Error(
            "a sweep is a dict from values to results\n"
            "Write `{value: model.replace(name=value).solve(network) for value in values}`."
        )
    _listed(list(results.values()))
    table = result_charts.sweep_table(results, quantity)
    return result_charts.sweep(_axes(ax), table, quantity, label)


def feasible_set(results: _Results, *, ax: "Axes | None" = None) -> "Axes":
    """On two buses, what each result's model lets them generate together, and its optimum.

    An exact model gives a curve, a linearised one a straight line, and one with segments a polygon. A set
    with no end is cut off at three times the demand.

    >>> results = [load_model(name).solve("two_bus") for name in ("fnd", "loss_factors")]
    >>> feasible_set(results).get_legend_handles_labels()[1][0]
    'fnd: cost 95'
    """
    listed = _listed(results)
    answers = [_solved(result)._solved_answer() for result in listed]
    sets = [feasible_chart.feasible_set(answer.formulation, answer.solution.x) for answer in answers]
    return feasible_chart.feasible_sets(_axes(ax), sets, [result.model for result in listed])


def _axes(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise Error(f"`ax` cannot be a {type(ax).__name__}\nGive one matplotlib Axes, or leave it out.")
    return ax


def _listed(results: _Results) -> list[Result]:
    if isinstance(results, Comparison):
        return results.results
    if isinstance(results, Mapping):
        results = [_renamed(_result(result), str(name)) for name, result in results.items()]
    is_many = isinstance(results, Iterable) and not isinstance(results, str)
    listed = list(results) if is_many and isinstance(results, Iterable) else [results]
    if not listed:
        raise Error("there are no results to plot\nGive one or more.")
    return [_result(result) for result in listed]


def _renamed(result: Result, name: str) -> Result:
    renamed = replace(result, model=name)
    renamed._answer = result._answer
    return renamed


def _result(result: object) -> Result:
    if not isinstance(result, Result):
        raise Error(f"a {type(result).__name__} is not a result\nGive what `model.solve(network)` returns.")
    return result


def _solved(result: Result) -> Result:
    _result(result)._require_solution()
    return result
