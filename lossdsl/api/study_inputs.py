"""The inputs of a study, read and checked against each other. Nothing is solved here."""

from functools import cache
from typing import Any

from lossdsl.algebra.parameters import read_listing, read_members
from lossdsl.api.model import Model, NetworkLike
from lossdsl.api.study_job import Job, entries_of
from lossdsl.formats.scenarios.reading import read_scenarios
from lossdsl.formulation.formulate import Formulation, formulate
from lossdsl.network.grid import Grid
from lossdsl.network.scenarios.edits import Base, drafted, key_text
from lossdsl.network.scenarios.headers import Headers
from lossdsl.solvers.catalogue import solver_for
from lossdsl.solving.checking import stand_in
from lossdsl.studies import identity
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
        self._grid = Grid(self.network) if self.network else None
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
            return list(map(key_text, entries_of(outline(), name)))

        self.scenarios = read_scenarios(scenarios, Headers(base, parameters, keys))
        first = drafted(base, self.scenarios.steps(0))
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

        self.job = Job(model.replace(**_csv_data(formulation)), self.network, solver, time_limit)
        self.count = len(self.scenarios.labels)
        self.chunk_size = chunk_size(self.count, self.network)
        self.manifest: dict[str, Any] = {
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

    def _formulate(self, model: Model) -> Formulation:
        written, grid = model._specification, self._grid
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
