"""Faults that users of other tools report, on a two-bus case. Expected values are MATPOWER 8.1's, or arithmetic."""

import pytest
from pytest import approx
from support import BUS_1, BUS_2, branch, generator, linear, solve, solved, two_bus_case

import lossdsl

LINK = "mpc.dcline = [{} {} 1 0 0 0 0 1 1 {} {} 0 0 0 0 {} {}];\n"


@pytest.fixture
def case(tmp_path):
    return lambda **tables: two_bus_case(tmp_path, **tables)


@pytest.mark.parametrize("rating", [200, 20000, 0])
def test_losses_do_not_depend_on_a_slack_rating(case, rating):
    path = case(branch_rows=[branch(rating=rating)])
    result = solved("quadratic", path)
    assert result.losses == approx(1.0101, abs=1e-4)
    assert result.buses["price"].tolist() == approx([10, 10.2031], abs=1e-4)
    chords = solved("piecewise", path, segments="chords(6)")
    assert chords.approximation["true_losses"] == approx(1e-4 * chords.lines.loc[1, "flow"] ** 2)
    assert chords.losses > chords.approximation["true_losses"]
    assert "segments are coarse" in chords.warnings[-1]


def test_a_negative_offer_burns_power_only_in_the_relaxation(case):
    path = case(gencost=[linear(-10), linear(30)])
    exact = solved("quadratic", path)
    assert (exact.losses, exact.buses.loc[2, "price"]) == approx((1.0101, -10.2031), abs=1e-4)
    relaxed = solved("quadratic", path, relax="loss")
    assert relaxed.losses == approx(100, abs=1e-4)
    assert relaxed.buses["price"].tolist() == approx([0, 0], abs=1e-5)
    assert any("fictitious" in warning for warning in relaxed.warnings)


def test_a_loss_linear_in_the_absolute_flow_matches_the_net_flow_or_is_flagged(case):
    path = case(gencost=[linear(-10), linear(30)])
    exact = solved("quadratic", path, loss="0.02 * abs(flow)")
    assert exact.losses == approx(0.02 * exact.lines.loc[1, "flow"])
    split = solved("quadratic", path, loss="0.02 * abs(flow)", segments="chords(2, span = 3)")
    assert split.approximation["fictitious_losses"] > 1
    assert any("fictitious" in warning for warning in split.warnings)


def test_price_parts_move_with_the_reference_and_totals_do_not(case):
    first, second = (solved("quadratic", case(), reference=bus).buses for bus in (1, 2))
    assert first.loc[2, ["energy", "loss", "congestion"]].tolist() == approx([10, 0.2031, 0], abs=1e-4)
    assert second.loc[1, ["energy", "loss", "congestion"]].tolist() == approx([10.2031, -0.2031, 0], abs=1e-4)
    assert first["price"].tolist() == approx(second["price"].tolist())


def test_case5_prices_reconcile_with_the_line_duals():
    result = solved("lossless", "case5")
    lines, price = result.lines, result.buses["price"]
    assert result.cost == approx(17479.90, abs=0.01)
    assert price.tolist() == approx([16.977, 26.385, 30, 39.943, 10], abs=1e-3)
    # Kirchhoff's voltage law in the dual: weighted by susceptance, the flow duals cancel at every bus.
    weighted = lines["flow_dual"] / lossdsl.load_network("case5").lines["x"]
    at_buses = (
        weighted.groupby(lines["from_bus"]).sum().sub(weighted.groupby(lines["to_bus"]).sum(), fill_value=0)
    )
    assert at_buses.abs().max() < 1e-6 < weighted.abs().max()


@pytest.mark.parametrize(
    "solver", ["auto", "ipopt", "highs", "native", "scip", "pyomo:pounce", "pyomo:highs"]
)
def test_every_solver_gives_one_sign(case, solver):
    result = solved("lossless", case(branch_rows=[branch(rating=60)]), solver)
    assert result.buses["price"].tolist() == approx([10, 30], abs=1e-5)
    assert result.lines.loc[1, "shadow_price"] == approx(20, abs=1e-5)


def test_the_shadow_price_is_the_saving_per_extra_megawatt(case):
    tight, looser = (solved("lossless", case(branch_rows=[branch(rating=rating)])) for rating in (60, 61))
    assert tight.cost - looser.cost == approx(tight.lines.loc[1, "shadow_price"])


