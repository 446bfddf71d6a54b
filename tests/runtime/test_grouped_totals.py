"""Several totals at once. Poisson rates add, so each total has a series of its own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from generated import poisson_gamma
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.totals.grouped import sum_of_rows
from tests.support import series
from tests.support.models import dist

RATES = np.array([[0.5, 2.0, 1.5], [1.25, 3.0, 0.0]])


def policies(rates=RATES):
    return poisson_gamma.distribution(lambda_=rates, alpha=2, theta=1.5)


def by_series(call, rates, x):
    def one(rate, at):
        return float(series.compound(series.poisson(rate), series.gamma(2, 1.5), call, at))

    return np.vectorize(one)(rates, x)


@pytest.mark.parametrize("axis", [0, 1, -1, (0, 1)])
@pytest.mark.parametrize("call", ["sf", "pdf", "stop_loss"])
def test_along_an_axis(axis, call):
    value = getattr(policies().sum(axis=axis), call)([[3.0], [40.0]])
    assert_allclose(value, by_series(call, RATES.sum(axis), [[3.0], [40.0]]), 1e-10)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.Categorical])
def test_labels_come_in_order_of_first_appearance(kind):
    lines = policies(RATES.ravel()).sum(by=kind(["z", "a", "z", "m", "a", "m"]))
    assert_allclose(lines.sf(20), by_series("sf", [2.0, 5.0, 1.25], 20), 1e-10)


def test_every_call_has_a_row_for_each_total():
    lines, rates = policies().sum(axis=0), RATES.sum(axis=0)
    assert_allclose(lines.stats("mvs"), [3 * rates, 13.5 * rates, 81 / 13.5**1.5 / rates**0.5])
    assert_allclose(lines.support(), [[0] * 3, [np.inf] * 3])
    assert_allclose(by_series("sf", rates, point := lines.ppf(0.99)), 0.01, 1e-9)
    assert_allclose(lines.tvar(0.99), point + 100 * by_series("stop_loss", rates, point), 1e-9)
    assert_allclose(lines.tvar([[0], [np.nan]]), [3 * rates, [np.nan] * 3])
    assert_allclose(lines.loglik([[0], [4]]), [-rates, np.log(by_series("pdf", rates, 4))], 1e-10)
    assert_allclose(lines.sf(20, method="saddlepoint"), by_series("sf", rates, 20), 0.02)
    assert_allclose(lines.cdf(5, method="simulation", rng=1), by_series("cdf", rates, 5), 0.04)
    assert_allclose(lines.rvs((20_000, 3), rng=1).mean(axis=0), 3 * rates, 0.03)
    assert_allclose(pickle.loads(pickle.dumps(lines)).sf(20), by_series("sf", rates, 20), 1e-10)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 3), st.floats(0.1, 5)), min_size=1, max_size=8))
def test_normal_rows_share_by_variance_within_their_group(rows):
    labels, sd = map(np.array, zip(*rows, strict=True))
    lines = dist("Normal(mean=1, sd=sd)", sd=sd).sum(by=labels)
    factor, same = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01, labels[:, None] == labels
    assert_allclose(lines.contributions(0.99), 1 + factor * sd**2 / np.sqrt(same @ sd**2), 1e-8)
    members = np.array(list(dict.fromkeys(labels)))[:, None] == labels
    shares = members @ (1 + factor * sd**2 / np.sqrt(sd @ sd))
    assert_allclose(lines.sum().contributions(0.99), shares, 1e-8)


def test_empty_groups_and_no_groups():
    assert policies(np.empty((0, 2))).sum(axis=0).cdf(0).tolist() == [1, 1]
    nothing = policies(np.empty(0)).sum(by=[])
    assert nothing.sf(1).shape == nothing.mean().shape == nothing.contributions(0.9).shape == (0,)


def test_rows_that_are_alike_all_count():
    assert sum_of_rows(Point(2.0), 3).bulk[0] == 6


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"axis": 2}, "no axis"),
        ({"axis": "rows"}, "no axis"),
        ({"axis": 0, "by": [1, 2, 3]}, "not both"),
        ({"by": "line"}, "a label for each row"),
        ({"by": ["a", "b"]}, r"shape \(2, 3\)"),
        ({"by": ["a", None, "b"]}, "no label in row 1"),
        ({"by": [1, 2, np.nan]}, "no label in row 2"),
        ({"by": pd.array(["a", "b", None], "string")}, "no label in row 2"),
    ],
)
def test_bad_groups(arguments, message):
    with pytest.raises(sg.ParameterError, match=message):
        policies().sum(**arguments)
