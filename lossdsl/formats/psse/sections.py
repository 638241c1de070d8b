"""A RAW file as its header and the records of each section."""

import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lossdsl.errors import Error
from lossdsl.formats.psse.layout import VERSIONS, field_names, section_names
from lossdsl.formats.psse.records import Records
from lossdsl.formats.psse.scanner import Fields

SAVE_AS = f"In PSS/E, save the case as a RAW file of a version from {VERSIONS[0]} to {VERSIONS[-1]}."
# Of one kind, for those that are read one by one.
_MAX_DEVICES = 10_000
_VERSION_IN_COMMENT = re.compile(
    r"(?i)(?:PSS.{0,6}?E|rawd|\bVER(?:SION)?|\bREV)[-\s.:]{0,3}([23][0-9])(?![0-9])"
)
_BUS_RECORD = re.compile(r"""\s*+[0-9]++[\s,]++(?:'[^']*+'|"[^"]*+")[\s,]++[0-9.]++[\s,]++[1-4](?:[\s,]|$)""")
# Sections whose records can be taken for each other's, by the word that their closing comment starts with.
_CLOSING_COMMENT = re.compile(
    r"(?i)end of (load|fixed|generator|branch|transformer(?! imp)|area|two-term|zone|owner|facts|switched)"
)


