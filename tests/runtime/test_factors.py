"""Shared factors, against SciPy's mixtures, lattice transforms and Gauss rules over the factor."""

import pickle
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import spa_gen as sg
from generated import common_shock, credit_gaussian, credit_sectors
from spa_gen.runtime.factors.inverter import Averaged
from tests.support.models import dist, module

SCORES, SCORE_WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
SCORE_WEIGHTS /= SCORE_WEIGHTS.sum()
RNG = np.random.default_rng(1)
LOANS = {"exposure": RNG.integers(1, 6, 12), "pd": RNG.uniform(0.02, 0.2, 12)}
SECTORS = np.tile([0, 1, 2], 4)
AMOUNTS = np.arange(512)


def chances_given(pd, rho):
    return special.ndtr((special.ndtri(pd) - np.sqrt(rho) * SCORES[:, None]) / np.sqrt(1 - rho))


def gaussian_masses(rows, defaulted=None):
    """Of the total of these rows. With a loan that has `defaulted`, times that loan's loss."""
    masses = np.tile(1.0 * (AMOUNTS == 0), (SCORES.size, 1))
    for row in rows:
        size, p = LOANS["exposure"][row], chances_given(LOANS["pd"][row], 0.2)
        moved = p * np.roll(masses, size, axis=1)
        masses = size * moved if row == defaulted else moved + (1 - p) * masses
    return SCORE_WEIGHTS @ masses


def sector_masses(rows, defaulted=None):
    """With one sector of variance 0.5."""
    waves = np.exp(-2j * np.pi * np.outer(LOANS["exposure"], AMOUNTS) / AMOUNTS.size)
    base = 1 - LOANS["pd"][rows] @ (waves[rows] - 1) / 2
    if defaulted is None:
        return np.fft.ifft(base**-2).real
    return np.fft.ifft(base**-3 * (LOANS["pd"] * LOANS["exposure"] * waves.T).T[defaulted]).real


def worst(amounts, masses, level):
    """The part of each outcome's mass that lies in the tail, and the quantile."""
    order = np.argsort(-amounts)
    taken = np.empty(masses.size)
    taken[order] = np.diff(np.minimum(np.r_[0, masses[order].cumsum()], 1 - level))
    return taken, amounts[taken > 0].min()


@pytest.fixture(params=["gaussian", "sectors"])
def credit(request):
    if request.param == "gaussian":
        return credit_gaussian.distribution(**LOANS, rho=0.2), gaussian_masses, 1e-6
    return credit_sectors.distribution(**LOANS, industry=1, property=0), sector_masses, 1e-9


def test_a_books_values(credit):
    loans, masses_of, rtol = credit
    book, masses, x = loans.sum(), masses_of(np.arange(12)), np.array([0, 5, 20])
    taken, quantile = worst(AMOUNTS, masses, 0.99)
    assert_allclose(book.sf(x), 1 - masses.cumsum()[x], rtol)
    assert_allclose(book.pmf(x), masses[x], rtol)
    assert_allclose(book.moment(2), masses[:200] @ AMOUNTS[:200] ** 2, rtol)
    assert book.ppf(0.99) == quantile
    assert_allclose(book.tvar(0.99), taken @ AMOUNTS / 0.01, rtol)
    assert_allclose(book.sf(15, method="saddlepoint"), 1 - masses[:16].sum(), 0.02)
    assert_allclose(pickle.loads(pickle.dumps(book)).sf(5), 1 - masses[:6].sum(), rtol)


def test_a_books_shares(credit):
    loans, masses_of, rtol = credit
    masses = masses_of(np.arange(12))
    part = np.nan_to_num(worst(AMOUNTS, masses, 0.99)[0] / np.maximum(masses, 1e-300))
    part[AMOUNTS > 60] = 1
    shares = [masses_of(np.arange(12), row) @ part / 0.01 for row in range(12)]
    found = loans.sum(by=SECTORS).sum().contributions(0.99)
    assert_allclose(found, np.bincount(SECTORS, shares), 10 * rtol)


def test_groups_and_the_largest_loss(credit):
    loans, masses_of, rtol = credit
    tails = [1 - masses_of(np.flatnonzero(each == SECTORS))[:4].sum() for each in range(3)]
    assert_allclose(loans.sum(by=SECTORS).sf(3), tails, rtol)
    no_large_loss = masses_of(np.flatnonzero(LOANS["exposure"] > 3))[0]
    assert_allclose(loans.sum().largest().cdf(3.5), no_large_loss, rtol)


