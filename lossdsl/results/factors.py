"""Shift factors, loss factors and the loss-sensitivity matrix, as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.network.grid import Table
from lossdsl.physics.linearization import loss_factors as model_factors
from lossdsl.physics.sensitivity import Sensitivity

MAX_ENTRIES = 200_000_000
_COLUMNS_AT_ONCE = 64


def shift_factors(dispatch: Dispatch, angles: np.ndarray, buses: Any) -> pd.DataFrame:
    lossless = dispatch.system.sensitivity(dispatch.system.flow, None, angles)
    flows = lossless.incidence.multiply(lossless.stiffness[:, None]).tocsr()
    return _responses(lossless, flows, dispatch.system.grid.lines, "line", buses)


def loss_factors(dispatch: Dispatch, angles: np.ndarray) -> pd.Series:
    system = dispatch.system
    if dispatch.about and system.options.linearize in ("loss_factors", "flow_factors"):
        factors = model_factors(system, dispatch.loss_law, dispatch.about)[0]
    else:
        factors = 1 - _with_losses(dispatch, angles).delivery
    buses = system.grid.buses
    return pd.Series(factors + 0.0, buses.frame.index[buses.rows], name="loss_factor")


def loss_sensitivity(dispatch: Dispatch, angles: np.ndarray, buses: Any) -> pd.DataFrame:
    lossy = _with_losses(dispatch, angles)
    return _responses(lossy, lossy.nodal_loss_slopes, dispatch.system.grid.buses, "loss_at", buses)


def _with_losses(dispatch: Dispatch, angles: np.ndarray) -> Sensitivity:
    system = dispatch.system
    if dispatch.about and dispatch.about.is_base:
        return system.sensitivity(system.base_flow, system.loss, system.base_angles)
    return system.sensitivity(system.flow, dispatch.loss_law, angles)


def _responses(sensitivity: Sensitivity, per_angle: Any, rows: Table, name: str, buses: Any) -> pd.DataFrame:
    """How quantities that are linear in the angles answer one MW put in at each bus, in their own period."""
    sites, labels = sensitivity.grid.buses, rows.frame.index[rows.rows]
    ids, labels = sites.keys.unique(), labels.set_names([*labels.names[:-1], name])
    place_of_site = ids.get_indexer(sites.keys)
    wanted = ids if buses is None else pd.Index(np.atleast_1d(np.array(buses, dtype=object)).tolist())
    places = ids.get_indexer(wanted)
    if (places < 0).any():
        raise Error(
            f"{sensitivity.grid.name} has no {name_some('bus', wanted[places < 0])} in service\nGive bus ids."
        )
    if len(labels) * len(places) > MAX_ENTRIES:
        raise Error(
            f"this table would have {len(labels) * len(places):,} entries\nAsk for some columns with `buses=[...]`."
        )
    table = np.empty((len(labels), len(places)), order="F")
    for first in range(0, len(places), _COLUMNS_AT_ONCE):
        chunk = places[first : first + _COLUMNS_AT_ONCE]
        injections = 1.0 * (place_of_site[:, None] == chunk)
        table[:, first : first + len(chunk)] = per_angle @ sensitivity.angles(injections)
    return pd.DataFrame(table, labels, wanted.rename("bus"), copy=False)
