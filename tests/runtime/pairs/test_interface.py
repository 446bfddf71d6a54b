"""Shapes, swapping, draws, kernels and errors."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spa_gen as sg
from generated import bivariate_gamma, bivariate_negative_binomial, count_and_amount

GAMMA = bivariate_gamma.distribution()
DEPENDENT = (
    "Compound(Poisson(3), Joint(Gamma(shape=2, scale=1), Exponential(scale=2)) "
    "+ Shared(Exponential(scale=3)))"
)
DEPENDENT_COUNTS = "Compound(Poisson(3), Joint(Poisson(1), Poisson(2)) + Shared(Poisson(0.5)))"
QUICK = settings(max_examples=12)


@cache
def built(model):
    return sg.build(sg.parse(model)).distribution()


@QUICK
@given(
    lam=st.floats(0.05, 60),
    shapes=st.tuples(st.floats(0.3, 30), st.floats(0.3, 30)),
    level=st.floats(0.01, 0.99),
    method=st.sampled_from(["exact", "saddlepoint"]),
)
def test_swapping_the_parts_changes_nothing(lam, shapes, level, method):
    first, second = shapes
    pair = bivariate_gamma.distribution(lambda_=lam, alpha1=first, alpha2=second)
    swapped = bivariate_gamma.distribution(
        lambda_=lam, alpha1=second, theta1=4, alpha2=first, theta2=2
    )
    x = pair.marginal(0).ppf(level)
    y = pair.given(x=x).mean() * 1.2
    expected = pair.given(x=x).pdf(y, method=method)
    assert_allclose(swapped.given(y=x).pdf(y, method=method), expected, rtol=1e-7)
    assert_allclose(swapped.cdf(y, x), pair.cdf(x, y), rtol=2e-7)


@QUICK
@given(lam=st.floats(0.05, 30), x=st.integers(0, 40), y=st.integers(0, 40))
def test_bayes_rule_holds(lam, x, y):
    pair = bivariate_negative_binomial.distribution(lambda_=lam, r2=0.7, p2=0.3)
    one_way = pair.marginal(0).pmf(x) * pair.given(x=x).pmf(y)
    assert_allclose(pair.marginal(1).pmf(y) * pair.given(y=y).pmf(x), one_way, rtol=2e-7)
    assert_allclose(pair.given(x=x).cdf(y) + pair.given(x=x).sf(y), 1, rtol=1e-7)


@pytest.mark.parametrize("method", ["exact", "saddlepoint", "normal_power"])
def test_parameters_given_values_and_points_broadcast(method):
    rates, xs, ys = np.array([6, 9, 6]), np.array([[12.5], [17.5]]), np.array([20, 25, 30])
    values = bivariate_gamma.distribution(lambda_=rates).given(x=xs).sf(ys, method=method)
    assert values.shape == (2, 3)
    for (i, j), value in np.ndenumerate(values):
        one = bivariate_gamma.distribution(lambda_=rates[j]).given(x=xs[i, 0])
        assert_allclose(one.sf(ys[j], method=method), value, rtol=1e-7)


def test_rows_may_mix_atoms_and_densities():
    given = count_and_amount.distribution().given(y=[0, 4000, np.nan])
    alone = count_and_amount.distribution().given(y=4000)
    assert_allclose(given.mean(), [0, alone.mean(), np.nan], rtol=1e-7)
    assert_allclose(given.tvar(0.9), [0, alone.tvar(0.9), np.nan], rtol=1e-7)
    assert_array_equal(given.support(), [[0, 1, np.nan], [0, np.inf, np.nan]])
    assert_array_equal(given.ppf(0), [0, 1, np.nan])


def test_nan_and_infinite_points():
    assert_array_equal(GAMMA.given(x=2).cdf([np.nan, -np.inf, np.inf]), [np.nan, 0, 1])
    assert_array_equal(GAMMA.pdf([np.nan, np.inf, -1], 3), [np.nan, 0, 0])
    expected = [1, GAMMA.marginal(1).cdf(3), 0]
    assert_allclose(GAMMA.cdf([np.inf, np.inf, -np.inf], [np.inf, 3, np.inf]), expected)
    assert GAMMA.given(x=[]).mean().shape == GAMMA.cdf([], []).shape == (0,)


@pytest.mark.parametrize(
    ("claim", "condition", "support"),
    [
        ("Joint(Constant(1), Binomial(n=3, p=0.4))", {"x": 5}, (0, 15)),
        ("Joint(Constant(1), Binomial(n=3, p=0.4))", {"y": 7}, (3, np.inf)),
        ("Joint(Constant(1), Discrete([2, 5], weights=[0.5, 0.5]))", {"y": 10}, (2, 5)),
        (
            "Joint(Exponential(scale=1), Constant(0)) + Shared(Exponential(scale=3))",
            {"x": 6},
            (0, 6),
        ),
    ],
)
def test_the_given_value_narrows_the_support(claim, condition, support):
    given = built(f"Compound(Poisson(4), {claim})").given(**condition)
    assert given.support() == given.interval(1) == support


def test_mean_and_covariance():
    """Three times the claim's means, and its raw second moments."""
    pair = built(DEPENDENT)
    assert_allclose(pair.mean(), [15, 15])
    assert_allclose(pair.cov(), 3 * np.array([[11 + 25, 9 + 25], [9 + 25, 13 + 25]]))
    rows = bivariate_gamma.distribution(lambda_=[1, 2, 3])
    assert (rows.mean().shape, rows.cov().shape, rows.rvs().shape) == ((3, 2), (3, 2, 2), (3, 2))


