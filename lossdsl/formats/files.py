"""The size limit that all readers share."""

from pathlib import Path

from lossdsl.errors import Error

MAX_FILE_BYTES = 250_000_000
# The most numbers in one table or matrix. The largest table of a public case has about two million.
MAX_CELLS = 20_000_000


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


def unreadable(path: Path, error: OSError) -> Error:
    return Error(f"{path}: cannot read the file: {error.strerror}\nCheck the path and its permissions.")
