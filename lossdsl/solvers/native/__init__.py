"""Our own interior-point method."""

from lossdsl.solvers.native.method import solve, suits

__all__ = ["solve", "suits"]
