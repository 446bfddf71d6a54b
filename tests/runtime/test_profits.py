"""Books that lie away from 0 or below it, against adding one loan at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter
from tests.support.loans import loans, masses_of, tails_of
from tests.support.models import dist

SIZES, CHANCES = loans(3, [0.002, 0.05, 0.6], rows=60, median=8)


def book_of(sizes, chances):
    return dist("size*Bernoulli(pd)", size=sizes, pd=chances).sum()


def profit_in_rows(premium, sizes, chances):
    fees = np.r_[premium, 0 * sizes[1:]]
    return dist("fee - size*Bernoulli(pd)", fee=fees, size=sizes, pd=chances).sum()


def profit_on_total(premium, sizes, chances):
    return premium - book_of(sizes, chances)


def law_of_profit(premium, sizes, chances):
    masses = masses_of(sizes, chances)[::-1]
    return premium - np.arange(masses.size)[::-1], masses


def tail_mean(places, masses, level):
    quantile = places[np.argmax(np.cumsum(masses) >= level)]
    return quantile + masses @ np.maximum(places - quantile, 0) / (1 - level)


@pytest.mark.parametrize(
    ("profit", "premium", "chances"),
    [
        (profit_on_total, 50, CHANCES),
        (profit_on_total, 100_000, CHANCES),
        (profit_on_total, 50, CHANCES / 20),
        (profit_in_rows, 50, CHANCES),
        (profit_in_rows, 50, CHANCES / 20),
        (profit_in_rows, 0, CHANCES / 20),
    ],
)
def test_a_premium_less_a_book(profit, premium, chances):
    places, masses = law_of_profit(premium, SIZES, chances)
    found, mean, tails = profit(premium, SIZES, chances), masses @ places, tails_of(masses)
    for level in (0.003, 0.991):
        assert found.ppf(level) == places[np.argmax(np.cumsum(masses) >= level)]
    assert_allclose(found.tvar(0.9), tail_mean(places, masses, 0.9), 1e-10)
    assert_allclose(found.limited_mean(3), masses @ np.minimum(places, 3), 1e-10)
    distorted = stats.norm.sf(stats.norm.isf(np.minimum(tails, 1)) - 0.3)
    assert_allclose(found.price("wang", 0.3), places[0] + distorted.sum(), 1e-9)
    assert_allclose(found.expect(lambda x: (x - mean) ** 2), masses @ (places - mean) ** 2, 1e-9)


def test_a_tail_with_no_error_bound_makes_an_expectation_warn(monkeypatch):
    solved = SeriesInverter.value

    def lost_far_out(self, kind, x, goal):
        found = solved(self, kind, x, goal)
        return found.unless(x > 400, Estimate(found.scale, found.value, np.inf))

    monkeypatch.setattr(SeriesInverter, "value", lost_far_out)
    with pytest.warns(UserWarning, match="tolerance"):
        value, error = book_of(SIZES, CHANCES).expect(lambda x: x, full_output=True)
    assert abs(value - SIZES @ CHANCES) <= error


def test_a_quantile_on_the_loans_that_are_already_lost():
    chances = np.r_[1, 1, CHANCES[2:] / 20]
    assert book_of(SIZES, chances).ppf(0.01) == SIZES[:2].sum()


def test_one_mass_of_a_thousand_loans():
    sizes, chances = loans(4, [0.02, 0.2], rows=1000, median=30)
    masses = masses_of(sizes, chances)
    x = np.argmax(tails_of(masses) <= 0.01)
    assert_allclose(book_of(sizes, chances).pmf(x), masses[x], 1e-10)


def test_a_low_quantile_of_equal_loans():
    sizes, chances = np.ones(999, int), np.repeat([0.02, 0.11, 0.3], 333)
    masses, book = masses_of(sizes, chances), book_of(1000 * sizes, chances)
    places = 1000 * np.arange(masses.size)
    assert book.ppf(0.1) == places[np.argmax(np.cumsum(masses) >= 0.1)]
    assert_allclose(book.tvar(0.1), tail_mean(places, masses, 0.1), 1e-10)


def test_where_a_factor_makes_the_density_jump_it_is_the_limit_from_the_right():
    model = "WithFactors(I*Discrete([400, 1000], weights=[0.7, 0.3]), I=Uniform(low=1, high=1.25))"
    assert_allclose(dist(model).pdf([400, 1000]), [0.7 / 100, 0.3 / 250], 1e-6)
