"""The table of periods: a label, `hours`, and the columns that a study's scenarios take."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.network.cells import show
from lossdsl.network.columns import SCHEMAS
from lossdsl.network.period_labels import period_labels, usual_step
from lossdsl.network.scenarios.edits import Base, Cells, Draft, Impossible, Parameter, Total, drafted
from lossdsl.network.scenarios.headers import (
    HEADER,
    LABELS,
    PROBABILITY,
    Headers,
    Meaning,
    entry_key,
    is_setting,
)
from lossdsl.network.scenarios.table import Columns, GivenTable

# Before a header, this says that it is a parameter of the model, whatever else it resembles.
PARAMETER_PREFIX = "model."
_HOURS = re.compile(r"hours(?: *\((?:h|hours)\))?")
_OTHER_WORDS_FOR_HOURS = ("duration", "length", "weight", "weighting", "weightings", "dt", "hrs")
_OF_THE_HORIZON = {"generators": ("initially_on",), "storage": ("initial", "final", "cyclic")}


class PeriodHeaders(Headers):
    """A network knows no model. A name that it cannot place is kept as a parameter, for `compile` to check."""

    noun = "period"
    described_by = ("period", "hours")

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        super().__init__(Base(tables, has_timing=True), {}, lambda name: [])

    def role(self, header: str) -> str | None:
        word = header.lower()
        return "label" if word in ("period", *LABELS) else "hours" if is_hours(word) else None

    def is_standard(self, header: str) -> bool:
        """Whether it has the form of a change, whatever the network."""
        match = HEADER.fullmatch(header) if len(header) < 200 else None
        if match and match["table"]:
            return match["table"].lower() in SCHEMAS or header.startswith(PARAMETER_PREFIX)
        return bool(match and self.is_short_name(match["name"]) and match["name"].lower() != "cost")

    def meaning(self, header: str) -> Meaning:
        match = HEADER.fullmatch(header) if len(header) < 200 else None
        if match is None or not (header.startswith(PARAMETER_PREFIX) or self._is_foreign(match)):
            return _of_one_period(super().meaning(header))
        name, key = match["name"], entry_key(match["choice"])
        fix = f"`{name}` is not a column of the network, so it is taken for a parameter. Give numbers, or remove it."
        return Meaning(
            (Parameter(name, key),), 1, (name, key), infinities=(np.inf, -np.inf), if_not_a_number=fix
        )

    def _is_foreign(self, match: re.Match[str]) -> bool:
        """Refuses a name that is more likely a slip than a parameter."""
        name = match["name"]
        if match["table"] or self.is_short_name(name):
            return False
        if is_setting(name):
            raise Impossible(
                f"`{name}` is a setting, which holds for all periods", f"Use `--set {name}=...`."
            )
        if name.lower() == PROBABILITY:
            raise Impossible("a period has no probability", "Give its length in `hours`.")
        hint = "Did you mean `hours`?" if name.lower() in _OTHER_WORDS_FOR_HOURS else None
        hint = hint or self.hint(name, match["choice"])
        if name.isidentifier() and not match["unit"]:
            if hint is None:
                return True
            hint += f" For a parameter of the model, write `{PARAMETER_PREFIX}{match[0]}`."
        fix = hint or "Write a column such as `demand`, `pmax[3]` or `demand_scale[area=2]`."
        raise Impossible(f"`{name}` is not a column of the network", fix)


def is_hours(header: str) -> bool:
    return _HOURS.fullmatch(header.lower()) is not None


def is_of_the_horizon(meaning: Meaning) -> bool:
    edit = meaning.edits[0]
    return isinstance(edit, Cells) and edit.column in _OF_THE_HORIZON.get(edit.table, ())


def _of_one_period(meaning: Meaning) -> Meaning:
    edit = meaning.edits[0]
    if isinstance(edit, Cells) and is_of_the_horizon(meaning):
        cause = f"`{edit.column}` holds for the whole horizon, and cannot change by period"
        raise Impossible(cause, f"Give it in the table of {edit.table}.")
    return meaning


class Periods:
    """A table of periods, read and applied to a network's tables."""

    def __init__(self, table: GivenTable, headers: PeriodHeaders) -> None:
        if {"scenario", "period"} <= {header.lower() for header in table.headers}:
            fix = "For a horizon in each scenario, give this table to a study."
            raise table.error(None, None, "this table has both `scenario` and `period`", fix)
        self.columns = Columns(table, headers)
        self.labels = period_labels(table, self.columns.roles.get("label"))
        self.hours = self.columns.of_role("hours", 1.0)
        if not (is_positive := self.hours > 0).all():
            row = int(is_positive.argmin())
            given = "blank" if np.isnan(self.hours[row]) else show(self.hours[row])
            cause = f"`hours` of period {show(self.labels[row])} is {given}"
            fix = "Give its length, above 0. A quarter of an hour is 0.25."
            raise table.error(row, self.columns.roles["hours"], cause, fix)
        self.draft = self._applied(headers.base)

    def _applied(self, base: Base) -> Draft:
        values = self.columns.values
        steps = [
            (edit, values[:, places]) for edit, places in self.columns.plan if not isinstance(edit, Parameter)
        ]
        try:
            with np.errstate(all="ignore"):
                draft = drafted(base, steps, len(values))
            draft.check("period")
        except Impossible as fault:
            self.columns.as_scenarios(self.labels).check(base, "period")  # Row by row, to name the row.
            raise self.columns.table.error(None, None, *fault.args) from None
        return draft

    @property
    def parameters(self) -> dict[int, Parameter]:
        """By the place of each one's column."""
        edits = {place: meaning.edits[0] for place, meaning in self.columns.meanings.items()}
        return {place: edit for place, edit in edits.items() if isinstance(edit, Parameter)}


def normalised_periods(table: GivenTable, headers: PeriodHeaders) -> pd.DataFrame:
    """Indexed by `period`, with `hours` first. Blanks are NaN, and flags are 1 or 0 where there are blanks."""
    periods = Periods(table, headers)
    step = usual_step(periods.labels)
    if "hours" not in periods.columns.roles and step is not None and not np.isclose(step, 1):
        table.warnings.append(
            f"The periods' labels are {step:.6g} hours apart, but each period lasts 1 hour, since no `hours` "
            "is given. Add that column to say how long each is."
        )
    columns = {"hours": periods.hours}
    for place, meaning in periods.columns.meanings.items():
        values = periods.columns.values[:, place]
        is_flag = meaning.is_flag and not np.isnan(values).any()
        columns[table.headers[place]] = values.astype(bool) if is_flag else values
    return pd.DataFrame(columns, index=periods.labels)


def with_demand_scaled(
    periods: pd.DataFrame, headers: PeriodHeaders, chosen: np.ndarray, factor: float
) -> pd.DataFrame:
    """A period that states a demand in MW would otherwise undo a factor on the demand of the `chosen` buses."""
    factors = {}
    for header in periods.columns:
        try:
            edit = None if headers.role(str(header)) else headers.meaning(str(header)).edits[0]
        except Impossible as fault:
            raise Error(f"periods: {fault.args[0]}\n{fault.args[1]}") from None
        if not (isinstance(edit, Total) or (isinstance(edit, Cells) and edit.how == "set")):
            continue
        if edit.table == "buses" and edit.column in ("demand", "reactive_demand"):
            if chosen[edit.rows].all():
                factors[header] = periods[header] * factor
            elif chosen[edit.rows].any():
                raise Error(
                    f"periods: `{header}` is a total, of which only some buses would be scaled\n"
                    "Give the periods a column such as `demand_scale[7]` for each of these buses."
                )
    return periods.assign(**factors)
