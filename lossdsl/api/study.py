"""One model solved for many scenarios, into a folder of Parquet files."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
from rich import progress as bars
from rich.console import Console

from lossdsl.api.model import Model, NetworkLike, load_model
from lossdsl.api.problem import check_solve_options
from lossdsl.api.study_inputs import Inputs
from lossdsl.errors import Error, count_of, printable
from lossdsl.results.tables import WITH_PERIODS
from lossdsl.studies import cluster
from lossdsl.studies.folder import VERSION_WITH_PERIODS, Folder
from lossdsl.studies.parts import schemas
from lossdsl.studies.processes import core_count, run_locally
from lossdsl.studies.tasks import Parts, Task, tasks_for

_SOLVED = ("optimal", "locally_optimal")


class Study:
    """The results in a study's folder, whether or not the study has finished.

    It holds the scenarios that were solved when it was opened. Each table is read when it is first used. It is
    indexed by the scenario, and then as in a `Result`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = Folder(path)
        self._manifest = self._folder.manifest()
        self._chunks = self._folder.done()

    @property
    def path(self) -> Path:
        """The study's folder.

        `pandas.read_parquet(path / "buses")` reads a table, or with `filters` a part of it.
        """
        return self._folder.path

    @property
    def solved(self) -> bool:
        """Whether the study is finished, and every scenario has a solution."""
        return int(self.summary["status"].isin(_SOLVED).sum()) == self._manifest["scenarios"]

    @property
    def warnings(self) -> list[str]:
        """The warnings about the scenarios as a whole.

        The warnings of each solve are in `summary`.
        """
        return list(map(str, self._manifest["warnings"]))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each scenario: its status, cost, totals and warnings, and the cause of a failure."""
        return self._read("summary")

    @cached_property
    def buses(self) -> pd.DataFrame:
        """Prices, angles and demand, by scenario and id."""
        return self._read("buses", "id")

    @cached_property
    def generators(self) -> pd.DataFrame:
        """Outputs, by scenario and id."""
        return self._read("generators", "id")

    @cached_property
    def lines(self) -> pd.DataFrame:
        """Flows, losses and shadow prices, by scenario and id."""
        return self._read("lines", "id")

    @cached_property
    def links(self) -> pd.DataFrame:
        """The flows and losses of DC lines, by scenario and id."""
        return self._read("links", "id")

    @cached_property
    def values(self) -> pd.DataFrame:
        """The model's own variables, expressions and duals, by scenario, name and index."""
        return self._read("values", "name", "index")

    @cached_property
    def periods(self) -> pd.DataFrame:
        """The totals of each period, by scenario and period. Empty, unless each scenario is a horizon."""
        return self._read("periods")

    @cached_property
    def storage(self) -> pd.DataFrame:
        """What the stores do, by scenario, period and id. Empty, unless each scenario is a horizon."""
        return self._read("storage", "id")

    def _read(self, table: str, *keys: str) -> pd.DataFrame:
        has_periods = self._manifest["version"] == VERSION_WITH_PERIODS
        if table not in ("summary", "values") and (has_periods or table in WITH_PERIODS):
            keys = ("period", *keys)
        if table in WITH_PERIODS and not has_periods:
            return pd.DataFrame(columns=["scenario", *keys, *WITH_PERIODS[table]]).set_index(
                ["scenario", *keys]
            )
        frame = self._folder.read(table, self._chunks)
        needed = ("status", "cause") if table == "summary" else keys
        if not {"scenario", *needed} <= set(frame.columns):
            raise Error(
                f"{self._folder.shown}: `{table}` is not a table of a study\nRun the study in another folder."
            )
        return frame.set_index(["scenario", *keys])

    def _heading(self) -> str:
        manifest = self._manifest
        counts = [
            f"{count:,} {str(name).replace('_', ' ')}"
            for name, count in self.summary["status"].value_counts().items()
        ]
        if left := manifest["scenarios"] - len(self.summary):
            counts.append(f"{left:,} not yet run")
        place = f" on {manifest['network']}" if manifest.get("network") else ""
        return printable(
            f"{manifest['model']}{place}, {count_of(manifest['scenarios'], 'scenario')}: {', '.join(counts)}"
        )

    def __repr__(self) -> str:
        return f"<Study {self._heading()}>"

    def __str__(self) -> str:
        summary = self.summary
        solved, lines = summary["status"].isin(_SOLVED), [self._heading()]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        if len(warned := summary["warnings"][summary["warnings"] != ""]):
            first = warned.iloc[0].splitlines()[0]
            lines.append(
                f"Warnings in {count_of(len(warned), 'scenario')}, such as {warned.index[0]}: {first}"
            )
        if solved.any():
            cost = summary["cost"][solved]
            lines.append(f"Cost: {cost.min():,.2f} to {cost.max():,.2f}, mean {cost.mean():,.2f}")
        for label, cause in summary["cause"][~solved].head(3).items():
            lines.append(f"Scenario {label}: {' '.join(str(cause).splitlines())}")
        if (others := int((~solved).sum()) - 3) > 0:
            lines.append(f"The summary has the cause for {others:,} more.")
        return printable("\n".join([*lines, f"The tables are in {self._folder.shown}."]))


