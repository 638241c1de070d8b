import pytest
from classroom_samples import AWKWARD, awkward_network
from pygments.token import Comment, Error, Keyword, Name, String, Text

import lossdsl
from lossdsl.language.scope import standard_library
from lossdsl.report.lexer import LossLexer

CELL = """
network pair
    bus 1 reference
    bus 2 demand = 50
    generator 1 at 1 cost = 10 * P
    line 1 -> 2 r = 0.1, x = 0.2
end
model lines_only
    flow = dc
end
model hot extends lines_only
    loss = 2 * r * flow^2
    allocation = split(1)
    limit = none
end
"""


@pytest.fixture
def shell(tmp_path):
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    shell = InteractiveShell.instance(
        ipython_dir=str(tmp_path), config=Config(HistoryManager={"enabled": False})
    )
    shell.run_line_magic("load_ext", "lossdsl")
    yield shell
    InteractiveShell.clear_instance()


def test_the_magic_defines_and_solves(shell):
    assert shell.run_cell_magic("lossdsl", "", CELL) is shell.user_ns["hot"]
    assert isinstance(shell.user_ns["pair"], lossdsl.Network) and "lines_only" not in shell.user_ns
    flow = shell.run_cell_magic("lossdsl", "pair", CELL).lines["flow"].iloc[0]
    assert flow - 0.002 * flow**2 == pytest.approx(50)
    assert shell.run_cell_magic("lossdsl", "two_bus", CELL).network == "two_bus"


@pytest.mark.parametrize(
    ("line", "cell", "message"),
    [
        ("", "model m extends fnd\n    loss = r * flwo^2\nend", "<cell>:2:16: unknown name `flwo`"),
        ("", "loss mine = r", "A primitive is known only in its own cell"),
        ("nowhere", CELL, "nowhere"),
    ],
)
def test_the_magic_reports_a_fault_without_a_traceback(shell, capsys, line, cell, message):
    outcome = shell.run_cell(f"%%lossdsl {line}\n{cell}")
    shown = capsys.readouterr().out
    assert isinstance(outcome.error_in_exec, lossdsl.Error)
    assert message in shown and "Traceback" not in shown


def test_displays_keep_names_as_text():
    model, network = lossdsl.parse_model(AWKWARD), awkward_network()
    comparison = lossdsl.compare({"<script>": model, "$a$": "piecewise"}, network)
    for thing in (model, model.explain(), model.explain("fnd"), comparison, *comparison.results):
        shown = thing._repr_html_()
        assert "&lt;script&gt;" in shown and "<script" not in shown and "<img" not in shown
    assert "$a$" not in comparison._repr_html_()


def test_a_result_shows_its_numbers_or_its_failure():
    model = lossdsl.load_model("piecewise")
    shown = model.solve("negative_price")._repr_html_()
    assert "of which fictitious" in shown
    assert (
        '<td class="negative">-47.591</td>'
        in model.replace(segments="off").solve("negative_price")._repr_html_()
    )
    failed = model.solve(lossdsl.load_network("negative_price").with_demand_scaled(50))._repr_html_()
    assert "infeasible" in failed and "<table>" not in failed
    assert "<th>charge</th>" in lossdsl.load_model("storage").solve()._repr_html_()


def test_the_lexer_knows_all_of_the_library():
    for source in standard_library().sources:
        tokens = list(LossLexer(stripnl=False).get_tokens(source.text))
        assert "".join(text for _, text in tokens) == source.text
        assert not [text for kind, text in tokens if kind in (Error, Text)]


def test_a_word_is_coloured_by_its_place():
    code = '"Hot."\nloss hot = r * flow^2  # note\n'
    code += "model m\n  flow = dc\n  set s = [g.bus for g in generators]\nend"
    tokens = list(LossLexer().get_tokens(code))
    expected = [
        (String.Doc, '"Hot."'), (Keyword, "loss"), (Name.Function, "hot"), (Name.Builtin, "flow"),
        (Comment.Single, "# note"), (Name.Class, "m"), (Name.Attribute, "flow"), (Name, "bus"),
        (Keyword, "end"),
    ]  # fmt: skip
    assert [token for token in tokens if token in expected] == expected