@pytest.mark.parametrize(
    "model",
    [DEPENDENT, "FromCGF(exp(t) + 2*exp(s) + 3*exp(t + s) - 6, variable=[t, s], lattice=True)"],
)
def test_draws_of_a_pair(model):
    pair = built(model)
    sample = pair.rvs(20_000, rng=1)
    assert_allclose(sample.mean(axis=0), pair.mean(), rtol=0.02)
    assert_allclose(np.cov(sample.T), pair.cov(), rtol=0.06)


@pytest.mark.parametrize("model", [DEPENDENT, DEPENDENT_COUNTS])
def test_draws_of_a_conditional(model):
    given = built(model).given(x=[2, 4])
    value, error = given.cdf(9, method="simulation", rng=0, full_output=True)
    assert np.all(abs(value - given.cdf(9)) < 4 * error)
    assert_allclose(given.rvs((20_000, 2), rng=1).mean(axis=0), given.mean(), rtol=0.02)


def test_pickling():
    given = GAMMA.given(y=[3, 4])
    assert_allclose(pickle.loads(pickle.dumps(given)).cdf(2), given.cdf(2))
    assert pickle.loads(pickle.dumps(GAMMA.marginal(1))).mean() == GAMMA.mean()[1]


def test_kernels():
    """K(t, s) = 5 (exp(t) / (1 - 500 s)**2 - 1)."""
    t, s = 0.1 + 0.3j, np.array([0, 1e-3])
    claims, slope = 5 * np.exp(t) / (1 - 500 * s) ** 2, 1000 / (1 - 500 * s)
    hessian = [[claims, claims * slope], [claims * slope, 1.5 * claims * slope**2]]
    assert_allclose(count_and_amount.cgf(t, s), claims - 5)
    assert_allclose(count_and_amount.gradient(t, s), np.transpose([claims, claims * slope]))
    assert_allclose(count_and_amount.hessian(t, s), np.moveaxis(hessian, -1, 0))
    assert count_and_amount.cgf(0, 1) == np.inf
    assert np.isnan(count_and_amount.hessian(0, 1)).all()


def test_the_saddlepoint_solves_its_equations():
    points = np.array([[1e-6, 1e-6], [1e6, 1e3], [1e-3, 1e5], [8, 16]])
    t, s = bivariate_gamma.saddlepoint(*points.T).T
    assert_allclose(bivariate_gamma.gradient(t, s), points, rtol=1e-9)
    with pytest.warns(sg.AccuracyWarning, match="1 of 1"):
        assert np.isnan(bivariate_gamma.saddlepoint(-1, 3)).all()


@pytest.mark.parametrize(
    ("claim", "value"),
    [
        ("Exponential(scale=1)", -1),
        ("Exponential(scale=1)", np.inf),
        ("Poisson(1)", [1, 1.5]),
        ("Discrete([2, 5], weights=[0.5, 0.5])", 3),
        ("Uniform(low=1, high=1.2)", 1.5),
    ],
)
def test_an_impossible_value_is_refused(claim, value):
    with pytest.raises(sg.ParameterError, match="impossible"):
        built(f"Compound(Poisson(2), Joint({claim}, Poisson(1)))").given(x=value)


@pytest.mark.parametrize(
    "model", ["Shared(Poisson(3))", "Compound(Poisson(2), Shared(Poisson(3)))"]
)
def test_a_degenerate_pair_is_refused(model):
    with pytest.raises(sg.ParameterError, match="degenerate"):
        built(model).given(x=1)


def test_a_pair_cannot_be_added_to_a_single_variable():
    with pytest.raises(sg.SpecError, match="single variable"):
        sg.parse("Joint(Poisson(1), Poisson(2)) + Poisson(3)")


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: GAMMA.given(), sg.ParameterError, "exactly one"),
        (lambda: GAMMA.given(x=1, y=1), sg.ParameterError, "exactly one"),
        (lambda: GAMMA.marginal(2), sg.ParameterError, "0 and 1"),
        (lambda: GAMMA.cdf(1, 1, method="saddlepoint"), sg.MethodError, "exact"),
        (lambda: GAMMA.given(x=1).sf(1, method="saddlepoint", order=2), sg.MethodError, "order=2"),
        (lambda: GAMMA.given(x=[1, 2]).sum(), sg.MethodError, "cannot be summed"),
    ],
)
def test_bad_calls(call, error, words):
    with pytest.raises(error, match=words):
        call()
