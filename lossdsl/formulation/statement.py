"""The dispatch problem of one model: the fragments of dispatch.loss that its settings choose, put together."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from lossdsl.algebra.row_formulas import derivative
from lossdsl.language import syntax
from lossdsl.language.names import DISPATCH_QUANTITIES
from lossdsl.language.parser import parse_file
from lossdsl.language.physics import DTHETA, Split
from lossdsl.language.source import Source
from lossdsl.language.specification import Specification

Statement = dict[str, syntax.Declaration]

# A letter to the parser, so that a derivative can be written as a name.
PRIME = "\u02b9"
_SHADOW = {
    name: f"shadow_{name}" for name in ("theta", "dtheta", "flow", "outflow", "loss", "tie_flow", "tie")
}
_OUTPUTS = {
    "keep": ("output", "cost_curves"),
    "ignore": ("output_from_zero", "cost_curves"),
    "commit": ("output_or_zero", "unit_costs"),
}
# What is decided before an outage: these variables are the same in all states of a period.
DECIDED_BEFORE = ("P", "link_forward", "link_backward", "unserved", "discarded")
# A string, an attribute or a name.
_WORD = re.compile(rf'"[^"]*"|\.?[^\W{PRIME}]+')


def statement_of(
    model: Specification, has_links: bool = True, has_ties: bool = True, has_outages: bool = True
) -> Statement:
    """The declarations, in the order of their variables and rows. A network may make some fragments needless."""
    return _parsed(_text(model, has_links, has_ties, has_outages))


def shown_statement(model: Specification) -> Statement:
    """For any network. A name that the user has taken gets underscores."""
    laws = {"F", "L", "Q", *(name for name in model.declarations if re.fullmatch(r"H_\d+", name))}
    names = (statement_of(model).keys() | laws) - DISPATCH_QUANTITIES.keys()
    return _parsed(renamed(_text(model, True, True, True), {name: own_name(name, model) for name in names}))


def own_name(name: str, model: Specification) -> str:
    while name in model.declarations:
        name += "_"
    return name


def _text(model: Specification, has_links: bool, has_ties: bool, has_outages: bool) -> str:
    options = model.options
    by_injections = options.linearize in ("indirect", "loss_factors", "flow_factors")
    fragments = [
        *map(_fragment, _OUTPUTS[options.minimum_output]),
        _fragment("generation"),
        *map(_fragment, _flows(model, "tie_flow" if has_ties else None)),
        *(renamed(_fragment(name), _tangent_names(model)) for name in _line_losses(model)),
        *map(_fragment, _other_supply_and_demand(model, has_links)),
        *map(_fragment, _security(model) if has_outages else ()),
        *_nodal_losses(model, has_ties),
        _fragment(
            "balance_by_injections" if by_injections or options.nodal_losses == "explicit" else "balance"
        ),
        _fragment("limit"),
        *_conditions(model),
    ]
    # Q is the parabola that is fitted to L.
    return renamed("".join(fragments), {"L": "Q"} if options.fit else {})


def _flows(model: Specification, tie_flow: str | None) -> Iterator[str]:
    assert model.physics is not None
    yield "angles"
    is_tangent = model.options.linearize != "off" and derivative(model.physics.flow, 1).has(DTHETA)
    yield "tangent_flow" if is_tangent else "flow"
    if tie_flow:
        yield from (tie_flow, "ties")


def _line_losses(model: Specification) -> Iterator[str]:
    options = model.options
    if options.segments:
        yield "segments"
        yield "tangents" if options.segments.kind == "tangents" else "chords"
        if options.segments.kind == "ordered_chords":
            yield "chords_in_order"
    elif options.relax == "loss" and _is_split(model):
        yield "relaxed_loss"
    else:
        yield "loss" if options.linearize == "off" else "tangent_loss"


def _other_supply_and_demand(model: Specification, has_links: bool) -> Iterator[str]:
    options = model.options
    if has_links:
        yield "links"
    if options.shunts == "load":
        yield "shunts" if options.voltage == "nominal" else "shunts_at_voltage"
    if options.unserved is not None:
        yield "unserved"
    if options.relax == "balance":
        yield "discarded"
    if model.injections:
        yield "injected"


def _security(model: Specification) -> Iterator[str]:
    if security := model.options.security:
        yield from ("after_outage", "preventive" if security.move is None else "corrective")


def _nodal_losses(model: Specification, has_ties: bool) -> Iterator[str]:
    options, names = model.options, {}
    if options.nodal_losses == "explicit":
        yield _fragment("explicit_losses")
        names["nodal_loss"] = "allocated_loss"
    if options.linearize == "indirect":
        for name in (*_flows(model, "unlimited_tie_flow" if has_ties else None), "tangent_loss"):
            yield renamed(_fragment(name), _SHADOW)
        yield renamed(_fragment("shadow"), names)
        names["loss"] = "shadow_loss"
    shared = ["shared", "relaxed_island_losses" if options.relax == "loss" else "island_losses"]
    if options.linearize == "scaled_demand":
        allocation = ["scaled_demand"]
    elif options.linearize in ("loss_factors", "flow_factors"):
        allocation = ["factors", *shared]
    else:
        allocation = ["split"] if _is_split(model) else ["line_losses", *shared]
    yield from (renamed(_fragment(name), names | _tangent_names(model)) for name in allocation)
    if options.linearize == "b_coefficients":
        yield renamed(_fragment("b_coefficients"), names)


def _tangent_names(model: Specification) -> dict[str, str]:
    """In Kron's formula, the tangent is only a part of a line's loss."""
    return {"loss": "tangent_loss"} if model.options.linearize == "b_coefficients" else {}


def _conditions(model: Specification) -> Iterator[str]:
    assert model.physics is not None
    for number in range(1, len(model.physics.conditions) + 1):
        names = {name: f"{name}_{number}" for name in ("H", "excess", "condition", "applies")}
        yield renamed(_fragment("condition"), names)


def _is_split(model: Specification) -> bool:
    return model.physics is not None and isinstance(model.physics.allocation, Split)


def _fragment(name: str) -> str:
    return _fragments()[name]


@cache
def _fragments() -> dict[str, str]:
    """As text, so that a solve waits only for those that it uses to be parsed."""
    text = Path(__file__).with_name("dispatch.loss").read_text(encoding="utf-8")
    return dict(re.findall(r"^model (\w+)\n(.*?)^end$", text, re.MULTILINE | re.DOTALL))


def renamed(text: str, names: Mapping[str, str]) -> str:
    return _WORD.sub(lambda word: names.get(word[0], word[0]), text) if names else text


@lru_cache(maxsize=256)
def _parsed(text: str) -> Statement:
    (block,) = parse_file(Source.of("the dispatch problem", f"model dispatch\n{text}end\n"))
    statement: Statement = {}
    for declaration in block.children():
        if isinstance(declaration, syntax.Declaration):
            earlier = statement.setdefault(declaration.name, declaration)
            if earlier is not declaration and earlier.value and declaration.value:
                statement[declaration.name] = replace(earlier, value=_sum(earlier.value, declaration.value))
    return statement


def _sum(*parts: syntax.Node) -> syntax.Node:
    """One flat sum, which is typeset with no brackets."""
    terms: list[tuple[str, syntax.Node]] = []
    for part in parts:
        if isinstance(part, syntax.Arithmetic) and part.operators[0] in "+-":
            terms += zip(("+", *part.operators), part.operands, strict=True)
        else:
            terms.append(("-", part.operand) if terms and isinstance(part, syntax.Unary) else ("+", part))
    signs, operands = zip(*terms, strict=True)
    return syntax.Arithmetic(parts[0].span, operands, signs[1:])
