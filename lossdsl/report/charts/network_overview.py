"""A network too large for every detail: all the prices as colours, and symbols and names for what stands out.

Lengths are in points of the page.
"""

from typing import Any

import numpy as np
import pandas as pd

from lossdsl.report.charts import network_symbols as symbols
from lossdsl.report.charts import style
from lossdsl.report.charts.geometry import as_complex, as_pairs
from lossdsl.report.charts.network_data import NOTICEABLE, overload, sources_and_sinks, stored_at_buses
from lossdsl.report.charts.routes import along
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

# Above this many buses, a cell of the page shows the mean price of the buses in it.
SINGLE_BUSES, CELL_ALPHA = 800, 0.6
_HEAVY_LINES, _ARROWS, _SITES, _NAMED_LINES = 250, 60, 10, 5
_SIDES = as_pairs(np.exp(2j * np.pi * (np.arange(36) + 0.5) / 12))
_GAPS = np.repeat([14, 32, 52], 12)


def lines_shown(branches: pd.DataFrame, buses: int) -> np.ndarray:
    """All, or where buses are drawn in cells, the marked lines and those with the greatest flows."""
    is_heavy = branches["flow"].abs().rank(ascending=False, method="first") <= _HEAVY_LINES
    return (is_heavy | branches["binds"] | branches["is_out"] | (buses <= SINGLE_BUSES)).to_numpy(bool)


def draw(
    ax: Axes,
    result: Outcome,
    points: np.ndarray,
    branches: pd.DataFrame,
    ways: np.ndarray,
    scale: Any,
    per_unit: float,
) -> None:
    """`scale` colours the prices. One unit of the data is about `per_unit` points on the page."""
    price = result.buses["price"].to_numpy(float)
    faces, is_negative = scale.to_rgba(np.ma.masked_invalid(price)), price < -1e-6
    area = np.clip(0.3 * np.ptp(points, axis=0).prod() * per_unit**2 / len(points), 12, 70)
    if len(points) <= SINGLE_BUSES:
        ax.scatter(*points.T, area, faces, edgecolors=style.INK, linewidths=0.4, zorder=3)
    elif (known := np.isfinite(price)).any():
        look = {"cmap": scale.cmap, "norm": scale.norm, "alpha": CELL_ALPHA, "linewidths": 0, "mincnt": 1}
        ax.hexbin(
            *points[known].T, price[known], gridsize=int(min(np.sqrt(len(points) / 3), 50)), zorder=0, **look
        )
    if is_negative.any():
        ring = {"edgecolors": style.VERMILION, "linewidths": 0.8}
        ax.scatter(*points[is_negative].T, area, faces[is_negative], marker="s", zorder=4, **ring)
        symbols.name_negative_prices(ax)

    flow = branches["flow"].fillna(0).to_numpy()
    middles, headings = along(as_complex(ways), np.array(0.5))
    chosen = _greatest_apart(np.abs(flow), middles * per_unit)
    sizes = (
        (3.5 + 2.5 * np.abs(flow) / np.abs(flow).max(initial=NOTICEABLE))
        / per_unit
        * np.sign(flow)
        * headings
    )
    symbols.arrows(ax, middles[chosen], sizes[chosen], 4.5)

    given, drawn, stored = map(np.nan_to_num, (*sources_and_sinks(result), stored_at_buses(result)))
    given, drawn = given - stored.clip(max=0), drawn + stored.clip(min=0)
    most, buses = max(given.max(), drawn.max(), NOTICEABLE), as_complex(points)
    sources, sinks = _greatest(given, _SITES), _greatest(drawn, _SITES)
    radii = [(2.5 + 3.5 * np.sqrt(power / most)) / per_unit for power in (given[sources], drawn[sinks])]
    label = f"the {len(sources)} largest sources"
    symbols.generators(ax, buses[sources] + 1j * radii[0], radii[0], np.zeros(len(sources), bool), label)
    symbols.loads(ax, buses[sinks] - 1j * radii[1], -0.85j * radii[1], f"the {len(sinks)} largest loads")
    marks = as_pairs(np.concatenate([middles[chosen], buses[sources], buses[sinks]]))
    _name_extremes(ax, result, points, branches, as_pairs(middles), marks)


def _greatest(values: np.ndarray, count: int) -> np.ndarray:
    order = np.argsort(-values, kind="stable")[:count]
    return order[values[order] >= NOTICEABLE]


def _greatest_apart(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The greatest in each square of the page, so that the arrows do not cover each other."""
    order = _greatest(values, len(values))
    return order[~pd.Index(np.round(places[order] / 28)).duplicated()][:_ARROWS]


def _name_extremes(
    ax: Axes,
    result: Outcome,
    points: np.ndarray,
    branches: pd.DataFrame,
    middles: np.ndarray,
    marks: np.ndarray,
) -> None:
    """`marks` are the points that have an arrow or a symbol."""
    from lossdsl.report.charts.placing import Labels

    price, notes = result.buses["price"].to_numpy(float), []
    if np.isfinite(price).any() and np.nanmax(price) - np.nanmin(price) > 1e-3:
        for word, bus in (("highest", np.nanargmax(price)), ("lowest", np.nanargmin(price))):
            name, value = as_label(result.buses.index[bus], 16), as_label(f"{short(price[bus])} $/MWh")
            notes.append((f"{word}: bus {name}\n{value}", points[bus], style.INK))
    worth = np.where(branches["binds"].to_numpy(bool), 1 + branches["shadow_price"].fillna(0), 0)
    is_over = branches["is_over"].to_numpy(bool)
    if is_over.any():
        worth = np.where(is_over, branches["loading"], 0)
    for line in _greatest(worth, _NAMED_LINES):
        text, colour = f"line {as_label(branches.index[line], 16)}", style.VERMILION
        if is_over[line]:
            text, colour = f"{text}\n{overload(float(worth[line]))} over", style.WINE
        notes.append((text, middles[line], colour))

    labels = Labels(ax, font=8.0)
    labels.avoid(points[:: len(points) // 400 + 1], 3.0, is_firm=False)
    labels.avoid(marks, 8.0, is_firm=False)
    for text, point, colour in notes:
        labels.avoid(point[None], 8.0)
        pointer = {"arrowstyle": "-", "color": colour, "linewidth": 0.8, "shrinkA": 0}
        labels.add(text, point, _SIDES, _GAPS, _GAPS, color=colour, fontweight="bold", arrowprops=pointer)
