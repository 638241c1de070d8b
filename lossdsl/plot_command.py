"""What `lossdsl plot` does: it checks the options, solves the models, draws, and writes the picture."""

import re
import shlex
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from lossdsl import plot
from lossdsl.api.comparison import compare
from lossdsl.api.model import Model, NetworkLike
from lossdsl.api.result import Result
from lossdsl.errors import Error, enumerate_some, printable, suggest
from lossdsl.formats.atomic import replacing
from lossdsl.formats.loading import is_only_a_network, load_network
from lossdsl.network.typed import typed_id
from lossdsl.report.charts import parts
from lossdsl.report.terminal import paragraph
from lossdsl.solvers.options import parsed_value

_SUFFIXES = (".png", ".svg", ".pdf")
_DEMAND_SCALE = "demand_scale"
# kind: how many models it takes (None for any number), its own options, and the rest of an example
KINDS: dict[str, tuple[int | None, tuple[str, ...], str]] = {
    "network": (None, ("period", "bus", "outage"), "lossless fnd negative_price"),
    "prices": (None, ("period", "bus"), "lossless fnd negative_price"),
    "losses": (None, (), "fnd piecewise negative_price"),
    "against": (2, ("quantity",), "lossless fnd three_bus"),
    "outputs": (None, ("by",), "fnd three_bus --periods day.csv"),
    "storage": (None, (), "lossless fnd three_bus --periods day.csv --storage stores.csv"),
    "history": (None, ("quantity",), 'linear_direct three_bus --set "iterate=damped(0.5)"'),
    "sweep": (1, ("quantity", "vary"), f"fnd three_bus --vary {_DEMAND_SCALE}=0.8,1,1.2"),
    "feasible_set": (None, (), "fnd loss_factors two_bus"),
    "curves": (None, ("quantity", "formula", "error", "line"), "exact fnd --quantity loss"),
}


@dataclass(frozen=True)
class Choices:
    """The options that only some kinds of plot take, as they were typed."""

    quantity: str | None = None
    period: str | None = None
    bus: list[str] | None = None
    outage: str | None = None
    by: str | None = None
    vary: str | None = None
    formula: list[str] | None = None
    error: bool = False
    line: dict[str, str] = field(default_factory=dict)


def check(kind: str, names: list[str], choices: Choices, out: Path, changes_network: bool) -> None:
    """Refuses what is wrong with the command itself, before anything is solved."""
    if kind not in KINDS:
        raise Error(f"there is no plot `{kind}`\n{suggest(kind, KINDS, 'plots')}")
    count, allowed, rest = KINDS[kind]
    example = f"Try `lossdsl plot {kind} {rest} -o {kind}.png`."
    if kind == "curves" and (changes_network or is_only_a_network(names[-1])):
        raise Error(f"`plot curves` takes no network, since it draws one line\n{example}")
    models = len(names) if kind == "curves" else len(names) - 1
    if models < 1 or models != (count or models):
        wanted = {None: "one or more models", 1: "one model", 2: "two models"}[count]
        raise Error(f"`plot {kind}` takes {wanted} and then a network\n{example}")
    for option in fields(choices):
        if getattr(choices, option.name) and option.name not in allowed:
            takers = enumerate_some(f"`{other}`" for other in KINDS if option.name in KINDS[other][1])
            raise Error(f"`plot {kind}` does not take `--{option.name}`\nThat option is for {takers}.")
    if kind == "sweep" and not re.fullmatch(r"[^=]+=.*\S.*", choices.vary or ""):
        raise Error(f"`plot sweep` needs `--vary NAME=VALUE,VALUE,...`\n{example}")
    if out.suffix.lower() not in _SUFFIXES:
        raise Error(f"{out}: cannot tell the picture's format\nEnd the name in .png, .svg or .pdf.")
    if not out.parent.is_dir():
        raise Error(f"{out}: there is no folder `{out.parent}`\nCreate it, or give another path.")


