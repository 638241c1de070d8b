"""Headings, prose, code and equations, written out for a terminal, for LaTeX or for a browser."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pygments.token import Comment, Keyword, Name, Number, Operator, String

from lossdsl.errors import printable
from lossdsl.report.escaping import as_html, as_latex, prose_html
from lossdsl.report.explain.notation import BREAK, Math
from lossdsl.report.lexer import LossLexer

_LABEL_WIDTH = 18
# token: (style in a terminal, colour in a browser)
_COLOURS = {
    Keyword: ("bold blue", "#0072b2"),
    Operator.Word: ("bold blue", "#0072b2"),
    Name.Class: ("bold", "#c25400"),
    Name.Function: ("magenta", "#a8508a"),
    Name.Attribute: ("blue", "#0072b2"),
    Name.Builtin: ("cyan", "#008563"),
    Number: ("yellow", "#c25400"),
    String: ("green", "#777777"),
    Comment: ("dim", "#777777"),
}
STYLE = """
.lossdsl table{border-collapse:collapse;font-variant-numeric:tabular-nums;margin:.4em 0 1em}
.lossdsl th,.lossdsl td{padding:.25em .7em;text-align:right}
.lossdsl th:first-child{text-align:left}
.lossdsl table.entries{width:100%;table-layout:fixed}
.lossdsl table.entries th,.lossdsl table.entries td{text-align:left;vertical-align:baseline}
.lossdsl table.entries th{width:10.5em;font-weight:600;overflow-wrap:anywhere;padding-left:0}
.lossdsl table.entries tr{background:none}
.lossdsl .formula{overflow-x:auto;overflow-y:hidden;padding:.2em 0;font-size:1.1em}
.lossdsl math{font-family:"Latin Modern Math","STIX Two Math","Cambria Math",math;margin:.15em 0}
.lossdsl .domain{margin-left:1.5em;opacity:.75;display:inline-block}
.lossdsl .note{opacity:.75;font-size:.92em}
.lossdsl pre{padding:.6em .9em;background:#8881;overflow-x:auto}
.lossdsl p,.lossdsl li,.lossdsl h1,.lossdsl h2,.lossdsl h3,.lossdsl h4{overflow-wrap:anywhere}
.lossdsl .warning{border-left:4px solid #d55e00;padding-left:.7em}
.lossdsl .negative{color:#c25400;font-weight:700}
"""
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\parskip}{5pt}
\setlength{\lineskip}{4pt}
\setlength{\lineskiplimit}{2pt}
\newcommand{\entry}[2]{\par{\leftskip=3.8cm\noindent\hskip-3.8cm\sbox0{\bfseries #1\quad}%
  \ifdim\wd0>3.8cm\usebox0\newline\else\makebox[3.8cm][l]{\usebox0}\fi#2\par}}
\begin{document}
\raggedright"""


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Prose:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Entry:
    """One labelled line. `data` tells apart two entries that show only the start of a long list."""

    label: str
    formula: Math | None = None
    domain: Math | None = None
    note: str = ""
    data: str = ""


Block = Heading | Prose | Code | Entry


def _coloured(code: str, medium: int) -> Iterator[tuple[str, str]]:
    for token, text in LossLexer(stripnl=False, ensurenl=False).get_tokens(printable(code)):
        yield text, next((colours[medium] for kind, colours in _COLOURS.items() if token in kind), "")


# ---- Terminal


def terminal_pieces(blocks: Sequence[Block], width: int = 100) -> Iterator[tuple[str, str]]:
    """Pieces of text, each with its style in rich's words."""

    def fill(text: str, first: int, later: int) -> str:
        indents: dict[str, Any] = {"initial_indent": " " * first, "subsequent_indent": " " * later}
        return textwrap.fill(
            printable(text), width, break_long_words=False, break_on_hyphens=False, **indents
        )

    for before, block in zip((None, *blocks), blocks, strict=False):
        if before is not None:
            is_close = isinstance(before, Entry) and isinstance(block, Entry)
            is_close |= isinstance(before, Heading) and before.level > 2
            yield "\n" if is_close else "\n\n", ""
        match block:
            case Heading(text, level):
                title = " ".join(printable(text).split())
                yield title + (":" if level > 2 else "\n" + "=-"[level - 1] * min(len(title), width)), "bold"
            case Prose(text):
                yield fill(text, 0, 0), ""
            case Code(text):
                yield from _coloured(textwrap.indent(text, "  "), 0)
            case Entry(label, formula, domain, note):
                indent = _LABEL_WIDTH + 4
                code = "   ".join(part.text for part in (formula, domain) if part)
                lines = [(fill(code, indent, indent + 4), True)] if code else []
                lines += [(fill(note, indent, indent), False)] if note else []
                label = " ".join(printable(label).split())
                yield f"  {label}", "bold"
                for place, (text, is_code) in enumerate(lines):
                    text = (
                        text[len(label) + 2 :] if place == 0 and len(label) <= _LABEL_WIDTH else f"\n{text}"
                    )
                    yield from _coloured(text, 0) if is_code else [(text, "dim" if code else "")]


# ---- LaTeX


def latex_document(blocks: Sequence[Block]) -> str:
    return "\n".join([_PREAMBLE, *map(_latex_block, blocks), r"\end{document}"])


def _latex_block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"\n\\{'sub' * (level - 1)}section*{{{as_latex(text)}}}"
        case Prose(text):
            return f"\n{as_latex(text)}\n"
        case Code(text):
            lines = (rf"\hangindent=2em\mbox{{}}{as_latex(line, True)}\par" for line in text.split("\n"))
            return "\n{\\ttfamily\\small\\parskip=0pt\\frenchspacing\\obeyspaces\n" + "\n".join(lines) + "}\n"
    formula, domain = block.formula, block.domain
    code = rf"$\displaystyle {formula.latex}$" if formula else ""
    code += rf" \quad ${domain.latex}$" if domain else ""
    note = rf"{{\small {as_latex(block.note)}}}" if block.note else ""
    body = "\\newline\n".join(filter(None, [code, note]))
    return f"\\entry{{{as_latex(block.label)}}}{{{body}}}"


# ---- HTML


def styled(body: str) -> str:
    """A fragment that brings its own styles, for a notebook."""
    return f'<div class="lossdsl"><style>{STYLE}</style>{body}</div>'


def html_blocks(blocks: Sequence[Block], top_level: int = 1) -> str:
    parts = []
    for before, block, after in zip((None, *blocks), blocks, (*blocks[1:], None), strict=False):
        match block:
            case Heading(text, level):
                tag = f"h{min(level + top_level - 1, 6)}"
                parts.append(f"<{tag}>{as_html(text)}</{tag}>")
            case Prose(text):
                parts.append(f"<p>{prose_html(text)}</p>")
            case Code(text):
                spans = (
                    f'<span style="color:{colour}">{as_html(piece)}</span>' if colour else as_html(piece)
                    for piece, colour in _coloured(text, 1)
                )
                parts.append(f"<pre><code>{''.join(spans)}</code></pre>")
            case Entry():
                opening = "" if isinstance(before, Entry) else '<table class="entries">'
                parts.append(opening + _html_entry(block) + ("" if isinstance(after, Entry) else "</table>"))
    return "\n".join(parts)


def _html_entry(entry: Entry) -> str:
    def elements(formula: Math) -> str:
        return "<wbr>".join(
            f'<math displaystyle="true">{piece}</math>' for piece in formula.mathml.split(BREAK)
        )

    domain = f'<span class="domain">{elements(entry.domain)}</span>' if entry.domain else ""
    body = f'<div class="formula">{elements(entry.formula)}{domain}</div>' if entry.formula else ""
    if entry.note:
        body += f'<div class="note">{prose_html(entry.note)}</div>' if body else prose_html(entry.note)
    return f"<tr><th>{as_html(entry.label)}</th><td>{body}</td></tr>"
