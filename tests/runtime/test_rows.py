"""Closed-form models with their own parameters on every row, on both back ends.

True values are series over the claim count, in SciPy, for the first rows of a long call.
"""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import spa_gen as sg
from generated import poisson_gamma
from tests.support import series
from tests.support.backends import backend
from tests.support.models import dist

ROWS, CHECKED = 9000, 60
COUNTS = np.arange(1, 3000)[:, None]


@pytest.fixture(params=["numpy", "compiled"])
def rows(request):
    """How many rows to take: machine code has paths that only long arrays reach."""
    if request.param == "compiled":
        pytest.importorskip("llvmlite")
    with backend("auto" if request.param == "compiled" else "numpy"):
        yield ROWS if request.param == "compiled" else CHECKED


def drawn(rows, *ranges):
    return [np.random.default_rng(seed).uniform(*ends, rows) for seed, ends in enumerate(ranges)]


def assert_gamma_series(d, call, x, masses, shape):
    """For `masses` at COUNTS, and gamma claims of scale 1."""
    value, error = (each[:CHECKED] for each in getattr(d, call)(x, full_output=True))
    terms = getattr(stats.gamma, call)(x[:CHECKED], COUNTS * shape[:CHECKED])
    expected = (masses * terms).sum(axis=0)
    assert_allclose(value, expected, 1e-10)
    assert np.all(abs(value - expected) <= error + 3e-12 * value)


def in_twelves(clusters, share):
    """The masses of a count of clusters, of 12 claims with the chance `share` and else of 1."""
    masses = np.zeros((13 * len(clusters) + COUNTS.size, CHECKED))
    for number, chance in enumerate(clusters):
        large = np.arange(number + 1)
        masses[number + 11 * large] += stats.binom.pmf(large, number, share)[:, None] * chance
    return masses[1 : COUNTS.size + 1]


@pytest.mark.parametrize("call", ["pdf", "sf"])
def test_a_contour_bends_past_the_pole_of_a_count(rows, call):
    r, mean, shape, share = drawn(rows, (1, 9), (1, 30), (0.3, 9), (0.2, 4))
    text = "Compound(NegativeBinomial(n=r, mean=c), Gamma(shape=a, scale=1))"
    masses = stats.nbinom.pmf(COUNTS, r[:CHECKED], (r / (r + mean))[:CHECKED])
    assert_gamma_series(dist(text, r=r, c=mean, a=shape), call, mean * shape * share, masses, shape)


@pytest.mark.parametrize(
    "count",
    [
        "FromPGF(((1 - w)/(1 - w*(0.01*z + 0.99*z^12)))^r, variable=z)",
        "Compound(NegativeBinomial(n=r, p=1 - w), Discrete([1, 12], weights=[0.01, 0.99]))",
        "Compound(NegativeBinomial(n=r, p=1 - w), "
        "Mixture([Constant(1), Constant(12)], weights=[0.01, 0.99]))",
    ],
)
def test_a_count_with_gaps_revives_early(rows, count):
    r, w, shape, share = drawn(rows, (1, 9), (0.05, 0.4), (0.5, 3), (0.5, 3))
    d = dist(f"Compound({count}, Gamma(shape=a, scale=1))", r=r, w=w, a=shape)
    clusters = stats.nbinom.pmf(np.arange(150)[:, None], r[:CHECKED], 1 - w[:CHECKED])
    assert_gamma_series(d, "sf", (12 * shape + d.mean()) * share, in_twelves(clusters, 0.99), shape)


def test_a_zero_truncated_count(rows):
    rate, shape, share = drawn(rows, (0.01, 20), (0.3, 9), (0.1, 3))
    d = dist("Compound(ZeroTruncated(Poisson(c)), Gamma(shape=a, scale=1))", c=rate, a=shape)
    masses = stats.poisson.pmf(COUNTS, rate[:CHECKED]) / -np.expm1(-rate[:CHECKED])
    assert_gamma_series(d, "pdf", d.mean() * share, masses, shape)


def test_a_users_own_formula(rows):
    rate, shape, share = drawn(rows, (0.5, 40), (0.5, 4), (0.3, 3))
    d = dist("FromCGF(c*((1 - s)^(-a) - 1), variable=s)", c=rate, a=shape)
    masses = stats.poisson.pmf(COUNTS, rate[:CHECKED])
    assert_gamma_series(d, "sf", rate * shape * share, masses, shape)


def test_mixed_exponential_claims(rows):
    """With a geometric count the tail is a sum of two exponentials, at the roots of a quadratic."""
    q, a, b, x = drawn(rows, (0.3, 0.98), (1, 2), (10, 20), (1, 900))
    claim = "Mixture([Exponential(scale=a), Exponential(scale=b)], weights=[0.9, 0.1])"
    d = dist(f"Compound(NegativeBinomial(n=1, p=1 - q), {claim})", q=q, a=a, b=b)
    linear = a + b - q * (0.9 * b + 0.1 * a)
    far = (linear + np.sqrt(linear**2 - 4 * a * b * (1 - q))) / (2 * a * b)
    near = (1 - q) / (a * b * far)
    share_of_near = (q * far - (1 - q) * q * (0.9 / a + 0.1 / b)) / (far - near)
    expected = share_of_near * np.exp(-near * x) + (q - share_of_near) * np.exp(-far * x)
    assert_allclose(d.sf(x), expected, 1e-10)


