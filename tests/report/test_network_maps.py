import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.path import Path

import lossdsl
from lossdsl import load_model, load_network, plot
from lossdsl.report import page
from lossdsl.report.charts import parts
from lossdsl.report.charts.network_data import points_of


def map_of(result, **options):
    """On a figure with no layout engine, which is quicker."""
    return plot.network(result, ax=Figure().subplots(), **options)


def drawn(ax, name):
    return [path for each in ax.collections if each.get_gid() == name for path in each.get_paths()]


def centre(path):
    return path.vertices[:-1].mean(axis=0)


def caption(ax):
    return next(text.get_text() for text in ax.texts if text.get_gid() == "notes").replace("\n", " ")


def assert_no_line_passes_behind_a_bus(ax):
    """By matplotlib's own geometry, on what was drawn."""
    buses = drawn(ax, "buses")
    centres = np.array([centre(bus) for bus in buses])
    for line in drawn(ax, "lines"):
        low, high = line.vertices.min(axis=0) - 1, line.vertices.max(axis=0) + 1
        near = np.flatnonzero(((low <= centres) & (centres <= high)).all(axis=1))
        assert sum(buses[bus].intersects_path(line, filled=False) for bus in near) == 2


def mesh(ends, **lines):
    ids = np.unique(ends)
    return lossdsl.Network(
        pd.DataFrame({"id": ids, "demand": 1.0 + np.arange(len(ids))}),
        pd.DataFrame({"bus": ids[:1], "pmax": 1e4, "cost_1": 10}, index=[1]),
        pd.DataFrame({"from_bus": ends[:, 0], "to_bus": ends[:, 1], "r": 0.001, "x": 0.01} | lines),
    )


def test_a_diagram_has_arrows_generators_and_loads_and_keeps_lines_off_buses():
    result = load_model("lossless").solve("case118")
    ax = map_of(result)
    assert len(drawn(ax, "buses")) == len(result.buses) and len(drawn(ax, "lines")) == len(result.lines)
    assert_no_line_passes_behind_a_bus(ax)
    assert {str(bus) for bus in result.buses.index} <= {text.get_text() for text in ax.texts}

    points = pd.DataFrame(points_of(result, None), result.buses.index)
    flowing = result.lines[result.lines["flow"].abs() > 5e-4]
    forward = points.loc[flowing["to_bus"]].to_numpy() - points.loc[flowing["from_bus"]].to_numpy()
    pointing = np.array([arrow.vertices[0] - centre(arrow) for arrow in drawn(ax, "arrows")])
    assert (np.sign((forward * pointing).sum(axis=1)) == np.sign(flowing["flow"])).all()

    stems = np.array(
        [stem.vertices for each in ax.collections for stem in each.get_paths() if len(stem) == 2]
    )
    bus_at = dict(zip(map(tuple, points.to_numpy()), points.index, strict=True))
    for symbol, buses in (
        ("generators", set(result.generators["bus"])),
        ("loads", set(result.buses.index[result.buses["demand"] > 0])),
    ):
        held_by = [np.hypot(*(stems[:, 1] - centre(shape)).T).argmin() for shape in drawn(ax, symbol)]
        assert {bus_at[tuple(start)] for start in stems[held_by, 0]} == buses


def test_long_names_cover_no_symbol_and_no_other_name():
    ends = load_network("case14").lines[["from_bus", "to_bus"]].map("Station {}".format).to_numpy(str)
    ax = map_of(load_model("lossless").solve(mesh(ends)))
    FigureCanvasAgg(ax.figure).draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text().startswith("Station")]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 14
    for name in ("buses", "arrows", "generators", "loads"):
        shapes = [ax.transData.transform_path(shape) for shape in drawn(ax, name)]
        assert shapes and not any(shape.intersects_bbox(box) for shape in shapes for box in boxes)


def test_lines_bend_around_buses_that_the_user_has_put_in_a_row():
    ends = np.array([(bus, bus + 1) for bus in range(11)] + [(0, 2), (2, 0), (3, 7), (0, 11)])
    ax = map_of(load_model("lossless").solve(mesh(ends)), positions={bus: (bus, 0) for bus in range(12)})
    assert_no_line_passes_behind_a_bus(ax)
    small = map_of(load_model("fnd").solve("three_bus"), positions={1: (0, 0), 2: (1, 0), 3: (2, 0)})
    middle = Path.circle((1, 0), 0.1)
    assert sum(middle.intersects_path(line, filled=False) for line in drawn(small, "lines")) == 2


