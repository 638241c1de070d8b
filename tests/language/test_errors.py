"""Every error names the place, the cause and the fix."""

import re

import pytest

import lossdsl


def message(text, network=None):
    with pytest.raises(lossdsl.Error) as caught:
        lossdsl.parse_model(text).compile(network)
    return str(caught.value)


def in_model(statements, parent=" extends fnd"):
    return f"model m{parent}\n{statements}\nend\n"


@pytest.mark.parametrize("loss", ["rating", "sqrt(rating) * flow^2"])
def test_a_law_that_grows_with_a_missing_rating(loss):
    assert "there is none on lines 1 and 2" in message(in_model(f"loss = {loss}"), "negative_price")


def test_the_whole_message(tmp_path):
    path = tmp_path / "hot.loss"
    path.write_text("# a comment\n\nmodel hot extends fnd\n    loss = r * flwo^2\nend\n")
    with pytest.raises(lossdsl.Error) as caught:
        lossdsl.load_model(path)
    assert (
        str(caught.value)
        == f"{path}:4:16: unknown name `flwo`\n    loss = r * flwo^2\n               ^^^^\nDid you mean `flow`?"
    )


# statements, the text under the carets, a part of the message
IN_A_MODEL = [
    ("loss = r * flow**2", "*", "a power is written with `^`"),
    ("loss = 2 r", "r", "an operator is missing"),
    ("loss = r * (flow^2", "(", "never closed"),
    ("loss = r; flow = dc", ";", "End a statement with a new line"),
    ("los = none", "los", "Did you mean `loss`?"),
    ("flow = exakt", "exakt", "Did you mean `exact`?"),
    ("loss = none\nloss = dc", "loss", "given twice"),
    ("flow = loss\nloss = flow", "flow", "in terms of itself"),
    ("let a = c\nlet c = a\nloss = a", "a", "in terms of itself"),
    ("limit = flow", "flow", "this is not a limit"),
    ("limit = flow < rating", "flow < rating", "`<=` or `>=`"),
    ("loss = 1 / (r - r)", "1 / (r - r)", "no real value"),
    ("loss = __import__(1)", "__import__", "unknown function"),
    ("flow = at", "at", "Write `at(s)`"),
    ("loss = 9^9^9^9", "9^9^9", "exponent is too large"),
    ("loss = series(loss.exact, order = 1000000)", "1000000", "from 0 to 12"),
    ("loss = loss.exact where V = 1", "V", "cannot set `V`"),
    ("voltage = fnd", "fnd", "gives no voltages"),
    ("voltage = m", "m", "needs its own solution"),
    ("linearize = direct\nbase = m", "m", "needs its own solution"),
    ("shunts = lod", "lod", "Did you mean `load`?"),
    ("reference = 99", "99", "has no bus 99"),
    ("reference = slak", "slak", "Did you mean `slack`?"),
    ("segments = chords", "chords", "Write `chords(8)`"),
    ("segments = chords(0)", "0", "whole number from 1"),
    ("segments = chords(4, spam = 1)", "spam", "Did you mean `span`?"),
    ("segments = chords(4)\nflow = exact", "chords(4)", "linear in `dtheta`"),
    ("segments = chords(4)\nlinearize = direct\nbase = case", "chords(4)", "no curve to segment"),
    ("iterate = damped(0.5)", "damped(0.5)", "no linearisation to repeat"),
    ("relax = loss\nloss = none", "loss", "has no loss"),
    ("constraint c P[1] <= 5", "P", "a `:` or an operator is missing"),
    ("constraint c: P[1] = 5", "=", "Write `==`"),
    ("constraint c: P[1] < 5", "P[1] < 5", "no strict"),
    ("constraint c: P[7] <= 5", "P[7]", "Its indices are 1 and 2"),
    ("constraint c: P[1, 2] <= 5", "P[1, 2]", "takes 1 index, not 2"),
    ("constraint c: P <= 5", "P", "takes 1 index, not 0"),
    ("constraint c[b in buses]: P[b] <= 5", "b", "indexed by generators, and this is a bus"),
    ("constraint c[g in generators]: P[g] <= g.pmx", "pmx", "Did you mean `pmax`?"),
    ("constraint c[g in generators]: P[g] <= g", "g", "a generator, not a number"),
    (
        "constraint c[g in generators if g.bus == lines[1]]: P[g] <= 1",
        "g.bus == lines[1]",
        "a bus with a line",
    ),
    ('constraint c[b in buses if b.area == "1"]: theta[b] <= 1', 'b.area == "1"', "a number with a text"),
    ("constraint c[g in generators if P[g] > 0]: P[g] <= 1", "P[g]", "must be known before solving"),
    ("constraint c[g in generators]: P[g] * g.pmax <= 1", "P[g] * g.pmax <= 1", "undefined for g = 2"),
    ("constraint c[i in 1:2]: P[i] <= i.pmax", "i", "look it up first"),
    (
        "variable level[1:3]\nconstraint c[t in 1:3]: level[t] == level[t-1]",
        "level[t-1]",
        "no `level[0]` for t = 1",
    ),
    ("constraint c: P[g] <= 1", "g", "let it run over a set"),
    ("parameter p\nconstraint c: P[1] <= p", "p", "--set p="),
    ("parameter p[generators] = [1 => 5]", "[1 => 5]", "no value for `p[2]`"),
    ("parameter p[1:3] = [5, 6]", "[5, 6]", "needs 3 values, not 2"),
    ("parameter p = P[1]", "P[1]", "must be known before solving"),
    ("parameter p = sqrt(-1)", "sqrt(-1)", "has no value"),
    ('parameter p[1:2] = csv("nowhere.csv")', '"nowhere.csv"', "no file"),
    ("parameter p[2:3] = 1\nloss = p * r", "p", "not a number for each line"),
    ("variable P", "P", "built-in name"),
    ("parameter rating = 1", "rating", "built-in name"),
    ("constraint c[lines in 1:2]: P[1] <= 1", "lines", "built-in name"),
    ("variable y, Bin", "Bin", "binary"),
    ("variable y[1:1e12]", "1:1e12", "the limit is 10,000,000"),
    ("expression a = c\nexpression c = a", "a", "in terms of itself"),
    ("inject 5 at 9", "9", "no bus 9"),
    ("maximize maximum(P[g] for g in generators)", "maximum(P[g] for g in generators)", "not convex"),
]


