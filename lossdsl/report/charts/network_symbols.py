"""The symbols of a one-line diagram. They are sized in units of the data, so they cover the same at any zoom.

Points and directions are complex numbers.
"""

from typing import Any

import numpy as np

from lossdsl.report.charts import style
from lossdsl.report.charts.geometry import as_pairs
from lossdsl.report.charts.style import Axes

CIRCLE = np.exp(2j * np.pi * np.arange(28) / 28)
SQUARE = 0.88 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
_TRIANGLE = np.array([1.3, -0.8 + 1.05j, -0.8 - 1.05j])
_DART = np.array([1.1, -1 + 0.8j, -0.5, -1 - 0.8j])
_WAVE = 0.62 * np.linspace(-1, 1, 13) - 0.3j * np.sin(np.pi * np.linspace(-1, 1, 13))
_ARROW = "#333333"


def shapes(ax: Axes, outline: np.ndarray, centres: np.ndarray, sizes: Any, **look: Any) -> None:
    """A complex size also turns the outline."""
    from matplotlib.collections import PolyCollection

    corners = centres[:, None] + np.reshape(sizes, (-1, 1)) * outline
    ax.add_collection(PolyCollection(as_pairs(corners), **look), autolim=False)


def strokes(ax: Axes, corners: np.ndarray, **look: Any) -> None:
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(as_pairs(corners), **look), autolim=False)


def arrows(ax: Axes, centres: np.ndarray, sizes: np.ndarray, order: float) -> None:
    look = {"facecolors": _ARROW, "edgecolors": "white", "linewidths": 0.4}
    shapes(ax, _DART, centres, sizes, zorder=order, gid="arrows", **look)


def generators(ax: Axes, centres: np.ndarray, radii: np.ndarray, is_idle: np.ndarray, label: str) -> None:
    faces, waves = np.where(is_idle, "white", style.GREEN), np.where(is_idle, style.GREEN, "white")
    shapes(ax, CIRCLE, centres, radii, facecolors=faces, edgecolors=style.GREEN, zorder=5, gid="generators")
    strokes(ax, centres[:, None] + radii[:, None] * _WAVE, colors=waves, linewidths=0.8, zorder=5)
    if not is_idle.all():
        ax.plot([], [], "o", color=style.GREEN, markersize=7, label=label)
    if is_idle.any():
        ax.plot([], [], "o", color=style.GREEN, markerfacecolor="white", markersize=5, label="idle generator")


def loads(ax: Axes, centres: np.ndarray, sizes: np.ndarray, label: str) -> None:
    shapes(
        ax,
        _TRIANGLE,
        centres,
        sizes,
        facecolors=style.PURPLE,
        edgecolors="white",
        linewidths=0.3,
        zorder=5,
        gid="loads",
    )
    if len(centres):
        ax.plot([], [], "v", color=style.PURPLE, markersize=7, label=label)


def stores(ax: Axes, centres: np.ndarray, sizes: np.ndarray, stored: np.ndarray, label: str) -> None:
    """A box, with an arrow that points along its complex size while it charges."""
    look = {"facecolors": style.SKY, "edgecolors": style.BLUE, "linewidths": 0.6}
    shapes(ax, SQUARE, centres, np.abs(sizes), zorder=5, gid="stores", **look)
    shapes(ax, _DART, centres, 0.65 * sizes * np.sign(stored), facecolors=_ARROW, zorder=5, gid="charging")
    ax.plot([], [], "s", color=style.SKY, markeredgecolor=style.BLUE, markersize=7, label=label)


def name_negative_prices(ax: Axes) -> None:
    ax.scatter(
        [], [], 50, "white", marker="s", edgecolors=style.VERMILION, linewidths=1.5, label="negative price"
    )


def write_id(ax: Axes, text: str, point: np.ndarray, face: np.ndarray, size: float) -> None:
    colour = "white" if face[:3].sum() < 1.6 else style.INK
    ax.annotate(
        text,
        point,
        ha="center",
        va="center_baseline",
        zorder=7,
        fontweight="bold",
        color=colour,
        fontsize=size,
    )
