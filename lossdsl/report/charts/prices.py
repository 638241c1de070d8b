"""Prices by bus in one period. The axis spans the prices and not zero, since their differences are what matters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import count_of
from lossdsl.report.charts import style
from lossdsl.report.charts.style import FEW, Axes, finish, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

PRICE = as_label("price, $/MWh")
# Up to this many buses have their ids on the axis.
NAMED_BUSES = 30
# Up to this many buses have their prices written out.
_WRITTEN = 9
_PARTS = ("energy", "loss", "congestion")


def in_parts(ax: Axes, buses: pd.DataFrame, title: str) -> Axes:
    """Each price as steps from the energy price: first its loss part, and then its congestion part."""
    has_parts = buses[list(_PARTS)].notna().all(axis=None)
    if len(buses) > NAMED_BUSES:
        return _in_order_of_price(ax, buses.sort_values("price", kind="stable"), has_parts, title)
    places, levels = np.arange(len(buses)), buses[["price"]]
    if has_parts:
        with_loss = buses["energy"] + buses["loss"]
        levels = levels.assign(energy=buses["energy"], with_loss=with_loss)
        ax.hlines(buses["energy"], places - 0.5, places + 0.5, colors=style.BLUE, label="energy")
        ax.bar(places - 0.17, buses["loss"], 0.34, buses["energy"], label="loss", **style.bar_style(1))
        ax.bar(places + 0.17, buses["congestion"], 0.34, with_loss, label="congestion", **style.bar_style(2))
    ax.plot(
        places, buses["price"], "D", color=style.INK, markersize=6 if len(buses) <= FEW else 4, label="price"
    )
    digits = _set_view(ax, levels)
    if len(buses) <= _WRITTEN:
        is_lowest = (levels["price"] <= levels.min(axis=1) + 10.0**-digits) & (
            levels["price"] < levels.max(axis=1) - 10.0**-digits
        )
        for place, price, below in zip(places.tolist(), buses["price"], is_lowest, strict=True):
            _write(ax, price, digits, place, -13 if below else 7, fontweight="bold")
    else:
        _name_extremes(ax, buses["price"], digits)
    style.name_ticks(ax, buses.index)
    if has_parts and len(buses) <= 4:
        parts = ["".join(f"\n{part} {short(bus[part])}" for part in _PARTS) for _, bus in buses.iterrows()]
        names = [as_label(bus, 14) + more for bus, more in zip(buses.index, parts, strict=True)]
        ax.set_xticks(places, names, fontsize=8, rotation=0)
    finish(ax, "bus", PRICE, title, order=(*_PARTS, "price")).grid(visible=False, axis="x")
    return ax


def _in_order_of_price(ax: Axes, buses: pd.DataFrame, has_parts: bool, title: str) -> Axes:
    shares, levels = style.share_axis(ax, len(buses)), buses[["price"]]
    if has_parts:
        with_loss = buses["energy"] + buses["loss"]
        levels = levels.assign(energy=buses["energy"], with_loss=with_loss)
        look: dict[str, Any] = (
            {"linestyle": "--"} if buses["energy"].nunique() == 1 else {"linestyle": "", "marker": "_"}
        )
        ax.plot(shares, buses["energy"], color=style.BLUE, label="energy", **look)
        size = 4 if len(buses) < 300 else 1.5
        ax.plot(
            shares, with_loss, "o", color=style.ORANGE, markersize=size, zorder=1.8, label="energy + loss"
        )
        look = {"linewidth": min(150 / len(buses), 1.5), "zorder": 1.5}
        ax.vlines(shares, with_loss, buses["price"], colors=style.GREEN, **look)
        ax.plot([], [], "|", color=style.GREEN, markersize=9, markeredgewidth=1.5, label="congestion")
    ax.plot(shares, buses["price"], color=style.INK, linewidth=2, label="price")
    _name_extremes(ax, buses["price"], _set_view(ax, levels))
    return finish(
        ax, f"share of the {len(buses):,} buses, from the lowest price to the highest", PRICE, title
    )


def side_by_side(ax: Axes, results: Sequence[Outcome]) -> Axes:
    """A result with no prices keeps its colour."""
    columns = {place: result.buses["price"].dropna() for place, result in enumerate(results)}
    frame = pd.DataFrame({place: values for place, values in columns.items() if len(values)})
    is_named = len(frame) <= NAMED_BUSES
    for slot, (place, values) in enumerate(frame.items()):
        look = style.line_style(place) | {"label": as_label(results[place].model)}
        if is_named:
            centres = np.arange(len(frame)) + 0.8 * ((slot + 0.5) / frame.shape[1] - 0.5)
            look |= {
                "linestyle": "",
                "marker": style.marker(place),
                "markersize": 7 if frame.size <= 30 else 4,
            }
            ax.plot(centres, values, **look)
        else:
            ax.plot(style.share_axis(ax, values.count()), np.sort(values.dropna()), **look)
    digits = _set_view(ax, frame)
    if is_named:
        style.name_ticks(ax, frame.index)
        ax.set_xlim(-0.5, len(frame) - 0.5)
        ax.set_xticks(np.arange(len(frame) - 1) + 0.5, minor=True)
        ax.tick_params(axis="x", which="minor", length=0)
    if is_named and frame.size <= 12:
        for line in ax.lines[: frame.shape[1]]:
            for centre, price in line.get_xydata()[np.isfinite(line.get_ydata())]:
                _write(ax, price, digits, centre, 7)
    along = "bus" if is_named else f"share of the {len(frame):,} buses, each model from its lowest price"
    finish(ax, along, PRICE, "Prices").grid(visible=not is_named, axis="x")
    if is_named:
        ax.grid(which="minor", axis="x", alpha=0.5, linewidth=0.6)
    return ax


def _set_view(ax: Axes, levels: pd.DataFrame) -> int:
    """Returns how many decimals tell the prices apart. A few far prices stay out of view, and a note says so."""
    least, most = levels.min().min(), levels.max().max()
    low, high = levels.quantile(0.01).min(), levels.quantile(0.99).max()
    if len(levels) <= 100 or most - least <= 2 * (high - low) or style.is_noise(low, high):
        low, high = least, most
    bottom, top = style.padded(low, high, 0.13)
    if beyond := int(((levels < bottom) | (levels > top)).any(axis=1).sum()):
        note = f"{count_of(beyond, 'bus')} out of view"
        note += "" if "price" in levels else f"; the prices run from {short(least)} to {short(most)}"
        ax.annotate(note, (0.02, 0.92), xycoords="axes fraction", va="top", fontsize=8)
    if bottom < 0:
        ax.axhline(0, color=style.INK, linewidth=0.8)
    if (levels[["price"]] if "price" in levels else levels).min().min() < -1e-6 and bottom < 0:
        ax.axhspan(bottom, 0, color=style.VERMILION, alpha=0.09, linewidth=0, zorder=0)
        corner = {"xycoords": "axes fraction", "ha": "right", "color": style.VERMILION, "fontweight": "bold"}
        ax.annotate("negative prices", (0.99, 0.02), **corner)
    ax.set_ylim(bottom, top)
    ax.ticklabel_format(axis="y", useOffset=False)
    return int(np.clip(np.ceil(2 - np.log10(top - bottom)), 1, 5))


def _text(price: float, digits: int) -> str:
    return f"{round(price, digits) + 0.0:,.{digits}f}".replace("-", "−")


def _write(ax: Axes, price: float, digits: int, place: float, above: float, **look: str) -> None:
    text, offset = _text(price, digits), {"xytext": (0, above), "textcoords": "offset points"}
    ax.annotate(text, (place, price), ha="center", fontsize=8, path_effects=style.halo(), **offset, **look)


def _name_extremes(ax: Axes, price: pd.Series, digits: int) -> None:
    least, most = _text(price.min(), digits), _text(price.max(), digits)
    cheapest, dearest = as_label(price.idxmin(), 16), as_label(price.idxmax(), 16)
    text = f"lowest {least} at bus {cheapest}, highest {most} at bus {dearest}"
    corner = {"xycoords": "axes fraction", "va": "top", "fontsize": 8}
    ax.annotate(f"{most} at every bus" if least == most else text, (0.02, 0.98), **corner)
