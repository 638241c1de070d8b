"""Several results in the plots over time."""

import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import lossdsl
from lossdsl import plot


@pytest.fixture(scope="module")
def comparison():
    """The last model has no solution."""
    day = lossdsl.load_network("two_bus").with_periods(pd.DataFrame({"demand": [15, 110, 70]}))
    day = day.with_storage(pd.DataFrame({"id": ["battery"], "bus": [2], "power": [30], "energy": [30]}))
    starved = lossdsl.parse_model(
        "model starved extends lossless\n variable x >= 1\n constraint low: x <= 0\nend"
    )
    return lossdsl.compare(["lossless", "fnd", starved], day)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_each_model_has_its_own_curve_of_levels(comparison):
    ax = plot.storage(comparison, ax=Figure().subplots())
    assert labels(ax) == ["lossless", "fnd"] and ax.get_title("left") == "Levels: store battery"
    for curve, result in zip(ax.lines, comparison.results[:2], strict=True):
        assert curve.get_ydata()[1:] == pytest.approx(result.storage["level"].to_numpy())
    assert ax.get_ylim()[1] > max(curve.get_ydata().max() for curve in ax.lines)


@pytest.mark.parametrize("draw", [plot.storage, lambda result, ax: plot.prices(result, buses=2, ax=ax)])
def test_results_drawn_in_turn_on_one_axes_can_be_told_apart(comparison, draw):
    ax = Figure().subplots()
    for result in comparison.results[:2]:
        draw(result, ax=ax)
    FigureCanvasAgg(ax.figure).draw()
    first, second = ax.get_legend().get_lines()
    assert labels(ax) == ["lossless", "fnd"] and first.get_color() != second.get_color()
    assert ax.get_legend().get_window_extent().y0 >= 0  # The figure has no layout engine.


def test_stacks_of_outputs_share_their_scale_and_colours(comparison):
    *stacks, failed = plot.outputs(comparison, ax=Figure().subplots(1, 3))
    first, second = ({layer.get_label(): layer.get_facecolor() for layer in ax.patches} for ax in stacks)
    assert first == second and stacks[0].get_ylim() == stacks[1].get_ylim()
    assert [text.get_text() for text in failed.texts] == ["infeasible"]
