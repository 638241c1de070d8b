"""The size limits and the decoding of text that all readers share."""

import codecs
from pathlib import Path

from lossdsl.errors import Error, unreadable
from lossdsl.language.source import BYTE_ORDER_MARKS

MAX_FILE_BYTES = 250_000_000
# The most numbers in one table or matrix. The largest table of a public case has about two million.
MAX_CELLS = 20_000_000
_MARKS = BYTE_ORDER_MARKS | {codecs.BOM_UTF8: "utf-8-sig"}


def check_size(path: Path, size: int | None = None) -> None:
    """Refuses a file that is too large, or whose content would be once unpacked to `size` bytes."""
    try:
        size = path.stat().st_size if size is None else size
    except OSError as error:
        raise unreadable(path, error) from None
    if size > MAX_FILE_BYTES:
        raise Error(
            f"{path}: this file holds more than {MAX_FILE_BYTES // 10**6} MB\n"
            "Check that it is a network. A larger one can be given as DataFrames."
        )


def read_bytes(path: Path) -> bytes:
    check_size(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None


def read_text(path: Path, form: str) -> tuple[str, list[str]]:
    """The text, and a warning if its encoding is a guess. `form` is what to save a bad file as."""
    content, warnings = read_bytes(path), []
    encoding = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:4].count(0) == 2:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding:
            raise Error(f"{path}:{line}: the text is damaged here\nSave the file again, as {form}.") from None
        text = content.decode("cp1252", errors="replace")
        warnings.append(
            f"{path} is not UTF-8 (see line {line}), so it is read as Windows-1252. "
            f"If its names look wrong, save it as {form}."
        )
    if "\0" in text:
        raise Error(f"{path}: this is not a text file\nSave it as {form}.")
    return text.lstrip("\ufeff").rstrip("\x1a"), warnings
