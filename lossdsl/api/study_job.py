"""What a worker of a study does: it solves the scenarios of a chunk, each from the last one's solution."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from lossdsl.api.model import Model
from lossdsl.api.problem import Problem
from lossdsl.errors import Error, NoOperatingPoint
from lossdsl.formulation.formulate import Formulation
from lossdsl.formulation.quantities import quantity
from lossdsl.formulation.updating import COLUMNS
from lossdsl.language.specification import Specification
from lossdsl.network.grid import Grid
from lossdsl.network.scenarios.edits import Base, Draft, Step, drafted, key_text
from lossdsl.network.tables import Network
from lossdsl.results.outcome import Outcome
from lossdsl.solvers.solution import Request
from lossdsl.solving.operating_points import prepare
from lossdsl.studies import horizons
from lossdsl.studies.parts import Recorder
from lossdsl.studies.tasks import Begin, Parts, Task

FATAL = "Each worker that tried this scenario died. Memory may have run out, or the solver crashed."


class Job:
    """It is sent to each worker once, before anything is compiled."""

    def __init__(
        self,
        model: Model,
        network: Network | None,
        periods: pd.Index | None,
        solver: str,
        time_limit: float | None,
    ) -> None:
        """`periods` are their labels, if each scenario is a horizon."""
        written = model._specification
        self._written = written.block, written.scope, written.changes
        self._network, self._solver, self._time_limit = network, solver, time_limit
        self._periods, self._base = periods, Base(network._tables if network else {})
        if network and periods is not None:
            self._base = horizons.base_of(network)

    def __call__(self, task: Task, begin: Begin) -> Parts:
        recorder = Recorder(task, self._network, self._periods)
        # A chunk inherits nothing from the one before, so it does not matter which worker takes it.
        self._problem: Problem | None = None
        for place, steps in enumerate(task.steps):
            begin(place)
            recorder.add(
                place, self._failure("failed", FATAL) if place in task.fatal else self._outcome(steps)
            )
        begin(None)
        return recorder.parts()

    @cached_property
    def _model(self) -> Model:
        return Model._of(*self._written)

    @cached_property
    def _compiled(self) -> Formulation:
        network = self._network
        return prepare(self._model._specification, Grid(network) if network else None, Request())

    @cached_property
    def _follows_scenarios(self) -> bool:
        """Whether its voltages or its base point come from a solve, which a scenario would change."""
        options = self._model._specification.options
        sources = (options.voltage, options.base and options.base.source)
        return any(isinstance(source, Specification) or source == "powerflow" for source in sources)

    def _outcome(self, steps: list[Step]) -> Outcome:
        try:
            return self._solve(steps)
        except NoOperatingPoint as error:
            return self._failure("not_converged", str(error))
        except Error as error:
            return self._failure("failed", str(error))
        except Exception as error:  # A fault in one solve must not cost the others.
            self._problem = None
            return self._failure("failed", f"{type(error).__name__}: {error}")

    def _failure(self, status: str, cause: str) -> Outcome:
        return Outcome(self._written[0].name, None, status, message=cause)

    def _solve(self, steps: list[Step]) -> Outcome:
        draft = drafted(self._base, steps)
        problem = self._updated(draft) if self._periods is None else None
        if problem is None:
            model = self._model.replace(**draft.parameters) if draft.parameters else self._model
            network = self._network and horizons.network_of(self._network, draft, steps)
            problem = model._compile(network, Request.within(self._time_limit), {})
        if draft.entries:  # The other entries may be formulas of what this scenario has changed.
            formulation = problem._formulation
            problem.update(
                **{name: _with_entries(formulation, name, own) for name, own in draft.entries.items()}
            )
        # The clock starts here, since a worker's first compile is much slower than its others.
        request = Request.within(self._time_limit)
        result = problem._solve(self._solver, request, 1, 0)
        if result.status == "not_converged" and problem._warm and not result._is_out_of_time:
            problem._warm = None
            result = problem._solve(self._solver, request, 1, 0)
        result._complete()  # A fault in its tables is this scenario's failure.
        return result

    def _updated(self, draft: Draft) -> Problem | None:
        """The chunk's problem with this scenario's data. None if that takes a new compile."""
        changed = draft.differences()
        hidden = self._model._specification.changeable
        if self._follows_scenarios or any(
            COLUMNS.get(name) != table or name in hidden for table, name in changed
        ):
            return None
        columns = {name: self._column(draft, table, name, rows) for (table, name), rows in changed.items()}
        if self._problem is None:
            self._problem = Problem(self._compiled, {})
        self._problem._formulation = self._compiled
        try:
            self._problem.update(**columns, **draft.parameters)
        except Error:
            return None  # A new compile either copes, or has the message that a single solve would give.
        return self._problem

    def _column(self, draft: Draft, table: str, name: str, rows: np.ndarray) -> object:
        values = draft.read(table, name)
        if not name.startswith("cost"):
            return values
        # By id, since units with a piecewise cost take no coefficients.
        return dict(zip(self._base.frame(table).index[rows], values[rows], strict=True))


def entries_of(formulation: Formulation, name: str) -> dict[object, float]:
    """The numbers of an indexed parameter by their keys. Any other parameter has none."""
    values = quantity(formulation, name, formulation.program.start)
    if values is None or (labels := formulation.quantities[name].domain.labels) is None:
        return {}
    return dict(zip(labels.tolist(), values.tolist(), strict=True))


def _with_entries(formulation: Formulation, name: str, entries: Mapping[str, float]) -> dict[object, float]:
    return {key: entries.get(key_text(key), value) for key, value in entries_of(formulation, name).items()}