def test_a_jump_diffusion(rows):
    v, c, a, b, x = drawn(rows, (0.2, 1), (0.1, 10), (-1, 1), (0.5, 2), (-25, 25))
    d = dist(
        "Normal(mean=0, sd=v) + Compound(Poisson(c), Normal(mean=a, sd=b))", v=v, c=c, a=a, b=b
    )
    n = np.arange(120)[:, None]
    terms = stats.poisson.pmf(n, c) * stats.norm.pdf(x, n * a, np.sqrt(v * v + n * b * b))
    assert_allclose(d.pdf(x), terms.sum(axis=0), 1e-10)


def test_a_lattice(rows):
    c, a, share = drawn(rows, (1, 50), (0.5, 4), (0.1, 3))
    k, n = np.ceil(c * a * share), COUNTS[:300]
    logs = stats.poisson.logpmf(n, c) + stats.poisson.logpmf(k, n * a)
    d = dist("Compound(Poisson(c), Poisson(a))", c=c, a=a)
    assert_allclose(d.logpmf(k), special.logsumexp(logs, axis=0), 0, 1e-10)


def test_claims_that_start_at_one(rows):
    c, p, share = drawn(rows, (0.5, 30), (0.2, 0.9), (0.3, 3))
    k, n = np.ceil(c / p * share), COUNTS[:300]
    terms = stats.poisson.pmf(n, c) * stats.nbinom.pmf(k - n, n, p)
    d = dist("Compound(Poisson(c), Geometric(p=p, start=1))", c=c, p=p)
    assert_allclose(d.pmf(k), terms.sum(axis=0), 1e-10)


def test_quantiles_close_to_zero(rows):
    """The difference of two exponentials has an exponential tail on each side."""
    a, b, power = drawn(rows, (0.5, 2), (0.5, 2), (-9, 0))
    x = 10**power
    level = a / (a + b) * np.exp(-x / a)
    d = dist("Exponential(scale=a) - Exponential(scale=b)", a=a, b=b)
    assert_allclose(d.isf(level), x, 1e-10, 1e-12)


def test_peaked_claims_revive_the_transform(rows):
    count, claims = series.poisson(39.9386), series.gamma(11.9579, 1)
    d = poisson_gamma.distribution(lambda_=np.full(rows, 39.9386), alpha=11.9579, theta=1)
    assert_allclose(
        d.pdf(185.841), float(series.compound(count, claims, "pdf", 185.841, 16)), 1e-10
    )


def test_one_row_with_no_claims_leaves_the_others_alone(rows):
    mean = np.linspace(0, 0.09, rows)
    d, log_zero = dist("NegativeBinomial(n=2, mean=m)", m=mean), -2 * np.log1p(mean / 2)
    for _ in range(2):
        assert_allclose(d.logcdf(0), log_zero, 1e-10)
        assert_allclose(d.logsf(0)[1:], np.log(-np.expm1(log_zero[1:])), 1e-10)


def test_a_stray_point_is_not_interpolated_to(caplog):
    x = np.r_[1e9, np.linspace(1, 40, 5000)]
    with caplog.at_level("DEBUG", "spa_gen"):
        value = poisson_gamma.distribution(lambda_=3, alpha=1, theta=1).logpdf(x)
    root = 2 * np.sqrt(3 * x)
    expected = root - 3 - x + np.log(special.i1e(root) * np.sqrt(3 / x))
    assert_allclose(value, expected, 1e-10)
    assert "curve: 5000 of 5001 values" in caplog.messages


def test_the_middle_of_very_many_claims_allows_for_the_rounding_of_x():
    d = dist("Tweedie(mean=1e10, dispersion=0.01, power=1.01)")
    expected = 0.5 - d.skewness() / 6 / np.sqrt(2 * np.pi)  # Edgeworth's series.
    value, error = d.sf(1e10, full_output=True)
    assert abs(value - expected) <= error < 2e-9


def test_edges_and_nan_among_many_rows(rows):
    (rate,) = drawn(rows, (0.5, 3))
    x = np.resize([-1, 0, np.nan, np.inf, 2], rows)
    d = poisson_gamma.distribution(lambda_=rate, alpha=1, theta=1)
    inside = np.exp(-rate - 2) * np.sqrt(rate / 2) * special.i1(2 * np.sqrt(2 * rate))
    choices = [-np.inf, -rate, np.nan, -np.inf, np.log(inside)]
    assert_allclose(d.loglik(x), np.choose(np.arange(rows) % 5, choices), 0, 1e-10)
    choices = [rate + 1, rate, np.nan, 0]
    on_edge = np.arange(rows) % 5 < 4
    assert_allclose(d.stop_loss(x)[on_edge], np.choose(np.arange(rows) % 5, [*choices, 0])[on_edge])


@pytest.fixture
def workers():
    yield sg.set_workers
    sg.set_workers(None)


def test_threads_do_not_change_a_bit(workers):
    rate, shape, x = drawn(40_000, (0.1, 30), (0.5, 4), (1, 90))
    results = []
    for count in (1, 3):
        workers(count)
        results.append(poisson_gamma.distribution(lambda_=rate, alpha=shape, theta=1).sf(x))
    assert_array_equal(*results)


def test_memory_is_flat_in_the_rows(workers):
    pytest.importorskip("llvmlite")
    workers(1)

    def working_bytes(rows):
        x = np.linspace(0.5, 40, rows)
        d = poisson_gamma.distribution(lambda_=x, alpha=2, theta=1)
        tracemalloc.start()
        result = d.cdf(x)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    assert working_bytes(1 << 18) * 1.2 > working_bytes(1 << 20)