def test_acopfs_binding_lines_are_those_at_their_rating():
    network = load_network("pglib_opf_case30_ieee")
    result = load_model("acopf").solve(network)
    sent = [
        np.hypot(result.expressions[f"p_{end}"], result.expressions[f"q_{end}"]) for end in ("from", "to")
    ]
    is_full = 100 * np.maximum(*sent) > network.lines["rating"] - 1e-3
    assert list(is_full.index[is_full]) == [1] and caption(map_of(result)).endswith("At the limit: line 1.")

    day = load_model("acopf").solve(network.with_periods(pd.DataFrame({"demand": [100, 283.4]})))
    quiet, busy = (caption(map_of(day, period=period)) for period in (0, 1))
    assert "limit" not in quiet and busy.endswith("At the limit: line 1.")


def test_a_line_out_of_service_is_named():
    ax = map_of(load_model("lossless").solve(load_network("case14").with_lines(7, in_service=False)))
    assert caption(ax).endswith("Out: line 7.") and "out of service" in ax.get_legend_handles_labels()[1]


def test_a_diagram_says_by_how_much_each_line_is_overloaded():
    network = load_network("pglib_opf_case30_ieee")
    after = load_model("lossless").solve(network).after(2)
    excess = after.lines.loc[1, "flow"] / network.lines.loc[1, "rating"] - 1
    assert f"Over the limit: line 1 (by {100 * excess:.3g}%)." in caption(map_of(after))


def test_a_diagram_draws_a_store_apart_from_generators_and_loads():
    network = load_network("case14").with_periods(pd.DataFrame({"demand_scale": [0.5, 1.2]}))
    battery = pd.DataFrame({"bus": [7], "power": [20], "energy": [40]})
    result = load_model("lossless").solve(network.with_storage(battery))
    bus = points_of(parts.in_period(result, 0), None)[6]
    for period, charges in ((0, True), (1, False)):
        ax = map_of(result, period=period)
        (arrow,) = drawn(ax, "charging")
        assert ((arrow.vertices[0] - centre(arrow)) @ (centre(arrow) - bus) > 0) == charges
        assert (len(drawn(ax, "generators")), len(drawn(ax, "loads"))) == (5, 11)
        assert "storage, up to 20 MW" in ax.get_legend_handles_labels()[1]


def test_several_maps_share_one_colour_scale():
    starved = load_model("fnd").replace(limit="abs(flow) <= 0.01")
    network = load_network("case14").with_lines(rating=9900)
    results = [*lossdsl.compare(["lossless", "quadratic"], network).results, starved.solve(network)]
    price = results[1].buses["price"]
    *_, failed = plot.network(results, ax=Figure().subplots(1, 3))
    assert [bar.get_ylim() for bar in failed.figure.axes[3:]] == [(price.min(), price.max())] * 2
    assert [text.get_text() for text in failed.texts] == ["infeasible"]
    on_page = [draw(Figure().subplots()).figure.axes[1] for _, draw in page._network_charts(results)]
    assert [bar.get_ylim() for bar in on_page] == [(price.min(), price.max())] * 2


def test_a_large_network_names_what_stands_out_and_a_part_of_it_balances():
    result = load_model("lossless").solve("pglib_opf_case300_ieee")
    price, ax = result.buses["price"], map_of(result)
    notes = {text.get_text().partition("\n")[0] for text in ax.texts}
    assert {f"highest: bus {price.idxmax()}", f"lowest: bus {price.idxmin()}"} <= notes
    assert f"line {result.lines['shadow_price'].idxmax()}" in notes
    assert len(drawn(ax, "generators")) == len(drawn(ax, "loads")) == 10 and len(drawn(ax, "arrows")) > 20

    near = map_of(result, around=price.idxmax())
    assert len(drawn(near, "buses")) == 30 and "to the other buses" in near.get_legend_handles_labels()[1]
    part = parts.around(result, price.idxmax())
    surplus = part.generators["output"].sum() - part.buses["demand"].sum()
    assert part.buses["export"].sum() == pytest.approx(surplus) and abs(surplus) > 1


def test_odd_networks_are_drawn():
    """Long names, islands of one bus, no lines at all, and buses on one spot."""
    names = np.array([f"$town {number}$" for number in range(12)])
    star = mesh(np.column_stack([names[[0] * 11], names[1:]]))
    apart = lossdsl.Network(
        pd.DataFrame({"id": range(12), "demand": 1.0}),
        pd.DataFrame({"bus": range(12), "pmax": 2, "cost_1": range(-2, 10)}),
        star.lines.iloc[:0],
    )
    for network, positions in ((star, None), (apart, None), (star, dict.fromkeys(names.tolist(), (3, 3)))):
        ax = map_of(load_model("lossless").solve(network), positions=positions)
        assert len(drawn(ax, "buses")) == 12
