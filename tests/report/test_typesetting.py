"""What is shown is read back, from the text and from the MathML, and must have the same value."""

import re
from xml.etree import ElementTree

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lossdsl
from lossdsl.language.arithmetic import plain_formula
from lossdsl.language.parser import parse_value
from lossdsl.language.physics import DTHETA, KINDS, LINE_QUANTITIES
from lossdsl.language.scope import standard_library
from lossdsl.language.source import Source
from lossdsl.report.explain.document import Entry
from lossdsl.report.explain.typesetting import of_formula, of_node

POINT = dict(
    zip(LINE_QUANTITIES, (0.31, 0.02, 0.11, 1.6, -8.8, 0.07, 1.03, 0.05, 1.04, 0.97, 2.3), strict=True)
)
FORMULAS = st.recursive(
    st.sampled_from(["r", "x", "g", "rating", "2", "3", "0.5", "1.2", "1e-7", "pi"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(lambda parts: "({}) {} ({})".format(*parts)),
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        st.tuples(inner, st.sampled_from(["2", "3", "-1", "-2", "(1/2)"])).map(
            lambda parts: "({})^{}".format(*parts)
        ),
        st.tuples(st.sampled_from(["-", "sin", "cos", "sqrt", "atan"]), inner).map(
            lambda parts: "{}({})".format(*parts)
        ),
    ),
    max_leaves=8,
)


def node_of(text):
    return parse_value(Source.of("formula", text))


def formula_of(text, more=()):
    return plain_formula(node_of(text), {name: sympy.Symbol(name) for name in (*POINT, *more)})


def value_of(formula):
    return complex(
        formula.evalf(40, subs={sympy.Symbol(name): sympy.Rational(str(v)) for name, v in POINT.items()})
    )


def read_mathml(element):
    """As a reader sees it: only a fraction bar, a root and a raised exponent group without brackets."""
    parts = [read_mathml(child) for child in element]
    if element.tag == "mfrac":
        return "(({})/({}))".format(*parts)
    if element.tag == "msup":
        return "{}^({})".format(*parts)
    if element.tag == "msqrt":
        return f"sqrt({parts[0]})"
    signs = {"−": "-", "·": "*", "π": "pi"}
    return "*" if element.tag == "mspace" else signs.get(element.text, element.text or "") + "".join(parts)


def readings(math):
    typeset = read_mathml(ElementTree.fromstring(math.element))
    while found := re.search(r"(sin|cos)\^(\(\d+\))\(", typeset):
        depth, end = 1, found.end()
        while depth:
            depth, end = depth + {"(": 1, ")": -1}.get(typeset[end], 0), end + 1
        typeset = (
            f"{typeset[: found.start()]}{found[1]}({typeset[found.end() : end]}^{found[2]}{typeset[end:]}"
        )
    return math.text, typeset


@settings(max_examples=250)
@given(FORMULAS)
def test_a_formula_reads_back_as_itself(text):
    try:
        formula = formula_of(text)
    except lossdsl.Error:
        assume(False)
    expected = value_of(formula)
    assume(expected.imag == 0 and abs(expected) < 1e12)
    for shown in (*readings(of_node(node_of(text))), *readings(of_formula(formula))):
        assert value_of(formula_of(shown)) == pytest.approx(expected, rel=1e-12, abs=1e-25), shown


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "allocation"])
def test_each_shown_derivative_is_the_derivative_of_the_compiled_formula(kind):
    compared = 0
    for name in standard_library().names(kind):
        if name in ("heat", "ends"):  # Their derivatives hold `sign`, which the language does not read.
            continue
        model = lossdsl.load_model("cosine").replace(**{kind: name + "(0.3)" * (name == "at")})
        entries = [block for block in model.explain()._blocks if isinstance(block, Entry) and block.formula]
        equations = [entry.formula.text.partition(" = ") for entry in entries]
        short = {left: right for left, _, right in equations if left in ("phi", "alpha")}
        value = getattr(model._specification.physics, kind)
        for order in (1, 2):
            head = {"flow": "F", "loss": "L", "limit": "H"}[kind] + "'" * order + "(dtheta)"
            shown = [right for left, _, right in equations if left == head]
            for text, formula in zip(shown, value.excesses if kind == "limit" else [value], strict=True):
                read = formula_of(text, short)
                for symbol, meaning in short.items():
                    read = read.subs(sympy.Symbol(symbol), formula_of(meaning, short))
                assert value_of(read) == pytest.approx(value_of(formula.diff(DTHETA, order)), rel=1e-12)
                compared += 1
    assert compared >= 10


def test_a_sum_that_is_a_factor_is_put_in_brackets():
    shown = of_node(node_of("sum(P[g] for g in generators) * 2"))
    assert shown.text == "sum(P[g] for g in generators)*2"
    assert shown.latex.startswith(r"\biggl(\sum") and shown.latex.endswith(r"\biggr) \cdot 2")


def test_an_attribute_does_not_look_like_an_index():
    assert of_node(node_of("b.demand")).latex != of_node(node_of("demand[b]")).latex
