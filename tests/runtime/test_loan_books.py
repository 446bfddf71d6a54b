"""Books of hundreds of loans in whole units, against adding one loan at a time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from tests.support.loans import loans, masses_of, tails_of
from tests.support.models import dist

VASICEK = "normal_cdf((normal_ppf(pd) - sqrt(0.2)*Z)/sqrt(0.8))"


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    grades=st.lists(st.sampled_from([0, 1e-9, 0.003, 0.2, 0.5, 0.9, 0.999, 1]), max_size=3),
)
def test_a_far_tail_keeps_its_digits_whatever_the_grades(seed, grades):
    sizes, chances = loans(seed, [*grades, 0.05])
    tails = tails_of(masses_of(sizes, chances))
    book = dist("size*Bernoulli(pd)", size=sizes, pd=chances).sum()
    for level in (0.3, 1e-9):
        x = np.argmax(tails <= level)
        assert_allclose([book.sf(x), book.stop_loss(x)], [tails[x], tails[x:].sum()], 1e-10)


def test_shares_of_loans_that_are_remote_likely_or_sure():
    sizes, chances = loans(1, [0.05])
    chances[:4] = 1e-3, 0.5, 0.999, 1
    masses = masses_of(sizes, chances)
    x = np.argmax((tails := tails_of(masses)) <= 0.01)
    weights = 1.0 * (np.arange(masses.size) > x)
    weights[x] = (0.01 - tails[x]) / masses[x]
    found = dist("size*Bernoulli(pd)", size=sizes, pd=chances).sum().contributions(0.99)
    for row, (size, chance) in enumerate(zip(sizes[:5], chances[:5], strict=True)):
        others = masses_of(np.delete(sizes, row), np.delete(chances, row))
        assert_allclose(found[row], size * chance * (others @ weights[size:]) / 0.01, 1e-9)


@pytest.mark.parametrize("level", [0.1, 1e-5])
def test_under_a_gaussian_factor(level):
    sizes, chances = loans(2, [0.001, 0.01, 0.1], rows=80, median=80)
    scores = np.arange(-8, 8, 0.25)
    given = stats.norm.cdf((stats.norm.ppf(chances)[:, None] - 0.2**0.5 * scores) / 0.8**0.5)
    tails = tails_of(masses_of(sizes, given) @ stats.norm.pdf(scores) / 4)
    x, model = np.argmax(tails <= level), f"size*Bernoulli({VASICEK})"
    book = dist(f"WithFactors({model}, Z=Normal(mean=0, sd=1))", size=sizes, pd=chances).sum()
    assert_allclose([book.sf(x), book.stop_loss(x)], [tails[x], tails[x:].sum()], 1e-6)
