"""A solved network, drawn: prices at the buses, flows on the lines, and the limits that bind.

There are three sizes. A small network carries its numbers, a middling one is a one-line diagram, and a large one
is an overview that names only what stands out.
"""

from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import name_some
from lossdsl.report.charts import network_diagram, network_labels, network_overview, style
from lossdsl.report.charts.layout import DIAGRAM_BUSES
from lossdsl.report.charts.network_data import (
    branches_of,
    ends_of,
    has_emergency_limits,
    overload,
    points_of,
    price_range,
)
from lossdsl.report.charts.prices import PRICE
from lossdsl.report.charts.results import subject_of, title_of
from lossdsl.report.charts.routes import routes
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import AFTER_OUTAGE, Outcome

__all__ = ["branches_of", "figure_size", "network", "no_solution", "points_of", "price_range"]

# Up to this many buses and lines carry their numbers.
_LABELLED_BUSES, _LABELLED_LINES = 9, 11
# The points beside and above the outermost buses that are kept for their labels.
_LABEL_ROOM = np.array([52, 52])


def figure_size(buses: int) -> tuple[float, float]:
    """In inches: large enough to read the id of each bus."""
    width = float(np.clip(1.1 * np.sqrt(buses), 7.2, 12)) if buses <= DIAGRAM_BUSES else 10.0
    if buses <= _LABELLED_BUSES:
        width = 6.4 if buses <= 4 else 8.8
    return width, 0.75 * width


def network(ax: Axes, result: Outcome, points: np.ndarray, prices: tuple[float, float] | None = None) -> Axes:
    """`prices` are the ends of the colour scale, where several maps share one."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    branches, price = branches_of(result), result.buses["price"]
    low, high = prices or price_range([result])
    scale = ScalarMappable(Normalize(low, high), colormaps["cividis"].with_extremes(bad="white"))
    faces = scale.to_rgba(np.ma.masked_invalid(price.to_numpy(float)))
    is_labelled = _is_labelled(len(points), len(branches))
    if price.notna().any():
        if price.min() < low:
            beyond = "both" if price.max() > high else "min"
        else:
            beyond = "max" if price.max() > high else "neither"
        look: dict[str, Any] = {"label": PRICE, "shrink": 0.7, "aspect": 30, "pad": 0.01, "extend": beyond}
        if len(points) > network_overview.SINGLE_BUSES:
            look |= {"label": f"mean {PRICE}, of the buses in a cell", "alpha": network_overview.CELL_ALPHA}
        bar = ax.figure.colorbar(scale, ax=ax, **look)
        bar.formatter.set_useOffset(False)
        if "alpha" not in look:  # An SVG then holds no bitmap. Edges hide the seams, but would show through.
            bar.solids.set(rasterized=False, edgecolor="face")

    extent, ways = np.ptp(points, axis=0).max() or 1.0, routes_of(points, ends_of(branches))
    if is_labelled:
        _frame(ax, points, ways, _room_for_labels(ax, np.vstack([points, *ways]), extent))
        _draw_branches(ax, branches, ways, 1.0, 4.5)
        network_labels.label_network(ax, result, points, branches, ways, faces)
    elif len(points) <= DIAGRAM_BUSES:
        unit = network_diagram.spacing(points)
        size = unit * _frame(ax, points, ways, 0.8 * unit)
        _draw_branches(ax, branches, ways, min(0.03 * size, 1.0), min(0.12 * size, 5.0))
        network_diagram.draw(ax, result, points, branches, ways, faces, unit, size)
    else:
        per_unit = _frame(ax, points, ways, 0.05 * extent)
        shown = network_overview.lines_shown(branches, len(points))
        _draw_branches(ax, branches[shown], ways[shown], 0.5, 3.0, is_crowded=True)
        network_overview.draw(ax, result, points, branches, ways, scale, per_unit)
    ax.set_axis_off()
    style.set_title(ax, title_of(result), _notes(result, branches, is_labelled))
    style.legend_below(ax, points=2, least_letters=50)
    if not is_labelled:
        # Equal axes widen their view whenever the layout changes their shape, so the layout goes first.
        if engine := ax.figure.figure.get_layout_engine():
            engine.execute(ax.figure.figure)
        ax.set_aspect("equal", adjustable="datalim")
    return ax


def no_solution(ax: Axes, result: Outcome) -> Axes:
    ax.set_axis_off()
    style.set_title(ax, title_of(result))
    ax.annotate(result.status.replace("_", " "), (0.5, 0.5), ha="center", color=style.VERMILION)
    return ax


def routes_of(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The corners of each line, with the room that a map of this size leaves around its buses."""
    extent = np.ptp(points, axis=0).max() or 1.0
    if _is_labelled(len(points), len(ends)):
        return routes(points, ends, gap=0.13 * extent, clearance=0.08 * extent)
    if len(points) <= DIAGRAM_BUSES:
        unit = network_diagram.spacing(points)
        return routes(points, ends, gap=0.24 * unit, clearance=network_diagram.CLEARANCE * unit)
    return routes(points, ends, gap=0.002 * extent)