@pytest.mark.parametrize(("statements", "marked", "part"), IN_A_MODEL)
def test_errors_in_a_model(statements, marked, part):
    text = message(in_model(statements), "two_bus")
    head, quote, carets, fix = text.split("\n")
    column = int(re.match(r"<model>:\d+:(\d+): \S", head)[1])
    assert carets == " " * (column - 1) + "^" * len(marked)
    assert quote[column - 1 :].startswith(marked)
    assert part in text and fix


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("", "no model in this file"),
        ("model m extends fnd\n", "has no `end`"),
        ("modle m\nend\n", "Did you mean `model`?"),
        (in_model("", " extends fdn"), "Did you mean `fnd`?"),
        (in_model("flow = dc", ""), "sets no loss, allocation or limit"),
        (in_model("linearize = direct"), "needs a base point"),
        (in_model("variable y\nminimize cost", ""), "no flow has no `cost`"),
        ("model a extends c\nend\nmodel c extends a\nend\n", "extends itself"),
        ('include "nowhere.loss"\n', "no file"),
        (in_model(""), "needs a network"),
        (in_model("loss = " + "(" * 20000 + "r" + ")" * 20000), "nested more than"),
        (
            "let a0 = sin(dtheta)\n"
            + "".join(f"let a{n + 1} = sin(a{n}) * cos(a{n})\n" for n in range(30))
            + in_model("loss = a30"),
            "expands to more than",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_errors_in_a_file(text, part):
    assert part in message(text)


def test_includes_that_form_a_cycle(tmp_path):
    (tmp_path / "a.loss").write_text('include "b.loss"\n')
    (tmp_path / "b.loss").write_text('include "a.loss"\n')
    with pytest.raises(lossdsl.Error, match=r"b.loss:1:9: .* includes itself"):
        lossdsl.load_model(tmp_path / "a.loss")


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"requirment": 1}, "Did you mean `requirement`?"),
        ({"requirement": float("nan")}, "cannot be NaN"),
        ({"requirement": object()}, "cannot be a"),
        ({"requirement": "1 +"}, "nothing follows"),
        ({"loss": [1]}, "text as in a model file"),
    ],
)
def test_errors_in_changes(changes, part):
    with pytest.raises(lossdsl.Error, match=re.escape(part)):
        lossdsl.load_model("reserves").replace(**changes)


def test_check_also_reads_what_the_model_does_not_use():
    model = lossdsl.parse_model("loss spare = r * flwo\n" + in_model(""))
    with pytest.raises(lossdsl.Error, match="flwo"):
        model.check()