@pytest.mark.parametrize(
    ("twin", "flows"),
    [({"shift": 3}, [76.180, 23.820]), ({"tap": 1.25}, [55.556, 44.444]), ({"x": -0.3}, [150, -50])],
)
def test_parallel_lines(case, twin, flows):
    result = solved("lossless", case(branch_rows=[branch(), branch(**twin)]))
    assert result.lines["flow"].tolist() == approx(flows, abs=1e-3)


def test_both_dc_conventions_have_a_name(case):
    path = case(branch_rows=[branch(r=0.1)])
    assert solved("lossless", path).buses.loc[2, "angle_deg"] == approx(-5.7296, abs=1e-4)
    assert solved("lossless", path, flow="nominal").buses.loc[2, "angle_deg"] == approx(-11.459, abs=1e-3)


def test_shift_factors_and_angles_agree_with_a_phase_shifter(case):
    path = case(branch_rows=[branch(rating=60), branch(shift=3)])
    angles, factors = (solved(model, path, flow="matpower") for model in ("fnd", "shift_factors"))
    assert angles.lines.loc[1, "flow"] == approx(60)
    assert factors.cost == approx(angles.cost)
    assert factors.lines["flow"].tolist() == approx(angles.lines["flow"].tolist())
    assert factors.buses["price"].tolist() == approx(angles.buses["price"].tolist())


def test_islands(case):
    path = case(
        bus=[BUS_1, BUS_2, "3" + BUS_1[1:], "4" + BUS_2[1:]],
        gen=[generator(bus) for bus in (1, 2, 3, 4)],
        branch_rows=[branch(), branch(3, 4)],
        gencost=[linear(price) for price in (10, 30, 20, 30)],
    )
    result = solved("lossless", path)
    assert result.cost == approx(3000)
    assert result.buses["price"].tolist() == result.buses["energy"].tolist() == approx([10, 10, 20, 20])
    assert solved("loss_factors", path).buses["energy"].tolist() == approx([10, 10, 20, 20])


def test_a_second_reference_is_an_ordinary_bus(case):
    result = solved("lossless", case(bus=[BUS_1, BUS_2.replace("2 1", "2 3", 1)]))
    assert result.cost == approx(1000)
    assert "not bus 2" in result.warnings[0]


def test_a_bus_out_of_service_is_dropped_and_a_stranded_one_is_named(case):
    dropped = solved("lossless", case(bus=[BUS_1, BUS_2, "7 4 50 0 0 0 1 1 0 230 1 1.1 0.9"]))
    assert dropped.cost == approx(1000)
    assert dropped.buses["price"].isna().tolist() == [False, False, True]
    assert "50 MW" in dropped.warnings[0] and "bus 7" in dropped.warnings[0]
    stranded = solve("lossless", case(bus=[BUS_1, BUS_2, "7 1 50 0 0 0 1 1 0 230 1 1.1 0.9"]))
    assert (stranded.status, stranded.cost) == ("infeasible", None)
    assert "bus 7 lacks 50 MW" in stranded.message


def test_an_offline_generator_at_the_reference(case):
    result = solved(
        "lossless",
        case(gen=[generator(1, pmin=50, status=0), generator(2)], gencost=["2 0 0 2 10 500", linear(30)]),
    )
    assert result.cost == approx(3000)
    assert result.buses["price"].tolist() == approx([30, 30])
    assert result.generators["output"].to_dict() == approx({1: 0, 2: 100})


@pytest.mark.parametrize(
    ("line", "flow"),
    [
        ({}, 100),
        ({"angles": (0, 0)}, 100),
        ({"angles": (-30, 0)}, 0),
        ({"angles": (-3, 3)}, 52.360),
        ({"angles": (-5, 5), "shift": 3}, 34.907),
    ],
)
def test_ratings_of_zero_and_angle_limits(case, line, flow):
    result = solved("lossless", case(branch_rows=[branch(**line)]))
    assert result.lines.loc[1, "flow"] == approx(flow, abs=1e-3)
    assert result.cost == approx(3000 - 20 * flow, abs=0.02)
    assert result.lines.loc[1, "shadow_price"] == 0
    assert result.lines.loc[1, "angle_shadow_price"] == approx(0 if flow == 100 else 20 * 17.45329, rel=1e-5)


