"""The properties that a flow and a loss should have within 90° of the shift, tested on a grid of angles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lossdsl.network.tables import Network
from lossdsl.physics.system import System

_OFFSETS = np.linspace(-np.pi / 2, np.pi / 2, 41)[:, None]


@dataclass(frozen=True, eq=False)
class Property:
    subject: str
    name: str
    broken: np.ndarray  # by line


def properties(system: System) -> list[Property]:
    shift, live = system.grid.lines["shift"], ~system.is_tie
    angles = shift + _OFFSETS
    flow, loss = (np.broadcast_to(law.at(angles), angles.shape) for law in (system.flow, system.loss))
    noise = 1e-9 * np.abs(np.nan_to_num(loss)).max(axis=0)
    holds = {
        ("flow", "strictly monotonic"): np.diff(flow, axis=0) * np.sign(system.grid.lines["x"]) > 0,
        ("loss", "non-negative"): loss >= -noise,
        ("loss", "convex"): np.diff(loss, 2, axis=0) >= -noise,
        ("loss", "symmetric about its minimum"): np.abs(loss - loss[::-1]) <= noise,
        ("loss", "increasing from its minimum"): np.diff(loss, axis=0) * np.sign(_OFFSETS[1:] + _OFFSETS[:-1])
        >= -noise,
    }
    return [Property(*name, ~tests.all(axis=0) & live) for name, tests in holds.items()]


def sample_network() -> Network:
    """Stands in where a model is examined without a network: a line, a transformer and a phase shifter."""
    return Network(
        pd.DataFrame({"id": [1, 2], "demand": [0, 100], "reference": [True, False], "voltage": [1.04, 0.98]}),
        pd.DataFrame({"id": [1], "bus": [1], "pmax": [300], "cost_1": [10]}),
        pd.DataFrame(
            {
                "id": ["plain", "tapped", "shifted"],
                "from_bus": 1,
                "to_bus": 2,
                "r": [0.02, 0.005, 0.01],
                "x": [0.1, 0.08, 0.12],
                "charging": [0.04, 0, 0],
                "tap": [1, 1.03, 1],
                "shift_deg": [0, 0, 3],
                "rating": 200,
            }
        ),
        name="the sample network",
    )
