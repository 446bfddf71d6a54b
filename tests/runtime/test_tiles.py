"""Rows that share tiles, against SciPy's densities on a fine even grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from spa_gen.runtime.parts.points.rule import Fineness
from spa_gen.runtime.parts.points.tiles import tiling
from tests.support.models import dist

ROWS, TOP = 40, 30.0
RNG = np.random.default_rng(5)
SIZE, LOW, LIMIT = RNG.uniform([2, 0.1, 3], [9, 1, 25], (ROWS, 3)).T
RATES = RNG.dirichlet(np.ones(ROWS))
CLAIMS = {
    "Lognormal(mu=log(size), sigma=1.4)": stats.lognorm(1.4, scale=SIZE),
    "Lognormal(mu=log(size), sigma=0.03)": stats.lognorm(0.03, scale=SIZE),
    "Gamma(shape=0.4, scale=size/8)": stats.gamma(0.4, scale=SIZE / 8),
    "Weibull(shape=6, scale=size)": stats.weibull_min(6, scale=SIZE),
    "Beta(a=0.7, b=0.6, scale=27 + size)": stats.beta(0.7, 0.6, scale=27 + SIZE),
    "Uniform(low=0, high=27 + size)": stats.uniform(0, 27 + SIZE),
    "Normal(mean=size, sd=3)": stats.norm(SIZE, 3),
}


def transforms(loss, z):
    """Of each row's payment, where that is neither 0 nor the limit."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    places = (np.arange(1500)[:, None] + (1 + nodes) / 2).reshape(-1, 1) / 1500 * LIMIT
    masses = loss.pdf(places + LOW) * np.tile(weights, 1500)[:, None] * LIMIT / 3000
    return np.array([(masses * np.exp(each * places)).sum(axis=0) for each in z])


@np.errstate(all="ignore")
def rule_of(claim, sign, frequency):
    part = dist(
        f"{sign}*Layer({claim}, deductible=d, limit=top)", size=SIZE, d=LOW, top=LIMIT
    )._part
    fineness = Fineness(
        ROWS, -TOP, TOP, is_certain=False, tolerance=1e-9, level=1e-4, frequency=frequency
    )
    return fineness.rule(part.law, is_summed=True)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("claim", CLAIMS)
def test_the_sum_and_each_row_keep_their_transforms(claim, sign):
    rule, z = rule_of(claim, sign, 150.0), sign * np.array([0.1, 0.1 + 7j, 0.1 + 149j])
    assert rule.tiled
    expected = transforms(CLAIMS[claim], sign * z)
    blocks = rule.densities(RATES)
    found = [sum((w * np.exp(each * y)).sum() for y, w, _ in blocks) for each in z]
    assert_allclose(found, expected @ RATES, rtol=0, atol=1e-8)
    by_row = rule.over_densities(lambda y: np.exp(np.multiply.outer(z[1:], y)).real)
    assert_allclose(by_row, expected[1:].real, rtol=0, atol=2e-8)


def test_a_wave_a_hundred_times_faster_takes_few_more_points():
    slow, fast = (rule_of("Lognormal(mu=log(size), sigma=1.4)", 1, each) for each in (30.0, 3e3))
    assert fast.size < 3 * slow.size


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(-300, 300), st.floats(0, 900), st.floats(0, 50), st.floats(1, 20))
def test_tiles_cover_their_range_once_and_keep_off_the_ends(low, length, room, margin):
    span = np.array([[low], [low + length]])
    ends = span + [[-room], [room]]
    tiles, covered = tiling(np.zeros(1, int), span, ends, margin)
    order = np.argsort(tiles.index << tiles.level)
    starts, lengths = (tiles.index << tiles.level)[order], 1 << tiles.level[order]
    if not starts.size:
        assert np.isnan(covered).all() and length < 2 * margin + 3
        return
    assert np.array_equal(np.r_[covered[0], starts + lengths], np.r_[starts, covered[1]])
    assert span[0] <= covered[0] and covered[1] <= span[1]
    gaps = np.minimum(starts - ends[0], ends[1] - starts - lengths)
    assert np.all(gaps >= margin * lengths - 1e-9)
