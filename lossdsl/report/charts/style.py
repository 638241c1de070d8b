"""What all charts share. Colour never carries a meaning alone: a dash, a marker or a hatch goes with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossdsl.report.escaping import as_label

Axes = Any

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
GREY, INK = "#9a9a9a", "#222222"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK, VERMILION)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
_HATCHES = ("", "///", "...", "xxx", "\\\\\\")
# Up to this many buses or generators are named one by one.
FEW = 14


def line_style(place: int) -> dict[str, Any]:
    return {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}


def marker(place: int) -> str:
    return _MARKERS[place % len(_MARKERS)]


def bar_style(place: int) -> dict[str, Any]:
    colour, hatch = _COLOURS[place % len(_COLOURS)], _HATCHES[place % len(_HATCHES)]
    return {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0.5}


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    """`x`, `y` and `title` must be labels already."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    is_slanted = any(label.get_rotation() for label in ax.get_xticklabels()[:1])
    legend_below(ax, 58 if is_slanted else 36)
    return ax


def legend_below(ax: Axes, points: float) -> None:
    """Under the axes, where it covers no data."""
    from matplotlib.transforms import offset_copy

    labels = ax.get_legend_handles_labels()[1]
    if labels:
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(ax.transAxes, ax.figure, y=-points, units="points"),
            ncols=max(1, min(len(labels), 66 // (max(map(len, labels)) + 5))),
            frameon=False,
            fontsize="small",
            borderaxespad=0,
        )


def name_ticks(ax: Axes, names: Sequence[object]) -> None:
    labels = [as_label(name, 24) for name in names]
    ax.set_xticks(np.arange(len(names)), labels)
    if len(labels) * max(map(len, labels), default=0) > 50:
        ax.tick_params(axis="x", labelsize="x-small", labelrotation=15)


def short(value: float) -> str:
    """Three or four digits, with a true minus sign and no solver noise."""
    value = round(value, 3) + 0.0
    return (
        f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" if abs(value) >= 100 else f"{value:.3g}"
    ).replace("-", "−")
