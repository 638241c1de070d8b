"""A secure solution in the user's terms: prices over all states, and a row for each outage."""

import numpy as np
import pandas as pd

from lossdsl.formulation.formulate import Formulation
from lossdsl.network.grid import Table
from lossdsl.physics.emergency import emergency_rating
from lossdsl.physics.loadings import Loadings
from lossdsl.results.prices import Prices, prices
from lossdsl.solving.outages import binding_states, held_outages
from lossdsl.solving.search import Answer

_AT_THE_LIMIT = 1e-6


def prices_by_state(secured: Answer) -> Prices:
    formulation, solution = secured.formulation, secured.solution
    assert formulation.dispatch is not None and solution.duals is not None
    parts = prices(formulation.program, formulation.dispatch, solution.x, solution.duals)
    grid = formulation.dispatch.system.grid
    is_idle = np.append(np.zeros(grid.states.period_count, bool), ~binding_states(secured))
    for name in ("shadow_price", "angle_shadow_price"):
        parts.lines[name][is_idle[grid.lines.state]] = 0.0
    return parts


def prices_over_states(answer: Answer) -> Prices:
    """Demand is the same in all states, so its price is the sum of theirs. So is the worth of a line's rating."""
    assert answer.secured is not None and answer.secured.formulation.dispatch is not None
    grid, parts = answer.secured.formulation.dispatch.system.grid, prices_by_state(answer.secured)
    lines = {name: values[~grid.lines.is_after] for name, values in parts.lines.items()}
    per_rating = np.where(grid.lines.is_after, _emergency_slope(answer.formulation)[grid.lines.intact], 1.0)
    lines["shadow_price"] = np.bincount(grid.lines.intact, parts.lines["shadow_price"] * per_rating)
    return Prices(
        {name: np.bincount(grid.buses.intact, values) for name, values in parts.buses.items()}, lines
    )


def _emergency_slope(intact: Formulation) -> np.ndarray:
    """The MW of emergency rating that one MW more of normal rating gives."""
    assert intact.dispatch is not None and intact.model.options.security is not None
    system, normal = intact.dispatch.system, intact.dispatch.system.grid.lines["rating"]
    step = 1e-6 * system.grid.power_unit
    before, after = (
        emergency_rating(system.grid, intact.model.options.security, system.columns, rating)
        for rating in (normal, normal + step)
    )
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((after - before) / step).round(7)


def outage_table(lines: Table, loadings: Loadings, binds: np.ndarray | None = None) -> pd.DataFrame:
    """Indexed as the lines are. `line` is blank where no line has a limit, or no flows were found."""
    most_loaded = lines.keys[loadings.line].to_numpy()
    if (loadings.line < 0).any():
        most_loaded = np.where(loadings.line < 0, np.array(None), most_loaded.astype(object))
    columns = {
        "line": most_loaded,
        "loading": loadings.loading,
        "flow": loadings.flow + 0.0,
        "pickup": loadings.pickup + 0.0,
    }
    index = lines.frame.index[lines.rows[loadings.outage]]
    return pd.DataFrame(columns if binds is None else {"binds": binds} | columns, index)


def outage_shadow_prices(answer: Answer) -> np.ndarray:
    """For each outage, the saving from one more MW of emergency rating on every line."""
    secured, loadings = answer.secured, answer.loadings
    assert secured is not None and secured.formulation.dispatch is not None and loadings is not None
    if secured.solution.duals is None:
        return np.full(len(loadings.outage), np.nan)
    grid, held = secured.formulation.dispatch.system.grid, held_outages(secured.formulation)
    by_state = grid.lines.state_totals(prices_by_state(secured).lines["shadow_price"])
    return (
        pd.Series(by_state[grid.states.period_count :], held)
        .reindex(loadings.outage, fill_value=0.0)
        .to_numpy()
    )


def binding_outages(answer: Answer) -> np.ndarray:
    """Those whose state has a multiplier on a limit or a move, and their twins, which could share it."""
    secured, loadings, security = answer.secured, answer.loadings, answer.formulation.model.options.security
    assert secured is not None and loadings is not None and security is not None
    dispatch, held = secured.formulation.dispatch, held_outages(secured.formulation)
    assert dispatch is not None
    is_tight = loadings.loading > 1 - _AT_THE_LIMIT
    if secured.solution.duals is None:
        return is_tight
    lines, parts = dispatch.system.grid.lines, prices_by_state(secured)
    is_priced = lines.is_after & (parts.lines["shadow_price"] + parts.lines["angle_shadow_price"] != 0)
    binding = held[binding_states(secured)]
    if security.move is not None:
        return np.isin(loadings.outage, binding) | (is_tight & np.isin(loadings.moves_of, binding))
    # Of two lines in series, either outage loads the same line. Of two in parallel, each loads the other.
    is_twin = is_tight & np.isin(loadings.line, np.union1d(lines.intact[is_priced], binding))
    assert answer.formulation.dispatch is not None
    before = answer.formulation.dispatch.lines.flow.evaluate(answer.solution.x)[loadings.line]
    is_moved = np.abs(loadings.flow - before) > _AT_THE_LIMIT * np.abs(before)
    return np.isin(loadings.outage, binding) | (is_twin & is_moved)