def test_rows_are_marginals_whose_draws_share_the_factors(credit):
    loans, masses_of, rtol = credit
    assert_allclose(loans.mean(), LOANS["exposure"] * LOANS["pd"], rtol)
    masses = masses_of(np.arange(12))
    variance = masses @ AMOUNTS**2 - (masses @ AMOUNTS) ** 2
    assert variance > 1.3 * loans.var().sum()
    for rows in (loans, loans.sum(by=SECTORS)):
        draws = rows.rvs((40_000, *np.shape(rows.mean())), rng=1)
        assert_allclose(draws.sum(axis=1).var(), variance, 0.05)


def test_a_large_book_against_binomials():
    """The conditional tail is a steep step in the factor."""
    book = credit_gaussian.distribution(exposure=np.ones(3000), pd=0.02, rho=0.2).sum()

    def given_economy(z):
        p = special.ndtr((special.ndtri(0.02) - 0.2**0.5 * z) / 0.8**0.5)
        return stats.binom.sf(500, 3000, p) * stats.norm.pdf(z)

    tail = integrate.quad(given_economy, -9, 0, points=[-3, -2.7, -2.4], epsrel=1e-10)[0]
    assert_allclose(book.sf(500), tail, 1e-6)
    assert book.isf(tail * 1.0001) == 500


def test_a_few_unrounded_loans_in_one_economy():
    exposure, pd = np.sqrt([2, 3, 5, 7, 11]), np.array([0.1, 0.05, 0.2, 0.03, 0.08])
    outcomes, p = np.array(list(product([0, 1], repeat=5))), chances_given(pd, 0.2)[:, None]
    masses = SCORE_WEIGHTS @ np.where(outcomes, p, 1 - p).prod(axis=2)
    taken, quantile = worst(outcomes @ exposure, masses, 0.99)
    book = credit_gaussian.distribution(exposure=exposure, pd=pd, rho=0.2).sum()
    assert_allclose(book.ppf(0.99), quantile, 1e-12)
    assert_allclose(book.contributions(0.99), taken @ (outcomes * exposure) / 0.01, 1e-5)


def test_a_few_unrounded_loans_in_two_sectors():
    rng = np.random.default_rng(1)
    exposure, pd, u = rng.lognormal(10, 1, 8), rng.uniform(0.002, 0.03, 8), rng.uniform(0, 0.8, 8)
    sets = (each for n in range(9) for each in combinations_with_replacement(range(8), n))
    counts, masses = np.array([np.bincount(np.array(each, int), minlength=8) for each in sets]), 0
    first, second = special.roots_genlaguerre(10, 1), special.roots_laguerre(10)
    for (a, of_a), (b, of_b) in product(np.transpose(first), np.transpose(second)):
        rates = pd * (0.2 + u * a / 2 + (0.8 - u) * b)
        logs = counts @ np.log(rates) - rates.sum() - special.gammaln(counts + 1).sum(axis=1)
        masses += of_a * of_b * np.exp(logs)
    taken, quantile = worst(counts @ exposure, masses, 0.995)
    weights = {"industry": u, "property": 0.8 - u, "property_variance": 1}
    book = credit_sectors.distribution(exposure=exposure, pd=pd, **weights).sum()
    assert_allclose(book.ppf(0.995), quantile, 1e-12)
    assert_allclose(book.contributions(0.995), taken @ (counts * exposure) / 0.005, 1e-5)


def test_a_factor_that_only_shifts_a_few_rows():
    text = "WithFactors(w*(Bernoulli(0.6) + 200000*G), G=Bernoulli(0.8))"
    assert_allclose(dist(text, w=[1.2, 1.5, 1]).sum().isf([0.3, 0.01]), [740002.5, 740003.7])


def test_every_linear_factor_is_found_beside_a_remainder():
    """Weights that add up to 1 but for a rounding must not spoil it."""
    weights = {"industry": 0.3, "property": 0.6, "retail": 0.1}
    loan = credit_sectors.distribution(exposure=1, pd=2, **weights)
    assert not isinstance(loan._part, Averaged)
    pairs = zip(weights.values(), (0.5, 1.2, 0.3), strict=True)
    counts = [stats.nbinom.pmf(AMOUNTS, 1 / v, 1 / (1 + 2 * w * v)) for w, v in pairs]
    masses = np.convolve(np.convolve(counts[0], counts[1]), counts[2])
    assert_allclose(loan.pmf([0, 3, 300]), masses[[0, 3, 300]], 1e-10)


