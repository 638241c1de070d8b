"""What `explain` shows: a model's problem and how its formulas come about, or what differs between models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import sympy
from sympy.simplify.fu import TR8

from lossdsl.errors import enumerate_some
from lossdsl.language import syntax
from lossdsl.language.functions import KINKED
from lossdsl.language.physics import DTHETA, KINDS, Limit, Split, Weighted
from lossdsl.language.specification import Specification
from lossdsl.physics.properties import Property, properties
from lossdsl.report.explain import document
from lossdsl.report.explain.brief import brief
from lossdsl.report.explain.derivation import Derivation
from lossdsl.report.explain.document import Block, Code, Entry, Heading, Prose
from lossdsl.report.explain.notation import equation
from lossdsl.report.explain.outline import GROUPS, Outline, abbreviations, function_of, outline, shown, sides
from lossdsl.report.explain.typesetting import of_formula
from lossdsl.solving.checking import sample_system

_UNITS = (
    "Power is in MW, money in $/h and angles in radians. The formulas of a line are per unit, and see that "
    "line's data: g + jb = 1/(r + jx), tap (τ) and shift (ψ) belong to its transformer, and dtheta (Δθ) is "
    "its angle difference."
)
_TIDIED_UP_TO = 120  # operations


class Explanation:
    """A model's equations, to print, to show in a notebook, or to typeset. `Model.explain` makes one.

    >>> import lossdsl
    >>> "L'(dtheta) = 2*dtheta*r/x^2" in str(lossdsl.load_model("fnd").explain())
    True
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks

    def __repr__(self) -> str:
        return "".join(text for text, _ in document.terminal_pieces(self._blocks))

    def _repr_html_(self) -> str:
        return document.styled(document.html_blocks(self._blocks, top_level=2))

    def show(self) -> None:
        """Prints the explanation, in colour on a terminal.

        >>> import lossdsl
        >>> lossdsl.load_model("fnd").explain("fnd").show()  # doctest: +ELLIPSIS
        What differs between fnd and fnd (2)
        ...
        """
        from rich.console import Console
        from rich.text import Text

        console = Console(force_jupyter=False)
        width = min(max(console.width, 60), 110) if console.is_terminal else 100
        console.print(Text.assemble(*document.terminal_pieces(self._blocks, width)), soft_wrap=True)

    def latex(self) -> str:
        r"""A whole document, which needs no more than a basic TeX Live.

        >>> import lossdsl
        >>> lossdsl.load_model("fnd").explain().latex().splitlines()[0]
        '\\documentclass[10pt]{article}'
        """
        return document.latex_document(self._blocks)


def explain(model: Specification, other: Specification | None = None, is_brief: bool = False) -> Explanation:
    def outlined(each: Specification) -> Outline:
        return brief(each, outline(each)) if is_brief else outline(each)

    if other is None:
        found = outlined(model)
        body = chain.from_iterable(found.groups.values()) if is_brief else whole(model, found)
        return Explanation([Heading(model.name, 1), *introduction(model), *body])
    names = [model.name, f"{other.name} (2)" if other.name == model.name else other.name]
    title = Heading(f"What differs between {names[0]} and {names[1]}", 1)
    outlines = [outlined(model), outlined(other)]
    if is_brief:  # It shows little of the problem, so the settings must tell the rest.
        for each, found in zip((model, other), outlines, strict=True):
            written = (
                Entry(name, note=_written(node)) for name, node in each.settings.items() if name not in KINDS
            )
            found.groups["Settings"] = list(written)
    return Explanation([title, *differing([model, other], outlines, names)])


def introduction(model: Specification) -> Iterator[Block]:
    """The model's documentation, and its settings as they were written."""
    if model.block.documentation:
        yield Prose(model.block.documentation)
    if model.changes and (model.block.statements or model.block.parent):
        yield Prose(f"Changed from the model as it is written: {enumerate_some(model.changes, limit=20)}.")
    if model.settings:
        width = max(map(len, model.settings))
        yield Code("\n".join(f"{name:{width}} = {_written(node)}" for name, node in model.settings.items()))