def study(
    model: Model | str | os.PathLike[str],
    network: NetworkLike | None,
    scenarios: pd.DataFrame | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool = True,
) -> Study:
    """Solves a model for each of many scenarios, and writes the results to the folder `out`.

    The same call resumes a study that stopped.

    - `scenarios` is a DataFrame, a CSV file or a MATPOWER change table: docs/studies.md describes them.
    - `workers` is the number of local processes. The default is one for each core.
    - `scheduler` is the address or the client of a Dask cluster, which then takes the place of local processes.
    - `time_limit` is in seconds, for each scenario.
    - `progress` shows a bar on a terminal.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hours = pd.DataFrame({"hour": [1, 2], "demand": [100, 110]})
    ...     study("fnd", "two_bus", hours, folder, workers=1).summary["cost"].round(4).to_dict()
    {1: 95.0, 2: 105.0}
    """
    check_solve_options(solver, time_limit, 1, 0)
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise Error(f"the number of workers cannot be {workers!r}\nGive a whole number, at least 1.")
    if workers is not None and scheduler is not None:
        raise Error(
            "both a number of workers and a scheduler are given\nKeep one: a cluster has its own workers."
        )
    folder = Folder(out)
    folder.check_usable()
    inputs = Inputs(load_model(model), network, scenarios, solver, time_limit)
    with (
        nullcontext() if scheduler is None else cluster.connected(scheduler) as client,
        folder.claimed(inputs.manifest, schemas(inputs.scenarios.labels, inputs.network, inputs.periods)),
    ):
        done, size = folder.done(), inputs.chunk_size
        chunks = [chunk for chunk in range(math.ceil(inputs.count / size)) if chunk not in done]
        left = sum(min(size, inputs.count - chunk * size) for chunk in chunks)
        tasks = tasks_for(inputs.scenarios, size, chunks)
        with _collecting(folder, inputs.count, left, progress and left > 0) as collector:
            if client is None:
                run_locally(inputs.job, tasks, collector, workers or core_count())
            elif chunks:
                cluster.run_on_cluster(inputs.job, tasks, collector, client)
        return Study(out)


class _Collector:
    """Stores each chunk that is finished, and moves the progress bar."""

    def __init__(self, folder: Folder, bar: bars.Progress, count: int, stored: int) -> None:
        self._folder, self._bar, self._stored = folder, bar, stored
        self._line = bar.add_task("Scenarios", total=count, completed=stored)
        self._under_way: dict[int, int] = {}

    def advanced(self, chunk: int, count: int) -> None:
        self._under_way[chunk] = count
        self._show()

    def finished(self, task: Task, parts: Parts) -> None:
        self._folder.add(task.chunk, parts)
        self._under_way.pop(task.chunk, None)
        self._stored += len(task.steps)
        self._show()

    def _show(self) -> None:
        self._bar.update(self._line, completed=self._stored + sum(self._under_way.values()))


@contextmanager
def _collecting(folder: Folder, count: int, left: int, wanted: bool) -> Iterator[_Collector]:
    shown = wanted and sys.stderr is not None and sys.stderr.isatty()
    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    bar = bars.Progress(
        "{task.description}",
        *columns,
        console=Console(stderr=True),
        refresh_per_second=4,
        redirect_stdout=False,
    )
    with bar if shown else nullcontext():
        yield _Collector(folder, bar, count, count - left)
