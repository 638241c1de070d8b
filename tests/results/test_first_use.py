"""A result makes its tables on first use, and nothing that happens before then changes them."""

import copy
import dataclasses
import pickle

import pandas as pd
import pytest

import lossdsl


def numbers(result):
    return result.to_dict() | {"seconds": None}


@pytest.mark.parametrize("name", ["quadratic", "loss_factors"])
@pytest.mark.parametrize("has_periods", [False, True])
def test_later_edits_updates_and_solves_do_not_reach_a_result(name, has_periods):
    model, network = lossdsl.load_model(name), lossdsl.load_network("case9")
    if has_periods:
        stores = pd.DataFrame({"bus": [5], "power": [10], "energy": [30]})
        network = network.with_storage(stores).with_periods(pd.DataFrame({"demand_scale": [0.8, 1.1]}))
    expected = numbers(model.solve(network))
    problem = model.compile(network)
    result = problem.solve()
    for table in (network.buses, network.generators, network.lines, network.storage, network.periods):
        for place, dtype in enumerate(table.dtypes):
            if dtype.kind in "fi":
                table.iloc[:, place] += 1
    problem.update(demand={5: 20})
    problem.solve()
    problem.update(cost_1={1: 40}, rating={2: 30})
    problem.solve()
    assert numbers(result) == expected


@pytest.mark.parametrize(
    "read",
    [
        lambda result: vars(result)["buses"],
        lambda result: copy.copy(result).buses,
        lambda result: pickle.loads(pickle.dumps(result)).buses,
        lambda result: dataclasses.replace(result, model="other").buses,
        lambda result: dataclasses.asdict(result)["buses"],
    ],
)
def test_each_way_to_read_a_new_result_finds_its_tables(read):
    result = lossdsl.load_model("fnd").solve("two_bus")
    assert read(result)["price"].tolist() == pytest.approx([0.6, 1.0])


def test_what_is_assigned_before_the_first_use_stays():
    result = lossdsl.load_model("fnd").solve("two_bus")
    result.model, result.warnings = "mine", ["checked"]
    assert result.losses == pytest.approx(6.25)
    assert (result.model, result.warnings) == ("mine", ["checked"])
    assert result.buses is result.buses
