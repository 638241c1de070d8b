"""A solved network, drawn: prices at the buses, flows and losses on the lines, and the limits that bind."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.report.charts import style
from lossdsl.report.charts.layout import layout
from lossdsl.report.charts.network_labels import BUS_RADIUS, LONGEST_INSIDE, label_network
from lossdsl.report.charts.results import PRICE, title_of
from lossdsl.report.charts.style import Axes
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

# Up to this many buses and lines carry their numbers.
_LABELLED_BUSES, _LABELLED_LINES = 9, 11


def branches_of(result: Outcome) -> pd.DataFrame:
    """The lines and the DC links, with their ends as positions among the buses."""
    tables = [result.lines.assign(is_link=False), result.links.assign(is_link=True)]
    branches = pd.concat([table for table in tables if len(table)] or tables[:1])
    ends = {end: result.buses.index.get_indexer(branches[end]) for end in ("from_bus", "to_bus")}
    binds = (branches.reindex(columns=["shadow_price", "angle_shadow_price"]) > 0).any(axis=1)
    # After an outage: the line that is out, and the loading of the others.
    after = branches.reindex(columns=["is_out", "loading"])
    binds = binds.to_numpy() | (after["loading"] > 1 - 1e-6).to_numpy()
    marks = {"is_out": after["is_out"].eq(True), "is_over": after["loading"] > 1 + 1e-6}
    return branches.assign(**ends, binds=binds, **{name: mark.to_numpy() for name, mark in marks.items()})


def points_of(result: Outcome, positions: Mapping[Any, Any] | None) -> np.ndarray:
    if result.buses.empty:
        raise Error(f"the result of `{result.model}` has no network\nPlot the result of a dispatch model.")
    if positions is None:
        branches = branches_of(result)
        return layout(len(result.buses), *(branches[end].to_numpy() for end in ("from_bus", "to_bus")))
    fix = "Give a dict with a pair of numbers for each bus, as in `{1: (0, 0), 2: (1, 0)}`."
    if not isinstance(positions, Mapping):
        raise Error(f"`positions` cannot be a {type(positions).__name__}\n{fix}")
    if missing := [bus for bus in result.buses.index if bus not in positions]:
        raise Error(f"`positions` has no place for {name_some('bus', missing)}\n{fix}")
    try:
        points = np.array([positions[bus] for bus in result.buses.index], float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape != (len(result.buses), 2) or not np.isfinite(points).all():
        raise Error(f"`positions` holds something that is not a pair of numbers\n{fix}")
    return points


def network(ax: Axes, result: Outcome, points: np.ndarray) -> Axes:
    branches = branches_of(result)
    is_labelled = len(points) <= _LABELLED_BUSES and len(branches) <= _LABELLED_LINES
    segments = _segments(points, branches)
    _draw_branches(ax, branches, segments, is_labelled)
    _draw_buses(ax, result, points, is_labelled)
    low, high = points.min(axis=0), points.max(axis=0)
    room = max((high - low).max(), 1e-9) * (
        np.array([0.2, 0.26] if len(points) <= 4 else [0.14, 0.1]) if is_labelled else 0.03
    )
    ax.update_datalim([low - room, high + room])
    ax.margins(0)
    ax.autoscale_view()
    if is_labelled:
        label_network(ax, result, points, branches, segments)
    else:
        ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.set_title(title_of(result), loc="left", fontsize="medium", fontweight="bold", pad=14)
    style.legend_below(ax, points=12 if is_labelled else 2)
    return ax


def _segments(points: np.ndarray, branches: pd.DataFrame) -> np.ndarray:
    """Start, middle and end of each branch. Parallel ones bend apart."""
    ends = branches[["from_bus", "to_bus"]].to_numpy(int)
    pairs = pd.DataFrame(np.sort(ends, axis=1))
    parallel = pairs.groupby([0, 1])[0]
    bend = (parallel.cumcount() - (parallel.transform("size") - 1) / 2).to_numpy()
    along = points[pairs[1]] - points[pairs[0]]
    middle = points[ends].mean(axis=1) + 0.22 * bend[:, None] * along[:, ::-1] * [1, -1]
    return np.stack([points[ends[:, 0]], middle, points[ends[:, 1]]], axis=1)


def _draw_branches(ax: Axes, branches: pd.DataFrame, segments: np.ndarray, is_labelled: bool) -> None:
    from matplotlib.collections import LineCollection

    flow, binds = branches["flow"].abs().fillna(0).to_numpy(), branches["binds"].to_numpy()
    thinnest, thickest = (1.0, 4.5) if is_labelled else (0.6, 3.5) if len(branches) < 600 else (0.2, 2.5)
    widths = thinnest + (thickest - thinnest) * flow / (flow.max(initial=0) or 1)
    is_link, is_out = branches["is_link"].to_numpy(bool), branches["is_out"].to_numpy()
    if is_out.any():
        ax.add_collection(
            LineCollection(segments[is_out], linewidths=1.5, colors=style.INK, linestyles="--", zorder=2)
        )
        ring = {} if is_labelled else {"marker": "o", "markersize": 11, "markerfacecolor": "none"}
        ax.plot(*segments[is_out, 1].T, linestyle="", color=style.INK, zorder=6, **ring)
        ax.plot([], [], color=style.INK, linestyle="--", linewidth=1.5, label="out of service", **ring)
    kinds = (
        (~is_link & ~binds & ~is_out, "wider: more flow", {"colors": style.GREY}),
        (is_link, "DC link", {"colors": style.GREY, "linestyles": ":"}),
    )
    for chosen, name, look in kinds:
        if chosen.any():
            ax.add_collection(LineCollection(segments[chosen], linewidths=widths[chosen], zorder=1, **look))
            ax.plot([], [], color=style.GREY, linestyle=look.get("linestyles", "-"), linewidth=2, label=name)
    if binds.any():
        order = 2 if is_labelled else 5
        ax.add_collection(
            LineCollection(
                segments[binds], linewidths=widths[binds].clip(min=3), colors=style.VERMILION, zorder=order
            )
        )
        # Among thousands of lines a short one needs more than a colour to be found.
        cross = {} if is_labelled else {"marker": "X", "markersize": 8, "markeredgecolor": "white"}
        ax.plot(*segments[binds, 1].T, linestyle="", color=style.VERMILION, zorder=6, **cross)
        label = "at or over its limit" if branches["is_over"].any() else "at its limit"
        ax.plot([], [], color=style.VERMILION, linewidth=3, label=label, **cross)


def _draw_buses(ax: Axes, result: Outcome, points: np.ndarray, is_labelled: bool) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    price = result.buses["price"].to_numpy()
    size = (2 * BUS_RADIUS - 1) ** 2 if is_labelled else float(np.clip(9000 / len(points), 7, 170))
    known = price[np.isfinite(price)]
    # A few extreme prices must not use up all the colours.
    low, high = np.percentile(known, [1, 99] if len(known) > 100 else [0, 100]) if len(known) else (0.0, 0.0)
    if high - low < 1e-3 * max(abs(high), 1):
        low, high = low - 1e-2 * max(abs(low), 1), high + 1e-2 * max(abs(high), 1)
    colours = ScalarMappable(Normalize(low, high), colormaps["cividis"].with_extremes(bad="white"))
    faces, is_negative = colours.to_rgba(np.ma.masked_invalid(price)), price < -1e-6
    edge = 0.8 if len(points) < 400 else 0.15
    ax.scatter(
        *points[~is_negative].T, size, faces[~is_negative], edgecolors=style.INK, linewidths=edge, zorder=3
    )
    if is_negative.any():
        ring = {"marker": "s", "edgecolors": style.VERMILION, "linewidths": 2.5 if is_labelled else 0.8}
        ax.scatter(*points[is_negative].T, max(size, 12), faces[is_negative], zorder=4, **ring)
        ax.scatter([], [], 50, "white", label="negative price", **(ring | {"linewidths": 1.5}))
    if len(points) <= 60:
        for bus, point, face in zip(result.buses.index, points, faces, strict=True):
            if len(str(bus)) <= (LONGEST_INSIDE if is_labelled else 2):
                look = {
                    "color": "white" if face[:3].sum() < 1.6 else style.INK,
                    "fontsize": 10 if is_labelled else 7,
                }
                ax.annotate(
                    as_label(bus),
                    point,
                    ha="center",
                    va="center_baseline",
                    zorder=7,
                    fontweight="bold",
                    **look,
                )
    if len(known) and not is_labelled:
        beyond = ("neither", "min", "max", "both")[int(known.min() < low) + 2 * int(known.max() > high)]
        ax.figure.colorbar(colours, ax=ax, label=PRICE, shrink=0.8, extend=beyond).formatter.set_useOffset(
            False
        )
