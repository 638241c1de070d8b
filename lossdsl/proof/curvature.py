"""The second-order test: the Hessian of the Lagrangian, and its part along the directions that stay feasible."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.program.program import Program
from lossdsl.solvers.check import TOLERANCE, optimality, violation

MAX_VARIABLES = 6000


@dataclass(frozen=True, eq=False)
class Curvature:
    """The curvature of a problem at a point. An inertia counts positive, negative and zero eigenvalues.

    `hessian` has the variables in which the Lagrangian is curved. `reduced_hessian` is its projection on
    `directions`, an orthonormal basis of the moves that keep every active constraint.
    `kind` is `minimum`, `saddle`, `degenerate` (flat in some direction) or `not stationary`.
    """

    kind: str
    hessian: pd.DataFrame
    inertia: tuple[int, int, int]
    reduced_hessian: np.ndarray
    reduced_inertia: tuple[int, int, int]
    directions: pd.DataFrame


def curvature_at(program: Program, x: np.ndarray, duals: np.ndarray | None = None) -> Curvature:
    from scipy.linalg import null_space

    if len(x) > MAX_VARIABLES:
        raise Error(
            f"the curvature test is dense, and this problem has {len(x):,} variables; the limit is {MAX_VARIABLES:,}\n"
            "Use `problem.hessian(x, multipliers)`, which is sparse."
        )
    evaluator, scale = program.evaluator, program.scale
    values, near = evaluator.constraints(x), 10 * TOLERANCE
    free = np.flatnonzero(np.minimum(x - program.lower, program.upper - x) > near * scale)
    active = np.flatnonzero(
        np.minimum(values - program.row_lower, program.row_upper - values) <= near * program.row_scale
    )
    rows = evaluator.jacobian(x)[active][:, free].toarray() * scale[free] / program.row_scale[active, None]
    if duals is None:
        duals = np.zeros(len(values))
        duals[active] = (
            np.linalg.lstsq(rows.T, (evaluator.gradient(x) * scale)[free])[0] / program.row_scale[active]
        )

    hessian = evaluator.hessian(x, -duals)
    curved = np.union1d(evaluator.hessian_rows, evaluator.hessian_columns)
    full = np.nan_to_num(hessian[curved][:, curved].toarray(), posinf=0, neginf=0)
    basis = null_space(rows, rcond=1e-10) if rows.size else np.eye(len(free))
    directions = np.zeros((len(x), basis.shape[1]))
    directions[free] = basis * scale[free, None]
    # The signs are judged in a solver's units, where no variable dwarfs the others.
    size = np.abs(full * np.outer(scale[curved], scale[curved])).max(initial=0)
    reduced_inertia = _inertia(directions[curved].T @ full @ directions[curved], 1e-8 * size)
    directions = np.linalg.qr(directions)[0]

    kind = "saddle" if reduced_inertia[1] else "degenerate" if reduced_inertia[2] else "minimum"
    if violation(program, x) or optimality(program, x, duals).fault:
        kind = "not stationary"
    names = pd.Index([program.variable_name(number) for number in range(len(x))])
    return Curvature(
        kind,
        pd.DataFrame(full, names[curved], names[curved]),
        _inertia(full, 1e-9 * np.abs(full).max(initial=0)),
        directions[curved].T @ full @ directions[curved],
        reduced_inertia,
        pd.DataFrame(directions, names),
    )


def _inertia(matrix: np.ndarray, negligible: float) -> tuple[int, int, int]:
    eigenvalues = np.linalg.eigvalsh(matrix)
    positive, negative = int((eigenvalues > negligible).sum()), int((eigenvalues < -negligible).sum())
    return positive, negative, len(eigenvalues) - positive - negative
