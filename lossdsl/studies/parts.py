"""The results of a chunk's scenarios, as one Parquet file for each table."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lossdsl.network.scenarios.edits import key_text
from lossdsl.network.tables import Network
from lossdsl.results.outcome import Outcome
from lossdsl.results.tables import STANDARD, WITH_PERIODS
from lossdsl.studies.tasks import Parts, Task

# The summary of a chunk lists the tables that it has rows in, under this key of its metadata.
TABLES_KEY = b"lossdsl.tables"
_TOTALS = ("cost", "lower_bound", "generation", "demand", "losses")


def schemas(labels: pd.Index, network: Network | None, periods: pd.Index | None) -> dict[str, pa.Schema]:
    """The columns that every study has. A model may add others. `periods` are their labels, if there are any."""
    scenario, text, number = ("scenario", _labels(labels[:1]).type), pa.string(), pa.float64()

    def id_type(table: str) -> pa.DataType:
        return pa.int64() if network is None or getattr(network, table).index.dtype == np.int64 else text

    tables = {
        table: [("id", id_type(table))]
        + [(name, id_type("buses") if name.endswith("bus") else number) for name in columns]
        for table, columns in (
            STANDARD if periods is None else STANDARD | {"storage": WITH_PERIODS["storage"]}
        ).items()
    }
    if periods is not None:
        tables["periods"] = [(name, number) for name in WITH_PERIODS["periods"]]
        tables = {name: [("period", _labels(periods[:1]).type), *columns] for name, columns in tables.items()}
    tables["values"] = [("kind", text), ("name", text), ("index", text), ("value", number)]
    tables["summary"] = [
        ("status", text),
        *((name, number) for name in (*_TOTALS, "probability")),
        *((name, text) for name in ("solver", "cause", "warnings")),
    ]
    return {name: pa.schema([scenario, *columns]) for name, columns in tables.items()}


def widened(schema: pa.Schema, extra: Iterable[pa.Field]) -> pa.Schema:
    """Further columns come by name, and not in the order in which workers happen to report them."""
    fields = {field.name: field for field in extra if field.name not in schema.names}
    return pa.schema([*schema, *(fields[name] for name in sorted(fields))])


class Recorder:
    """Keeps the numbers of each result, and lets go of the rest."""

    def __init__(self, task: Task, network: Network | None, periods: pd.Index | None) -> None:
        self._task, self._schemas = task, schemas(task.labels, network, periods)
        # For each table, the place of a scenario in the chunk and its columns.
        self._blocks: dict[str, list[tuple[int, dict[str, np.ndarray]]]] = {
            name: [] for name in self._schemas
        }

    def add(self, place: int, result: Outcome) -> None:
        summary: dict[str, Any] = (result.settlement or {}) | (result.approximation or {})
        summary |= {name: getattr(result, name) for name in ("status", "solver", *_TOTALS)}
        summary |= {"cause": result.message, "warnings": "\n".join(result.warnings)}
        summary["probability"] = self._task.probabilities[place]
        row = {name: np.array([value]) for name, value in summary.items() if value is not None}
        self._blocks["summary"].append((place, row))
        for name, frame in result._all_tables.items():
            if len(frame) and name in self._blocks:
                columns = {column: values.to_numpy() for column, values in frame.items()}
                levels = map(frame.index.get_level_values, range(frame.index.nlevels))
                self._blocks[name].append(
                    (place, {level.name: level.to_numpy() for level in levels} | columns)
                )
        for kind, name, value in result._named:
            keys = list(map(key_text, value.index)) if isinstance(value, pd.Series) else [""]
            entries = {"kind": np.full(len(keys), kind), "name": np.full(len(keys), name)}
            entries |= {"index": np.array(keys, dtype=str), "value": np.atleast_1d(np.asarray(value, float))}
            self._blocks["values"].append((place, entries))

    def parts(self) -> Parts:
        tables = {name: self._table(name) for name, blocks in self._blocks.items() if blocks}
        tables["summary"] = tables["summary"].replace_schema_metadata({TABLES_KEY: json.dumps(list(tables))})
        return {name: encoded(table) for name, table in tables.items()}

    def _table(self, table: str) -> pa.Table:
        places, blocks = zip(*self._blocks[table], strict=True)
        sizes = [len(next(iter(block.values()))) for block in blocks]
        is_flag = {name: values.dtype == bool for block in blocks for name, values in block.items()}
        extra = [pa.field(name, pa.bool_() if flag else pa.float64()) for name, flag in is_flag.items()]
        schema = widened(self._schemas[table], extra)
        columns = [_labels(self._task.labels).take(np.repeat(places, sizes))]
        for field in list(schema)[1:]:
            pieces = [
                _array(block[field.name], field.type) if field.name in block else pa.nulls(size, field.type)
                for block, size in zip(blocks, sizes, strict=True)
            ]
            columns.append(pa.concat_arrays(pieces))
        return pa.table(columns, schema=schema)


def encoded(table: pa.Table) -> bytes:
    # Few results repeat, so a dictionary of them would cost time and save nothing.
    repeating = [field.name for field in table.schema if field.type != pa.float64()]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=repeating, write_statistics=["scenario"], compression="snappy")
    return sink.getvalue().to_pybytes()


def padded(content: bytes, schema: pa.Schema) -> bytes:
    """A Parquet file with the columns of `schema`. Those that it lacked are null."""
    table = pq.ParquetFile(pa.BufferReader(content)).read()
    columns = [
        table[field.name] if field.name in table.schema.names else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return encoded(pa.table(columns, schema=schema.with_metadata(table.schema.metadata or {})))


def _labels(labels: pd.Index) -> pa.Array:
    if isinstance(labels, pd.DatetimeIndex):
        return pa.array(labels, pa.timestamp("ns" if labels.unit == "ns" else "us", labels.tz))
    return _array(labels.to_numpy(), pa.int64() if labels.dtype == np.int64 else pa.string())


def _array(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    if kind == pa.string():  # Ids may mix numbers and names.
        return pa.array([str(value).encode(errors="replace") for value in values.tolist()], kind)
    return pa.array(values, kind)
