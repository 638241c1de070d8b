"""Text to a syntax tree, with a plain message for each syntax error."""

import re
import threading
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError
from lark.lark import PostLex

from lossdsl.errors import Error, did_you_mean, enumerate_some, suggest
from lossdsl.language import habits
from lossdsl.language.shipped import shipped_folder
from lossdsl.language.source import Source, Span
from lossdsl.language.syntax import Node
from lossdsl.language.tree_builder import TreeBuilder

MAX_NESTING = 60
_IN_USE = threading.Lock()  # The one parser remembers what is open in the text that it is reading.

_CLOSERS = {"(": ")", "[": "]"}
_CONTINUES = {
    *"+-−*×·⋅/%^,=:<>≤≥≠∈", "<=", ">=", "==", "!=", "=>", "->", "&&", "||", "and", "or", "in", "where",
}  # fmt: skip
_OPERAND_ENDS = ("NAME", "NUMBER", "RPAR", "RSQB", "SUPERSCRIPT")
_FILE_WORDS = ("model", "network", "flow", "loss", "allocation", "limit", "let", "function", "include")
_MODEL_WORDS = (
    "parameter",
    "variable",
    "expression",
    "constraint",
    "minimize",
    "maximize",
    "set",
    "inject",
    "function",
)
_NETWORK_WORDS = ("bus", "generator", "line", "storage", "period")
_BLOCK_WORDS = {"model": (*_MODEL_WORDS, "let", "end"), "network": (*_NETWORK_WORDS, "end")}
_OTHER_WORDS = {
    **dict.fromkeys(("unit", "plant", "source"), "generator"),
    **dict.fromkeys(("branch", "transformer", "trafo", "cable"), "line"),
    **dict.fromkeys(("store", "battery"), "storage"),
    **dict.fromkeys(("hour", "snapshot"), "period"),
    "node": "bus",
}
# In a network, these start the next property even with no space before them.
_PROPERTY = re.compile(r"(?:reference|regulated|in_service)\b|\w+[^\S\n]*=(?!=)")
_JUMP_ARROW = re.compile(r"-->|=> *\{")
_JULIA_LITERAL = re.compile(r"0x[0-9a-fA-F]+\b|0b[01]+\b|0o[0-7]+\b|[0-9_.]+f[-+]?[0-9]+\b")

_MISSING_OPERATOR = (
    "an operator is missing here",
    "Write the one that you mean, as in `2 * flow` or `flow^2`. `2flow`, with no space, is a product too.",
)
# Bad input that is recognised by where it stops the parser: (cause, fix) and short examples.
_MISTAKES = {
    ("a power is written with `^`", "Write `flow^2`."): ["let a = b ** 2\n"],
    ("this constraint compares nothing", "Write `constraint name: left <= right`."): [
        "model m\nconstraint a\nend\n",
        "model m\nconstraint a + b\nend\n",
        "model m\nconstraint a[1]\nend\n",
    ],
    ("a `:` or an operator is missing here", "Write `constraint name: left <= right`."): [
        f"model m\nconstraint {head} {side} <= 1\nend\n" for head in ("a", "a[1]") for side in ("b", "1")
    ],
}


class _Lines(PostLex):
    """Drops the line ends that do not end a statement, and marks the products that have no `*`.

    It also remembers what is open, for the error message.
    """

    always_accept = ("NAME", "_NEWLINE")  # With NAME always on, `flows` is never read as `flow s`.

    def __init__(self) -> None:
        self.source = Source("", "")
        self.brackets: list[Token] = []
        self.statement: list[Token] = []
        self.block: Token | None = None

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        self.brackets, self.statement, self.block = [], [], None
        inner_blocks = 0
        for token in stream:
            if token.type == "_NEWLINE":
                if self.statement and not self.brackets and self.statement[-1] not in _CONTINUES:
                    self._refuse_swallowed_end()
                    yield token
                    if self.statement[0].type == "ACROSS":
                        inner_blocks += 1
                    elif self.statement[0].type == "END" and inner_blocks:
                        inner_blocks -= 1
                    elif self.statement[0].type in ("MODEL", "NETWORK", "END"):
                        self.block = None if self.statement[0] == "end" else self.statement[0]
                    self.statement = []
                continue
            if self.statement and self.statement[-1].end_pos == token.start_pos:
                self._refuse_misreading(self.statement[-1], token)
                if self._is_product(self.statement[-1], token):
                    yield Token.new_borrow_pos("_TOUCHING", "", token)
            if token == "[" and [earlier.type for earlier in self.statement[:2]] == ["CONSTRAINT"]:
                yield Token.new_borrow_pos("_NAMELESS", "", token)
            self.statement.append(token)
            yield token
            if token in _CLOSERS:
                self.brackets.append(token)
            elif token in _CLOSERS.values() and self.brackets:
                self.brackets.pop()

    def span_of(self, token: Token) -> Span:
        start = min(token.start_pos or 0, len(self.source.text))
        return Span(self.source, start, start + len(token))

    def _refuse_swallowed_end(self) -> None:
        *earlier, last = self.statement
        if earlier and last == "end" and last.line != earlier[-1].line:
            operator = self.span_of(earlier[-1])
            if operator.text == "%":
                raise habits.percent_error(operator)
            raise operator.error(f"nothing follows this `{operator.text}`", "Finish the statement.")

    def _is_product(self, left: Token, right: Token) -> bool:
        if self.block == "network" and _PROPERTY.match(self.source.text, right.start_pos or 0):
            return False
        if left.type == "NUMBER":
            return right.type in ("NAME", "LPAR")
        return left.type == "RPAR" and right.type == "NAME"

    def _refuse_misreading(self, left: Token, right: Token) -> None:
        """What the grammar would take for a product or a remainder, though it is hardly meant as one."""
        if left.type != "NUMBER":
            return
        text, end = self.source.text, right.end_pos or 0
        if right == "%" and re.match(r"[ \t]+[-+−][ \t]", text[end : end + 80]):
            raise habits.percent_error(self.span_of(right))
        if right.type == "NAME" and (literal := _JULIA_LITERAL.match(text, left.start_pos or 0)):
            raise Span(self.source, *literal.span()).error(
                f"`{literal[0]}` may be a number in another notation, or a product",
                "Write the number in decimals, or the product with `*`.",
            )


