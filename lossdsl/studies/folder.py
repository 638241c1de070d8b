"""A study's folder: a manifest, and for each table a folder of Parquet files, one for each chunk.

A chunk's summary is written after its other tables, so the chunk is done if and only if that file is there.
"""

import errno
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lossdsl.errors import Error, enumerate_some
from lossdsl.formats.atomic import replacing, unwritable
from lossdsl.studies.parts import TABLES_KEY, encoded, padded, widened
from lossdsl.studies.tasks import Parts

FORMAT, VERSION = "lossdsl study", 1
# Its tables have a column `period`, and there are two more of them.
VERSION_WITH_PERIODS = 2
MANIFEST = "study.json"
_LOCK = ".lock"
# It has no rows, and gives its columns to a table that has no other file.
_COLUMNS = "columns.parquet"
_TEMPORARY = re.compile(r"\.(study|columns|part-[0-9]+)-[0-9a-f]{8}\.(json|parquet)")
_PART = re.compile(r"part-([0-9]{7})\.parquet")
_CLUTTER = (_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini")
_FIELDS = {"model": str, "scenarios": int, "chunk_size": int, "warnings": list, "inputs": dict}
_INPUT_NAMES = {"lossdsl": "version of lossdsl", "time_limit": "time limit", "scenarios": "set of scenarios"}


class Folder:
    def __init__(self, path: object) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
            raise Error(f"{path!r} is not the path of a folder\nGive one such as `results`.")
        self.shown = os.fsdecode(path)
        self.path = Path(os.path.abspath(os.path.expanduser(self.shown)))
        # The columns that every study has, and those that this one has so far.
        self._standard: dict[str, pa.Schema] = {}
        self._schemas: dict[str, pa.Schema] = {}

    def manifest(self) -> dict[str, Any]:
        if not os.path.isfile(self.path / MANIFEST):
            raise Error(f"{self.shown}: this is not a study\nGive the folder that holds `{MANIFEST}`.")
        try:
            manifest = json.loads((self.path / MANIFEST).read_bytes())
        except (OSError, ValueError, RecursionError):
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise Error(
                f"{self.shown}: `{MANIFEST}` is damaged, or is not that of a study\nUse another folder."
            )
        if manifest.get("version") not in (VERSION, VERSION_WITH_PERIODS):
            raise Error(
                f"{self.shown}: this study has format version {manifest.get('version')}\n"
                f"This lossdsl reads versions {VERSION} and {VERSION_WITH_PERIODS}. Upgrade it."
            )
        if not all(isinstance(manifest.get(name), kind) for name, kind in _FIELDS.items()):
            cause = f"`{MANIFEST}` has format version {manifest['version']}, but is damaged"
            raise Error(f"{self.shown}: {cause}\nUse another folder.")
        return manifest

    def check_usable(self) -> None:
        """Nothing is ever put among someone else's files."""
        try:
            names = os.listdir(self.path)
        except FileNotFoundError:
            return
        except NotADirectoryError:
            raise Error(f"{self.shown}: this is not a folder\nGive the path of a new or empty one.") from None
        except OSError as error:
            raise unwritable(self.shown, error) from None
        if MANIFEST in names:
            self.manifest()
        elif others := sorted(
            name for name in names if name not in _CLUTTER and not _TEMPORARY.fullmatch(name)
        ):
            raise Error(
                f"{self.shown}: this folder is not a study, and holds {enumerate_some(others, 3)}\n"
                "Give a new or empty folder."
            )

    @contextmanager
    def claimed(self, manifest: dict[str, Any], schemas: dict[str, pa.Schema]) -> Iterator[None]:
        """Starts or resumes a study here, and keeps others out until the block or the process ends."""
        self.check_usable()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / _LOCK).open("ab")
        except OSError as error:
            raise unwritable(self.shown, error) from None
        with lock:
            if not _take(lock):
                raise Error(
                    f"{self.shown}: another study is running here\nWait for it, or give another folder."
                )
            if (self.path / MANIFEST).exists():
                self._check_same(manifest)
            else:
                text = json.dumps({"format": FORMAT, "version": VERSION} | manifest, indent=2)
                _write(self.path / MANIFEST, f"{text}\n".encode())
            self._standard = schemas
            self._prepare()
            yield

    def _check_same(self, manifest: dict[str, Any]) -> None:
        old = self.manifest()
        inputs = manifest["inputs"]
        other = [_INPUT_NAMES.get(name, name) for name in inputs if old["inputs"].get(name) != inputs[name]]
        if other or old["chunk_size"] != manifest["chunk_size"]:
            differences = enumerate_some(other or ["chunk size"])
            raise Error(
                f"{self.shown}: the study here was started with another {differences}\n"
                "Give the same inputs to resume it, or another folder for a new study."
            )

    def _prepare(self) -> None:
        try:
            for folder in (self.path, *(self.path / table for table in self._standard)):
                folder.mkdir(exist_ok=True)
                for name in filter(_TEMPORARY.fullmatch, os.listdir(folder)):
                    (folder / name).unlink()
        except OSError as error:
            raise unwritable(self.shown, error) from None
        for table, schema in self._standard.items():
            self._widen(table, schema)

    def _widen(self, table: str, more: pa.Schema) -> None:
        """Gives every file of the table the same columns, these among them. Dask and polars need that."""
        first = self.path / table / _COLUMNS
        paths = [first, *(self._part(table, chunk) for chunk in self._chunks(table))]
        found = {path: schema for path in paths if (schema := _schema(path)) is not None}
        fields = [field for schema in (*found.values(), more) for field in schema]
        whole = self._schemas[table] = widened(self._standard[table], fields)
        if first not in found:
            _write(first, encoded(whole.empty_table()))
        for path, schema in found.items():
            if schema.names != whole.names:
                try:
                    content = padded(path.read_bytes(), whole)
                except (OSError, pa.ArrowException):
                    raise self._unreadable(
                        table, f"Delete `{path.name}` there, and run the study again."
                    ) from None
                _write(path, content)

    def add(self, chunk: int, parts: Parts) -> None:
        for table in sorted(parts, key=lambda name: name == "summary"):
            content, schema = parts[table], pq.read_schema(pa.BufferReader(parts[table]))
            if not set(schema.names) <= set(self._schemas[table].names):
                self._widen(table, schema)
            if schema.names != self._schemas[table].names:
                content = padded(content, self._schemas[table])
            _write(self._part(table, chunk), content)

    def done(self) -> dict[int, list[str]]:
        """The chunks whose files are all there and whole, each with the tables that it has rows in."""
        done = {}
        for chunk in self._chunks("summary"):
            try:
                tables = [
                    str(name)
                    for name in json.loads(_schema(self._part("summary", chunk)).metadata[TABLES_KEY])
                ]
            except (AttributeError, TypeError, KeyError, ValueError):
                continue
            if all(name.isalpha() and _schema(self._part(name, chunk)) is not None for name in tables):
                done[chunk] = tables
        return done

    def read(self, table: str, chunks: dict[int, list[str]]) -> pd.DataFrame:
        paths = [self._part(table, chunk) for chunk, tables in chunks.items() if table in tables]
        try:
            files = [str(path) for path in (self.path / table / _COLUMNS, *paths)]
            return pq.read_table(files, partitioning=None).to_pandas(ignore_metadata=True)
        except (OSError, pa.ArrowException):
            raise self._unreadable(table, "Run the study again, which redoes missing files.") from None

    def _chunks(self, table: str) -> list[int]:
        names = (path.name for path in (self.path / table).glob("part-*"))
        return sorted(int(match[1]) for match in map(_PART.fullmatch, names) if match)

    def _part(self, table: str, chunk: int) -> Path:
        return self.path / table / f"part-{chunk:07}.parquet"

    def _unreadable(self, table: str, fix: str) -> Error:
        return Error(f"{self.shown}: the table `{table}` cannot be read\n{fix}")


def _schema(path: Path) -> Any:
    """None for a file that is missing or cut short."""
    try:
        return pq.read_schema(str(path))
    except (OSError, ValueError, pa.ArrowException):
        return None


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _take(lock: IO[bytes]) -> bool:
    """The system lets go of this lock when its process ends, however that happens."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks. Two runs of one study would write the same files there.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
