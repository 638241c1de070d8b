"""The maps that carry their numbers."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import lossdsl
from lossdsl import load_model, load_network, plot
from lossdsl.report.charts.network import figure_size

LOSSLESS = load_model("lossless")


def map_of(result, **options):
    return plot.network(result, ax=Figure().subplots(), **options)


def texts(ax):
    return {text.get_text() for text in ax.texts}


def notes(ax):
    return next(text.get_text() for text in ax.texts if text.get_gid() == "notes").replace("\n", " ")


def crowded(seed):
    """Long names, and a generator, a load and a store at every bus. Some lines may be parallel."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 10)
    names = np.array([f"Substation {number}" for number in range(count)])
    ends = [(random.integers(bus), bus) for bus in range(1, count)]
    ends = names[np.array(ends + [random.choice(count, 2, replace=False) for _ in range(3)])]
    network = lossdsl.Network(
        pd.DataFrame({"id": names, "demand": random.uniform(20, 90, count)}),
        pd.DataFrame({"bus": names, "pmin": 5, "pmax": 300, "cost_1": random.uniform(10, 50, count)}),
        pd.DataFrame({"from_bus": ends[:, 0], "to_bus": ends[:, 1], "r": 0.02, "x": 0.1, "rating": 60}),
    ).with_periods(pd.DataFrame({"demand_scale": [0.5, 1.0]}))
    return network.with_storage(pd.DataFrame({"bus": names, "power": 10, "energy": 20}))


def covered(ax):
    """The labels that cover something, by matplotlib's own measures of the drawn figure."""
    FigureCanvasAgg(ax.figure).draw()
    labels = {text: text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_bbox_patch()}
    others = [ax.get_legend().get_window_extent(), *(bar.bbox for bar in ax.figure.axes[1:])]
    for arrow in (text.arrow_patch for text in ax.texts if text.arrow_patch):
        head = arrow.get_transform().transform_path(arrow.get_path()).vertices[-4:-1]
        others.append(Bbox([head.min(axis=0), head.max(axis=0)]))
    radius = 11.5 * ax.figure.dpi / 72
    for buses in (each for each in ax.collections if each.get_gid() != "lines"):
        others += [Bbox([bus - radius, bus + radius]) for bus in ax.transData.transform(buses.get_offsets())]
    assert len(labels) > 3 and len(others) > 5
    found = [a for a, b in combinations(labels, 2) if labels[a].overlaps(labels[b])]
    found += [text for text, box in labels.items() if box.count_overlaps(others)]
    found += [text for text, box in labels.items() if ax.bbox.padded(1).count_contains(box.corners()) < 4]
    return [text.get_text() for text in found]


@pytest.mark.parametrize(("seed", "layout"), [(0, "constrained"), (1, None), (2, "constrained")])
def test_labels_cover_no_legend_arrow_bus_or_label(seed, layout):
    network = crowded(seed)
    figure = Figure(figure_size(len(network.buses)), layout=layout)
    ax = plot.network(load_model("quadratic").solve(network), ax=figure.subplots())
    assert covered(ax) == []


def test_labels_move_when_the_figure_changes_size():
    ax = map_of(LOSSLESS.solve("pjm_five_bus"))
    for size in ((10, 8), (5, 4)):
        ax.figure.set_size_inches(size)
        assert covered(ax) == []


def test_a_line_has_its_name_and_the_rating_for_its_direction_and_the_colours_have_a_key():
    network = load_network("two_bus").with_lines(rating=30, reverse_rating=20)
    ax = map_of(LOSSLESS.solve(network))
    assert "line 1: 30 MW\nrating 30\nat its limit" in texts(ax)
    assert "price" in ax.figure.axes[1].get_ylabel()
    backwards = LOSSLESS.solve(network.with_lines(from_bus=2, to_bus=1))
    assert "line 1: 20 MW\nrating 20\nat its limit" in texts(map_of(backwards))


def test_a_store_charges_and_discharges_and_does_not_generate():
    network = load_network("two_bus").with_periods(pd.DataFrame({"demand": [30, 110]}))
    result = LOSSLESS.solve(network.with_storage(pd.DataFrame({"bus": [2], "power": [10], "energy": [20]})))
    night, day = ("\n".join(texts(map_of(result, period=period))) for period in (0, 1))
    assert "demand 30\nstorage charges 10" in night and "generates −" not in night
    assert "generates 40\ndemand 110\nstorage discharges 10" in day


def test_the_moment_after_an_outage_has_loadings_and_no_prices():
    after = LOSSLESS.solve("pjm_five_bus").after(3)
    assert abs(after.lines.loc[6, "flow"]) == pytest.approx(466.5, abs=0.01)  # Its rating is 240.
    ax = map_of(after)
    assert {"line 3: out", "line 6: 466.5 MW\n94.4% over its limit"} <= texts(ax)
    assert "just after line 3 fails" in ax.get_title("left")
    assert "not dispatched again" in notes(ax) and "The normal ratings apply" in notes(ax)
    assert len(ax.figure.axes) == 1 and not any("/MWh" in text for text in texts(ax))
    for draw in (plot.prices, lambda state: plot.against(state, state), lambda state: plot.sweep({1: state})):
        with pytest.raises(lossdsl.Error, match="nothing is dispatched again"):
            draw(after)


def test_a_line_over_its_limit_has_a_colour_of_its_own():
    before = LOSSLESS.solve("pjm_five_bus")
    at, over = (
        dict(zip(*map_of(state).get_legend_handles_labels()[::-1], strict=True))[label].get_color()
        for state, label in ((before, "at its limit"), (before.after(3), "over its limit"))
    )
    assert at != over


def test_under_security_the_limits_after_an_outage_are_called_emergency_limits():
    secure = LOSSLESS.replace(security="preventive(rating = 1.25 * rating)").solve("pjm_five_bus")
    ax = map_of(secure.after(3))
    assert "line 6: 300 MW\nat its\nemergency limit" in texts(ax)
    assert "The emergency ratings apply" in notes(ax)


def test_the_key_of_a_dict_is_the_whole_title():
    result = LOSSLESS.solve("three_bus")
    named, plain = plot.network({"Monday": result, "lossless": result}, ax=Figure().subplots(1, 2))
    assert (named.get_title("left"), notes(named)) == ("Monday", "lossless on three_bus")
    assert plain.get_title("left") == "lossless on three_bus"
