"""The exact method where each of its routes is needed."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from generated import poisson_binomial, poisson_exponential, poisson_gamma, tweedie
from tests.support import series
from tests.support.models import dist


def by_series(count, claims, call, points, centre=0):
    return [float(series.compound(count, claims, call, x, centre)) for x in np.atleast_1d(points)]


@pytest.mark.parametrize("call", ["pdf", "cdf", "sf", "stop_loss"])
def test_each_row_has_its_own_parameters(call):
    rng = np.random.default_rng(4)
    lam, shape = 10 ** rng.uniform(-5, 2, 40), 10 ** rng.uniform(-1, 2, 40)
    x = shape * (lam + 1) * 10 ** rng.uniform(-0.5, 0.4, 40)
    d = poisson_gamma.distribution(lambda_=lam, alpha=shape, theta=1)
    value, error = getattr(d, call)(x, full_output=True)
    expected = [
        by_series(series.poisson(rate), series.gamma(a, 1), call, at, int(at / a))[0]
        for rate, a, at in zip(lam, shape, x, strict=True)
    ]
    assert_allclose(value, expected, 1e-10)
    assert np.all(abs(value - expected) <= error + 1e-14 * value)


def test_sum_of_lines_with_unlike_scales():
    d = dist("Compound(Poisson(3), Exponential(scale=1)) + 2*Gamma(shape=2, scale=10)")
    for x in (0.5, 40, 900):
        with mp.workdps(60):
            expected = mp.invertlaplace(
                lambda s: (1 - mp.exp(-3 * s / (1 + s)) / (1 + 20 * s) ** 2) / s, x
            )
        assert_allclose(d.sf(x), float(expected), 1e-10)


@pytest.mark.parametrize("lam", [1e-6, 1e4, 1e10])
def test_any_claim_count(lam):
    d = poisson_exponential.distribution(lambda_=lam, beta=1)
    x = mp.mpf(float(d.mean() + 3 * d.std()))
    bessel = mp.sqrt(lam / x) * mp.besseli(1, 2 * mp.sqrt(lam * x)) * mp.exp(-x - lam)
    value, error = d.pdf(float(x), full_output=True)
    assert abs(value - bessel) <= max(1e-10 * value, error) <= 1e-8 * value


def test_tails_to_the_end_of_the_floats_and_logs_beyond():
    d, count, claims = (
        poisson_exponential.distribution(lambda_=5, beta=1),
        series.poisson(5),
        series.gamma(1, 1),
    )
    assert_allclose(by_series(count, claims, "sf", d.isf(1e-300)), 1e-300, 1e-7)
    assert_allclose(d.logsf(5000), float(mp.log(series.compound(count, claims, "sf", 5000))), 1e-10)
    normal = series.compound(series.poisson(2), series.normal(1, 2), "sf", 3000, 400)
    two_sided = dist("Compound(Poisson(2), Normal(mean=1, sd=2))")
    assert_allclose(two_sided.logsf(3000), float(mp.log(normal)), 1e-10)
    assert_allclose(d.pdf(1e-200), 5 * np.exp(-5), 1e-10)


@pytest.mark.parametrize("call", ["pdf", "cdf", "logsf", "stop_loss", "ppf", "isf"])
@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("Gamma(shape=0.7, scale=3)", stats.gamma(0.7, scale=3)),
        ("Normal(mean=1, sd=2)", stats.norm(1, 2)),
    ],
)
def test_many_points_are_interpolated_within_the_tolerance(call, text, peer):
    levels = np.random.default_rng(5).uniform(0, 1, 20_000) ** 3
    x = levels if call in ("ppf", "isf") else peer.ppf(levels)
    value, error = getattr(dist(text), call)(x, full_output=True)
    if call == "stop_loss":
        x, value = x[:5], value[:5]
        assert_allclose(value, [peer.expect(lambda y, at=at: y - at, lb=at) for at in x], 1e-7)
    else:
        assert np.all(abs(value - getattr(peer, call)(x)) <= np.maximum(1e-10 * abs(value), error))


def test_interpolation_sees_atoms_and_narrow_peaks():
    parts = (
        "[Normal(mean=0, sd=1), Constant(0), Normal(mean=1.3, sd=0.002)], weights=[.9, .09, .01]"
    )
    d, x = dist(f"Mixture({parts})"), np.linspace(-4, 4, 4001)
    assert_allclose(d.pdf(x), 0.9 * stats.norm.pdf(x) + 0.01 * stats.norm.pdf(x, 1.3, 0.002), 1e-10)
    smooth = 0.9 * stats.norm.cdf(x) + 0.01 * stats.norm.cdf(x, 1.3, 0.002)
    assert_allclose(d.cdf(x), smooth + 0.09 * (x >= 0), 1e-10)
    y = np.r_[0, np.linspace(0.01, 9, 3000)]
    assert_allclose(tweedie.distribution(mu=1, phi=1, p=1.5).cdf(y)[0], np.exp(-2), 1e-14)


def test_many_quantiles_land_exactly_on_an_atom():
    d = dist("Mixture([Exponential(scale=1), Constant(0.7)], weights=[0.5, 0.5])")
    assert np.all(d.ppf(np.linspace(0.3, 0.7, 1200)) == 0.7)


def test_rows_that_are_tilts_of_one_another_and_one_that_is_not():
    rng = np.random.default_rng(7)
    scale, shape = rng.lognormal(0, 1, 3000), np.r_[2.5, 2.5 + 1e-9, np.full(2998, 2.5)]
    x = np.r_[rng.gamma(shape, scale)[:-2], 0, np.nan]
    value = dist("Gamma(shape=a, scale=b)", a=shape, b=scale).logpdf(x)
    assert_allclose(value, stats.gamma.logpdf(x, shape, scale=scale), 0, 1e-10)


@pytest.mark.parametrize("lam", [0.5, 30, 3000])
def test_a_whole_run_of_lattice_points(lam):
    d, thinned = poisson_binomial.distribution(lambda_=lam, n=1, p=0.5), stats.poisson(lam / 2)
    k = np.arange(int(lam + 150))
    for call in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(d, call)(k), getattr(thinned, call)(k), 1e-10, 1e-300)


def test_shifted_claims_beside_their_kinks():
    d, x = dist("Compound(Poisson(2), Exponential(scale=1) + 1)"), [1.001, 2 - 1e-9, 2, 3.0001]
    assert_allclose(d.sf(x), by_series(series.poisson(2), series.gamma(1, 1, 1), "sf", x), 1e-10)


@pytest.mark.parametrize(
    ("mean", "claim", "x", "density"),
    [  # From a double series, over the count and over the Poisson summands or gamma terms.
        (0.9115, "Gamma(shape=43.66, scale=2.443) + Poisson(5)", 780.048, 6.241528889e-6),
        (0.04548, "Gamma(shape=0.4677, scale=0.2952) + Poisson(0.6685)", 9.99279, 3.867464118e-9),
        (
            0.07931,
            "Gamma(shape=117.2, scale=0.06759) + Gamma(shape=170.7, scale=31.18)",
            30359.3,
            8.526511978e-13,
        ),
    ],
)
def test_the_contour_keeps_clear_of_a_counts_poles(mean, claim, x, density):
    assert_allclose(
        dist(f"Compound(NegativeBinomial(n=3, mean={mean}), {claim})").pdf(x), density, 1e-9
    )


def test_atoms_on_no_common_step_are_enumerated():
    d, counts = (
        dist("Compound(Poisson(3), Discrete([1, sqrt(2), pi]))"),
        np.array(list(product(range(9), repeat=3))),
    )
    totals, masses = counts @ [1, np.sqrt(2), np.pi], stats.poisson.pmf(counts, 1).prod(axis=1)
    assert_allclose(d.cdf(6.3), masses[totals <= 6.3].sum(), 1e-10)
    assert_allclose(d.pmf(1 + np.pi), np.exp(-3), 1e-10)
    assert abs(totals - d.median()).min() < 1e-13


def test_a_miss_warns_once_with_a_count_and_spares_the_other_rows():
    d = dist("Compound(Poisson(lam), Lomax(shape=3, scale=1))", lam=[1, 1, 1])
    with pytest.warns(sg.AccuracyWarning, match="1 of 3 values") as caught:
        value, error = d.sf([1, 1e40, 5], full_output=True)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert abs(value[1] - 1e-120) <= error[1]
    assert np.all(error[::2] < 1e-6 * value[::2])


def test_a_formula_that_cancels_by_its_atom_warns_there():
    d = dist("FromCGF(2.5*(log(0.7) + log(1 - 2*s) - log(0.7 - 2*s)), variable=s)")
    count, claims = series.negative_binomial(2.5, 0.7), series.gamma(1, 2)
    assert_allclose(d.pdf(1), by_series(count, claims, "pdf", 1), 1e-10)
    with pytest.warns(sg.AccuracyWarning):
        d.pdf(1e-12)


def test_a_formula_that_is_not_convex_is_refused():
    with pytest.raises(ValueError, match="no CGF"):
        dist("FromCGF(1 - cos(s), variable=s)")


@pytest.mark.parametrize(
    ("rate", "end", "mean"),
    [
        ("exp(-1e4*(t - 500.3)^2) + 0.001", 1000, 1 + np.sqrt(np.pi) / 100),
        ("sqrt((t - 1)^2)", 3, 2.5),
    ],
)
def test_a_process_with_a_burst_or_a_kink(rate, end, mean):
    assert_allclose(dist(f"PoissonProcess(rate={rate}, time=t, end={end})").mean(), mean, 1e-12)


@pytest.mark.parametrize("level", [0.0498, 0.06, 0.069, 0.1])
def test_quantiles_just_past_a_large_atom(level):
    x = poisson_gamma.distribution(lambda_=3, alpha=0.3, theta=10).ppf(level)
    assert_allclose(by_series(series.poisson(3), series.gamma(0.3, 10), "cdf", x), level, 1e-10)


def test_a_level_met_all_across_a_gap_gives_its_start():
    assert dist("Discrete([1, sqrt(2), pi], weights=[0.25, 0.25, 0.5])").isf(0.75) == 1
    gapped = dist("Mixture([Uniform(low=0, high=1), Uniform(low=2, high=3)], weights=[0.5, 0.5])")
    assert_allclose(gapped.median(), 1, 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_arbitrary_values_are_on_no_lattice(seed):
    values = np.sort(np.random.default_rng(seed).lognormal(0, 1, 10))
    d, levels = sg.build(sg.Empirical(values)).distribution(), np.arange(1, 11) / 10
    assert_allclose([d.pmf(values), d.cdf(values)], [np.full(10, 0.1), levels], 1e-12)
    assert_allclose(d.ppf(levels), values, 1e-15)
