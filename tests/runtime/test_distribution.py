import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import spa_gen as sg
from generated import poisson_exponential, poisson_gamma
from tests.support.models import dist

FIVE = poisson_exponential.distribution(lambda_=5, beta=1)
METHODS = ["exact", "saddlepoint", "normal", "translated_gamma", "normal_power"]


@pytest.mark.parametrize("method", METHODS)
def test_nan_edges_and_shapes(method):
    d = poisson_gamma.distribution(lambda_=[[100], [200]])
    assert d.cdf([1e5, 1.1e5, 1.2e5], method=method).shape == (2, 3)
    assert d.cdf(np.empty((2, 0)), method=method).shape == (2, 0)
    assert_array_equal(d.cdf([np.nan, -1, np.inf], method=method)[0], [np.nan, 0, 1])
    assert_array_equal(
        d.ppf([np.nan, -0.1, 1.1, 0, 1], method=method)[0], [*[np.nan] * 3, 0, np.inf]
    )
    assert isinstance(poisson_gamma.distribution(lambda_=100).sf(1e5, method=method), np.float64)


def test_the_atom_at_zero():
    p0 = np.exp(-5)
    assert_allclose([FIVE.cdf(0), FIVE.pmf(0), 1 - FIVE.sf(0), FIVE.pdf(0)], [p0, p0, p0, 5 * p0])
    assert_array_equal(FIVE.ppf([p0 / 2, p0]), 0)
    assert FIVE.ppf(p0 * 1.001) > 0
    assert FIVE.pmf(1) == 0
    assert_allclose(FIVE.loglik([0, 2]), [-5, FIVE.logpdf(2)])
    assert_allclose(FIVE.tvar(p0 / 2), 5 / (1 - p0 / 2))


def test_a_point_within_four_ulps_is_on_the_atom():
    assert_allclose(dist("0.1*Poisson(2)").cdf([0.3, 0.29]), stats.poisson.cdf([3, 2], 2))


def test_scipy_and_pandas_take_it_as_it_is():
    d = poisson_gamma.distribution(lambda_=30, alpha=2, theta=1)
    assert stats.kstest(d.rvs(3000, rng=1), d.cdf).pvalue > 0.01
    assert_allclose(integrate.quad(FIVE.pdf, 0, 60)[0], -np.expm1(-5), 1e-9)
    rows = poisson_exponential.distribution(lambda_=pd.Series([5, 5], index=[7, 3]), beta=1)
    with pytest.warns(sg.AccuracyWarning, match="by position"):
        assert_allclose(rows.cdf(pd.Series([2, 8])), FIVE.cdf([2, 8]), 1e-10)


def test_moments():
    assert_allclose(FIVE.stats("mvsk"), [5, 10, 30 / 10**1.5, 1.2])
    assert_allclose([FIVE.cumulant(8), FIVE.moment(2)], [5 * 40320, 35])
    assert_allclose(FIVE.interval(0.9), FIVE.ppf([0.05, 0.95]))


def test_pickling_keeps_the_answers():
    for d in (FIVE, dist("Compound(Poisson(3), Lomax(shape=2, scale=1))")):
        assert pickle.loads(pickle.dumps(d)).sf(9) == d.sf(9)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"lambda_": [1, -2]}, "lambda_ = -2 in row 1.*at least 0"),
        ({"lamda": 1}, "Did you mean 'lambda_'"),
        ({"beta": "ten"}, "real numbers"),
        ({"lambda_": [1, 2], "beta": [1, 2, 3]}, "broadcast"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(sg.ParameterError, match=message):
        poisson_exponential.distribution(**parameters)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"order": 2}, "belongs to method='saddlepoint'"),
        ({"rtol": 0}, "between 0 and 1"),
        ({"method": "normal", "full_output": True}, "no error estimate"),
        ({"method": "saddlepoint", "correction": "first"}, "lattice"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sg.MethodError, match=message):
        FIVE.cdf(3, **options)
