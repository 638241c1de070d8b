"""HiGHS, for linear and convex quadratic problems, and for linear ones with integers."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from lossdsl import progress
from lossdsl.program.program import Program
from lossdsl.solvers.convexity import is_positive_semidefinite
from lossdsl.solvers.options import refusal, translated
from lossdsl.solvers.scaled import Scaled
from lossdsl.solvers.solution import Request, Solution, Stop

_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-7,
    "mip_abs_gap": 0.0,
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 1e-12,
}
OPTION_NAMES = {
    "tolerance": ["primal_feasibility_tolerance", "dual_feasibility_tolerance"],
    "gap": ["mip_rel_gap"],
    "iterations": ["simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"],
}
_TIGHTEST = 1e-10  # that it takes
# Below this many variables a solve ends before anyone could want to interrupt it.
_QUICK = 2000


def suits(program: Program) -> bool:
    if program.is_linear:
        return True
    if program.integer.any() or not (program.has_linear_rows and program.is_quadratic):
        return False
    no_duals = np.zeros(len(program.row_lower))
    return is_positive_semidefinite(program.evaluator.hessian(program.start, no_duals))


def solve(program: Program, request: Request) -> Solution:
    import highspy

    scaled, highs = Scaled(program, typical_slope=1.0), highspy.Highs()
    limits = {
        "output_flag": request.log,
        "time_limit": min(request.seconds_left, 1e9),
        "qp_iteration_limit": 1000 + 20 * len(program.start),
    }
    for name, value in (limits | _OPTIONS).items():
        highs.setOptionValue(name, value)
    names = OPTION_NAMES | ({"iterations": ["mip_max_nodes"]} if program.integer.any() else {})
    for name, value in translated(request, "highs", names).items():
        if "tolerance" in request.options and name in names["tolerance"]:
            value = max(value, _TIGHTEST)
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise refusal("HiGHS", name, value, [each for each in dir(highs.getOptions()) if each[0] != "_"])
    progress.report("HiGHS")
    if highs.passModel(_model(highspy, program, scaled)) == highspy.HighsStatus.kError:
        return Solution.failure("highs", Stop.OTHER, "the problem has numbers too large for HiGHS")
    if request.warm is not None and request.warm.solver == "highs" and request.warm.state is not None:
        highs.setBasis(request.warm.state)
    if request.warm is not None and program.integer.any() and len(request.warm.x) == len(program.start):
        start = highspy.HighsSolution()
        start.col_value = request.warm.x / scaled.scale
        highs.setSolution(start)
    status = _run(highs, program)
    if status == "kUnboundedOrInfeasible":
        highs.setOptionValue("presolve", "off")
        status = _run(highs, program)

    info, found = highs.getInfo(), highs.getSolution()
    x = np.array(found.col_value) * scaled.scale if found.value_valid else program.start
    if status in ("kInfeasible", "kUnbounded"):
        if _drops_coefficients(scaled):
            return Solution.failure("highs", Stop.OTHER, "the problem has numbers too small for HiGHS")
        return Solution("infeasible" if status == "kInfeasible" else "unbounded", "highs", proved=True)
    if program.integer.any() and info.primal_solution_status == 2:
        bound = info.mip_dual_bound / scaled.objective_factor
        return Solution("solved", "highs", x=x, bound=bound, proved=status == "kOptimal")
    if status == "kTimeLimit":
        return Solution.failure("highs", Stop.OUT_OF_TIME)
    if status != "kOptimal":
        stop = Stop.ITERATION_LIMIT if status in ("kIterationLimit", "kSolutionLimit") else Stop.OTHER
        return Solution.failure("highs", stop, highs.modelStatusToString(highs.getModelStatus()).lower())
    iterations = max(info.simplex_iteration_count, 0) + max(info.qp_iteration_count, 0)
    basis = highs.getBasis() if program.is_linear else None
    duals = scaled.user_duals(np.array(found.row_dual))
    return Solution("solved", "highs", x=x, duals=duals, iterations=iterations, state=basis)


def _drops_coefficients(scaled: Scaled) -> bool:
    """HiGHS takes a tiny coefficient for zero. On a variable that can move far, its verdict is then no proof."""
    sizes, columns = np.abs(scaled.jacobian(scaled.start)), scaled.jacobianstructure()[1]
    is_far = np.maximum(-scaled.lower, scaled.upper) > 1e3
    return bool(((sizes > 0) & (sizes < 1e-10) & (is_far & ~scaled.has_given_scale)[columns]).any())


def _model(highspy: Any, program: Program, scaled: Scaled) -> Any:
    """The Program is at most quadratic, so its derivatives at zero are its coefficients."""
    count, row_count, zero = len(scaled.start), len(scaled.row_lower), np.zeros(len(scaled.start))
    rows = sparse.csr_array((scaled.jacobian(zero), scaled.jacobianstructure()), shape=(row_count, count))
    model = highspy.HighsModel()
    lp = model.lp_
    lp.num_col_, lp.num_row_, lp.offset_ = count, row_count, scaled.objective(zero)
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = scaled.gradient(zero), scaled.lower, scaled.upper
    lp.row_lower_, lp.row_upper_ = scaled.row_lower, scaled.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    if program.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[flag] for flag in program.integer.tolist()]
    if not program.is_linear:
        curvature = scaled.hessian(zero, np.zeros(row_count), 1.0)
        lower_triangle = sparse.csc_array((curvature, scaled.hessianstructure()), shape=(count, count))
        hessian = model.hessian_
        hessian.dim_, hessian.format_ = count, highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_ = lower_triangle.indptr, lower_triangle.indices
        hessian.value_ = lower_triangle.data
    return model


def _run(highs: Any, program: Program) -> str:
    if (
        len(program.start) < _QUICK and not program.integer.any()
    ) or threading.current_thread() is not threading.main_thread():
        highs.run()
    else:
        # Python sees Ctrl-C only while this thread is free.
        highs.HandleUserInterrupt = True
        worker = highs.startSolve()
        try:
            while worker.is_alive():
                worker.join(0.1)
        except KeyboardInterrupt:
            highs.cancelSolve()
            worker.join(2.0)
            raise
    return str(highs.getModelStatus().name)
