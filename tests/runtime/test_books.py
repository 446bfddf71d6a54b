import pickle
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from generated import poisson_gamma
from tests.support import series
from tests.support.models import dist

# From Panjer's weights on gamma tails.
FOUR_POLICIES = {"lambda_": [0.2, 3, 0.01, 1.5], "alpha": [1, 2, 9, 4], "theta": 250}
THEIR_SHARES = [88.13873207530784, 3472.2957899890375, 282.16893524383494, 5853.818239898272]


def test_unlike_policies():
    book = poisson_gamma.distribution(**FOUR_POLICIES).sum()
    assert_allclose(book.sf([1536.25, 36870]), [0.8014073053429986, 6.529643832221287e-21], 1e-10)
    assert_allclose(book.ppf(0.995), 8761.695879235294, 1e-10)
    assert_allclose(book.tvar(0.995), 9696.421697206451, 1e-10)
    assert_allclose(book.contributions(0.995), THEIR_SHARES, 1e-9)


def shares_by_convolution(masses, p):
    total = reduce(np.convolve, masses)
    above = np.r_[np.cumsum(total[::-1])[::-1][1:], 0]
    quantile = np.argmax(above <= 1 - p)
    weight = 1.0 * (np.arange(total.size) > quantile)
    weight[quantile] = (1 - p - above[quantile]) / total[quantile]
    return [
        reduce(np.convolve, masses[:row] + masses[row + 1 :], own * np.arange(own.size))
        @ weight
        / (1 - p)
        for row, own in enumerate(masses)
    ]


@pytest.mark.parametrize("p", [0, 0.01, 0.5, 0.9, 0.995, 1 - 1e-7])
@pytest.mark.parametrize("rows", [3, 45])
@pytest.mark.parametrize("unit", [1, 0.1])
def test_lattice_shares_split_the_atom_at_the_quantile(p, rows, unit):
    rng = np.random.default_rng(rows)
    chance, amount = rng.uniform(0.01, 0.3, rows), rng.integers(1, 9, rows)
    masses = [np.r_[1 - q, np.zeros(a - 1), q] for q, a in zip(chance, amount, strict=True)]
    book = dist("a*Bernoulli(q)", a=amount * unit, q=chance).sum()
    assert_allclose(book.contributions(p), unit * np.array(shares_by_convolution(masses, p)), 1e-8)


@pytest.mark.parametrize("rows", [7, 5000])
@pytest.mark.parametrize("p", [0.001, 0.995])
def test_normal_rows(rows, p):
    rng = np.random.default_rng(1)
    mean, sd = rng.normal(1, 1, rows), rng.lognormal(0, 1, rows)
    book, spread = dist("Normal(mean=m, sd=s)", m=mean, s=sd).sum(), np.sqrt(np.sum(sd**2))
    assert_allclose(book.ppf(p), stats.norm.ppf(p, mean.sum(), spread), 1e-10)
    expected = mean + sd**2 / spread * stats.norm.pdf(stats.norm.ppf(p)) / (1 - p)
    assert_allclose(book.contributions(p), expected, 1e-8, 1e-10)


@pytest.mark.parametrize(("rows", "rate"), [(3, 1e-6), (50, 0.1), (300, 1e-2), (2500, 0.2)])
@pytest.mark.parametrize("shape", [0.3, 150])
def test_rates_add(rows, rate, shape):
    rates = np.random.default_rng(2).uniform(0, 2 * rate, rows)
    rates[0] = 0
    book = poisson_gamma.distribution(lambda_=rates, alpha=shape, theta=3).sum()
    count, claims = series.poisson(rates.sum()), series.gamma(shape, 3)
    for x in book.mean() + book.std() * np.array([0.5, 8]) + shape:
        expected = series.compound(count, claims, "sf", x, int(rates.sum()))
        assert_allclose(book.sf(x), float(expected), 1e-10)
    assert_allclose(book.cdf(0), np.exp(-rates.sum()), 1e-12)
    assert_allclose(book.contributions(0.99), rates / rates.sum() * book.tvar(0.99), 1e-9)


