"""The largest claim, against generating functions written out by hand, SciPy and mpmath."""

import pickle
from functools import partial
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import spa_gen as sg
from spa_gen.runtime.largest import areas
from spa_gen.runtime.largest.pools import Pools
from tests.support.models import dist

EXPONENTIAL = "Compound(Poisson(rate), Exponential(scale=size))"
LIMITED = "Compound(Poisson(rate), Layer(Exponential(scale=size), limit=top))"
LOANS = "exposure*Bernoulli(pd)"
COUNTS = {
    "Poisson(3)": lambda z: mp.exp(3 * (z - 1)),
    "Poisson(1e-9)": lambda z: mp.exp((z - 1) / 10**9),
    "NegativeBinomial(n=2.5, p=0.25)": lambda z: (4 - 3 * z) ** -2.5,
    "Binomial(n=4, p=0.5)": lambda z: ((1 + z) / 2) ** 4,
    "Constant(3)": lambda z: z**3,
    "Geometric(p=0.25, start=1)": lambda z: z / (4 - 3 * z),
    "Logarithmic(0.5)": lambda z: mp.log(1 - z / 2) / mp.log(0.5),
    "ZeroTruncated(Poisson(2))": lambda z: mp.expm1(2 * z) / mp.expm1(2),
    "ZeroModified(Poisson(2), p0=0.5)": lambda z: (1 + mp.expm1(2 * z) / mp.expm1(2)) / 2,
    "MixedPoisson(Gamma(shape=2, scale=1))": lambda z: (2 - z) ** -2,
    "Discrete([0, 2, 5], weights=[0.5, 0.25, 0.25])": lambda z: (2 + z**2 + z**5) / 4,
    "Compound(Poisson(2), Poisson(1))": lambda z: mp.exp(2 * mp.expm1(z - 1)),
    "1 + Poisson(2)": lambda z: z * mp.exp(2 * (z - 1)),
}


def area(function, *edges):
    quad = partial(integrate.quad, function, epsabs=0, epsrel=1e-12)
    return sum(quad(low, high)[0] for low, high in pairwise(edges))


def floats(function, points):
    return [float(function(mp.mpf(float(x)))) for x in points]


@pytest.mark.parametrize("count", COUNTS)
@mp.workdps(500)
def test_tails_and_density_under_each_count(count):
    def cdf(x):
        return COUNTS[count](1 - (1 + x) * mp.exp(-x))

    largest = dist(f"Compound({count}, Gamma(shape=2, scale=1))").largest()
    x = np.array([1e-20, 0.01, 1, 4, 30, 300, 660])
    assert_allclose(largest.cdf(x), floats(cdf, x), 1e-10)
    assert_allclose(largest.sf(x), floats(lambda x: 1 - cdf(x), x), 1e-10)
    assert_allclose(largest.logcdf(x), floats(lambda x: mp.log(cdf(x)), x), 1e-10)
    assert_allclose(largest.pdf(x), floats(lambda x: mp.diff(cdf, x), x), 1e-10)
    assert_allclose(largest.pmf([0, 1]), [float(cdf(0)), 0], 1e-10)
    far = [1e-5, 740, 1000]
    assert_allclose(largest.logsf(far), floats(lambda x: mp.log(1 - cdf(x)), far), 1e-10)
    assert_allclose(largest.isf(floats(lambda x: 1 - cdf(x), x[2:])), x[2:], 1e-10)
    assert_allclose(largest.mean(), area(lambda x: float(1 - cdf(mp.mpf(x))), 0, 5, 60), 1e-10)


@pytest.mark.parametrize("count", COUNTS)
@mp.workdps(200)
def test_masses_of_lattice_claims_under_each_count(count):
    def cdf(k):
        return COUNTS[count](1 - mp.mpf(0.5) ** k)

    largest = dist(f"Compound({count}, 0.1*Geometric(p=0.5, start=1))").largest()
    k = np.array([1, 2, 3, 7, 40, 400])
    assert_allclose(largest.pmf(k / 10), floats(lambda k: cdf(k) - cdf(k - 1), k), 1e-10)
    assert largest.pmf(0.25) == 0
    assert_allclose(largest.isf(floats(lambda k: 1 - cdf(k), k)), k / 10, 1e-14)
    assert_allclose(largest.isf(floats(lambda k: 1 - cdf(k - 0.5), k)), k / 10, 1e-14)
    assert_allclose(largest.mean(), float(sum(1 - cdf(k) for k in range(80))) / 10, 1e-10)


