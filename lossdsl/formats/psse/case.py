"""What the parts of the RAW reader share: the buses, the shunts that gather at them, and the warnings."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.formats.psse.records import Records
from lossdsl.formats.psse.sections import Sections

# Columns of a table. `LINE` among them holds the line of the file that each row came from.
Rows = dict[str, Any]
LINE = "line in the file"
_NO_LIMIT = 1e10


class Case:
    def __init__(self, sections: Sections) -> None:
        self.sections, self.base_mva = sections, sections.base_mva
        self.warnings = list(sections.warnings)
        # What the network has no place for, and that carries no power.
        self.unread: list[str] = []
        buses = sections["bus"]
        if not len(buses):
            raise Error(
                f"{sections.fields.source.name}: there are no buses\n"
                "They follow the first line and two lines of titles. Check that the file was not cut short."
            )
        self.numbers = buses.whole("I", None)
        buses.refuse(self.numbers <= 0, "I", "Give a bus number above 0.")
        self._index = pd.Index(self.numbers)
        buses.refuse(
            self._index.duplicated(), "I", "Give each bus its own number.", ", as for an earlier bus"
        )
        self.names = buses.texts("NAME")
        self.base_kv = buses.numbers("BASKV")
        # PSS/E marks a generator's bus by -2 while it is at a reactive limit.
        self.kinds = np.abs(buses.codes("IDE", (1, 2, 3, 4, -2)))
        self.voltage, self.angle = buses.numbers("VM", 1.0), buses.numbers("VA")
        self.is_solved = bool(np.ptp(self.angle) > 0)
        self.area, self.zone = buses.whole("AREA", 1), buses.whole("ZONE", 1)
        self.shunts = buses.numbers("GL") + 1j * buses.numbers("BL")

    def find(self, records: Records, name: str) -> np.ndarray:
        """The positions of the buses in this field. A minus sign marks the metered end, and is dropped."""
        numbers, given = records.parsed(name)
        positions = self._index.get_indexer(np.abs(numbers))
        if (named := given & np.isnan(numbers)).any():
            positions[named] = [self._by_name.get(_bus_key(text), -1) for text in records[named].texts(name)]
        records.refuse(~given, name, f"Give a bus number.{records.hint}")
        records.refuse(
            positions < 0, name, f"Add that bus, or correct the field.{records.hint}", ", which is no one bus"
        )
        return positions

    def at_buses(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(self.numbers), dtype=complex)
        np.add.at(totals, positions, values)
        return totals

    def ids(self, kind: str, buses: list[np.ndarray], labels: np.ndarray) -> np.ndarray:
        """Such as `line_101_102_1`: the kind, then PSS/E's key."""
        ids = np.full(len(labels), f"{kind}_", dtype=object)
        for positions in buses:
            ids += self._number_texts[positions]
        ids += labels
        if (repeated := pd.Index(ids).duplicated()).any():
            ids[repeated] += [f" ({count + 2})" for count in repeats(ids[repeated])]
            self.warn(
                repeated, "record", ids, "An earlier record has the same buses and id as {}. Both are kept."
            )
        return ids

    def ratings(self, records: Records) -> Rows:
        names = [name for name in records.names if name.startswith("RAT")]
        if names[3:] and any(records.numbers(name, is_limit=True).any() for name in names[3:]):
            self.unread.append("ratings 4 to 12")
        limits = [records.numbers(name, is_limit=True) for name in names[:3]]
        for name, limit in zip(names, limits, strict=False):
            records.refuse(limit < 0, name, "Give a rating in MVA, or 0 for no limit.")
        return {
            column: np.where((limit == 0) | (limit >= _NO_LIMIT), np.inf, limit)
            for column, limit in zip(("rating", "rating_b", "rating_c"), limits, strict=True)
        }

    def warn(self, rows: np.ndarray, noun: str, ids: np.ndarray, text: str) -> None:
        if rows.any():
            self.warnings.append(text.format(name_some(noun, ids[rows])))

    @cached_property
    def _number_texts(self) -> np.ndarray:
        return np.array([f"{number}_" for number in self.numbers.tolist()], dtype=object)

    @cached_property
    def _by_name(self) -> dict[str, int]:
        """A bus goes by its name and its kV, or by its name alone. A key that fits two buses finds none."""
        found: dict[str, int] = {}
        for position, (name, base_kv) in enumerate(zip(self.names, self.base_kv, strict=True)):
            for key in {_bus_key(name), _bus_key(f"{name} {base_kv}")} - {""}:
                found[key] = -1 if key in found else position
        return found


def repeats(labels: np.ndarray) -> np.ndarray:
    """For each label, how many equal ones come before it."""
    return pd.Series(labels).groupby(labels).cumcount().to_numpy()


def joined(parts: list[Rows]) -> Rows:
    """The rows of all parts, which have the same columns. A single value stands for a whole column."""
    return {
        name: np.concatenate([np.broadcast_to(part[name], len(part[LINE])) for part in parts])
        for name in parts[0]
    }


def _bus_key(text: str) -> str:
    text = re.sub(r"\s", "", text[:100]).upper().removeprefix("-")
    return text.rstrip("0").rstrip(".") if re.search(r"\.[0-9]*$", text) else text
