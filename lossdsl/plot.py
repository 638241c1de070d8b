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
from lossdsl.errors import Error, suggest
from lossdsl.network.grid import Grid
from lossdsl.report.charts import feasible as feasible_chart
from lossdsl.report.charts import horizon as horizon_charts
from lossdsl.report.charts import line as line_chart
from lossdsl.report.charts import network as network_chart
from lossdsl.report.charts import parts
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

_Model = Model | str | os.PathLike[str]
_Results = Result | Iterable[Result] | Mapping[str, Result] | Comparison


def curves(
    model: _Model | Iterable[_Model],
    kind: str,
    formulas: Iterable[str] | None = None,
    *,
    error: bool = False,
    line: Mapping[str, float] | None = None,
    degrees: float = 45,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws the `flow`, `loss` or `limit` of one line against its angle difference.

    - `model` is one model, or a list of models with a curve for each.
    - `formulas` are names of primitives, or formulas. Each takes the place of the model's own, and gives a
      curve.
    - `error` draws each curve's difference from the first.
    - `line` sets any of `r x charging tap shift Vi Vj rating`, per unit and in radians. The model's setting
      `voltage` is not used.
    - `degrees` is how far the angle goes on each side of the line's phase shift.

    A limit is drawn as the least rating that allows each angle.

    >>> ax = curves("cosine", "flow", ["exact", "taylor", "dc"], error=True, line={"r": 0.05})
    >>> [curve.get_label() for curve in ax.lines]
    ['exact', 'taylor', 'dc']
    """
    result_charts.require_choice(kind, dict.fromkeys(("flow", "loss", "limit")))
    given = list(model) if isinstance(model, Iterable) and not isinstance(model, str) else [model]
    models, data = [load_model(each) for each in given], line_chart.line_data(line)
    for loaded in models:
        if loaded._specification.physics is None:
            raise Error(f"the model `{loaded.name}` has no flow, loss or limit\nName a dispatch model.")
    if not (isinstance(degrees, Real) and 0 < float(degrees) <= 180):
        raise Error(f"`degrees` cannot be {degrees!r}\nGive a number above 0, up to 180.")
    if len(models) != 1:
        if formulas is not None:
            raise Error("formulas take the place of one model's own\nName one model, or give no formulas.")
        names = [each.name for each in models]
        is_unique = len(set(names)) == len(names)
        variants = {
            each.name if is_unique else f"{each.name} ({n})": each for n, each in enumerate(models, 1)
        }
    elif formulas is None:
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
    result: _Results,
    *,
    positions: Mapping[Any, tuple[float, float]] | None = None,
    period: object = None,
    around: object = None,
    ax: Any = None,
) -> Any:
    """Draws a map of the network, with its prices, flows and binding limits.

    - `positions` gives a point for each bus id. Without it, connected buses are drawn near each other.
    - `period` chooses the period, if there are several. The default is the one with the highest demand.
    - `around` is a bus. Only the 30 buses nearest to it are drawn.

    Several results get a map each, on one colour scale. Then `ax` is a list of axes, and a list is returned.
    The map of `result.after(line)` has no prices, since nothing is dispatched again.

    >>> ax = network(load_model("fnd").solve("two_bus"))
    >>> "line 1: 25 MW\\nloss 6.25" in [text.get_text() for text in ax.texts]
    True
    """
    listed = _listed(result)
    drawn = {each: parts.around(parts.in_period(each, period), around) for each in _with_solution(listed)}
    points = {each: network_chart.points_of(part, positions) for each, part in drawn.items()}
    size = network_chart.figure_size(max(map(len, points.values())))
    axes = [_axes(ax, size)] if isinstance(result, Result) else _several_axes(ax, len(listed), size)
    scale = network_chart.price_range(list(drawn.values()))
    for each, own in zip(listed, axes, strict=True):
        if each.solved:
            network_chart.network(own, drawn[each], points[each], scale)
        else:
            network_chart.no_solution(own, each)
    return axes[0] if isinstance(result, Result) else axes


def prices(
    results: _Results, *, buses: Any = None, period: object = None, ax: "Axes | None" = None
) -> "Axes":
    """Draws the prices (LMPs) of one result with their three parts, or of several results side by side.

    With periods, it draws the prices over time, at all buses or at `buses`. Give a `period` to draw only that
    one.

    >>> ax = prices(load_model("fnd").solve("two_bus"))
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['energy', 'loss', 'congestion', 'price']
    """
    listed = _listed(results)
    for result in listed:
        result_charts.require_own(result, "price")
    if not any(result.buses["price"].notna().any() for result in listed):
        result_charts.column(_solved(listed[0]), "price")  # This raises, with the reason.
    if period is None and (horizon := next((result for result in listed if len(result.periods)), None)):
        parts.require_same_periods(listed)
        chosen = parts.chosen(buses, by_period(horizon, "buses", "price").columns, "bus")
        if isinstance(results, Result):
            return horizon_charts.prices(_axes(ax), results, chosen)
        return horizon_charts.mean_prices(_axes(ax), listed, chosen)
    if buses is not None:
        raise Error("`buses` chooses among the prices over time\nLeave it out for a single period.")
    drawn = [parts.in_period(result, period) if result.solved else result for result in listed]
    if isinstance(results, Result):
        return result_charts.price_parts(_axes(ax), drawn[0])
    return result_charts.side_by_side(_axes(ax), drawn, "price")


def outputs(result: _Results, by: str | None = None, *, ax: Any = None) -> Any:
    """Draws the generators' outputs over the periods as a stack, with the storage and the demand.

    `by` is a column of the network's generators, such as `fuel`. Each of its values then gets one layer.
    Several results get a plot each, on one scale. Then `ax` is a list of axes, and a list is returned.

    >>> import lossdsl, pandas as pd
    >>> day = lossdsl.load_network("two_bus").with_periods(pd.DataFrame({"demand": [70, 110]}))
    >>> outputs(load_model("fnd").solve(day)).get_legend_handles_labels()[1][-1]
    'demand'
    """
    listed = _listed(result)
    groups = {each: _groups(each, by) for each in _with_solution(listed)}
    axes = [_axes(ax)] if isinstance(result, Result) else _several_axes(ax, len(listed), (0, 0))
    layers = horizon_charts.layers_of(groups)
    for each, own in zip(listed, axes, strict=True):
        if each.solved:
            horizon_charts.outputs(own, each, groups[each], layers)
        else:
            network_chart.no_solution(own, each)
    horizon_charts.share_scale([own for own in axes if own.axison])
    return axes[0] if isinstance(result, Result) else axes


def storage(result: _Results, stores: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draws the level of each store over the periods.

    `stores` chooses among them. Several results are drawn together, with a curve for each result and store.

    >>> import lossdsl, pandas as pd
    >>> day = lossdsl.load_network("two_bus").with_periods(pd.DataFrame({"demand": [70, 110]}))
    >>> battery = pd.DataFrame({"id": ["battery"], "bus": [2], "power": [10], "energy": [20]})
    >>> storage(load_model("fnd").solve(day.with_storage(battery))).get_legend_handles_labels()[1]
    ['store battery']
    """
    solved = _with_solution(_listed(result))
    firsts = [_first_levels(each) for each in solved]
    parts.require_same_periods(solved)
    chosen = [parts.chosen(stores, first.index, "store") for first in firsts]
    ax = _axes(ax)
    for each, own, first in zip(solved, chosen, firsts, strict=True):
        horizon_charts.levels(ax, each, own, first.to_numpy())
    return ax


def losses(results: _Results, *, ax: "Axes | None" = None) -> "Axes":
    """Draws the total loss of each result, and marks any part that is fictitious or discarded.

    >>> ax = losses([load_model(name).solve("negative_price") for name in ("fnd", "piecewise")])
    >>> ax.get_legend_handles_labels()[1]
    ['loss', 'fictitious loss']
    """
    listed = _listed(results)
    return result_charts.losses(_axes(ax), listed)


def against(first: Result, second: Result, quantity: str = "price", *, ax: "Axes | None" = None) -> "Axes":
    """Draws one result against another, with a point for each bus, generator or line.

    `quantity` is `price`, `output`, `flow`, `loss` or `angle_deg`.

    >>> first, second = (load_model(name).solve("two_bus") for name in ("lossless", "fnd"))
    >>> against(first, second, "output").get_ylabel()
    'fnd: output, MW'
    """
    result_charts.require_choice(quantity, result_charts.COLUMNS)
    pair = result_charts.paired(_solved(first), _solved(second), quantity)
    return result_charts.against(_axes(ax), (first.model, second.model), *pair, quantity)


def history(results: _Results, quantity: str = "change", *, ax: "Axes | None" = None) -> "Axes":
    """Draws the `change`, `cost` or `losses` at each step of a model with `iterate`.

    The iteration need not have converged.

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
    """Draws how a quantity changes with a parameter.

    `results` is a dict from the parameter's values to results, and `label` names the parameter. The quantity is
    `cost`, `losses`, `generation`, `price`, `output`, `flow`, `loss` or `angle_deg`. It may also be a variable
    or an expression of the model, or a constraint, whose dual is drawn. Many buses are drawn as bands.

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
    """Draws what two buses can generate together under each model, and each optimum.

    The network must have two buses. An exact model gives a curve, a linearised model a straight line, and a
    model with segments a polygon. A set with no end is cut off at three times the demand.

    >>> results = [load_model(name).solve("two_bus") for name in ("fnd", "loss_factors")]
    >>> feasible_set(results).get_legend_handles_labels()[1][0]
    'fnd: cost 95'
    """
    listed = _listed(results)
    answers = [_solved(result)._solved_answer() for result in listed]
    sets = [feasible_chart.feasible_set(answer.formulation, answer.solution.x) for answer in answers]
    return feasible_chart.feasible_sets(_axes(ax), sets, [result.model for result in listed])


def _axes(ax: "Axes | None", least_size: tuple[float, float] = (0, 0)) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        return _several_axes(None, 1, least_size)[0]
    if not isinstance(ax, Axes):
        raise Error(f"`ax` cannot be a {type(ax).__name__}\nGive one matplotlib Axes, or leave it out.")
    return ax


def _several_axes(given: Any, count: int, least_size: tuple[float, float]) -> list["Axes"]:
    if given is not None:
        if len(axes := np.ravel(np.array(given, object))) != count:
            raise Error(
                f"`ax` does not hold {count} axes\nGive a list with one for each result, or leave it out."
            )
        return [_axes(ax) for ax in axes]
    from matplotlib import pyplot

    columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    size = np.maximum(pyplot.rcParams["figure.figsize"], least_size) * (columns, rows)
    figure = pyplot.figure(figsize=tuple(size), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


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
    renamed.model, renamed._answer = name, result._answer  # A copy is made as for storing, without it.
    vars(renamed).setdefault("_solved_by", result.model)
    return renamed


def _with_solution(listed: list[Result]) -> list[Result]:
    """If none has one, the error gives the first one's reason."""
    return [result for result in listed if result.solved] or [_solved(listed[0])]


def _groups(result: Result, by: str | None) -> pd.Series | None:
    """The name of each generator's layer."""
    result_charts.column(_with_periods(result), "output")
    if by is None:
        return None
    generators = _grid(result).generators.frame.iloc[: len(result.generators) // len(result.periods)]
    if not isinstance(by, str) or by not in generators:
        raise Error(f"the generators have no column `{by}`\n{suggest(str(by), generators, 'columns')}")
    names = generators[by].fillna("").astype(str).replace("", f"no {by}")
    return names if generators[by].dtype.kind == "O" else f"{by} " + names


def _first_levels(result: Result) -> pd.Series:
    """Each store's level before the first period."""
    if not len(_with_periods(result).storage):
        raise Error(
            f"the network `{result.network}` has no storage\n"
            "Add some with `network.with_storage(...)`, or give the command `--storage FILE`."
        )
    if not uses_storage(result):
        raise Error(f"the model `{result.model}` does not use the network's storage\nSolve a dispatch model.")
    level = by_period(result, "storage", "level")
    given = _grid(result).storage.frame.iloc[: level.shape[1]]
    return pd.Series(np.where(given["cyclic"], level.iloc[-1], given["initial"]), level.columns)


def _with_periods(result: Result) -> Result:
    parts.require_periods(_solved(result))
    return result


def _grid(result: Result) -> Grid:
    grid = result._solved_answer().formulation.grid
    assert grid is not None
    return grid


def _result(result: object) -> Result:
    if not isinstance(result, Result):
        raise Error(f"a {type(result).__name__} is not a result\nGive what `model.solve(network)` returns.")
    return result


def _solved(result: Result) -> Result:
    _result(result)._require_solution()
    return result
