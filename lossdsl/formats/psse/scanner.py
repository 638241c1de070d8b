"""The fields of each line of a RAW or ROP file, found for the whole file at once."""

import re
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lossdsl.errors import Error
from lossdsl.formats.files import MAX_CELLS, read_text
from lossdsl.language.source import Source, Span

# A quote opens a text only at the start of a field. Names such as 'O'Hare' and 'Kings' Lynn' hold one
# that closes nothing. A quote that is never closed is matched alone.
_TEXT = r"""Q(?<![^\s,]Q)(?:
    [^Q\n]*+ (?: Q(?![\s,/]) [^Q,\n]*+ | Q[ ] [^Q,/\n]*+ (?=Q[ ]*+[,\n]) ){0,8} Q(?=[\s,/])
)?"""
_TEXT_OR_COMMENT = re.compile(
    "|".join([_TEXT.replace("Q", "'"), _TEXT.replace("Q", '"'), r"/.*", r"@!.*"]).encode(), re.VERBOSE
)
QUOTES = list(b"'\"")
# The file is scanned in blocks that fit the processor's cache.
_BLOCK_BYTES = 2**18
_COMMA, _NEWLINE, _BLANK = b",\n "


def read_fields(path: Path) -> tuple["Fields", list[str]]:
    text, warnings = read_text(path, "text in UTF-8")
    # A file that went through Windows twice has two returns on each line, and pasted text has no-break spaces.
    return Fields(Source.of(str(path), text.replace("\r\r\n", "\n").replace("\xa0", " "))), warnings


class Fields:
    """Field k is `data[starts[k]:ends[k]]`, with its quotes. Line n has `counts[n]` fields from `first[n]` on."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.data = source.text.encode() + b"\n"
        self.bytes = np.frombuffer(self.data, np.uint8)
        blocks, start, size = [], 0, 0
        while start < len(self.data):
            end = self.data.index(b"\n", min(start + _BLOCK_BYTES, len(self.data) - 1)) + 1
            blocks.append(self._scan(start, end))
            start, size = end, size + max(len(blocks[-1][0]), len(blocks[-1][2]))
            self.check_size(size)
        self.starts, self.ends, self.counts, breaks, unclosed = map(np.concatenate, zip(*blocks, strict=True))
        self.first = np.cumsum(self.counts) - self.counts
        self._line_starts = np.concatenate([[0], breaks + 1])
        lines = np.searchsorted(breaks, unclosed)
        # The line and the place in it of each quote that is left open.
        self.unclosed = np.column_stack([lines, np.searchsorted(self.starts, unclosed) - self.first[lines]])

    def line_text(self, line: int) -> str:
        return self.data[self._line_starts[line] : self._line_starts[line + 1] - 1].decode()

    def word(self, line: int, place: int) -> str:
        """One field as it is written, or "" if the line ends before it."""
        if place >= self.counts[line]:
            return ""
        field = self.first[line] + place
        return self.data[self.starts[field] : self.ends[field]].decode()

    def is_letter(self, lines: np.ndarray, place: int, letters: bytes) -> np.ndarray:
        """For lines that are not blank, whether this field is one of the letters and no more."""
        fields = self.first[lines] + np.minimum(place, self.counts[lines] - 1)
        is_short = (self.ends[fields] - self.starts[fields] == 1) & (place < self.counts[lines])
        return is_short & np.isin(self.bytes[self.starts[fields]], list(letters))

    def before_quit(self, lines: np.ndarray) -> np.ndarray:
        """Those before the first `Q`."""
        quits = np.flatnonzero(self.is_letter(lines, 0, b"Qq"))
        return lines[: quits[0]] if len(quits) else lines

    def error(self, line: int, place: int | None, cause: str, fix: str) -> Error:
        """Points at a field, at the end of a line that lacks it, or without `place` at the whole line."""
        start, end = self._line_starts[line], self._line_starts[line + 1] - 1
        if place is not None and place < self.counts[line]:
            start, end = self.starts[self.first[line] + place], self.ends[self.first[line] + place]
        elif place is not None:
            start = end
        before, inside = len(self.data[:start].decode()), len(self.data[start:end].decode())
        return Span(self.source, before, before + inside).error(cause, fix)

    def _scan(self, start: int, end: int) -> tuple[np.ndarray, ...]:
        """For whole lines: where fields start and end, how many each line has, the line ends and open quotes."""
        plain, unclosed = self._without_texts_and_comments(start, end)
        is_separator = (plain == _COMMA) | (plain == _NEWLINE)
        is_inside = (plain > _BLANK) & ~is_separator
        is_edge = np.diff(is_inside, prepend=False)
        # A mark is the start of a word, a comma or the end of a line.
        is_mark = (is_edge & is_inside) | is_separator
        self.check_size(int(np.count_nonzero(is_mark)) // 2)
        marks = np.flatnonzero(is_mark)
        signs = plain[marks]
        is_word = (signs != _COMMA) & (signs != _NEWLINE)
        is_field = is_word | ((signs == _COMMA) & ~np.roll(is_word, 1))  # A comma after no word is a blank.
        fields, breaks = np.flatnonzero(is_field), np.flatnonzero(signs == _NEWLINE)
        starts = marks[fields]
        ends = starts.copy()
        ends[is_word[fields]] = np.flatnonzero(is_edge & ~is_inside)
        counts = np.diff(np.searchsorted(fields, breaks), prepend=0)
        places = [(found + start).astype(np.int32) for found in (starts, ends, marks[breaks])]
        return places[0], places[1], counts, places[2], unclosed

    def _without_texts_and_comments(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The bytes with each text as one word and each comment as blanks, and where quotes are left open."""
        matches = islice(_TEXT_OR_COMMENT.finditer(self.data, start, end), MAX_CELLS + 1)
        edges = np.fromiter(chain.from_iterable(map(re.Match.span, matches)), np.int64)
        starts, ends = edges[::2], edges[1::2]
        self.check_size(len(starts))
        is_text = np.isin(self.bytes[starts], QUOTES)
        fillers = np.zeros(len(edges) + 1, np.uint8)
        fillers[1::2] = np.where(is_text, ord("x"), _BLANK)
        plain = np.repeat(fillers, np.diff(edges, prepend=start, append=end))
        np.copyto(plain, self.bytes[start:end], where=plain == 0)
        return plain, starts[is_text & (ends - starts == 1)]

    def check_size(self, count: int) -> None:
        if count > MAX_CELLS:
            raise Error(
                f"{self.source.name}: this file has more than {MAX_CELLS:,} fields\n"
                "Check that it is a network. A larger one can be given as DataFrames."
            )