def _is_labelled(buses: int, lines: int) -> bool:
    return buses <= _LABELLED_BUSES and lines <= _LABELLED_LINES


def _frame(ax: Axes, points: np.ndarray, ways: np.ndarray, room: Any) -> float:
    """Sets the view. Returns about how many points of the page make one unit of the data."""
    drawn = np.vstack([points, *ways])
    low, high = drawn.min(axis=0) - room, drawn.max(axis=0) + room
    ax.update_datalim([low, high])
    ax.margins(0)
    ax.autoscale_view()
    return float((style.size_in_points(ax) / (high - low)).min())


def _room_for_labels(ax: Axes, drawn: np.ndarray, extent: float) -> np.ndarray:
    """In units of the data. Buses that stand nearly in a row are not stretched to fill the page."""
    share = np.minimum(_LABEL_ROOM / style.size_in_points(ax), 0.24)
    span = np.ptp(drawn, axis=0)
    return (np.maximum(span, 0.4 * extent) / (1 - 2 * share) - span) / 2


def _notes(result: Outcome, branches: pd.DataFrame, is_labelled: bool) -> list[str]:
    notes = [] if title_of(result) == subject_of(result) else [subject_of(result)]
    if result.status == AFTER_OUTAGE:
        ratings = "emergency" if has_emergency_limits(result) else "normal"
        notes.append(f"{result.message} The {ratings} ratings apply.")
    return notes if is_labelled else [*notes, _caption(branches, len(result.buses))]


def _caption(branches: pd.DataFrame, buses: int) -> str:
    parts = (
        [f"Greatest flow {short(branches['flow'].abs().max())} MW."] if branches["flow"].notna().any() else []
    )
    if buses > network_overview.SINGLE_BUSES:
        parts.append("Lines with little flow are not drawn.")
    if len(over := branches[branches["is_over"]]):
        worst = over["loading"].sort_values(ascending=False, kind="stable")
        names = (f"{as_label(id, 16)} (by {overload(loading)})" for id, loading in worst.items())
        parts.append(f"Over the limit: {name_some('line', names)}.")
    kinds = {"At the limit": branches["binds"] & ~branches["is_over"], "Out": branches["is_out"]}
    for words, chosen in kinds.items():
        if chosen.any():
            parts.append(
                f"{words}: {name_some('line', (as_label(id, 16) for id in branches.index[chosen]))}."
            )
    return "  ".join(parts)


def _draw_branches(
    ax: Axes,
    branches: pd.DataFrame,
    ways: np.ndarray,
    thinnest: float,
    thickest: float,
    is_crowded: bool = False,
) -> None:
    from matplotlib.collections import LineCollection

    flow = branches["flow"].abs().fillna(0).to_numpy()
    widths = thinnest + (thickest - thinnest) * flow / max(flow.max(initial=0), 1e-6)
    flags = ("is_link", "is_out", "binds", "is_over")
    is_link, is_out, binds, is_over = (branches[name].to_numpy(bool) for name in flags)
    kinds = (
        (
            ~is_link & ~binds & ~is_out,
            "wider: more flow",
            "#666666" if is_crowded else style.GREY,
            "-",
            widths,
            "",
        ),
        (is_link, "DC link", style.GREY, ":", widths.clip(min=1), ""),
        (is_out, "out of service", style.INK, "--", np.full(len(flow), thickest / 3), "o"),
        (binds & ~is_over, "at its limit", style.VERMILION, "-", widths.clip(min=0.7 * thickest), "X"),
        (is_over, "over its limit", style.WINE, "-", widths.clip(min=0.7 * thickest), "X"),
    )
    for chosen, name, colour, dashes, width, marker in kinds:
        if not chosen.any():
            continue
        look: dict[str, Any] = {"color": colour, "linestyle": dashes}
        order = 1 if not marker else 5 if is_crowded else 1.5
        lines = LineCollection(ways[chosen], linewidths=width[chosen], zorder=order, gid="lines", **look)
        ax.add_collection(lines, autolim=False)
        glow = style.glow(colour, thickest + 5) if chosen is is_over else []
        lines.set_path_effects(glow)
        # Among thousands of lines a short one needs more than a colour to be found.
        if is_crowded and (marker == "X" or (marker and chosen.sum() <= 10)):
            edge, face = ("white", colour) if marker == "X" else (colour, "none")
            look |= {"marker": marker, "markersize": 10, "markeredgecolor": edge, "markerfacecolor": face}
            ax.plot(*ways[chosen, 1:3].mean(axis=1).T, zorder=6, **(look | {"linestyle": ""}))
        ax.plot(
            [],
            [],
            linewidth=3 if marker == "X" else 1.8,
            label=name,
            path_effects=[] if is_crowded else glow,
            **look,
        )
