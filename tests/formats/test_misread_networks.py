"""Text and headers that must not be read as something else without a word."""

from pathlib import Path

import pytest
from network_samples import refusal

import lossdsl

TABLES = {
    "buses": "id,demand,reference\n1,0,yes\n2,100,\n",
    "generators": "id,bus,pmin,pmax,cost_1\nA,1,0,200,10\nB,2,0,200,30\n",
    "lines": "from_bus,to_bus,r,x,rating\n1,2,0.01,0.1,60\n",
}


def block(*statements):
    lines = ["network mine", "bus 1 reference", "bus 2 demand = 100", *statements, "end"]
    Path("mine.loss").write_text("\n".join(lines), encoding="utf-8")
    return lossdsl.load_network("mine.loss")


def folder(old="", new="", **tables):
    Path("grid").mkdir(exist_ok=True)
    for name, text in (TABLES | tables).items():
        Path("grid", f"{name}.csv").write_text(text.replace(old, new, 1), encoding="utf-8")
    return lossdsl.load_network("grid")


def test_products_without_a_sign():
    network = block(
        "generator dear at 1 cost = 40P", "generator cheap at 2 cost = 30 × P", "line 1 -> 2 x = 0.1"
    )
    result = lossdsl.load_model("lossless").solve(network)
    assert (result.cost, result.warnings) == (pytest.approx(3000), [])
    network = block("bus 3 demand = 1_200", "generator 1 at 1 cost = 0.1P² + 2(P − 1)")
    assert network.buses.demand[3] == 1200
    assert network.generators.loc[1, ["cost_0", "cost_1", "cost_2"]].tolist() == [-2, 2, 0.1]


def test_flags_and_labels_that_are_meant():
    network = block(
        "bus 3demand = 5regulated",
        "bus A² demand = 1 regulated, coastal",
        "generator 1at A² must_run pmax = 5cost = 0, fuel = H²",
    )
    assert network.warnings == []
    assert network.buses.regulated.tolist() == [False, False, True, True]
    assert network.generators.loc[1, ["bus", "must_run", "pmax", "fuel"]].tolist() == ["A²", True, 5, "H²"]


def test_any_other_word_after_a_value_is_a_flag_with_a_warning():
    network = block("line 1 -> 2 x = 0.1 underground")
    assert network.lines.underground[1]
    assert network.warnings[0].startswith("mine.loss:4: `underground` after `x = 0.1` is read as a flag")


@pytest.mark.parametrize(
    ("statement", "part"),
    [
        ("bus 3 demand = 500 kW", "`demand` is in MW. Convert"),
        ("bus 3 demand = 500, kW", "takes no unit"),
        ("bus 3 demand = 500kW", "takes no unit"),
        ("bus 3 demand = 0.5 pu", "takes no unit"),
        ("bus 3 demand = 0.5 p.u.", "takes no unit"),
        ("bus 3 demand = 5 MW/h", "takes no unit"),
        ("bus 3 demand = 5 (kW)", "Convert"),
        ("bus 3 demand = 80 + 30im", "`reactive_demand`"),
        ("bus 3 demand = 80 + j30", "`reactive_demand`"),
        ("bus 3 demand = 1 200", "not one number"),
        ("bus 3 demand = 1,200", "takes no comma"),
        ("bus 3 demand = 2 e3", "not joined"),
        ("bus 3 demand = 50%", "percent"),
        ('bus 3 demand = "5 kW"', "This column is in MW"),
        ("bus 3 demand_kw = 500", "convert the values from kw"),
        ("bus 3 demand = 5,\nbus south", "ends in a comma"),
        ("bus 3 in_service false", "`in_service = false`"),
        ("bus 3 not reference", "`reference = false`"),
        ("bus 3a", "cannot start with a digit"),
        ("bus 3_1", "in quotes"),
        ("generator A at 1 cost = 40 P", "`40 * P`"),
        ("generator A at 1 cost = 40 P²", "`40 * P`"),
        ("generator A at 1 cost = 40 P + 5", "an operator is missing"),
        ("generator A at 1 costs = 40 * P", "Only `cost` can"),
        ("generator A at bus 1", "Write `at 1`"),
        ("gen A at 1", "Did you mean `generator`?"),
        ("branch 1 -> 2 x = 1", "Did you mean `line`?"),
        ("link 1 -> 2", "no DC links"),
        ("base_kv = 230", "`base_mva`, in MVA"),
    ],
)
def test_refused_in_a_block(statement, part):
    assert part in refusal(block, statement)


@pytest.mark.parametrize(
    ("statements", "part"),
    [
        (["generator A at 1 cost = 40"], "has no `P`"),
        (["line 1 -> 2 x = 1, rating = 5", "line 1 -> 2 x = 1, thermal = 5"], "does not use `thermal`"),
    ],
)
def test_warned_in_a_block(statements, part):
    assert part in block(*statements).warnings[0]


@pytest.mark.parametrize(
    ("standard", "header"),
    [
        *(
            ("rating", name)
            for name in ("Line limit (MW)", "Thermal limit", "Smax", "PL", "Max MW", "Grenze [MW]")
        ),
        *(("demand", name) for name in ("Load (MW)", "PL", "Peak [MW]")),
        *(("pmax", name) for name in ("Max MW", "Installed (MW)", "Size")),
        *(("pmin", name) for name in ("Min MW", "Minimum stable level")),
        (",r,", ",Rij,"),
    ],
)
def test_an_unused_column_is_named_before_the_answer(standard, header):
    network, lossless = folder(standard, header), lossdsl.load_model("lossless")
    named = f"`{header.strip(',')}`"
    assert any(named in warning for warning in lossless.check(network))
    shown = " ".join(str(lossless.solve(network)).split())
    assert shown.index(named) < shown.index("$/h")


def test_a_blank_standard_column_counts_as_absent():
    network = folder(lines="from_bus,to_bus,r,x,rating,Thermal\n1,2,0.01,0.1,,60\n")
    assert "does not use `Thermal`" in network.warnings[0]


def test_a_column_that_the_model_reads_is_not_unused():
    network = folder("rating", "toll")
    model = lossdsl.parse_model("model m extends lossless\nminimize cost + sum(l.toll for l in lines)\nend")
    assert model.check(network) == []
    assert len(network.warnings) == 1


@pytest.mark.parametrize("header", ["Load (kW)", "load_kw", "Demand in kW", "demand/kW", "demandkW"])
def test_a_hint_to_rename_mentions_the_unit(header):
    assert "that is in mw, so convert the values from kw" in folder("demand", header).warnings[0].lower()


def test_hints_that_would_change_the_meaning():
    assert "convert the values from ohm" in refusal(folder, ",x,", ",Reactance (ohm),")
    assert "is in kVA" in refusal(lambda: folder(network="base_mva (kVA)\n100000\n"))
    Path("grid/network.csv").unlink()
    assert not any("mean `demand`" in warning for warning in folder("demand", "Qdemand").warnings)


def test_a_blank_price_beside_a_fixed_cost():
    network = folder(generators="id,bus,cost_0,cost_1\nA,1,0,\nB,2,0,30\n")
    assert network.warnings == [
        "`cost_1` is blank for generator A, so it is taken as 0 $/MWh. Write 0 to confirm that."
    ]


@pytest.mark.parametrize("header", ["Marginal cost ($/MWh)", "MC"])
def test_missing_costs_name_the_unused_column(header):
    message = refusal(lossdsl.load_model("lossless").solve, folder("cost_1", header))
    assert f"does not use `{header}`" in message
