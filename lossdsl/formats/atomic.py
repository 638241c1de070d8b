"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lossdsl.errors import Error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the same suffix. What is written there replaces `path` if the block succeeds."""
    # Through a symbolic link, the file that it points to is replaced.
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not os.path.isfile(target):
        kind = "a folder" if os.path.isdir(target) else "not a plain file"
        raise Error(f"{path}: this is {kind}\nGive the path of a file.")
    if not os.path.isdir(target.parent):
        raise Error(f"{path}: there is no folder `{Path(path).parent}`\nCreate it, or give another path.")
    temporary = target.with_name(f".{target.stem[:40]}-{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def unwritable(path: str | os.PathLike[str], error: OSError) -> Error:
    return Error(
        f"{path}: cannot write here: {error.strerror or error}\n"
        "Check the path and its permissions, and close any program that has it open."
    )
