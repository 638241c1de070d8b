import numpy as np
import pandas as pd
import pytest
from network_samples import refusal, small

from lossdsl.network.horizon import Horizon

STORE = {"id": ["battery"], "bus": [2], "power": [30], "energy": [100]}


def over(**columns):
    return small().with_periods(pd.DataFrame(columns))


def test_periods_are_applied_as_scenarios_are_and_leave_the_network_alone():
    network = small()
    table = {
        "hour": [1, 2, 3],
        "demand": [50, None, 80],
        "demand_scale": [1, 2, 0.5],
        "pmax[2]": [None, 7, None],
        "generators.ramp_up (MW/h)": [5, np.inf, 5],
    }
    day = network.with_periods(pd.DataFrame(table))
    horizon = Horizon(day)
    assert horizon.column("buses", "demand").tolist() == [[0, 50], [0, 200], [0, 40]]
    assert horizon.column("generators", "pmax")[:, 1].tolist() == [200, 7, 200]
    assert (day.periods.index.name, day.periods["hours"].tolist()) == ("period", [1, 1, 1])
    assert not network.has_periods and not day.with_periods(None).has_periods


def test_scaling_the_demand_scales_a_period_that_states_it():
    day = over(demand=[50, 80]).with_demand_scaled(1.5)
    assert Horizon(day).column("buses", "demand")[:, 1].tolist() == [75, 120]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"hours": [1, 0]}, "index 1: column 1, `hours`: `hours` of period 1 is 0"),
        ({"hours": [-2, 1]}, "index 0: column 1, `hours`: `hours` of period 0 is -2"),
        ({"hours": [1, None]}, "`hours` of period 1 is blank"),
        ({"hours": [1, np.inf]}, "Give a finite number"),
        ({"hours": pd.to_timedelta([1, 2], "h")}, "this column holds times"),
        ({"period": [1, 2, 2]}, "index 2: column 1, `period`: the period 2 is given twice"),
        ({"period": [1, 3, 2]}, "the period 2 comes after 3"),
        ({"time": ["2026-01-02 00:00", "2026-01-01 23:00"]}, "comes after"),
        ({"time": ["2026-01-07 02:00", "2026-01-07 02:00"]}, "is given twice"),
        ({"date": ["2 Feb 2026", "30 Jan 2026"]}, "comes after"),
        (
            {"remark": ["dry", "wet"]},
            "`remark` is not a column of the network, so it is taken for a parameter",
        ),
        ({"time": ["09:00", "08:00"]}, "comes after"),
        ({"duration": [1, 2]}, "Did you mean `hours`?"),
        ({"load": [1, 2]}, "Did you mean `demand`?"),
        ({"pmin[1]": [0, 300]}, "index 1: this period leaves `pmin` above `pmax` for generator 1"),
        ({"generators.ramp_up[1]": [5, -5]}, "index 1: `ramp_up` becomes -5 for generator 1"),
        ({"generators.initially_on": [True, False]}, "holds for the whole horizon"),
        ({"storage.power": [1, 2]}, "the network has no storage"),
        ({"scenario": [1, 1], "period": [1, 2]}, "give this table to a study"),
        ({"demand": []}, "there are no periods"),
    ],
)
def test_bad_periods_are_refused_with_their_row(columns, message):
    assert message in refusal(over, **columns)


def test_periods_that_were_edited_in_place_are_checked_again():
    day = over(period=["night", "day"], hours=[8, 16])
    day.periods.loc["day", "hours"] = -1
    assert "`hours` of period `day` is -1" in refusal(Horizon, day)


AUTUMN = pd.date_range("2026-10-25", periods=5, freq="h", tz="Europe/Berlin")
SPRING = pd.date_range("2026-03-29", periods=5, freq="h", tz="Europe/Berlin")
QUARTERS = pd.date_range("2026-11-01", periods=16, freq="15min", tz="America/Chicago")


@pytest.mark.parametrize(
    "labels",
    [AUTUMN, AUTUMN.astype(str), SPRING.tz_localize(None), ["22:00", "23:00", "00:00"], ["night", "day"]],
)
def test_ordinary_labels_are_kept(labels):
    day = over(period=labels, demand_scale=1.0)
    assert list(day.periods.index) == list(labels) and day.warnings == []


@pytest.mark.parametrize(("times", "again"), [(AUTUMN, 1), (QUARTERS, 4)])
def test_a_local_clock_may_show_one_hour_twice(times, again):
    day = over(period=times.strftime("%Y-%m-%d %H:%M"), hours=1.0)
    assert day.periods.index.is_unique and day.periods.index.str.endswith("(again)").sum() == again
    assert "daylight-saving" in day.warnings[0]


def test_labels_that_are_not_an_hour_apart_ask_for_hours():
    assert (
        "0.25 hours apart, but each period lasts 1 hour"
        in over(period=QUARTERS, demand_scale=1.0).warnings[0]
    )


def test_a_store_takes_its_defaults_and_waits_for_periods():
    network = small().with_storage(pd.DataFrame(STORE))
    assert network.storage.loc["battery"].tolist() == [2, 30, 100, 1, 1, 0, 0, False, True]
    assert network.warnings == ["The storage is not used, since the network has no periods."]
    assert network.with_periods(pd.DataFrame({"hours": [1]})).warnings == []
    assert network.with_storage(None).storage.empty and network.with_storage(None).warnings == []


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"charge_efficiency": [90]},
            "storage, row 1: `charge_efficiency` of store `battery` is 90\n"
            "Give a share above 0 and at most 1. Write 90% as 0.9.",
        ),
        ({"discharge_efficiency": [0]}, "`discharge_efficiency` of store `battery` is 0"),
        ({"initial": [101]}, "`initial` of store `battery` is 101, above its `energy` of 100"),
        ({"final": [101]}, "`final` of store `battery` is 101, above its `energy` of 100"),
        ({"power": [-1]}, "Give 0 or more, in MW."),
        ({"bus": [3]}, "there is no such bus"),
        ({"initial (%)": [50]}, "is in %, but `initial` is in MWh"),
    ],
)
def test_bad_storage_is_refused_with_its_row(columns, message):
    assert message in refusal(small().with_storage, pd.DataFrame(STORE | columns))


def test_a_column_of_another_tool_is_named():
    network = over(hours=[1]).with_storage(pd.DataFrame(STORE | {"efficiency": [0.9]}))
    assert "Did you mean `charge_efficiency`?" in network.warnings[0]
    ramped = small(generators={"ramp_rate": [5, 5]}).with_periods(pd.DataFrame({"hours": [1]}))
    assert "Did you mean `ramp_up`?" in Horizon(ramped).warnings[0]


def test_the_generators_new_columns_are_the_users_own_until_there_are_periods():
    network = small(generators={"ramp_up": ["fast", "slow"], "min_up": [-1, None]})
    assert network.warnings == [] and network.generators["ramp_up"].tolist() == ["fast", "slow"]
    assert "`ramp_up` of generator 1 is `fast`" in refusal(network.with_periods, pd.DataFrame({"hours": [1]}))
    assert small().with_generators(2, ramp_up=5).generators["ramp_up"].tolist() == [np.inf, 5]
