"""The chosen snapshots of a PyPSA network, as arrays of snapshots by components."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.network.cells import show
from lossdsl.network.columns import SCHEMAS
from lossdsl.network.scenarios.headers import header_of

# These only start a solver off.
_NOT_BY_PERIOD = ("output", "reactive_output")


def one_position(snapshots: pd.Index, snapshot: Any) -> np.ndarray:
    example = f"Give one of `network.snapshots`, such as `snapshot={str(snapshots[0])!r}`."
    if snapshots.dtype.kind in "iu":
        example = example.replace("'", "")
    for_all = "For all of them together, give `snapshots=network.snapshots`."
    if snapshot is None:
        if len(snapshots) > 1:
            cause = f"this PyPSA network has {len(snapshots):,} snapshots, and none is chosen"
            raise Error(f"{cause}\n{example} {for_all}")
        return np.zeros(1, dtype=int)
    positions = _find(snapshots, snapshot)
    if len(positions) != 1:
        raise Error(f"{show(snapshot)} is not one snapshot of this network\n{example} {for_all}")
    return positions


def several_positions(snapshots: pd.Index, chosen: Any) -> np.ndarray:
    fix = "Give `network.snapshots`, or a part such as `network.snapshots[:24]`."
    if isinstance(chosen, slice):
        raise Error(f"a slice may mean positions or labels\n{fix}")
    wanted = list(chosen) if pd.api.types.is_list_like(chosen) else [chosen]
    found = [_find(snapshots, snapshot) for snapshot in wanted]
    if not found:
        raise Error(f"no snapshot is chosen\n{fix}")
    for snapshot, positions in zip(wanted, found, strict=True):
        if len(positions) == 0:
            raise Error(f"{show(snapshot)} is not a snapshot of this network\n{fix}")
    positions = np.concatenate(found)
    if (back := np.diff(positions) <= 0).any():
        earlier, later = snapshots[positions[back.argmax() :][:2]]
        raise Error(
            f"the snapshot {later} is chosen after {earlier}\nGive each one once, in the network's order."
        )
    return positions


def _find(snapshots: pd.Index, snapshot: Any) -> np.ndarray:
    """A date stands for all the snapshots of that day."""
    try:
        if not isinstance(snapshot, bool):
            return np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        pass
    return np.zeros(0, dtype=int)


class Snapshots:
    """Collects the columns of the periods, and the warnings, as each table is converted."""

    def __init__(self, source: Any, positions: np.ndarray) -> None:
        self.source, self.positions = source, positions
        self.labels = source.snapshots[positions]
        self.changes: dict[str, np.ndarray] = {}
        self.warnings: list[str] = []

    def table(self, name: str, ids: pd.Index, columns: Mapping[str, Any]) -> pd.DataFrame:
        """With the first snapshot's values. Those that differ in another become columns of the periods."""
        first = {}
        for column, given in columns.items():
            values = np.atleast_2d(given)
            first[column] = np.broadcast_to(values[0], len(ids))
            if len(values) > 1 and column not in _NOT_BY_PERIOD:
                self.add_changes(name, column, ids, values, first[column])
        return pd.DataFrame(first, index=ids)

    def add_changes(
        self, table: str, column: str, ids: pd.Index, values: np.ndarray, usual: np.ndarray
    ) -> None:
        if (gaps := np.argwhere(pd.isna(values))).size:
            snapshot, row = gaps[0]
            cause = f"`{column}` of {SCHEMAS[table].noun} {show(ids[row])} comes out as NaN"
            raise Error(f"snapshot {self.labels[snapshot]}: {cause}\nFill the gaps in the time series.")
        for row in np.flatnonzero((values != usual).any(axis=0)):
            self.changes[f"{header_of(table, column)}[{ids[row]}]"] = np.broadcast_to(
                values[:, row], len(self.labels)
            )


class Components:
    """One table of PyPSA. An attribute has a row for each snapshot, or a single row if it does not vary."""

    def __init__(
        self, snapshots: Snapshots, name: str, noun: str, static: pd.DataFrame | None = None
    ) -> None:
        self._snapshots, self._noun = snapshots, noun
        self.static = getattr(snapshots.source, name) if static is None else static
        self._dynamic = snapshots.source.components[name].dynamic
        self.ids = self.static.index

    def __getitem__(self, attribute: str) -> np.ndarray:
        values = self.static[attribute].to_numpy()[np.newaxis]
        series = self._dynamic.get(attribute)
        if series is None or len(names := series.columns.intersection(self.ids)) == 0:
            return values
        values = values.astype(float).repeat(len(self._snapshots.positions), axis=0)
        values[:, self.ids.get_indexer(names)] = series.iloc[self._snapshots.positions][names]
        return values

    def get(self, attribute: str, default: float) -> np.ndarray:
        """For one that only some versions of PyPSA have."""
        return self[attribute] if attribute in self.static else np.full((1, len(self.ids)), default)

    def warn(self, where: Any, text: str) -> None:
        """Names the active components for which this holds in any snapshot."""
        rows = np.atleast_2d(where).any(axis=0) & self.get("active", True)[0].astype(bool)
        if rows.any():
            self._snapshots.warnings.append(text.format(name_some(self._noun, self.ids[rows])))

    def warn_of_expansion(self, capacity: str) -> None:
        text = f"There is no expansion: the capacity of {{}} is held at `{capacity}`."
        self.warn(self[f"{capacity}_extendable"], text)


def times(share: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """A share of 0 gives 0, even of an infinite capacity."""
    return share * np.where(share == 0, 0.0, capacity)
