"""The result of a solve."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl import progress
from lossdsl.errors import Error, suggest
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.quantities import quantity
from lossdsl.language.names import DISPATCH_QUANTITIES
from lossdsl.report import files, terminal
from lossdsl.results import after_outage, factors
from lossdsl.results.outcome import Labelled, Outcome
from lossdsl.results.tables import labelled, reduced_costs
from lossdsl.solving.search import Answer


class Result(Outcome):
    """The keys of the result JSON as attributes. The tables are DataFrames indexed by id.

    >>> import lossdsl
    >>> result = lossdsl.load_model("fnd").solve("two_bus")
    >>> result.status, round(result.cost, 4), result.generators["output"].round(3).tolist()
    ('optimal', 95.0, [28.125, 78.125])
    """

    _answer: Answer | None = None

    def __repr__(self) -> str:
        return f"<Result {terminal.heading(self)}{f', cost {self.cost:,.2f}' if self.solved else ''}>"

    def __str__(self) -> str:
        return terminal.summary(self)

    def _repr_html_(self) -> str:
        from lossdsl.report.notebook import result_html

        return result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result keeps its numbers, and leaves the compiled problem behind."""
        return {name: value for name, value in vars(self).items() if name != "_answer"}

    def __getitem__(self, name: str) -> Labelled:
        """A variable, expression or parameter: a number, or a Series by its indices."""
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
        """d(objective)/d(right-hand side) of a constraint: a number, or a Series by its indices."""
        self._require_solution()
        if name in self.duals:
            return self.duals[name]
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
        """d(objective)/d(the bound that holds) of a variable. It is zero between the bounds.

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
        """d(of)/d(to), as the solution follows its data: a row for each entry of `of`, and a column for each of `to`.

        `of` is `cost`, `losses`, `price`, `output`, `flow`, or a variable or expression. `to` is a name that
        `Problem.update` takes, and `ids` chooses among its entries. At a kink an entry is NaN, with a warning.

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
        """The tables after the outage of the line with this id. `lines` gains `loading` and `is_out`.

        Prices stay, since they hold for all states. With no `security`, generators add only the change in losses.

        >>> import lossdsl
        >>> result = lossdsl.load_model("lossless").solve("case9")
        >>> result.after(5).lines.loc[5, "flow"].item()
        0.0
        """
        state = Result(self.model, self.network, self.status)
        vars(state).update(vars(after_outage.after(self, self._solved_answer(), outage)))
        return state

    def shift_factors(self, buses: Any = None) -> pd.DataFrame:
        """The MW on each line for one MW put in at each bus and taken out at the reference, with no losses.

        Like the next two, it is taken at the base point of a linearised model, and otherwise at the solution.
        """
        return factors.shift_factors(*self._operating_point(), buses)

    def loss_factors(self) -> pd.Series:
        """The MW lost for one MW put in at each bus, with the reference keeping the balance."""
        return factors.loss_factors(*self._operating_point())

    def loss_sensitivity(self, buses: Any = None) -> pd.DataFrame:
        """The loss factors broken down by the bus that draws the loss: each column adds up to its factor."""
        return factors.loss_sensitivity(*self._operating_point(), buses)

    def b_coefficients(self) -> factors.BCoefficients:
        """`B`, `B0` and `B00` of the model `b_coefficients`, by generator. The loss is `P @ B @ P + B0 @ P + B00` MW.

        >>> import lossdsl
        >>> result = lossdsl.load_model("b_coefficients").solve("two_bus")
        >>> B, B0, B00 = result.b_coefficients()
        >>> P = result.generators["output"]
        >>> print(round(P @ B @ P + B0 @ P + B00, 4), round(result.losses, 4))
        6.25 6.25
        """
        return factors.b_coefficients(*self._operating_point())

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, as plain Python values."""
        return files.to_dict(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes .json, .xlsx, a solved MATPOWER case (.m), a .parquet folder, or with no suffix a CSV folder."""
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
        if self._answer is None and "is_out" in self.lines:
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
