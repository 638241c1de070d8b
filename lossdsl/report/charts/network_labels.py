"""The numbers on a small network, each put where it covers the least."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.report.charts import style
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

BUS_RADIUS = 12  # points
LONGEST_INSIDE = 3  # A longer id stands beside its bus.
_NOTICEABLE = 5e-4  # MW
_BACKING = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.92}
_SIDES = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), (0.85, 0.85), (-0.85, 0.85), (0.85, -0.85), (-0.85, -0.85)]
)
_ALONG = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73])
_ALARM = {"color": style.VERMILION, "fontweight": "bold"}


class _Sheet:
    """What is drawn already, as boxes in points. They are estimates: the figure is not laid out yet."""

    def __init__(self, ax: Axes, points: np.ndarray) -> None:
        self.ax, self.font = ax, 9.0 if len(points) <= 4 else 7.0
        size = ax.get_position().size * ax.figure.get_size_inches() * 72
        self.scale = size / [np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]
        self.centres, self.halves = list(points * self.scale), [np.full(2, BUS_RADIUS + 2.0)] * len(points)

    def half_size(self, text: str) -> np.ndarray:
        lines = text.split("\n")
        return np.array([0.6 * max(map(len, lines)), 1.25 * len(lines)]) * self.font / 2

    def reserve(self, centre: np.ndarray, half: np.ndarray) -> None:
        self.centres.append(centre)
        self.halves.append(half)

    def best(self, candidates: np.ndarray, half: np.ndarray) -> int:
        """The earliest of the candidates that cover the least."""
        overlap = (np.array(self.halves) + half - np.abs(candidates[:, None] - self.centres)).clip(min=0)
        covered = np.minimum(overlap, 2 * np.minimum(self.halves, half)).prod(axis=2).sum(axis=1)
        chosen = int((covered + np.arange(len(candidates))).argmin())
        self.reserve(candidates[chosen], half)
        return chosen

    def write(self, text: str, point: np.ndarray, offset: Sequence[float], look: dict[str, Any]) -> None:
        centred = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": self.font}
        self.ax.annotate(text, point, xytext=offset, bbox=_BACKING, zorder=6, **centred, **look)


def label_network(
    ax: Axes, result: Outcome, points: np.ndarray, branches: pd.DataFrame, segments: np.ndarray
) -> None:
    sheet = _Sheet(ax, points)
    fictitious = branches.get("fictitious_loss", pd.Series(0.0, branches.index)).fillna(0)
    rows = zip(segments, branches["flow"], branches["loss"], fictitious, branches["binds"], strict=True)
    for segment, flow, loss, excess, binds in rows:
        if pd.notna(flow):
            _label_branch(sheet, segment, flow, loss, excess, binds)
    for segment in segments:
        for spot in _along(segment, np.linspace(0, 1, 25)):
            sheet.reserve(spot * sheet.scale, np.full(2, 1.5))

    output = result.generators.groupby("bus")["output"].sum()
    for point, (bus, price, demand) in zip(
        points, result.buses[["price", "demand"]].itertuples(), strict=True
    ):
        lines = [as_label(bus, 20)] * (len(str(bus)) > LONGEST_INSIDE)
        lines += [as_label(f"{short(price)} $/MWh")] if pd.notna(price) else []
        amounts = (("generates", output.get(bus, 0.0)), ("demand", demand))
        lines += [f"{name} {short(amount)}" for name, amount in amounts if abs(amount) >= _NOTICEABLE]
        text = "\n".join(lines)
        half = sheet.half_size(text)
        offsets = _SIDES * (half + BUS_RADIUS + 4)
        sheet.write(
            text,
            point,
            offsets[sheet.best(point * sheet.scale + offsets, half)],
            _ALARM if price < -1e-6 else {},
        )


def _along(segment: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(fractions, [0, 0.5, 1], coordinates) for coordinates in segment.T])


def _label_branch(
    sheet: _Sheet, segment: np.ndarray, flow: float, loss: float, excess: float, binds: bool
) -> None:
    text = f"{short(abs(flow))} MW" + "\nat its limit" * bool(binds)
    text += f"\nloss {short(loss)}" if abs(loss) >= _NOTICEABLE else ""
    text += f"\n{short(excess)} fictitious" if excess >= _NOTICEABLE else ""
    spots = _along(segment, _ALONG)
    spot = spots[sheet.best(spots * sheet.scale, sheet.half_size(text))]
    sheet.write(text, spot, (0, 0), _ALARM if excess >= _NOTICEABLE else {})
    if abs(flow) >= _NOTICEABLE:
        colour = style.VERMILION if binds else "#555555"
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "mutation_scale": 22,
            "shrinkB": BUS_RADIUS,
            "linewidth": 0,
        }
        sheet.ax.annotate("", segment[2 if flow > 0 else 0], segment[1], arrowprops=arrow, zorder=2)
