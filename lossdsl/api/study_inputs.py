"""The inputs of a study, read and checked against each other. Nothing is solved here."""

from functools import cache
from typing import Any

import pandas as pd

from lossdsl.algebra.parameters import read_listing, read_members
from lossdsl.api.model import Model, NetworkLike
from lossdsl.api.study_job import Job, entries_of
from lossdsl.formats.scenarios.reading import read_source
from lossdsl.formulation.formulate import Formulation, formulate
from lossdsl.network.scenarios.edits import Base, Scenarios, drafted, key_text
from lossdsl.network.scenarios.headers import Headers
from lossdsl.network.scenarios.table import GivenTable, scenarios_from
from lossdsl.solvers.catalogue import solver_for
from lossdsl.solving.checking import stand_in
from lossdsl.studies import horizons, identity
from lossdsl.studies.folder import VERSION, VERSION_WITH_PERIODS
from lossdsl.studies.tasks import chunk_size


class Inputs:
    def __init__(
        self,
        model: Model,
        network: NetworkLike | None,
        scenarios: object,
        solver: str,
        time_limit: float | None,
    ) -> None:
        written = model._specification
        loaded = model._network(network, required=written.needs_network)
        self.network = loaded.validated() if loaded else None
        self._first = self.network
        base = Base(self.network._tables if self.network else {})
        # The scenarios may give the values that the model leaves open. Until they are read, 1 stands in.
        parameters = {
            name: own.value is not None
            for name, own in written.declarations.items()
            if own.kind == "parameter"
        }
        unset = [name for name, has_value in parameters.items() if not has_value]
        outline = cache(lambda: self._formulate(model.replace(**dict.fromkeys(unset, 1))))

        def keys(name: str) -> list[str]:
            entries: list[Any] = list(entries_of(outline(), name))
            if entries and outline().quantities[name].domain.period:  # The table's rows give the period.
                entries = [key[:-1] for key in entries if isinstance(key, tuple)]
            return list(dict.fromkeys(map(key_text, entries)))

        self.scenarios, base, self.periods = self._read(scenarios, Headers(base, parameters, keys), model)
        first = drafted(base, self.scenarios.steps(0))
        if self.network and self.periods is not None:
            self._first = horizons.network_of(self.network, first, self.scenarios.steps(0))
        given = {
            name: 1.0
            for name in unset
            if name in first.entries and set(first.entries[name]) == set(keys(name))
        }
        model = model.replace(
            **given | {name: first.parameters[name] for name in unset if name in first.parameters}
        )
        formulation = self._formulate(model)
        solver_for(formulation.program, solver)

        self.job = Job(
            model.replace(**_csv_data(formulation)), self.network, self.periods, solver, time_limit
        )
        self.count = len(self.scenarios.labels)
        self.chunk_size = chunk_size(self.count, self._first)
        self.manifest: dict[str, Any] = {
            "version": VERSION if self.periods is None else VERSION_WITH_PERIODS,
            "model": model.name,
            "network": self.network and self.network.name,
            "scenarios": self.count,
            "chunk_size": self.chunk_size,
            "warnings": self.scenarios.warnings,
            "inputs": {
                "model": identity.model_digest(written),
                "network": identity.network_digest(self.network),
                "scenarios": identity.scenarios_digest(self.scenarios),
                "solver": solver,
                "time_limit": None if time_limit in (None, float("inf")) else float(time_limit or 0),
                "lossdsl": identity.version(),
            },
        }

    def _read(
        self, source: object, headers: Headers, model: Model
    ) -> tuple[Scenarios, Base, pd.Index | None]:
        """The scenarios, the tables that they edit, and the labels of the periods if each is a horizon."""
        given, network = read_source(source, headers), self.network
        if network and (network.has_periods or horizons.has_periods(given, headers)):
            headers = Headers(horizons.base_of(network), headers.parameters, headers.keys)
            declarations = model._specification.declarations
            across = {name: own.domain is not None for name, own in declarations.items() if own.is_across}
            scenarios = horizons.horizons_from(given, headers, network, across)
            return scenarios, headers.base, horizons.all_labels(scenarios, network)
        scenarios = scenarios_from(given, headers) if isinstance(given, GivenTable) else given
        scenarios.check(headers.base)
        if isinstance(source, pd.DataFrame) and set(source.index.names) == {"scenario", "period"}:
            scenarios.warnings.append(
                "Each row is solved on its own. For a horizon in each scenario, make `scenario` and `period` "
                "columns, with `reset_index()`."
            )
        return scenarios, headers.base, None

    def _formulate(self, model: Model) -> Formulation:
        written, grid = model._specification, model._grid(self._first)
        return formulate(written, grid, stand_in(written, grid) if grid else None)


def _csv_data(formulation: Formulation) -> dict[str, Any]:
    """Read once, since a file may change during the study, and a cluster's machines may not have it."""
    data = {}
    no_interpreter: Any = None
    for name, declaration in formulation.model.declarations.items():
        if declaration.kind == "parameter" and declaration.value and identity.csv_file(declaration.value):
            index_count = len(formulation.quantities[name].domain.columns)
            listing: Any = read_listing(no_interpreter, declaration.value, name, index_count)
            keys = zip(*(column.tolist() for column in listing.keys), strict=True)
            data[name] = dict(zip(keys, listing.values.tolist(), strict=True))
        elif declaration.value and identity.csv_file(declaration.value):
            members: Any = read_members(declaration.value)
            data[name] = members.value
    return data
