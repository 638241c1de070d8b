"""Where MATPOWER keeps each column, counted from 0. The reader and the writer share this."""

from typing import Any

import numpy as np

MATRICES = {"buses": "bus", "generators": "gen", "lines": "branch", "links": "dcline"}
COST_MATRICES = {"generators": "gencost", "links": "dclinecost"}
LEAST_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17, "gencost": 4, "dclinecost": 4}

# Columns whose numbers mean the same in both forms.
PLAIN = {
    "buses": {
        "demand": 2, "reactive_demand": 3, "gs": 4, "bs": 5, "area": 6, "voltage": 7, "angle_deg": 8,
        "base_kv": 9, "zone": 10, "vmax": 11, "vmin": 12,
    },
    "generators": {
        "bus": 0, "output": 1, "reactive_output": 2, "qmax": 3, "qmin": 4, "voltage": 5, "pmax": 8, "pmin": 9,
    },
    "lines": {"from_bus": 0, "to_bus": 1, "r": 2, "x": 3, "charging": 4, "tap": 8, "shift_deg": 9},
    "links": {"from_bus": 0, "to_bus": 1, "output": 3, "pmin": 9, "pmax": 10, "loss_0": 15, "loss_1": 16},
}  # fmt: skip
STATUS = {"generators": 7, "lines": 10, "links": 2}
RATINGS = {"rating": 5, "rating_b": 6, "rating_c": 7}

# Where a case fills these in, they become optional or extra columns, and are written back.
KEPT = {
    "generators": {
        "machine_mva": 6, "pc1": 10, "pc2": 11, "qc1min": 12, "qc1max": 13, "qc2min": 14, "qc2max": 15,
        "ramp_agc": 16, "ramp_10": 17, "ramp_30": 18, "ramp_q": 19, "participation": 20,
    },
    "links": {
        "reactive_from": 5, "reactive_to": 6, "voltage_from": 7, "voltage_to": 8,
        "qmin_from": 11, "qmax_from": 12, "qmin_to": 13, "qmax_to": 14,
    },
}  # fmt: skip
KEPT_COSTS = {"startup_cost": 1, "shutdown_cost": 2}
TEXT_FIELDS = {
    "bus_name": ("buses", "name"),
    "gen_name": ("generators", "name"),
    "gentype": ("generators", "type"),
    "genfuel": ("generators", "fuel"),
    "branch_name": ("lines", "name"),
}

# The struct for what MATPOWER has no place for: `mpc.lossdsl.lines` is a cell array with a header row.
EXTENSION = "lossdsl"
# A limit of 0 means none in MATPOWER, so a true zero is written as this.
ALMOST_ZERO = 1e-99


def usual_value(column: str, base_mva: float) -> float:
    """What a kept column holds when it says nothing."""
    return {"machine_mva": base_mva, "voltage_from": 1.0, "voltage_to": 1.0}.get(column, 0.0)


def is_load(generators: Any) -> np.ndarray:
    """MATPOWER's dispatchable loads, in a table or a dict of columns."""
    return np.asarray((generators["pmin"] < 0) & (generators["pmax"] == 0))


def holds_power_factor(generators: Any) -> np.ndarray:
    """The loads whose Q / P MATPOWER holds at the ratio of their one reactive limit to PMIN."""
    pmin, qmin, qmax = (np.asarray(generators[name]) for name in ("pmin", "qmin", "qmax"))
    return is_load(generators) & ((qmin == 0) != (qmax == 0)) & np.isfinite([pmin, qmin, qmax]).all(axis=0)