def test_many_exponential_claims_have_a_gumbel_maximum():
    rate, size = np.array([1e3, 1e9]), np.array([1e-3, 5e6])
    largest = dist(EXPONENTIAL, rate=rate, size=size).largest()
    gumbel = stats.gumbel_r(size * np.log(rate), size)
    levels = np.array([[1e-300], [1e-9], [0.3], [0.999]])
    assert_allclose(largest.ppf(levels), gumbel.ppf(levels), 1e-10)
    assert_allclose(largest.isf(levels), gumbel.isf(levels), 1e-10)
    assert_allclose(largest.cdf(gumbel.ppf(levels)), levels * [1, 1], 1e-9)
    assert_allclose(largest.stats("mvsk"), gumbel.stats("mvsk"), 1e-9)
    assert_allclose(largest.cumulant(8), 5040 * special.zeta(8) * size**8, 1e-8)
    assert_allclose(largest.interval(0.9), gumbel.interval(0.9), 1e-10)
    assert_allclose(largest.stop_loss(gumbel.isf(1e-250)), 1e-250 * size, 1e-9)
    draws = largest.rvs((300, 2), rng=1)
    assert stats.kstest(gumbel.cdf(draws).ravel(), "uniform").pvalue > 1e-3


def test_partial_means():
    def sf(x):
        return -np.expm1(-2 * np.exp(-x / 5))

    largest, point = dist(EXPONENTIAL, rate=2, size=5).largest(), -5 * np.log(-np.log(0.99) / 2)
    mean = area(sf, 0, 300)
    assert_allclose(largest.stop_loss([-1, 0, 7]), [mean + 1, mean, area(sf, 7, 300)], 1e-10)
    limited = [-1, area(sf, 0, 1e-9), area(sf, 0, 7), mean, mean]
    assert_allclose(largest.limited_mean([-1, 1e-9, 7, 1e200, np.inf]), limited, 1e-10)
    tail_means = [mean, mean / 0.9, point + area(sf, point, 300) / 0.01, np.inf]
    assert_allclose(largest.tvar([0, 0.1, 0.99, 1]), tail_means, 1e-10)
    assert_allclose(largest.pdf(0), 2 * np.exp(-2) / 5, 1e-10)


@pytest.mark.parametrize("shape", [0.8, 1.05, 2.5, 4.2])
def test_many_pareto_claims_have_a_frechet_maximum(shape):
    largest = dist("Compound(Poisson(100), Pareto(shape=a, minimum=1))", a=shape).largest()
    frechet = stats.invweibull(shape, scale=100 ** (1 / shape))
    assert_allclose(largest.isf([0.5, 1e-30]), frechet.isf([0.5, 1e-30]), 1e-6)
    for order in (1, 2, 4):
        moment = 100 ** (order / shape) * special.gamma(1 - order / shape)
        assert_allclose(largest.moment(order), moment if order < shape else np.inf, 1e-6)
    assert (largest.tvar(0.9) == np.inf) == (shape < 1)
    assert_allclose(largest.limited_mean(1e4), area(frechet.sf, 0, 10, 100, 1e4), 1e-6)


def test_a_limits_profile_has_an_atom_at_each_limit():
    rate, size, top = np.array([[0.5, 2, 1], [10, 20, 5], [7, 30.1, 30.1]])
    largest = dist(LIMITED, rate=rate, size=size, top=top).sum().largest()

    def cdf(x):
        return np.exp(-np.sum(rate * np.exp(-x / size) * (x < top)))

    jumps = [cdf(x) - cdf(x - 1e-12) for x in (7, 30.1)]
    assert largest.support() == (0, 30.1)
    assert_allclose(largest.pmf([0, 7, 30.1, 8]), [np.exp(-3.5), *jumps, 0], 1e-9)
    assert_allclose(largest.loglik([7, 8]), np.log([jumps[0], largest.pdf(8)]), 1e-9)
    assert_allclose(largest.pdf(8), (cdf(8.0001) - cdf(7.9999)) / 2e-4, 1e-7)
    assert_array_equal(largest.ppf([0.01, cdf(7) - jumps[0] / 2, cdf(7), 0.9]), [0, 7, 7, 30.1])
    assert_allclose(largest.ppf([cdf(6.99), cdf(7.01)]), [6.99, 7.01], 1e-7)
    assert_allclose(largest.moment(2), area(lambda x: 2 * x * (1 - cdf(x)), 0, 7, 30.1), 1e-7)


def loans(count):
    """The book's largest default, its sorted exposures, and the cdf at 0 and at each of them."""
    rng = np.random.default_rng(0)
    exposure, pd = rng.lognormal(10, 1, count), rng.uniform(0, 20 / count, count)
    order = np.argsort(exposure)
    cdf = np.r_[np.cumprod(1 - pd[order][::-1])[::-1], 1]
    largest = dist(LOANS, exposure=exposure, pd=pd).sum().largest()
    return largest, np.r_[0, exposure[order]], cdf


