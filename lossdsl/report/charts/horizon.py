"""Charts over the periods: the stack of outputs, prices, and the levels of stores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import count_of, name_some
from lossdsl.network.period_labels import times_of
from lossdsl.report.charts import style
from lossdsl.report.charts.prices import PRICE
from lossdsl.report.charts.results import subject_of, title_of
from lossdsl.report.charts.style import Axes, finish
from lossdsl.report.escaping import as_label
from lossdsl.report.horizon import by_period
from lossdsl.results.outcome import Outcome

_STORES, _LAYERS = 5, 5
_NOTICEABLE = 1e-3  # MW


def _edges(result: Outcome) -> np.ndarray:
    """Each period is as wide as it is long."""
    return np.append(0.0, result.periods["hours"].cumsum())


def _finish(ax: Axes, result: Outcome, y: str, title: str) -> Axes:
    edges, labels = _edges(result), result.periods.index
    ax.set_xlim(0, edges[-1])
    if (times := times_of(labels)) is None or not isinstance(labels, pd.DatetimeIndex):
        names = [as_label(label, 16) for label in labels]
    else:
        names = list(times.strftime("%H:%M" if edges[-1] <= 25 else "%d %b\n%H:%M"))
    # A time stands where its period starts, and any other label in the middle of it.
    places = edges[:-1] if times is not None or ":" in names[0] else (edges[:-1] + edges[1:]) / 2
    room = max(len(line) for name in names for line in name.split("\n")) + 2
    least_gap, shown = edges[-1] * room / 70, [0]
    stride = next((n for n in (1, 2, 3, 4, 6, 12, 24, 48) if n * np.mean(np.diff(edges)) >= least_gap), 168)
    for row in range(stride, len(places), stride):
        if places[row] - places[shown[-1]] >= 0.7 * least_gap:
            shown.append(row)
    ax.set_xticks(places[shown], [names[row] for row in shown])
    finish(ax, "period", y, title).grid(visible=False, axis="x")
    return ax


def _own(curve: Any, result: Outcome) -> None:
    """Notes whose curve it is, since the curves of other results may join it on the axes."""
    curve.drawn_for = (result, curve.get_label())


def _curves_on(ax: Axes) -> list[Any]:
    return [each for each in ax.get_children() if hasattr(each, "drawn_for")]


def _tell_apart(ax: Axes, title: str, shared_title: str) -> str:
    """If the curves come from several results, each label names its result. Returns the title that fits."""
    curves = _curves_on(ax)
    results = list(dict.fromkeys(curve.drawn_for[0] for curve in curves))
    if len(results) < 2:
        return title
    names = [as_label(result.model, 26) for result in results]
    if len(set(names)) < len(names):
        names = [subject_of(result) for result in results]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    subjects = {curve.drawn_for[1] for curve in curves}
    for curve in curves:
        result, subject = curve.drawn_for
        curve.set_label(names[results.index(result)] + (f": {subject}" if len(subjects) > 1 else ""))
    return shared_title if len(subjects) > 1 else f"{shared_title}: {subjects.pop()}"


def _grouped_outputs(result: Outcome, groups: pd.Series | None) -> pd.DataFrame:
    output = by_period(result, "generators", "output").fillna(0.0)
    if groups is None:
        output.columns = [f"generator {name}" for name in output.columns]
    else:
        output = output.T.groupby(groups.to_numpy(), sort=False).sum().T
    return output.loc[:, output.abs().max() > _NOTICEABLE]


def layers_of(groups: Mapping[Any, pd.Series | None]) -> pd.Index:
    """The generators or groups that get a layer of their own, for these results and their groups."""
    output = pd.concat([_grouped_outputs(*each) for each in groups.items()], ignore_index=True).fillna(0.0)
    hours = np.concatenate([result.periods["hours"] for result in groups])
    named = output.abs().mul(hours, axis=0).sum().astype(float).nlargest(_LAYERS).index
    # The steadiest stands at the bottom, so that the layers above it keep their shapes.
    return (output[named].std(ddof=0) / output[named].abs().mean()).sort_values(kind="stable").index


def outputs(ax: Axes, result: Outcome, groups: pd.Series | None, named: pd.Index | None = None) -> Axes:
    """`groups` has a name for each generator, such as its fuel. Power that is drawn stands below zero.

    `named` gives the layers, where several plots share their order and colours.
    """
    output = _grouped_outputs(result, groups)
    named = layers_of({result: groups}) if named is None else named
    layers = [
        (as_label(name, 24), output[[name]], style.bar_style(place))
        for place, name in enumerate(named)
        if name in output
    ]
    if len(rest := output.columns.difference(named, sort=False)):
        name = as_label(rest[0], 24) if len(rest) == 1 else f"{len(rest):,} others"
        layers.append((name, output[rest], {"color": "#c8c8c8", "hatch": ""}))
    if len(result.storage):
        flows = by_period(result, "storage", "discharge") - by_period(result, "storage", "charge")
        layers.append(("storage", flows, {"color": style.VERMILION, "hatch": "|||"}))

    edges, top, bottom = _edges(result), np.zeros(len(output)), np.zeros(len(output))
    for name, values, look in layers:
        given, drawn = (
            values.clip(lower=0).sum(axis=1).to_numpy(),
            values.clip(upper=0).sum(axis=1).to_numpy(),
        )
        paint = {"facecolor": look["color"], "hatch": look["hatch"], "edgecolor": "white", "linewidth": 0}
        ax.stairs(top + given, edges, baseline=top, fill=True, label=name, **paint)
        if drawn.min() < -_NOTICEABLE:
            ax.stairs(bottom + drawn, edges, baseline=bottom, fill=True, **paint)
        top, bottom = top + given, bottom + drawn
    ax.stairs(result.periods["demand"], edges, baseline=None, color=style.INK, linewidth=1.8, label="demand")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    highest = max(top.max(), result.periods["demand"].max(), _NOTICEABLE)
    ax.set_ylim(bottom.min() - 0.03 * highest * (bottom.min() < -_NOTICEABLE), 1.05 * highest)
    return _finish(ax, result, "output, MW", title_of(result))


def share_scale(axes: Sequence[Axes]) -> None:
    limits = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set_ylim(limits.min(), limits.max())


def prices(ax: Axes, result: Outcome, buses: Sequence[object] | None) -> Axes:
    price, edges = by_period(result, "buses", "price").dropna(axis="columns", how="all"), _edges(result)
    if buses is None and price.shape[1] > style.CURVES:
        least, low, median, high, most = price.quantile([0, 0.1, 0.5, 0.9, 1], axis=1).to_numpy()
        everywhere = f"all {count_of(price.shape[1], 'bus')}"
        ax.stairs(most, edges, baseline=least, fill=True, color=style.SKY, alpha=0.3, label=everywhere)
        ax.stairs(high, edges, baseline=low, fill=True, color=style.BLUE, alpha=0.45, label="the middle 80%")
        ax.stairs(median, edges, baseline=None, color=style.INK, linewidth=1.6, label="median")
    else:
        for bus, values in (price if buses is None else price.reindex(columns=buses)).items():
            look = style.line_style(len(_curves_on(ax))) | {"label": as_label(f"bus {bus}", 24)}
            _own(ax.stairs(values, edges, baseline=None, linewidth=1.8, **look), result)
    return _finish_prices(ax, result, _tell_apart(ax, title_of(result), "Prices"))


def mean_prices(ax: Axes, results: Sequence[Outcome], buses: Sequence[object] | None) -> Axes:
    """The mean over the buses under each model, in a band from the least price to the greatest."""
    for place, result in enumerate(results):
        if len(result.periods):
            price, look, shown = by_period(result, "buses", "price"), style.line_style(place), result
            price, edges = price if buses is None else price.reindex(columns=buses), _edges(result)
            band = {"fill": True, "color": look["color"], "alpha": 0.13, "linewidth": 0}
            if price.notna().any(axis=None):
                ax.stairs(price.max(axis=1), edges, baseline=price.min(axis=1).to_numpy(), **band)
                ax.stairs(
                    price.mean(axis=1),
                    edges,
                    baseline=None,
                    linewidth=1.8,
                    label=as_label(result.model),
                    **look,
                )
    where = "the buses" if buses is None else as_label(name_some("bus", buses))
    is_one = buses is not None and len(buses) == 1
    return _finish_prices(
        ax, shown, f"Prices at {where}" if is_one else f"Prices: the mean and the range over {where}"
    )


def _finish_prices(ax: Axes, result: Outcome, title: str) -> Axes:
    least, most = ax.dataLim.intervaly
    room = max(0.05 * (most - least), 0.01 * abs(most), 1e-3)  # A solver's noise must not fill the picture.
    ax.set_ylim(least - room, most + room)
    if least < 0:
        ax.axhline(0, color=style.INK, linewidth=0.8)
    return _finish(ax, result, PRICE, title)


def levels(ax: Axes, result: Outcome, stores: Sequence[object] | None, first: np.ndarray) -> Axes:
    """`first` is each store's level before the first period. Within a period, a level changes evenly."""
    level = by_period(result, "storage", "level")
    level = pd.DataFrame(np.vstack([first, level]), columns=level.columns)
    level = level if stores is None else level[list(stores)]
    named = (
        level.columns
        if stores is not None or level.shape[1] <= _STORES + 1
        else level.max().nlargest(_STORES).index
    )
    curves = {as_label(f"store {name}", 24): level[name] for name in named}
    if len(rest := level.columns.difference(named, sort=False)):
        curves[f"the other {len(rest):,} together"] = level[rest].sum(axis=1)
    for place, (name, values) in enumerate(curves.items(), len(_curves_on(ax))):
        look = style.line_style(place) | {"marker": style.marker(place) if len(values) <= 30 else ""}
        _own(ax.plot(_edges(result), values, markersize=3.5, clip_on=False, label=name, **look)[0], result)
    ax.set_ylim(0, 1.05 * max(ax.dataLim.y1, _NOTICEABLE))
    return _finish(ax, result, "level, MWh", _tell_apart(ax, title_of(result), "Levels"))
