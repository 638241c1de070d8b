"""The numbers on a small network, each put where it covers the least."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lossdsl.report.charts import network_symbols as symbols
from lossdsl.report.charts import style
from lossdsl.report.charts.geometry import as_complex, as_pairs
from lossdsl.report.charts.network_data import NOTICEABLE, has_emergency_limits, overload, stored_at_buses
from lossdsl.report.charts.routes import along
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

if TYPE_CHECKING:
    from lossdsl.report.charts.placing import Labels

BUS_RADIUS = 12  # points
_LONGEST_INSIDE = 3  # A longer id stands beside its bus.
_ARROW_LENGTH = 9  # points
# Above, below, right and left come first, and then the directions between them.
_SIDES = as_pairs(np.exp(2j * np.pi * np.array([4, 12, 0, 8, 2, 6, 10, 14, 1, 7, 9, 15, 3, 5, 11, 13]) / 16))
_ALONG = np.array([0.5, 0.44, 0.56, 0.38, 0.62, 0.32, 0.68, 0.25, 0.75])
_ALARM: dict[str, Any] = {"color": style.VERMILION, "fontweight": "bold"}


def label_network(
    ax: Axes,
    result: Outcome,
    points: np.ndarray,
    branches: pd.DataFrame,
    segments: np.ndarray,
    faces: np.ndarray,
) -> None:
    from lossdsl.report.charts.placing import Labels

    _draw_buses(ax, result, points, faces)
    labels = Labels(ax, font=9.0 if len(points) <= 4 else 8.0)
    labels.avoid(points, BUS_RADIUS)
    is_square = result.buses["price"].to_numpy() < -1e-6
    limit = "its\nemergency limit" if has_emergency_limits(result) else "its limit"
    # The two ends of a line stay in sight, so that one can see which buses it joins.
    ends, bends = segments[:, [0, -1]].reshape(-1, 2), segments[:, [1, -2]].reshape(-1, 2)
    for distance in (4, 10, 16):
        labels.avoid(ends, 3, is_firm=False, towards=bends, distance=BUS_RADIUS + distance)
    for place, (_, branch) in enumerate(branches.iterrows()):
        labels.avoid(_along(segments[place], np.linspace(0, 1, 40)), 2.5, is_firm=False, owner=place)
        if abs(branch["flow"]) >= NOTICEABLE:
            _draw_arrow(ax, labels, segments[place], branch, is_square)
        _label_branch(labels, place, segments[place], branch, limit)

    sides, gaps = np.tile(_SIDES, (2, 1)), np.repeat([BUS_RADIUS + 2, BUS_RADIUS + 12], len(_SIDES))
    texts = _bus_texts(result)
    for point, text, is_negative in zip(points, texts, is_square, strict=True):
        if text:
            costs = np.arange(len(sides)) + 6 * gaps
            labels.add(text, point, sides, gaps, costs, **(_ALARM if is_negative else {}))


def _bus_texts(result: Outcome) -> list[str]:
    # Prices that lie close together need more digits to be told apart.
    prices = result.buses["price"]
    is_close = 0.01 < prices.max() - prices.min() < 0.1 * prices.abs().max() < 100
    outputs, texts = result.generators.groupby("bus")["output"].sum(), []
    for (bus, price, demand), stored in zip(
        result.buses[["price", "demand"]].itertuples(), stored_at_buses(result), strict=True
    ):
        lines = [as_label(bus, 20)] if len(str(bus)) > _LONGEST_INSIDE else []
        if pd.notna(price):
            lines.append(as_label(f"{f'{price:.2f}' if is_close and price > 0 else short(price)} $/MWh"))
        if abs(output := outputs.get(bus, 0.0)) >= NOTICEABLE:
            lines.append(f"{'generates' if output > 0 else 'draws'} {short(abs(output))}")
        if abs(demand) >= NOTICEABLE:
            lines.append(f"demand {short(demand)}")
        if abs(stored) >= NOTICEABLE:
            lines.append(f"storage {'charges' if stored > 0 else 'discharges'} {short(abs(stored))}")
        elif np.isfinite(stored):
            lines.append("storage idle")
        texts.append("\n".join(lines))
    return texts


def _draw_buses(ax: Axes, result: Outcome, points: np.ndarray, faces: np.ndarray) -> None:
    area, is_negative = (2 * BUS_RADIUS - 1) ** 2, result.buses["price"].to_numpy() < -1e-6
    for chosen, marker, edge, width in (
        (~is_negative, "o", style.INK, 0.8),
        (is_negative, "s", style.VERMILION, 2.5),
    ):
        ax.scatter(
            *points[chosen].T, area, faces[chosen], marker=marker, edgecolors=edge, linewidths=width, zorder=3
        )
    if is_negative.any():
        symbols.name_negative_prices(ax)
    for bus, point, face in zip(result.buses.index, points, faces, strict=True):
        if len(str(bus)) <= _LONGEST_INSIDE:
            symbols.write_id(ax, as_label(bus), point, face, 10)


def _along(segment: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    return as_pairs(along(as_complex(segment), fractions)[0])


def _draw_arrow(
    ax: Axes, labels: "Labels", segment: np.ndarray, branch: pd.Series, is_square: np.ndarray
) -> None:
    is_forward = branch["flow"] > 0
    tip, tail = segment[[-1, -2]] if is_forward else segment[:2]
    gap = BUS_RADIUS * (1.4 if is_square[branch["to_bus" if is_forward else "from_bus"]] else 1.0)
    colour = style.WINE if branch["is_over"] else style.VERMILION if branch["binds"] else "#555555"
    arrow = {"arrowstyle": "-|>", "mutation_scale": 2.5 * _ARROW_LENGTH, "shrinkB": gap, "linewidth": 0}
    ax.annotate("", tip, tail, arrowprops=arrow | {"color": colour}, zorder=2)
    labels.avoid(tip[None], 0.7 * _ARROW_LENGTH, towards=tail[None], distance=gap + _ARROW_LENGTH / 2)


def _label_branch(labels: "Labels", place: int, segment: np.ndarray, branch: pd.Series, limit: str) -> None:
    """On its line where there is room, or else beside it."""
    noun = "link " if branch["is_link"] else "" if str(branch.name)[:1].isalpha() else "line "
    lines = [noun + as_label(branch.name, 20)]
    if branch["is_out"]:
        lines[0] += ": out"
    elif pd.notna(branch["flow"]):
        lines[0] += (": " if len(lines[0]) <= 8 else "\n") + f"{short(abs(branch['flow']))} MW"
    if not branch["is_out"]:
        lines += _limit_texts(branch, limit)
    if abs(branch["loss"]) >= NOTICEABLE:
        lines.append(f"loss {short(branch['loss'])}")
    look = {"color": style.WINE, "fontweight": "bold"} if branch["is_over"] else {}
    if (excess := branch.get("fictitious_loss", 0.0)) >= NOTICEABLE:
        lines.append(f"{short(excess)} fictitious")
        look = _ALARM
    sides = np.vstack([[0, 0], _SIDES[:8]])
    costs = np.add.outer(np.r_[0, np.full(8, 60)], 200 * np.abs(_ALONG - 0.5)).ravel()
    spots = np.tile(_along(segment, _ALONG), (len(sides), 1))
    labels.add("\n".join(lines), spots, sides.repeat(len(_ALONG), axis=0), 2, costs, place, **look)


def _limit_texts(branch: pd.Series, limit: str) -> list[str]:
    texts = [f"rating {short(branch['rating'])}"] if np.isfinite(branch["rating"]) else []
    if branch["is_over"]:
        return [*texts, f"{overload(branch['loading'])} over {limit}"]
    if branch["binds"]:
        return [*texts, f"at {limit}"]
    if pd.notna(loading := branch.get("loading")):
        return [*texts, f"{min(loading, 0.99):.0%} of {limit}"]
    return texts
