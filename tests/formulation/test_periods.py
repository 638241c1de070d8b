"""Ramps, storage and commitment, against values worked out by hand or by other programs."""

import numpy as np
import period_samples as samples
import pytest
from support import solve, solved

approx = pytest.approx


def assert_prices(result, prices):
    assert result.buses["price"][list(prices)].tolist() == approx(list(prices.values()), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "cost", "outputs", "prices"),
    [
        ("lossless", 9450, [80, 0, 0, 120, 40, 10, 150, 9, 0], [-7.5, -7.5, 80, 80, 10, 50]),
        (
            "quadratic",
            9950.426,
            [81.3009, 0, 0, 121.3009, 40, 11.57258, 152.25, 11.25, 0],
            [-6.563536, -6.778749, 76.25415, 80, 10, 50],
        ),
    ],
)
def test_two_buses_by_hand(model, cost, outputs, prices):
    result = solved(model, samples.two_buses())
    assert result.cost == approx(cost, rel=1e-6)
    assert result.generators["output"].tolist() == approx(outputs, abs=1e-4)
    assert result.buses["price"].tolist() == approx(prices, rel=1e-5)
    assert result.storage["level"].tolist() == approx([64, 45.25, 4])
    # The last MWh replaces 0.8 MWh of an offer of 50.
    assert result.storage["value"].tolist() == approx([40] * 3, rel=1e-5)
    periods, settlement = result.periods, dict(result.settlement)
    assert periods["cost"].sum() == approx(result.cost)
    assert periods["hours"] @ periods[["demand", "losses"]].to_numpy() == approx(
        [710, result.losses], abs=1e-6
    )
    assert settlement["storage_revenue"] == approx(-60 * prices[1] + 15 * 80 + 33 * 50, rel=1e-5)
    assert settlement["other_revenue"] == approx(0, abs=1e-6)
    assert settlement.pop("load_payments") == approx(sum(settlement.values()))


@pytest.mark.parametrize(
    ("network", "model", "cost", "without_ramps", "without_stores", "prices"),
    [
        ((), "lossless", 11568.13, 11558.46, None, {(3, 26): 5.728163, (6, 27): 3.399834, (6, 4): 3.399834}),
        ((), "quadratic", 11740.66, 11731.51, None, {(3, 19): 6.228774, (2, 1): 3.327835, (6, 4): 3.437203}),
        (("pglib_opf_case118_ieee", 0.1), "lossless", 1825453, 1824248, 1826725,
         {(1, 94): 31.26662, (1, 103): 12.61217, (21, 49): 26.28593}),
        (("pglib_opf_case118_ieee", 0.1), "quadratic", 1899913, 1898947, 1901867,
         {(21, 112): 34.51328, (6, 100): 12.61217, (21, 49): 28.66733}),
        (("case118", 0.04), "lossless", 2426633, 2425343, None,
         {(9, 1): 38.79023, (6, 1): 32.11831, (21, 49): 38.79023}),
        (("case118", 0.04), "quadratic", 2498989, 2497905, None,
         {(9, 41): 42.60491, (6, 89): 30.58626, (21, 49): 38.69585}),
    ],
)  # fmt: skip
def test_ramps_and_stores(network, model, cost, without_ramps, without_stores, prices):
    day = samples.case118(*network) if network else samples.case30()
    result = solved(model, day)
    assert (result.status, result.cost) == ("optimal", approx(cost, rel=1e-6))
    assert_prices(result, prices)
    free = day.with_generators(ramp_up=np.inf, ramp_down=np.inf)
    assert solved(model, free).cost == approx(without_ramps, rel=1e-6)
    alone = solve(model, day.with_storage(None))
    assert (alone.status, alone.cost) == (
        ("optimal", approx(without_stores, rel=1e-6)) if without_stores else ("infeasible", None)
    )


@pytest.mark.parametrize(
    ("model", "costs", "prices"),
    [
        ("lossless", (4872, 4134.4, 4522.667), ([-48, -48, 1], [-48, -48, 1])),
        (
            "quadratic",
            (4951.388, 4219.985, 4604.939),
            ([-47.58682, -47.58682, 1.006641], [-47.59177, -47.58547, 1.006641]),
        ),
    ],
)
def test_charging_and_discharging_at_once(model, costs, prices):
    day = samples.negative_prices()
    free, forbidden = (solved(model, day, simultaneous_charging=choice) for choice in ("allow", "forbid"))
    assert (solved(model, day.with_storage(None)).cost, free.cost, forbidden.cost) == approx(costs, rel=1e-6)
    for result, wanted in zip((free, forbidden), prices, strict=True):
        assert result.buses["price"].xs(2, level="id").tolist() == approx(wanted, rel=1e-5)
    (warning,) = (warning for warning in free.warnings if "at once" in warning)
    assert "store 1 in period" in warning and "`simultaneous_charging = forbid`" in warning
    assert not any("at once" in warning for warning in forbidden.warnings)
    assert forbidden.storage["charge"].tolist() == approx([0, 11.11111, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("model", "cost", "prices"),
    [
        ("lossless", 118903.3, {(3, 4): 39.94274, (1, 2): 10, (7, 5): 10, (6, 1): 16.97736}),
        ("quadratic", 119630.7, {(6, 4): 39.89769, (6, 5): 10, (7, 5): 10, (6, 1): 16.9221}),
    ],
)
def test_commitment(model, cost, prices):
    result = solved(model, samples.committed(), minimum_output="commit")
    assert (result.status, result.cost) == ("optimal", approx(cost, rel=1e-6))
    assert result.certificate["gap"] < 1e-6
    schedule = ["".join(map(str, row)) for row in result.generators["on"].unstack("period").to_numpy(int)]
    assert schedule == ["00111110", "11111110", "00111110", "00110000", "11111111"]
    assert_prices(result, prices)
    assert result.periods["cost"].sum() == approx(result.cost)


@pytest.mark.parametrize(
    ("change", "cost"),
    [({"min_up": 1}, 118600.5), ({"min_down": 1}, 118703.3), ({"startup_cost": 0}, 116827.4),
     ({"initially_on": False}, 121803.3)],
)  # fmt: skip
def test_each_rule_of_commitment_counts(change, cost):
    day = samples.committed().with_generators(**change)
    assert solved("lossless", day, minimum_output="commit").cost == approx(cost, rel=1e-6)
