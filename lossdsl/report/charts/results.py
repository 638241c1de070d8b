"""Charts of the numbers in results: prices, outputs, losses, iterations and sweeps."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from lossdsl.errors import Error, count_of, enumerate_some, suggest
from lossdsl.report.charts import prices, style
from lossdsl.report.charts.prices import PRICE
from lossdsl.report.charts.style import FEW, Axes, finish, short
from lossdsl.report.escaping import as_label
from lossdsl.report.horizon import units_of
from lossdsl.results.outcome import AFTER_OUTAGE, Outcome

# quantity: (table, what a row is, label)
COLUMNS = {
    "price": ("buses", "bus", PRICE),
    "angle_deg": ("buses", "bus", "angle, degrees"),
    "output": ("generators", "generator", "output, MW"),
    "flow": ("lines", "line", "flow, MW"),
    "loss": ("lines", "line", "loss, MW"),
}
_TOTALS = dict.fromkeys(("cost", "losses", "generation"))
_HISTORY = dict.fromkeys(("change", "cost", "losses"))


def require_choice(quantity: object, choices: Mapping[str, Any]) -> None:
    if not isinstance(quantity, str) or quantity not in choices:
        raise Error(f"this plot cannot show `{quantity}`\n{suggest(str(quantity), choices, 'quantities')}")


def require_own(result: Outcome, quantity: str) -> None:
    if quantity in ("price", "cost") and result.status == AFTER_OUTAGE:
        raise Error(
            f"the state after an outage has no {quantity} of its own, since nothing is dispatched again\n"
            "Solve `network.with_lines(line, in_service=False)`, and plot that result."
        )


def column(result: Outcome, quantity: str) -> pd.Series:
    require_own(result, quantity)
    table, noun, _ = COLUMNS[quantity]
    values = result.tables[table][quantity].dropna()
    if values.empty:
        raise Error(
            f"the result of `{result.model}` has no {quantity} for any {noun}\n"
            "Plot the result of a dispatch model."
        )
    return values


def label_of(quantity: str, results: Iterable[Outcome]) -> str:
    money, power = units_of(*results)
    if quantity in _TOTALS:
        return as_label(f"{quantity}, {money if quantity == 'cost' else power}")
    return COLUMNS[quantity][2] if quantity in COLUMNS else as_label(quantity)


def _name_of(key: object) -> str:
    return as_label(f"{key[1]} in period {key[0]}", 40) if isinstance(key, tuple) else as_label(key, 16)


def subject_of(result: Outcome) -> str:
    """The model and the network."""
    model = as_label(getattr(result, "_solved_by", result.model), 26)
    return f"{model} on {as_label(result.network, 80)}"


def title_of(result: Outcome) -> str:
    """A result that was given a name of its own is called by that name alone."""
    is_named = getattr(result, "_solved_by", result.model) != result.model
    return as_label(result.model, 80) if is_named else subject_of(result)


def price_parts(ax: Axes, result: Outcome) -> Axes:
    return prices.in_parts(ax, result.buses.loc[column(result, "price").index], title_of(result))


def _leave_room(ax: Axes) -> None:
    """For the labels at the ends of bars."""
    low, high = ax.dataLim.intervaly
    room = 0.12 * (max(high, 0) - min(low, 0)) or 1.0
    ax.set_ylim(low - room if low < -1e-9 else 0, max(high, 0) + room)


def side_by_side(ax: Axes, results: Sequence[Outcome], quantity: str) -> Axes:
    """One column of several results on one network. A result with no such numbers keeps its colour."""
    if quantity == "price":
        return prices.side_by_side(ax, results)
    table, noun, label = COLUMNS[quantity]
    columns = {place: result.tables[table][quantity].dropna() for place, result in enumerate(results)}
    frame = pd.DataFrame({place: values for place, values in columns.items() if len(values)})
    ax.axhline(0, color=style.INK, linewidth=0.8)
    if len(frame) > FEW:
        for place, values in frame.items():
            ordered = np.sort(values.dropna())
            name = as_label(results[place].model)
            ax.plot(style.share_axis(ax, len(ordered)), ordered, label=name, **style.line_style(place))
        along = f"share of the {count_of(len(frame), noun)}, each model from its lowest"
    else:
        width, along = 0.8 / max(frame.shape[1], 1), noun
        for slot, (place, values) in enumerate(frame.items()):
            centres = np.arange(len(frame)) + (slot - (frame.shape[1] - 1) / 2) * width
            bars = ax.bar(
                centres, values, width, label=as_label(results[place].model), **style.bar_style(place)
            )
            if frame.size <= 12:
                ax.bar_label(
                    bars, ["" if pd.isna(value) else short(value) for value in values], padding=2, fontsize=8
                )
        style.name_ticks(ax, frame.index)
        _leave_room(ax)
    finish(ax, along, label, f"{quantity.capitalize()}s").grid(visible=len(frame) > FEW, axis="x")
    return ax


def paired(first: Outcome, second: Outcome, quantity: str) -> tuple[pd.Series, pd.Series]:
    across, up = column(first, quantity).align(column(second, quantity), join="inner")
    if across.empty:
        noun = COLUMNS[quantity][1]
        raise Error(f"these two results have no {noun} in common\nSolve both models on one network.")
    return across, up


def against(ax: Axes, models: tuple[str, str], across: pd.Series, up: pd.Series, quantity: str) -> Axes:
    _, noun, label = COLUMNS[quantity]
    ax.axline(
        (across.iloc[0],) * 2, slope=1, color=style.GREY, linewidth=1, linestyle="--", label="equal in both"
    )
    size, alpha = (45, 1.0) if len(across) <= FEW else (16, 0.7) if len(across) < 500 else (7, 0.45)
    ax.scatter(across, up, size, style.BLUE, alpha=alpha, linewidths=0, zorder=3)
    gaps = (up - across).abs()
    worst = gaps.idxmax()
    if gaps[worst] > 1e-4:
        ring = f"furthest apart: {noun} {_name_of(worst)}, by {short(gaps[worst])}"
        ax.scatter(
            across[worst], up[worst], 150, "none", edgecolors=style.VERMILION, linewidths=1.5, label=ring
        )
    limits = style.padded(min(across.min(), up.min()), max(across.max(), up.max()), 0.1)
    if len(across) <= FEW and across.index.nlevels == 1:
        _name_points(ax, across, up, 0.06 * (limits[1] - limits[0]))
    ax.set(xlim=limits, ylim=limits)
    # Anchored at the bottom, the square leaves the legend where the layout expects it.
    ax.set_aspect("equal", anchor="S")
    ax.locator_params(nbins=6)
    ax.ticklabel_format(useOffset=False)
    names = [as_label(model, 24) for model in models]
    return finish(ax, f"{names[0]}: {label}", f"{names[1]}: {label}", f"Each {noun} in two models")


def _name_points(ax: Axes, across: pd.Series, up: pd.Series, reach: float) -> None:
    """Points within `reach` of each other share one label."""
    points = across.to_numpy() + 1j * up.to_numpy()
    count, groups = connected_components(np.abs(points[:, None] - points) < reach)
    for group in range(count):
        names = enumerate_some((as_label(each, 16) for each in across.index[groups == group]), limit=3)
        corner = (across[groups == group].max(), up[groups == group].min())
        ax.annotate(names, corner, xytext=(8, -11), textcoords="offset points", fontsize=9, in_layout=False)


def excess_losses(result: Outcome) -> tuple[float, float]:
    """The MW booked beyond the model's own loss curve, and the MW discarded."""
    audit = result.approximation or {}
    return audit.get("fictitious_losses", 0.0), audit.get("discarded", 0.0)


