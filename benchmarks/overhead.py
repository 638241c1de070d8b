"""What lossdsl itself costs, each as a ratio against something measured in the same run.

python benchmarks/overhead.py
"""

import compileall
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lossdsl
from lossdsl.proof.certificate import certify
from lossdsl.solvers import ipopt
from lossdsl.solvers.solution import Request

LINEARIZED = """shift_factors linear_direct linear_indirect linear_distribution loss_factors scaled_demand
quadratic_factors ac_factors ac_factors_undistributed iterated_quadratic iterated_ac qcp""".split()  # noqa: SIM905


def best_of(repeats: int, action: Callable[[], object]) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def against_ipopt(name: str) -> None:
    """The first compile of a process, so that sympy's work is counted."""
    model, started = lossdsl.load_model(name), time.perf_counter()
    network = lossdsl.load_network("case9241pegase")
    reading, started = time.perf_counter() - started, time.perf_counter()
    program = model.compile(network)._program
    compiling, in_callbacks = time.perf_counter() - started, [0.0]

    def timed(callback: Callable) -> Callable:
        def call(*arguments: object) -> object:
            begun = time.perf_counter()
            value = callback(*arguments)
            in_callbacks[0] += time.perf_counter() - begun
            return value

        return call

    for callback in ("objective", "gradient", "constraints", "jacobian", "hessian"):
        setattr(ipopt._Callbacks, callback, timed(getattr(ipopt.Scaled, callback)))
    ipopt._library()
    own = best_of(1, lambda: ipopt.solve(program, Request())) - in_callbacks[0]
    print(f"{name} on case9241pegase, against Ipopt's own {own:.2f} s:")
    print(f"  reading {reading / own:.2f}, compiling and callbacks {(compiling + in_callbacks[0]) / own:.2f}")


def start_up() -> None:
    """pip gives every package bytecode, except one that is installed from a checkout with `-e`."""
    compileall.compile_dir(Path(lossdsl.__file__).parent, quiet=1)
    commands = [["-m", "lossdsl", "solve", "fnd", "case118"], ["-c", "import sympy, pandas, scipy.sparse"]]
    runs = [
        lambda command=command: subprocess.check_output([sys.executable, *command]) for command in commands
    ]
    ours, imports = np.min([[best_of(1, run) for run in runs] for _ in range(12)], axis=0)
    print(
        f"lossdsl solve fnd case118, against the {imports:.2f} s of "
        f"importing sympy, pandas and scipy: {ours / imports:.2f}"
    )


def certificates() -> None:
    for case in ("case2383wp", "case3375wp", "pglib_opf_case3022_goc"):
        problem = lossdsl.load_model("quadratic").compile(case)
        answer = problem.solve()._answer
        parts = answer.formulation.program, answer.solution, answer.formulation.dispatch.system
        share = best_of(5, lambda parts=parts: certify(*parts)) / best_of(5, problem.solve)
        print(f"the certificate on {case} ({answer.certificate.proof}), against the solve: {share:.2f}")


def sensitivity() -> None:
    result = lossdsl.load_model("fnd").solve("case2383wp")
    system = result._answer.formulation.dispatch.system
    linear = system.sensitivity(system.flow, system.loss, np.radians(result.buses["angle_deg"].to_numpy()))

    def dense() -> np.ndarray:
        incidence, free = linear.incidence.toarray(), np.flatnonzero(~system.grid.buses["is_slack"])
        inverse = np.zeros((incidence.shape[1],) * 2)
        inverse[np.ix_(free, free)] = np.linalg.inv(
            (incidence.T * linear.flow_slopes @ incidence)[np.ix_(free, free)]
        )
        direct = linear.nodal_loss_slopes.toarray() @ inverse
        return np.linalg.inv(np.eye(len(direct)) + direct) @ direct

    assert np.allclose(result.loss_sensitivity(), dense(), atol=1e-9)
    ours, theirs = best_of(3, result.loss_sensitivity), best_of(1, dense)
    print(
        f"the loss-sensitivity matrix of case2383wp: {ours:.2f} s, against dense inverses: {ours / theirs:.2f}"
    )


def memory() -> None:
    """Each model in a process of its own. Those with an AC base point start from the case's power flow."""
    for model in LINEARIZED:
        script = f"""
import resource, lossdsl
model = lossdsl.load_model("{model}")
if model._specification.options.voltage == "base":
    model = model.replace(base="powerflow")
result = model.solve("case9241pegase")
megabytes = resource.getrusage(0).ru_maxrss / 1024
print(f"{model:26}{{result.status:16}}{{sum(result.seconds.values()):6.1f}} s {{megabytes:6.0f}} MB")
"""
        subprocess.run([sys.executable, "-c", script], check=True)


PARTS = {
    "memory": memory,  # First, since a new process inherits this one's peak.
    "ipopt": lambda: against_ipopt("quadratic"),
    "start": start_up,
    "certificates": certificates,
    "sensitivity": sensitivity,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
