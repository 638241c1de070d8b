"""Julia's products and numbers, and the signs that come with pasted text."""

import pytest

import lossdsl
from lossdsl.report.lexer import LossLexer


def value(formula, declarations=""):
    text = (
        f"model m\nparameter x = 3\nparameter y = 2\n{declarations}\nvariable z == {formula}\nminimize z\nend"
    )
    return lossdsl.parse_model(text).solve().cost


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2x", 6),
        ("1.5x^2 - .5x + 1", 13),
        ("1/2x", 1 / 6),
        ("6/2(1 + 2)", 1),
        ("2^2x", 64),
        ("2^-1x", 1 / 8),
        ("x^2y", 81),
        ("2x^2y", 162),
        ("-2x^2", -18),
        ("2(x - 1)^2 - 3(x - 1) + 1", 3),
        ("(x - 1)x", 6),
        ("2sqrt(x + 1)", 4),
        ("2exp(0)", 2),
        ("2π / pi", 2),
        ("2e3", 2000),
        ("2e-1x", 0.6),
        ("1_200.000_5", 1200.0005),
        ("2x² + y³", 26),
        ("−x²", -9),
        ("(x + 1)²", 16),
        ("x⁻¹ + 10⁻²", 1 / 3 + 0.01),
        ("1/2x²", 1 / 18),
        ("y¹⁰", 1024),
        ("30 × x − 2·y ⋅ 2", 82),
        ("x\u00a0+\u202fy ×\n 2", 7),
        ("1e−1", 0.1),
        ("7 % 4 + 7%4 + 7% 4 + 7%x", 10),
        ("10% x", 1),
        ("10% (x + 1)", 2),
        ("x %2", 1),
        ("7%3", 1),
        ("sum(t for t in 1:5 if t%2 == 0)", 6),
        ("sum(2i² for i in 1:2if i > 1)", 8),
    ],
)
def test_values(formula, expected):
    assert value(formula) == pytest.approx(expected)


def test_a_declared_name_keeps_its_superscript():
    assert value("x² + y²", "parameter x² = 5") == pytest.approx(9)
    assert value("sum(t² for t² in 1:3)") == pytest.approx(6)
    model = lossdsl.parse_model("model m extends fnd\nparameter k² = 2\nend").replace(loss="k² * r * flow²")
    plain = lossdsl.load_model("fnd").replace(loss="2 * r * flow^2")
    assert model.solve("three_bus").cost == pytest.approx(plain.solve("three_bus").cost)


def test_a_name_declared_in_an_included_file_keeps_its_superscript(tmp_path):
    (tmp_path / "base.loss").write_text("model base\nparameter σ² = 4\nend\n", encoding="utf-8")
    text = 'include "base.loss"\nmodel m extends base\nvariable z >= σ²\nminimize z\nend\n'
    (tmp_path / "m.loss").write_text(text, encoding="utf-8")
    assert lossdsl.load_model(tmp_path / "m.loss").solve().cost == pytest.approx(4)


def test_a_power_before_an_index():
    assert value("w²[2]", "parameter w[1:2] = [3, 4]") == pytest.approx(16)


def test_a_power_of_an_attribute():
    text = "model m\nvariable z >= sum(l.x² for l in lines)\nminimize z\nend"
    expected = (lossdsl.load_network("case9").lines.x ** 2).sum()
    assert lossdsl.parse_model(text).solve("case9").cost == pytest.approx(expected)


def test_explanations_show_what_was_read():
    def explained(formula):
        text = f"model m\nvariable 1 <= x <= 2\nminimize {formula}\nend"
        return lossdsl.parse_model(text).explain().latex()

    assert explained("1/2x + 3x² − (x + 1)⁻¹") == explained("1/(2 * x) + 3 * x^2 - (x + 1)^-1")
    assert r"\frac{1}{2\,x}" in explained("1/2x")
    assert "flow" in str(lossdsl.load_model("fnd").replace(loss="2r × Δθ² + 0.5flow²").explain())


def test_colours():
    tokens = [(str(kind), text) for kind, text in LossLexer().get_tokens("1_000flow²×r")]
    assert [(kind.rpartition(".")[2], text) for kind, text in tokens[:-1]] == [
        ("Number", "1_000"),
        ("Builtin", "flow"),
        ("Number", "²"),
        ("Operator", "×"),
        ("Builtin", "r"),
    ]
