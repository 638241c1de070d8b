"""Shift factors, loss and penalty factors, the loss-sensitivity matrix and B coefficients."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lossdsl.errors import Error, NoOperatingPoint, name_some
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.network.grid import Table
from lossdsl.physics import kron
from lossdsl.physics.linearization import loss_factors as model_factors
from lossdsl.physics.sensitivity import Sensitivity

MAX_ENTRIES = 200_000_000
_COLUMNS_AT_ONCE = 64


class BCoefficients(NamedTuple):
    """The loss in MW is `P @ B @ P + B0 @ P + B00`, for the outputs `P` in MW."""

    B: pd.DataFrame
    B0: pd.Series
    B00: float


def shift_factors(dispatch: Dispatch, x: np.ndarray, buses: Any) -> pd.DataFrame:
    lossless = dispatch.system.sensitivity(dispatch.system.flow, None, _angles(dispatch, x))
    flows = lossless.incidence.multiply(lossless.stiffness[:, None]).tocsr()
    return _responses(lossless, flows, dispatch.system.grid.lines, "line", buses)


def loss_factors(dispatch: Dispatch, x: np.ndarray) -> pd.Series:
    buses = dispatch.system.grid.buses
    return pd.Series(_loss_factors(dispatch, x) + 0.0, buses.frame.index[buses.rows], name="loss_factor")


def penalty_factors(dispatch: Dispatch, x: np.ndarray) -> np.ndarray:
    """1 / (1 - loss factor). It is blank where no power would reach the reference."""
    system = dispatch.system
    if (system.physics.loss == 0 and not system.options.fit) or system.options.linearize == "scaled_demand":
        return np.ones(len(system.grid.buses))
    try:
        with np.errstate(all="ignore"):
            factors = 1 / (1 - _loss_factors(dispatch, x))
    except NoOperatingPoint:
        return np.full(len(system.grid.buses), np.nan)
    return np.where(np.isfinite(factors), factors, np.nan)


def b_coefficients(dispatch: Dispatch, x: np.ndarray) -> BCoefficients:
    system, generators = dispatch.system, dispatch.system.grid.generators
    if dispatch.about is None or system.options.linearize != "b_coefficients":
        raise Error(
            "this model has no loss formula of B coefficients\n"
            'Solve `load_model("b_coefficients").replace(base=result)` to get the formula at this solution.'
        )
    if system.grid.periods is not None:
        raise Error(
            "each period has B coefficients of its own\nSolve one period, on a network with no periods."
        )
    if len(generators) * max(len(system.grid.lines), len(generators)) > MAX_ENTRIES:
        raise Error(
            f"the formula is too large to write out for {len(generators):,} generators\nUse `loss_factors()`."
        )
    quadratic, output = kron.quadratic_terms(system, dispatch.about), dispatch.output.evaluate(x)
    slopes, ids = _loss_factors(dispatch, x)[generators["bus"]], generators.frame.index[generators.rows]
    return BCoefficients(
        pd.DataFrame(quadratic, ids, ids),
        pd.Series(slopes - 2 * quadratic @ output, ids, name="B0"),
        float(dispatch.nodal_loss.evaluate(x).sum() - slopes @ output + output @ quadratic @ output),
    )


def _angles(dispatch: Dispatch, x: np.ndarray) -> np.ndarray:
    return dispatch.about.angles if dispatch.about else dispatch.lines.theta.evaluate(x)


def _loss_factors(dispatch: Dispatch, x: np.ndarray) -> np.ndarray:
    system, about = dispatch.system, dispatch.about
    if about and system.options.linearize in ("loss_factors", "flow_factors"):
        return model_factors(system, dispatch.loss_law, about)[0]
    if about and system.options.linearize == "b_coefficients":
        return kron.slopes(system, about, dispatch.lines.theta.evaluate(x))
    return 1 - _with_losses(dispatch, _angles(dispatch, x)).delivery


def loss_sensitivity(dispatch: Dispatch, x: np.ndarray, buses: Any) -> pd.DataFrame:
    if dispatch.system.options.linearize == "b_coefficients":
        raise Error(
            "Kron's formula gives only the total loss\nUse `loss_factors()`, or set `linearize = off`."
        )
    lossy = _with_losses(dispatch, _angles(dispatch, x))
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
