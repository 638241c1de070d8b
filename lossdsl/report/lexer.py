"""Colours for `.loss` code, wherever Pygments is used."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from lossdsl.language.functions import CONSTANTS
from lossdsl.language.names import ALGEBRA_FUNCTIONS, DISPATCH_QUANTITIES, NETWORK_NAMES
from lossdsl.language.physics import BUS_QUANTITIES, KINDS, LINE_QUANTITIES
from lossdsl.language.specification import SETTINGS

_NAME = r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*"
_WORD_END = r"(?![^\W⁰¹²³⁴-⁹])"
_DECLARATIONS = "let|function|set|parameter|variable|expression|constraint"
_STATEMENTS = "include|minimize|maximize|inject|across periods|bus|generator|line"
_KEYWORDS = ("extends", "end", "where", "for", "if", "at", "binary", "integer")
_FUNCTIONS = (*ALGEBRA_FUNCTIONS, "series", "split", "weighted")
_BUILT_IN = (*LINE_QUANTITIES, *BUS_QUANTITIES, *NETWORK_NAMES, *DISPATCH_QUANTITIES, "Δθ", "τ", "ψ")


class LossLexer(RegexLexer):
    """The Pygments lexer of the language, known as `lossdsl` and `loss`.

    >>> next(LossLexer().get_tokens("model fnd"))
    (Token.Keyword, 'model')
    """

    name = "lossdsl"
    aliases: ClassVar[list[str]] = ["lossdsl", "loss"]
    filenames: ClassVar[list[str]] = ["*.loss"]

    # Most keywords are keywords only at the start of a statement: `g.bus` and `flow^2` hold names.
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"#.*", Comment.Single),
            (
                r'^([ \t]+)?("""[\s\S]*?"""|"(?:\\.|[^"\\\n])*"(?=[ \t]*(?:#|$)))',
                bygroups(Whitespace, String.Doc),
            ),
            (r'"""[\s\S]*?"""|"(?:\\.|[^"\\\n])*"', String),
            (
                rf"^([ \t]+)?(model|network)([ \t]+)({_NAME})",
                bygroups(Whitespace, Keyword, Whitespace, Name.Class),
            ),
            (
                rf"^([ \t]+)?({'|'.join(KINDS)})([ \t]+)({_NAME})(?=[ \t]*[=(])",
                bygroups(Whitespace, Keyword, Whitespace, Name.Function),
            ),
            (rf"^([ \t]+)?({'|'.join(SETTINGS)})(?=[ \t]*=(?!=))", bygroups(Whitespace, Name.Attribute)),
            (r'^([ \t]+)?(storage|period)(?=[ \t]+[\w"])', bygroups(Whitespace, Keyword)),
            (rf"^([ \t]+)?({_DECLARATIONS}|{_STATEMENTS})\b", bygroups(Whitespace, Keyword)),
            (r"default(?=[ \t]*=(?![=>]))", Keyword),
            (r"\n|[^\S\n]+", Whitespace),
            (r"([0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)([eE][-+−]?[0-9]+)?|[⁺⁻]?[⁰¹²³⁴-⁹]+", Number),
            (rf"(\.)({_NAME})", bygroups(Punctuation, Name)),
            (words(_KEYWORDS, suffix=r"\b"), Keyword),
            (words(("in", "and", "or", "not"), suffix=r"\b"), Operator.Word),
            (words(_FUNCTIONS, suffix=r"(?=\()"), Name.Function),
            (words((*CONSTANTS, "π"), suffix=_WORD_END), Name.Constant),
            (words(_BUILT_IN, suffix=_WORD_END), Name.Builtin),
            (_NAME, Name),
            (r"[-+*/%^<>=!&|≤≥≠∈:−×·⋅]+", Operator),
            (r"[()\[\],.]", Punctuation),
            (r".", Text),
        ]
    }
