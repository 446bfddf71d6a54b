import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import spa_gen as sg
from tests.support import laplace, series
from tests.support.models import dist
from tests.support.sweep.textbook_heavy import analytic_claims


@pytest.mark.parametrize(
    ("claim", "truth"), analytic_claims(1.7).items(), ids=lambda each: str(each)[:9]
)
def test_each_family_as_a_compound(claim, truth):
    d = dist(f"Compound(Poisson(7), {claim})", a=1.7, b=1)
    for x in d.isf([0.3, 1e-3]):
        expected = laplace.compound(lambda y: -np.expm1(-7 * y), truth[0], "sf", x, truth[1])
        assert_allclose(d.sf(x), expected, 1e-6)


def test_infinite_quantities():
    d = dist("Compound(Poisson(1), Lomax(shape=1, scale=1))")
    assert d.mean() == d.tvar(0.9) == d.stop_loss(5) == np.inf
    assert_allclose(
        laplace.compound(lambda y: -np.expm1(-y), lambda y: (1 + y) ** -2, "sf", d.isf(1e-4)),
        1e-4,
        2e-6,
    )


@pytest.mark.parametrize("call", ["sf", "pdf"])
def test_limited_claims_on_and_beside_a_multiple_of_the_limit(call):
    d, x = (
        dist("Compound(Poisson(2), Layer(Exponential(scale=1), limit=2))"),
        2 + np.array([-1e-7, 0, 1e-7]),
    )
    expected = [
        series.compound(series.poisson(2), series.limited_exponential(2), call, at) for at in x
    ]
    assert_allclose(getattr(d, call)(x), np.array(expected, float), 1e-6)


def test_atoms_at_multiples_of_the_limit():
    d = dist("Compound(Poisson(3), Layer(Lomax(shape=2, scale=1), deductible=1, limit=2))")
    assert_allclose(d.pmf([0, 2, 4]), stats.poisson.pmf([0, 1, 2], 3 / 16) * np.exp(-9 / 16), 1e-9)
    assert d.ppf(d.cdf(2) - d.pmf(2) / 2) == 2
    assert_allclose(d.sf(9, method="saddlepoint"), d.sf(9), 0.2)


def test_a_deductible_thins_exponential_claims():
    d, x = dist("Compound(Poisson(3), Layer(Exponential(scale=1), deductible=1))"), [0.5, 9, 25]
    expected = [series.compound(series.poisson(3 / np.e), series.gamma(1, 1), "sf", at) for at in x]
    assert_allclose(d.sf(x), np.array(expected, float), 1e-6)
    assert_allclose(d.pdf(0), 3 / np.e * np.exp(-3 / np.e), 1e-6)


def test_an_aggregate_cover():
    d, loss = dist("Layer(Gamma(shape=3, scale=1), deductible=2, limit=4)"), stats.gamma(3)
    assert_allclose([d.pmf(0), d.cdf(1), d.pmf(4)], [loss.cdf(2), loss.cdf(3), loss.sf(6)], 1e-6)
    assert_allclose(d.mean(), loss.expect(lambda y: np.clip(y - 2, 0, 4)), 1e-6)
    assert_allclose(d.ppf([0.1, 0.5, 0.999]), [0, loss.median() - 2, 4], 1e-6)


def test_an_aggregate_limit_on_limited_claims():
    d = dist("Layer(Compound(Poisson(2), Layer(Exponential(scale=1), limit=2)), limit=3)")
    count, claims = series.poisson(2), series.limited_exponential(2)
    tail = np.vectorize(lambda x: float(series.compound(count, claims, "sf", x)))
    area = sum(integrate.fixed_quad(tail, *ends, n=8)[0] for ends in ((0, 2), (2, 3)))
    assert_allclose(d.mean(), area, 1e-6)


def test_a_density_that_is_infinite_at_its_upper_end():
    d, peer = dist("GeneralizedPareto(shape=-8, scale=1)"), stats.genpareto(-8)
    assert_allclose([d.cdf(0.12), *d.stats()], [peer.cdf(0.12), *peer.stats()], 1e-6)
    x = 0.125 - 1e-13
    assert_allclose(d.sf(x), (1 - 8 * x) ** (1 / 8), 1e-6)