def _written(node: syntax.Node) -> str:
    return "# values from Python" if isinstance(node, syntax.Given) else node.span.text.strip()


def whole(model: Specification, found: Outline) -> Iterator[Block]:
    yield Heading("The problem")
    if model.physics:
        yield Prose(_UNITS)
        if names := model.physics.variables:
            yield Prose(
                f"The formulas of a line also depend on variables: {enumerate_some(names)}. "
                "Their properties are tested with each variable at its start."
            )
    for group, entries in found.groups.items():
        if entries:
            yield Heading(group, 3)
            yield from entries
    tested = _tested(model)
    for kind, derivation in found.derivations.items():
        yield Heading(f"The {kind}")
        yield from _analysis(model, kind, derivation, tested)
        yield from _steps(derivation)


def _tested(model: Specification) -> list[Property] | None:
    # The sample network need not have the model's reference bus.
    system = sample_system(replace(model, options=replace(model.options, reference=None)))
    return properties(system) if system else None


def _tidy(formula: sympy.Expr) -> sympy.Expr:
    """With 2*(a - b) for 2*a - 2*b, and with products of sines and cosines as sums where that is shorter."""
    if formula.has(sympy.sin, sympy.cos) and sympy.count_ops(formula) <= _TIDIED_UP_TO:
        formula = min(formula, TR8(formula), key=sympy.count_ops)
    return formula.replace(
        lambda part: part.is_Mul and any(factor.is_Add for factor in part.args),
        lambda part: sympy.Mul(*(piece for factor in part.args for piece in _content(factor))),
    )


def _content(factor: sympy.Expr) -> tuple[sympy.Expr, ...]:
    number, rest = factor.primitive()
    if factor.is_Add and all(term.could_extract_minus_sign() for term in factor.args):
        number, rest = -number, -rest
    return (number, rest) if factor.is_Add and number.is_Integer else (factor,)


def _derivatives(
    model: Specification, kind: str, formula: sympy.Expr, derivation: Derivation
) -> Iterator[Entry]:
    formula = derivation.abbreviated(formula)
    for order, label in enumerate(("value", "first derivative", "second derivative")):
        formula = _tidy(formula.diff(DTHETA)) if order else formula
        yield Entry(label, equation(function_of(model, kind, order), of_formula(formula)))


def _analysis(
    model: Specification, kind: str, derivation: Derivation, tested: list[Property] | None
) -> Iterator[Entry]:
    value = getattr(model.physics, kind)
    match value:
        case Split(fraction):
            shares = (of_formula(share).text for share in (1 - fraction, fraction))
            yield Entry(
                "split", note="Of a line's loss, its from bus draws {} and its to bus {}.".format(*shares)
            )
        case Weighted(weight) if weight == 0:
            yield Entry("weighted", note="All weights are zero, so the loss is a mismatch at the reference.")
        case Weighted(weight):
            yield Entry(
                "weighted", of_formula(weight), note="The buses share their island's loss in this proportion."
            )
        case Limit(()):
            yield Entry("no limit", note="Only the network's angle limits apply.")
        case Limit(excesses):
            for place, excess in enumerate(excesses, start=1):
                left, right = sides(excess)
                bound = of_formula(derivation.abbreviated(right))
                yield Entry(f"condition {place}", equation(function_of(model, kind), bound, "<="))
                yield from _derivatives(model, kind, left, derivation)
            if model.physics and model.physics.conditions:
                yield Entry("properties", note="A condition that holds a variable is a constraint.")
            elif tested is not None:
                yield Entry(
                    "properties", note="It leaves one interval of dtheta on each of three sample lines."
                )
        case _:
            yield from _derivatives(model, kind, value, derivation)
            yield Entry("properties", note=_properties(kind, value, tested))
    yield from abbreviations(derivation, [value, *(step.value for step in derivation.steps)])


