"""The result of a solve."""

import os
import warnings
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lossdsl import progress
from lossdsl.errors import Error, suggest
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.quantities import quantity
from lossdsl.language.names import DISPATCH_QUANTITIES
from lossdsl.report import files, terminal
from lossdsl.results import after_outage, factors
from lossdsl.results.assembly import headline_of, outcome_of
from lossdsl.results.audit import output_spread
from lossdsl.results.outcome import AFTER_OUTAGE, Labelled, Outcome
from lossdsl.results.tables import labelled, reduced_costs
from lossdsl.solvers.solution import Request
from lossdsl.solving.search import Answer

# `__dict__` is what `vars`, `copy` and `pickle` read.
_ASSEMBLED = {field.name for field in fields(Outcome)} | {"periods", "storage", "outages", "__dict__"}
_ASSEMBLED |= {"_out_of_service"}
_ASSEMBLED -= {"model", "network", "status", "solver", "cost", "seconds"}


class Result(Outcome):
    """What a solve found: the status, the cost, the dispatch, the flows and the prices.

    The tables `buses`, `generators`, `lines` and `links` are DataFrames, indexed by the network's ids. Each key
    of the JSON is an attribute: docs/results.md describes them all.

    >>> import lossdsl
    >>> result = lossdsl.load_model("fnd").solve("two_bus")
    >>> result.status, round(result.cost, 4), result.generators["output"].round(3).tolist()
    ('optimal', 95.0, [28.125, 78.125])
    """

    _answer: Answer | None = None
    _assemble: Callable[[], Outcome] | None = None  # It gives the fields that are still missing.

    @classmethod
    def _of(cls, answer: Answer, request: Request) -> "Result":
        """Tables, prices and warnings wait for their first use, since many programs want only the cost."""
        result = cls.__new__(cls)
        vars(result).update(headline_of(answer), _answer=answer)
        result._assemble = partial(outcome_of, answer, output_spread(answer, request))
        return result

    def _complete(self) -> None:
        """What the user has assigned in the meantime stays."""
        if assemble := self._assemble:
            own = object.__getattribute__(self, "__dict__")
            for name, value in vars(assemble()).items():
                own.setdefault(name, value)
            own.pop("_assemble", None)

    if not TYPE_CHECKING:  # A type checker would accept any attribute.

        def __getattribute__(self, name: str) -> Any:
            if name in _ASSEMBLED:
                self._complete()
            return super().__getattribute__(name)

    def __repr__(self) -> str:
        return (
            f"<Result {terminal.heading(self)}{f', cost {self.cost:,.2f}' if self.cost is not None else ''}>"
        )

    def __str__(self) -> str:
        return terminal.summary(self)

    def _repr_html_(self) -> str:
        from lossdsl.report.notebook import result_html

        return result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result keeps its numbers, and leaves the compiled problem behind."""
        return {name: value for name, value in vars(self).items() if name != "_answer"}

    def __getitem__(self, name: str) -> Labelled:
        """`result["name"]` is the value of a variable, an expression or a parameter.

        It is a number, or a Series if the name has indices.
        """
        self._require_solution()
        if name in (reported := self.variables | self.expressions):
            return reported[name]
        answer = self._solved_answer()
        formulation = answer.formulation
        values = quantity(formulation, name, answer.solution.x)
        if values is None:
            known = [*reported, *(DISPATCH_QUANTITIES if formulation.dispatch else ())]
            fix = f'Use `result.dual("{name}")`.' if name in self.duals else suggest(str(name), known)
            raise Error(f"the model `{self.model}` has no variable or expression `{name}`\n{fix}")
        return labelled(values, formulation.quantities[name].domain, name)

    def dual(self, name: str) -> Labelled:
        """Returns the dual value (shadow price) of a constraint.

        It is the change in the objective when the right-hand side rises by one: a number, or a Series if the
        constraint has indices.
        """
        self._require_solution()
        if name in self.duals:
            return self.duals[name]
        if self.status == AFTER_OUTAGE:
            self._solved_answer()  # This raises, with the reason.
        if name == "balance" and len(self.buses):
            return self.buses["price"].rename(name)
        formulation = self._answer.formulation if self._answer else None
        if formulation and name in formulation.constraints:  # A ramp, or another that is built in.
            constraint, duals = formulation.constraints[name], self._solved_answer().solution.duals
            values = np.full(constraint.domain.size, np.nan) if duals is None else constraint.duals(duals)
            return labelled(formulation.program.sense * values, constraint.domain, name)
        raise Error(
            f"the model `{self.model}` has no constraint `{name}`\n{suggest(str(name), self.duals, 'constraints')}"
        )

    def reduced_cost(self, name: str) -> Labelled:
        """Returns the reduced cost of a variable.

        It is the change in the objective when the bound that holds the variable rises by one. It is zero if the
        variable is between its bounds.

        >>> import lossdsl
        >>> lossdsl.load_model("lossless").solve("two_bus").reduced_cost("P").round(4).tolist()
        [-0.4, 0.0]
        """
        answer = self._solved_answer()
        formulation = answer.formulation
        slopes = reduced_costs(formulation, answer.solution, name)
        if slopes is None:
            known = [each for each in formulation.quantities if each in formulation.program.variables]
            fix = (
                f'Use `result.dual("{name}")`.'
                if name in self.duals
                else suggest(str(name), known, "variables")
            )
            raise Error(f"the model `{self.model}` has no variable `{name}`\n{fix}")
        return labelled(formulation.program.sense * slopes, formulation.quantities[name].domain, name)

    def sensitivity(self, of: str, to: str, ids: Any = None) -> pd.DataFrame:
        """Returns the derivatives of a part of the solution with respect to some data.

        `of` is `cost`, `losses`, `price`, `output`, `flow`, or a variable or expression. It gives the rows.
        `to` is a name that `Problem.update` takes. It gives the columns, and `ids` chooses among them. Where a
        derivative has no single value, as at a kink, the entry is NaN, with a warning.

        >>> import lossdsl
        >>> lossdsl.load_model("fnd").solve("two_bus").sensitivity("cost", to="demand").round(4)
        id      1    2
        cost  0.6  1.0
        """
        from lossdsl.results.sensitivity import sensitivity

        for name in (of, to):
            if not isinstance(name, str):
                raise Error(
                    f'{name!r} is not a name\nWrite it as in `sensitivity("price", to="demand", ids=[5])`.'
                )
        with progress.shown(), progress.stage("sensitivity"):
            table, warning = sensitivity(self._solved_answer(), self, of, to, ids)
        if warning:
            warnings.warn(warning, stacklevel=2)
        return table

    def after(self, outage: Any) -> "Result":
        """Returns the flows just after the line with this id fails, as another `Result`.

        There is no new dispatch, so it has no cost and no prices, and its status is `after_outage`. Its `lines`
        gain the columns `loading` and `is_out`, and a warning names those that are overloaded. Unless the model's
        `security` is corrective, the generators cover only the change in losses.

        >>> import lossdsl
        >>> result = lossdsl.load_model("lossless").solve("case9")
        >>> result.after(5).lines.loc[5, "flow"].item()
        0.0
        """
        state = Result(self.model, self.network, self.status)
        vars(state).update(vars(after_outage.after(self, self._solved_answer(), outage)))
        return state

    def shift_factors(self, buses: Any = None) -> pd.DataFrame:
        """Returns the shift factors (PTDFs), with a row for each line and a column for each bus.

        An entry is the MW on the line when one MW is put in at the bus and taken out at the reference, with no
        losses. `buses` chooses the columns. The factors are taken at the base point of a linearised model, and
        otherwise at the solution.
        """
        return factors.shift_factors(*self._operating_point(), buses)

    def loss_factors(self) -> pd.Series:
        """Returns the marginal loss factor of each bus.

        It is the MW of extra loss when one MW more is put in at the bus, and the reference keeps the balance.
        It is taken at the base point of a linearised model, and otherwise at the solution.
        """
        return factors.loss_factors(*self._operating_point())

    def loss_sensitivity(self, buses: Any = None) -> pd.DataFrame:
        """Returns the loss factors, split by the bus that draws the loss.

        There is a column for each of `buses`, or for every bus. Each column adds up to that bus's loss factor.
        """
        return factors.loss_sensitivity(*self._operating_point(), buses)

    def b_coefficients(self) -> factors.BCoefficients:
        """Returns `B`, `B0` and `B00` of Kron's loss formula, for the model `b_coefficients`.

        They are indexed by generator. With outputs `P` in MW, the loss is `P @ B @ P + B0 @ P + B00` MW.

        >>> import lossdsl
        >>> result = lossdsl.load_model("b_coefficients").solve("two_bus")
        >>> B, B0, B00 = result.b_coefficients()
        >>> P = result.generators["output"]
        >>> print(round(P @ B @ P + B0 @ P + B00, 4), round(result.losses, 4))
        6.25 6.25
        """
        return factors.b_coefficients(*self._operating_point())

    def to_dict(self) -> dict[str, Any]:
        """Returns what `lossdsl solve --json` prints, as plain Python values."""
        return files.to_dict(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the result to a file or a folder.

        The suffix chooses the format: .json, .xlsx, .m (a solved MATPOWER case) or .parquet (a folder of
        Parquet files). A path with no suffix becomes a folder of CSV files.
        """
        files.write(self, self._answer, Path(path))

    @property
    def _is_out_of_time(self) -> bool:
        """Whether the time limit ended the solve, or the search for why it has no solution."""
        return self._answer is not None and self._answer.is_out_of_time

    def _require_solution(self) -> None:
        if not self.solved:
            raise Error(f"this result is {self.status.replace('_', ' ')}, and has no values\n{self.message}")

    def _solved_answer(self) -> Answer:
        self._require_solution()
        if self.status == AFTER_OUTAGE:
            raise Error("a state after an outage has only its tables\nAsk the result that it came from.")
        if self._answer is None:
            raise Error("this result was stored without its compiled problem\nSolve the model again.")
        return self._answer

    def _operating_point(self) -> tuple[Dispatch, np.ndarray]:
        answer = self._solved_answer()
        dispatch = answer.formulation.dispatch
        if dispatch is None:
            raise Error(
                f"the model `{self.model}` has no flow and loss to take factors of\n"
                "Use it as the `base` of `ac_factors`."
            )
        return dispatch, answer.solution.x
