import doctest
import shutil
import subprocess

import pytest
from classroom_samples import AWKWARD, MARKUP

import lossdsl
from lossdsl import load_model, parse_model
from lossdsl.language.scope import standard_library
from lossdsl.report import lexer
from lossdsl.report.explain import explanation

SHIPPED = standard_library().names("model")


def flat(explained):
    return " ".join(str(explained).split())


@pytest.mark.parametrize("module", [explanation, lexer])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", SHIPPED)
def test_every_declaration_and_setting_is_shown(name):
    model = load_model(name)
    labels = {getattr(block, "label", None) for block in model.explain()._blocks}
    assert labels >= model._specification.declarations.keys()
    assert all(f"{setting} = " in flat(model.explain()) for setting in model._specification.settings)


def test_the_chain_runs_from_the_exact_law():
    text = flat(load_model("fnd").explain())
    steps = [
        "flow.exact Real power",
        "Assumes dtheta near shift: flow.exact up to order 2.",
        "Assumes Vi = 1, Vj = 1, tap = 1, shift = 0 in flow.taylor. -b*dtheta",
        "Assumes r = 0 in flow.nominal. dtheta/x",
        "It is the same formula as loss.dc.",
    ]
    places = [text.index(step) for step in steps]
    assert places == sorted(places)


def test_a_users_chain_and_broken_properties():
    model = parse_model("""
        loss cubic(k) = k * r * dtheta^3 where r = 2 * x
        model mine extends fnd
            flow = series(flow.exact, order = 3) where tap = 1
            loss = cubic(0.5)
            reference = 17
        end""")
    text = flat(model.explain())
    assert "this model Assumes dtheta near shift: flow.exact up to order 3. Assumes tap = 1 in" in text
    assert "loss.cubic(1/2) Assumes r = 2*x in k * r * dtheta^3. dtheta^3*x" in text
    assert "L''(dtheta) = 6*dtheta*x" in text and "NOT non-negative, NOT convex" in text
    assert "The energy price is the price at bus 17." in text


def test_a_parameter_is_not_confused_with_a_name_of_the_library():
    model = parse_model("model m extends fnd\nparameter alpha = 2\nlimit = mva, flow <= alpha * rating\nend")
    text = flat(model.explain())
    assert "alpha_ = sqrt(" in text and "dtheta/x <= alpha*rating" in text


def test_properties_are_not_claimed_without_the_data():
    model = parse_model("model m extends fnd\nparameter k[l in lines] = l.length\nloss = k * flow^2\nend")
    assert "It cannot be tested on sample lines" in flat(model.explain())
    assert "convex" not in flat(model.explain())


def test_two_models_show_only_what_differs():
    text = flat(load_model("dc_slack").explain("dc_current"))
    assert "dc_slack weighted(is_slack) dc_current split(1/2)" in text
    assert "balance" not in text and "F(dtheta)" not in text
    assert "Nothing differs" in flat(load_model("fnd").explain(load_model("fnd").replace(loss="dc")))


@pytest.mark.parametrize(
    "changes",
    [
        {"voltage": "case"}, {"shunts": "ignore"}, {"reference": "load"}, {"unserved": 900},
        {"minimum_output": "ignore"}, {"relax": "balance"}, {"nodal_losses": "implied"},
        {"linearize": "indirect"}, {"base": "perturbed(lossless, by = 0.1)"}, {"base": {1: 0, 2: 0.1}},
        {"base_flow": "exact"}, {"fit": "literal(r)"}, {"iterate": "damped(0.5)"}, {"limit": "ends"},
    ],
    ids=str,
)  # fmt: skip
def test_each_setting_makes_a_difference(changes):
    model = load_model("linear_direct")
    assert "Nothing differs" not in flat(model.explain(model.replace(**changes)))


def test_data_that_differ_beyond_what_is_shown_still_differ():
    model = load_model("storage")
    first, second = (model.replace(hours="1:30", price=[1] * 29 + [last]) for last in (1, 2))
    assert "price:" in flat(first.explain(second))


def test_text_is_never_markup_in_a_terminal(capsys, monkeypatch):
    explained = parse_model(AWKWARD).explain()
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    explained.show()
    assert capsys.readouterr().out == f"{explained}\n"
    assert MARKUP in flat(explained) and "\x1b" not in str(explained)
    monkeypatch.setenv("FORCE_COLOR", "1")
    explained.show()
    coloured = capsys.readouterr().out
    assert "\x1b[1m" in coloured and "[red]x[/red]" in coloured and "\x1b[31m" not in coloured


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path):
    awkward = parse_model(AWKWARD)
    models = [
        *map(load_model, SHIPPED),
        awkward,
        lossdsl.Model(MARKUP, flow="dc", loss="dc", allocation="half", limit="mva"),
    ]
    documents = [each.latex() for each in (*(model.explain() for model in models), awkward.explain("qcp"))]
    # One run for all of them, since each run of TeX starts slowly.
    bodies = [
        document.partition(r"\begin{document}")[2].removesuffix(r"\end{document}") for document in documents
    ]
    (tmp_path / "all.tex").write_text(
        documents[0].replace(bodies[0], "\\clearpage".join(bodies)), encoding="ascii"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    log = (tmp_path / "all.log").read_text(errors="replace")
    assert "Overfull" not in log and "Missing character" not in log


def test_a_brief_explanation_fits_a_slide():
    for name in ("fnd", "b_coefficients", "loss_factors", "reserves"):
        text = str(lossdsl.load_model(name).explain(brief=True))
        assert len(text.splitlines()) <= 28 and "L(dtheta) =" in text and "supply[b] - load[b] ==" in text
    assert "held >= requirement" in text and "derivative" not in text
    difference = str(lossdsl.load_model("fnd").explain("relaxed", brief=True))
    assert "relax, only in relaxed" in difference
