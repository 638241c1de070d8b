"""The part of an outline that fits a slide."""

from dataclasses import replace

from lossdsl.language.specification import Specification
from lossdsl.report.explain.outline import Outline

# With the formulas of a line, these say what a dispatch is.
_CORE = ("balance", "network")


def brief(model: Specification, whole: Outline) -> Outline:
    """The objective, the balance, the formulas of a line, and the model's own algebra."""
    kept = {*_CORE, *model.declarations, *model.functions, "inject", "minimize", "maximize"}
    groups = {
        group: [
            replace(entry, note="")
            for entry in entries
            if entry.formula and (group == "Formulas of a line" or entry.label in kept)
        ]
        for group, entries in whole.groups.items()
    }
    # This one note says what becomes of the loss formula.
    groups["Settings"] = [entry for entry in whole.groups["Settings"] if entry.label == "linearize"]
    groups["Ramps, storage and commitment"] = []
    return Outline(groups, {})
