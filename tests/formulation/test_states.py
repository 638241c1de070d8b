"""States that are stacked in one grid, and coupled by nothing, give what they give one by one."""

import numpy as np
import pandas as pd
import pytest

import lossdsl
from lossdsl.language.scope import standard_library

SCALES = np.array([0.7, 1, 1, 0.7, 1, 0.7])
HOURS = np.array([4, 2, 0.5, 1.5, 6, 10])
MODELS = [
    name
    for name in standard_library().names("model")
    if lossdsl.load_model(name)._specification.needs_network
]


def over(network, scales=SCALES):
    return network.with_periods(
        pd.DataFrame({"hours": HOURS[: len(scales)], "demand_scale": scales}, range(1, len(scales) + 1))
    )


@pytest.fixture(scope="module")
def case30():
    network = lossdsl.load_network("case30")
    return network, {scale: network.with_demand_scaled(scale) for scale in SCALES}


@pytest.mark.parametrize("name", MODELS)
def test_six_states_give_the_sum_of_six_solves(name, case30):
    (network, scaled), model = case30, lossdsl.load_model(name)
    if name == "line_switching":
        # The search grows with the product of the periods' choices, and is slow with losses.
        model = model.replace(switches=[6], loss="none")
    alone = {scale: model.solve(each) for scale, each in scaled.items()}
    apart = [alone[scale] for scale in SCALES]
    stacked = model.solve(over(network))
    assert stacked.solved, stacked.message
    for total in ("cost", "demand", "generation", "losses"):
        wanted = HOURS @ [getattr(result, total) for result in apart]
        assert getattr(stacked, total) == pytest.approx(
            wanted, rel=1e-6 if total == "cost" else 1e-4, abs=1e-6
        )
    for period, result in enumerate(apart, start=1):
        prices = stacked.buses.loc[period, "price"]
        pd.testing.assert_series_equal(prices, result.buses["price"], rtol=1e-3, check_index_type=False)
    for part, amount in (stacked.settlement or {}).items():
        assert amount == pytest.approx(
            HOURS @ [result.settlement.get(part, 0) for result in apart], rel=1e-3, abs=0.05
        )


@pytest.mark.parametrize(("scale", "words"), [(2, "The network in period 2 lacks"), (1.45, "in period 2 by")])
def test_a_diagnosis_names_the_state(scale, words, case30):
    network = case30[0]
    result = lossdsl.load_model("lossless").solve(over(network, [1, scale, 1]))
    assert words in result.message
    alone = lossdsl.load_model("lossless").solve(network.with_demand_scaled(scale)).diagnosis["causes"]
    assert result.diagnosis["causes"] == [
        cause | {"period": 2, "amount": pytest.approx(cause["amount"], rel=1e-4)} for cause in alone
    ]
