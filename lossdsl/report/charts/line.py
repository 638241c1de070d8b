"""The flow, the loss or the limit of one line as a curve, for several formulas."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.row_formulas import Columns
from lossdsl.errors import Error, suggest
from lossdsl.language.physics import RATING, Limit
from lossdsl.language.specification import Specification
from lossdsl.network.grid import Grid
from lossdsl.network.tables import Network
from lossdsl.physics.laws import line_columns
from lossdsl.program.builder import Builder
from lossdsl.report.charts import style
from lossdsl.report.charts.style import Axes
from lossdsl.report.escaping import as_label

TYPICAL_LINE = {
    "r": 0.02,
    "x": 0.1,
    "charging": 0.0,
    "tap": 1.0,
    "shift": 0.0,
    "Vi": 1.0,
    "Vj": 1.0,
    "rating": 4.0,
}
_LABELS = {"flow": "flow", "loss": "loss", "limit": "rating needed"}


def line_data(changes: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(changes or {}, Mapping):
        raise Error('`line` is not a dict\nWrite it like `{"r": 0.05, "x": 0.2}`.')
    for name, value in (changes or {}).items():
        if name not in TYPICAL_LINE:
            raise Error(f"`line` cannot set `{name}`\n{suggest(str(name), TYPICAL_LINE, 'quantities')}")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise Error(
                f"`{name}` in `line` cannot be {value!r}\nGive a finite number, per unit or in radians."
            )
        if (name == "x" and value == 0) or (name in ("tap", "Vi", "Vj", "rating") and float(value) <= 0):
            raise Error(f"`{name}` in `line` cannot be {value!r}\nGive a positive number, per unit.")
    return TYPICAL_LINE | dict(changes or {})


def curve(model: Specification, kind: str, line: Mapping[str, float], angles: np.ndarray) -> np.ndarray:
    """Per unit. For a limit, the least rating that allows each angle: one scale for all limits."""
    model.require_values()
    own = {name: line[name] for name in ("r", "x", "charging", "tap", "rating")}
    network = Network(
        pd.DataFrame({"id": [1, 2], "reference": [True, False]}),
        pd.DataFrame({"id": [1], "bus": [1], "pmax": [1], "cost_1": [1]}),
        pd.DataFrame({"id": [1], "from_bus": 1, "to_bus": 2, "shift_deg": np.degrees(line["shift"])} | own),
        base_mva=1,
        name="the line that is plotted",
    )
    grid = Grid(network)
    columns = line_columns(
        grid, np.array([line["Vi"], line["Vj"]]), Algebra(model, grid, Builder()).parameter_column
    )
    formula = getattr(model.physics, kind)
    with np.errstate(all="ignore"):
        if isinstance(formula, Limit):
            return _rating_needed(formula, columns, angles)
        return np.broadcast_to(columns.run(formula, angles), angles.shape)


def _rating_needed(limit: Limit, columns: Columns, angles: np.ndarray) -> np.ndarray:
    def allows(rating: np.ndarray) -> np.ndarray:
        rated = columns.including({RATING.name: rating})
        excesses = (rated.run(excess, angles) + 0 * angles for excess in limit.excesses)
        return np.all([angles == angles, *(excess <= 0 for excess in excesses)], axis=0)

    low, high = np.zeros(len(angles)), np.full(len(angles), 1e6)
    hopeless = ~allows(high)
    for _ in range(64):
        middle = (low + high) / 2
        enough = allows(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(hopeless, np.nan, high)


def curves(
    ax: Axes,
    kind: str,
    angles: np.ndarray,
    values: Mapping[str, np.ndarray],
    line: Mapping[str, float],
    error: bool,
) -> Axes:
    first = next(iter(values))
    for place, (name, heights) in enumerate(values.items()):
        look = style.line_style(place) | {"linewidth": 2.6 if place == 0 else 1.8}
        ax.plot(
            np.degrees(angles), heights - values[first] if error else heights, label=as_label(name), **look
        )
    if kind == "limit" and not error:
        ax.axhline(line["rating"], color=style.GREY, linewidth=1, label="the line's rating")
    label = f"{_LABELS[kind]} less that of {as_label(first, 16)}" if error else _LABELS[kind]
    shown = [name for name in line if name in ("r", "x") or line[name] != TYPICAL_LINE[name]]
    title = ", ".join(f"{name} = {line[name]:.3g}" for name in shown)
    style.finish(ax, "angle difference, degrees", f"{label}, per unit")
    ax.set_title(title, loc="left", fontsize="small")
    return ax
