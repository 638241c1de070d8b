"""Our own interior-point method."""

from lossdsl.solvers.native.method import solve, solve_with_line_search
from lossdsl.solvers.native.standard_form import has_plain_curvature as suits

__all__ = ["solve", "solve_with_line_search", "suits"]