def _properties(kind: str, formula: sympy.Expr, tested: list[Property] | None) -> str:
    slope = formula.diff(DTHETA)
    if any(kink.has(DTHETA) for kink in formula.atoms(*KINKED)):
        shape = "It has a kink, and the derivatives hold on either side of it."
    elif not formula.has(DTHETA):
        shape = "It does not depend on dtheta."
    elif not slope.has(DTHETA):
        shape = "It is linear in dtheta."
    else:
        degree = "neither linear nor quadratic" if slope.diff(DTHETA).has(DTHETA) else "quadratic"
        shape = f"It is {degree} in dtheta."
    if tested is None:
        return f"{shape} It cannot be tested on sample lines: `check` tests it with a network."
    verdicts = [
        f"NOT {found.name}" if found.broken.any() else found.name for found in tested if found.subject == kind
    ]
    if formula == 0 and kind == "loss":
        return shape
    return f"{shape} On three sample lines, within 90° of the shift, it is {enumerate_some(verdicts)}."


def _steps(derivation: Derivation) -> Iterator[Block]:
    if not derivation.steps:
        return
    has_assumptions = any(step.assumptions for step in derivation.steps)
    title = "The assumptions that lead to it" if has_assumptions else "Where it comes from"
    yield Heading(f"It is the same formula as {derivation.twin}. {title}" if derivation.twin else title, 3)
    for step in derivation.steps:
        formulas = shown(step.value, derivation)
        yield Entry(step.name, note=" ".join([step.documentation, *step.assumptions]).strip())
        yield from (Entry("", formula) for formula in formulas)


def differing(
    models: Sequence[Specification], outlines: Sequence[Outline], names: Sequence[str]
) -> list[Block]:
    """Each entry on which the models do not all agree, with those that do agree named together."""
    blocks: list[Block] = []
    order = ["Formulas of a line", *(group for group in GROUPS if group != "Formulas of a line")]
    for group in order:
        labels = dict.fromkeys(entry.label for found in outlines for entry in found.groups[group])
        section: list[Block] = []
        for label in ["sense and value"] if group == "Objective" else labels:
            versions: dict[tuple[Entry, ...], list[int]] = {}
            for place, found in enumerate(outlines):
                entries = tuple(e for e in found.groups[group] if e.label == label or group == "Objective")
                versions.setdefault(_gist(entries, group, models[place]), []).append(place)
            if len(versions) > 1:
                owned = [names[place] for gist, places in versions.items() if gist for place in places]
                only = f", only in {enumerate_some(owned, limit=8)}" if () in versions else ""
                section.append(Heading(label + only, 3))
                for places in versions.values():
                    owners = ", ".join(names[place] for place in places)
                    section += _version(
                        models[places[0]], outlines[places[0]], group, label, owners, len(models) == 2
                    )
        blocks += [Heading(group), *section] if section else []
    return blocks or [Prose("Nothing differs in their equations or their settings.")]


def _gist(entries: tuple[Entry, ...], group: str, model: Specification) -> tuple[Entry, ...]:
    """A user's documentation is no part of the problem. A note on a built-in entry can be."""
    is_own = group not in ("Settings", "Formulas of a line")
    return tuple(replace(e, note="") if is_own and e.label in model.declarations else e for e in entries)


def _version(
    model: Specification, found: Outline, group: str, label: str, owners: str, in_depth: bool
) -> Iterator[Entry]:
    entries = [entry for entry in found.groups[group] if entry.label == label]
    if group == "Objective":
        entries = [replace(entry, note=entry.note or f"To {entry.label}.") for entry in found.groups[group]]
    if in_depth and group == "Formulas of a line" and label in found.derivations:
        derivation = found.derivations[label]
        if label in ("flow", "loss"):
            value = getattr(model.physics, label)
            entries = [
                *_derivatives(model, label, value, derivation),
                Entry("", note=_properties(label, value, _tested(model))),
            ]
        if assumptions := [assumption for step in derivation.steps for assumption in step.assumptions]:
            entries.append(Entry("", note=" ".join(assumptions)))
    for place, entry in enumerate(entries):
        yield replace(entry, label="" if place else owners)