def test_one_giant_policy_among_many():
    rates, shapes = np.r_[0.01, np.full(3000, 0.1)], np.r_[400, np.ones(3000)]
    book = poisson_gamma.distribution(lambda_=rates, alpha=shapes, theta=1).sum()
    giants, small = np.arange(8)[:, None], np.arange(1, 800)
    weights = stats.poisson.pmf(giants, 0.01) * stats.poisson.pmf(small, 300)

    def sf(x, more_giants=0):
        return np.sum(weights * stats.gamma.sf(x, 400 * (giants + more_giants) + small))

    quantile = book.ppf(0.995)
    assert_allclose(sf(quantile), 0.005, 1e-9)
    biased = np.sum(weights * stats.gamma.sf(quantile, 400 * giants + 401 + small))
    assert_allclose(book.contributions(0.995)[0], 0.01 * 400 * biased / 0.005, 1e-8)


def test_large_lattice_book():
    rng = np.random.default_rng(3)
    rates, amounts = rng.uniform(0, 0.1, 4000), rng.integers(1, 30, 4000)
    by_amount, masses = np.bincount(amounts, rates), np.r_[1.0, np.zeros(8000)]
    for k in range(1, masses.size):  # Panjer's recursion.
        sizes = np.arange(1, min(k, 29) + 1)
        masses[k] = (sizes * by_amount[sizes]) @ masses[k - sizes] / k
    masses /= masses.sum()
    above = np.cumsum(masses[::-1])[::-1][1:]
    quantile = np.argmax(above <= 0.005)
    tie = (0.005 - above[quantile]) / masses[quantile]
    rest = quantile - amounts
    book = dist("a*Poisson(r)", a=amounts, r=rates).sum()
    assert book.ppf(0.995) == quantile
    expected = rates * amounts * (above[rest] + tie * masses[rest]) / 0.005
    assert_allclose(book.contributions(0.995), expected, 1e-9)


@pytest.mark.parametrize(
    "claim",
    [
        "Lognormal(mu=0, sigma=1.5)",
        "Layer(Lomax(shape=1.5, scale=1), deductible=1, limit=5)",
        "Mixture([Constant(2), Exponential(scale=1)], weights=[0.5, 0.5])",
        "Normal(mean=1, sd=2)",
        "Exponential(scale=1) + 1",
    ],
)
def test_like_claims_share_by_rate(claim):
    rates, model = np.array([0.5, 2, 4]), f"Compound(Poisson(r), {claim})"
    book, merged = dist(model, r=rates).sum(), dist(model, r=rates.sum())
    assert_allclose(book.ppf(0.99), merged.ppf(0.99), 1e-6)
    assert_allclose(book.contributions(0.99), rates / rates.sum() * merged.tvar(0.99), 1e-6)


def test_every_method_and_moment():
    rates = np.array([[10.0, 20], [30, 40]])
    book = poisson_gamma.distribution(lambda_=rates).sum()
    merged = poisson_gamma.distribution(lambda_=100)
    for method in ("saddlepoint", "normal", "translated_gamma", "normal_power"):
        assert_allclose(book.tvar(0.9, method=method), merged.tvar(0.9, method=method), 1e-9)
    value, error = book.ppf(0.9, method="simulation", size=20_000, rng=1, full_output=True)
    assert abs(value - merged.ppf(0.9)) < 5 * error
    assert_allclose(book.stats("mvsk"), merged.stats("mvsk"), 1e-12)
    assert book.contributions([0.5, 0.9, 0.99]).shape == (3, 2, 2)
    assert pickle.loads(pickle.dumps(book)).sf(1e5) == book.sf(1e5)
    with pytest.raises(sg.MethodError, match="exact"):
        book.contributions(0.9, method="normal")


def test_books_of_one_row_or_none():
    single = poisson_gamma.distribution(lambda_=[3])
    assert_allclose(single.sum().contributions(0.9), single.tvar(0.9), strict=True)
    empty = poisson_gamma.distribution(lambda_=[]).sum()
    assert empty.cdf(0) == 1
    assert empty.contributions(0.9).size == 0
    assert np.isnan(poisson_gamma.distribution(lambda_=[1, 2]).sum().contributions(1.5)).all()


def test_a_book_large_enough_to_compile():
    """Like claims make the total a Poisson sum again, and its rows share by rate."""
    rates = np.random.default_rng(2).uniform(0, 2e-3, 1 << 18)
    book = poisson_gamma.distribution(lambda_=rates, alpha=2, theta=1).sum()
    count, claims = series.poisson(rates.sum()), series.gamma(2, 1)
    point = book.ppf(0.99)
    tail, loss = (float(series.compound(count, claims, f, point, 280)) for f in ("sf", "stop_loss"))
    assert_allclose(tail, 0.01, 1e-9)
    assert_allclose(book.contributions(0.99), (point + 100 * loss) * rates / rates.sum(), 1e-9)
