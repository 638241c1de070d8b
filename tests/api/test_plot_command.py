import re

import pytest

import lossdsl
from lossdsl import cli
from lossdsl.plot_command import KINDS


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("period,demand\n2030-01-01 08:00,60\n2030-01-01 09:00,110\n")
    (tmp_path / "stores.csv").write_text("id,bus,power,energy\nbattery,2,10,20\n")
    (tmp_path / "costs.csv").write_text("id,cost_1\n1,7\n2,7\n")

    def run(command, *more):
        """The exit status, the standard error, and the texts in the picture."""
        with pytest.raises(SystemExit) as stop:
            cli.main(["plot", "-o", "out.svg", *command.split(), *more])
        picture = (tmp_path / "out.svg").read_text("utf-8") if (tmp_path / "out.svg").exists() else None
        return stop.value.code, capfd.readouterr().err, picture and re.findall("<!-- (.*?) -->", picture)

    return run


DRAWN = {
    "network fnd negative_price --outage 3": "fnd on negative_price just after line 3 fails",
    "network fnd negative_price --without 3": "fnd on negative_price without line 3",
    "prices lossless two_bus --costs costs.csv": "energy 7",
    "prices fnd two_bus --periods day.csv --bus 2": "bus 2",
    "losses lossless fnd two_bus": "6.25",
    "against lossless fnd two_bus --quantity output": "fnd: output, MW",
    "outputs fnd two_bus --periods day.csv --by bus": "bus 1",
    "storage fnd two_bus --periods day.csv --storage stores.csv": "store battery",
    "storage lossless fnd two_bus --periods day.csv --storage stores.csv": "lossless",
    "outputs lossless fnd two_bus --periods day.csv": "fnd on two_bus",
    "history linear_direct two_bus --set iterate=damped(0.5) --quantity losses": "losses, MW",
    "sweep fnd two_bus --vary loss=none,max(r,0.02)*flow^2": "max(r,0.02)*flow^2",
    "feasible_set fnd two_bus": "fnd: cost 95",
    "curves exact fnd --error --line r=0.05": "r = 0.05, x = 0.1",
}


@pytest.mark.parametrize(("command", "text"), DRAWN.items())
def test_each_plot_is_drawn(run, command, text):
    status, _, texts = run(command)
    assert status == 0 and text in texts


def test_every_plot_has_a_command():
    assert set(KINDS) == set(lossdsl.plot.__all__) == {command.split()[0] for command in DRAWN}


def test_a_period_is_chosen_by_its_label(run):
    status, _, texts = run("network lossless two_bus --periods day.csv --period", "2030-01-01 08:00")
    assert status == 0 and "demand 60" in texts


def test_no_solution(run):
    starved = "--set", "limit=abs(flow) <= 0.01"
    status, said, texts = run("network lossless case9", *starved)
    assert (
        (status, texts) == (1, None) and "There is no solution" in said and "out.svg is not written" in said
    )
    status, said, texts = run("sweep lossless case9 --vary demand_scale=1,9")
    assert status == 1 and "no solution" in texts and said.startswith("lossless at 9: infeasible")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("price fnd two_bus", "Did you mean `prices`?"),
        ("prices fnd", "`plot prices` takes one or more models and then a network"),
        ("against fnd two_bus", "`plot against` takes two models"),
        ("losses fnd two_bus --bus 1", "That option is for `network` and `prices`."),
        ("sweep fnd two_bus", "needs `--vary"),
        ("sweep fnd two_bus --vary demand_scale=high", "is not a finite number"),
        ("sweep fnd two_bus --vary los=none", "Did you mean `loss`?"),
        ("curves fnd two_bus", "`plot curves` takes no network"),
        ("curves fnd --periods day.csv", "`plot curves` takes no network"),
        ("network fnd two_bus --bus 9", "there is no bus '9'"),
        ("network acopf case9 --outage 5", "write `--without 5`"),
        ("network fnd three_bus --outage 9", "there is no line '9'"),
        ("storage fnd two_bus --periods day.csv", "--storage FILE"),
        ("outputs fnd two_bus", "--periods FILE"),
        ("network fnd two_bus -o map.doc", "End the name in .png, .svg or .pdf."),
        ("network fnd two_bus -o nowhere/map.png", "there is no folder `nowhere`"),
    ],
)
def test_bad_input(run, command, message):
    status, said, texts = run(command)
    assert (status, texts) == (2, None) and message in said
