"""A model's own algebra on a network with periods, and the block `across periods`."""

import numpy as np
import pandas as pd
import period_samples as samples
import pytest
from support import solve, solved

import lossdsl

approx = pytest.approx
HOURS, SCALES = np.array([2, 0.5, 3]), [0.8, 1.1, 0.9]


def model(*lines, across=(), parent=" extends lossless"):
    block = ["across periods", *across, "end"] if across else []
    return "\n".join([f"model test{parent}", *lines, *block, "end", ""])


@pytest.fixture(scope="module")
def case9():
    return lossdsl.load_network("case9")


@pytest.fixture(scope="module")
def day(case9):
    return samples.over(case9, SCALES, HOURS)


def test_a_budget_of_water_and_a_ramp_of_ones_own(day):
    text = model(
        across=[
            "variable extra >= 0",
            "constraint water: sum(t.hours * P[2, t] for t in periods) <= 400 + extra",
            "constraint smooth[t in periods if not t.is_first]: P[2, t] - P[2, t.previous] <= 20",
            "minimize total + 6 * extra",
        ]
    )
    result = solved(text, day)
    output = result.generators["output"].xs(2, level="id")
    assert HOURS @ output == approx(400 + result["extra"]) and result["extra"] > 1
    assert output[2] - output[1] == approx(20)
    assert result.dual("water") == approx(-6)
    assert result.cost == approx(result.periods["cost"].sum() + 6 * result["extra"])
    # The price of the water stands in for the budget, and the built-in ramp for the one above.
    dearer = day.with_generators(2, cost_1=1.2 + 6, ramp_up=40)
    assert result.cost == approx(solved("lossless", dearer).cost - 6 * 400)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("sum(t.hours for t in periods)", 5.5),
        ("sum(b.demand[t] * t.hours for b in buses, t in periods)", 315 * HOURS @ SCALES),
        ("sum(load[t.next] for t in periods if not t.is_last)", 315 * 2),
        ("sum(g.pmax for g in generators if g.bus == buses[2])", 300),
        ("sum(u.hours for t in periods, u in periods if u < t and t == 3)", 2.5),
        ("sum(t.elapsed for t in periods if t > 1)", 4.5),
        ("sum(length(heavy[t]) for t in periods) + 10 * length(heavy)", 5 + 30),
        ("sum(rate[g] + rate[g, 2] for g in generators) + two + two[1]", 16),
        ("sum(P) - sum(load[t] for t in periods)", 0),
        (
            "sum(listed[9, t] + keyed[5, t] + nested[1, 2, t] for t in periods)",
            (125 + 90 + 315) * sum(SCALES),
        ),
        ("total - sum(t.hours * cost[t] for t in periods)", 0),
    ],
)
def test_names_of_a_period_take_it_as_their_last_index(day, formula, wanted):
    lines = [
        "parameter load = sum(b.demand for b in buses)",
        "parameter two = 2",
        "parameter rate[generators] = [1, 2, 3]",
        "parameter listed[buses] = [b.demand for b in buses]",
        "parameter keyed = [b => b.demand for b in buses]",
        "parameter nested = [[1, load], [3, 4]]",
        "set heavy = [b for b in buses if b.demand > 95]",
    ]
    result = solved(model(*lines, across=[f"expression found = {formula}"]), day)
    assert result["found"] == approx(wanted, abs=1e-5)


@pytest.mark.parametrize(
    ("lines", "across", "words"),
    [
        ([], ["constraint c: P[1] <= 5"], "`P` takes 2 indices, not 1.*Write `P\\[..., t\\]`"),
        (["variable y >= 0"], ["constraint c: y <= 5"], "`y` takes 1 index, not 0"),
        ([], ["variable y", "constraint c[t in periods]: y[t] <= 5"], "`y` takes 0 indices, not 1"),
        ([], ["constraint c[t in periods]: P[1, t.previous] <= 5"], "period 1 is the first.*not t.is_first"),
        ([], ["constraint c[t in periods]: P[1, t - 1] <= 5"], "this is a period.*`t.previous`"),
        ([], ["parameter p = sum(b.demand for b in buses)"], "`b.demand` differs.*`b.demand\\[t\\]`"),
        (["parameter d = buses[5].demand"], ["parameter p = d"], "`d` differs between periods"),
        (["constraint c: P[1] <= y"], ["variable y"], "`y` is known only inside `across periods`"),
        (["parameter n = length(periods)"], [], "`periods` is known only inside `across periods`"),
        ([], ["unserved = 1000"], "holds only declarations and an objective"),
        ([], ["expression e = generators[1].cost(5)"], "a cost curve belongs to one period"),
        (["across days", "end"], [], "there is no block `across days`"),
        (["across periods"], [], "this model has no `end`"),
    ],
)
def test_a_slip_is_named(day, lines, across, words):
    with pytest.raises(lossdsl.Error, match=f"(?s){words}"):
        solve(model(*lines, across=across), day)


