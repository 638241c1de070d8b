"""The few outages that a reader should see first."""

import numpy as np
import pandas as pd

from lossdsl.errors import count_of
from lossdsl.solving.outages import OVERLOAD

EMERGENCY_SAVING = "saving per MW of emergency rating"
_SHOWN = 6
_HEADINGS = {
    "line": "most loaded line",
    "loading": "loading %",
    "flow": "flow MW",
    "pickup": "pick-up MW",
    "shadow_price": EMERGENCY_SAVING,
}


def outage_summary(outages: pd.DataFrame) -> tuple[str, list[list[str]]]:
    """A caption, and rows under their headings. A table with no `binds` is a check of a dispatch."""
    is_secure = "binds" in outages
    chosen = outages[outages["binds"] if is_secure else outages["loading"] > 1 + 10 * OVERLOAD]
    verb = ("bind{}" if is_secure else "overload{} a line").format("s" if len(chosen) == 1 else "")
    over_periods = ", counting each period" if outages.index.nlevels > 1 else ""
    caption = f"{len(chosen):,} of {count_of(len(outages), 'outage')} {verb}{over_periods}."
    if len(chosen) > _SHOWN or chosen.empty:
        caption += " The first:" if is_secure and len(chosen) else " The highest loadings:"
    shown = chosen if len(chosen) else outages
    if not (is_secure and len(chosen)):
        shown = shown.sort_values("loading", ascending=False, kind="stable")
    shown = shown.head(_SHOWN)
    keys = shown.index.to_frame().rename(columns={"id": "outage of line"})
    headings = {name: text for name, text in _HEADINGS.items() if name in shown}
    columns = [
        *(map(str, column) for _, column in keys.items()),
        ("-" if line is None else str(line) for line in shown["line"]),
        ("no flows" if np.isinf(loading) else f"{100 * loading:,.1f}" for loading in shown["loading"]),
        *(
            ("-" if np.isnan(value) else f"{round(value, 3) + 0.0:,.3f}" for value in shown[name])
            for name in ("flow", "pickup", "shadow_price")
            if name in shown
        ),
    ]
    return caption, [[*map(str, keys.columns), *headings.values()], *map(list, zip(*columns, strict=True))]
