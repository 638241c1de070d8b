import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import differentiate
from support import assert_exact_derivatives, random_network

import lossdsl
from lossdsl.report.listing import library

LIBRARY = library()


def primitives(kind):
    calls = {"at(s)": "at(0.3)", "split(d)": "split(0.3)", "weighted(formula of a bus)": "weighted(demand)"}
    return [(kind, calls.get(name, name)) for name in LIBRARY[kind]]


@pytest.mark.parametrize(
    ("kind", "name"), [pair for kind in ("flow", "loss", "allocation", "limit") for pair in primitives(kind)]
)
def test_every_shipped_primitive(kind, name):
    model = lossdsl.load_model("cosine").replace(base="lossless", **{kind: name})
    assert_exact_derivatives(model.compile(random_network(1, 5, transformers=True)))


@pytest.mark.parametrize("name", ["acopf", "acopf_current", "reserves", "qcp", "linear_indirect"])
def test_shipped_models(name):
    assert_exact_derivatives(lossdsl.load_model(name).compile("case6ww"))


def formulas(*leaves):
    unary = [
        "sin({})",
        "cos({})",
        "exp(sin({}))",
        "sqrt(1 + ({})^2)",
        "log(2 + cos({}))",
        "atan({})",
        "({})^2",
        "-({})",
        "tan(sin({}))",
    ]
    binary = ["({} + {})", "({} - {})", "{} * {}", "{} / (2 + sin({}))", "(2 + cos({}))^sin({})"]
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.builds(str.format, st.sampled_from(unary), inner)
            | st.builds(str.format, st.sampled_from(binary), inner, inner)
        ),
        max_leaves=5,
    )


@settings(max_examples=30)
@given(formulas("dtheta", "dtheta", "flow", "r", "tap", "Vi", "0.5"))
def test_generated_losses(formula):
    model = lossdsl.load_model("cosine").replace(loss=formula)
    assert_exact_derivatives(model.compile(random_network(2, 3, transformers=True)))


@settings(max_examples=30)
@given(formulas("y[i]", "y[j]", "z", "i", "sum(y[k] for k in 1:3)", "1.5"))
def test_generated_algebra(formula):
    """Where i equals j, two slots of one pattern hold the same variable."""
    model = lossdsl.parse_model(f"""
        model generated
            variable y[i in 1:3], start = i / 4
            variable z, start = 0.3
            constraint c[i in 1:3, j in 1:2]: {formula} + z <= 100
            minimize sum({formula} for i in 1:2, j in 2:3)
        end""")
    assert_exact_derivatives(model.compile())


def test_jacobian_equals_pyomos_own():
    problem = lossdsl.load_model("cosine").compile(random_network(3, 5, transformers=True))
    model = problem.to_pyomo()
    variables = list(model.component_data_objects(pyo.Var))
    x = problem.start + np.random.default_rng(0).normal(0, 0.05, len(variables))
    for variable, value in zip(variables, x, strict=True):
        variable.set_value(value, skip_validation=True)
    theirs = [
        differentiate(row.body, wrt_list=variables) for row in model.component_data_objects(pyo.Constraint)
    ]
    np.testing.assert_allclose(problem.jacobian(x).toarray(), theirs, rtol=1e-12, atol=1e-10)


def test_sparsity_is_fixed_and_a_shared_loss_keeps_it_sparse():
    problem = lossdsl.load_model("fnd").replace(allocation="weighted(demand)").compile("case300")
    flat, moved = problem.jacobian(problem.start), problem.jacobian(problem.start + 0.1)
    assert np.array_equal(flat.indices, moved.indices)
    assert flat.nnz < 8 * 300


def test_a_point_of_the_wrong_size_is_refused():
    with pytest.raises(lossdsl.Error, match="`x` must be 4 numbers"):
        lossdsl.load_model("fnd").compile("two_bus").gradient([1, 2])


def test_derivatives_follow_the_point_in_whatever_order_they_are_asked():
    program, fresh = (lossdsl.load_model("acopf").compile("case30")._program for _ in range(2))
    x, duals = program.start.copy(), np.ones(len(program.row_lower))
    program.evaluator.jacobian_values(x)
    x[:] = program.near(x)
    curvatures = program.evaluator.hessian_values(x, duals)
    assert np.array_equal(program.evaluator.constraints(x), fresh.evaluator.constraints(x))
    assert np.array_equal(program.evaluator.jacobian_values(x), fresh.evaluator.jacobian_values(x))
    assert np.array_equal(curvatures, fresh.evaluator.hessian_values(x, duals))


def test_a_narrowed_evaluator_has_all_values_and_the_derivatives_of_its_rows():
    program = lossdsl.load_model("acopf").compile("case30")._program
    whole, x, random = program.evaluator, program.near(program.start), np.random.default_rng(0)
    narrow, is_wanted = whole, np.zeros(whole.row_count, bool)
    for count in (0, 5, 5, 30):
        is_wanted[random.choice(whole.row_count, count)] = True
        narrow, duals = narrow.narrowed(is_wanted), random.normal(size=whole.row_count) * is_wanted
        own = is_wanted[whole.jacobian_rows]
        assert np.array_equal(narrow.constraints(x), whole.constraints(x))
        assert np.array_equal(narrow.gradient(x), whole.gradient(x))
        assert np.array_equal(narrow.jacobian_values(x)[own], whole.jacobian_values(x)[own])
        assert not np.array_equal(narrow.jacobian_values(x), whole.jacobian_values(x))
        assert narrow.hessian_values(x, duals) == pytest.approx(whole.hessian_values(x, duals))
