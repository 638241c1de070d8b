"""Adds ramps, storage and commitment to a model. They are written in the language, in models/periods."""

import re
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from lossdsl.algebra.own_balance import no_place_for_stores
from lossdsl.errors import Error
from lossdsl.formulation.statement import own_name, renamed
from lossdsl.language import syntax
from lossdsl.language.names import PERIOD_NAMES, STORE_QUANTITIES
from lossdsl.language.parser import parse_file
from lossdsl.language.shipped import shipped_folder
from lossdsl.language.source import Source
from lossdsl.language.specification import Specification
from lossdsl.network.grid import Grid

RAMPS = ("ramp", "ramp_up", "ramp_down")
# These rows say what a variable means, so a diagnosis never asks them to give way.
DEFINING_ROWS = ("least_output", "most_output", "switching", "may_charge", "may_discharge")
_FEW_UNITS = 50
_DECLARED = re.compile(
    r"^ +(?:(?:set|parameter|expression|constraint) +|variable +(?:.*? <= )?)(\w+)", re.MULTILINE
)


def coupled(model: Specification, grid: Grid | None) -> Specification:
    """With what this network needs, and with a blank for each parameter that only its periods give."""
    if grid is None or model.built_in:
        return model
    given = {name for name, _ in grid.states.parameters}
    blanks = {
        name: replace(declared, value=syntax.Number(declared.target.span, np.nan))
        for name, declared in model.data.items()
        if name in given and declared.value is None
    }
    if blanks:
        model = replace(model, declarations=model.declarations | blanks)
    if grid.periods is None:
        return with_coupling(model, has_ramps=False, has_stores=False)
    if not model.needs_network:
        return model
    limits = np.minimum(*(grid.generators[name] for name in ("ramp_up", "ramp_down")))
    has_ramps = len(grid.periods) > 1 and bool(np.isfinite(limits).any())
    if has_ramps and not has_outputs(model):
        raise Error(
            f"the generators of {grid.name} have ramp limits, and the model `{model.name}` has no output to limit\n"
            "Declare `variable P[g in generators]`, in MW, or remove `ramp_up` and `ramp_down`."
        )
    if (
        len(grid.storage)
        and not model.physics
        and getattr(model.declarations.get("balance"), "kind", "") != "constraint"
    ):
        raise no_place_for_stores(grid, slice(None))
    return with_coupling(model, has_ramps=has_ramps, has_stores=len(grid.storage) > 0)


def many_ramps_bind(grid: Grid) -> bool:
    """A unit with a linear offer jumps across its range. Held by its ramp, it makes the next one jump, and so on."""
    units = grid.generators
    step = np.minimum(units["ramp_up"], units["ramp_down"]) * units.hours
    is_held = (units["cost_2"] == 0) & (step < (units["pmax"] - units["pmin"]) / 2)
    return bool(is_held.sum() > _FEW_UNITS * len(grid.states))


def has_outputs(model: Specification) -> bool:
    output = model.declarations.get("P")
    return model.physics is not None or bool(output and output.domain and not output.is_across)


def with_coupling(model: Specification, *, has_ramps: bool, has_stores: bool) -> Specification:
    """A name that the user has taken keeps its meaning, and the built-in one gets an underscore."""
    commits, files = model.options.minimum_output == "commit", []
    if commits:
        files.append("commitment")
    if has_ramps:
        files.append("committed_ramps" if commits else "ramps")
    if has_stores or model.uses(STORE_QUANTITIES):
        files.append("storage")
        if model.options.simultaneous_charging == "forbid":
            files.append("one_way_storage")
    if not files:
        return model
    names = {name: own_name(name, model) for file in files for name in _DECLARED.findall(_text(file))}
    spellings = tuple((names | {name: own_name(name, model) for name in PERIOD_NAMES}).items())
    statements = [statement for file in files for statement in _parsed(file, spellings)]
    return replace(
        model,
        declarations=model.declarations
        | {s.name: s for s in statements if isinstance(s, syntax.Declaration)},
        injections=model.injections + [s for s in statements if isinstance(s, syntax.Injection)],
        built_in=names,
    )


@cache
def _text(file: str) -> str:
    return (shipped_folder("models") / "periods" / f"{file}.loss").read_text(encoding="utf-8")


@lru_cache(maxsize=64)
def _parsed(file: str, spellings: tuple[tuple[str, str], ...]) -> tuple[syntax.Node, ...]:
    text = re.sub(r"across periods_+", "across periods", renamed(_text(file), dict(spellings)))
    (block,) = parse_file(Source.of(f"models/periods/{file}.loss", text))
    assert isinstance(block, syntax.ModelBlock)
    return block.statements
