"""The solvers, what each can do, and the order in which `auto` tries them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from lossdsl.errors import Error, suggest
from lossdsl.program.program import Program
from lossdsl.solvers import highs, ipopt, native, scip
from lossdsl.solvers.solution import Request, Solution

Method = Callable[[Program, Request], Solution]
# Up to this many variables HiGHS is quick, and its vertex has exact zeros. Beyond, interior points win.
SMALL = 1500


@dataclass(frozen=True, kw_only=True)
class Solver:
    methods: list[Method]  # tried in turn
    is_local: bool = False  # It follows derivatives from a start, so it takes neither integers nor kinks.
    suits: Callable[[Program], bool] = lambda program: True  # whether `auto` tries it
    refusal: str | None = None  # Without one, it also takes a problem that does not suit it.


def _is_for_native(program: Program) -> bool:
    """On a small problem with general curvature, its speed is not worth a first try that may fail."""
    return native.suits(program) or (program.is_smooth and len(program.start) > SMALL)


def _solvers() -> dict[str, Solver]:
    only_linear = (
        "HiGHS solves linear problems, with or without integers, and convex quadratic costs; this is neither\n"
        "Leave the solver on `auto`, or make the losses linear with `segments` or `linearize`."
    )
    return {
        "ipopt": Solver(methods=[ipopt.solve, ipopt.solve_adaptively], is_local=True),
        "highs": Solver(methods=[highs.solve], suits=highs.suits, refusal=only_linear),
        "native": Solver(methods=[native.solve], is_local=True, suits=_is_for_native),
        "scip": Solver(methods=[scip.solve]),
    }


def solver_for(program: Program, name: str) -> Solver:
    """The solver of this name, or an error if it cannot solve the problem."""
    check_solver_name(name)
    if name.startswith("pyomo:"):
        from lossdsl.solvers.pyomo import external

        return Solver(methods=[partial(external.solve, name=name.removeprefix("pyomo:"))])
    solvers, has_integers = _solvers(), program.integer.any()
    if name == "auto":
        order = ("highs", "native", "ipopt") if len(program.start) <= SMALL else ("native", "ipopt", "highs")
        candidates = [solvers[each] for each in (("highs", "scip") if has_integers else order)]
        methods = [method for solver in candidates if solver.suits(program) for method in solver.methods]
        return Solver(methods=methods, is_local=not has_integers)
    solver = solvers[name]
    if solver.refusal and not solver.suits(program):
        raise Error(solver.refusal)
    if solver.is_local and has_integers:
        raise Error(f"`{name}` cannot solve a problem with integer variables\nLeave the solver on `auto`.")
    if name == "native" and not native.suits(program):
        # Where whole steps fail, `auto` turns to Ipopt, which has the better record of finding the cheapest optimum.
        return replace(solver, methods=[native.solve, native.solve_with_line_search])
    return solver


def check_solver_name(name: str) -> None:
    known = ["auto", *_solvers()]
    if name not in known and not (isinstance(name, str) and name.startswith("pyomo:")):
        raise Error(f"unknown solver `{name}`\n{suggest(str(name), [*known, 'pyomo:NAME'], 'solvers')}")
