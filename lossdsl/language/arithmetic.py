"""Numbers, operators and functions of the syntax tree, as sympy expressions. No text is ever evaluated."""

import math
from collections.abc import Callable, Iterable

import sympy

from lossdsl.errors import Error, count_of, suggest
from lossdsl.language import habits, syntax
from lossdsl.language.functions import CONSTANTS, FUNCTIONS
from lossdsl.language.powers import DIGITS
from lossdsl.language.syntax import Node

MAX_EXPONENT = 100
MAX_TERMS = 5_000
_MAX_EXACT_BITS = 4_000
# Functions of other languages. The nearest name here would compute something else.
_OTHER_FUNCTIONS = {
    "ln": "log(a)",
    "log2": "log(a) / log(2)",
    "log1p": "log(1 + a)",
    "expm1": "exp(a) - 1",
    "sqr": "a^2",
    "abs2": "a^2",
    "pow": "a^b",
    "cbrt": "a^(1/3)",
    "sign": "a / abs(a)",
    "sinc": "sin(pi * a) / (pi * a)",
    "cot": "1 / tan(a)",
    "sinh": "(exp(a) - exp(-a)) / 2",
    "cosh": "(exp(a) + exp(-a)) / 2",
    "asinh": "log(a + sqrt(a^2 + 1))",
    "acosh": "log(a + sqrt(a^2 - 1))",
    "atanh": "log((1 + a) / (1 - a)) / 2",
    **{f"{name}d": f"{name}(a * pi / 180)" for name in ("sin", "cos", "tan")},
    **{f"a{name}d": f"a{name}(a) * 180 / pi" for name in ("sin", "cos", "tan")},
    **{f"arc{name}": f"a{name}(a)" for name in ("sin", "cos", "tan")},
}


def is_arithmetic(node: Node) -> bool:
    if isinstance(node, syntax.Call):
        return isinstance(node.function, syntax.Name) and node.function.name in FUNCTIONS
    if isinstance(node, syntax.Unary):
        return node.operator == "-"
    return isinstance(node, syntax.Number | syntax.Arithmetic)


def calculate(node: Node, operand: Callable[[Node], sympy.Expr]) -> sympy.Expr:
    """One arithmetic node, with `operand` giving the value of its children."""
    match node:
        case syntax.Number():
            return sympy.Rational(repr(node.value))
        case syntax.Unary():
            result = -operand(node.operand)
        case syntax.Call(function=syntax.Name(name=name)):
            check_arguments(node, name, FUNCTIONS[name].arity)
            result = FUNCTIONS[name].symbolic(*map(operand, node.arguments))
        case syntax.Arithmetic(operators=("^",)):
            result = _power(node, *map(operand, node.operands))
        case syntax.Arithmetic():
            if "%" in node.operators:
                raise node.span.error(
                    "`%` is the remainder of a division, which has no derivative",
                    "Use it only on indices and parameters. Write 5% as `0.05`.",
                )
            inverses = {"-": lambda value: -value, "/": lambda value: 1 / value}
            values = [
                inverses.get(operator, lambda value: value)(operand(child))
                for operator, child in zip(("", *node.operators), node.operands, strict=True)
            ]
            result = (sympy.Add if node.operators[0] in "+-" else sympy.Mul)(*values)
    return checked(node, result)


def plain_formula(node: Node, names: dict[str, sympy.Expr]) -> sympy.Expr:
    """A formula of numbers, functions and the given names alone."""
    if is_arithmetic(node):
        return calculate(node, lambda child: plain_formula(child, names))
    if isinstance(node, syntax.Name):
        if node.name in names | CONSTANTS:
            return (names | CONSTANTS)[node.name]
        raise unknown_name(node, names | CONSTANTS)
    if isinstance(node, syntax.Call) and isinstance(node.function, syntax.Name):
        raise unknown_name(node.function, FUNCTIONS, "function")
    if isinstance(node, syntax.Call | syntax.Index):
        raise node.span.error(
            "these brackets are not joined to the number",
            "Write a product as `2 * (a + b)`. A value takes no unit. Convert it to the unit of its column.",
        )
    raise habits.digit_groups_error(node.span) or node.span.error(
        "a number is needed here", "Write a number, or arithmetic on numbers."
    )


