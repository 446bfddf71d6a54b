import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import spa_gen as sg
from generated import poisson_gamma
from tests.support.models import dist

MODELS = [
    "Compound(Poisson(lam), Gamma(shape=a, scale=unit))",
    "Compound(NegativeBinomial(n=a, mean=lam), InverseGaussian(mean=unit, shape=a*unit))",
    "Compound(Poisson(lam), Normal(mean=unit, sd=a*unit))",
    "unit*Compound(Poisson(lam), Poisson(a))",
    "Compound(Poisson(lam), Mixture([Constant(unit), Gamma(shape=a, scale=unit)], "
    "weights=[0.3, 0.7]))",
]
LEVELS = np.array([1e-6, 0.02, 0.4, 0.7, 0.99, 1 - 1e-6])
quick = settings(max_examples=12)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


models = st.tuples(st.sampled_from(MODELS), powers_of_ten(-2, 3), powers_of_ten(-0.4, 1))


def built(model, unit=1.0):
    text, lam, a = model
    return dist(text, lam=lam, a=a, unit=unit)


def points_of(d):
    return d.mean() + d.std() * np.array([-3, -1.1, -0.1, 0.3, 2, 9])


@quick
@given(models)
def test_tails_are_monotone_and_add_up(model):
    d = built(model)
    below, above = d.cdf(points_of(d)), d.sf(points_of(d))
    assert np.all(np.diff(below) >= -1e-10 * below[1:])
    assert_allclose(below + above, 1, 2e-10)


@quick
@given(models)
def test_ppf_is_the_least_point_that_reaches_the_level(model):
    d = built(model)
    x = d.ppf(LEVELS)
    assert np.all(d.cdf(x) >= LEVELS * (1 - 1e-8))
    assert np.all(d.cdf(x) - d.pmf(x) <= LEVELS * (1 + 1e-8) + 1e-11)


@quick
@given(models, powers_of_ten(-30, 30))
def test_the_unit_of_money_changes_nothing(model, unit):
    plain, scaled = built(model), built(model, unit)
    x = points_of(plain)
    assert_allclose(scaled.sf(x * unit), plain.sf(x), 2e-10)
    assert_allclose(scaled.tvar(0.99), unit * plain.tvar(0.99), 2e-10)


@quick
@given(models)
def test_rows_agree_with_scalar_calls(model):
    text, lam, a = model
    rows = dist(text, lam=lam * np.array([1, 2, 0]), a=a, unit=1)
    x = rows.mean() + rows.std()
    for row, factor in enumerate([1, 2, 0]):
        alone = built((text, lam * factor, a))
        assert_allclose(rows.sf(x)[row], alone.sf(x[row]), 2e-10)
        assert_allclose(rows.ppf(0.9)[row], alone.ppf(0.9), 2e-10)


@quick
@given(models)
def test_stop_loss_and_limited_mean_make_up_the_mean(model):
    d = built(model)
    x = points_of(d)
    assert_allclose(d.stop_loss(x) + d.limited_mean(x), d.mean(), 0, 1e-9 * (d.mean() + d.std()))


@pytest.mark.parametrize("method", ["exact", "saddlepoint"])
def test_threads_change_nothing(method):
    rates = np.random.default_rng(0).uniform(5, 50, 70_000)
    d, results = poisson_gamma.distribution(lambda_=rates, alpha=2, theta=1), []
    for workers in (1, 3, None):
        sg.set_workers(workers)
        results.append(d.sf(60, method=method))
    assert_array_equal(results[0], results[1])
