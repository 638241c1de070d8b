"""`acopf` written by hand in CasADi. Each function builds the problem, solves it and returns the cost.

It is the polar form, for a case with polynomial costs and no ties or links. It has whole vectors as symbols, no
variables for the flows, and rows only for the limits that exist. It starts where lossdsl does, at the case's point.
"""

import casadi
import numpy as np
import pounce
from peers import IPOPT, Arrays
from scipy import sparse

import lossdsl


def _problem(network: lossdsl.Network) -> tuple[dict[str, casadi.MX], dict[str, np.ndarray]]:
    """The expressions, and the start and bounds, under CasADi's names."""
    data, base, buses = Arrays.of(network), network.base_mva, network.buses
    lines, units = (table[table["in_service"]] for table in (network.lines, network.generators))
    sizes = [len(buses), len(buses), len(units), len(units)]
    x = casadi.MX.sym("x", sum(sizes))
    voltage, angle, output, reactive = casadi.vertsplit(x, [0, *np.cumsum(sizes).tolist()])
    starts, ends, sites = (
        casadi.DM(sparse.csc_matrix(matrix))
        for matrix in (data.incidence.maximum(0), (-data.incidence).maximum(0), data.sites)
    )
    admittance = 1 / (lines["r"] + 1j * lines["x"]).to_numpy()
    g, b, charging = admittance.real, admittance.imag, lines["charging"].to_numpy() / 2
    u, v, across = starts @ voltage / lines["tap"].to_numpy(), ends @ voltage, (starts - ends) @ angle
    turn = across - np.radians(lines["shift_deg"].to_numpy())
    product, u2, v2 = u * v, u**2, v**2
    cosine, sine = product * casadi.cos(turn), product * casadi.sin(turn)
    p_from, p_to = g * (u2 - cosine) - b * sine, g * (v2 - cosine) + b * sine
    q_from, q_to = b * cosine - (b + charging) * u2 - g * sine, b * cosine - (b + charging) * v2 + g * sine
    gs, bs, demand, reactive_demand = buses[["gs", "bs", "demand", "reactive_demand"]].to_numpy().T / base
    rating = lines["rating"].to_numpy() / base
    least_angle, most_angle = np.radians(lines[["angle_min_deg", "angle_max_deg"]].to_numpy().T)
    rated = np.flatnonzero(np.isfinite(rating)).tolist()
    held = np.flatnonzero(np.isfinite(least_angle) | np.isfinite(most_angle)).tolist()
    rows = casadi.vertcat(
        sites @ output - starts.T @ p_from - ends.T @ p_to - gs * voltage**2,
        sites @ reactive - starts.T @ q_from - ends.T @ q_to + bs * voltage**2,
        (p_from**2 + q_from**2)[rated, 0],
        (p_to**2 + q_to**2)[rated, 0],
        across[held, 0],
    )
    cost = casadi.sum1(data.costs[0] + data.costs[1] * output + data.costs[2] * output**2)
    most, free = np.tile(rating[rated] ** 2, 2), np.where(buses["reference"], 0, np.inf)
    angles = np.radians(buses["angle_deg"])
    numbers = {
        "x0": [buses["voltage"], angles, units["output"] / base, units["reactive_output"] / base],
        "lbx": [buses["vmin"], angles - free, units["pmin"] / base, units["qmin"] / base],
        "ubx": [buses["vmax"], angles + free, units["pmax"] / base, units["qmax"] / base],
        "lbg": [demand, reactive_demand, np.full(len(most), -np.inf), least_angle[held]],
        "ubg": [demand, reactive_demand, most, most_angle[held]],
    }
    return {"x": x, "f": cost, "g": rows}, {name: np.concatenate(parts) for name, parts in numbers.items()}


def casadi_ipopt(network: lossdsl.Network) -> float:
    """NaN if Ipopt fails."""
    problem, numbers = _problem(network)
    solver = casadi.nlpsol("acopf", "ipopt", problem, {"ipopt": IPOPT, "print_time": False})
    cost = float(solver(**numbers)["f"])
    return cost if solver.stats()["success"] else np.nan


class _Function:
    """An expression that writes its nonzeros straight into an array, as CasADi's own matrices convert slowly."""

    def __init__(self, inputs: list[casadi.MX], output: casadi.MX) -> None:
        self._inputs, self._output = [np.zeros(each.nnz()) for each in inputs], np.zeros(output.nnz())
        self._buffer, self._run = casadi.Function("callback", inputs, [output]).buffer()
        for number, values in enumerate(self._inputs):
            self._buffer.set_arg(number, memoryview(values))
        self._buffer.set_res(0, memoryview(self._output))

    def __call__(self, *inputs: np.ndarray | float) -> np.ndarray:
        for place, values in zip(self._inputs, inputs, strict=True):
            place[:] = values
        self._run()
        return self._output.copy()


class _Callbacks:
    def __init__(self, x: casadi.MX, f: casadi.MX, g: casadi.MX) -> None:
        duals, factor = casadi.MX.sym("duals", g.numel()), casadi.MX.sym("factor")
        jacobian = casadi.jacobian(g, x)
        hessian = casadi.tril(casadi.hessian(factor * f + casadi.dot(duals, g), x)[0])
        objective = _Function([x], f)
        self.objective = lambda x: objective(x)[0]
        self.gradient = _Function([x], casadi.densify(casadi.gradient(f, x)))
        self.constraints = _Function([x], casadi.densify(g))
        self.jacobian, self.hessian = _Function([x], jacobian), _Function([x, duals, factor], hessian)
        self.jacobianstructure = lambda: tuple(map(np.array, jacobian.sparsity().get_triplet()))
        self.hessianstructure = lambda: tuple(map(np.array, hessian.sparsity().get_triplet()))


def casadi_pounce(network: lossdsl.Network) -> float:
    """NaN if POUNCE fails."""
    problem, numbers = _problem(network)
    bounds = [np.clip(numbers[name], -1e20, 1e20) for name in ("lbx", "ubx", "lbg", "ubg")]
    solver = pounce.Problem(len(bounds[0]), len(bounds[2]), _Callbacks(**problem), *bounds)
    for name, value in IPOPT.items():
        solver.add_option(name, value)
    report = solver.solve(numbers["x0"])[1]
    return report["obj_val"] if report["status"] in (0, 1) else np.nan