def check_arguments(call: syntax.Call, name: str, count: int | None) -> None:
    """A count of None is two or more."""
    if call.keywords:
        raise call.keywords[0].span.error(f"`{name}` takes no named argument", "Give the value alone.")
    if count is None:
        if len(call.arguments) < 2:
            raise call.span.error(
                f"`{name}` takes 2 arguments or more, not {len(call.arguments)}",
                f"Write `{name}(a, b)`, or over a set `{name}imum(y[i] for i in set)`.",
            )
        # `min(rating, 1,500)` is hardly meant as three arguments.
        if (
            len(call.arguments) > 2
            and ", " in call.span.text
            and (comma := habits.digit_groups_error(call.span))
        ):
            raise comma
    elif len(call.arguments) != count:
        if len(call.arguments) > count and (comma := habits.digit_groups_error(call.span)):
            raise comma
        raise call.span.error(
            f"`{name}` takes {count_of(count, 'argument')}, not {len(call.arguments)}",
            f"Write `{name}({', '.join(['...'] * count)})`." if count else f"Write `{name}`.",
        )


def unknown_name(name: syntax.Name, known: Iterable[str], noun: str = "name", plural: str = "") -> Error:
    if habits.follows_a_number(name.span) and (unit := habits.unit_error(name.span)):
        return unit
    fix = suggest(name.name, known, plural or noun + "s")
    stem = name.name.rstrip(DIGITS)
    if noun == "function" and name.name in _OTHER_FUNCTIONS:
        fix = f"Write `{_OTHER_FUNCTIONS[name.name]}`."
    elif noun == "function" and stem != name.name:
        fix = f"Write the power after the brackets: `{stem}(a){name.name.removeprefix(stem)}`."
    elif noun == "function" and not fix.startswith("Did"):
        fix += f" For a product, write `{name.name} * (...)`."
    elif noun == "name" and any(digit in name.name for digit in DIGITS):
        fix = "Write `*` after a power, as in `flow² * r`."
    return name.span.error(f"unknown {noun} `{name.name}`", fix)


def checked(node: Node, result: sympy.Expr) -> sympy.Expr:
    """Refuses a result that is undefined, or that has outgrown any real formula."""
    for count, part in enumerate(sympy.preorder_traversal(result)):
        if count > MAX_TERMS:
            raise node.span.error(f"this formula expands to more than {MAX_TERMS:,} terms", "Simplify it.")
        if part in (sympy.zoo, sympy.nan, sympy.I) or isinstance(part, sympy.AccumBounds):
            raise node.span.error(
                "this formula has no real value",
                "Check it for a division by zero, or a root or log of a negative.",
            )
        if part.is_Rational and max(abs(part.p), part.q).bit_length() > _MAX_EXACT_BITS:
            raise _too_large(node)
        if part.is_Pow and part.exp.is_Number and abs(part.exp) > MAX_EXPONENT:
            raise _exponent_too_large(node)
    if result.is_number and not result.is_infinite:
        value = complex(result)
        if value.imag:
            return checked(node, sympy.I)
        if not math.isfinite(value.real):
            raise _too_large(node)
    return result


def _power(node: Node, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_number and abs(exponent) > MAX_EXPONENT:
        raise _exponent_too_large(node)
    if exponent.is_Rational and exponent.q > 1000:
        exponent = sympy.Float(exponent)  # sympy would search for an exact root of this degree.
    return base**exponent


def _exponent_too_large(node: Node) -> Error:
    return node.span.error(
        "this exponent is too large", f"Keep exponents between -{MAX_EXPONENT} and {MAX_EXPONENT}."
    )


def _too_large(node: Node) -> Error:
    return node.span.error("this number is out of range", "Keep numbers between 1e-308 and 1e308 in size.")