def losses(ax: Axes, results: Sequence[Outcome]) -> Axes:
    places = np.arange(len(results))
    booked = np.array([result.losses or 0.0 for result in results])
    fictitious, discarded = np.array([excess_losses(result) for result in results]).clip(min=0).T
    real = booked - fictitious
    ax.bar(places, real, 0.6, color=style.BLUE, label="loss")
    for amounts, start, name, hatch, colour in (
        (fictitious, real, "fictitious loss", "///", style.VERMILION),
        (discarded, booked, "discarded", "xxx", style.PURPLE),
    ):
        if (amounts > 1e-4).any():
            ax.bar(
                places,
                amounts,
                0.6,
                start,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
                label=name,
            )
    true = np.array([(result.approximation or {}).get("true_losses", np.nan) for result in results])
    is_off = (np.abs(true - real) > 0.01 * np.abs(true) + 5e-4) & (fictitious + discarded <= 5e-4)
    if is_off.any():
        ax.hlines(
            true[is_off],
            places[is_off] - 0.36,
            places[is_off] + 0.36,
            style.ORANGE,
            "--",
            label="true loss",
            lw=2.5,
        )
    heights = np.maximum(booked + discarded, np.where(is_off, true, 0))
    for place, result in enumerate(results):
        extra = [
            f"\n+ {short(amounts[place])} {name}"
            for amounts, name in ((fictitious, "fictitious"), (discarded, "discarded"))
            if amounts[place] > 5e-4
        ]
        if is_off[place]:
            extra.append(f"\ntrue: {short(true[place])}")
        known = result.losses is not None
        text = (
            short(real[place]) + "".join(extra) if known else "no value" if result.solved else "no solution"
        )
        if is_off[place]:
            text = f"booked: {text}"
        top = (place, heights[place])
        look = {"color": style.VERMILION, "fontweight": "bold"} if extra else {}
        size = 9 if len(results) <= 4 else 7
        ax.annotate(text, top, xytext=(0, 3), textcoords="offset points", ha="center", fontsize=size, **look)
    style.name_ticks(ax, [result.model for result in results])
    ax.set_ylim(min(real.min() * 1.1, 0), max(heights.max() * 1.3, 1e-3))
    ax.set_xlim(-0.6, len(results) - 0.4)
    finish(ax, "model", units_of(*results)[1], "Losses").grid(visible=False, axis="x")
    return ax


