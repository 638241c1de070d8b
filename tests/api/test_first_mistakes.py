"""What a new user is likely to write first gets its meaning, or a message with the fix."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lossdsl


def test_a_comparison_gives_each_result_by_name():
    comparison = lossdsl.compare({"plain": "lossless", "lossy": "fnd"}, "two_bus")
    assert comparison["lossy"].cost == approx(95)
    with pytest.raises(lossdsl.Error, match="Did you mean `lossy`"):
        comparison["losy"]
    with pytest.raises(lossdsl.Error, match="takes a list of models"):
        lossdsl.compare("lossless", "fnd", lossdsl.load_network("two_bus"))


@pytest.mark.parametrize("line", ["security = preventive(outages = [L2])", "constraint flow[L2] <= 5"])
def test_an_id_without_quotes(line):
    with pytest.raises(lossdsl.Error, match='put it in quotes: `"L2"`'):
        lossdsl.parse_model(f"model m extends quadratic\n{line}\nend")


@pytest.mark.parametrize(
    ("bus", "is_doubted"),
    [
        ("Playa Norte demand = 2", True),
        ("Playa Norte", True),
        ("7 Norte demand = 2", True),
        ("7 Norte, demand = 2", False),
        ("Playa Norte = true", False),
    ],
)
def test_an_id_of_two_words(bus, is_doubted, tmp_path):
    path = tmp_path / "grid.loss"
    path.write_text(f"network grid\nbus {bus}\ngenerator 1 at {bus.split()[0]} cost = P\nend\n")
    assert any(' Norte"`' in warning for warning in lossdsl.load_network(path).warnings) == is_doubted
    reader = lossdsl.parse_model(
        "model m extends lossless\nexpression n = sum(1 for b in buses if b.Norte)\nend"
    )
    assert not any("Norte" in warning for warning in reader.solve(path).warnings)


def day_with(**store):
    periods = pd.DataFrame({"period": [1, 2, 3], "demand_scale": [0.6, 0.95, 1.3]})
    battery = pd.DataFrame({"bus": [5], "power": 30, "energy": 20} | store)
    return lossdsl.load_network("case9").with_periods(periods).with_storage(battery)


def test_a_least_level_is_not_ignored_in_silence():
    day = day_with(soc_min=5)
    (warning,) = lossdsl.load_model("lossless").solve(day).warnings
    result = lossdsl.parse_model(f"model m extends lossless\n{warning.split('`')[-2]}\nend").solve(day)
    assert (result.storage["level"].min(), result.warnings) == (approx(5), [])
    assert day.with_storage(None).warnings == []


def test_a_stores_value_lies_between_the_two_slopes_of_the_cost():
    """The same store is written out, with a gift of energy in one period."""
    day = day_with(charge_efficiency=0.9, discharge_efficiency=0.9)
    value = lossdsl.load_model("lossless").solve(day).storage["value"].tolist()
    by_hand = lossdsl.parse_model("""model m extends lossless
        parameter gift = 0
        variable 0 <= put <= 30
        variable 0 <= taken <= 30
        inject taken - put at 5
        across periods
            constraint [t in periods]:
                0 <= sum(0.9 * put[u] - taken[u] / 0.9 + gift[u] for u in periods if u <= t) <= 20
        end
    end""")

    def cost(period, gift):
        periods = day.periods.assign(**{"model.gift": gift * (day.periods.index == period)})
        return by_hand.solve(day.with_storage(None).with_periods(periods)).cost

    plain = cost(1, 0)
    assert value[0] == approx((plain - cost(1, 0.01)) / 0.01, rel=1e-3)
    saved, paid = (plain - cost(2, 0.01)) / 0.01, (cost(2, -0.01) - plain) / 0.01
    assert saved + 1 < paid and saved - 0.01 <= value[1] <= paid + 0.01


def test_a_time_in_a_workbook_keeps_the_form_in_which_it_was_typed(tmp_path):
    import openpyxl

    lossdsl.load_network("two_bus").write(tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(tmp_path / "grid.xlsx")
    sheet = book.create_sheet("periods")
    for row in (["period", "hours"], [datetime.time(8), 10], [datetime.time(18), 14]):
        sheet.append(row)
    book.save(tmp_path / "grid.xlsx")
    assert lossdsl.load_network(tmp_path / "grid.xlsx").periods.index.tolist() == ["08:00", "18:00"]


def test_the_parts_of_a_price_are_what_the_manual_says():
    model = lossdsl.load_model("quadratic")
    for case, is_congested in (("case9", False), ("pjm_five_bus", True)):
        result = model.solve(case)
        buses, lines = result.buses, result.lines
        textbook = -buses["energy"] * result.loss_factors()
        assert (buses["loss"].tolist() == approx(textbook.tolist(), abs=1e-5)) != is_congested
        charged = -(lines["shadow_price"] * np.sign(lines["flow"])) @ result.shift_factors()
        assert buses["congestion"].tolist() == approx(charged.tolist(), abs=1e-5)
