"""Syntax trees and sympy expressions, as mathematics to be shown."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Real

import sympy

from lossdsl.language import syntax
from lossdsl.language.functions import NAME_OF, Test
from lossdsl.report.explain import notation
from lossdsl.report.explain.notation import Math, Rank, call, chain, fenced, listed, name, row, words

_DATA_SHOWN = 12


def of_node(node: syntax.Node) -> Math:
    match node := node.call or node:
        case syntax.Number():
            return notation.number(node.value)
        case syntax.Text():
            return words(f'"{node.value}"')
        case syntax.Name():
            return name(node.name)
        case syntax.Given():
            return _of_data(node.value)
        case syntax.Arithmetic():
            return _arithmetic([of_node(operand) for operand in node.operands], node.operators)
        case syntax.Chain():
            rank = {"or": Rank.OR, "and": Rank.AND}.get(node.operators[0], Rank.RELATION)
            return chain([of_node(operand) for operand in node.operands], node.operators, rank)
        case syntax.Unary(operator="-"):
            return notation.negative(of_node(node.operand))
        case syntax.Unary():
            denied = row(words("not "), notation.at_least(of_node(node.operand), Rank.ATOM))
            return replace(denied, rank=Rank.NOT, shape=Rank.NOT)
        case syntax.Range() | syntax.Pair():
            sign, rank = (":", Rank.RANGE) if isinstance(node, syntax.Range) else ("=>", Rank.OR)
            return chain([of_node(item) for item in node.items], [sign] * (len(node.items) - 1), rank)
        case syntax.Items():
            return fenced(listed(map(of_node, node.items)), "[]" if isinstance(node, syntax.List) else "()")
        case syntax.Attribute():
            owner, attribute = of_node(node.owner), name(node.attribute.name)
            # As a subscript, b.demand could not be told from a model's own demand[b].
            return replace(row(attribute, fenced(owner)), text=f"{owner.text}.{attribute.text}")
        case syntax.Index():
            return notation.indexed(of_node(node.owner), listed(map(of_node, node.indices)))
        case syntax.Call():
            return _of_call(node)
        case syntax.Comprehension():
            return fenced(
                row(of_node(node.body), *(row(words(" "), of_clause(c)) for c in node.clauses)), "[]"
            )
    return words(" ".join(node.span.text.split()))


def of_clause(clause: syntax.Clause) -> Math:
    """`for g in generators if …`."""
    condition = [words(" if "), of_node(clause.condition)] if clause.condition else []
    return row(words("for "), listed(map(_of_binder, clause.binders)), *condition)


def index_of(binder: syntax.Binder) -> Math:
    """The index that runs over a set, or the set itself where the index has no name."""
    names = [name(index.name) for index in binder.names] or [of_node(binder.members)]
    return names[0] if len(names) == 1 else fenced(listed(names))


def _of_binder(binder: syntax.Binder) -> Math:
    members = of_node(binder.members)
    return chain([index_of(binder), members], ["in"]) if binder.names else members


def _arithmetic(operands: Sequence[Math], operators: Sequence[str]) -> Math:
    if operators[0] == "^":
        return notation.power(*operands)
    if operators[0] in "+-":
        return chain(operands, operators, Rank.SUM)
    factors = [operands[0]]
    for operator, operand in zip(operators, operands[1:], strict=True):
        if operator == "*":
            factors.append(operand)
        elif operator == "/":
            factors = [notation.fraction(notation.product(factors), operand)]
        else:
            sides = [notation.at_least(side, Rank.POWER) for side in (notation.product(factors), operand)]
            factors = [fenced(chain(sides, ["%"]))]
    return notation.product(factors)


def _of_call(node: syntax.Call) -> Math:
    function = of_node(node.function)
    if isinstance(curve := node.function, syntax.Attribute):
        function = replace(
            notation.indexed(of_node(curve.attribute), of_node(curve.owner)), text=function.text
        )
    match node.arguments:
        case (syntax.Comprehension() as terms,) if function.text in ("sum", "prod", "minimum", "maximum"):
            ranges: list[Math] = []
            for clause in terms.clauses:
                ranges += map(_of_binder, clause.binders)
                if clause.condition:
                    ranges.append(of_node(clause.condition))
            body = of_node(terms.body)
            text = " ".join([body.text, *(of_clause(clause).text for clause in terms.clauses)])
            return notation.big_operator(function.text, body, ranges, f"{function.text}({text})")
    keywords = [notation.equation(name(given.target.name), of_node(given.value)) for given in node.keywords]
    return call(function, [*map(of_node, node.arguments), *keywords])


def _of_data(value: object) -> Math:
    if isinstance(value, Real):
        return notation.number(float(value))
    if not isinstance(value, Mapping | list | tuple | range):
        return words(f'"{value}"')
    if isinstance(value, Mapping):
        pairs = islice(value.items(), _DATA_SHOWN)
        shown = [chain([_of_data(key), _of_data(entry)], ["=>"], Rank.OR) for key, entry in pairs]
    else:
        shown = [_of_data(entry) for entry in value[:_DATA_SHOWN]]
    if len(value) > _DATA_SHOWN:
        shown.append(words(f"and {len(value) - _DATA_SHOWN:,} more"))
    return fenced(listed(shown), "[]")


def of_formula(formula: sympy.Expr) -> Math:
    if formula.is_Symbol:
        return name(formula.name)
    if formula is sympy.pi:
        return name("pi")
    if formula is sympy.E:
        return call(name("exp"), [notation.number(1)])
    if formula.is_Number and not (formula.is_Rational and 1 < formula.q <= 8):
        return _of_number(formula)
    if isinstance(formula, Test):
        rank = {"or": Rank.OR, "and": Rank.AND}.get(formula.symbol, Rank.RELATION)
        return chain([of_formula(side) for side in formula.args], [formula.symbol], rank)
    if formula.is_Add:
        return _of_sum(formula)
    if formula.is_Rational or formula.is_Mul or (formula.is_Pow and formula.exp.is_negative):
        return _of_product(formula)
    if formula.is_Pow:
        base = of_formula(formula.base)
        if isinstance(formula.base, sympy.sin | sympy.cos) and formula.exp.is_Integer:
            exponent = of_formula(formula.exp)
            raised = call(
                notation.power(name(formula.base.func.__name__), exponent), _arguments(formula.base)
            )
            return replace(raised, text=notation.power(base, exponent).text, rank=Rank.POWER)
        if formula.exp == sympy.S.Half:
            return call(name("sqrt"), [base])
        return notation.power(base, of_formula(formula.exp))
    return call(name(NAME_OF.get(formula.func, formula.func.__name__)), _arguments(formula))


def _arguments(formula: sympy.Expr) -> list[Math]:
    # sympy spreads a factor over a sum, which turns (a - b)/2 into a/2 - b/2.
    def is_spread(part: sympy.Expr) -> bool:
        return part.is_Add and len({abs(term.as_coeff_Mul()[0]) for term in part.args}) == 1

    return [of_formula(sympy.factor_terms(part) if is_spread(part) else part) for part in formula.args]


def _is_decimal(value: sympy.Expr) -> bool:
    """Whether a number is best written as the user most likely wrote it: 1.2 for 6/5."""
    return not value.is_Rational or (value.q not in (2, 4, 8) and sympy.Rational(repr(float(value))) == value)


def _of_number(value: sympy.Expr) -> Math:
    if _is_decimal(value):
        return notation.number(float(value))
    size = Math(str(abs(value.p)), str(abs(value.p)), f"<mn>{abs(value.p)}</mn>")
    size = size if value.q == 1 else notation.fraction(size, _of_number(sympy.Integer(value.q)))
    return notation.negative(size) if value < 0 else size


def _is_negative(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_extended_negative)


def _unsigned(term: sympy.Expr) -> Math:
    """Without its sign. Multiplying by -1 would spread over a sum inside."""
    coefficient, rest = term.as_coeff_Mul()
    return _of_factors(abs(coefficient), rest)


def _of_sum(formula: sympy.Expr) -> Math:
    terms = sorted(formula.as_ordered_terms(), key=_is_negative)
    signs = ["-" if _is_negative(term) else "+" for term in terms[1:]]
    return chain([_of_product(terms[0]), *map(_unsigned, terms[1:])], signs, Rank.SUM)


def _of_product(formula: sympy.Expr) -> Math:
    return notation.negative(_unsigned(formula)) if _is_negative(formula) else _unsigned(formula)


def _of_factors(coefficient: sympy.Expr, rest: sympy.Expr) -> Math:
    top, bottom = (coefficient, sympy.S.One) if _is_decimal(coefficient) else coefficient.as_numer_denom()
    above, below = ([_of_number(part)] if part != 1 else [] for part in (top, bottom))
    beside: list[Math] = []
    for factor in rest.as_ordered_factors() if rest != 1 else ():
        if factor.is_Pow and factor.exp.is_negative:
            below.append(of_formula(factor.base**-factor.exp))
        else:
            # A long factor stands beside the fraction, where a line can be broken inside it.
            (above if factor.as_base_exp()[0].is_Atom else beside).append(of_formula(factor))
    if below and not above and len(beside) == 1 and len(beside[0].text) < 30:
        above, beside = beside, []
    if below:
        above = [notation.fraction(notation.product(above or [notation.number(1)]), notation.product(below))]
    return notation.product(above + beside or [notation.number(1)])
