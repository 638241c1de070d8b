"""A word alone in a network block is a flag. These are the words that were more likely meant as something else."""

import re

from lossdsl.language import habits, syntax
from lossdsl.network.columns import Schema
from lossdsl.network.lookalikes import lookalike

# What can only be the rest of a formula: the output, a constant, an exponent or a fraction.
_PART_OF_A_VALUE = re.compile(r"(?:[Pp]g?|pi|[Ii]nf)[0-9⁰¹²³⁴-⁹]*|[eE][0-9]+|_[0-9_]*|[¼-¾⅐-⅞]")
_STATEMENTS = ("bus", "generator", "line", "end")
_TRUTH_WORDS = ("true", "false", "yes", "no", "on", "off", "not")


def stray_word_warnings(table: Schema, element: syntax.Element) -> list[str]:
    """Refuses a flag that is a unit or a part of a value, and warns of any other that follows a value."""
    warnings = []
    for before, word in zip((None, *element.properties), element.properties, strict=False):
        if not isinstance(word, syntax.Name):
            continue
        if word.name in _STATEMENTS and word.span.line > element.span.line:
            raise word.span.error(
                f"this `{word.name}` continues the line above, which ends in a comma", "Remove that comma."
            )
        if before is None:
            continue
        has_comma = "," in word.span.source.text[before.span.end : word.span.start]
        if isinstance(before, syntax.Name):
            if not has_comma:
                _refuse_truth_word(before, word)
        elif table.find(word.name) is None:
            _refuse_rest_of_value(table, before, word)
            if not has_comma:
                warnings.append(
                    f"{word.span.source.name}:{word.span.line}: `{word.name}` after "
                    f"`{' '.join(before.span.text.split())}` is read as a flag of your own, and is no part of "
                    "that value. If it is a flag, put a comma before it."
                )
    return warnings


def split_id_warnings(table: Schema, element: syntax.Element) -> dict[str, list[str]]:
    """For a flag that may be the second word of an id, as in `bus New York`. The warning comes with the flag's name."""
    last = element.buses[-1] if element.buses else element.label
    word, following = (*element.properties, None, None)[:2]
    if (
        last is None
        or not isinstance(word, syntax.Name)
        or table.find(word.name)
        or lookalike(table, word.name)
    ):
        return {}
    if "_" in word.name:  # Whoever writes `must_run` would write `New_York` too.
        return {}
    source = word.span.source
    runs_on = following is not None and "," not in source.text[word.span.end : following.span.start]
    if isinstance(last, syntax.Text) or not (isinstance(last, syntax.Name) or runs_on):
        return {}
    warning = (
        f"{source.name}:{word.span.line}: `{word.name}` is read as a flag of your own, and is no part of the id "
        f'`{last.span.text}`. Write an id with a space in quotes, as in `"{last.span.text} {word.name}"`, '
        f"and a flag as `{word.name} = true`."
    )
    return {warning: [word.name]}


def _refuse_truth_word(first: syntax.Name, second: syntax.Name) -> None:
    for word, flag in ((first, second), (second, first)):
        if word.name.lower() in _TRUTH_WORDS:
            raise word.span.error(
                f"`{word.name}` does not set the flag `{flag.name}`",
                f"Write `{flag.name} = true` or `{flag.name} = false`.",
            )


def _refuse_rest_of_value(table: Schema, before: syntax.Binding, word: syntax.Name) -> None:
    if _PART_OF_A_VALUE.fullmatch(word.name):
        raise word.span.error(
            f"`{word.span.text}` is not joined to the value before it",
            "Write a product as `40 * P` or `40P`, and a number with no space, as in `1_200` or `2e3`.",
        )
    column = table.find(before.target.name)
    fix = "Write the number alone. If this is a flag, write it as `name = true`."
    if column and column.unit:
        fix = f"`{column.name}` is in {column.unit.removesuffix('.')}. "
        fix += "Convert the value if it is not, and write the number alone."
    elif before.target.name == "cost":
        fix = "A cost is in $/h, and `P` in MW: `40 * P` is 40 $/MWh. Convert it, and leave the unit out."
    if unit := habits.unit_error(word.span, fix):
        raise unit
