"""The dispatch problem that a model's settings pose, written out in the language's own algebra.

This mirrors `formulation`. The tests solve the text that it gives, and compare with the compiled problem.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from lossdsl.language import syntax
from lossdsl.language.names import DISPATCH_QUANTITIES, free_names
from lossdsl.language.options import Segments
from lossdsl.language.physics import DTHETA, Split
from lossdsl.language.specification import Specification
from lossdsl.report.explain.notation import PRIME
from lossdsl.report.explain.typesetting import of_formula

# The flow, the loss and the parabola fitted to the loss, as functions of one line's angle difference.
FUNCTIONS = ("F", "L", "Q")
_IN_ISLAND = "for l in lines if l.from_bus.island == i"


@dataclass(frozen=True)
class Statement:
    text: str
    note: str = ""


def dispatch_statements(model: Specification) -> list[Statement]:
    """A name that the user has taken gets underscores, here and in `own_name`."""
    statements = list(_Writer(model).statements())
    declared = {re.findall(r"(\w+)(?:\[[^\]]* in | = |$)", statement.text)[0] for statement in statements}
    taken = ((declared | set(FUNCTIONS)) - DISPATCH_QUANTITIES.keys()) & model.declarations.keys()
    if not taken:
        return statements
    clash = re.compile(rf"(?<![\w.])({'|'.join(taken)})(?={PRIME}|\b)")
    return [
        Statement(clash.sub(lambda found: own_name(found[1], model), statement.text), statement.note)
        for statement in statements
    ]


def own_name(name: str, model: Specification) -> str:
    while name in model.declarations:
        name += "_"
    return name


def _outflow(flow: str) -> str:
    return (
        f"sum({flow}[l] for l in lines if l.from_bus == b) - sum({flow}[l] for l in lines if l.to_bus == b)"
    )


def _text(formula: sympy.Expr) -> str:
    return of_formula(formula).text


class _Writer:
    def __init__(self, model: Specification) -> None:
        assert model.physics is not None
        self.model, self.physics, self.options = model, model.physics, model.options
        self.loss = "Q" if self.options.fit else "L"
        self.by_factors = self.options.linearize in ("loss_factors", "flow_factors")
        self.is_linearized = self.options.linearize != "off"
        self.has_tangent_flow = self.is_linearized and self.physics.flow.diff(DTHETA).has(DTHETA)

    def statements(self) -> Iterator[Statement]:
        yield from self._generation()
        yield from self._balances()
        yield from self._lines()
        yield from self._nodal_losses()
        yield from self._demand()

    def _generation(self) -> Iterator[Statement]:
        options = self.options
        least = "g.pmin" if options.minimum_output == "keep" else "min(g.pmin, 0)"
        yield Statement(f"variable {least} <= P[g in generators] <= g.pmax", "Output.")
        yield Statement("variable theta[b in buses]", "Voltage angle.")
        cost = "sum(g.cost(P[g]) for g in generators)"
        if options.unserved is not None:
            cost += " + sum(unserved_price[b] * unserved[b] for b in buses)"
            yield Statement("variable 0 <= unserved[b in buses] <= max(load[b], 0)", "Demand that is shed.")
            yield Statement("parameter unserved_price[b in buses]", f"{_text(options.unserved)} $/MWh.")
        if options.relax == "balance":
            yield Statement("variable discarded[b in buses] >= 0", "Power that a bus throws away.")
        yield Statement(f"expression cost = {cost}")

    def _balances(self) -> Iterator[Statement]:
        options = self.options
        supply = "sum(P[g] for g in generators if g.bus == b)"
        supply += " + unserved[b]" * (options.unserved is not None) + " + injected[b]" * bool(
            self.model.injections
        )
        supply += " - discarded[b]" * (options.relax == "balance")
        leaving, price = (
            f"{_outflow('flow')} + nodal_loss[b]",
            "Its dual, per MW of load, is the price at the bus.",
        )
        if options.nodal_losses == "explicit" or self.by_factors or options.linearize == "indirect":
            yield Statement("variable injection[b in buses]", "What a bus puts into the network.")
            yield Statement(f"constraint balance[b in buses]: {supply} - load[b] == injection[b]", price)
            yield Statement(f"constraint network[b in buses]: injection[b] == {leaving}")
        else:
            yield Statement(f"constraint balance[b in buses]: {supply} - load[b] == {leaving}", price)
        if self.model.injections:
            yield Statement("parameter injected[b in buses]", "The sum of what the model injects at the bus.")
        yield Statement("constraint slack_angle[b in buses if b.is_slack]: theta[b] == b.angle")

    def _demand(self) -> Iterator[Statement]:
        shunt = " + b.gs" if self.options.shunts == "load" else ""
        if shunt and self.options.voltage != "nominal":
            shunt += " * V[b]^2"
            yield Statement("parameter V[b in buses]", "The fixed voltage, which a line sees as Vi and Vj.")
        note = "Demand, with what the bus's shunt consumes." if shunt else "Demand, with shunts ignored."
        yield Statement(f"expression load[b in buses] = b.demand{shunt}", note)

    def _law(self, function: str, angle: str, tangent: bool) -> str:
        if not tangent:
            return f"base_mva * {function}({angle}[l])"
        slope = f"{function}{PRIME}(base_dtheta[l])"
        return f"base_mva * ({function}(base_dtheta[l]) + {slope} * ({angle}[l] - base_dtheta[l]))"

    def _lines(self) -> Iterator[Statement]:
        options = self.options
        yield Statement(
            "constraint limit[l in lines]: least_dtheta[l] <= dtheta[l] <= most_dtheta[l]",
            "The line's limit, as bounds on its angle difference.",
        )
        for name, end in (("least", "lower"), ("most", "upper")):
            note = f"The {end} end of the interval in which the limit and the network's angle limits hold."
            yield Statement(f"parameter {name}_dtheta[l in lines]", note)
        yield Statement("expression dtheta[l in lines] = theta[l.from_bus] - theta[l.to_bus]")
        yield Statement(f"expression flow[l in lines] = {self._law('F', 'dtheta', self.has_tangent_flow)}")

        loss = self._law(self.loss, "dtheta", self.is_linearized)
        books_lines = options.linearize in ("off", "direct") or self._is_used("loss")
        if options.segments:
            yield from self._segments(options.segments)
        elif options.relax == "loss" and isinstance(self.physics.allocation, Split):
            yield Statement("variable loss[l in lines]", "The loss that is booked.")
            yield Statement(f"constraint least_loss[l in lines]: loss[l] >= {loss}")
        elif books_lines:
            yield Statement(f"expression loss[l in lines] = {loss}")
        if self.has_tangent_flow or (self.is_linearized and books_lines) or options.linearize == "indirect":
            note = "The angle difference at the base point."
            if options.base_flow is not None:
                note = (
                    "The angle difference at which F carries the base point's injections, less their losses."
                )
            yield Statement("parameter base_dtheta[l in lines]", note)

    def _is_used(self, quantity: str) -> bool:
        model = self.model
        nodes: list[syntax.Node] = [
            *model.declarations.values(),
            *model.injections,
            *filter(None, [model.objective]),
        ]
        return any(use.name == quantity for node in nodes for use in free_names(node))

    def _segments(self, segments: Segments) -> Iterator[Statement]:
        count = segments.count + (segments.kind != "tangents" and not segments.breakpoints)
        if segments.breakpoints:
            where = f"at {', '.join(map(_text, segments.breakpoints))} per unit"
        elif segments.span is not None:
            where = f"evenly spaced from {_text(-segments.span)} to {_text(segments.span)} per unit"
        else:
            where = "evenly spaced over what the limit allows and the network can use"
        each = f"l in lines, k in 1:{count}"
        yield Statement(f"parameter point[{each}]", f"Flows in MW, {where}.")
        yield Statement(f"parameter point_loss[{each}]", "The loss formula at that flow, in MW.")
        if segments.kind == "tangents":
            yield Statement(f"parameter slope[{each}]", "Its slope there, in MW of loss per MW of flow.")
            yield Statement("variable loss[l in lines]", "The loss that is booked.")
            yield Statement(
                f"constraint tangent[{each}]: "
                f"loss[l] >= point_loss[l, k] + slope[l, k] * (flow[l] - point[l, k])"
            )
            return
        pieces = f"k in 1:{count - 1}"
        note = "How much of a segment is filled." + " Nothing makes them fill in order." * (
            segments.kind == "chords"
        )
        yield Statement(f"variable 0 <= segment[l in lines, {pieces}] <= width[l, k]", note)
        yield Statement(
            f"constraint segment_flow[l in lines]: flow[l] == point[l, 1] + sum(segment[l, k] for {pieces})"
        )
        yield Statement(
            f"expression loss[l in lines] = point_loss[l, 1] + sum(slope[l, k] * segment[l, k] for {pieces})"
        )
        yield Statement(f"expression width[l in lines, {pieces}] = point[l, k + 1] - point[l, k]")
        yield Statement(
            f"expression slope[l in lines, {pieces}] = "
            "(point_loss[l, k + 1] - point_loss[l, k]) / width[l, k]"
        )
        if segments.kind == "ordered_chords" and count > 2:
            each = f"l in lines, k in 1:{count - 2}"
            yield Statement(
                f"variable full[{each}], binary", "Whether a segment is full, which opens the next."
            )
            yield Statement(f"constraint segment_filled[{each}]: segment[l, k] >= width[l, k] * full[l, k]")
            yield Statement(
                f"constraint segment_open[{each}]: segment[l, k + 1] <= width[l, k + 1] * full[l, k]"
            )

    def _nodal_losses(self) -> Iterator[Statement]:
        linearize = self.options.linearize
        if linearize == "scaled_demand":
            yield Statement(
                "parameter base_island_loss[i in islands]", "The island's loss at the base point."
            )
            island_demand = "sum(load[c] for c in buses if c.island == b.island)"
            yield from self._drawn(f"base_island_loss[b.island] * load[b] / {island_demand}")
        elif self.by_factors:
            yield from self._factors()
        else:
            if linearize == "indirect":
                yield from self._shadow()
            yield from self._allocated("shadow_loss" if linearize == "indirect" else "loss")

    def _drawn(self, formula: str) -> Iterator[Statement]:
        note = "The loss that a bus draws."
        if self.options.nodal_losses == "implied":
            yield Statement(f"expression nodal_loss[b in buses] = {formula}", note)
        else:
            yield Statement("variable nodal_loss[b in buses]", note)
            yield Statement(f"constraint nodal_losses[b in buses]: nodal_loss[b] == {formula}")

    def _allocated(self, loss: str) -> Iterator[Statement]:
        allocation = self.physics.allocation
        if not isinstance(allocation, Split):
            yield from self._shared(f"sum({loss}[l] {_IN_ISLAND})")
            return
        if allocation.fraction.is_Rational:
            shares = [_text(1 - allocation.fraction), _text(allocation.fraction)]
        else:
            shares = ["(1 - to_share[l])", "to_share[l]"]
            yield Statement(
                "parameter to_share[l in lines]", f"{_text(allocation.fraction)}, from the allocation."
            )
        yield from self._drawn(
            " + ".join(
                f"sum({share} * {loss}[l] for l in lines if l.{end} == b)"
                for share, end in zip(shares, ("from_bus", "to_bus"), strict=True)
            )
        )

    def _shared(self, total: str) -> Iterator[Statement]:
        allocation = self.physics.allocation
        if isinstance(allocation, Split):
            note = "The bus's share of its island's loss at the base point."
        elif allocation.weight == 0:
            note = "The bus's weight in the reference, where the loss that no bus draws is a mismatch."
        else:
            note = f"The bus's weight, {_text(allocation.weight)}, over the sum of the weights in its island."
        relation = ">=" if self.options.relax == "loss" else "=="
        yield Statement("variable island_loss[i in islands]", "The loss of a connected part of the network.")
        yield Statement(f"constraint island_losses[i in islands]: island_loss[i] {relation} {total}")
        yield Statement("parameter share[b in buses]", note)
        yield from self._drawn("share[b] * island_loss[b.island]")

    def _factors(self) -> Iterator[Statement]:
        options = self.options
        note = "The MW of loss for one more MW put in at the bus and taken out at the reference, "
        if options.linearize == "flow_factors":
            note += f"from lossless shift factors and the slope of {self.loss}."
            if not options.iterate:
                note += (
                    " The slope is taken at the flows that carry the base point's injections with no loss."
                )
        else:
            note += f"at the base point, by L and {'F' if options.base_flow is None else 'the base flow'}."
            if options.iterate and (options.fit or options.base_flow is not None):
                note += f" After the first problem, by {self.loss} and F."
        yield Statement("parameter loss_factor[b in buses]", note)
        yield Statement(
            "parameter loss_offset[i in islands]", "Such that the island's loss is met at the base point."
        )
        yield from self._shared(
            "loss_offset[i] + sum(loss_factor[b] * injection[b] for b in buses if b.island == i)"
        )

    def _shadow(self) -> Iterator[Statement]:
        yield Statement(
            "variable shadow_theta[b in buses]",
            "Angles in an unlimited copy of the network, where the injections alone set the losses.",
        )
        yield Statement("variable shadow_slack[i in islands]", "What the reference takes up in the copy.")
        yield Statement(
            "parameter reference_weight[b in buses]", "The bus's weight in the reference of its island."
        )
        yield Statement(
            "constraint shadow_balance[b in buses]: "
            "injection[b] - reference_weight[b] * shadow_slack[b.island] == "
            f"{_outflow('shadow_flow')} + nodal_loss[b]"
        )
        yield Statement("constraint shadow_angle[b in buses if b.is_slack]: shadow_theta[b] == b.angle")
        yield Statement(
            "expression shadow_dtheta[l in lines] = shadow_theta[l.from_bus] - shadow_theta[l.to_bus]"
        )
        for name, function, tangent in (("flow", "F", self.has_tangent_flow), ("loss", self.loss, True)):
            yield Statement(
                f"expression shadow_{name}[l in lines] = {self._law(function, 'shadow_dtheta', tangent)}"
            )
