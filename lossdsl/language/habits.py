"""What people write from habit, and the language does not read: units, percentages and other number formats.

Each message says how to keep the meaning. "Remove it" would turn 500 kW into 500 MW.
"""

import re
import unicodedata

from lossdsl.errors import Error
from lossdsl.language.powers import DIGITS
from lossdsl.language.source import UNDECODED, Span

_UNIT = re.compile(
    r"(?:[kmgtµμ]|kilo|mega|giga|milli)?"
    r"(?:wh?|vars?h?|mvars?|va|v|a|amps?|amperes?|volts?|watts?|ω|ohms?|s|siemens|mhos?|hz)(?:_?(?:e|p|el|th|ac|dc))?"
    r"|[kmg]?(?:usd|eur|euros?|gbp|chf|dollars?|cents?|ct)"
    r"|p_?u|per_?unit|per|pct|percent|pc|deg|degs|degrees?|[m]?rad|rads|radians?"
    r"|h|hrs?|hours?|mins?|minutes?|sec|seconds?|days?|years?|[kmnµμu][fh]|k?m|mi|miles?|kg|t|tons?|tonnes?"
    r"|k|g|bn|hundred|thousand|million|billion|hp|(?:mm)?btu|[kmg]j",
    re.IGNORECASE,
)
_IMAGINARY = re.compile(r"(?:im|i|j)|j[0-9]+", re.IGNORECASE)
_UNITS_OF_THE_LANGUAGE = (
    "Convert the value, and leave the unit out. Networks and algebra are in MW and $/h. "
    "Impedances and the formulas of a line are per unit. Angles in formulas are in radians."
)
_DIGIT_GROUPS = re.compile(
    r"(?<![\w.,])(?:[0-9]+(?:[.,'’\s][0-9]{3})+(?:[.,][0-9]+)?|[0-9]+,[0-9]+)(?![0-9]|[,.][0-9])"
)
_CHARACTER_FIXES = {
    ";": "End a statement with a new line, and start a filter with `if`: `[t in hours if t > 1]`.",
    '"': 'Close the string with `"` on the same line.',
    "'‘’`": 'Write strings in double quotes: "text".',
    "“”„": 'Write strings in straight quotes: "text".',
    "{}": "Write lists in square brackets, and close a block with `end`.",
    "@": "Write the statement without `@` and brackets: `variable x >= 0`.",
    "–—‐‑‒": "For a minus sign, write `-`. For a range of values, give its two ends apart.",
    "÷⁄∕": "Write `/` for a division.",
    "·⋅": "Write `.` for a decimal point, or `*` for a product.",
    "|": "Write `abs(...)` for a magnitude, or `or` between two conditions.",
    "&": "Write `and` between two conditions.",
    "√": "Write `sqrt(...)`.",
    "∞": "Write `Inf`.",
    "∑": "Write `sum(... for i in set)`.",
    "→⟶": "Write `->`.",
    "⩽≦": "Write `<=`.",
    "⩾≧": "Write `>=`.",
    "±": "Write the two bounds apart, as in `-1 <= y <= 1`.",
    "°": "A formula takes radians: write `30 * pi / 180`. A property such as `shift_deg` takes `30` alone.",
    DIGITS + "⁺⁻": "Write a power with no space before it, as in `flow²` or `flow^-1`.",
    "‰": "Write 5‰ as `0.005`.",
    "$€£¥¢": "Write money as a plain number, in $/h or $/MWh. Convert it if it is in other units.",
    UNDECODED: "Save the file in UTF-8.",
}


def is_unit(word: str) -> bool:
    word = unicodedata.normalize("NFKC", word).rstrip("23")
    return all(_UNIT.fullmatch(part) for part in re.split("_per_", word, flags=re.IGNORECASE))


def unit_error(word: Span, fix: str = _UNITS_OF_THE_LANGUAGE) -> Error | None:
    """For a word that follows a number, if it is a unit or marks an imaginary part."""
    if word.source.text.startswith("p.u", word.start):
        word = Span(word.source, word.start, word.start + 3)
    if _IMAGINARY.fullmatch(word.text):
        return word.error(
            f"`{word.text}` makes a complex number, and all numbers here are real",
            "Give the two parts apart: `demand` and `reactive_demand`, or `r` and `x`.",
        )
    if is_unit(word.text.replace(".", "")):
        return word.error(f"a number takes no unit, and `{word.text}` is one", fix)
    return None


def follows_a_number(word: Span) -> bool:
    """As in `5kW` and `5 (kW)`, and in `80 + j30`."""
    gap = r"[ \t]*[-+][ \t]*" if re.fullmatch("j[0-9]+", word.text) else r"[ \t]*[(\[]?"
    return bool(re.search(rf"[0-9.)]{gap}$", word.source.text[max(0, word.start - 9) : word.start]))


def digit_groups_error(place: Span) -> Error | None:
    """For a number such as `0,5` or `1 200` that touches this place."""
    text = place.source.text
    line_start = text.rfind("\n", 0, place.start) + 1
    for found in _DIGIT_GROUPS.finditer(text, max(line_start, place.start - 200), place.end + 200):
        is_plain = re.fullmatch(r"[0-9]+\.[0-9]+", found[0]) or "\n" in found[0]
        if found.start() <= place.end and found.end() >= place.start and not is_plain:
            span = Span(place.source, *found.span())
            if "," in found[0]:
                return span.error(
                    f"a number takes no comma, and `{found[0]}` has one",
                    "Write decimals with a point, as in `0.5`, and thousands as `1200` or `1_200`. "
                    "A list goes in square brackets.",
                )
            return span.error(f"`{found[0]}` is not one number", "Write thousands as `1200` or `1_200`.")
    return None


def percent_error(sign: Span) -> Error:
    return sign.error(
        "`%` is the remainder of a division, and not a percent sign",
        "Write 5% as `0.05`, and 5% of a quantity as `0.05 * quantity`.",
    )


def character_error(character: Span) -> Error:
    letter = character.text
    shown = f"`{letter}`" if letter.isprintable() else f"U+{ord(letter):04X}"
    plain = unicodedata.normalize("NFKC", letter)
    fix = next((fix for letters, fix in _CHARACTER_FIXES.items() if letter in letters), None)
    if fix is None and not letter.isprintable():
        fix = "This character is invisible. Delete it."
    if fix is None and unicodedata.combining(letter):
        fix = "This accent is apart from its letter. Type the letter again, or put the name in quotes."
    if fix is None and plain != letter and plain.isascii():
        fix = f"Write `{plain}` in its place."
    return character.error(
        f"unexpected character {shown}",
        fix or "Write what it means with the operators `+ - * / ^`. A comment starts with `#`.",
    )