def history(ax: Axes, results: Sequence[Outcome], quantity: str) -> Axes:
    for place, result in enumerate(results):
        steps = pd.DataFrame(result.history)
        # An exact zero has no place on a logarithmic axis.
        values = steps[quantity].clip(lower=1e-9) if quantity == "change" else steps[quantity]
        name = as_label(result.model) + ("" if result.solved else ", not converged")
        look = style.line_style(place) | {"marker": style.marker(place) if len(steps) <= 80 else ""}
        ax.plot(steps["iteration"], values, markersize=3.5, label=name, **look)
        is_cured = (steps["damping"].diff().fillna(0) != 0) | (
            steps["curvature"] != steps["curvature"].shift(fill_value=False)
        )
        if is_cured.any():
            is_new = "remedy for a cycle" not in ax.get_legend_handles_labels()[1]
            ring = {
                "edgecolors": style.VERMILION,
                "linewidths": 1.5,
                "label": "remedy for a cycle" if is_new else "",
                "zorder": 3,
            }
            ax.scatter(steps["iteration"][is_cured], values[is_cured], 110, "none", **ring)
    if quantity == "change":
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return finish(
        ax,
        "linear problem",
        "largest move, MW" if quantity == "change" else label_of(quantity, results),
        f"Iterations on {as_label(results[0].network)}",
    )


def check_history(results: Sequence[Outcome], quantity: str) -> None:
    require_choice(quantity, _HISTORY)
    for result in results:
        if not result.history:
            raise Error(
                f"the result of `{result.model}` has no iterations\n"
                "Solve a model with a setting such as `iterate = damped(0.25)`."
            )


def sweep_table(results: Mapping[Any, Outcome], quantity: str) -> pd.DataFrame:
    """A row for each result, blank where there is no solution."""
    solved = [result for result in results.values() if result.solved]
    if not solved:
        raise Error("no result of this sweep has a solution\nPrint one of them to see why.")
    named = solved[0].variables | solved[0].expressions | solved[0].duals
    require_choice(quantity, _TOTALS | COLUMNS | named)

    def values(result: Outcome) -> pd.Series:
        if not result.solved:
            return pd.Series(dtype=float)
        require_own(result, quantity)
        if quantity in COLUMNS:
            return column(result, quantity)
        own = result.variables | result.expressions | result.duals
        value = getattr(result, quantity) if quantity in _TOTALS else own.get(quantity)
        return (
            value.set_axis(value.index.to_flat_index())
            if isinstance(value, pd.Series)
            else pd.Series([value], [quantity], float)
        )

    return pd.DataFrame([values(result) for result in results.values()]).set_axis(
        pd.Index(list(results), tupleize_cols=False)
    )


def sweep(ax: Axes, table: pd.DataFrame, quantity: str, label: str, unit: str) -> Axes:
    is_numeric = all(isinstance(value, Real) and np.isfinite(float(value)) for value in table.index)
    table = table.sort_index() if is_numeric else table
    places = table.index.to_numpy(float) if is_numeric else np.arange(len(table))
    noun = COLUMNS[quantity][1] if quantity in COLUMNS else "entry"
    if table.shape[1] > style.CURVES:
        least, low, median, high, most = table.quantile([0, 0.1, 0.5, 0.9, 1], axis=1).to_numpy()
        ax.fill_between(
            places, least, most, color=style.SKY, alpha=0.25, linewidth=0, label=f"all {table.shape[1]:,}"
        )
        ax.fill_between(places, low, high, color=style.BLUE, alpha=0.45, linewidth=0, label="the middle 80%")
        ax.plot(places, median, color=style.INK, marker="o", markersize=3, label="median")
    else:
        for place, (key, values) in enumerate(table.items()):
            name = "" if key == quantity else as_label(f"{noun} {key}")
            look = style.line_style(place) | {"marker": style.marker(place) if len(table) <= 40 else ""}
            ax.plot(places, values, markersize=4, label=name, **look)
    if (failed := table.isna().all(axis=1).to_numpy()).any():
        along = {"transform": ax.get_xaxis_transform(), "color": style.VERMILION, "label": "no solution"}
        ax.plot(places[failed], np.full(failed.sum(), 0.03), "x", **along)
    if not is_numeric:
        style.name_ticks(ax, table.index)
    least, most = table.min().min(), table.max().max()
    if style.is_noise(least, most):
        ax.set_ylim(style.padded(least, most, 0))
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, as_label(label, 70), unit)
