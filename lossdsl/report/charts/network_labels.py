"""The numbers on a small network, each put where it covers the least."""

from typing import Any

import numpy as np
import pandas as pd

from lossdsl.report.charts import network_symbols as symbols
from lossdsl.report.charts import style
from lossdsl.report.charts.geometry import as_complex, as_pairs
from lossdsl.report.charts.network_data import NOTICEABLE
from lossdsl.report.charts.routes import along
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

BUS_RADIUS = 12  # points
_LONGEST_INSIDE = 3  # A longer id stands beside its bus.
_BACKING = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.92}
_SIDES = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), (0.85, 0.85), (-0.85, 0.85), (0.85, -0.85), (-0.85, -0.85)]
)
_ALONG = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73])
_ALARM = {"color": style.VERMILION, "fontweight": "bold"}


class Sheet:
    """What is drawn already, as boxes in points. They are estimates: the figure is not laid out yet."""

    def __init__(self, ax: Axes, font: float) -> None:
        self.ax, self.font = ax, font
        self.scale = style.size_in_points(ax) / [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]
        self.centres: list[np.ndarray] = []
        self.halves: list[np.ndarray] = []

    def half_size(self, text: str) -> np.ndarray:
        lines = text.split("\n")
        return np.array([0.6 * max(map(len, lines)), 1.25 * len(lines)]) * self.font / 2

    def reserve(self, centre: np.ndarray, half: np.ndarray) -> None:
        self.centres.append(centre)
        self.halves.append(half)

    def best(self, candidates: np.ndarray, half: np.ndarray, penalties: Any = 0.0) -> int:
        """The earliest of the candidates that cover the least. Penalties count as covered area."""
        overlap = (np.array(self.halves) + half - np.abs(candidates[:, None] - self.centres)).clip(min=0)
        covered = np.minimum(overlap, 2 * np.minimum(self.halves, half)).prod(axis=2).sum(axis=1)
        chosen = int((covered + penalties + np.arange(len(candidates))).argmin())
        self.reserve(candidates[chosen], half)
        return chosen

    def write(self, text: str, point: np.ndarray, offset: Any, look: dict[str, Any]) -> None:
        centred = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": self.font}
        self.ax.annotate(text, point, xytext=offset, bbox=_BACKING, zorder=8, **centred, **look)


def label_network(
    ax: Axes,
    result: Outcome,
    points: np.ndarray,
    branches: pd.DataFrame,
    segments: np.ndarray,
    faces: np.ndarray,
) -> None:
    _draw_buses(ax, result, points, faces)
    sheet = Sheet(ax, font=9.0 if len(points) <= 4 else 7.0)
    for point in points:
        sheet.reserve(point * sheet.scale, np.full(2, BUS_RADIUS + 2.0))
    dots = _along(segments, np.linspace(0, 1, 25)) * sheet.scale
    for place, (_, branch) in enumerate(branches.iterrows()):
        if pd.notna(branch["flow"]):
            _label_branch(sheet, segments[place], np.delete(dots, place, axis=0).reshape(-1, 2), branch)
    for dot in dots.reshape(-1, 2):
        sheet.reserve(dot, np.full(2, 1.5))

    # Prices that lie close together need more digits to be told apart.
    prices = result.buses["price"]
    is_close = 0.01 < prices.max() - prices.min() < 0.1 * prices.abs().max() < 100
    output = result.generators.groupby("bus")["output"].sum()
    for point, (bus, price, demand) in zip(
        points, result.buses[["price", "demand"]].itertuples(), strict=True
    ):
        lines = [as_label(bus, 20)] if len(str(bus)) > _LONGEST_INSIDE else []
        lines += (
            [as_label(f"{f'{price:.2f}' if is_close and price > 0 else short(price)} $/MWh")]
            if pd.notna(price)
            else []
        )
        amounts = (("generates", output.get(bus, 0.0)), ("demand", demand))
        lines += [f"{name} {short(amount)}" for name, amount in amounts if abs(amount) >= NOTICEABLE]
        text = "\n".join(lines)
        half = sheet.half_size(text)
        offsets = _SIDES * (half + BUS_RADIUS + 4)
        sheet.write(
            text,
            point,
            offsets[sheet.best(point * sheet.scale + offsets, half)],
            _ALARM if price < -1e-6 else {},
        )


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


def _label_branch(sheet: Sheet, segment: np.ndarray, others: np.ndarray, branch: pd.Series) -> None:
    """`others` are dots along the other lines. A label on a crossing could belong to either line."""
    flow, loss, binds = branch[["flow", "loss", "binds"]]
    excess = branch.get("fictitious_loss", 0.0)
    text = "out" if branch["is_out"] else f"{short(abs(flow))} MW"
    text += "\nover its limit" if branch["is_over"] else "\nat its limit" if binds else ""
    text += f"\nloss {short(loss)}" if abs(loss) >= NOTICEABLE else ""
    text += f"\n{short(excess)} fictitious" if excess >= NOTICEABLE else ""
    spots, half = _along(segment, _ALONG), sheet.half_size(text)
    crossed = (np.abs(spots[:, None] * sheet.scale - others) < half).all(axis=2).sum(axis=1)
    spot = spots[sheet.best(spots * sheet.scale, half, 30 * crossed)]
    sheet.write(text, spot, (0, 0), _ALARM if excess >= NOTICEABLE else {})
    if abs(flow) >= NOTICEABLE:
        colour = style.VERMILION if binds else "#555555"
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "mutation_scale": 22,
            "shrinkB": BUS_RADIUS,
            "linewidth": 0,
        }
        tip, tail = segment[[-1, -2]] if flow > 0 else segment[:2]
        sheet.ax.annotate("", tip, tail, arrowprops=arrow, zorder=2)
