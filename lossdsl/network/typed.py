"""Ids and labels as they are typed on the command line, where everything is text."""

from typing import Any

import pandas as pd

from lossdsl.errors import Error, enumerate_some, name_some
from lossdsl.network.grid import Grid
from lossdsl.network.period_labels import is_same_time
from lossdsl.network.tables import Network


def typed_id(text: str, ids: pd.Index) -> Any:
    """The id that prints as this text, or else the text. A time may differ in form, as 8:00 does from 08:00:00."""
    found = ids[ids.astype(str) == text]
    if len(ids) and not len(found) and len(same := ids[is_same_time(ids, text)]) == 1:
        found = same
    return next(iter(found.tolist()), text)


def typed_period(text: str, network: Network | None) -> Any:
    if network is None or not network.has_periods:
        raise Error("there are no periods\nGive some with `--periods FILE`, or leave out `--period`.")
    labels = network.periods.index
    if (label := typed_id(text, labels)) in labels.tolist():
        return label
    raise Error(f"{network.name} has no period `{text}`\nThe periods are {enumerate_some(labels, limit=12)}.")


def without_lines(network: Network, texts: list[str]) -> Network:
    """The network with these lines out of service, and a name that says so."""
    known = network.lines.index
    lines = [typed_id(text, known) for text in dict.fromkeys(texts)]
    for line in lines:
        if line not in known:
            choices = (
                f"The lines are {enumerate_some(known, limit=12)}." if len(known) else "It has no lines."
            )
            raise Error(f"{network.name} has no line `{line}`\nGive one id to each `--without`. {choices}")
    reduced = network.with_lines(lines, in_service=False)
    if reduced.has_periods:
        in_service = Grid(reduced).lines
        if (back := in_service.keys.isin(lines)).any():
            raise Error(
                f"the periods put {in_service.name_some(back)} back in service\n"
                "Take it out in the table of periods, in place of `--without`."
            )
    reduced.name = f"{network.name} without {name_some('line', lines)}"
    return reduced