def solve(
    models: list[Model], network: NetworkLike, choices: Choices, solving: dict[str, Any]
) -> dict[Any, Result]:
    """The results by the models' names, or in a sweep by the values."""
    if choices.outage is not None:
        _require_fixed_flows(models, choices.outage)
    if choices.vary is None:
        return {result.model: result for result in compare(models, network, **solving).results}
    name, _, listed = (part.strip() for part in choices.vary.partition("="))
    model, loaded, cases = models[0], load_network(network), {}
    # A comma inside brackets belongs to its value.
    for text in re.split(r"\s*,(?![^(\[]*[)\]])\s*", listed):
        value: Any = parsed_value(text)
        if name == _DEMAND_SCALE and name not in model._specification.changeable:
            cases[value] = model, loaded.with_demand_scaled(value)
        else:
            cases[value] = model.replace(**{name: text}), loaded
    return {value: each.solve(case, **solving) for value, (each, case) in cases.items()}


def _require_fixed_flows(models: list[Model], line: str) -> None:
    for model in models:
        physics = model._specification.physics
        if physics is None or physics.variables:
            raise Error(
                f"the model `{model.name}` has no fixed flow and loss to follow an outage with\n"
                f"To dispatch again with the line out, write `--without {shlex.quote(line)}`. "
                "Or keep `--outage`, and name a model such as `quadratic`."
            )


def write(kind: str, results: dict[Any, Result], choices: Choices, out: Path) -> None:
    """A picture has no room for warnings, or for why there is no solution, so these are printed."""
    said = set()
    for key, result in results.items():
        name = f"{result.model} at {key}" if kind == "sweep" else result.model
        if not result.solved:
            _say(f"{name}: {result.status.replace('_', ' ')}. {result.message}")
        for warning in result.warnings:
            if warning not in said:
                _say(f"Warning: {name}: {warning}")
                said.add(warning)
    solved = [result.solved or (kind == "history" and bool(result.history)) for result in results.values()]
    if all(solved) or (
        any(solved) and kind in ("network", "prices", "losses", "outputs", "storage", "sweep")
    ):
        _save(lambda: _draw(kind, results, choices), out)
    else:
        _say(f"{out} is not written, since there is no solution.")


def write_curves(models: list[Model], choices: Choices, out: Path) -> None:
    line: dict[str, Any] = {name: parsed_value(text) for name, text in choices.line.items()}
    kind = choices.quantity or "loss"
    _save(lambda: plot.curves(models, kind, choices.formula, error=choices.error, line=line), out)


def _say(text: str) -> None:
    print(printable(paragraph(text)), file=sys.stderr)


def _save(draw: Callable[[], Any], out: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The picture shows a box for such a letter.
        axes = draw()
        figure = (axes[0] if isinstance(axes, list) else axes).figure
        with replacing(out) as draft:
            figure.savefig(draft, dpi=150)
    pyplot.close(figure)


def _draw(kind: str, by_key: dict[Any, Result], choices: Choices) -> Any:
    quantity: dict[str, Any] = {"quantity": choices.quantity} if choices.quantity else {}
    if choices.vary is not None:
        return plot.sweep(by_key, **quantity, label=choices.vary.partition("=")[0])
    listed = list(by_key.values())
    solved = max(listed, key=lambda result: result.solved)
    period = _id(choices.period, solved.periods.index)
    buses = [_id(bus, solved.buses.index) for bus in choices.bus] if choices.bus else None
    if choices.outage is not None:
        outage = _id(choices.outage, solved.lines.index)
        parts.chosen(outage, solved.lines.index.get_level_values(-1).unique(), "line")
        listed = [result.after(outage) if result.solved else result for result in listed]
    results = listed[0] if len(listed) == 1 else listed
    if kind == "network":
        return plot.network(results, period=period, around=buses)
    if kind == "prices":
        return plot.prices(results, buses=buses, period=period)
    if kind == "against":
        return plot.against(listed[0], listed[1], **quantity)
    if kind == "outputs":
        return plot.outputs(results, choices.by)
    return getattr(plot, kind)(results, **quantity)


def _id(text: str | None, index: pd.Index) -> Any:
    """The id or label that prints as this text. Any other text is left for the plot to refuse."""
    if text is None or not len(index):
        return text
    return typed_id(text, index.get_level_values(-1).unique())
