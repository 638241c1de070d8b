"""A result that is far from the AC power flow says why. The AC OPF is the judge."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from pytest import approx

import lossdsl
from lossdsl.network.grid import Grid
from lossdsl.physics.unit_mistakes import unit_mistakes
from lossdsl.solving import procedure


def network(*statements):
    with TemporaryDirectory() as folder:
        path = Path(folder, "test.loss")
        path.write_text("\n".join(["network test", *statements, "end", ""]))
        return lossdsl.load_network(path)


def feeder(demand, r=0.06, x=0.01, far_voltage=1, shift=0):
    return network(
        "base_mva = 1",
        "bus 1 reference, vmin = 1, vmax = 1",
        f"bus 2 demand = {demand}, voltage = {far_voltage}, vmin = 0.8",
        "generator 1 at 1 cost = 50 * P, qmin = -9, qmax = 9",
        f"line 1 -> 2 r = {r}, x = {x}, shift_deg = {shift}",
    )


def remote_slack():
    """Ten lines feed a town, and the slack bus hangs on a line of its own."""
    statements = ["bus 0 reference", "generator 0 at 0 cost = 90 * P", "line tie: 0 -> 11 r = 0, x = 0.01"]
    for bus in range(1, 11):
        statements += [
            f"bus {bus}",
            f"generator {bus} at {bus} pmax = 100, cost = P",
            f"line {bus}: {bus} -> 11 r = 0.03, x = 0.1",
        ]
    return network("bus 11 demand = 1000", *statements)


def solve(model, case, **options):
    return lossdsl.load_model(model).solve(case, **options)


def said(result):
    return [warning for warning in result.warnings if "r * flow^2" in warning]


@pytest.mark.parametrize("model", ["cosine", "nominal", "egret_btheta"])
def test_fixed_voltages_on_a_resistive_line(model):
    result, true = solve(model, feeder(0.1)), solve("acopf", feeder(0.1))
    assert result.losses > 30 * true.losses
    (warning,) = said(result)
    assert warning.startswith("Resistance exceeds reactance on line 1,")
    assert f"{result.losses:.4g} MW" in warning


@pytest.mark.parametrize("model", ["quadratic", "exact", "powermodels_dcpll"])
def test_a_model_that_suits_a_feeder_is_not_blamed(model):
    result = solve(model, feeder(0.1))
    assert result.losses == approx(solve("acopf", feeder(0.1)).losses, rel=0.02)
    assert not said(result)


def test_case_voltages_that_hold_the_true_drop_are_not_blamed():
    true = solve("acopf", feeder(0.5))
    result = solve("cosine", feeder(0.5, far_voltage=true.buses["voltage"][2]))
    assert result.losses == approx(true.losses, rel=1e-3)
    assert not said(result)


def test_a_users_own_large_loss_is_not_put_down_to_resistance():
    model = lossdsl.parse_model("model hot extends quadratic\nloss = 5 * r * flow^2\nend\n")
    assert not said(model.solve(feeder(0.1)))


def test_a_sound_feeder_with_no_solution_at_fixed_voltages():
    assert solve("acopf", feeder(0.5)).solved
    result = solve("nominal", feeder(0.5))
    assert result.status == "infeasible"
    assert "Resistance exceeds reactance on line 1." in result.message
    assert "up to 37 times" in result.message


def test_case_voltages_that_no_power_flow_gave():
    case = feeder(0.1, r=0.005, far_voltage=1.03)
    result = solve("cosine", case)
    assert result.losses > 100 * solve("acopf", case).losses
    (warning,) = said(result)
    assert "voltages differ across line 1. That alone loses 0.036 MW" in warning  # 40 * 0.03^2


def test_losses_that_the_slack_bus_would_have_to_send():
    (warning,) = said(solve("lossless", remote_slack()))
    assert "leave out about 30 MW" in warning and "bus 0 sends that too, over line tie." in warning
    result = solve("quadratic", remote_slack())
    assert result.lines["flow"]["tie"] == approx(30, rel=0.05)
    assert not said(result)


@pytest.mark.parametrize(
    "case", ["two_bus", "three_bus", "two_node", "six_bus", "case9", "case30", "case118"]
)
def test_ordinary_cases_get_no_such_warning(case):
    for model in ("lossless", "dc_slack", "loss_factors", "cosine"):
        assert not said(solve(model, case))


def test_a_search_for_the_cause_that_runs_out_of_time_says_so(monkeypatch):
    def use_up_the_time(formulation, request, is_refuted):
        object.__setattr__(request, "deadline", 0.0)

    monkeypatch.setattr(procedure, "diagnose", use_up_the_time)
    model = lossdsl.parse_model("model m extends lossless\nconstraint c: flow[1] + P[1] <= -1\nend\n")
    result = model.solve(feeder(0.1), "highs")
    assert result.status == "infeasible" and "The time limit ended the search" in result.message


def in_ohms(case, line=None):
    lines = case.lines if line is None else case.lines.loc[[line]]
    return case.with_lines(r=lines["r"] * 529, x=lines["x"] * 529)


@pytest.mark.parametrize("model", ["quadratic", "loss_factors", "acopf"])
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda case: in_ohms(case, 2), "The impedance of line 2 is far above"),
        (in_ohms, "Are `r` and `x` in ohms?"),
        (lambda case: case.with_demand_scaled(1000), "is the demand in kW"),
        (lambda case: case.with_lines(6, rating=2.4), "write 2.4 p.u. as 240."),
        (
            lambda case: case.with_lines(rating=case.lines["rating"] / 100),
            "The rating of lines 1 and 6 is tiny",
        ),
    ],
)
def test_a_mistake_in_units_is_named_with_or_without_a_solution(model, mistake, words):
    case = mistake(lossdsl.load_network("pjm_five_bus"))
    result = solve(model, case, time_limit=0.2)
    assert words in result.warnings[0] and words in lossdsl.load_model(model).check(case)[0]
    assert result.status != "infeasible" or "Check the units first" in result.message


def test_a_constant_loss_in_megawatts():
    model = lossdsl.load_model("quadratic")
    (warning,) = model.replace(loss="r * flow^2 + 0.2").solve("case9").warnings
    assert "the lines lose 180 MW" in warning and "`0.2 / 100`" in warning
    assert model.replace(loss="r * flow^2 + 0.2 / 100").solve("case9").warnings == []


@pytest.mark.parametrize(
    "case", ["two_bus", "case33bw", "case141", "case145", "case300", "case89pegase", "case_ACTIVSg500"]
)
def test_feeders_and_reduced_networks_are_not_taken_for_mistakes(case):
    assert unit_mistakes(Grid(lossdsl.load_network(case))) == []
