"""MATLAB text as a tree of assignments and `if` blocks. Any other statement is refused at its line."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from lossdsl.errors import Error
from lossdsl.formats.matlab.scanner import Scanner, Token
from lossdsl.language.source import Source

MAX_NESTING = 30
WAY_OUT = "Write its result as numbers, or load the case in MATLAB or Octave and save it with `savecase`."

# From the loosest binding to the tightest. Signs and powers come after these.
_LEVELS = (("||",), ("&&",), ("|",), ("&",), ("<", "<=", ">", ">=", "==", "~=", "!="), (":",), ("+", "-"))
_PRECEDENCE = {operator: level for level, row in enumerate(_LEVELS) for operator in row}
_PRECEDENCE |= dict.fromkeys(("*", "/", ".*", "./"), len(_LEVELS))
_SIGNS = ("-", "+", "~", "!")
_ENDS = ("end", "endif", "endfunction")
_UNSUPPORTED = (
    "for",
    "parfor",
    "while",
    "do",
    "switch",
    "try",
    "global",
    "persistent",
    "classdef",
    "function",
)


@dataclass(frozen=True, slots=True)
class Node:
    """`kind` names the method of the evaluator that gives this node its meaning."""

    kind: str
    start: int
    end: int
    value: Any = None
    parts: tuple["Node", ...] = ()


class Parser(Scanner):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.open: list[Token] = []

    def script(self) -> tuple[tuple[Node, ...] | None, tuple[Node, ...]]:
        """The names that the file's function returns, or None if it has no function, and the statements."""
        self._skip_separators()
        outputs = self._header() if self._is_word("function") else None
        statements = self._statements()
        if outputs is not None and self._is_word("end", "endfunction"):
            self.advance()
            self._skip_separators()
        if self.token.kind != "eof":
            raise self._unexpected("Remove it, or move it above the `end` of the function.")
        return outputs, statements

    # ---- Statements

    def _header(self) -> tuple[Node, ...]:
        keyword = self.advance()
        result = self._primary() if self.token.kind in ("name", "[") else None
        if result is None or self.token.kind != "=":
            raise self._error_at(keyword, "this function returns no case", "Write `function mpc = name`.")
        outputs = self._names(result) if result.kind != "name" else (result,)
        # The function's name is often a file name that MATLAB would not accept. It means nothing here.
        rest = self.text[self.token.end : self.token.end + 500]
        length = next((place for place, letter in enumerate(rest) if letter in "\n%#(;,"), len(rest))
        self.advance(self.token.end + length)
        if self.token.kind == "(":
            while self.advance().kind != ")":
                if self.token.kind in ("\n", "eof"):
                    raise self._unexpected("Close the list of arguments with `)`.")
        return outputs

    def _statements(self) -> tuple[Node, ...]:
        statements = []
        self._skip_separators()
        while self.token.kind != "eof" and not self._is_word(*_ENDS, "else", "elseif"):
            statements.append(self._statement())
            if self.token.kind not in ("\n", ";", ",", "eof") and not self._is_word(*_ENDS):
                raise self._unexpected("End the statement with `;`, or start a comment with `%`.")
            self._skip_separators()
        return tuple(statements)

    def _statement(self) -> Node:
        first = self.token
        if self._is_word(*_UNSUPPORTED):
            raise self._error_at(first, f"`{first.text}` is not supported in a case file", WAY_OUT)
        if self._is_word("if"):
            return self._conditional()
        if self._is_word("return", "define_constants"):
            return self._node("stop" if self.advance().text == "return" else "constants", first)
        target = self._postfix() if first.kind in ("name", "[") else None
        if target is None:
            raise self._unexpected("Check for a missing `[` or `%` before it, or a `]` too many above it.")
        if self.token.kind != "=":
            raise self._error_at(target, "this statement is not a plain assignment", WAY_OUT)
        self.advance()
        if first.kind == "[":
            return self._node("unpack", first, None, self._expression(), *self._names(target))
        return self._node("assign", first, None, target, self._expression())

    def _conditional(self) -> Node:
        """Its parts are conditions and blocks by turns."""
        first = self.token
        parts: list[Node] = []
        with self._inside(first):
            while not parts or self._is_word("elseif", "else"):
                keyword = self.advance()
                last = keyword.text == "else"
                parts.append(self._node("constant", keyword, 1.0) if last else self._expression())
                parts.append(self._node("block", keyword, None, *self._statements()))
                if last:
                    break
            if not self._is_word("end", "endif"):
                raise self._unexpected("Close the `if` with `end`.")
        self.advance()
        return self._node("conditional", first, None, *parts)

    def _names(self, node: Node) -> tuple[Node, ...]:
        names = node.parts[0].parts if node.kind == "matrix" and len(node.parts) == 1 else ()
        if not names or any(name.kind != "name" for name in names):
            raise self._error_at(node, "a list of names is needed here", "Write `[a, b] = ...`.")
        return names

    # ---- Expressions

    def _expression(self, lowest: int = 0) -> Node:
        first = self.token
        node = self._signed()
        while (level := self._level()) >= lowest:
            # Chains are flat, so that a long sum is not a deep tree.
            operators, operands = [], [node]
            while self._level() == level:
                operators.append(self.advance().kind)
                operands.append(self._expression(level + 1))
            node = self._node("range" if operators[0] == ":" else "chain", first, operators, *operands)
        return node

    def _level(self) -> int:
        # In brackets, `1 -2` is two cells, while `1 - 2` and `1-2` are one.
        if self.token.kind in ("+", "-") and self._starts_cell() and not self.space_follows():
            return -1
        return _PRECEDENCE.get(self.token.kind, -1)

    def _starts_cell(self) -> bool:
        return self.token.spaced and bool(self.open) and self.open[-1].kind in ("[", "{")

    def _signed(self, exponent: bool = False) -> Node:
        first = self.token
        signs = []
        while self.token.kind in _SIGNS:
            signs.append(self.advance().kind)
        node = self._postfix() if exponent else self._power()
        return self._node("signed", first, signs, node) if signs else node

    def _power(self) -> Node:
        first = self.token
        operators, operands = [], [self._postfix()]
        while self.token.kind in ("^", ".^"):
            operators.append(self.advance().kind)
            operands.append(self._signed(exponent=True))
            if operands[-1].kind == "transpose":
                raise self.error(first.start, self.previous.end, "this transpose is unclear", "Add brackets.")
        return self._node("chain", first, operators, *operands) if operators else operands[0]

    def _postfix(self) -> Node:
        first = self.token
        node = self._primary()
        for _ in range(8):
            if self._starts_cell() or self.token.kind not in (".", "(", "{", "'", ".'"):
                return node
            sign = self.token
            if sign.kind in ("(", "{"):
                node = self._node("index", first, sign.kind, node, *self._arguments())
            elif self.advance().kind != ".":
                node = self._node("transpose", first, None, node)
            elif self.token.kind == "name":
                node = self._node("field", first, self.advance().text, node)
            else:
                raise self._unexpected("Write the name of a field after the dot.")
        raise self.error(
            first.start, self.token.end, "too many fields and indices follow each other", WAY_OUT
        )

    def _arguments(self) -> list[Node]:
        closing = ")" if self.token.kind == "(" else "}"
        arguments: list[Node] = []
        with self._inside(self.advance()._replace(kind="(")):
            while self.token.kind != closing:
                if arguments:
                    self._expect(",")
                colon = self.token.kind == ":"
                arguments.append(self._node("colon", self.advance()) if colon else self._expression())
            self.advance()
        return arguments

    def _primary(self) -> Node:
        first = self.token
        if first.kind == "number":
            return self._node("constant", self.advance(), float(first.text.lower().replace("d", "e")))
        if first.kind in ("text", "name"):
            return self._node("name" if first.kind == "name" else "constant", self.advance(), first.text)
        if first.kind == "(":
            with self._inside(self.advance()):
                inner = self._expression()
                self._expect(")")
            return self._node("signed", first, [], inner)
        if first.kind not in ("[", "{"):
            raise self._unexpected("Write a number, a name or a table here.")
        plain = self.plain_table() if first.kind == "[" else self.plain_names()
        return self._brackets() if plain is None else self._node("constant", first, plain)

    def _brackets(self) -> Node:
        first = self.token
        closing = "]" if first.kind == "[" else "}"
        rows = []
        with self._inside(self.advance()):
            while self.token.kind != closing:
                start = self.token
                if start.kind in (";", "\n"):
                    self.advance()
                elif (plain := self.plain_row(in_braces=closing == "}")) is not None:
                    rows.append(self._node("constant", start, plain))
                else:
                    rows.append(
                        self._node("row" if closing == "]" else "cells", start, None, *self._row(closing))
                    )
            self.advance()
        return self._node("matrix", first, first.kind, *rows)

    def _row(self, closing: str) -> Iterator[Node]:
        while self.token.kind not in (";", "\n", closing):
            yield self._expression()
            if self.token.kind == "=":
                raise self._unclosed(f"Close it with `{closing};` before line {self._line()}.")
            if self.token.kind == ",":
                self.advance()
            elif not self.token.spaced and self.token.kind not in (";", "\n", closing):
                raise self._unexpected("Separate the cells with spaces or commas.")

    # ---- Small steps

    @contextmanager
    def _inside(self, opening: Token) -> Iterator[None]:
        if len(self.open) == MAX_NESTING:
            raise self._error_at(opening, f"this is nested more than {MAX_NESTING} deep", WAY_OUT)
        self.open.append(opening)
        yield
        self.open.pop()

    def _node(self, kind: str, first: Token, value: Any = None, *parts: Node) -> Node:
        return Node(kind, first.start, self.previous.end, value, parts)

    def _is_word(self, *words: str) -> bool:
        return self.token.kind == "name" and self.token.text in words

    def _skip_separators(self) -> None:
        while self.token.kind in ("\n", ";", ","):
            self.advance()

    def _expect(self, kind: str) -> None:
        if self.token.kind != kind:
            raise self._unexpected(f"A `{kind}` may be missing.")
        self.advance()

    def _error_at(self, place: Token | Node, cause: str, fix: str) -> Error:
        return self.error(place.start, place.end, cause, fix)

    def _line(self) -> int:
        return self.text.count("\n", 0, self.token.start) + 1

    def _unclosed(self, fix: str) -> Error:
        opening = self.open[-1]
        return self._error_at(opening, f"this `{opening.text}` is never closed", fix)

    def _unexpected(self, fix: str) -> Error:
        token = self.token
        if token.kind == "eof" and self.open:
            return self._unclosed(f"The file ends at line {self._line()}. It may have been cut short.")
        what = {"eof": "end of the file", "\n": "end of the line"}.get(token.kind, f"`{token.text[:40]}`")
        return self._error_at(token, f"unexpected {what}", fix)