def test_data_on_a_lattice_against_panjer():
    losses = np.random.default_rng(0).lognormal(0, 1, 400).round(1) + 0.1
    steps, masses = np.bincount(np.rint(losses * 10).astype(int), minlength=900) / 400, [np.exp(-6)]
    for k in range(1, 900):
        masses.append(6 / k * (np.arange(1, k + 1) * steps[1 : k + 1]) @ masses[::-1])
    d = sg.build(sg.Compound(sg.Poisson(6), sg.Empirical(losses))).distribution()
    assert_allclose(d.cdf(np.arange(900) / 10), np.cumsum(masses), 1e-6)
    assert_allclose(d.ppf(0.99), np.argmax(np.cumsum(masses) >= 0.99) / 10)


def test_data_on_no_lattice_has_no_false_atoms():
    losses = np.random.default_rng(0).lognormal(0, 1, 500)
    d = sg.build(sg.Compound(sg.Poisson(20), sg.Empirical(losses))).distribution()
    with pytest.warns(sg.AccuracyWarning, match="1 of 2"):
        assert_allclose(d.pmf([0, 30.5]), [np.exp(-20), 0], 1e-9)


def test_a_quantile_far_beyond_the_claims_scale():
    d, x = dist("Compound(Poisson(30), InverseGamma(shape=0.5, scale=1))"), 9.61e12
    tail = series.compound(series.poisson(30), series.levy(1), "sf", x, 30)
    assert_allclose(d.isf(float(tail)), x, 1e-6)


@pytest.mark.parametrize("shape, x", [(3, 1.69e28), (3, 4.75e29), (10, 2.9e8)])
def test_a_stop_loss_very_far_out(shape, x):
    value, error = dist(f"Lomax(shape={shape}, scale=1)").stop_loss(x, full_output=True)
    assert abs(value - (1 + x) ** (1 - shape) / (shape - 1)) <= error <= 1e-6 * value


@pytest.mark.parametrize("count", ["Poisson(c)", "NegativeBinomial(n=3, mean=c)"])
@pytest.mark.parametrize("c", [0.01, 3, 1e4])
def test_an_unlimited_tail_of_1e_15(count, c):
    """A sum of n Levy claims is one of them times n**2."""
    truth = stats.poisson(c) if count[0] == "P" else stats.nbinom(3, 3 / (3 + c))
    n, x = np.arange(1, truth.isf(1e-14) + 5), (c / 1e-15) ** 2
    d = dist(f"Compound({count}, InverseGamma(shape=0.5, scale=1))", c=c)
    assert_allclose(d.sf(x), truth.pmf(n) @ special.erf(n / np.sqrt(x)), 1e-6)


@pytest.mark.parametrize("c", [0.1, 1e6])
def test_a_deep_tail_beyond_many_claims_is_that_of_one_large_claim(c):
    """It takes the other claims' mean to be added. Their spread changes the tail by under 1e-7."""
    x = 2e5 * c ** (1 / 3) + c / 2
    d = dist("Compound(Poisson(c), Lomax(shape=3, scale=1))", c=c)
    assert_allclose(d.sf(x), c * (1 + x - c / 2) ** -3.0, 1e-6)


def test_a_tilt_whose_sums_would_underflow():
    """Just above the uniform's lower end, the claims must add up to almost nothing."""
    d = dist("Compound(Poisson(0.1), Weibull(shape=1, scale=1)) + Uniform(low=1, high=2)")
    expected = np.exp(-0.1) * (1e-3 + 0.1 * (1e-3 + np.expm1(-1e-3)))
    assert_allclose(d.cdf(1.001), expected, 1e-6)


def test_a_limit_far_beyond_the_claims_changes_nothing():
    d = dist("30 - Compound(Poisson(1.1), Layer(Gamma(shape=1.2, scale=30), limit=2300))")
    expected = series.compound(series.poisson(1.1), series.gamma(1.2, 30), "stop_loss", 257)
    assert_allclose(d.limited_mean(-227), -227 - float(expected), 1e-6)


def test_moments_of_a_layer_of_a_total():
    n = np.arange(1, 60)[:, None]
    weights, shapes = stats.poisson(5).pmf(n), 2 * n

    def moment(k):
        inner = special.poch(shapes, k) * 100**k * special.gammainc(shapes + k, 5)
        return (weights * (inner + 500**k * special.gammaincc(shapes, 5))).sum()

    d = dist("Layer(Compound(Poisson(5), Gamma(shape=2, scale=100)), limit=500)")
    assert_allclose([d.mean(), d.var()], [moment(1), moment(2) - moment(1) ** 2], 1e-7)