@cache
def _parser() -> Lark:
    grammar = (shipped_folder("grammar") / "lossdsl.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["file", "value"], postlex=_Lines(), propagate_positions=True)


def _lines() -> _Lines:
    lines = _parser().options.postlex
    assert isinstance(lines, _Lines)
    return lines


def parse_file(source: Source) -> tuple[Node, ...]:
    return _parse(source, "file")


def parse_value(source: Source) -> Node:
    return _parse(source, "value")


def _parse(source: Source, start: str) -> Any:
    with _IN_USE:
        _lines().source = source
        try:
            tree = _parser().parse(source.text + "\n", start=start)
        except UnexpectedInput as error:
            raise _explain(error, source) from None
    _check_nesting(tree, source)
    try:
        return TreeBuilder(source).transform(tree)
    except VisitError as error:
        raise error.orig_exc from None


def _check_nesting(tree: Tree, source: Source) -> None:
    level = [tree]
    for _ in range(MAX_NESTING):
        level = [child for parent in level for child in parent.children if isinstance(child, Tree)]
    if level:
        start = getattr(level[0].meta, "start_pos", 0)
        raise Span(source, start, start + 1).error(
            f"this formula is nested more than {MAX_NESTING} deep",
            "Name its parts with `let` or `expression`.",
        )


def _explain(error: UnexpectedInput, source: Source) -> Error:
    lines = _lines()
    span_of, brackets, block = lines.span_of, lines.brackets, lines.block
    if lines.statement[:1] == ["constraint"] and (
        arrow := _JUMP_ARROW.search(
            source.text, lines.statement[0].start_pos or 0, (error.pos_in_stream or 0) + 3
        )
    ):
        return Span(source, *arrow.span()).error(
            "this is JuMP's way to let a binary switch a constraint", "Write `on => y <= 5`, with no braces."
        )
    if isinstance(error, UnexpectedCharacters):
        character = Span(source, error.pos_in_stream or 0, (error.pos_in_stream or 0) + 1)
        groups = habits.digit_groups_error(character) if character.text in "'’" else None
        return groups or habits.character_error(character)

    assert isinstance(error, UnexpectedToken)
    token = error.token
    statement = [earlier for earlier in lines.statement if earlier is not token]
    at_end = token.type == "$END"
    if habit := _habit(statement, token):
        return habit
    if brackets and (at_end or span_of(token).line > span_of(statement[-1]).line):
        opener = brackets[-1]
        return span_of(opener).error(
            f"this `{opener}` is never closed", f"Add the missing `{_CLOSERS[opener]}`."
        )
    if at_end and statement:
        return span_of(statement[-1]).error(
            f"nothing follows this `{statement[-1]}`", "Finish the statement."
        )
    if at_end and not block:
        return Span(source, 0, 0).error("a value is missing", "Write a number, a name or a formula.")
    for operator, word in pairwise(statement):
        if block and word in _BLOCK_WORDS[block] and word.line != operator.line and not brackets:
            return span_of(operator).error(
                f"nothing follows this `{operator}` on its line, so the statement runs on into the next",
                "Finish the statement.",
            )
    first = statement[0] if statement else token
    if block and (at_end or (first in _BLOCK_WORDS and len(statement) <= 1)):
        return span_of(block).error(f"this {block} has no `end`", "Close it with `end` on a line of its own.")
    if first.type == "NAME" and len(statement) <= 1 and (block or not statement):
        words = _BLOCK_WORDS[block] if block else _FILE_WORDS
        if block and token.type == "_NEWLINE" and not did_you_mean(first, words):
            return span_of(first).error(f"`{first}` has no value", f"Write `{first} = ...`.")
        if block and first in _FILE_WORDS and first != "function":
            return span_of(first).error(
                f"`{first}` cannot define anything inside a {block}",
                f"Move the definition above the {block}. A setting reads `loss = formula`.",
            )
        if first == "end":
            return span_of(first).error("this `end` closes nothing", "Remove it.")
        if first in _MODEL_WORDS and not block:
            return span_of(first).error(
                f"`{first}` is outside a model", "Put it between `model name` and `end`."
            )
        return span_of(first).error(f"unknown statement `{first}`", _statement_fix(first, token, words))
    place = span_of(token)
    return place.error(*_describe(error, statement))


def _habit(statement: list[Token], token: Token) -> Error | None:
    """A percent sign, a unit or a decimal comma at which the parser has stopped."""
    span_of = _lines().span_of
    recent = [*statement[-3:], token]
    for before, after in pairwise(recent):
        if before.type == "NUMBER" and after == "%" and after is not token:
            return habits.percent_error(span_of(after))
    if token.type in ("NUMBER", "COMMA") and (groups := habits.digit_groups_error(span_of(token))):
        return groups
    if token.type == "_TOUCHING" and statement[-1].type == "NUMBER":
        return span_of(statement[-1]).error(
            "a name or an id cannot start with a digit", 'Start it with a letter, or quote the id: `"1a"`.'
        )
    in_network = _lines().block == "network" and "=" in statement
    if in_network and token.type != "NAME":
        recent.pop()  # The word was read as a flag, and the parser has stopped one token later.
    if len(recent) > 2 and recent[-2].type in ("NUMBER", "RPAR") and recent[-1].type == "NAME":
        word = span_of(recent[-1])
        if recent[-2].line == recent[-1].line:
            return habits.unit_error(word) or (word.error(*_MISSING_OPERATOR) if in_network else None)
    return None


def _statement_fix(word: str, following: Token, words: tuple[str, ...]) -> str:
    if "bus" in words and word.lower() in ("link", "dcline", "hvdc"):
        return "A network block has no DC links. Give the network as CSV files, with `links.csv`."
    if _OTHER_WORDS.get(word.lower()) in words:
        return f"Did you mean `{_OTHER_WORDS[word.lower()]}`?"
    if following.type != "_NEWLINE":
        words = tuple(other for other in words if other != "end")
    return suggest(word, words, "statements")


def _describe(error: UnexpectedToken, statement: list[Token]) -> tuple[str, str]:
    token = error.token
    if token == "=" and len(statement) == 1 and statement[0] in ("flow", "loss", "allocation", "limit"):
        return (
            f"this {statement[0]} has no name",
            f"Write `{statement[0]} name = ...`, or put the setting between `model name` and `end`.",
        )
    if token in _CONTINUES and not statement:
        return (
            f"a line cannot start with `{token}`",
            "To continue the line above, put this at the end of that.",
        )
    if token == "=" and _lines().source.text.startswith("=<", token.start_pos):
        return "`=<` is not a comparison", "Write `<=`."
    if statement[:1] == ["function"] and "=" not in statement:
        return "this is not the form of a function", "Write `function name(a, b) = formula`, with no `end`."
    if statement[-2:] == ["at", "bus"]:
        return "the word `bus` does not belong after `at`", f"Write `at {token.strip()}`."
    if token == "=" and statement and ("constraint" in statement[:1] or "if" in statement):
        return "`=` gives a name its value", "Write `==` for an equation, and `:` after a constraint's name."
    if token.type != "_NEWLINE" and statement and token.line != statement[-1].line:
        return (
            f"unexpected `{token}`",
            f"The line above ends in `{statement[-1]}`, so it continues here. Finish it.",
        )
    in_formula = not {"=", ":", "(", "minimize", "maximize"}.isdisjoint(statement)
    if in_formula and token.type in ("NAME", "NUMBER") and statement[-1].type in _OPERAND_ENDS:
        return _MISSING_OPERATOR
    expected = _expected(error)
    mistake = _match_mistake(error) if token != "*" or statement[-1:] == ["*"] else None
    found = "end of the line" if token.type == "_NEWLINE" else f"`{token[:40]}`"
    return mistake or (f"unexpected {found}", f"Expected {expected}.")


def _match_mistake(error: UnexpectedToken) -> tuple[str, str] | None:
    for message, examples in _MISTAKES.items():
        for example in examples:
            _lines().source = Source("", example)
            try:
                _parser().parse(example, start="file")
            except UnexpectedToken as known:
                if known.token.type == error.token.type and known.state.position == error.state.position:
                    return message
    return None


def _expected(error: UnexpectedToken) -> str:
    names = set(error.accepts or error.expected) - {"_TOUCHING", "_NAMELESS"}
    if {"NAME", "NUMBER", "LPAR"} <= names:
        return "a number, a name or `(`"
    described = {
        "NAME": "a name",
        "NUMBER": "a number",
        "STRING": "a string",
        "_NEWLINE": "the end of the line",
    }
    if "PLUS" in names:
        described["PLUS"] = "an operator"
        names &= {"PLUS", "_NEWLINE", "RPAR", "RSQB", "COMMA", "AT"}
    words = [
        described.get(name) or f"`{_parser().get_terminal(name).pattern.value}`" for name in names - {"$END"}
    ]
    return enumerate_some(sorted(words), limit=10).replace(" and ", " or ")
