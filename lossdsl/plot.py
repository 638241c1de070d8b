"""Plots of models and results. Each draws on `ax`, or on a new pyplot figure, and returns its axes.

`results` is one result, a list of them, a dict from names to results, or a comparison.

>>> import lossdsl
>>> lossdsl.plot.prices(lossdsl.load_model("fnd").solve("two_bus")).get_xlabel()
'bus'
"""

import os
from collections.abc import Iterable, Mapping
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lossdsl.api.comparison import Comparison
from lossdsl.api.model import Model, load_model
from lossdsl.api.result import Result
from lossdsl.errors import Error, enumerate_some, suggest
from lossdsl.network.grid import Grid
from lossdsl.report.charts import feasible as feasible_chart
from lossdsl.report.charts import horizon as horizon_charts
from lossdsl.report.charts import line as line_chart
from lossdsl.report.charts import network as network_chart
from lossdsl.report.charts import results as result_charts
from lossdsl.report.horizon import by_period, uses_storage

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "against",
    "curves",
    "feasible_set",
    "history",
    "losses",
    "network",
    "outputs",
    "prices",
    "storage",
    "sweep",
]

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
    result: Result,
    *,
    positions: Mapping[Any, tuple[float, float]] | None = None,
    period: object = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The network with its prices, flows and binding limits. A small one shows its numbers, and its losses.

    `positions` gives a point for each bus id. Without it, connected buses are drawn near each other.
    Of a result with periods it draws one `period`, by default the one with the highest demand.

    >>> ax = network(load_model("fnd").solve("two_bus"))
    >>> "25 MW\\nloss 6.25" in [text.get_text() for text in ax.texts]
    True
    """
    result = _in_period(_solved(result), period)
    points = network_chart.points_of(result, positions)
    return network_chart.network(_axes(ax), result, points)


def prices(
    results: _Results, *, buses: Any = None, period: object = None, ax: "Axes | None" = None
) -> "Axes":
    """One result's prices, split into energy, loss and congestion; or several results' prices, side by side.

    With periods it draws the prices over time, at all buses or at these `buses`, unless a `period` is chosen.

    >>> ax = prices(load_model("fnd").solve("two_bus"))
    >>> ax.get_legend_handles_labels()[1]
    ['energy', 'loss', 'congestion', 'price']
    """
    listed = _listed(results)
    if not any(result.buses["price"].notna().any() for result in listed):
        result_charts.column(_solved(listed[0]), "price")  # This raises, with the reason.
    if period is None and (horizon := next((result for result in listed if len(result.periods)), None)):
        if any(
            result.solved and not result.periods["hours"].equals(horizon.periods["hours"])
            for result in listed
        ):
            raise Error("these results have different periods\nSolve all the models over the same ones.")
        chosen = _chosen(buses, by_period(horizon, "buses", "price").columns, "bus")
        if isinstance(results, Result):
            return horizon_charts.prices(_axes(ax), results, chosen)
        return horizon_charts.mean_prices(_axes(ax), listed, chosen)
    if buses is not None:
        raise Error("`buses` chooses among the prices over time\nLeave it out for a single period.")
    listed = [_in_period(result, period) if result.solved else result for result in listed]
    if isinstance(results, Result):
        return result_charts.price_parts(_axes(ax), listed[0])
    return result_charts.side_by_side(_axes(ax), listed, "price")


def outputs(result: Result, by: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The generators' outputs over the periods, stacked, with the storage and the demand.

    `by` is a column of the network's generators, such as `fuel`, whose groups become the layers.

    >>> import lossdsl
    >>> day = lossdsl.load_network("two_bus").with_periods(pd.DataFrame({"demand": [70, 110]}))
    >>> outputs(load_model("fnd").solve(day)).get_legend_handles_labels()[1][-1]
    'demand'
    """
    result_charts.column(_with_periods(result), "output")
    groups = None
    if by is not None:
        generators = _grid(result).generators.frame.iloc[: len(result.generators) // len(result.periods)]
        if not isinstance(by, str) or by not in generators:
            raise Error(f"the generators have no column `{by}`\n{suggest(str(by), generators, 'columns')}")
        names = generators[by].fillna("").astype(str).replace("", f"no {by}")
        groups = names if generators[by].dtype.kind == "O" else f"{by} " + names
    return horizon_charts.outputs(_axes(ax), result, groups)


def storage(result: Result, stores: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """The level of each store over the periods, or of these `stores`.

    >>> import lossdsl
    >>> day = lossdsl.load_network("two_bus").with_periods(pd.DataFrame({"demand": [70, 110]}))
    >>> battery = pd.DataFrame({"id": ["battery"], "bus": [2], "power": [10], "energy": [20]})
    >>> storage(load_model("fnd").solve(day.with_storage(battery))).get_legend_handles_labels()[1]
    ['store battery']
    """
    if not len(_with_periods(result).storage):
        raise Error(
            f"the network `{result.network}` has no storage\nAdd some with `network.with_storage(...)`."
        )
    if not uses_storage(result):
        raise Error(f"the model `{result.model}` does not use the network's storage\nSolve a dispatch model.")
    level = by_period(result, "storage", "level")
    given, chosen = (
        _grid(result).storage.frame.iloc[: level.shape[1]],
        _chosen(stores, level.columns, "store"),
    )
    first = np.where(given["cyclic"], level.iloc[-1], given["initial"])
    return horizon_charts.levels(_axes(ax), result, chosen, first)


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
    return result_charts.sweep(
        _axes(ax), table, quantity, label, result_charts.label_of(quantity, results.values())
    )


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
    renamed = copy(result)
    renamed.model = name
    return renamed


def _with_periods(result: Result) -> Result:
    if not len(_solved(result).periods):
        raise Error(
            "this plot is over time, and the result has no periods\nSolve `network.with_periods(...)`."
        )
    return result


def _grid(result: Result) -> Grid:
    grid = result._solved_answer().formulation.grid
    assert grid is not None
    return grid


def _in_period(result: Result, period: object) -> Result:
    """Its tables in one period, for a chart that shows no total."""
    if period is None and not len(result.periods):
        return result
    labels = _with_periods(result).periods.index
    chosen = _chosen(result.periods["demand"].idxmax() if period is None else period, labels, "period")
    if chosen is None or len(chosen) != 1:
        raise Error(f"this plot shows one period\nGive one such as `period={labels.tolist()[0]!r}`.")
    part = copy(result)
    part.periods, part.network = result.periods.iloc[:0], f"{result.network}, period {chosen[0]}"
    for name, table in (result.tables | {"storage": result.storage}).items():
        size = len(table) // len(labels)
        rows = table.iloc[size * labels.get_loc(chosen[0]) :][:size]
        setattr(part, name, rows.set_axis(rows.index.get_level_values(-1)))
    if len(part.storage):  # What a store gives counts as generation at its bus.
        given = part.storage.assign(output=part.storage["discharge"] - part.storage["charge"])
        part.generators = pd.concat([part.generators, given[["bus", "output"]]])
    return part


def _chosen(given: Any, known: pd.Index, noun: str) -> list[object] | None:
    if given is None:
        return None
    wanted = list(given) if pd.api.types.is_list_like(given) else [given]
    for each in wanted or [None]:
        if not pd.api.types.is_scalar(each) or each not in known or not isinstance(known.get_loc(each), int):
            raise Error(f"there is no {noun} {each!r}\nGive one of {enumerate_some(map(str, known), 10)}.")
    return [known[known.get_loc(each)] for each in wanted]


def _result(result: object) -> Result:
    if not isinstance(result, Result):
        raise Error(f"a {type(result).__name__} is not a result\nGive what `model.solve(network)` returns.")
    return result


def _solved(result: Result) -> Result:
    _result(result)._require_solution()
    return result
