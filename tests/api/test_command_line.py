import json
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import lossdsl
from lossdsl.cli import app, main


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capfd.readouterr())

    return run


def test_the_json(run):
    code, out, _ = run("solve", "fnd", "two_bus", "--json", "--solver", "ipopt")
    data = json.loads(out)
    assert code == 0
    expected = {
        "format_version": 1,
        "model": "fnd",
        "network": "two_bus",
        "status": "optimal",
        "solver": "ipopt",
    }
    expected |= {"cost": 95, "lower_bound": 95, "generation": 106.25, "demand": 100, "losses": 6.25}
    assert {key: data[key] for key in expected} == approx(expected)
    for row, values in (
        (
            data["buses"][1],
            {"id": 2, "price": 1, "energy": 0.6, "loss": 0.4, "congestion": 0, "angle_deg": -14.32394},
        ),
        (data["generators"][0], {"id": 1, "bus": 1, "output": 28.125}),
        (
            data["lines"][0],
            {"id": 1, "from_bus": 1, "to_bus": 2, "flow": 25, "loss": 6.25, "shadow_price": 0},
        ),
    ):
        assert {key: row[key] for key in values} == approx(values)
    assert (data["variables"], data["duals"], data["warnings"], list(data["seconds"])) == (
        {},
        {},
        [],
        ["read", "compile", "solve"],
    )


def test_no_solution_exits_1_and_shows_no_numbers(run, tmp_path):
    code, out, _ = run("solve", "fnd", "case10ba", "--json")
    data = json.loads(out)
    assert (code, data["status"], data["cost"], data["buses"]) == (1, "infeasible", None, [])
    code, out, err = run("solve", "fnd", "case10ba", "--out", "tables")
    assert (code, "cost" in out, "not written" in err) == (1, False, True)
    assert not (tmp_path / "tables").exists()


