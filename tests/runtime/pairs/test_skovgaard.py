"""The saddlepoint method for pairs, against its formulas in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from generated import bivariate_gamma, bivariate_neyman_a, count_and_amount

SADDLEPOINT = {"method": "saddlepoint"}
CORRECTIONS = {
    "first": (1, lambda s: -mp.expm1(-s)),
    "first_lower": (0, mp.expm1),
    "second": (0.5, lambda s: 2 * mp.sinh(s / 2)),
    "third": (0.5, lambda s: s),
}


def gamma_cgf(lam):
    return lambda t, s: mp.log(mp.expm1(lam / (1 - 2 * t) / (1 - 4 * s)) / mp.expm1(lam))


def neyman_cgf(phi2):
    return lambda t, s: 5 * mp.expm1(2 * mp.expm1(t) + phi2 * mp.expm1(s))


@mp.workdps(60)
def textbook(cgf, x, y, factor=lambda s: s):
    """Skovgaard's upper tail, and the conditional and joint densities."""
    x, y = mp.mpf(x), mp.mpf(y) + mp.mpf(10) ** -15

    def d(t, s, *orders):
        return mp.diff(cgf, (t, s), orders)

    t0 = mp.findroot(lambda t: d(t, 0, 1, 0) - x, (0, 1e-6))
    t, s = mp.findroot(lambda t, s: (d(t, s, 1, 0) - x, d(t, s, 0, 1) - y), (t0, 0))
    height = cgf(t, s) - t * x - s * y
    w = mp.sign(s) * mp.sqrt(2 * (cgf(t0, 0) - t0 * x - height))
    determinant = d(t, s, 2, 0) * d(t, s, 0, 2) - d(t, s, 1, 1) ** 2
    spread = mp.sqrt(determinant / d(t0, 0, 2, 0))
    tail = mp.ncdf(-w) + mp.npdf(w) * (1 / (factor(s) * spread) - 1 / w)
    joint = mp.exp(height) / (2 * mp.pi * mp.sqrt(determinant))
    return float(tail), float(mp.npdf(w) / spread), float(joint)


@pytest.mark.parametrize(("lam", "score"), [(4, 0), (4, -0.6), (1e5, 3), (1e7, 20)])
def test_tails_are_smooth_through_the_conditional_mean(lam, score):
    pair = bivariate_gamma.distribution(lambda_=lam)
    x = pair.mean()[0] + score * pair.marginal(0).std()
    t0 = mp.findroot(lambda t: mp.diff(gamma_cgf(lam), (t, 0), (1, 0)) - x, (0, 1e-6))
    mean = float(mp.diff(gamma_cgf(lam), (t0, 0), (0, 1)))
    ys = mean + 4 * lam**0.5 * np.array([0, 1e-9, -1e-4, 0.012, -0.02, 0.05, 0.3, -1])
    expected = [textbook(gamma_cgf(lam), x, y)[0] for y in ys]
    assert_allclose(pair.given(x=x).sf(ys, **SADDLEPOINT), expected, rtol=3e-7)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("nudge", [0, 1e-6, 2e-3, 0.1])
def test_each_correction_at_and_near_the_mean(correction, nudge):
    """X is at its mean, so the conditional mean is 5 phi2."""
    offset, factor = CORRECTIONS[correction]
    phi2 = (12 + offset) / 5 * (1 + nudge)
    given = bivariate_neyman_a.distribution(lambda_=5, phi1=2, phi2=phi2).given(x=10)
    value = given.sf(12, correction=correction, **SADDLEPOINT)
    assert value == pytest.approx(textbook(neyman_cgf(phi2), 10, 12 + offset, factor)[0], rel=1e-7)


def test_densities():
    pair, (_, conditional, joint) = bivariate_gamma.distribution(), textbook(gamma_cgf(4), 7, 12)
    assert pair.given(x=7).pdf(12, **SADDLEPOINT) == pytest.approx(conditional, rel=1e-9)
    assert pair.pdf(7, 12, **SADDLEPOINT) == pytest.approx(joint, rel=1e-9)


def test_a_lattice_step_only_rescales():
    model = "Compound(Poisson(5), Joint(0.1*Poisson(2), 250*Poisson(3)))"
    pair = sg.build(sg.parse(model)).distribution()
    tail, _, _ = textbook(neyman_cgf(3), 8, 14.5, CORRECTIONS["second"][1])
    _, conditional, joint = textbook(neyman_cgf(3), 8, 14)
    assert_allclose(pair.given(x=0.8).sf([3500, 3600], **SADDLEPOINT), tail, rtol=1e-8)
    assert_allclose(pair.given(x=0.8).pmf(3500, **SADDLEPOINT), conditional, rtol=1e-8)
    assert_allclose(pair.pmf(0.8, 3500, **SADDLEPOINT), joint, rtol=1e-8)


def test_many_points_at_once_give_the_values_of_few():
    x, y = np.random.default_rng(0).uniform(0.5, 40, (2, 6000))
    pair = bivariate_gamma.distribution()
    for given in (x, np.float64(7.5)):
        many = pair.given(x=given).sf(y, **SADDLEPOINT)
        few = pair.given(x=np.resize(given, 200)).sf(y[:200], **SADDLEPOINT)
        assert_allclose(many[:200], few, rtol=1e-7)


def test_quantiles_invert_the_tail():
    given = bivariate_gamma.distribution().given(x=[2, 9])
    assert_allclose(given.cdf(given.ppf(0.99, **SADDLEPOINT), **SADDLEPOINT), 0.99, rtol=1e-9)


def test_values_on_an_edge_are_exact():
    assert count_and_amount.distribution().given(x=0).cdf(0, **SADDLEPOINT) == pytest.approx(1)
    model = "Compound(Poisson(4), Joint(Constant(1), Binomial(n=3, p=0.4)))"
    pair, true = sg.build(sg.parse(model)).distribution(), stats.binom(15, 0.4)
    assert_allclose(pair.given(x=5).pmf([0, 15, 16], **SADDLEPOINT), true.pmf([0, 15, 16]))
    assert pair.given(x=5).sf(15, **SADDLEPOINT) == 0
    assert pair.pmf(5, 16, **SADDLEPOINT) == 0
