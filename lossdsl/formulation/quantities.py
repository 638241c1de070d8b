"""The values of a model's named quantities at a point."""

import numpy as np

from lossdsl.algebra.values import Domain, Members, is_numeric
from lossdsl.formulation.formulate import Formulation
from lossdsl.network.grid import Table
from lossdsl.program.formula import evaluate


def quantity(formulation: Formulation, name: str, x: np.ndarray) -> np.ndarray | None:
    family = formulation.quantities.get(name)
    if family is None or not is_numeric(family.value):
        return None
    return evaluate(family.value, x).astype(float)


def quantity_on(formulation: Formulation, name: str, table: Table, x: np.ndarray) -> np.ndarray | None:
    """A variable or an expression that is indexed by this table, with one value for each row in service."""
    values = quantity(formulation, name, x)
    return None if values is None else on_table(values, formulation.quantities[name].domain, table)


def on_table(values: np.ndarray, domain: Domain, table: Table) -> np.ndarray | None:
    match domain.columns:
        case (Members() as members,) if members.table.name == table.name:  # An update makes a copy.
            spread = np.full(len(table), np.nan)
            spread[members.positions] = values
            return spread
    return None