def test_three_lines_with_a_common_shock():
    claims, means, shapes = np.array([[400, 120, 8], [2500, 6000, 90000], [2, 1, 0.5]])
    s = 2e-7
    expected = -50 * np.log1p(-0.02 * claims @ ((1 - s * means / shapes) ** -shapes - 1))
    assert_allclose(common_shock.cgf(s), expected, 1e-12)
    variance = claims @ (means**2 * (1 + 1 / shapes)) + 0.02 * (claims @ means) ** 2
    assert_allclose([common_shock.hessian(0), common_shock.distribution().var()], variance, 1e-12)


@pytest.mark.parametrize(
    ("text", "twin", "rtol"),
    [
        ("Poisson(3*G), G=Gamma(shape=2, scale=0.5)", stats.nbinom(2, 0.4), 1e-10),
        ("Binomial(n=K, p=0.25), K=Poisson(8)", stats.poisson(2), 1e-10),
        ("Normal(mean=M, sd=3), M=Normal(mean=1, sd=4)", stats.norm(1, 5), 1e-10),
        ("Normal(mean=0, sd=sqrt(V)), V=Exponential(scale=2)", stats.laplace(), 1e-10),
        ("Binomial(n=40, p=P), P=Beta(a=2, b=5)", stats.betabinom(40, 2, 5), 1e-6),
        ("Exponential(rate=R), R=Gamma(shape=3, scale=1)", stats.lomax(3), 1e-6),
        ("Normal(mean=0, sd=1/sqrt(V)), V=Gamma(shape=3, rate=3)", stats.t(6), 1e-6),
        ("Constant(exp(Z)), Z=Normal(mean=0, sd=0.5)", stats.lognorm(0.5), 1e-6),
    ],
)
def test_uncertain_parameters(text, twin, rtol):
    model, x = dist(f"WithFactors({text})"), twin.ppf([0.1, 0.6, 0.9999])
    assert_allclose(model.sf(x), twin.sf(x), rtol)
    density = "pmf" if hasattr(twin, "pmf") else "pdf"
    assert_allclose(getattr(model, density)(x), getattr(twin, density)(x), rtol)
    assert_allclose(model.ppf(0.99), twin.ppf(0.99), rtol)
    assert_allclose(model.moment(2), twin.moment(2), rtol)


@settings(max_examples=10)
@given(st.floats(0.3, 30), st.floats(0.3, 30), st.integers(1, 300), st.floats(0.05, 0.999))
def test_a_binomial_with_a_beta_chance(a, b, n, level):
    twin = stats.betabinom(n, a, b)
    k = min(twin.ppf(level), n - 1)
    model = dist("WithFactors(Binomial(n=n, p=P), P=Beta(a=a, b=b))", a=a, b=b, n=n)
    assert_allclose(model.sf(k), twin.pmf(np.arange(k + 1, n + 1)).sum(), 1e-6)


def test_two_factors_by_quadrature_and_three_by_scenarios():
    normals = "X=Normal(mean=0, sd=0.3), Y=Normal(mean=0, sd=0.4)"
    two = dist(f"WithFactors(Exponential(scale=exp(X + Y)), {normals})")
    assert_allclose(two.sf(4), SCORE_WEIGHTS @ np.exp(-4 * np.exp(-0.5 * SCORES)), 1e-6)
    three = f"WithFactors(Exponential(scale=exp(X + Y + Z)), {normals}, Z=Normal(mean=0, sd=1.2))"
    expected = SCORE_WEIGHTS @ np.exp(-4 * np.exp(-1.3 * SCORES))
    assert_allclose(dist(three).sf(4), expected, 1e-3)
    assert_allclose(dist(three).sf(4, method="simulation", rng=1), expected, 0.03)


@pytest.mark.parametrize(
    "text",
    [
        "Compound(Poisson(5*G), Lognormal(mean=w, cv=2)), G=Gamma(shape=9, rate=9)",
        "Compound(Poisson(5), Gamma(shape=2, scale=w*I)), I=Lognormal(mean=1, cv=0.1)",
        "w*Normal(mean=Z, sd=1), Z=Normal(mean=1, sd=0.5)",
        "w*Compound(Binomial(n=K, p=0.3), Exponential(scale=1)), K=Poisson(5)",
    ],
)
def test_a_share_is_the_slope_of_the_tail_mean(text):
    def book(first):
        return dist(f"WithFactors({text})", w=[first, 2, 5]).sum()

    slope = (book(1.01).tvar(0.99) - book(0.99).tvar(0.99)) / 0.02
    assert_allclose(book(1).contributions(0.99)[0], slope, 1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("WithFactors(Poisson(2), G=Exponential(scale=1))", "'G' is never used"),
        ("Compound(Poisson(2), WithFactors(Poisson(G), G=Poisson(1)))", "round the whole model"),
        ("WithFactors(Poisson(G*H), G=Poisson(H), H=Poisson(1))", "cannot depend on another"),
        ("WithFactors(Poisson(G), G=Poisson(1)) + Poisson(G)", "also used outside"),
        ("WithFactors(Poisson(G), G=3*x)", "The factor 'G'"),
    ],
)
def test_mistakes_in_a_declaration(text, message):
    with pytest.raises(sg.SpecError, match=message):
        sg.build(text)


