"""A network with the costs of one or more sources. Each source replaces the costs of the units that it names."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.formats.costs.cases import costs_from_case, costs_from_rop
from lossdsl.formats.costs.table import SWITCHING_COSTS, read_cost_table
from lossdsl.network.columns import cost_columns
from lossdsl.network.lookalikes import COSTS_OPTION
from lossdsl.network.tables import Network

_LOSSES = "losses"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_SOURCES = "Give a .rop, .m or .csv file, a packaged case, or `losses` to dispatch for the least losses."


def with_costs(
    network: Network, costs: object, raw_file: Path | None, load: Callable[[str], Network]
) -> Network:
    """`load` reads a MATPOWER case. Tables add to the ROP file beside `raw_file`, and other sources replace it."""
    sources = [] if costs is None else list(costs) if isinstance(costs, list | tuple) else [costs]
    if raw_file and all(map(_is_table, sources)):
        sources[:0] = _rop_beside(raw_file)
    network = network.validated()._copy()
    for source in sources:
        if isinstance(source, str) and source == _LOSSES:
            if len(sources) > 1:
                raise Error("`losses` replaces all costs\nGive it alone, or leave it out.")
            _price_all_alike(network)
        else:
            given, warnings = _read(source, network.generators, load)
            network.generators = _with_rows(network.generators, given)
            network.warnings += warnings
        network._normalise(edited=True)
    if (missing := network.generators["cost_0"].isna()).any():
        warning = f"There is no cost for {name_some('generator', network.generators.index[missing])}. {COSTS_OPTION}"
        # As a doubt, it goes when the tables change. A dispatch names those that still lack a cost.
        network._doubts = [*network._doubts, warning]
        network.warnings = list(dict.fromkeys([*network.warnings, warning]))
    return network


def _is_table(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source).lower().endswith(_TABLE_SUFFIXES)
    return True


def _rop_beside(raw_file: Path) -> list[Path]:
    paths = (raw_file.with_suffix(suffix) for suffix in (".rop", ".ROP", ".Rop"))
    return [path for path in paths if os.path.isfile(path)][:1]


def _read(
    source: object, generators: pd.DataFrame, load: Callable[[str], Network]
) -> tuple[pd.DataFrame, list[str]]:
    if isinstance(source, pd.DataFrame):
        return read_cost_table(source, generators)
    if not isinstance(source, str | os.PathLike):
        raise Error(f"costs cannot be read from a {type(source).__name__}\n{_SOURCES}")
    text = os.fsdecode(source).replace("\0", "?")
    path = Path(os.path.expanduser(text))
    suffix = path.suffix.lower()
    is_packaged = re.fullmatch(r"(case|pglib_opf_)\w+", text)
    if not is_packaged and not os.path.isfile(path):
        raise Error(f"{text or repr(text)}: there is no such file of costs\n{_SOURCES}")
    if is_packaged or suffix in (".m", ".mat"):
        return costs_from_case(load(text).generators, text, generators)
    if suffix == ".rop":
        return costs_from_rop(path, generators)
    if suffix in _TABLE_SUFFIXES:
        return read_cost_table(path, generators)
    raise Error(f"{text}: costs are not read from this kind of file\n{_SOURCES}")


def _with_rows(generators: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    frame, rows = generators.copy(), generators.index.get_indexer(given.index)
    absent = np.where(generators["cost_0"].isna(), np.nan, 0.0)
    switching = [name for name in SWITCHING_COSTS if name in given]
    for name in [*cost_columns({*frame.columns, *given.columns}), "cost_points", *switching]:
        usual = np.zeros(len(frame)) if name in switching else absent
        values = np.array(frame.get(name, usual))
        values = values if values.dtype == object else values.astype(float)
        values[rows] = given[name].to_numpy() if name in given else 0.0
        frame[name] = pd.Series(values, index=frame.index, dtype=values.dtype)
    return frame


def _price_all_alike(network: Network) -> None:
    """Generation is demand plus losses, so the least generation has the least losses."""
    for table, price in (("generators", 1.0), ("links", 0.0)):
        frame = getattr(network, table)
        free = [*cost_columns(frame.columns), *(name for name in SWITCHING_COSTS if name in frame)]
        setattr(
            network, table, frame.assign(**dict.fromkeys(free, 0.0) | {"cost_1": price, "cost_points": None})
        )
    network.warnings.append(
        "To dispatch for the least losses, every generator costs 1 $/MWh. So `cost` is the total generation, "
        "and a price is the MW generated for one more MW of demand."
    )