def test_no_angle_limit_is_invented(case):
    result = solved("lossless", case(branch_rows=[branch(x=2)]))
    assert result.buses.loc[2, "angle_deg"] == approx(-114.59, abs=0.01)
    assert "beyond 90°" in result.warnings[-1]


@pytest.mark.parametrize("curve", ["2 0 0 3 -0.01 10 0", "2 0 0 4 -0.001 0.1 10 0"])
def test_a_polynomial_cost_that_is_not_convex_is_refused(case, curve):
    with pytest.raises(lossdsl.Error, match="generator 1 is not convex"):
        solve("lossless", case(gencost=[curve, linear(30)]))


@pytest.mark.parametrize(
    ("curve", "cost"),
    [
        ("2 0 0 2 10 0 99", 1000),
        ("2 0 0 4 0.0001 0 10 5", 1105),
        ("1 0 0 3 0 0 20 100 40 400", 1300),
        ("1 0 0 2 0 7 10 107", 1007),
    ],
)
def test_cost_rows(case, curve, cost):
    result = solved("lossless", case(gencost=[curve, linear(30)]))
    assert (result.status, result.cost) == ("optimal", approx(cost))


def test_missing_costs_are_named():
    with pytest.raises(lossdsl.Error, match=r"costs are missing(.|\n)*gencost"):
        solve("lossless", "case4gs")


def test_a_dispatchable_load(case):
    path = case(gen=[generator(1), generator(2), generator(2, -50, 0)], gencost=map_linear(10, 30, 20))
    for solver in ("auto", "pyomo:highs"):
        result = solved("lossless", path, solver)
        assert (result.cost, result.generators.loc[3, "output"]) == approx((500, -50))


def map_linear(*prices):
    return [linear(price) for price in prices]


def test_dc_lines_take_part_and_create_no_energy(case):
    forward = solved(
        "lossless", case(branch_rows=[branch(rating=20)], more=LINK.format(1, 2, 0, 50, 1, 0.02))
    )
    assert forward.cost == approx(1660)
    path = case(branch_rows=[branch(rating=20)], more=LINK.format(2, 1, -50, 50, 0, 0.02))
    reverse = solved("lossless", path)
    assert reverse.links.loc[1, ["flow", "loss"]].tolist() == approx([-49, 1])
    assert reverse.generation == approx(101)
    assert solved("acopf", path).links.loc[1, ["flow", "loss"]].tolist() == approx([-49, 1], abs=1e-5)


def test_a_dc_line_that_burns_power_says_so(case):
    result = solved("lossless", case(gencost=map_linear(-10, 30), more=LINK.format(1, 2, -50, 50, 0, 0.02)))
    assert "both ways at once on link 1" in result.warnings[-1]


def test_negative_resistance_is_kept_and_noted(case):
    result = solved("quadratic", case(branch_rows=[branch(r=-0.01)]))
    assert result.losses == approx(-0.9901, abs=1e-4)
    assert "not convex" in result.warnings[0]


@pytest.mark.parametrize("model", ["lossless", "cosine", "loss_factors", "piecewise"])
def test_a_line_with_no_reactance_ties_its_buses(case, model):
    result = solved(model, case(branch_rows=[branch(x=0, rating=60)]))
    assert result.lines.loc[1, ["flow", "loss", "shadow_price"]].tolist() == approx([60, 0, 20], abs=1e-5)
    assert result.buses["angle_deg"].tolist() == approx([0, 0], abs=1e-8)
    assert result.buses["congestion"].tolist() == approx([0, 20], abs=1e-5)
    assert any("x = 0" in warning for warning in result.warnings)


def test_shunts(case):
    path = case(bus=[BUS_1, "2 1 100 0 5 0 1 1.02 0 230 1 1.1 0.9"])
    assert solved("lossless", path).cost == approx(1050)
    assert solved("lossless", path, shunts="ignore").cost == approx(1000)
    assert solved("lossless", path, voltage="case").demand == approx(100 + 5 * 1.02**2)


def test_the_reference_keeps_its_angle(case):
    result = solved("lossless", case(bus=["1 3 0 0 0 0 1 1 30 230 1 1.1 0.9", BUS_2]))
    assert result.buses["angle_deg"].tolist() == approx([30, 30 - 5.7296], abs=1e-4)


def test_a_negative_rating_is_infeasible(case):
    result = solve("lossless", case(branch_rows=[branch(rating=-5)]))
    assert result.status == "infeasible"
    assert "rating of line 1 is negative" in result.message