def test_a_book_of_loans():
    largest, places, cdf = loans(1000)
    masses, levels = np.diff(cdf, prepend=0), np.array([1e-9, 0.001, 0.5, 0.9, 0.99, 0.99999])
    assert_array_equal(largest.ppf(levels), places[np.searchsorted(cdf, levels)])
    assert_allclose(largest.pmf(places[::50]), masses[::50], 1e-10)
    assert_allclose(largest.mean(), mean := masses @ places, 1e-10)
    assert_allclose(largest.var(), masses @ (places - mean) ** 2, 1e-10)
    assert largest.pdf(places[5]) == 0


def test_a_quantile_of_a_large_book_takes_few_passes(monkeypatch):
    passes, chances = [], Pools.chances
    monkeypatch.setattr(Pools, "chances", lambda *given: passes.append(1) or chances(*given))
    largest, places, cdf = loans(40_000)
    assert largest.ppf(0.9) == places[np.searchsorted(cdf, 0.9)]
    assert len(passes) <= 20
    passes.clear()
    size = np.geomspace(1, 100, 300)
    point = dist(EXPONENTIAL, rate=0.01, size=size).sum().largest().isf(0.004)
    assert_allclose(-np.expm1(-0.01 * np.exp(-point / size).sum()), 0.004, 1e-9)
    assert len(passes) <= 12


def test_totals_by_label_and_by_axis():
    rate, size = np.array([[1.0, 2, 3], [0, 5, 6]]), np.array([1.0, 2, 4])
    rows, above = dist(EXPONENTIAL, rate=rate, size=size), rate * np.exp(-3 / size)
    assert_allclose(rows.largest().logcdf(3), -above, 1e-10)
    assert_allclose(rows.sum(axis=0).largest().logcdf(3), -above.sum(axis=0), 1e-10)
    assert_allclose(rows.sum(axis=0).sum().largest().logcdf(3), -above.sum(), 1e-10)
    labelled = rows.sum(by=["b", "a", "b"]).largest()
    expected = np.exp([-above[:, ::2].sum(), -above[:, 1].sum()])
    assert_allclose(labelled.ppf(expected), 3, 1e-10)
    assert_allclose(labelled.mean()[1], area(lambda x: -np.expm1(-7 * np.exp(-x / 2)), 0, 99))
    assert rows.largest().mean()[1, 0] == 0
    assert labelled.rvs((5, 2), rng=0).shape == (5, 2)


def test_rows_that_are_alike_each_bring_their_claims():
    rows = dist(
        "Compound(PoissonProcess(rate=2, start=k, end=k+1), Exponential(scale=1))", k=[1, 2, 3]
    )
    assert_allclose(rows.largest().logcdf(1), [-2 / np.e] * 3, 1e-10)
    assert_allclose(rows.sum().largest().logcdf(1), -6 / np.e, 1e-10)


def test_no_rows():
    rows = dist(EXPONENTIAL, rate=[], size=1)
    assert rows.largest().sf(1).shape == rows.largest().mean().shape == (0,)
    nothing = rows.sum().largest()
    assert (nothing.cdf(0), nothing.ppf(0.9), nothing.mean(), nothing.rvs()) == (1, 0, 0, 0)


X, F = "Exponential(scale=1)", stats.expon.cdf
MEANINGS = {
    X: F,
    "Lognormal(mu=0, sigma=1) + 0.25": stats.lognorm(1, 0.25).cdf,
    f"{X} + 2*{X}": lambda x: F(x) * F(x / 2),
    f"{X} + Constant(1)": lambda x: F(x) * (x >= 1),
    f"3*Compound(Poisson(2), {X})": lambda x: np.exp(2 * F(x / 3) - 2),
    f"Compound(Poisson(2), {X} + {X})": lambda x: np.exp(-2 * stats.gamma.sf(x, 2)),
    f"Compound(Poisson(2), Compound(Constant(3), {X}))": lambda x: np.exp(
        -2 * stats.gamma.sf(x, 3)
    ),
    f"Compound(Poisson(2), Mixture([{X}, Pareto(shape=3, minimum=1)], weights=[0.9, 0.1]))": (
        lambda x: np.exp(-1.8 * np.exp(-x) - 0.2 * stats.pareto.sf(x, 3))
    ),
    f"Mixture([Compound(Poisson(2), {X}), 2*{X}], weights=[0.25, 0.75])": lambda x: (
        0.25 * np.exp(2 * F(x) - 2) + 0.75 * F(x / 2)
    ),
    f"Compound(Empirical([0, 1, 3, 3]), {X})": lambda x: (1 + F(x) + 2 * F(x) ** 3) / 4,
    "2*Poisson(0.5)": lambda x: np.where(x < 2, np.exp(-0.5), 1),
    "Compound(Poisson(2), Normal(mean=0, sd=1))": lambda x: np.exp(-2 * stats.norm.sf(x)),
    f"{X} - Compound(Poisson(2), {X})": F,
    f"Layer(Compound(Bernoulli(0.5), {X}), limit=2)": lambda x: np.where(x < 2, (1 + F(x)) / 2, 1),
    "Compound(Poisson(2), Empirical([0.3, 1.41421356237309, 2, 2]))": lambda x: np.exp(
        -((x < 0.3) + (x < 1.41421356237309) * 1 + (x < 2) * 2) / 2
    ),
}


