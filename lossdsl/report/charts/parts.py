"""A part of a result, for a chart that cannot show all of it: one period, or the buses near one bus."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from lossdsl.errors import Error, enumerate_some
from lossdsl.report.charts.network_data import branches_of, ends_of, marked_lines
from lossdsl.results.outcome import Outcome

_NEAR_BUSES = 30


def chosen(given: Any, known: pd.Index, noun: str) -> list[object] | None:
    if given is None:
        return None
    wanted = list(given) if pd.api.types.is_list_like(given) else [given]
    for each in wanted or [None]:
        if not pd.api.types.is_scalar(each) or each not in known or not isinstance(known.get_loc(each), int):
            raise Error(f"there is no {noun} {each!r}\nGive one of {enumerate_some(map(str, known), 10)}.")
    return [known[known.get_loc(each)] for each in wanted]


def _one(given: Any, known: pd.Index, noun: str) -> object:
    found = chosen(given, known, noun)
    if found is None or len(found) != 1:
        raise Error(f"this plot takes one {noun}\nGive one such as {known.tolist()[0]!r}.")
    return found[0]


def require_periods(result: Outcome) -> None:
    if not len(result.periods):
        raise Error(
            "this plot is over time, and the result has no periods\n"
            "Solve `network.with_periods(...)`, or give the command `--periods FILE`."
        )


def require_same_periods(results: Sequence[Outcome]) -> None:
    first, *others = (result.periods["hours"] for result in results if result.solved)
    if not all(first.equals(hours) for hours in others):
        raise Error("these results have different periods\nSolve all the models over the same ones.")


def in_period(result: Outcome, period: object) -> Outcome:
    """Its tables in this period, or in the one with the highest demand. Its totals stay those of all periods."""
    if period is None and not len(result.periods):
        return result
    require_periods(result)
    labels = result.periods.index
    label = _one(result.periods["demand"].idxmax() if period is None else period, labels, "period")
    part = copy(result)
    part.periods, part.network = result.periods.iloc[:0], f"{result.network}, period {label}"
    for name, table in (result.tables | {"lines": marked_lines(result), "storage": result.storage}).items():
        size = len(table) // len(labels)
        rows = table.iloc[size * labels.get_loc(label) :][:size]
        setattr(part, name, rows.set_axis(rows.index.get_level_values(-1)))
    return part


def around(result: Outcome, bus: object) -> Outcome:
    """The buses fewest lines away. Those with lines to the rest have an `export`: the MW that these carry away."""
    if bus is None or result.buses.empty:
        return result
    ids, branches = result.buses.index, branches_of(result)
    bus, ends = _one(bus, ids, "bus"), ends_of(branches)
    graph = sparse.csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(len(ids), len(ids)))
    steps = shortest_path(graph, directed=False, unweighted=True, indices=ids.get_loc(bus))
    is_near = np.isfinite(steps) & (steps.argsort(kind="stable").argsort() < _NEAR_BUSES)
    leaving = is_near[ends] & ~is_near[ends[:, ::-1]]
    away = np.outer(branches["flow"].fillna(0), [1, -1])
    export = pd.Series(away[leaving]).groupby(ends[leaving]).sum().reindex(range(len(ids)))

    part, near = copy(result), ids[is_near]
    part.network = f"{result.network}, near bus {bus}"
    part.buses = result.buses.assign(export=export.to_numpy())[is_near]
    part.generators = result.generators[result.generators["bus"].isin(near)]
    part.storage = result.storage[result.storage["bus"].isin(near)]
    part.lines, part.links = (
        table[table["from_bus"].isin(near) & table["to_bus"].isin(near)]
        for table in (marked_lines(result), result.links)
    )
    return part
