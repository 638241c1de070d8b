"""Mathematics in three spellings at once: the language's own, LaTeX and MathML."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise

from lossdsl.formulation.statement import PRIME
from lossdsl.report.escaping import GREEK, as_latex, as_mathml

# Browsers break no line inside MathML. This marks where a formula may be cut into several elements.
BREAK = "<!---->"


class Rank(IntEnum):
    """How tightly a formula holds together."""

    OR = 0
    AND = 1
    NOT = 2
    RELATION = 3
    RANGE = 4
    SUM = 5
    NEGATIVE = 6
    BIG_OPERATOR = 7
    PRODUCT = 8
    FRACTION = 9
    POWER = 10
    ATOM = 11


@dataclass(frozen=True)
class Math:
    """`rank` is that of the text, and `shape` that of the typeset forms, where a sum is no call."""

    text: str
    latex: str
    mathml: str
    rank: Rank = Rank.ATOM
    shape: Rank = Rank.ATOM

    @property
    def element(self) -> str:
        return f"<mrow>{self.mathml.replace(BREAK, '')}</mrow>"


_SIGNS = {
    "+": ("+", "+"), "-": ("-", "−"), "=": ("=", "="), "==": ("=", "="), "!=": (r"\ne", "≠"),
    "<=": (r"\le", "≤"), ">=": (r"\ge", "≥"), "<": ("<", "&lt;"), ">": (">", "&gt;"),
    "in": (r"\in", "∈"), "=>": (r"\mapsto", "↦"), "%": (r"\mathbin{\mathrm{rem}}", "rem"), ":": (":", ":"),
    "⟹": (r"\Longrightarrow", "⟹"),
}  # fmt: skip
_SYMBOLS = {name: (f"\\{name} ", f"<mi>{letter}</mi>") for name, letter in GREEK.items()}
_SYMBOLS |= {
    "dtheta": (r"\Delta\theta ", '<mi mathvariant="normal">Δ</mi><mi>θ</mi>'),
    "tap": _SYMBOLS.pop("tau"),
    "shift": _SYMBOLS.pop("psi"),
    "Vi": ("V_i", "<msub><mi>V</mi><mi>i</mi></msub>"),
    "Vj": ("V_j", "<msub><mi>V</mi><mi>j</mi></msub>"),
    "Inf": (r"\infty ", '<mi mathvariant="normal">∞</mi>'),
}
_THIN = '<mspace width="0.17em"></mspace>'


def name(word: str) -> Math:
    stem = word.rstrip(PRIME) or word
    primes = len(word) - len(stem)
    is_letter = len(stem) == 1 and stem.isascii() and stem.isalpha()
    latex, mathml = _SYMBOLS.get(stem) or (
        stem if is_letter else rf"\text{{{as_latex(stem)}}}",
        f"<mi>{as_mathml(stem)}</mi>",
    )
    if primes:
        latex = "{{" + latex + "}" + "'" * primes + "}"
        mathml = f"<mrow>{mathml}</mrow><mtext>{'′' * primes}</mtext>"
    return Math(stem + "'" * primes, latex, mathml)


def words(text: str) -> Math:
    """Upright text, with its spaces."""
    return Math(
        text, rf"\text{{{as_latex(text)}}}", f"<mtext>{as_mathml(text).replace(' ', '&#160;')}</mtext>"
    )


def number(value: float) -> Math:
    if value < 0:
        return negative(number(-value))
    if value == float("inf"):
        return name("Inf")
    text = repr(value).removesuffix(".0")
    digits, _, exponent = text.partition("e")
    if not exponent:
        return Math(text, text, f"<mn>{text}</mn>")
    scale = power(number(10), number(int(exponent)))
    return replace(
        scale if digits == "1" else product([number(float(digits)), scale]), text=text, rank=Rank.ATOM
    )


def row(*parts: Math) -> Math:
    text, latex, mathml = (
        "".join(getattr(part, form) for part in parts) for form in ("text", "latex", "mathml")
    )
    return Math(text, latex, mathml)


def listed(parts: Iterable[Math]) -> Math:
    comma = Math(", ", r",\allowbreak ", f"<mo>,</mo>{BREAK}")
    return row(*[piece for part in parts for piece in (comma, part)][1:])


def fenced(inner: Math, pair: str = "()") -> Math:
    # Brackets of a fixed size, since TeX breaks no line between \left and \right.
    is_tall = r"\frac" in inner.latex or r"\sum" in inner.latex
    left, right = (
        (rf"\bigg{side}" if is_tall else "") + ("\\" + sign if sign in "{}" else sign)
        for side, sign in zip("lr", pair, strict=True)
    )
    opening, closing = (
        f'<mo stretchy="{str(is_tall).lower()}" lspace="0" rspace="0">{sign}</mo>' for sign in pair
    )
    return Math(
        f"{pair[0]}{inner.text}{pair[1]}",
        f"{left}{inner.latex}{right}",
        f"<mrow>{opening}{inner.element}{closing}</mrow>",
    )


def at_least(part: Math, rank: Rank, shape: Rank | None = None) -> Math:
    """In brackets, in those spellings that need them."""
    written = part if part.rank >= rank else fenced(part)
    typeset = part if part.shape >= (rank if shape is None else shape) else fenced(part)
    return replace(typeset, text=written.text, rank=written.rank)


def chain(operands: Sequence[Math], operators: Sequence[str], rank: Rank = Rank.RELATION) -> Math:
    tighter = Rank.BIG_OPERATOR if rank == Rank.SUM else Rank(rank + 1)
    parts = [at_least(operands[0], rank if rank == Rank.SUM else tighter)]
    for operator, operand in zip(operators, operands[1:], strict=True):
        latex, sign = _SIGNS.get(operator, (rf"\mathbin{{\text{{{operator}}}}}", operator))
        space = "0.22em" if rank == Rank.SUM else "0.28em"
        mathml = f'{BREAK}<mo form="infix" lspace="{space}" rspace="{space}">{sign}</mo>'
        parts += [
            Math(":" if operator == ":" else f" {operator} ", f" {latex} ", mathml),
            at_least(operand, tighter),
        ]
    return replace(row(*parts), rank=rank, shape=rank)


def equation(left: Math, right: Math, relation: str = "=") -> Math:
    return row(chain([left, Math("", "", "")], [relation]), right)


def negative(part: Math) -> Math:
    minus = Math("-", "-", '<mo form="prefix" lspace="0" rspace="0">−</mo>')
    return replace(row(minus, at_least(part, Rank.BIG_OPERATOR)), rank=Rank.NEGATIVE, shape=Rank.NEGATIVE)


def product(factors: Sequence[Math]) -> Math:
    if len(factors) == 1:
        return factors[0]
    first, *middle, last = factors
    keeps_sign = first.shape == Rank.NEGATIVE and r"\sum" not in first.latex
    factors = [
        at_least(first, Rank.NEGATIVE if keeps_sign else Rank.PRODUCT),
        *(at_least(factor, Rank.PRODUCT) for factor in middle),
        at_least(last, Rank.PRODUCT, Rank.BIG_OPERATOR),
    ]
    parts = [factors[0]]
    for left, right in pairwise(factors):
        # Side by side, two words would read as one, and a number and a fraction as a mixed number.
        dotted = r"\text" in left.latex or right.latex.lstrip("{").startswith(
            (r"\text", r"\frac", *"0123456789")
        )
        parts += [Math("*", r" \cdot ", "<mo>·</mo>") if dotted else Math("*", r"\,", _THIN), right]
    rank = min(Rank.PRODUCT, factors[0].rank)
    return replace(row(*parts), rank=rank, shape=min(Rank.PRODUCT, factors[0].shape, factors[-1].shape))


def fraction(above: Math, below: Math) -> Math:
    top = at_least(above, Rank.NEGATIVE)
    return Math(
        f"{top.text}/{at_least(below, Rank.POWER).text}",
        rf"\frac{{{above.latex}}}{{{below.latex}}}",
        f"<mfrac>{above.element}{below.element}</mfrac>",
        min(Rank.PRODUCT, top.rank),
        Rank.FRACTION,
    )


def power(base: Math, exponent: Math) -> Math:
    base = at_least(base, Rank.ATOM)
    return Math(
        f"{base.text}^{at_least(exponent, Rank.ATOM).text}",
        f"{base.latex}^{{{exponent.latex}}}",
        f"<msup>{base.element}{exponent.element}</msup>",
        Rank.POWER,
        Rank.POWER,
    )


def indexed(owner: Math, indices: Math) -> Math:
    stem = f"{{{owner.latex}}}" if "_" in owner.latex.replace(r"\_", "") else owner.latex
    return Math(
        f"{owner.text}[{indices.text}]",
        f"{stem}_{{{indices.latex}}}",
        f"<msub>{owner.element}{indices.element}</msub>",
    )


def call(function: Math, arguments: Sequence[Math]) -> Math:
    inner = listed(arguments)
    plain = row(function, fenced(inner))
    if function.text == "abs":
        return replace(fenced(inner, "||"), text=plain.text)
    if function.text == "sqrt":
        return Math(
            plain.text, rf"\sqrt{{{inner.latex}}}", f"<msqrt>{inner.element}</msqrt>", shape=Rank.POWER
        )
    # In brackets when raised to a power, where sin(x)² could be read as the sine of x².
    return replace(plain, latex=f"{{}}{plain.latex}", shape=Rank.POWER)


def big_operator(function: str, body: Math, ranges: Sequence[Math], text: str) -> Math:
    latex, sign = {
        "sum": (r"\sum", "∑"),
        "prod": (r"\prod", "∏"),
        "minimum": (r"\min", "min"),
        "maximum": (r"\max", "max"),
    }[function]
    body = at_least(body, Rank.BIG_OPERATOR)
    under = r" \\ ".join(f"{{}}{part.latex}" for part in ranges)
    mathml = f'<mo movablelimits="false">{sign}</mo>'
    for part in ranges:
        mathml = f"<munder>{mathml}{part.element}</munder>"
    return Math(
        text,
        rf"{latex}_{{\substack{{{under}}}}} {body.latex}",
        mathml + _THIN + body.element,
        shape=Rank.BIG_OPERATOR,
    )