@pytest.mark.parametrize(
    ("arguments", "part"),
    [
        ("solve fdn two_bus", "Did you mean `fnd`?"),
        ("solve no/such.loss two_bus", "no such model file"),
        ("solve fnd two_bsu", "two_bus"),
        ("solve fnd", "needs a network"),
        ("solve fnd two_bus --set loss", "has no value"),
        ("solve fnd two_bus --set los=none", "Did you mean `loss`?"),
        ("solve fnd two_bus --set loss=flwo", "unknown loss"),
        ("solve fnd two_bus --solver ipop", "Did you mean `ipopt`?"),
        ("solve fnd two_bus --solver highs", "HiGHS solves linear problems"),
        ("solve fnd two_bus --solver pyomo:nothing", "does not know the solver"),
        ("solve fnd two_bus --solver pyomo:highs", "cannot solve this model"),
        ("solve commitment case5 --solver ipopt", "integer variables"),
        ("solve fnd two_bus --time-limit -1", "positive number"),
        ("solve fnd two_bus --out result.docx", "cannot write"),
        ("solve fnd two_bus --nothing", "No such option"),
        ("compare fnd two_bus", "two or more models"),
        ("compare fnd lossless two_bus --set cap=1", "no setting or parameter `cap`"),
        ("export fnd two_bus -o model.txt", ".lp, .mps, .nl or .gms"),
        ("export iterated_ac case9 -o model.lp", "a sequence of problems"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, arguments, part):
    code, out, err = run(*arguments.split())
    assert (code, out) == (2, "")
    assert part in err and "Traceback" not in err


def test_the_summary_of_a_large_network_is_short(run):
    code, out, _ = run("solve", "quadratic", "case9241pegase")
    assert code == 0 and "315,930.057" in out
    assert len(out.splitlines()) < 50 and max(map(len, out.splitlines())) <= 100


def test_compare_gives_each_change_to_the_models_that_have_it(run):
    code, out, _ = run(
        "compare",
        "acopf",
        "fnd",
        "reserves",
        "case9",
        "--set",
        "requirement=50",
        "--set",
        "loss=none",
        "--json",
    )
    data = json.loads(out)
    assert code == 0
    assert [row["cost"] for row in data["differences"]] == approx([5296.686, 5216.027, 5316.027], abs=1e-2)
    assert data["results"][2]["expressions"]["held"] == approx(50)


def test_check_list_and_help(run):
    assert run("check", "cosine", "three_bus")[:2] == (0, "cosine: no errors, 0 warnings.\n")
    listing = run("list")[1]
    assert all(name in listing for name in ("quadratic", "current_exact", "split(d)", "six_bus"))
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        assert f"Example: lossdsl {name}" in run(name, "--help")[1]


def test_result_files(run, tmp_path):
    for name in ("tables", "result.json", "result.xlsx", "result.parquet", "solved.m"):
        assert run("solve", "reserves", "case9", "--out", name)[0] == 0
    prices = [bus["price"] for bus in json.loads((tmp_path / "result.json").read_text())["buses"]]
    for table in (
        pd.read_csv("tables/buses.csv"),
        pd.read_excel("result.xlsx", "buses"),
        pd.read_parquet("result.parquet/buses.parquet"),
    ):
        assert table["price"].tolist() == approx(prices)
    assert pd.read_csv("tables/values.csv").set_index("name").loc["system", "value"] == approx(2)
    assert lossdsl.load_network("solved.m").generators["output"].tolist() == approx(
        pd.read_csv("tables/generators.csv")["output"].tolist()
    )


def test_a_result_does_not_overwrite_a_network(run):
    assert run("convert", "two_bus", "data")[0] == 0
    assert run("solve", "fnd", "data", "--out", "data")[0] == 2
    assert run("solve", "fnd", "data")[0] == 0


def test_a_users_names_stay_text(run, tmp_path):
    (tmp_path / "odd.loss").write_text(
        'network odd\nbus "=1+1" reference\nbus 2 demand = 1\n'
        'generator "\x1b[2J" at "=1+1" cost = P\nline "=1+1" -> 2 x = 1\nend\n'
        "model m extends lossless\nend\n"
    )
    code, out, _ = run("solve", "odd.loss", "--out", "odd.parquet")
    assert code == 0 and "\x1b" not in out
    assert pd.read_parquet("odd.parquet/buses.parquet").index.tolist() == ["=1+1", "2"]
    (tmp_path / "odd.loss").write_text((tmp_path / "odd.loss").read_text().replace("\x1b", ""))
    assert run("solve", "odd.loss", "--out", "odd.xlsx")[0] == 0
    cell = openpyxl.load_workbook("odd.xlsx")["buses"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_plain_solve_imports_nothing_heavy():
    script = "import sys, lossdsl; lossdsl.load_model('fnd').solve('two_bus'); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"pyomo", "matplotlib", "dask", "openpyxl"} & set(modules)


def test_every_public_name_has_a_docstring():
    for name in lossdsl.__all__:
        exported = getattr(lossdsl, name)
        members = [
            member for key, member in vars(exported).items() if isinstance(exported, type) and key[0] != "_"
        ]
        assert all(item.__doc__ for item in [exported, *members]), name


def test_without_takes_lines_out_and_dispatches_again(run):
    network = lossdsl.load_network("case14").with_lines([3, 7], in_service=False)
    expected = lossdsl.load_model("quadratic").solve(network).cost
    assert expected != approx(lossdsl.load_model("quadratic").solve("case14").cost)
    without = ("case14", "--without", 3, "--without", 7, "--json")
    solved = json.loads(run("solve", "quadratic", *without)[1])
    compared = json.loads(run("compare", "lossless", "quadratic", *without)[1])["results"][1]
    for data in (solved, compared):
        assert (data["network"], data["cost"]) == ("case14 without lines 3 and 7", approx(expected))


def test_what_is_out_of_service_is_marked(run):
    rows = [line.split() for line in run("solve", "quadratic", "case9", "--without", 5)[1].splitlines()]
    assert [row for row in rows if "out" in row] == [["5", "6", "7", "out", "-", "-"]]
    result = lossdsl.load_model("lossless").solve(
        lossdsl.load_network("case9").with_generators(3, in_service=False)
    )
    assert ["3", "3", "out"] in [line.split() for line in str(result).splitlines()]
    assert result._repr_html_().count("<td>out</td>") == 1


def test_without_is_never_ignored(run, tmp_path):
    (tmp_path / "day.csv").write_text("period,lines.in_service[5]\na,true\nb,false\n")
    for arguments, part in (
        (("--without", "L5"), "case9 has no line `L5`"),
        (("--without", 5, "--periods", "day.csv"), "back in service"),
        (("--outage", 5), "write `--without 5`"),
    ):
        code, _, err = run("solve", "lossless", "case9", *arguments)
        assert (code, part in err) == (2, True), err


def test_prices_by_period_and_the_tables_of_one_period(run, tmp_path):
    (tmp_path / "day.csv").write_text("period,hours,demand_scale\n08:00:00,10,0.6\n18:00:00,14,1.1\n")
    alone = lossdsl.load_model("quadratic").solve(lossdsl.load_network("case9").with_demand_scaled(1.1))
    day = ("solve", "quadratic", "case9", "--periods", "day.csv")
    rows = [line.split() for line in run(*day)[1].splitlines()]
    assert ["18:00:00", *(f"{price:.2f}" for price in alone.buses["price"])] in rows
    assert run(*day, "--period", "18:00")[1].partition("In period 18:00:00:\n")[2].split() == (
        str(alone).partition("\n\n")[2].split()
    )
    assert "In period 08:00:00:" in run(*day, "--period", "8:00")[1]
    (tmp_path / "store.csv").write_text("id,bus,power,energy\nbattery,5,1,100\n")
    _, out, _ = run(*day, "--storage", "store.csv", "--outages", "--period", "8:00")
    assert "battery 5 1.000 0.000 10.000" in " ".join(out.split()) and "of 6 outages" in out
    assert "from storage -1.000 MW" in " ".join(out.split())
    for arguments, part in (
        (day, "The periods are 08:00:00 and 18:00:00"),
        (day[:3], "there are no periods"),
    ):
        code, _, err = run(*arguments, "--period", "9:00")
        assert (code, part in err) == (2, True), err


def test_a_day_with_no_solution_keeps_its_units(run, tmp_path):
    (tmp_path / "day.csv").write_text("period,demand_scale\n1,1\n2,9\n")
    code, out, _ = run("compare", "lossless", "quadratic", "case9", "--periods", "day.csv")
    assert (code, "cost, $/h" in out, "losses, MWh" in out) == (1, False, True)


@pytest.mark.parametrize(
    ("arguments", "command"),
    [
        (["grid.loss"], "quadratic grid.loss"),
        (["grid.loss", "cosine"], "cosine grid.loss"),
        (["case9", "fnd"], "fnd case9"),
    ],
)
def test_a_network_in_the_place_of_the_model(run, tmp_path, arguments, command):
    (tmp_path / "grid.loss").write_text("network grid\nbus 1 demand = 1\ngenerator 1 at 1 cost = P\nend\n")
    code, _, err = run("solve", *arguments)
    assert (code, "is a network, not a model" in err, f"`lossdsl solve {command}`" in err) == (2, True, True)
