"""A network in each of its periods, as arrays of periods by rows."""

from collections.abc import Collection, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from lossdsl.errors import did_you_mean
from lossdsl.network.checks import check_numbers
from lossdsl.network.columns import GENERATORS, SCHEMAS, TIMING
from lossdsl.network.headers import squeeze, standard_column
from lossdsl.network.lookalikes import lookalike_warning
from lossdsl.network.normalise import Normaliser
from lossdsl.network.periods import PeriodHeaders, Periods
from lossdsl.network.scenarios.table import table_from_frame


class HasPeriods(Protocol):
    @property
    def periods(self) -> pd.DataFrame: ...


class Horizon:
    """Of a validated network. One without periods has a single period of one hour."""

    def __init__(self, network: HasPeriods) -> None:
        given = {name: getattr(network, name) for name in SCHEMAS}
        headers = period_headers(given)
        frame = network.periods if len(network.periods) else pd.DataFrame(index=[1])
        self._periods = periods = Periods(table_from_frame(frame, "periods"), headers)
        self.tables = headers.base.tables
        self.labels, self.hours = periods.labels, periods.hours
        self.changes: dict[str, dict[str, np.ndarray]] = {name: {} for name in SCHEMAS}
        for (table, column), values in periods.draft.columns.items():
            self.changes[table][column] = values
        # By the parameter's name and the key of an entry, or None. NaN leaves the model's own value.
        self.parameters = {
            (edit.name, edit.key): periods.columns.values[:, place]
            for place, edit in periods.parameters.items()
        }
        self.warnings = timing_warnings(given["generators"])

    def __len__(self) -> int:
        return len(self.labels)

    def column(self, table: str, name: str) -> np.ndarray:
        return self._periods.draft.read(table, name)

    def check_parameters(self, declared: Collection[str]) -> None:
        for place, edit in self._periods.parameters.items():
            if edit.name not in declared:
                cause = f"`{edit.name}` is neither a column of the network nor a parameter of the model"
                fix = (
                    did_you_mean(edit.name, declared)
                    or "Remove it, or write one such as `demand` or `pmax[3]`."
                )
                raise self._periods.columns.table.error(None, place, cause, fix)


def period_headers(tables: Mapping[str, pd.DataFrame]) -> PeriodHeaders:
    generators = tables["generators"]
    return PeriodHeaders({**tables, "generators": generators.assign(**timing_columns(generators))})


def with_timing(generators: pd.DataFrame) -> pd.DataFrame:
    """With every column of `TIMING`, in its standard spelling alone."""
    others = [name for name in generators.columns if not _is_timing(str(name))]
    return generators[others].assign(**timing_columns(generators))


def timing_columns(generators: pd.DataFrame) -> dict[str, np.ndarray]:
    """The columns of `TIMING`, checked. A blank takes the default."""
    given = [name for name in generators.columns if _is_timing(str(name))]
    reader = Normaliser(TIMING, generators[given], edited=False)
    frame = reader.normalised()
    check_numbers(TIMING, frame)
    return {name: values.to_numpy() for name, values in frame.items()}


def timing_warnings(generators: pd.DataFrame) -> list[str]:
    """On columns that resemble one of `TIMING` which is not given."""
    given = {name: standard_column(TIMING, str(name)) for name in generators.columns}
    return [
        lookalike_warning(GENERATORS, name, column)
        for name in generators.columns
        if given[name] is None and GENERATORS.find(name) is None
        for column in TIMING.columns
        if column not in given.values() and _resembles(name, column.name, column.aliases)
    ]


def is_initially_on(header: object) -> bool:
    return standard_column(TIMING, str(header)) is TIMING.find("initially_on")


def _is_timing(header: str) -> bool:
    return standard_column(TIMING, header) in TIMING.columns


def _resembles(name: str, standard: str, aliases: str) -> bool:
    squeezed = squeeze(name.partition("(")[0])
    is_slip = bool(did_you_mean(name, [standard])) and not name.startswith(standard[:5])
    return squeezed in map(squeeze, aliases.split()) or squeeze(standard) in squeezed or is_slip
