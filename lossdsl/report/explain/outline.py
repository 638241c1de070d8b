"""A model as labelled entries: its optimisation problem, the formulas of a line, and its settings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy

from lossdsl.formulation.coupling import has_outputs, with_coupling
from lossdsl.formulation.statement import PRIME, own_name, shown_statement
from lossdsl.language import syntax
from lossdsl.language.options import Base, Fit, Options, Security, Segments
from lossdsl.language.physics import DTHETA, KINDS, RATING, Limit, Split, Value, Weighted
from lossdsl.language.specification import Specification
from lossdsl.report.explain import notation
from lossdsl.report.explain.derivation import Derivation, derive
from lossdsl.report.explain.document import Entry
from lossdsl.report.explain.notation import Math, chain, equation, listed, name, row, words
from lossdsl.report.explain.typesetting import index_of, of_clause, of_formula, of_node

GROUPS = (
    "Objective", "Variables", "Constraints", "Definitions", "Formulas of a line", "Data", "Settings",
    "Across periods", "Ramps, storage and commitment",
)  # fmt: skip
_GROUP_OF = {"variable": "Variables", "constraint": "Constraints", "expression": "Definitions"}
_OFFSET = (
    "On each line, offset gives it the loss per added flow of L at the base point, for power put in at "
    "the end that moves the line most."
)
_FITS = {
    "anchored": f"{_OFFSET} floor gives it the value of L there.",
    "literal": f"{_OFFSET} floor is the constant of the line's own linearised loss, less "
    "curvature*(offset^2 - F^2) there.",
}


@dataclass(frozen=True)
class Outline:
    groups: dict[str, list[Entry]]
    derivations: dict[str, Derivation]


def outline(model: Specification) -> Outline:
    groups: dict[str, list[Entry]] = {group: [] for group in GROUPS}
    derivations = {kind: derive(model, kind) for kind in KINDS} if model.physics else {}
    if model.objective:
        sense = "maximize" if model.objective.maximize else "minimize"
        groups["Objective"].append(Entry(sense, of_node(model.objective.value)))
    elif model.physics:
        groups["Objective"].append(Entry("minimize", name("cost")))
    else:
        groups["Objective"].append(Entry("none", note="Any point that meets the constraints will do."))

    built_in = list(shown_statement(model).values()) if model.physics else []
    # Commitment defines `unit_cost`.
    built_in = [each for each in built_in if each.name != own_name("unit_cost", model)]
    for declaration in [*built_in, *model.declarations.values()]:
        # What is injected may be a variable, so its sum is no datum.
        is_sum = declaration in built_in and declaration.name == own_name("injected", model)
        group = "Definitions" if is_sum else _GROUP_OF.get(declaration.kind, "Data")
        groups["Across periods" if declaration.is_across else group].append(_declared(declaration))
    groups["Definitions"] += [*map(_injected, model.injections), *map(_defined, model.functions.values())]
    if objective := model.across_objective:
        note = "total is the sum of the periods' objectives, each multiplied by its hours."
        sense = "maximize" if objective.maximize else "minimize"
        groups["Across periods"].append(Entry(sense, of_node(objective.value), note=note))
    if model.needs_network and has_outputs(model):
        groups["Ramps, storage and commitment"] += _coupling(model)
    if model.physics:
        groups["Formulas of a line"] += _formulas(model, derivations)
        groups["Settings"] += _settings(model)
    return Outline(groups, derivations)


def _coupling(model: Specification) -> Iterator[Entry]:
    whole = with_coupling(model, has_ramps=True, has_stores=True)
    note = (
        "On a network with periods, the model's constraints hold in each period, and the periods' objectives are "
        "added up, each multiplied by its hours. The following holds too. Ramps and stores need periods."
    )
    yield Entry(
        "periods", note=note if model.physics else f"{note} In `balance`, a store is part of b.demand."
    )
    yield from (
        _declared(each) for each in whole.declarations.values() if each.name not in model.declarations
    )
    yield from map(_injected, whole.injections[len(model.injections) :])


def _defined(function: syntax.Function) -> Entry:
    head = notation.call(name(function.name), [of_node(argument) for argument in function.arguments])
    return Entry(function.name, equation(head, of_node(function.value)), note=function.documentation)


def _injected(injection: syntax.Injection) -> Entry:
    clauses = [part for clause in injection.clauses for part in (words(" "), of_clause(clause))][1:]
    placed = row(of_node(injection.power), words(" at "), of_node(injection.bus))
    return Entry("inject", placed, row(*clauses) if clauses else None)


def _declared(declaration: syntax.Declaration) -> Entry:
    head, domain, value = name(declaration.name), declaration.domain, declaration.value
    if domain:
        head = notation.indexed(head, listed(map(index_of, domain.binders)))
    if isinstance(declaration, syntax.Variable):
        formula = _bounded(head, declaration)
    elif value is None:
        formula = head
    elif declaration.kind == "constraint" and isinstance(value, syntax.Pair):
        switch, rule = map(of_node, value.items)
        formula = replace(equation(switch, rule, "⟹"), text=f"{switch.text} => {rule.text}")
    elif declaration.kind == "constraint":
        formula = of_node(value)
    else:
        formula = equation(head, of_node(value))
    if declaration.default:
        formula = listed([formula, equation(words("default"), of_node(declaration.default))])
    is_named = domain and (domain.condition or any(binder.names for binder in domain.binders))
    return Entry(
        declaration.name,
        formula,
        of_clause(domain) if domain and is_named else None,
        declaration.documentation,
        repr(value.value) if isinstance(value, syntax.Given) else "",
    )


def _bounded(head: Math, variable: syntax.Variable) -> Math:
    lower, upper = (of_node(bound) if bound else None for bound in (variable.lower, variable.upper))
    if lower and variable.lower is variable.upper:
        head = chain([head, lower], ["=="])
    elif lower and upper:
        head = chain([lower, head, upper], ["<=", "<="])
    elif bound := lower or upper:
        head = chain([head, bound], [">=" if lower else "<="])
    return head if variable.number_type == "real" else listed([head, words(variable.number_type)])


def function_of(model: Specification, kind: str, order: int = 0) -> Math:
    """`F(dtheta)`, or a derivative of it."""
    letter = {"flow": "F", "loss": "L", "fit": "Q", "limit": "H"}[kind]
    return notation.call(name(own_name(letter, model) + PRIME * order), [name("dtheta")])


def sides(excess: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """One condition of a limit as `left <= right`, with the rating or a plain number on the right."""
    terms = sympy.Add.make_args(excess)
    fixed = [term for term in terms if not term.has(DTHETA)]
    moved = [term for term in fixed if term.has(RATING)] or fixed
    return sympy.Add(*(term for term in terms if term not in moved)), -sympy.Add(*moved)


def shown(value: Value, derivation: Derivation) -> list[Math]:
    """A formula, an allocation, or each condition of a limit."""

    def typeset(formula: sympy.Expr) -> Math:
        return of_formula(derivation.abbreviated(formula))

    match value:
        case Limit(excesses):
            return [
                equation(typeset(left), typeset(right), "<=") for left, right in map(sides, excesses)
            ] or [words("no limit")]
        case Split(fraction):
            return [notation.call(name("split"), [typeset(fraction)])]
        case Weighted(weight):
            return [notation.call(name("weighted"), [typeset(weight)])]
    return [typeset(value)]


def abbreviations(derivation: Derivation, values: list[Value]) -> Iterator[Entry]:
    """The definitions of the short names that these values are shown with."""
    formulas: list[sympy.Expr] = []
    for value in values:
        if isinstance(value, Limit):
            formulas += value.excesses
        else:
            formulas += [value] if isinstance(value, sympy.Expr) else vars(value).values()
    used = set().union(*(derivation.abbreviated(formula).free_symbols for formula in formulas))
    left = dict(derivation.abbreviations)
    for symbol, value in derivation.abbreviations.items():
        del left[symbol]
        if symbol in used:
            short = replace(derivation, abbreviations=left).abbreviated(value)
            used |= short.free_symbols
            yield Entry(symbol.name, equation(name(symbol.name), of_formula(short)))


def _formulas(model: Specification, derivations: dict[str, Derivation]) -> Iterator[Entry]:
    for kind, derivation in derivations.items():
        value = getattr(model.physics, kind)
        for formula in shown(value, derivation):
            yield Entry(
                kind, equation(function_of(model, kind), formula) if kind in ("flow", "loss") else formula
            )
        yield from abbreviations(derivation, [value])
    assert model.physics is not None
    for number, excess in enumerate(model.physics.conditions, start=1):
        head = notation.call(name(own_name(f"H_{number}", model)), [name("dtheta")])
        yield Entry("excess", equation(head, of_formula(derivations["limit"].abbreviated(excess))))
    if model.options.fit:
        yield _fit(model, model.options.fit)
    if model.options.base_flow is not None:
        note = "The flow that turns the base point's angles into injections."
        yield Entry("base flow", of_formula(model.options.base_flow), note=note)


def _fit(model: Specification, fit: Fit) -> Entry:
    flow = sympy.Function(own_name("F", model))(DTHETA)
    offset, floor = (sympy.Symbol(own_name(word, model)) for word in ("offset", "floor"))
    parabola = (
        fit.curvature * flow**2 if fit.kind == "centered" else fit.curvature * (flow + offset) ** 2 + floor
    )
    note = f"A parabola in the place of L. {_FITS.get(fit.kind, '')}".strip()
    note = note.replace("curvature", notation.at_least(of_formula(fit.curvature), notation.Rank.PRODUCT).text)
    return Entry("fit", equation(function_of(model, "fit"), of_formula(parabola)), note=note)


def _source(setting: str, source: str | Specification | syntax.Given, more: str = "") -> Entry:
    if isinstance(source, syntax.Given):
        return Entry(setting, note=f"As given from Python.{more}", data=repr(source.value))
    if isinstance(source, Specification):
        return Entry(
            setting, note=f"From the solution of the model {source.name}.{more}", data=source.block.span.text
        )
    origin = {
        "nominal": "1 per unit at every bus.",
        "case": "As stored in the network's file.",
        "powerflow": "From an AC power flow at the network's own set points.",
        "base": "As at the base point.",
    }
    return Entry(setting, note=origin[source] + more)


def _perturbation(base: Base) -> str:
    if base.spread:
        return (
            " Every angle but the slack's then moves by a normal draw, with mean "
            f"{base.by:g} and standard deviation {base.spread:g} radians, from the seed {base.seed}."
        )
    return f" Every angle but the slack's then moves by {base.by:g} radians." if base.by else ""


def _segments(segments: Segments) -> str:
    if segments.breakpoints:
        return (
            f"The points are at {', '.join(of_formula(flow).text for flow in segments.breakpoints)} per unit."
        )
    span = "over what the limit allows and the network can use"
    if segments.span is not None:
        span = f"from {of_formula(-segments.span).text} to {of_formula(segments.span).text} per unit"
    return f"There are {segments.count + (segments.kind != 'tangents')} points, evenly spaced {span}."


def _factors(options: Options) -> str:
    loss = "Q" if options.fit else "L"
    if options.linearize == "flow_factors":
        note = f"The loss factors come from lossless shift factors and the slope of {loss}."
        if not options.iterate:
            note += " The slope is taken at the flows that carry the base point's injections with no loss."
        return note
    flow = "F" if options.base_flow is None else "the base flow"
    note = f"The loss factors are taken at the base point, by L and {flow}."
    if options.iterate and (options.fit or options.base_flow is not None):
        note += f" After the first problem, by {loss} and F."
    return note


def _security(security: Security) -> str:
    outages = "each line whose outage does not split the network"
    if security.outages:
        outages = f"each line in {of_node(security.outages).text}"
    note = (
        f"There is a state with all lines, and one without {outages}. The sets run over all states. "
        "The cost and the model's own algebra are those of the first state. P, the flows on links, injections and "
        "shed demand are the same in all. After an outage there are no angle limits, and the emergency rating is "
        f"{of_formula(security.rating).text}. A price is the sum of its bus's duals in all states."
    )
    return note if security.move is None else f"{note} The move is {of_formula(security.move).text} MW."


def _settings(model: Specification) -> Iterator[Entry]:
    options, reference = model.options, model.options.reference
    yield _source("voltage", options.voltage)
    if options.base:
        kept = " Its angles are used as they are." if options.base.keeps_angles else ""
        yield _source("base", options.base.source, kept + _perturbation(options.base))
    if isinstance(reference, Weighted):
        place = f"the mean of all prices, weighted by {of_formula(reference.weight).text}"
    else:
        place = f"the price at {'the slack bus' if reference is None else f'bus {of_node(reference).text}'}"
    yield Entry("reference", note=f"The energy price is {place}.")
    if options.unserved is not None:
        yield Entry("unserved", note=f"Demand is shed at {of_formula(options.unserved).text} $/MWh.")
    if options.security:
        yield Entry("security", note=_security(options.security))
    if options.segments:
        yield Entry("segments", note=_segments(options.segments))
    if options.linearize in ("loss_factors", "flow_factors"):
        yield Entry("linearize", note=_factors(options))
    if options.linearize == "b_coefficients":
        note = "The angles are linear in the outputs P, so an island's loss is Kron's formula, P'*B*P + B0'*P + B00."
        yield Entry("linearize", note=note)
    if rule := options.iterate:
        yield Entry(
            "iterate",
            note=f"The problem is solved up to {rule.limit:,} times. Each new point to linearise about is "
            f"{rule.damping:g} of the last point and {1 - rule.damping:g} of its solution, until nothing "
            f"moves by more than {rule.tolerance:g} MW. If the dispatch cycles, the damping is raised, and "
            "then the curvature of the losses is charged for moving.",
        )
