"""Tokens of MATLAB text, and whole tables of plain numbers or names in one step."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from lossdsl.errors import Error
from lossdsl.formats.files import MAX_CELLS
from lossdsl.language.source import Source, Span

# Plain tables count as one token, and a plain row of another table as one, plus one in fifty cells.
MAX_TOKENS = 300_000

_DIGITS = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)"
_SPACE = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_DIGITS}(?:[eEdD][-+]?[0-9]++)?(?!\w|\.[0-9]))"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*+)"
    r"|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^=<>&|~!()\[\]{},;:\n]|\.(?![0-9]))"
)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_BLOCK_COMMENT = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_BLANK_LINES = re.compile(r"(?:[^\S\n]*+(?:[%#](?!\{)[^\n]*+)?\n)*+")
_COMMENT = re.compile(r"[%#][^\n]*+")
_UP_TO_BRACKET = re.compile(r"(?:[^][%#]++|[%#][^\n]*+)*+")
_STRAY_COMMA = re.compile(r",[^\S\n]*+,|\n[^\S\n]*+,")
_CELL = rf"[-+]?(?:{_DIGITS}(?:[eE][-+]?[0-9]++)?|Inf|NaN)"
_PLAIN_ROW = re.compile(rf"{_CELL}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_CELL})*+(?=[ \t]*+[;\n%\]])")
_NAME_COLUMN = re.compile(r"(?:\s*+'(?:[^'\n]|'')*+'[ \t]*+[;\n])++\s*+(?=\})")
_ITEM = re.compile(rf"'(?:[^'\n]|'')*+'|true|false|{_CELL}")
_ITEM_ROW = re.compile(rf"(?:{_ITEM.pattern})(?:[ \t,][ \t]*+(?:{_ITEM.pattern}))*+(?=[ \t]*+[;\n%}}])")
_NAME = re.compile(r"'((?:[^'\n]|'')*+)'")


class Token(NamedTuple):
    kind: str  # number, name, text, eof, or the symbol itself
    text: str
    start: int
    end: int
    spaced: bool  # whether space comes before it, which separates cells inside brackets


class Scanner:
    def __init__(self, source: Source) -> None:
        self.source, self.text = source, source.text
        self.count = 0.0
        self.token = self.previous = Token("\n", "", 0, 0, False)
        self.advance()

    def error(self, start: int, end: int, cause: str, fix: str) -> Error:
        return Span(self.source, start, end).error(cause, fix)

    def advance(self, position: int | None = None) -> Token:
        """Returns the current token, and moves to the one after it or after `position`."""
        self.previous = self.token if position is None else self.token._replace(kind="]", end=position)
        self.token = self._scan(self.previous.end)
        self.count += 1
        if self.count > MAX_TOKENS:
            cause = f"this file has more than {MAX_TOKENS:,} words and signs outside its plain tables"
            raise self.error(self.token.start, self.token.end, cause, "Write the tables as plain numbers.")
        return self.previous

    def space_follows(self) -> bool:
        return _match_end(_SPACE, self.text, self.token.end) > self.token.end

    def plain_table(self) -> np.ndarray | None:
        """At `[`: the table, if it holds nothing but numbers and comments."""
        start = self.token.end
        end = self.text.find("]", start)
        if end < 0:
            return None
        # A bracket inside means no plain table, unless it is in a comment.
        if any(self.text.find(mark, start, end) >= 0 for mark in "[%#"):
            end = _match_end(_UP_TO_BRACKET, self.text, start)
            body = self.text[start:end]
            if not self.text.startswith("]", end) or "%{" in body or "#{" in body:
                return None
            body = _COMMENT.sub("", body)
        else:
            body = self.text[start:end]
        body = body.replace(";", "\n")
        if "," in body:
            if _STRAY_COMMA.search("\n" + body):
                return None
            body = body.replace(",", " ")
        if not body or body.isspace():
            return None
        if len(body) > 2 * MAX_CELLS and _count_words(body) > MAX_CELLS:
            cause = f"this table has more than {MAX_CELLS:,} cells"
            raise self.error(start - 1, start, cause, "A larger network can be given as DataFrames.")
        try:
            table = np.loadtxt(_lines(body), comments=None, ndmin=2)
        except ValueError:
            return None
        self.advance(end + 1)
        return table

    def plain_row(self, in_braces: bool) -> np.ndarray | None:
        """At the start of a row: the row, if it holds numbers alone, or in braces also names and flags."""
        pattern = _ITEM_ROW if in_braces else _PLAIN_ROW
        match = pattern.match(self.text, self.token.start, self.token.start + 100_000)
        if match is None:
            return None
        self.advance(match.end())
        cells = list(map(_item, _ITEM.findall(match[0]))) if in_braces else match[0].replace(",", " ").split()
        # The signs that end a plain row are free, and its cells count for little.
        self.count += len(cells) / 50 - (2 if self.text.startswith(";\n", self.token.start) else 1)
        return np.array([cells], dtype=object if in_braces else float)

    def plain_names(self) -> np.ndarray | None:
        """At `{`: the names, if there is one in each row."""
        match = _NAME_COLUMN.match(self.text, self.token.end)
        if match is None:
            return None
        names = _NAME.findall(match[0])
        if "''" in match[0]:
            names = "\n".join(names).replace("''", "'").split("\n")
        self.advance(match.end() + 1)
        return np.array(names, dtype=object).reshape(-1, 1)

    def _scan(self, after: int) -> Token:
        text = self.text
        start = self._skip_comment(_match_end(_SPACE, text, after))
        spaced = start > after
        if start == len(text):
            return Token("eof", "", start, start, spaced)
        if text[start] == "\n":
            return Token("\n", "\n", start, _match_end(_BLANK_LINES, text, start), spaced)
        if text[start] == "'" and not spaced and self.previous.kind in ("name", "number", ")", "]", "}", "'"):
            return Token("'", "'", start, start + 1, spaced)
        if text[start] in "'\"":
            if match := _TEXT.match(text, start):
                quote = text[start]
                return Token("text", match[0][1:-1].replace(quote * 2, quote), start, match.end(), spaced)
            raise self.error(start, start + 1, "this text has no closing quote", "Close it on the same line.")
        if match := _TOKEN.match(text, start):
            kind = match[0] if match.lastgroup == "symbol" else str(match.lastgroup)
            return Token(kind, match[0], start, match.end(), spaced)
        word = re.split(r"[\s,;\]]", text[start : start + 30])[0]
        if word[0] in ".0123456789":
            raise self.error(
                start, start + len(word), f"`{word}` is not a number", "Write one such as 1.5e3."
            )
        shown = f"`{word[0]}`" if word[0].isprintable() else f"the character U+{ord(word[0]):04X}"
        fix = "Remove it." if word[0].isascii() else "Type it again as a plain ASCII sign."
        raise self.error(start, start + 1, f"{shown} has no meaning in a case file", fix)

    def _skip_comment(self, start: int) -> int:
        text = self.text
        if not text.startswith(("%", "#"), start):
            return start
        line_start = text.rfind("\n", 0, start) + 1
        opening = _BLOCK_COMMENT.match(text, line_start)
        if opening is None or opening[1] != "{":
            return _match_end(_COMMENT, text, start)
        depth = 0
        for mark in _BLOCK_COMMENT.finditer(text, line_start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                return mark.end()
        raise self.error(start, start + 2, "this comment is never closed", "Put `%}` on a line of its own.")


def _item(text: str) -> str | bool | float:
    if text.startswith("'"):
        return text[1:-1].replace("''", "'")
    return text == "true" if text in ("true", "false") else float(text)


def _match_end(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start


def _lines(body: str) -> Iterator[str]:
    """A piece at a time, so that millions of short lines take no more memory than their numbers."""
    pieces = (match[0].split("\n") for match in re.finditer(r"(?s).{1,1000000}+[^\n]*+", body))
    return chain.from_iterable(pieces)


def _count_words(body: str) -> int:
    visible = np.frombuffer(body.encode(errors="replace"), dtype=np.uint8) > ord(" ")
    return int(np.count_nonzero(visible[1:] > visible[:-1]))


def row_places(text: str, start: int, end: int) -> list[tuple[int, int]]:
    """The start and end of each row of a plain table."""
    rows = re.compile(r"[%#][^\n]*+|([^\s;%#][^\n;%#]*+)").finditer(text, start, end)
    return [(row.start(), row.start() + len(row[0].rstrip())) for row in rows if row[1]]
