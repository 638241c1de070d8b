import numpy as np

import lossdsl
from lossdsl.report.charts.routes import clearances
from lossdsl.report.lab.view import network_view


def test_parallel_lines_run_apart_and_all_keep_clear_of_other_buses():
    view = network_view(lossdsl.load_network("case118"), [])
    buses = np.array([complex(bus["x"], bus["y"]) for bus in view["buses"]])
    ends = np.array([[branch["from"], branch["to"]] for branch in view["branches"]])
    corners = [[complex(each["x"], each["y"]) for each in branch["corners"]] for branch in view["branches"]]
    bent = np.column_stack([buses[ends[:, 0]], corners, buses[ends[:, 1]]])

    assert len(np.unique(ends, axis=0)) < len(ends) == len(np.unique(bent, axis=0))
    assert clearances(buses, ends, bent).min() > 0.99 * view["clearance"]
