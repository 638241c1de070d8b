"""The states that one problem covers. A state is a period, an outage and a weight."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lossdsl.errors import name_some
from lossdsl.network.horizon import Horizon
from lossdsl.network.tables import Network


@dataclass(eq=False)
class States:
    """First each period with all its lines, and then each outage. By default there is one state, of one hour."""

    horizon: Horizon | None = None
    outage_periods: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    outage_lines: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))

    def __post_init__(self) -> None:
        horizon = self.horizon
        self.periods = horizon.labels if horizon else None
        self.hours = horizon.hours if horizon else np.ones(1)
        self.parameters = horizon.parameters if horizon else {}
        self.period_count = len(self.hours)
        self.period = np.append(np.arange(self.period_count), self.outage_periods)
        self.weight = np.append(self.hours, np.zeros(len(self.outage_lines)))
        self.unit = "MW" if self.periods is None else "MWh"  # of a power that is summed by weight
        self.labels: dict[str, pd.Index] = (
            {} if self.periods is None else {"period": self.periods[self.period]}
        )
        if len(self.outage_lines):
            self.labels["outage"] = pd.Index(["intact"] * self.period_count + self.outage_lines.tolist())
        self.is_stacked = bool(self.labels)

    def __len__(self) -> int:
        return len(self.period)

    def stack(self, name: str, network: Network) -> pd.DataFrame:
        """A table of the network once for each state, indexed by state and id."""
        frame = self.horizon.tables[name] if self.horizon else getattr(network, name)
        if not self.is_stacked:
            return frame
        state, row = np.indices((len(self), len(frame))).reshape(2, -1)
        changes = self.horizon.changes[name] if self.horizon else {}
        columns = {column: values[self.period].ravel() for column, values in changes.items()}
        stacked = frame.take(row).assign(**columns)
        if name == "lines":
            out = np.append(np.full(self.period_count, -1), frame.index.get_indexer(self.outage_lines))
            stacked["in_service"] &= row != out[state]
        levels = [*(labels[state] for labels in self.labels.values()), stacked.index]
        return stacked.set_axis(pd.MultiIndex.from_arrays(levels, names=[*self.labels, "id"]))

    def describe(self, states: np.ndarray | int) -> str:
        """` in period 3` or ` without line 7`, to follow a name. Nothing, for what holds in every state."""
        states, words = np.unique(states), ""
        if len(states) in (0, len(self)):
            return words
        if self.periods is not None:
            words += f" in {name_some('period', self.periods[np.unique(self.period[states])])}"
        if states[0] >= self.period_count:
            words += f" without {name_some('line', self.outage_lines[states - self.period_count].unique())}"
        return words
