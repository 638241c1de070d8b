"""What all charts share. Colour never carries a meaning alone: a dash, a marker or a hatch goes with it."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from lossdsl.report.escaping import as_label

Axes = Any

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
GREY, INK, WINE = "#9a9a9a", "#222222", "#882255"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK, VERMILION)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
_HATCHES = ("", "///", "...", "xxx", "\\\\\\")
# Up to this many buses or generators are named one by one.
FEW = 14
# Up to this many get a curve each.
CURVES = 10


def line_style(place: int) -> dict[str, Any]:
    return {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}


def marker(place: int) -> str:
    return _MARKERS[place % len(_MARKERS)]


def bar_style(place: int) -> dict[str, Any]:
    colour, hatch = _COLOURS[place % len(_COLOURS)], _HATCHES[place % len(_HATCHES)]
    return {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0.5}


def finish(ax: Axes, x: str, y: str, title: str = "", order: Sequence[str] = ()) -> Axes:
    """`x`, `y` and `title` must be labels already. `order` is that of the legend."""
    ax.set(xlabel=x, ylabel=y)
    set_title(ax, title)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    ticks = ax.get_xticklabels()
    depth = max((_depth(tick) for tick in ticks), default=0)
    legend_below(ax, 26 + max(depth, 10), order)
    return ax


def set_title(ax: Axes, title: str, notes: Sequence[str] = ()) -> None:
    """The notes stand under the title. Both wrap to the width of the axes."""
    width = max(size_in_points(ax)[0], 200)
    lines = [line for note in notes for line in textwrap.wrap(note, int(width / 4.3))]
    pad = 6 + 11 * len(lines)
    ax.set_title(
        textwrap.fill(title, int(width / 6)), loc="left", fontsize="medium", fontweight="bold", pad=pad
    )
    if lines:
        above = {"xycoords": "axes fraction", "xytext": (0, 2), "textcoords": "offset points", "va": "bottom"}
        ax.annotate("\n".join(lines), (0, 1), fontsize=8.5, gid="notes", **above).set_in_layout(False)


def _depth(tick: Any) -> float:
    """About how many points of height a tick's label takes."""
    lines, slant = tick.get_text().split("\n"), np.radians(tick.get_rotation())
    return tick.get_fontsize() * (0.62 * max(map(len, lines)) * np.sin(slant) + 1.2 * len(lines) - 0.2)


def legend_below(ax: Axes, points: float, order: Sequence[str] = (), least_letters: int = 66) -> None:
    """Under the axes, where it covers no data."""
    from matplotlib.transforms import offset_copy

    handles, labels = ax.get_legend_handles_labels()
    letters = max(least_letters, int(size_in_points(ax)[0] / 4.4))
    if labels:
        places = np.argsort([order.index(label) if label in order else 0 for label in labels], kind="stable")
        columns = max(1, min(len(labels), letters // (max(map(len, labels)) + 5)))
        _make_room_below(ax, points + 4 + 14 * -(-len(labels) // columns))
        ax.legend(
            [handles[place] for place in places],
            [labels[place] for place in places],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(ax.transAxes, ax.figure, y=-points, units="points"),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
        )


def _make_room_below(ax: Axes, points: float) -> None:
    """With no layout engine, as in `pyplot.subplots()`, a legend would fall off the page."""
    if ax.figure.figure.get_layout_engine() or not (cell := ax.get_subplotspec()):
        return
    height, box = ax.figure.bbox.height * 72 / ax.figure.dpi, ax.get_position(original=True)
    margin = ax.figure.subplotpars.bottom if cell.is_last_row() else 0.0
    bottom = cell.get_position(ax.figure).y0 + points / height - margin
    if box.y0 < bottom < box.y0 + box.height / 2:
        ax.set_position((box.x0, bottom, box.width, box.y1 - bottom))
        ax.set_in_layout(True)  # A later `tight_layout` must still move it.


def size_in_points(ax: Axes) -> np.ndarray:
    """An estimate from before the figure is laid out, which is the same for all the axes of a grid."""
    cell = ax.get_subplotspec()
    share = cell.get_position(ax.figure) if cell else ax.get_position()
    return share.size * ax.figure.bbox.size * 72 / ax.figure.dpi


def halo() -> list[Any]:
    """Keeps a text legible where it lies on a line."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=2, foreground="white")]


def glow(colour: str, width: float) -> list[Any]:
    """A pale band along a line."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=colour, capstyle="butt", alpha=0.25)]


def name_ticks(ax: Axes, names: Sequence[object]) -> None:
    labels = [as_label(name, 24) for name in names]
    ax.set_xticks(np.arange(len(names)), labels)
    longest = max(map(len, labels), default=0)
    if len(labels) * longest > 50:
        slant = 15 if len(labels) <= 7 else 90
        ax.tick_params(axis="x", labelsize="x-small", labelrotation=slant)


def share_axis(ax: Axes, count: int) -> np.ndarray:
    """The places of sorted values. They are percentages, since a rank could be taken for an id."""
    ax.set_xticks(range(0, 101, 25), [f"{share}%" for share in range(0, 101, 25)])
    ax.set_xlim(-1, 101)
    return 100 * (np.arange(count) + 0.5) / count


def is_noise(low: float, high: float) -> bool:
    """Whether a solver's tolerance could explain the difference."""
    return bool(high - low < 1e-6 * max(abs(low), abs(high), 1))


def padded(low: float, high: float, share: float) -> tuple[float, float]:
    """The limits of an axis. A solver's noise must not fill the picture."""
    room = 0.05 * max(abs(high), 1) if is_noise(low, high) else share * (high - low)
    return low - room, high + room


def short(value: float) -> str:
    """Three or four digits, with a true minus sign and no solver noise."""
    value = round(value, 3) + 0.0
    return (
        f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" if abs(value) >= 100 else f"{value:.3g}"
    ).replace("-", "−")
