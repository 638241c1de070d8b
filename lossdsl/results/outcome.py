"""Everything that is known after a solve, as data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd

from lossdsl.results.tables import empty_table

Labelled: TypeAlias = float | pd.Series
AFTER_OUTAGE = "after_outage"  # The status of flows that were computed from a dispatch, and not optimised.


@dataclass(eq=False, repr=False)
class Outcome:
    """The fields are the keys of the result JSON, in order. With no solution, numbers are None and tables empty."""

    model: str
    network: str | None
    status: str
    solver: str | None = None
    message: str = ""
    cost: float | None = None
    lower_bound: float | None = None
    generation: float | None = None
    demand: float | None = None
    losses: float | None = None
    buses: pd.DataFrame = field(default_factory=empty_table("buses").copy)
    generators: pd.DataFrame = field(default_factory=empty_table("generators").copy)
    lines: pd.DataFrame = field(default_factory=empty_table("lines").copy)
    links: pd.DataFrame = field(default_factory=empty_table("links").copy)
    variables: dict[str, Labelled] = field(default_factory=dict)
    expressions: dict[str, Labelled] = field(default_factory=dict)
    duals: dict[str, Labelled] = field(default_factory=dict)
    certificate: dict[str, Any] | None = None
    settlement: dict[str, float] | None = None
    approximation: dict[str, Any] | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    optima: list[dict[str, Any]] = field(default_factory=list)
    diagnosis: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("read", "compile", "solve"), 0.0)
    )

    @cached_property
    def periods(self) -> pd.DataFrame:
        """A table with each period's `hours`, its `demand`, `generation` and `losses` in MW, and its `cost` in $."""
        return empty_table("periods")

    @cached_property
    def storage(self) -> pd.DataFrame:
        """A table of what each store does in each period.

        It has `charge` and `discharge` in MW, the `level` in MWh, and its shadow price (`value`) in $/MWh.
        """
        return empty_table("storage")

    @cached_property
    def outages(self) -> pd.DataFrame:
        """Under `security`, a table with a row for each outage.

        It says whether the outage `binds`. It gives the most loaded `line`, that line's `loading` and `flow`, and
        the change in losses (`pickup`) in MW. `shadow_price` is the saving from one more MW of emergency rating.
        """
        return empty_table("outages")

    @cached_property
    def _out_of_service(self) -> dict[str, pd.Index]:
        """By table, the rows whose zeros mean that they take no part."""
        return {}

    @cached_property
    def _was_for_periods(self) -> bool:
        """A comparison sets this, since a result with no solution has no table of periods."""
        return False

    @property
    def solved(self) -> bool:
        """Whether the result has numbers: the status is `optimal`, `locally_optimal` or `after_outage`."""
        return self.status in ("optimal", "locally_optimal", AFTER_OUTAGE)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `buses`, `generators`, `lines` and `links`, by name."""
        return {"buses": self.buses, "generators": self.generators, "lines": self.lines, "links": self.links}

    @property
    def _named(self) -> list[tuple[str, str, Labelled]]:
        """The kind, name and value of each of the model's own variables, expressions and duals."""
        groups = {"variable": self.variables, "expression": self.expressions, "dual": self.duals}
        return [(kind, name, value) for kind, group in groups.items() for name, value in group.items()]

    @property
    def _all_tables(self) -> dict[str, pd.DataFrame]:
        """With those that only a horizon has, and the outages if there are any."""
        tables = self.tables | (
            {"periods": self.periods, "storage": self.storage} if len(self.periods) else {}
        )
        return tables | ({"outages": self.outages} if len(self.outages) else {})
