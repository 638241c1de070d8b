"""The values that a MATLAB file assigns, worked out from its tree."""

from collections import Counter
from typing import Any

import numpy as np

from lossdsl.errors import count_of, did_you_mean, suggest
from lossdsl.formats.matlab.arrays import (
    CONSTANTS,
    EVERYTHING,
    FUNCTIONS,
    Calculator,
    Refusal,
    numbers,
    scalar,
    truth,
)
from lossdsl.formats.matlab.constants import DC_LINE_COLUMNS, INDEX_FUNCTIONS
from lossdsl.formats.matlab.parser import WAY_OUT, Node, Parser
from lossdsl.formats.matlab.scanner import row_places
from lossdsl.language.source import Source, Span

# Plain tables are read before any statement is applied, so the words in them must keep their meaning.
_RESERVED = ("Inf", "inf", "NaN", "nan", "true", "false")


class Workspace:
    """The variables of a file once all its statements are applied."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.variables: dict[str, Any] = {}
        self._calculator = Calculator()
        self._literals: list[tuple[np.ndarray, Node]] = []
        self._lengths: list[int] = []  # what `end` means in each index that is open
        self._stopped = False
        self.outputs, statements = Parser(source).script()
        with np.errstate(all="ignore", invalid="raise"):
            self._evaluate(Node("block", 0, 0, None, statements))

    def span(self, node: Node) -> Span:
        return Span(self.source, node.start, node.end)

    def row_span(self, table: object, row: int) -> Span | None:
        """Where a row was written, unless later statements have moved it."""
        for array, node in self._literals:
            if array is table:
                places = [(part.start, part.end) for part in node.parts]
                places = places or row_places(self.source.text, node.start + 1, node.end - 1)
                return Span(self.source, *places[row]) if len(places) == len(array) > row else None
        return None

    def _evaluate(self, node: Node) -> Any:
        try:
            return getattr(self, "_" + node.kind)(node)
        except Refusal as refusal:
            raise self.span(node).error(*refusal.args) from None
        except FloatingPointError:
            fix = "Check it for 0/0, Inf - Inf, or a root or log of a negative."
            raise self.span(node).error("this has no real value", fix) from None

    # ---- Statements

    def _block(self, node: Node) -> None:
        for statement in node.parts:
            if not self._stopped:
                self._evaluate(statement)

    def _stop(self, node: Node) -> None:
        self._stopped = True

    def _conditional(self, node: Node) -> None:
        for condition, block in zip(node.parts[::2], node.parts[1::2], strict=True):
            if self._holds(self._evaluate(condition)):
                self._evaluate(block)
                return

    def _holds(self, value: object) -> bool:
        flags = truth(value)
        self._calculator.spend(flags.size)
        return bool(flags.size and flags.all())

    def _constants(self, node: Node) -> None:
        self._calculator.spend(10_000)
        for columns in INDEX_FUNCTIONS.values():
            self.variables |= {name: scalar(number) for name, number in columns.items()}

    def _unpack(self, node: Node) -> None:
        call, *names = node.parts
        function = call.parts[0] if call.kind == "index" and len(call.parts) == 1 else call
        if (
            function.kind != "name"
            or function.value not in INDEX_FUNCTIONS
            or function.value in self.variables
        ):
            raise self.span(call).error("only the `idx_*` functions of MATPOWER can be unpacked", WAY_OUT)
        columns = INDEX_FUNCTIONS[function.value]
        if len(names) > len(columns):
            raise Refusal(
                f"`{function.value}` gives only {len(columns)} values", "Remove the names after those."
            )
        for name, number in zip(names, columns.values(), strict=False):
            self.variables[self._slot(name)[1]] = scalar(number)

    def _assign(self, node: Node) -> None:
        target, formula = node.parts
        value = self._evaluate(formula)
        if target.kind != "index":
            is_literal = formula.kind in ("constant", "matrix")
            value = value if is_literal else self._calculator.copied(value)
            if is_literal and isinstance(value, np.ndarray):
                self._literals.append((value, formula))
            owner, name = self._slot(target)
            owner[name] = value
            return
        owner, name = self._slot(target.parts[0])
        if target.value == "{":
            value = _cell_row([value])
        if not isinstance(value, np.ndarray):
            raise Refusal("text or a struct cannot be stored in a table of numbers")
        array = owner.get(name, np.zeros((0, 0), dtype=value.dtype))
        if not isinstance(array, np.ndarray):
            raise Refusal(f"`{name}` is not a table")
        indices = self._indices(array, target.parts[1:])
        if formula.kind == "matrix" and not formula.parts and target.value == "(":
            owner[name] = self._calculator.delete(array, indices)
        else:
            owner[name] = self._calculator.assign(array, indices, self._calculator.copied(value))

    def _slot(self, target: Node) -> tuple[dict[str, Any], str]:
        if target.kind == "name":
            if target.value in _RESERVED:
                raise self.span(target).error(
                    f"`{target.value}` cannot be given a value", "Use another name."
                )
            return self.variables, target.value
        if target.kind != "field":
            raise self.span(target).error("a value cannot be assigned to this", WAY_OUT)
        owner, name = self._slot(target.parts[0])
        if name not in owner or getattr(owner[name], "size", None) == 0:
            owner[name] = {}
        if not isinstance(owner[name], dict):
            raise Refusal(f"`{name}` is not a struct, so it has no fields")
        return owner[name], target.value

    # ---- Expressions

    def _constant(self, node: Node) -> Any:
        return scalar(node.value) if isinstance(node.value, float) else node.value

    def _name(self, node: Node) -> Any:
        name = node.value
        if name == "end" and self._lengths:
            return scalar(self._lengths[-1])
        if name in self.variables:
            return self.variables[name]
        if name in CONSTANTS:
            return scalar(CONSTANTS[name])
        if name == "idx_dcline":
            return self._calculator.copied(
                {column: scalar(number) for column, number in DC_LINE_COLUMNS.items()}
            )
        if name == "struct":
            return {}
        name = name[:80]
        if any(name in columns for columns in INDEX_FUNCTIONS.values()):
            raise Refusal(f"`{name}` has no value yet", "Put `define_constants;` above it.")
        cause = f"`{name}` is neither set above nor a function that a case file may use"
        raise Refusal(cause, did_you_mean(name, list(self.variables)[:1000]) or WAY_OUT)

    def _field(self, node: Node) -> Any:
        owner = self._evaluate(node.parts[0])
        if not isinstance(owner, dict):
            raise Refusal("this is not a struct, so it has no fields")
        if node.value not in owner:
            raise Refusal(
                f"the field `{node.value}` is not set above", suggest(node.value[:80], owner, "fields")
            )
        return owner[node.value]

    def _index(self, node: Node) -> Any:
        owner, *arguments = node.parts
        if owner.kind == "name" and owner.value not in self.variables and node.value == "(":
            if owner.value in FUNCTIONS:
                return self._calculator.call(
                    owner.value, [self._evaluate(argument) for argument in arguments]
                )
            if not arguments:
                return self._evaluate(owner)
        array = self._evaluate(owner)
        if not isinstance(array, np.ndarray):
            raise Refusal("only a table can be indexed")
        picked = self._calculator.select(array, self._indices(array, tuple(arguments)))
        if node.value == "(":
            return picked
        if picked.dtype != object or picked.size != 1:
            raise Refusal("braces must pick one cell of a cell array")
        return picked.item() if isinstance(picked.item(), str) else scalar(picked.item())

    def _indices(self, array: np.ndarray, nodes: tuple[Node, ...]) -> list[Any]:
        indices = []
        for axis, node in enumerate(nodes):
            self._lengths.append(array.shape[axis] if len(nodes) == 2 else array.size)
            indices.append(EVERYTHING if node.kind == "colon" else self._evaluate(node))
            self._lengths.pop()
        return indices

    def _colon(self, node: Node) -> None:
        raise Refusal("`:` alone is only an index")

    def _transpose(self, node: Node) -> np.ndarray:
        value = self._evaluate(node.parts[0])
        return (value if isinstance(value, np.ndarray) else numbers(value)).T

    def _signed(self, node: Node) -> Any:
        value = self._evaluate(node.parts[0])
        for sign in reversed(node.value):
            self._calculator.spend(numbers(value).size)
            value = ~truth(value) if sign in "~!" else numbers(value) * (-1 if sign == "-" else 1)
        return value

    def _chain(self, node: Node) -> Any:
        value = self._evaluate(node.parts[0])
        for operator, operand in zip(node.value, node.parts[1:], strict=True):
            if operator not in ("&&", "||"):
                value = self._calculator.operate(operator, value, self._evaluate(operand))
            elif self._holds(value) == (operator == "||"):
                return scalar(operator == "||")
            else:
                value = scalar(self._holds(self._evaluate(operand)))
        return value

    def _range(self, node: Node) -> np.ndarray:
        return self._calculator.sequence([numbers(self._evaluate(part)) for part in node.parts])

    def _row(self, node: Node) -> np.ndarray:
        return self._calculator.join([self._evaluate(part) for part in node.parts], axis=1)

    def _cells(self, node: Node) -> np.ndarray:
        return _cell_row([self._evaluate(part) for part in node.parts])

    def _matrix(self, node: Node) -> np.ndarray:
        if not node.parts:
            return np.zeros((0, 0), dtype=object if node.value == "{" else float)
        rows = [self._evaluate(part) for part in node.parts]
        widths = Counter(row.shape[1] for row in rows if row.size)
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            part, row = next(
                pair for pair in zip(node.parts, rows, strict=True) if pair[1].shape[1] not in (0, usual)
            )
            raise self.span(part).error(
                f"this row has {count_of(row.shape[1], 'column')}, but others have {usual}",
                "Give every row the same number of columns. In `gencost`, fill a short row with zeros.",
            )
        return self._calculator.join(rows, axis=0)


def _cell_row(values: list[Any]) -> np.ndarray:
    row = np.empty((1, len(values)), dtype=object)
    for place, value in enumerate(values):
        if isinstance(value, np.ndarray) and value.dtype != object and value.size <= 1:
            value = value.item() if value.size else ""
        elif not isinstance(value, str):
            raise Refusal("a cell may hold only one name or one number")
        row[0, place] = value
    return row
