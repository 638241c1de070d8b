import doctest

import numpy as np
import pandas as pd
import pytest
from classroom_samples import awkward_network
from matplotlib import pyplot

import lossdsl
from lossdsl import load_model, plot
from lossdsl.report.charts.layout import layout


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def solved(model, network, **changes):
    return load_model(model).replace(**changes).solve(network)


def texts(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.texts]


def test_docstring_examples():
    outcome = doctest.testmod(plot)
    assert not outcome.failed
    assert all(">>>" in getattr(plot, name).__doc__ for name in plot.__all__)


def test_curves_follow_the_formulas():
    line = {"r": 0.05, "x": 0.2, "Vi": 1.05, "tap": 0.98, "shift": 0.1}
    exact, dc = plot.curves("cosine", "loss", ["exact", "dc"], line=line).lines
    angles, u, g = np.radians(exact.get_xdata()), 1.05 / 0.98, 0.05 / (0.05**2 + 0.2**2)
    assert exact.get_ydata() == pytest.approx(g * (u**2 + 1 - 2 * u * np.cos(angles - 0.1)))
    assert dc.get_ydata() == pytest.approx(0.05 * (angles / 0.2) ** 2)
    error = plot.curves("cosine", "loss", ["exact", "dc"], line=line, error=True).lines[1]
    assert error.get_ydata() == pytest.approx(dc.get_ydata() - exact.get_ydata())


def test_a_limit_is_drawn_as_the_rating_that_it_needs():
    midline, ends, none, _ = plot.curves("fnd", "limit", ["midline", "ends", "none"]).lines
    flow = np.abs(np.radians(midline.get_xdata())) / 0.1
    assert midline.get_ydata() == pytest.approx(flow, abs=1e-9)
    assert ends.get_ydata() == pytest.approx(flow + 0.01 * flow**2, abs=1e-9)
    assert none.get_ydata() == pytest.approx(0, abs=1e-9)


def test_curves_see_a_models_parameters():
    model = lossdsl.parse_model("model hot extends piecewise\nparameter k = 3\nloss = k * flow^2\nend")
    (curve,) = plot.curves(model, "loss").lines
    assert curve.get_ydata() == pytest.approx(3 * (np.radians(curve.get_xdata()) / 0.1) ** 2)


def test_the_network_shows_its_numbers_and_directions():
    ax = plot.network(solved("fnd", "negative_price"), positions={1: (0, 0), 2: (1, 1), 3: (2, 0)})
    assert {"−47.6 \\$/MWh\ndemand 10", "line 3: 50 MW\nrating 50\nat its limit\nloss 0.375"} <= set(
        texts(ax)
    )
    backwards = plot.network(solved("fnd", "three_bus"), positions={1: (0, 0), 2: (1, 1), 3: (2, 0)})
    assert tuple(next(text for text in backwards.texts if text.arrow_patch).xy) == (
        1,
        1,
    )  # 2 -> 3 carries -80.


def test_the_steps_of_a_price_lead_from_the_energy_price_to_it():
    result = solved("fnd", "three_bus")
    ax = plot.prices(result)
    loss, congestion = (np.array([(bar.get_y(), bar.get_height()) for bar in bars]) for bars in ax.containers)
    assert loss == pytest.approx(result.buses[["energy", "loss"]].to_numpy())
    assert congestion[:, 0] == pytest.approx(loss.sum(axis=1))
    assert congestion.sum(axis=1) == pytest.approx(result.buses["price"].to_numpy())
    assert ax.lines[0].get_ydata() == pytest.approx(result.buses["price"].to_numpy())


@pytest.mark.parametrize("network", ["case14", "case57"])
def test_a_price_axis_spans_the_prices_and_shows_no_rank(network):
    lossless, lossy = lossdsl.compare(["lossless", "quadratic"], network).results
    price = lossy.buses["price"]
    for ax in (plot.prices(lossy), plot.prices([lossless, lossy])):
        low, high = ax.get_ylim()
        assert low < price.min() and price.max() < high < low + 1.5 * np.ptp(price)
        ticks = [tick.get_text() for tick in ax.get_xticklabels()]
        assert ticks == (
            list(map(str, price.index)) if len(price) == 14 else ["0%", "25%", "50%", "75%", "100%"]
        )
    assert f"at bus {price.idxmin()}, highest" in plot.prices(lossy).texts[0].get_text()
    assert np.ptp(plot.prices(lossless).get_ylim()) > 1  # Equal prices: the solver's noise is not magnified.


def test_against_has_equal_axes():
    ax = plot.against(solved("lossless", "two_bus"), solved("fnd", "two_bus"))
    ax.figure.canvas.draw()
    assert ax.get_xlim() == ax.get_ylim() and ax.bbox.width == pytest.approx(ax.bbox.height)


def test_curves_of_several_models():
    ax = plot.curves(["lossless", "fnd"], "loss")
    assert [line.get_label() for line in ax.lines] == ["lossless", "fnd"]
    assert ax.lines[1].get_ydata() == pytest.approx(0.02 * (np.radians(ax.lines[1].get_xdata()) / 0.1) ** 2)


def test_losses_set_apart_what_is_not_real():
    chords = load_model("fnd").replace(segments="chords(8, span = min(rating, 2.1))")
    ax = plot.losses(lossdsl.compare(["fnd", chords, "relaxed"], "negative_price"))
    assert texts(ax) == ["2.57", "2.84\n+ 7.89 fictitious", "3.25\n+ 15.9 discarded"]


