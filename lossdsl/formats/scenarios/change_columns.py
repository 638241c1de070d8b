"""A change table as the columns of a table of periods, which can be looked at, cut and written."""

import numpy as np
import pandas as pd

from lossdsl.network.cells import Points
from lossdsl.network.scenarios.edits import Base, Draft, Scenarios, drafted, key_text
from lossdsl.network.scenarios.headers import header_of

_ROUNDING = 1e-12


def as_columns(scenarios: Scenarios, base: Base) -> pd.DataFrame:
    scenarios.check(base, "period")
    areas = _Areas(base)
    rows = []
    for position in range(len(scenarios.labels)):
        draft = drafted(base, scenarios.steps(position))
        row: dict[str, float] = {}
        for (table, name), changed in draft.differences().items():
            ids = base.frame(table).index
            if table == "buses" and name in ("demand", "reactive_demand"):
                totals, changed = areas.totals(draft, name, changed)
                row |= totals
            if name == "cost_points":
                new, old = draft.read(table, name), base.column(table, name)
                name, values = "cost_scale", np.array([_factor(old[unit], new[unit]) for unit in changed])
                if np.isnan(values).any():
                    cause = "a period can scale a piecewise cost, but cannot move or stretch it"
                    raise scenarios.error(position, None, cause, "Use CT_MODCOST_F with CT_REL.")
            else:
                values = draft.read(table, name)[changed].astype(float)
            header = header_of(table, name)
            row |= {f"{header}[{key}]": value for key, value in zip(ids[changed], values, strict=True)}
        rows.append(row)
    return pd.DataFrame(rows, index=scenarios.labels)


class _Areas:
    """Loads that change in proportion take one column for their area or zone, and not one for each bus."""

    def __init__(self, base: Base) -> None:
        self.base, buses = base, base.frame("buses")
        self.region = "area" if buses["area"].nunique() > 1 else "zone"
        self.of_bus, self.names = pd.factorize(buses[self.region])

    def totals(self, draft: Draft, name: str, changed: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        """The columns, and the changed buses that they leave out."""
        old, new = self.base.column("buses", name), draft.read("buses", name)
        in_service = self.base.column("buses", "in_service")
        before, after = (np.bincount(self.of_bus, values * in_service) for values in (old, new))
        factors = np.divide(after, before, out=np.full(len(before), np.nan), where=before != 0)
        is_off = ~(np.abs(old * factors[self.of_bus] - new) <= _ROUNDING * np.abs(new))
        is_touched = np.bincount(self.of_bus[changed], minlength=len(before)) > 0
        is_whole = is_touched & (np.bincount(self.of_bus, is_off) == 0)
        totals = {
            f"{name}[{self.region}={key_text(area)}]": total
            for area, total in zip(self.names[is_whole], after[is_whole], strict=True)
        }
        return totals, changed[~is_whole[self.of_bus[changed]]]


def _factor(old: Points, new: Points) -> float:
    """By which the costs of a curve were multiplied, or NaN if something else was done to it."""
    before, after = np.array(old), np.array(new)
    largest = np.abs(before[:, 1]).argmax()
    factor = after[largest, 1] / before[largest, 1] if before[largest, 1] else np.nan
    return factor if np.allclose(before * [1, factor], after, rtol=_ROUNDING, atol=0) else np.nan
