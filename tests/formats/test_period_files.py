import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from network_samples import refusal, small
from period_samples import two_buses

import lossdsl
from lossdsl import cli, load_network
from lossdsl.network.horizon import Horizon

BLOCK = """network day
    bus 1 reference
    bus 2 demand = 100
    generator 1 at 1 pmax = 300 cost = 10P ramp_up = 80 ramp_down = 80
    generator 2 at 2 pmax = 40 cost = 50P
    generator 3 at 2 pmax = 100 cost = 80P initially_on = false
    line 1 -> 2 r = 0.02 x = 0.1 rating = 150
    storage 1 at 2 power = 30 energy = 100 charge_efficiency = 0.9 discharge_efficiency = 0.8 initial = 10 final = 4
    period 1 hours = 2 demand[2] = 50
    period 2 hours = 1/2, demand_scale[area = 1] = 2 lines.in_service[1] = true
    period 3 hours = 3 demand_scale = 1.7
end
"""
COST = 9450  # Worked out by hand.


def cost(network):
    return lossdsl.load_model("lossless").solve(network).cost


def block(old="", new=""):
    Path("day.loss").write_text(BLOCK.replace(old, new))
    return load_network("day.loss")


@pytest.mark.parametrize("path", ["day.xlsx", "day"])
def test_writing_keeps_both_tables(path):
    network = two_buses()
    network.write(path)
    again = load_network(path)
    assert again.periods.equals(network.periods) and again.storage.equals(network.storage)
    assert again.warnings == [] and cost(again) == pytest.approx(COST)
    network.with_periods(None).with_storage(None).write(path)
    again = load_network(path)
    assert not again.has_periods and again.storage.empty and again.warnings == []


@pytest.mark.parametrize("path", ["day.xlsx", "day"])
def test_periods_that_change_only_a_parameter_are_read_again(path):
    small().with_periods(pd.DataFrame({"period": ["a", "b"], "requirement": [5, 6]})).write(path)
    assert Horizon(load_network(path)).parameters["requirement", None].tolist() == [5, 6]


def test_a_matpower_case_refuses_them():
    assert "a MATPOWER case cannot hold periods and storage" in refusal(two_buses().write, "day.m")
    assert not Path("day.m").exists()


def test_a_fault_is_named_by_its_place_in_the_file():
    two_buses().write("day.xlsx")
    workbook = openpyxl.load_workbook("day.xlsx")
    workbook["periods"]["B3"] = -1
    workbook.save("day.xlsx")
    assert refusal(load_network, "day.xlsx").startswith("day.xlsx, sheet periods, row 3: column 2, `hours`")
    Path("stores.csv").write_text("Stores\nbus;power (MW);energy;charge efficiency\n2;1,5;4;0,9\n2;1;4;90\n")
    assert refusal(small().with_storage, "stores.csv").startswith(
        "stores.csv:4: `charge_efficiency` of store 2 is 90"
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("periods", "period,hours,tariff\n1,2,30\n"),
        ("periods", 'a "stray,quote\n"'),
        ("periods", ""),
        ("storage", "site,tonnes\nnorth,-5\n"),
    ],
)
def test_a_table_of_the_users_own_is_neither_read_nor_replaced(name, text):
    small().write("grid")
    Path(f"grid/{name}.csv").write_text(text)
    network = load_network("grid")
    assert not network.has_periods and network.storage.empty
    assert len(network.warnings) == 1 and f"{name}.csv is not read" in network.warnings[0]
    network.write("grid")
    assert Path(f"grid/{name}.csv").read_text() == text


def test_a_blank_initially_on_is_true_once_there_are_periods():
    small().write("grid")
    Path("grid/generators.csv").write_text("bus,pmax,cost_1,initially_on\n1,9,1,false\n1,9,1,\n2,9,1,\n")
    network = load_network("grid")
    assert network.generators["initially_on"].tolist() == [False, False, False]
    day = network.with_generators(3, initially_on=False).with_periods(pd.DataFrame({"hours": [1]}))
    assert day.generators["initially_on"].tolist() == [False, True, False]


def test_a_block_has_rows_of_both():
    network = block()
    assert network.warnings == [] and cost(network) == pytest.approx(COST)
    assert network.generators["initially_on"].tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hours = 3", "hours = 0", "day.loss:11:14: `hours` of period 3 is 0"),
        ("period 3", "period 2", "day.loss:11:12: the period 2 is given twice"),
        ("demand[2]", "demand[7]", "day.loss:9:24: no bus has the id `7`"),
        ("= 0.9", "= 90", "day.loss:8:44: `charge_efficiency` of store 1 is 90"),
        ("ramp_up = 80", "ramp_up = -8", "day.loss:4:44: `ramp_up` of generator 1 is -8"),
        ("storage 1", "battery 1", "storage"),
    ],
)
def test_a_fault_in_a_block_is_pointed_at(old, new, message):
    assert message in refusal(block, old, new)


def test_a_property_may_be_called_storage_or_period():
    network = block("bus 2 demand = 100", "bus 2 demand = 100 storage = 5 period = 2,\n storage_2 = 1")
    assert network.buses.loc[2, ["storage", "period"]].tolist() == [5, 2]


def test_a_change_table_gives_the_periods():
    rows = "1 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REP 50; 2 0 CT_TGEN 1 PMAX CT_REL 0.25;"
    rows += "2 0 CT_TGENCOST 2 CT_MODCOST_F CT_REL 2"
    Path("changes.m").write_text(f"function chgtab = changes\ndefine_constants;\nchgtab = [{rows}];\n")
    assert cost(small().with_periods("changes.m")) == pytest.approx(50 * 10 + 50 * 10 + 50 * 60)


def test_the_command_line_adds_both(capsys):
    network = two_buses()
    network.with_periods(None).with_storage(None).write("grid")
    network.periods.to_csv("day.csv")
    network.storage.to_csv("stores.csv")

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            cli.main([*arguments, "--periods", "day.csv", "--storage", "stores.csv"])
        assert not ended.value.code
        return capsys.readouterr().out

    assert json.loads(run("solve", "lossless", "grid", "--json"))["cost"] == pytest.approx(COST)
    assert "9,950.43" in run("compare", "lossless", "quadratic", "grid")
    assert "no errors" in run("check", "lossless", "grid")
    run("convert", "grid", "day.xlsx")
    assert np.allclose(load_network("day.xlsx").periods, network.periods)
