"""The names of a period, as `across periods` sees them: with the period as their last index.

There a bus, a generator or a line is the same member in all periods, and its first row stands for it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lossdsl.algebra.values import (
    Domain,
    Family,
    Members,
    SetFamily,
    Sets,
    as_array,
    find,
    first_of_each,
    parts_of,
    show,
    take_index,
)
from lossdsl.language import syntax
from lossdsl.network.grid import Table
from lossdsl.program.vector import matching_pairs


def timeless(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(timeless, value))
    return Members(value.table, value.table.first[value.positions]) if isinstance(value, Members) else value


def with_period(family: Family | SetFamily, periods: Table) -> Family | SetFamily:
    if not family.domain.period:
        family = repeated(family, periods)
    domain = Domain(timeless(family.domain.columns) + family.domain.period)
    if isinstance(family, SetFamily):
        return SetFamily(domain, replace(family.sets, columns=timeless(family.sets.columns)))
    return Family(domain, timeless(family.value))


def repeated(family: Family | SetFamily, periods: Table) -> Family | SetFamily:
    """The same in each period."""
    when, entries = np.indices((len(periods), family.domain.size)).reshape(2, -1)
    domain = Domain(
        take_index(family.domain.columns, entries), family.domain.names, (Members(periods, when),)
    )
    if isinstance(family, SetFamily):
        owners, members = matching_pairs(entries, family.sets.owners, family.domain.size)
        return SetFamily(domain, Sets(owners, take_index(family.sets.columns, members)))
    return Family(domain, _taken(family.value, entries))


def without_period(family: Family | SetFamily, name: syntax.Name) -> Family | SetFamily:
    """Data that is the same in all periods, or the members that a set has in any."""
    if not family.domain.period:
        return family
    columns = timeless(family.domain.columns)
    kept = first_of_each(columns) if columns else np.zeros(1, int)
    domain = Domain(take_index(columns, kept))
    places = find(columns, domain.columns) if columns else np.zeros(family.domain.size, int)
    if isinstance(family, SetFamily):
        owners, members = places[family.sets.owners], timeless(family.sets.columns)
        distinct = first_of_each([owners, *members])
        distinct = distinct[np.argsort(owners[distinct], kind="stable")]
        return SetFamily(domain, Sets(owners[distinct], take_index(members, distinct)))
    value = timeless(family.value)
    if any(_differs(part, kept[places]).any() for part in parts_of(value)):
        raise name.span.error(
            f"`{name.name}` differs between periods",
            f"Give the period as its last index: `{name.name}[{'..., ' * len(columns)}t]`.",
        )
    return Family(domain, _taken(value, kept))


def steady_attribute(node: syntax.Attribute, members: Members, values: Any) -> Any:
    """`g.pmax`. `values` has one for each row in service."""
    table = members.table
    if _differs(timeless(values), table.first)[np.isin(table.first, members.positions)].any():
        raise node.span.error(
            f"`{node.span.text}` differs between periods",
            f"Say which period you mean: `{node.span.text}[t]`.",
        )
    return timeless(values[members.positions])


def attribute_in(node: syntax.Attribute, members: Members, values: Any, periods: np.ndarray) -> Any:
    """`g.pmax[t]`. What is out of service in a period still has its data there."""
    table, name = members.table, node.attribute.name
    rows = periods * table.stated_count + table.rows[members.positions] % table.stated_count
    positions = table.spread(np.arange(len(table)), -1).astype(int)[rows]
    if name == "in_service":
        return positions >= 0
    if (positions >= 0).all():
        return timeless(values[positions])
    if name in table.derived:
        absent = show(members, int(positions.argmin()))
        raise node.span.error(
            f"{table.noun} {absent} is out of service{table.states.describe(periods[positions.argmin()])}",
            f"Leave it out with `if {node.owner.span.text}.in_service[t]`.",
        )
    return as_array(table.whole(name))[rows]


def rows_of(domain: Domain, table: Table) -> np.ndarray:
    """The position in the table of each entry of a declaration over its members and the periods."""
    every = Domain.of_table(table)
    return find(domain.columns[: len(every.keys)], timeless(every.columns) + every.period)


def _differs(values: Any, others: np.ndarray) -> np.ndarray:
    """Whether each value differs from the one at its other place. Those of a Pyomo model were compared as numbers."""
    values = values.positions if isinstance(values, Members) else values
    if not isinstance(values, np.ndarray):
        return np.zeros(len(others), bool)
    return (values != values[others]) & ((values == values) | (values[others] == values[others]))


def _taken(value: Any, entries: np.ndarray) -> Any:
    return (
        take_index(value, entries) if isinstance(value, np.ndarray | Members | tuple) else value.take(entries)
    )
