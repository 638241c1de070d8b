import pytest
from pytest import approx

import lossdsl
from lossdsl.solving import operating_points

LADDER = ["exact", "taylor", "nominal", "dc_current", "dc_slack", "acopf_current"]


def test_the_ladder_on_case2869pegase():
    """Costs from an independent implementation, and the other measures from Garcia, Baldick and Siddiqi's Table I."""
    comparison = lossdsl.compare(LADDER, "case2869pegase")
    table = comparison.differences
    assert table["cost"].tolist() == approx(
        [133982.19, 133980.05, 134149.76, 134116.51, 134076.81, 133993.48], abs=0.05
    )
    taylor = table.loc["taylor"]
    # Two units of equal cost with no resistance between them share their output as rounding has it.
    exact, series = (result.generators.set_index("bus")["output"] for result in comparison.results[:2])
    tied = (series - exact)[[7329, 7661]]
    moved = taylor["dispatch_difference_sum"] - tied.abs().sum() + abs(tied.sum())
    assert [moved, taylor["dispatch_difference_max"]] == approx([58.06, 5.21], abs=0.05)
    assert taylor[["least_price", "greatest_price"]].tolist() == approx([0.99, 1.12], abs=0.005)
    assert taylor["price_error_max"] == approx(0.0011, abs=1e-4)
    assert taylor["angle_difference_max_deg"] == approx(13.877, abs=0.005)
    # Its unrated lines could turn past 90°. Held within that, the same point is proved.
    network = lossdsl.load_network("case2869pegase")
    shift = network.lines["shift_deg"]
    held = lossdsl.load_model("exact").solve(
        network.with_lines(angle_min_deg=shift - 90, angle_max_deg=shift + 90)
    )
    assert (held.status, held.cost) == ("optimal", approx(table.loc["exact", "cost"], rel=1e-8))


def test_the_voltage_model_is_solved_once_for_each_network(monkeypatch):
    solves, original = [], operating_points._solution
    monkeypatch.setattr(
        operating_points, "_solution", lambda *arguments: solves.append(1) or original(*arguments)
    )
    network = lossdsl.load_network("case9").with_demand_scaled(0.987)
    lossdsl.compare(["exact", "taylor"], network)
    assert len(solves) == 1
    network.buses.loc[5, "demand"] += 1
    lossdsl.load_model("exact").solve(network)
    assert len(solves) == 2


def test_a_failing_model_keeps_the_other_rows():
    broken = lossdsl.load_model("fnd").replace(limit="abs(flow) >= rating")
    comparison = lossdsl.compare({"first": "fnd", "broken": broken, "last": "lossless"}, "negative_price")
    assert comparison.differences["status"].tolist() == ["optimal", "not_converged", "optimal"]
    assert comparison.differences.loc["last", "cost_difference"] == approx(945 - 983.53907)
    assert comparison.to_dict()["differences"][1]["cost"] is None
    assert "separate ranges" in str(comparison)


def test_the_price_error_is_finite_at_a_price_of_zero():
    error = lossdsl.compare(["relaxed", "fnd"], "negative_price").differences.loc["fnd", "price_error_max"]
    assert error == approx(47.590882 / (0.01 * (1 + 2.053848) / 3), rel=1e-4)


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("3_lmbd", 5.8126e3),
        ("5_pjm", 1.7552e4),
        ("14_ieee", 2.1781e3),
        ("89_pegase", 1.0729e5),
        ("197_snem", 1.5017),
        ("300_ieee", 5.6522e5),
    ],
)
def test_acopf_meets_the_pglib_baseline(case, cost):
    assert float(f"{lossdsl.load_model('acopf').solve(f'pglib_opf_case{case}').cost:.4e}") == cost