def test_a_network_with_no_periods_has_one(case9):
    text = model(across=["constraint water: sum(t.hours * P[2, t] for t in periods) <= 50"])
    result = solved(text, case9)
    assert result.cost == approx(solved("lossless", case9.with_generators(2, pmax=50)).cost)
    assert result.periods.empty and result.generators.index.nlevels == 1


def test_a_models_own_names_keep_their_meaning():
    lines = [
        f"parameter {name} = 3" for name in ("hours", "storage", "periods", "total", "simultaneous_charging")
    ]
    lines += [
        "variable 1 <= level <= 1",
        "variable charge == hours",
        "constraint ramp: on >= 0",
        "variable on == 1",
    ]
    result = solved(model(*lines), samples.two_buses(), hours=4, simultaneous_charging=2)
    assert result.cost == approx(9450)
    assert result["charge"].tolist() == [4] * 3
    assert result.storage["level"].tolist() == approx([64, 45.25, 4])


def test_the_model_may_bound_a_stores_level():
    result = solved(model("constraint low[s in storage]: level[s] <= 50"), samples.two_buses())
    assert result.storage["level"].max() == approx(50) and result.cost > 9451


def test_the_periods_give_a_parameter(case9):
    text = model("parameter cap", "parameter most[generators] = 300", "constraint c: P[1] <= cap",
                 "constraint d[g in generators]: P[g] <= most[g]")  # fmt: skip
    day = samples.over(case9, [1, 1], [2, 3], cap=[50, 60], **{"most[2]": [np.nan, 100]})
    result = solved(text, day)
    apart = [solved(text, case9, cap=50), solved(text, case9, cap=60, most=[300, 100, 300])]
    assert result.cost == approx(2 * apart[0].cost + 3 * apart[1].cost)
    assert result.dual("c").tolist() == approx([each.dual("c") for each in apart])
    with pytest.raises(lossdsl.Error, match="neither a column of the network nor a parameter"):
        solve("lossless", day)
    with pytest.raises(lossdsl.Error, match="no value in period 2"):
        solve(text, samples.over(case9, [1, 1], cap=[50, np.nan]))


def test_a_unit_that_is_out_of_service_in_one_period(case9):
    day = samples.over(case9.with_generators(ramp_up=5), [1, 1, 1], **{"generators.in_service[3]": [1, 0, 1]})
    text = model(across=["expression made = sum(P[g, t] for t in periods for g in generators[t])"])
    result = solved(text, day)
    output = result.generators["output"].unstack()
    assert result["made"] == approx(3 * 315)
    assert output.loc[2, 3] == 0 and output.loc[3, 3] > 50
    assert (output.loc[2] - output.loc[1])[[1, 2]].tolist() == approx([5, 5])


def test_periods_labelled_by_time(case9):
    times = pd.date_range("2030-03-31", periods=3, freq="h", tz="Europe/Berlin", name="period")
    day = case9.with_generators(ramp_up=60).with_periods(pd.DataFrame({"demand_scale": SCALES}, times))
    text = model(across=[f'constraint c[t in periods if t == "{times[2]}"]: P[2, t] <= 50'])
    result = solved(text, day)
    assert result.generators.loc[(times[2], 2), "output"] == approx(50)
    assert result.dual("ramp").index.get_level_values(-1).unique().equals(times[1:])


COPPER_PLATE = [
    "variable g.pmin <= P[g in generators] <= g.pmax",
    "constraint balance: sum(b.demand for b in buses) / base_mva == sum(P) / base_mva",
    "minimize sum(g.cost(P[g]) for g in generators)",
]


def test_a_model_with_no_flow_has_ramps_and_stores():
    day = samples.two_buses().with_lines(rating=np.inf)
    own, built_in = solved(model(*COPPER_PLATE, parent=""), day), solved("lossless", day)
    assert own.cost == approx(built_in.cost)
    assert own.buses["price"].tolist() == approx(built_in.buses["price"].tolist())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("balance", "supply", "no balance that store 1 could enter"),
        ("in buses", "in buses if b != 2", "no balance that store 1 could enter"),
        ("P", "made", "has no output to limit"),
    ],
)
def test_a_model_with_no_place_for_them_is_refused(old, new, words):
    with pytest.raises(lossdsl.Error, match=words):
        solve(model(*COPPER_PLATE, parent="").replace(old, new), samples.two_buses())