def test_feasible_sets_of_the_two_bus_case():
    tangent = solved("loss_factors", "two_bus", base="fnd")
    ax = plot.feasible_set([solved("fnd", "two_bus"), tangent])
    curve, straight = (ax.lines[place].get_xydata() for place in (0, 2))
    sent, local = curve[np.isfinite(curve).all(axis=1)].T
    assert sent + local - 100 == pytest.approx(0.01 * ((sent + 100 - local) / 2) ** 2, abs=1e-9)
    assert sent.min() < 0.2 and 59.8 < sent.max() <= 60
    assert straight == pytest.approx(np.array([[60, 59], [0, 95]]), abs=1e-4)


def test_a_sweep_leaves_a_gap_where_there_is_no_solution():
    network = lossdsl.load_network("negative_price")
    results = {scale: solved("lossless", network.with_demand_scaled(scale)) for scale in (1, 50, 0.5)}
    cost, failed = plot.sweep(results).lines
    assert cost.get_ydata() == pytest.approx([105, 945, np.nan], nan_ok=True) and list(
        failed.get_xdata()
    ) == [50]
    capped = {cap: solved("emissions_cap", "three_bus", cap=cap) for cap in (150, 700)}
    assert list(plot.sweep(capped, "carbon").lines[0].get_ydata()) == [
        each.dual("carbon") for each in capped.values()
    ]


def test_history_shows_each_step():
    result = solved("linear_direct", "three_bus", iterate="damped(0.5, limit = 4)")
    (line,) = plot.history(result, "cost").lines
    assert list(line.get_ydata()) == [step["cost"] for step in result.history]
    assert line.get_label() == "linear_direct, not converged"


def test_names_are_never_mathematics():
    first, second = lossdsl.compare({"$\\bad{$": "fnd", "_hidden": "lossless"}, awkward_network()).results
    axes = [
        plot.network(first),
        plot.prices(first),
        plot.losses(first),
        plot.against(first, second, "output"),
    ]
    axes += [
        plot.sweep({"$\\a{$": first, "b": second}, "price", label="$\\b{$"),
        plot.prices([first, second]),
    ]
    with pytest.warns(UserWarning, match="Glyph"):
        for ax in axes:
            ax.figure.canvas.draw()
    assert axes[-1].get_legend().get_texts()[1].get_text().endswith("_hidden")


def test_thousands_of_buses_make_few_artists():
    side, ids = 55, np.arange(55 * 55)
    ends = np.array([(bus, bus + step) for bus in ids for step in (1, side) if bus + step < len(ids)])
    network = lossdsl.Network(
        pd.DataFrame({"id": ids, "demand": 1.0, "reference": ids == 0}),
        pd.DataFrame(
            {"id": ids[::50], "bus": ids[::50], "pmax": 200, "cost_1": 10 + ids[::50] % 7, "cost_2": 0.1}
        ),
        pd.DataFrame(
            {"id": range(len(ends)), "from_bus": ends[:, 0], "to_bus": ends[:, 1], "r": 0.01, "x": 0.1}
        ),
    )
    result = solved("fnd", network)
    for ax in (
        plot.network(result),
        plot.prices(result),
        plot.against(result, result),
        plot.sweep({1: result}, "price"),
    ):
        assert len(texts(ax)) <= 3 and len(ax.get_children()) < 30


def test_islands_and_parallel_lines_do_not_cover_each_other():
    points = layout(9, np.array([0, 0, 0, 0, 1, 5, 6]), np.array([1, 1, 2, 3, 4, 6, 7]))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    assert distances[np.triu_indices(9, 1)].min() > 0.7


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda good: plot.prices("fnd"), "a str is not a result"),
        (lambda good: plot.prices([]), "no results"),
        (lambda good: plot.prices(load_model("storage").solve()), "has no price"),
        (lambda good: plot.prices(good, ax=3), "`ax` cannot be"),
        (lambda good: plot.network(load_model("storage").solve()), "has no network"),
        (
            lambda good: plot.network(
                solved("fnd", lossdsl.load_network("three_bus").with_demand_scaled(1e3))
            ),
            "infeasible",
        ),
        (lambda good: plot.network(good, positions={1: (0, 0)}), "no place for bus 2"),
        (lambda good: plot.network(good, positions={1: (0, 0), 2: "here"}), "not a pair of numbers"),
        (lambda good: plot.network(good, around=7), "there is no bus 7"),
        (lambda good: plot.network(good, around=[1, 2]), "takes one bus"),
        (lambda good: plot.network([good, good], ax=[]), "`ax` does not hold 2 axes"),
        (lambda good: plot.curves(["fnd", "exact"], "loss", ["dc"]), "Name one model"),
        (lambda good: plot.against(good, good, "prices"), "Did you mean `price`"),
        (lambda good: plot.history(good), "has no iterations"),
        (lambda good: plot.sweep([good]), "a sweep is a dict"),
        (lambda good: plot.feasible_set(solved("fnd", "three_bus")), "is on 3 buses"),
        (lambda good: plot.feasible_set(solved("relaxed", "two_bus")), "neither a polygon nor"),
        (lambda good: plot.curves("fnd", "allocation"), "cannot show `allocation`"),
        (lambda good: plot.curves("acopf", "flow"), "has no flow"),
        (lambda good: plot.curves("fnd", "flow", ["exatc"]), "Did you mean `exact`"),
        (lambda good: plot.curves("fnd", "flow", error=True), "too few formulas"),
        (lambda good: plot.curves("fnd", "flow", line={"x": 0}), "`x` in `line` cannot be 0"),
        (lambda good: plot.curves("fnd", "flow", line={"R": 1}), "Did you mean `r`"),
        (lambda good: plot.curves("fnd", "flow", degrees="wide"), "`degrees` cannot be"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(draw, message):
    with pytest.raises(lossdsl.Error, match=message):
        draw(solved("fnd", "two_bus"))
    assert not pyplot.get_fignums()