@pytest.mark.parametrize(
    "text",
    [
        "Poisson(5 + Z), Z=Normal(mean=0, sd=0.1)",
        "Bernoulli(0.01*G), G=Gamma(shape=2, scale=0.5)",
        "Gamma(shape=2, scale=N), N=Poisson(30)",
        "Poisson(2 - G), G=Exponential(scale=0.01)",
    ],
)
def test_a_factor_may_not_push_an_argument_out_of_range(text):
    with pytest.raises((sg.SpecError, sg.ParameterError), match="every value of its factors"):
        dist(f"WithFactors({text})")


def test_the_rows_of_a_total_have_one_factor():
    loans = credit_sectors.distribution(industry_variance=[0.5, 0.5, 0.7])
    with pytest.raises(sg.ParameterError, match="'industry_variance' must be the same"):
        loans.sum()
    assert_allclose(loans.sum(by=["a", "a", "b"]).mean(), [2000, 1000])


def test_fit_refuses_factors():
    with pytest.raises(sg.MethodError, match="factors"):
        module("WithFactors(Poisson(c*G), G=Exponential(scale=1))").fit([1, 2], {"c": 1})


def test_rows_that_share_their_mean_but_not_their_spread():
    rows = dist("WithFactors(Normal(mean=5, sd=a*H), H=Beta(a=2, b=2))", a=[1, 2])
    assert_allclose(rows.var(), [0.3, 1.2], 1e-6)
    rows = dist("WithFactors(Normal(mean=a*H, sd=1 + H), H=Beta(a=2, b=2))", a=[1, 2])
    assert_allclose(rows.var(), [2.35, 2.5], 1e-6)


def test_the_tail_mean_of_the_largest_loss_in_a_book_of_unlike_loans():
    rng = np.random.default_rng(2)
    exposure, pd = np.sort(rng.lognormal(12, 1, 300)), rng.uniform(0.001, 0.03, 300)
    largest = credit_gaussian.distribution(exposure=exposure, pd=pd, rho=0.2).sum().largest()
    none_from = SCORE_WEIGHTS @ np.cumprod(1 - chances_given(pd, 0.2)[:, ::-1], axis=1)[:, ::-1]
    cdf = np.r_[none_from[1:], 1]
    for level in (0.9, 1 - pd[-1] / 2):
        expected = np.diff(np.maximum(cdf, level), prepend=level) @ exposure / (1 - level)
        assert_allclose(largest.tvar(level), expected, 1e-6)


def test_quantiles_of_rows_with_inflated_claims_on_and_off_a_limit():
    claim = "Layer(I*Exponential(scale=1), limit=2)"
    model = f"WithFactors(Compound(Bernoulli(p), {claim}), I=Lognormal(mu=0, sigma=0.2))"
    p = np.array([0.005, 0.0101, 0.03, 0.9])
    found = dist(model, p=p).ppf(0.99)
    assert_allclose(found[[0, 3]], [0, 2], 0)
    tails = p[1:3] * (SCORE_WEIGHTS @ np.exp(-np.outer(np.exp(-0.2 * SCORES), found[1:3])))
    assert_allclose(tails, 0.01, 1e-6)


def test_tail_means_of_rows_with_inflated_claims_on_and_off_a_limit():
    claim = "Layer(I*Exponential(scale=1), limit=2)"
    model = f"WithFactors(Compound(Bernoulli(p), {claim}), I=Lognormal(mu=0, sigma=0.2))"
    p, scales = np.array([0.005, 0.0101, 0.03, 0.0735, 0.9]), np.exp(0.2 * SCORES)

    def least_sum(chance):
        def sum_at(x):
            excess = SCORE_WEIGHTS @ (scales * (np.exp(-x / scales) - np.exp(-2 / scales)))
            return x + chance * excess / 0.01

        inner = optimize.minimize_scalar(sum_at, bounds=(0, 2), options={"xatol": 1e-9}).fun
        return min(sum_at(0), inner, 2)

    assert_allclose(dist(model, p=p).tvar(0.99), [least_sum(each) for each in p], 1e-6)
