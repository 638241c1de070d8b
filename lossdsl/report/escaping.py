"""A user's text, made safe for each medium, so that it is shown and never obeyed."""

import html
import re
import unicodedata

from lossdsl.errors import printable

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))

_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_MATH_SIGNS = {
    "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "∈": r"\in", "±": r"\pm", "°": r"{}^\circ", "²": "{}^2",
    "·": r"\cdot", "×": r"\times", "−": "-", "→": r"\to", "∞": r"\infty", "<": "<", ">": ">", "|": "|",
    "\\": r"\backslash", "{": r"\{", "}": r"\}", "~": r"\sim",
} | {letter: f"\\{name}" for name, letter in GREEK.items()}  # fmt: skip
# Only what the fonts of a basic TeX Live have as outlines.
_LATEX = (
    {sign: rf"\ensuremath{{{command}}}" for sign, command in _MATH_SIGNS.items()}
    | {sign: f"\\{sign}" for sign in "#%&_"}
    | {"$": r"{\upshape\char36}", "^": r"\^{}", '"': "''", "`": "{`}", "-": "{-}", "[": "{[}", "]": "{]}"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "–": "--", "—": "---"}
    | {"‘": "`", "’": "'", "“": "``", "”": "''", "\n": " ", "\t": " ", "\u02b9": "'"}
)


def as_html(text: object) -> str:
    # Notebooks hand whatever stands between two dollar signs to MathJax, unless an element comes between.
    return html.escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def prose_html(text: object) -> str:
    """With what stands between backticks set as code."""
    return re.sub(r"`([^`\n]+)`", r"<code>\1</code>", as_html(text))


def as_mathml(text: str) -> str:
    return html.escape(printable(text))


def as_latex(text: str, typewriter: bool = False) -> str:
    """A letter that TeX's own fonts lack is shown by its code point."""
    return "".join(
        _latex_letter(letter, typewriter) for letter in unicodedata.normalize("NFC", printable(text))
    )


def _latex_letter(letter: str, typewriter: bool) -> str:
    if typewriter and letter in '\\{}$&#^_%~"<>|`':
        return rf"{{\char{ord(letter)}}}"
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def as_label(text: object, longest: int = 40) -> str:
    """For matplotlib, which reads `$…$` as mathematics and leaves `_name` out of a legend."""
    line = " ".join(printable(text).split())
    line = line if len(line) <= longest else f"{line[: longest - 12]}…{line[-11:]}"
    return ("\u200b" if line.startswith("_") else "") + line.replace("$", r"\$")