@pytest.mark.parametrize("model", MEANINGS)
def test_what_counts_as_one_claim(model):
    largest, cdf, x = dist(model).largest(), MEANINGS[model], np.array([0, 0.5, 1, 1.7, 2, 5])
    assert_allclose(largest.cdf(x), cdf(x), 1e-9)
    assert largest.cdf(-0.1) == 0
    mean = area(lambda x: 1 - cdf(x), 0, 0.25, 0.3, 1, 1.41421356237309, 2, 4)
    assert_allclose(largest.limited_mean(4), mean, 1e-7)
    point = largest.ppf(0.7)
    assert cdf(point * (1 - 1e-6)) < 0.7 <= cdf(point * (1 + 1e-6))
    assert_allclose(largest.cdf(x[2:], method="simulation", size=20_000, rng=1), cdf(x[2:]), 0.05)


@pytest.mark.parametrize("limit", [50, [50]], ids=["listed", "inverted"])
def test_a_layer_on_observed_claims(limit):
    model = "Compound(Poisson(2), Layer(Empirical([1, 7, 30, 100]), deductible=2, limit=top))"
    largest, places = dist(model, top=limit).largest(), np.array([0, 5, 28, 50])
    masses = np.diff(np.exp([-np.inf, -1.5, -1, -0.5, 0]))
    assert_allclose(largest.pmf(places), masses, 1e-6)
    assert largest.pmf(6) == largest.pdf(5) == 0
    assert_array_equal(largest.ppf([0.1, 0.3, 0.5, 0.9]), places)
    assert_allclose(largest.mean(), masses @ places, 1e-6)


def test_a_quantile_on_a_flat_stretch_is_its_start():
    gapped = dist("Mixture([Uniform(low=0, high=1), Uniform(low=2, high=3)], weights=[0.5, 0.5])")
    assert_allclose(gapped.largest().ppf([0.25, 0.5, 0.75]), [0.5, 1, 2.5], 1e-6)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: dist(f"Layer(Compound(Poisson(2), {X}), limit=3)").largest(), "round a total"),
        (lambda: dist(f"Compound(Poisson(2), {X}) + 1").largest(), "added to a total"),
        (lambda: dist(X).largest().sum(), r"sum\(\).largest\(\)"),
        (lambda: dist(X).largest().sf(1, method="saddlepoint"), "approximates a total"),
        (lambda: dist(X).largest().ppf(0.9, method="normal"), "approximates a total"),
        (lambda: dist(f"Joint({X}, {X})").given(x=1).largest(), "marginal"),
    ],
)
def test_refusals(call, reason):
    with pytest.raises(sg.MethodError, match=reason):
        call()


def test_a_marginal():
    pair = dist(f"Compound(Poisson(2), Joint({X}, 3*{X}))")
    assert_allclose(pair.marginal(1).largest().logcdf(3), -2 / np.e, 1e-10)


def test_pickling_and_repr():
    largest = dist(EXPONENTIAL, rate=[1, 2], size=1).sum().largest()
    copy = pickle.loads(pickle.dumps(largest))
    assert repr(copy).endswith(".sum().largest()>")
    assert_allclose(copy.largest().logcdf(1), -3 / np.e, 1e-10)


def test_errors_cover_the_truth():
    largest = dist(EXPONENTIAL, rate=1000, size=1).largest()
    gumbel = stats.gumbel_r(np.log(1000))
    for name, at, truth in [
        ("sf", 9, gumbel.sf(9)),
        ("pdf", 9, gumbel.pdf(9)),
        ("ppf", 0.9, gumbel.ppf(0.9)),
        ("stop_loss", 9, area(gumbel.sf, 9, 60)),
        ("stop_loss", 0, gumbel.mean()),
    ]:
        for rtol in (1e-4, 1e-10):
            value, error = getattr(largest, name)(at, rtol=rtol, full_output=True)
            assert abs(value - truth) <= error <= rtol * truth


def test_a_missed_tolerance_warns(monkeypatch):
    monkeypatch.setattr(areas, "_MOST_LEVELS", 0)
    largest = loans(100)[0]
    for call in (largest.mean, largest.std, partial(largest.stop_loss, 0)):
        with pytest.warns(sg.AccuracyWarning, match="missed the tolerance"):
            call()
    with pytest.warns(sg.AccuracyWarning, match="missed the tolerance"):
        largest.limited_mean(1e5)
