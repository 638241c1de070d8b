"""The labels of periods. Numbers and times must rise. Names may come in any order."""

import datetime
import re

import numpy as np
import pandas as pd

from lossdsl.network import cells
from lossdsl.network.scenarios.table import GivenTable, read_labels, refuse_repeated

_HOUR = pd.Timedelta(hours=1)
_CLOCK = r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?"
_ISO_DATE = r"[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}"
_DAY_AND_MONTH = r"[0-9]{1,2}[-/. ](?:[0-9]{1,2}|[A-Za-z]{3,9})[-/. ]|[A-Za-z]{3,9} [0-9]{1,2},? "
_LOCAL_DATE = rf"(?:{_DAY_AND_MONTH})[0-9]{{4}}(?: {_CLOCK}(?: ?[AP]M)?)?"
# The months in which some country puts its clocks back. It does so early on a Sunday.
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)


def period_labels(table: GivenTable, place: int | None) -> pd.Index:
    labels = read_labels(table, place, "period")
    if place is not None and len(labels) and all(map(_is_whole_minute, table.columns[place])):
        labels = labels.str[:5]  # A workbook shows 18:00, as it was typed, and stores 18:00:00.
    times = times_of(labels)
    order = _numbers_of(labels) if times is None else _hours_since_first(times)
    if times is not None and (again := _hour_again(labels, times)).any():
        table.warnings.append(
            f"The periods go back to {labels[again][0]}, as clocks do when daylight-saving time ends. "
            "The labels of that second hour end in `(again)`."
        )
        labels = pd.Index(labels.astype(str)).where(~again, labels.astype(str) + " (again)")
        order = _hours_since_first(times) + np.cumsum(np.diff(again.astype(int), prepend=0) > 0)
    refuse_repeated(table, place, labels, "period")
    if order is not None and (back := np.diff(order) <= 0).any():
        row = int(back.argmax()) + 1
        cause = f"the period {cells.show(labels[row])} comes after {cells.show(labels[row - 1])}"
        raise table.error(row, place, cause, "Put the rows in the order of time, or correct the label.")
    return labels.rename("period")


def _is_whole_minute(cell: object) -> bool:
    return isinstance(cell, datetime.time) and cell == datetime.time(cell.hour, cell.minute)


def is_same_time(labels: pd.Index, text: str) -> np.ndarray:
    """Which labels stand for the time of this text."""
    wanted = pd.Index([text])
    if (clock := _clock_hours(wanted)) is not None and (hours := _clock_hours(labels)) is not None:
        return np.isclose(hours % 24, clock[0] % 24, rtol=0, atol=1e-6)
    times, time = times_of(labels), times_of(wanted)
    if times is None or time is None:
        return np.zeros(len(labels), bool)
    return np.asarray((times if time.tz else times.tz_localize(None)) == time[0])


def times_of(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The times that all the labels stand for. Text with an offset, such as `+01:00`, gives UTC."""
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    texts = labels.astype(str)
    if texts.str.match(_ISO_DATE).all():
        has_offset = bool(texts.str.contains(r":[0-9.]+ ?(?:Z|[-+][0-9:]+)$").any())
        readings = [pd.to_datetime(texts, format="ISO8601", utc=has_offset, errors="coerce")]
    elif texts.str.fullmatch(_LOCAL_DATE).all():
        readings = [
            pd.to_datetime(texts, format="mixed", dayfirst=day, errors="coerce") for day in (True, False)
        ]
    else:
        return None
    # 01/02/2030 may be in January or February. The right reading has the shortest steps.
    whole = [times for times in readings if not times.hasnans]
    return min(whole, key=lambda times: np.abs(np.diff(_hours_since_first(times))).sum(), default=None)


def usual_step(labels: pd.Index) -> float | None:
    """The hours from one label to the next, if the labels are times."""
    times = times_of(labels)
    hours = _clock_hours(labels) if times is None else _hours_since_first(times)
    return None if hours is None or len(hours) < 2 else float(np.median(np.diff(hours)))


def _hours_since_first(times: pd.DatetimeIndex) -> np.ndarray:
    return ((times - times[0]) / _HOUR).to_numpy()


def _numbers_of(labels: pd.Index) -> np.ndarray | None:
    if labels.dtype.kind in "iu":
        return labels.to_numpy()
    if labels.astype(str).str.fullmatch(cells.NUMBER).all():
        return labels.to_numpy(dtype=float)
    return _clock_hours(labels)


def _clock_hours(labels: pd.Index) -> np.ndarray | None:
    """Labels such as `23:30` may run past midnight."""
    clocks = [re.fullmatch(_CLOCK, str(label)) for label in labels]
    if not all(clocks):
        return None
    hours = np.array([clock.groups("0") for clock in clocks if clock], dtype=float) @ [1, 1 / 60, 1 / 3600]
    return hours + 24 * np.cumsum(np.diff(hours, prepend=hours[0]) <= -12)


def _hour_again(labels: pd.Index, times: pd.DatetimeIndex) -> np.ndarray:
    """The rows of the hour that a local clock shows twice, where labels have no time zone to tell it by."""
    steps = np.diff(_hours_since_first(times), prepend=-np.inf)
    is_night_of_change = (times.dayofweek == 6) & (times.hour <= 3) & times.month.isin(_MONTHS_OF_CHANGE)
    again = labels.duplicated() & is_night_of_change & (times.tz is None)
    if not again.any():
        return again
    # The clock falls back by one hour, less the step that it would have taken, and once in that night.
    falls = (steps <= 0) & again
    is_one_hour = np.isclose(steps[falls] + 1, np.min(steps[steps > 0], initial=1.0))
    return again & is_one_hour.all() & times[falls].normalize().is_unique
