"""Text that came from a user, and errors that point into it."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from lossdsl.errors import Error, unreadable

MAX_BYTES = 20_000_000
_QUOTE_WIDTH = 160
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What a byte that is not UTF-8 becomes. It is harmless in a comment and refused anywhere else.
UNDECODED = "\ufffd"


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    text: str
    path: Path | None = None
    # The only paths that this text may name, if it was typed into a web page.
    readable: frozenset[str] | None = None

    @classmethod
    def of(cls, name: str, text: str, path: Path | None = None) -> "Source":
        text = text.removeprefix("\ufeff")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return cls(name, text, path)

    @classmethod
    def read(cls, path: Path, name: str | None = None, limit: int = MAX_BYTES) -> "Source":
        try:
            if path.exists() and not (path.is_file() or path.is_fifo()):
                raise Error(f"{path}: this is not a file\nGive the path of a file.")
            with path.open("rb") as file:
                raw = file.read(limit + 1)
        except OSError as error:
            raise unreadable(path, error) from None
        if len(raw) > limit:
            raise Error(f"{path}: this file is larger than {limit // 10**6} MB\nSplit it, or check the path.")
        encoding = next((codec for mark, codec in BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8")
        text = raw.decode(encoding, errors="replace")
        if "\0" in text:
            raise Error(f"{path}: this is not a text file\nSave it as text, in UTF-8.")
        return cls.of(name or str(path), text, path)

    @property
    def folder(self) -> Path:
        """Where the paths that this text names start from."""
        return self.path.parent if self.path else Path()


@dataclass(frozen=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    def require_readable(self, path: str) -> None:
        """For the path that is written here."""
        if self.source.readable is not None and path not in self.source.readable:
            raise self.error(
                "the lab reads only the files that its models named when it started",
                "Put this line in a model file, and start `lossdsl lab` with that file.",
            )

    def error(self, cause: str, fix: str) -> Error:
        text = self.source.text
        line_start = text.rfind("\n", 0, self.start) + 1
        column = self.start - line_start
        line = text[line_start:].partition("\n")[0]
        skipped = max(0, column - _QUOTE_WIDTH // 2) if len(line) > _QUOTE_WIDTH else 0
        quote = line[skipped : skipped + _QUOTE_WIDTH]
        quote = "".join(letter if letter.isprintable() or letter == "\t" else " " for letter in quote)
        before = quote[: column - skipped]
        # Tabs are kept so that the caret lines up at any tab width.
        indent = "".join(letter if letter == "\t" else " " for letter in before)
        carets = "^" * max(1, min(self.end - self.start, len(quote) - len(before)))
        error = Error(
            f"{self.source.name}:{self.line}:{column + 1}: {cause}\n{quote}\n{indent}{carets}\n{fix}"
        )
        error._place = self.source.name, self.start, self.end
        return error
