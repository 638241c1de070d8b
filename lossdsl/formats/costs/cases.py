"""Costs from a PSS/E ROP file or from a MATPOWER case. Each names its units in its own way."""

from pathlib import Path

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, name_some
from lossdsl.formats.costs import units
from lossdsl.formats.costs.table import SWITCHING_COSTS, order_warning
from lossdsl.formats.psse.rop import read_rop_file
from lossdsl.network.columns import cost_columns


def costs_from_rop(path: Path, generators: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    given, warnings = read_rop_file(path)
    positions = units.by_unit(generators, given["bus"], given["unit_id"])
    is_found = positions >= 0
    if not is_found.all():
        strays = name_some("unit", given.index[~is_found])
        if not is_found.any():
            raise Error(
                f"{path}: the network has none of its {strays}\nCheck that the two files belong together."
            )
        warnings.append(f"The costs of {strays} in {path} fit no one generator, and are not used.")
    if len(guessed := units.guessed_order(generators, positions)):
        warnings.append(order_warning(guessed))
    given, own = given[is_found], generators.iloc[positions[is_found]]
    if len(ids := _with_other_limits(own, given, ["pmin", "pmax"])):
        warnings.append(f"{path} has other limits for {name_some('generator', ids)}. The network's are kept.")
    return given[["cost_0", "cost_1", "cost_2", "cost_points"]].set_axis(own.index), warnings


def costs_from_case(
    given: pd.DataFrame, place: str, generators: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """`gencost` has no ids, so the case must have the same number of generators at each bus."""
    if given["cost_0"].isna().all():
        raise Error(f"{place}: this case has no costs\nGive one with a `gencost` table.")
    positions = units.by_place(generators, given)
    if len(given) != len(generators) or (positions < 0).any():
        here, there = (table["bus"].astype(str).value_counts() for table in (generators, given))
        excess = there.sub(here, fill_value=0)
        bus = excess.index[excess != 0][0]
        raise Error(
            f"{place}: this case has {count_of(there.get(bus, 0), 'generator')} at bus {bus}, and the network "
            f"has {here.get(bus, 0)}\nIts costs cannot be matched by their order. Give them in a CSV file, "
            "with headers such as `bus,id,cost_1`."
        )
    own, warnings = generators.iloc[positions], []
    if len(ids := _with_other_limits(own, given, ["pmax"])):
        warnings.append(
            f"{place} has another `pmax` for {name_some('generator', ids)}. The costs are matched by bus and "
            "order, so check that these are the same units."
        )
    names = [
        *cost_columns(given.columns),
        "cost_points",
        *(name for name in SWITCHING_COSTS if name in given),
    ]
    return given[names].set_axis(own.index), warnings


def _with_other_limits(own: pd.DataFrame, given: pd.DataFrame, names: list[str]) -> pd.Index:
    """Files round them differently. NaN is a limit that is not given."""
    theirs = given[names].to_numpy()
    is_same = np.isclose(own[names].to_numpy(), theirs, rtol=1e-4, atol=0.05) | np.isnan(theirs)
    return own.index[~is_same.all(axis=1)]