class Sections:
    """`sections["load"]` are the first lines of that section's records."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.warnings: list[str] = []
        self._name = fields.source.name
        filled = np.flatnonzero(fields.counts)
        if not len(filled):
            raise Error(f"{self._name}: this file is empty\n{SAVE_AS}")
        self.version, self.base_mva = self._header(filled[0])
        # Positions below count these lines, so blank lines and comments may stand anywhere.
        filled = filled[filled >= self._after_titles(filled[0])]
        self._lines = fields.before_quit(filled)
        self._is_end = fields.is_letter(self._lines, 0, b"0")
        self._ends = [*np.flatnonzero(self._is_end).tolist(), len(self._lines)]
        self._starts: dict[str, np.ndarray] = {}
        self._walk(has_quit=len(self._lines) < len(filled))

    def __getitem__(self, section: str) -> Records:
        return self.records(self._lines[self._starts.get(section, slice(0))], section)

    def records(self, lines: np.ndarray, noun: str) -> Records:
        hint = f" If this is no {noun} of version {self.version}, check the version and the lines above."
        return Records(self.fields, lines, noun, field_names(noun, self.version), hint)

    def below(self, records: Records, distance: int, noun: str) -> Records:
        """A further line of each record."""
        return self.records(self._lines[np.searchsorted(self._lines, records.lines) + distance], noun)

    def table_lines(self, line: int) -> np.ndarray:
        """All lines of the correction table that starts here."""
        start = int(np.searchsorted(self._lines, line))
        return self._lines[start : start + self._table_length(start)]

    def _header(self, line: int) -> tuple[int, float]:
        if self.fields.word(line, 0).startswith("{"):
            raise Error(f"{self._name}: this is JSON, as in a RAWX file, which is not read\n{SAVE_AS}")
        hint = " A RAW file starts with a line such as `0, 100.0, 33`."
        header = Records(self.fields, np.array([line]), "header", field_names("header", VERSIONS[0]), hint)
        fix = "Apply them to their base case in PSS/E, and save the whole case."
        header.refuse(
            header.codes("IC", (0, 1), 0) == 1, "IC", fix, ", so the file holds changes, not a case"
        )
        base_mva = header.numbers("SBASE", 100.0)
        header.refuse(base_mva <= 0, "SBASE", "Give the base in MVA, such as 100.")
        stated, _ = header.parsed("REV")
        if 1 <= stated[0] < 1000:
            version = int(stated[0])
        elif found := _VERSION_IN_COMMENT.search(self.fields.line_text(line)):
            version = int(found[1])
        else:
            fix = "Write the version of PSS/E as the third field, as in `0, 100.0, 30`."
            raise header.error(0, "REV", fix, ", so the version is not known")
        if version not in VERSIONS:
            raise self.fields.error(line, None, f"RAW version {version} is not read", SAVE_AS)
        return version, float(base_mva[0])

    def _after_titles(self, header: int) -> int:
        line, titles = header + 1, 0
        while titles < 2 and line < len(self.fields.counts):
            text = self.fields.line_text(line)
            if _BUS_RECORD.match(text):
                self.warnings.append(f"{self._name}:{line + 1} should be a title, but is read as a bus.")
                break
            titles += not text.startswith("@!")
            line += 1
        return line

    def _walk(self, has_quit: bool) -> None:
        count = len(self._lines)
        position = self._after_system_data() if self.version >= 34 else 0
        is_whole = has_quit
        for section in section_names(self.version):
            if position >= count:
                break
            self._starts[section], end = self._records_from(position, section)
            if position < end < count:
                self._compare_comment(section, self._lines[end])
            is_whole |= section == "switched shunt" and end < count
            position = end + 1
        if not is_whole:
            self.warnings.append(
                f"{self._name} ends without `Q` before its last sections. Check that it was not cut short."
            )
        self.rest = self._lines[position:][~self._is_end[position:]]

    def _after_system_data(self) -> int:
        """These lines start with a word, such as GENERAL. Some tools leave them out, and their 0 too."""
        for position, line in enumerate(self._lines):
            if not self.fields.word(line, 0)[:1].isalpha():
                return position + int(self._is_end[position])
        return len(self._lines)

    def _records_from(self, position: int, section: str) -> tuple[np.ndarray, int]:
        """Where each record starts, and where the section ends."""
        lengths: dict[str, Callable[[int], int]] = {
            "transformer": lambda start: self._transformer_lengths[start],
            "two-terminal DC line": lambda _: 3,
            "VSC DC line": lambda _: 3,
            "impedance correction table": self._table_length,
            "multi-terminal DC line": self._multi_terminal_length,
            "GNE device": self._gne_length,
        }
        if section not in lengths:
            end = self._ends[bisect_left(self._ends, position)]
            return np.arange(position, end), end
        starts, count = [], len(self._lines)
        while position < count and not self._is_end[position]:
            starts.append(position)
            if len(starts) > _MAX_DEVICES and section != "transformer":
                cause = f"there are more than {_MAX_DEVICES:,} {section}s"
                raise self.fields.error(self._lines[position], None, cause, "Check the sections above.")
            position += lengths[section](position)
            if position > count:
                cause = f"the file ends inside this {section}"
                raise self.fields.error(
                    self._lines[starts[-1]], None, cause, "Check that it was not cut short."
                )
        return np.array(starts, dtype=np.int64), position

    @cached_property
    def _transformer_lengths(self) -> list[int]:
        """For each line, were it the first of a transformer. The third winding's bus K may be a name."""
        may_start = ~np.isin(self._lines, self.fields.unclosed[:, 0]) & ~self.fields.is_letter(
            self._lines, 2, b"0"
        )
        may_start[: self._starts["branch"].max(initial=0)] = False
        third, given = self.records(self._lines[may_start], "transformer").parsed("K")
        may_start[may_start] = given & (third != 0)
        return (4 + may_start).tolist()

    def _table_length(self, position: int) -> int:
        """From version 34 on, a table goes on over lines that hold whole triples."""
        end = position + 1
        while self.version >= 34 and end < len(self._lines):
            line = self._lines[end]
            if self.fields.counts[line] % 3 or self.fields.word(line, 1)[:1].isalpha():
                break
            end += 1
        return end - position

    def _multi_terminal_length(self, position: int) -> int:
        head = self.records(self._lines[[position]], "multi-terminal DC line")
        return 1 + sum(count_in(head, name) for name in ("NCONV", "NDCBS", "NDCLN"))

    def _gne_length(self, position: int) -> int:
        """Tools differ on this record. It is only named in a warning, so an odd one counts as one line."""
        head = self.records(self._lines[[position]], "GNE device")
        sizes = ["NREAL", "NINTG", "NCHAR"]
        try:
            buses = min(count_in(head, "NTERM", 1), self.fields.counts[head.lines[0]])
            head = replace(head, names=head.names + ["BUS"] * buses + sizes)
            return 2 + sum(-(-count_in(head, name) // 10) for name in sizes)
        except Error:
            return 1

    def _compare_comment(self, section: str, line: int) -> None:
        """Sections are found by counting. A comment that disagrees may show that one is missing."""
        found = _CLOSING_COMMENT.search(self.fields.line_text(line))
        if found and not section.lower().startswith(found[1].lower()):
            self.warnings.append(
                f"The records above {self._name}:{line + 1} are read as {section} data, as their place in version "
                f"{self.version} says, but the comment there differs. Check that no section is missing."
            )


def count_in(record: Records, name: str, default: int = 0) -> int:
    count = record.whole(name, default)
    record.refuse(count < 0, name, "Give a count of 0 or more.")
    return int(count[0])
