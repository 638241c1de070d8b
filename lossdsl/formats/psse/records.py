"""Lines of one kind, read a field at a time as whole columns. A fault names its line and field."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lossdsl.errors import Error, enumerate_some
from lossdsl.formats.psse.scanner import QUOTES, Fields
from lossdsl.network.cells import NUMBER, show

_LARGEST_WHOLE = 10**15
_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]*)?")


@dataclass(frozen=True)
class Records:
    """`names` are the fields in their order. One that this version lacks takes its default, as a blank does."""

    fields: Fields
    lines: np.ndarray
    noun: str
    names: list[str]
    # What else may explain a field that makes no sense.
    hint: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Any) -> "Records":
        return replace(self, lines=self.lines[rows])

    def numbers(self, name: str, default: Any = 0.0, *, is_limit: bool = False) -> np.ndarray:
        """A default of None makes the field required. Only a limit may be infinite."""
        values, given = self.parsed(name)
        wrong = np.isnan(values) if is_limit else ~np.isfinite(values)
        self.refuse(given & wrong, name, f"Give a number.{self.hint}")
        if default is None:
            self.refuse(~given, name, f"Give a number.{self.hint}")
            return values
        return np.where(given, values, default)

    def number(self, name: str) -> float:
        """Of a single record. For one plain field, this is much quicker than a column."""
        word = self.fields.word(self.lines[0], self.names.index(name))
        return float(word) if _PLAIN.fullmatch(word) else self.numbers(name)[0]

    def whole(self, name: str, default: int | None = 0) -> np.ndarray:
        values = self.numbers(name, default)
        wrong = (values != np.rint(values)) | (np.abs(values) > _LARGEST_WHOLE)
        self.refuse(wrong, name, f"Give a whole number.{self.hint}")
        return values.astype(np.int64)

    def codes(self, name: str, allowed: Collection[int], default: int = 1) -> np.ndarray:
        values = self.numbers(name, default)
        choices = enumerate_some(allowed, limit=10).replace(" and ", " or ")
        self.refuse(~np.isin(values, list(allowed)), name, f"Give {choices}.{self.hint}")
        return values.astype(np.int64)

    def is_on(self, name: str = "STAT") -> np.ndarray:
        return self.codes(name, (0, 1)) == 1

    def texts(self, name: str, default: str = "") -> np.ndarray:
        words, given, _ = self._words(name)
        texts = np.full(len(self), default, dtype=object)
        distinct = pc.utf8_trim_whitespace(words).dictionary_encode()
        found = distinct.dictionary.to_numpy(zero_copy_only=False)
        texts[given] = np.where(found == "", default, found)[distinct.indices.to_numpy()]
        return texts

    def is_quoted(self, name: str) -> np.ndarray:
        _, given, quoted = self._words(name)
        given[given] = quoted
        return given

    def parsed(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, with NaN for anything else, and where the field is not blank."""
        words, given, _ = self._words(name)
        values = np.full(len(self), np.nan)
        with suppress(pa.ArrowInvalid):
            values[given] = words.cast(pa.float64()).to_numpy()
            return values, given
        # Fortran may write 1.5D-2, and a number may be in quotes.
        words = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(words)), "d", "e")
        words = pc.if_else(pc.match_substring_regex(words, f"^(?:{NUMBER}|[-+]?inf)$"), words, "nan")
        values[given] = pc.utf8_ltrim(words, "+").cast(pa.float64()).to_numpy()
        return values, given

    def refuse(self, wrong: np.ndarray, name: str, fix: str, detail: str = "") -> None:
        if wrong.any():
            raise self.error(int(wrong.argmax()), name, fix, detail)

    def error(self, row: int, name: str, fix: str, detail: str = "") -> Error:
        line, place = self.lines[row], self.names.index(name)
        word = self.fields.word(line, place)
        cause = f"{name} (field {place + 1}) of this {self.noun} is {show(word) if word else 'missing'}"
        return self.fields.error(line, place, cause + detail, fix)

    def _words(self, name: str) -> tuple[pa.Array, np.ndarray, np.ndarray]:
        """The fields that are given, without their quotes; the rows that give one; and which had quotes."""
        fields = self.fields
        if len(fields.unclosed) and (is_open := np.isin(fields.unclosed[:, 0], self.lines)).any():
            line, place = fields.unclosed[is_open.argmax()]
            cause = f"the quote in field {place + 1} of this {self.noun} is not closed"
            raise fields.error(line, place, cause, "End the text with the same quote, and a comma after it.")
        given = np.zeros(len(self), dtype=bool)
        chosen = np.zeros(0, dtype=np.int64)
        if name in self.names:
            place = self.names.index(name)
            given = fields.counts[self.lines] > place
            chosen = fields.first[self.lines[given]] + place
        starts, ends = fields.starts[chosen], fields.ends[chosen]
        given[given] = filled = ends > starts
        starts, ends = starts[filled], ends[filled]
        first_bytes = fields.bytes[starts]
        quoted = (first_bytes == QUOTES[0]) | (first_bytes == QUOTES[1])
        # Every second string of this view of the file is a field, and the others are what lies between.
        offsets = np.full(2 * len(starts) + 1, len(fields.data), dtype=np.int64)
        offsets[:-1:2], offsets[1::2] = starts + quoted, ends - quoted
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(fields.data)]
        view = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
        return view.take(np.arange(0, len(view), 2)), given, quoted
