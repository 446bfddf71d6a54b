"""Kinds of input on which a value was once wrong with no warning. Each has its true value here."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import spa_gen as sg
from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.search import by_search
from spa_gen.runtime.inversion.quantiles.target import Target
from tests.support import series
from tests.support.models import dist

# Moments.


@pytest.mark.parametrize(("shape", "deductible"), [(2.05, 0.5), (2.5, 0.9), (4.5, 1.0)])
def test_moments_of_an_unlimited_layer_of_a_heavy_total(shape, deductible):
    """Every claim exceeds the deductible, so the layer is S - d unless there is no claim."""
    total = "Compound(Poisson(2), Pareto(shape=a, minimum=1))"
    layer = dist(f"Layer({total}, deductible=d)", a=shape, d=deductible)
    mean, some = 2 * shape / (shape - 1), -np.expm1(-2)
    square = 2 * shape / (shape - 2) + mean**2 - 2 * deductible * mean + deductible**2 * some
    assert_allclose([layer.mean(), layer.moment(2)], [mean - deductible * some, square], 1e-6)


def test_a_layer_far_out_in_a_heavy_tail():
    total = "Compound(Bernoulli(0.5), Lomax(shape=2.5, scale=1))"
    square = dist(f"Layer({total}, deductible=1e5)").moment(2)
    assert_allclose(square, 0.5 * 2 * (1 + 1e5) ** -0.5 / (1.5 * 0.5), 1e-6)


@pytest.mark.parametrize(
    ("text", "variance"),
    [
        ("Discrete([a, a + 1])", 0.25),
        ("ZeroTruncated(Poisson(a))", 1e9),
        ("Binomial(n=a, p=1 - 2^-30)", 1e9 * 2.0**-30 * (1 - 2.0**-30)),
    ],
)
@pytest.mark.filterwarnings("ignore::spa_gen.AccuracyWarning")
def test_variances_far_from_zero_do_not_cancel(text, variance):
    assert_allclose(dist(text, a=1e9).var(), variance, 1e-10)


def test_a_moment_that_cancels_warns_and_its_error_covers_it():
    with pytest.warns(sg.AccuracyWarning):
        value, error = dist("Logarithmic(1e-9)").var(full_output=True)
    with mp.workdps(50):
        p = mp.mpf("1e-9")
        truth = -p * (p + mp.log1p(-p)) / ((1 - p) * mp.log1p(-p)) ** 2
    assert abs(value - truth) <= error < 1e-4 * truth


def test_a_cumulant_past_a_formulas_series_is_not_taken_for_zero():
    with pytest.warns(sg.AccuracyWarning):
        assert np.isnan(dist("FromCGF(log((exp(s) - 1)/s), variable=s)").cumulant(12))


@pytest.mark.parametrize("order", [4, 8])
def test_high_moments_of_a_tabulated_density(order):
    text = "FromDensity(exp(-log(x)^2/18)/(3*x*sqrt(2*pi)), variable=x, support=[0, oo])"
    assert_allclose(dist(text).moment(order), np.exp(4.5 * order**2), 1e-6)


# Rates.


@pytest.mark.parametrize(
    ("rate", "start", "end", "mean"),
    [
        ("(t - 2020)^-0.98", 2020, 2024, 50 * 4**0.02),
        ("1 + (1 - t/3)^-0.9 + (1 - t/3)^-0.5", 0, 3, 39),
        ("-log(t - 1)/sqrt(t - 1)", 1, 2, 4),
        ("1/sqrt(1 - t^2)", -1, 1, np.pi),
        ("1/sqrt(sin(pi*t))", 0, 1, special.beta(0.25, 0.5) / np.pi),
        ("1 + 1e9*exp(-(1e9*(t - 2020.3))^2)", 2020, 2021, 1 + np.pi**0.5),
        ("1/(1 + exp(1e6*(t - 0.3)))", 0, 1, 0.3),
        ("1/(1 + (1e7*(t - 0.3))^2)", 0, 1, (np.arctan(3e6) + np.arctan(7e6)) / 1e7),
        ("exp(sin(2*pi*t))", 0, 10_000, 1e4 * special.i0(1)),
    ],
)
def test_singular_ends_and_short_bursts(rate, start, end, mean):
    process = dist(f"PoissonProcess(rate={rate}, time=t, start={start}, end={end})")
    assert_allclose(process.mean(), mean, 1e-12)


def test_a_burst_is_found_in_every_row():
    when = np.linspace(0.1, 0.9, 2000)
    process = dist("PoissonProcess(rate=1 + 1e6*exp(-(1e6*(t - c))^2), time=t, end=1)", c=when)
    assert_allclose(process.mean(), 1 + np.pi**0.5, 1e-10)


def test_a_pole_inside_the_period_warns_once_and_an_infinite_integral_is_refused():
    with pytest.warns(sg.AccuracyWarning, match="rate's integral") as caught:
        dist("PoissonProcess(rate=((t - 0.3)^2)^-0.25, time=t, end=1)")
    assert len(caught) == 1
    with pytest.raises(sg.ParameterError, match="infinite"):
        dist("PoissonProcess(rate=1/(t - 1), time=t, start=1, end=2)")


# Users' own formulas.


@pytest.mark.parametrize(
    "formula",
    [
        "300*log(0.99*exp(5*s) + 0.01/(1 - 2*s)^2) + exp(s) - 1",
        "log(1e-9*exp(3*s) + (1 - 1e-9)/(1 - s))",
        "3*((0.3*exp(5*s) + 0.7/(1 - 2*s))^2 - 1)",
    ],
)
def test_atoms_that_a_formula_hides_are_refused(formula):
    with pytest.raises(sg.ParameterError, match="atoms that cannot be located"):
        dist(f"FromCGF({formula}, variable=s)")


@pytest.mark.parametrize(("size", "share"), [(5, 0.3), (-1, 0.99)])
def test_a_formula_for_claims_with_an_atom(size, share):
    total = dist("FromCGF(3*(w*exp(c*s) + (1 - w)/(1 - 2*s)^2 - 1), variable=s)", c=size, w=share)
    assert_allclose(total.pmf([size, 2 * size]), np.exp(-3) * np.array([3 * share, 4.5 * share**2]))
    assert_allclose(total.mean(), 3 * (share * size + 4 * (1 - share)))


def test_a_bounded_formula_near_its_ends():
    triangle = dist("FromCGF(2*log((exp(3*s) - exp(2*s))/s), variable=s)")
    assert_allclose([triangle.sf(6 - 2.0**-14), triangle.cdf(4 + 2.0**-14)], 2.0**-29, 1e-8)
    assert_allclose(6 - triangle.isf(2.0**-29), 2.0**-14, 1e-6)


@pytest.mark.parametrize(
    ("formula", "support", "peer"),
    [
        ("0.2*(1 - x)^-0.8", [0, 1], stats.beta(1, 0.2)),
        ("0.05*(7 - x)^-0.95", [6, 7], stats.beta(1, 0.05, 6)),
        ("0.01*(x - 5)^-0.99", [5, 6], stats.beta(0.01, 1, 5)),
        ("1e5*(1 - x)^99999", [0, 1], stats.beta(1, 1e5)),
        ("exp(-x/8000 - exp(-x/8000))/8000", "[-oo, oo]", stats.gumbel_r(0, 8000)),
    ],
)
def test_densities_with_poles_and_steep_ends(formula, support, peer):
    own, x = dist(f"FromDensity({formula}, variable=x, support={support})"), peer.mean()
    assert_allclose([*own.stats(), own.sf(x)], [*peer.stats(), peer.sf(x)], 1e-7)


def test_a_sum_of_exponentials_keeps_its_far_tail():
    own = dist("FromDensity((exp(-x/900) + exp(-x/9e4)/100)/1800, variable=x, support=[0, oo])")
    assert_allclose(own.logsf(9e7), np.log(0.5) - 1000, 1e-9)


def test_mass_that_cannot_be_found_says_what_to_do():
    bump = "exp(-x)/2 + exp(-(x - 1e6)^2/2)/sqrt(8*pi)"
    with pytest.raises(sg.ParameterError, match="not to 0.5.*narrow bump.*Mixture"):
        dist(f"FromDensity({bump}, variable=x, support=[0, oo])")


# Limits and edges.


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_near_the_top_of_a_bounded_total(gap):
    total, gap = dist("Compound(Constant(3), Uniform(low=0, high=1))"), 3 - (3 - gap)
    found = [total.pdf(3 - gap), total.sf(3 - gap), total.stop_loss(3 - gap)]
    assert_allclose(found, [gap**2 / 2, gap**3 / 6, gap**4 / 24], 1e-6)


def test_a_density_at_the_ends_of_a_limited_claim_and_on_its_multiple():
    claim = "Layer(Exponential(scale=1), deductible=1, limit=2)"
    assert_allclose(
        dist(f"Compound(Bernoulli(0.5), {claim})").pdf([0, 2]), np.exp([-1, -3]) / 2, 1e-6
    )
    total = dist("Compound(Poisson(1.5), Layer(Exponential(scale=1), limit=2))")
    truth = series.compound(series.poisson(1.5), series.limited_exponential(2), "pdf", 4 + 1e-12, 1)
    assert_allclose(total.pdf(4), float(truth), 1e-6)


@pytest.mark.parametrize("gap", [1e-2, 1e-5, 1e-8])
def test_a_layer_near_its_ends(gap):
    layer, peer = dist("Layer(Normal(mean=20, sd=10), deductible=6, limit=5)"), stats.norm(20, 10)
    gap = 5 - (5 - gap)
    areas = [
        integrate.quad(lambda u, end=end: peer.sf(end + u), 0, gap)[0] for end in (6, 11 - gap)
    ]
    assert_allclose([layer.limited_mean(gap), layer.stop_loss(5 - gap)], areas, 1e-6)


def test_a_layer_that_only_the_top_atom_reaches():
    layer = dist("Layer(Compound(Binomial(n=3, p=0.85), Constant(12)), deductible=24.4)")
    assert_allclose([layer.support()[1], layer.moment(2)], [11.6, 0.85**3 * 11.6**2], 1e-9)


def test_an_atom_that_is_a_difference_of_decimals():
    assert_allclose(dist("10.1 - Discrete([42.4, 11.3])").pmf(-1.2), 0.5, 1e-10)


@pytest.mark.parametrize(("power", "y"), [(1.00001, 10.5), (1.000001, 2.5)])
def test_a_valley_too_deep_for_a_float(power, y):
    rate, shape = 2 ** (2 - power) / (2 - power), (2 - power) / (power - 1)
    n, scale = np.arange(1, 40), (power - 1) * 2 ** (power - 1)
    terms = stats.poisson.logpmf(n, rate) + stats.gamma.logpdf(y, n * shape, scale=scale)
    found = dist("Tweedie(mean=2, dispersion=1, power=p)", p=power).logpdf(y)
    assert_allclose(found, special.logsumexp(terms), 1e-8)


# Scales that differ, and claims of both signs.


def test_a_narrow_claim_beside_huge_atoms():
    total = dist("Pareto(shape=1.3, minimum=3e5) + Discrete([3e10, 8e10], weights=[0.25, 0.75])")
    assert_allclose(total.ppf(0.005), 3e10 + 3e5 * 0.98 ** (-1 / 1.3), 1e-6)
    assert_allclose(total.cdf(3e10 + 6e5), 0.25 * (1 - 2**-1.3), 1e-6)


def test_a_tiny_claim_beside_a_far_atom():
    claim = (
        "Mixture([Constant(-1), Gamma(shape=40, scale=1e-7), Constant(9)], weights=[0.5, 0.2, 0.3])"
    )
    truth = 0.25 * (0.3 + 0.2 * stats.gamma.sf(45, 40))
    assert_allclose(dist(f"Compound(Bernoulli(0.25), {claim})").sf(4.5e-6), truth, 1e-10)


@pytest.mark.parametrize(("count", "one"), [("Bernoulli(0.25)", 0.25), ("Constant(1)", 1)])
def test_a_density_beside_a_count_of_large_amounts(count, one):
    claim = "Mixture([870*Poisson(0.2), Gamma(shape=0.5, scale=100)], weights=[0.6, 0.4])"
    truth = one * 0.4 * stats.gamma.pdf([200, 400], 0.5, scale=100)
    assert_allclose(dist(f"Compound({count}, {claim})").pdf([200, 400]), truth, 1e-10)


def test_a_deep_tail_of_claims_with_both_signs():
    with mp.workdps(120):

        def density(n):
            u = (40 + 0.5 * n) / 2
            terms = (
                (-1) ** k * mp.binomial(n, k) * mp.mpf(u - k) ** (n - 1) for k in range(int(u) + 1)
            )
            return mp.fsum(terms) / mp.factorial(n - 1) / 2

        rate = mp.mpf("0.02")
        truth = mp.fsum(
            mp.exp(-rate) * rate**n / mp.factorial(n) * density(n) for n in range(27, 60)
        )
    total = dist("Compound(Poisson(0.02), Uniform(low=-0.5, high=1.5))")
    assert_allclose(total.pdf(40), float(truth), 1e-6)


def test_a_shift_inside_a_claim_leaves_the_chance_of_no_claim():
    total = dist("Compound(Poisson(0.1), Poisson(0.4) + Pareto(shape=50, minimum=45) - 21)")
    assert_allclose(total.sf(0), -np.expm1(-0.1), 1e-9)
    assert total.isf(0.01) > 24


@pytest.mark.parametrize("sign", [1, -1])
def test_a_claim_with_a_constant_of_the_other_sign(sign):
    claim = "Pareto(shape=2.2, minimum=950) + Constant(-400)"
    total = dist(f"{sign}*Compound(Bernoulli(0.3), {claim})")
    tail = total.sf([100, 600]) if sign > 0 else total.cdf([-100, -600])
    assert_allclose(tail, [0.3, 0.3 * 0.95**2.2], 1e-6)


def test_points_far_apart_in_one_call():
    total = dist("Compound(Constant(1), Beta(a=0.0352, b=2))")
    peer, x = stats.beta(0.0352, 2), np.array([0.783, 0.0437, 5e-13])
    truth = [integrate.quad(peer.sf, each, 1)[0] for each in x]
    assert_allclose(total.stop_loss(x), truth, 1e-6)


def test_lumpy_atoms_are_not_smoothed_over_beside_an_atom_at_zero():
    values, steps = [0.00995, 0.0953, 0.181, 0.229, 0.23, 0.24], [199, 1906, 3620, 4580, 4600, 4800]
    claim = np.fft.rfft(np.bincount(steps, minlength=1 << 19) / 6)
    cdf = 0.75 + 0.25 * np.cumsum(np.fft.irfft(np.exp(9.93 * (claim - 1))))
    total = dist(f"Compound(Bernoulli(0.25), Compound(Poisson(9.93), Empirical({values})))")
    at = np.array([55381, 59542, 73957, 105985])
    assert_allclose(total.cdf((at + 0.5) * 5e-5), cdf[at], 1e-6)


# Books.


@pytest.mark.parametrize("p", [0.5, 0.995])
def test_shares_of_counts_with_more_values_than_a_list_holds(p):
    """Given their total, Poisson counts are binomial."""
    means, n = np.array([8.47, 25.0]), np.arange(200)
    total = stats.poisson(means.sum())
    x = total.ppf(p)
    tvar = x + np.maximum(n - x, 0) @ total.pmf(n) / (1 - p)
    assert_allclose(
        dist("Poisson(m)", m=means).sum().contributions(p), tvar * means / means.sum(), 1e-9
    )


def test_a_stop_loss_of_shifted_heavy_rows():
    book = dist("Lomax(shape=2.8, scale=b) - 0.05", b=np.full(6, 1.0)).sum()
    assert_allclose(book.stop_loss(-0.3 + 1e-3), 6 / 1.8 - 1e-3, 1e-6)


def test_a_comb_just_past_the_last_term_of_a_book():
    book = dist("Binomial(n=5, p=p) + Lognormal(mu=-4, sigma=0.1)", p=np.full(300, 0.5)).sum()
    gap = 300 * np.exp(-4 + 0.005) + 0.4  # Ten deviations past a peak, and as far from the next.
    assert_allclose(book.cdf(750 + gap), stats.binom.cdf(750, 1500, 0.5), 1e-6)


def test_a_book_of_rows_that_are_either_large_or_small():
    """The total is within a few units of a multiple of the large amount."""
    book = dist(
        "Mixture([Constant(c), Bernoulli(0.2)], weights=[0.48, 0.52])", c=np.full(40, 3300.0)
    ).sum()
    assert_allclose(book.sf(19 * 3300 + 1000), stats.binom.sf(19, 40, 0.48), 1e-6)


def test_the_median_of_a_book_of_gains():
    book = dist("-3.35*Poisson(m)", m=np.full(300, 0.285)).sum()
    assert_allclose(book.isf(0.5), -3.35 * stats.poisson.ppf(0.5, 85.5))


def test_a_density_with_a_tiny_scale_inside_a_logarithm():
    density = "exp(-(log(x/1.1e-05)/0.67)^2/2)/(x*0.67*sqrt(2*pi))"
    claim, x = dist(f"FromDensity({density}, variable=x, support=[0, oo])"), [4e-6, 1e-4]
    assert_allclose(claim.sf(x), stats.lognorm.sf(x, 0.67, scale=1.1e-5), 1e-6)


@pytest.mark.parametrize("deductible", [100, 149.5, 230])
def test_the_variance_of_a_remote_layer_is_within_its_claimed_error(deductible):
    counts = np.arange(900)
    square = stats.poisson.pmf(counts, 22.7) @ np.clip(counts - deductible, 0, 227) ** 2
    layer = dist("Layer(Poisson(22.7), deductible=d, limit=227)", d=deductible)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value, error = layer.var(full_output=True)
    assert abs(value - square) <= max(error, 1e-10 * square)
    assert bool(caught) == (deductible > 100)


def test_a_quantile_on_the_atom_of_no_gain_is_exactly_zero():
    gain = "Layer(Normal(mean=-0.282, sd=0.0928), deductible=0.245, limit=0.132)"
    total = dist(f"Compound(Logarithmic(p=0.363), -2.89*{gain})")
    assert list(total.isf([0.159, 0.5, 1e-3])) == list(total.ppf([0.159, 0.5, 0.9])) == [0, 0, 0]


def test_the_error_of_a_density_on_a_rounded_top_covers_the_rounding():
    claim = dist("GeneralizedPareto(shape=-0.591, scale=7.01, loc=11.2)")
    value, error = claim.pdf(11.2 + 7.01 / 0.591, full_output=True)
    assert value <= error < 1e-10


def test_many_densities_of_a_heavy_tail_are_not_bounded_away():
    """Levy claims add up to a Levy total, and this count is geometric."""
    count = "MixedPoisson(Weibull(shape=1, scale=2))"
    total, x = dist(f"Compound({count}, InverseGamma(shape=0.5, scale=0.5))"), np.arange(10.0, 30)
    n = np.arange(1, 200)
    truth = stats.levy.pdf(x[:, None], scale=n**2) @ stats.nbinom.pmf(n, 1, 1 / 3)
    assert_allclose(total.pdf(x), truth, 1e-6)


@pytest.mark.parametrize("other", ["0", "Bernoulli(0.5) - 0.5"])
def test_the_stop_loss_of_a_huge_claim_does_not_overflow(other):
    truth = 4e10 * special.gamma(1 + 1 / 0.9) * special.gammaincc(1 / 0.9, 1)
    assert_allclose(dist(f"Weibull(shape=0.9, scale=4e10) + {other}").stop_loss(4e10), truth, 1e-6)


def test_a_quantile_beside_an_atom_that_a_short_series_cannot_resolve():
    claim = "LogLogistic(shape=0.3, scale=4e6) + Normal(mean=-2e7, sd=sd)"
    rows = dist(f"Compound(Bernoulli(0.18), {claim})", sd=[7e6, 6e6])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)
        x, error = rows.ppf(0.1, full_output=True)

    def below(x, sd):
        def given(z):
            return stats.norm.pdf(z) * stats.fisk.cdf(x + 2e7 - sd * z, 0.3, scale=4e6)

        return 0.18 * integrate.quad(given, -9, (x + 2e7) / sd)[0]

    for each, doubt, sd in zip(x, error + 1e3, [7e6, 6e6], strict=True):
        assert below(each - doubt, sd) < 0.1 < below(each + doubt, sd)


def test_a_stop_loss_between_the_points_of_a_fine_lattice():
    claim = dist("Compound(Bernoulli(0.25), Discrete([0.128916, 0.504064, 3.74899]))")
    assert_allclose(claim.stop_loss(3.74524101), 0.00374899 / 12, 1e-11)


def test_the_roundings_of_many_like_rows_do_not_add_up():
    claim = "Mixture([Constant(0.04), Exponential(scale=218)], weights=[0.7, 0.3])"
    total = f"Compound(Poisson(n), {claim})"
    book, whole = dist(total, n=np.full(300, 744.0)).sum(), dist(total, n=300 * 744)
    assert_allclose(book.stop_loss(1.487e7), whole.stop_loss(1.487e7), 1e-10)


def test_a_point_outside_a_listed_lattice_gets_its_own_series():
    claim = "Layer(Truncated(Empirical([0.2, 0.07]), high=0.3), deductible=0.03, limit=0.3)"
    book = dist(f"w*Compound(NegativeBinomial(n=1.1, p=0.2), {claim})", w=np.ones(5)).sum()
    waves = np.exp(-2j * np.pi * np.arange(8192) / 8192)
    tails = 1 - np.fft.ifft((0.2 / (1 - 0.4 * (waves**4 + waves**17))) ** 5.5).real.cumsum()
    assert_allclose(book.isf([0.5, 1e-3]), [np.argmax(tails <= p) / 100 for p in (0.5, 1e-3)])


def test_a_search_on_rough_tails_does_not_trust_their_slope():
    class Rough(Inverter):
        def tail(self, x, upper, goal):
            return Estimate.of(np.exp(-x) * np.where(x < 4.65, 1.1, 0.9), 0.2 * np.exp(-x))

    target = Target(np.array([0.01]), np.array([True]), np.zeros(1))
    ends = np.array([[4.0], [1.0], [0.0], [np.inf]])
    with np.errstate(all="ignore"):
        found = by_search(Rough(dist("Exponential(scale=1)")._part), 1e-6, target, *ends)
    assert not found.met and found.error > abs(found.value - np.log(100))


@pytest.mark.parametrize(
    "loss",
    [
        "Truncated(Normal(mean=m, sd=5), low=7, high=28)",
        "Pareto(shape=2, minimum=2*m)",
        "Mixture([Exponential(scale=1), Pareto(shape=2, minimum=2*m)], weights=[1e-14, 1 - 1e-14])",
    ],
)
def test_a_claim_that_always_reaches_its_limit_is_not_capped_below_it(loss):
    total, x = dist(f"Layer({loss}, limit=4.43) + Exponential(scale=36)", m=4), [4.4301, 5, 9]
    assert_allclose(total.cdf(x), stats.expon.cdf(x, 4.43, 36), 1e-6)


def test_peaks_at_whole_numbers_beside_tiny_heavy_claims():
    """The two kinds of claims have independent totals: a Neyman A, and one from an FFT."""
    small, step, cells = stats.betaprime(1.5, 2.1, scale=0.01), 2.0**-13, 1 << 19
    fade = np.exp(-20 * np.arange(cells) / cells)
    masses = np.diff(small.cdf(step * (np.arange(cells + 1) - 0.5))) * fade
    tails = 1 - np.cumsum(np.fft.irfft(np.exp(3.72 * (np.fft.rfft(masses) - 1))) / fade)
    wholes, counts = np.arange(150), np.arange(60)
    neyman = stats.poisson.pmf(wholes[:, None], 4 * counts) @ stats.poisson.pmf(counts, 2.28)
    parts = "scipy.betaprime(1.5, 2.1, scale=0.01), Poisson(4)"
    total = dist(f"Compound(Poisson(6), Mixture([{parts}], weights=[0.62, 0.38]))")
    x = total.isf(0.005)
    tail = np.interp(x - wholes, step * (np.arange(cells) + 0.5), tails, left=1) @ neyman
    assert_allclose(tail, 0.005, 1e-5)


def test_a_far_tail_of_atoms_that_do_not_start_at_zero():
    net = "Net(Logarithmic(p={}), deductible=[0, 37500], limit=[25000, 7900], share=[0.9, {}])"
    total, k = dist(f"{net.format(3e-5, 0.9)} + {net.format(2e-5, 0.765)}"), np.arange(1, 30)
    masses = np.outer(stats.logser.pmf(k, 3e-5), stats.logser.pmf(k, 2e-5))
    assert_allclose(total.sf(0.40004), masses[k[:, None] + k > 4].sum(), 1e-6)


def test_a_stop_loss_past_the_last_atom_is_within_its_error_of_zero():
    claim = dist("Truncated(Discrete([710, 2700, 2600]), low=a, high=1900)", a=460)
    value, error = claim.stop_loss(710.071, full_output=True)
    assert value <= error < 1e-11


def test_an_expectation_sees_mass_just_past_where_its_function_is_flat():
    parts = "Uniform(low=0.0036, high=0.0347), Tweedie(mean=11.5865, dispersion=1.24, power=1.169)"
    claim = dist(f"Mixture([Constant(0), {parts}], weights=[0.6, 0.2, 0.2])")
    squares = stats.uniform(0.0036, 0.0311).moment(2), 11.5865**2 + 1.24 * 11.5865**1.169
    assert_allclose(claim.expect(lambda x: x * x), 0.2 * sum(squares), 1e-7)


def test_a_range_whose_atoms_are_too_light_to_list():
    claim = "Mixture([Exponential(scale=300), Geometric(p=0.7, start=0)], weights=[0.9, 0.1])"
    total = dist(f"Compound(Binomial(n=2, p=0.5), Truncated({claim}, low=200, high=600))")
    one = stats.truncexpon(4 / 3, 200, 300)
    two = integrate.quad(lambda y: one.pdf(y) * one.sf(1162 - y), 562, 600)[0]
    assert_allclose(total.sf(1162), two / 4, 1e-6)


def test_a_density_at_an_edge_that_its_mesh_stops_short_of():
    count = "Compound(Binomial(n=5, p=0.1), Discrete([0.05, 0.2, 0.3]))"
    loss = f"Mixture([{count}, Layer(Normal(mean=0.2, sd=0.05), limit=0.24)], weights=[0.5, 0.5])"
    total = dist(f"Compound(Bernoulli(0.25), Net({loss}, deductible=[0.25], limit=[0.067]))")
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = total.pdf(0)
    assert caught or value == pytest.approx(stats.norm.pdf(0, 0.2, 0.05) / 8, 1e-6)


def test_combs_of_different_spacings_beat_above_the_series():
    amounts, chances, rows = np.array([66_900, 271_000, 183_000]), np.array([0.18, 0.05, 0.01]), 300
    large = f"Discrete({amounts.tolist()}, weights=[18/24, 5/24, 1/24])"
    claim = f"w*Mixture([Uniform(low=60, high=170), {large}], weights=[0.76, 0.24])"
    with warnings.catch_warnings(action="ignore"):  # The far level may miss, and its error says so.
        found, error = dist(claim, w=np.ones(rows)).sum().isf([0.5, 1e-3], full_output=True)
    # The Fourier series of the tail, summed to where the uniform claims have damped every term.
    period, k = 4e7, np.arange(1, 200_000)
    t = 2 * np.pi * k / period
    one = (
        0.76 * np.exp(115j * t) * np.sinc(55 * t / np.pi)
        + np.exp(1j * t[:, None] * amounts) @ chances
    )
    mean = rows * (0.76 * 115 + amounts @ chances)

    def tail(x):
        return 0.5 + (mean - x) / period + (one**rows * np.exp(-1j * t * x)).imag @ (1 / k) / np.pi

    for x, reach, level in zip(found, error, [0.5, 1e-3], strict=True):
        assert tail(x - reach) > level > tail(x + reach)
    assert error[0] < 1e-6 * found[0]


def test_the_smallest_claims_of_a_book_keep_their_mean():
    rate, shape, scale, x = 0.7, 0.3, 17_000, 1_600_000
    rows = dist(f"Compound(Poisson(rate), Gamma(shape={shape}, scale={scale}))", rate=[rate] * 300)
    counts = np.arange(1, 600)
    truth = stats.poisson.pmf(counts, 300 * rate) @ stats.gamma.sf(x / scale, shape * counts)
    assert_allclose(rows.sum().sf(x), truth, 1e-10)


def test_a_stop_loss_inside_a_very_narrow_peak():
    two = "FromPGF(0.6 + 0.4*z^2, variable=z)"
    loss = f"Mixture([{two}, Lomax(shape=6, scale=4e-4)], weights=[0.92, 0.08])"
    claim = f"w*Net({loss}, deductible=[0.32, 1.17], limit=[1.7, 1.1], share=0.3)"
    x, truth = 15 * 1.247 + 6.5e-5, 0.0
    draws = np.random.default_rng(0).pareto(6, (16, 20_000)) * 4e-4  # They err by about 4e-7.
    for tiny in range(17):
        large = np.arange(41 - tiny)
        excess = np.maximum(1.247 * large[:, None] + draws[:tiny].sum(axis=0) - x, 0).mean(axis=1)
        truth += stats.binom.pmf(tiny, 40, 0.08) * stats.binom.pmf(large, 40 - tiny, 0.4) @ excess
    with warnings.catch_warnings(action="ignore"):  # It may miss, and its error then says so.
        value, error = dist(claim, w=np.ones(40)).sum().stop_loss([x, 29.93], full_output=True)
    assert abs(value[0] - truth) - 2e-6 <= error[0] < 1e-4


def test_an_expectation_whose_median_is_a_rounding_off_its_lattice():
    ceded = "Ceded(Poisson(2.1), deductible=[0.62, 0.815], limit=[0.39, oo], share=[a, a])"
    k = np.arange(40)
    paid = np.maximum(0.3 * (np.clip(k - 0.62, 0, 0.39) + np.maximum(k - 0.815, 0)) - 0.26, 0)
    found = dist(f"Layer({ceded}, deductible=d)", a=0.3, d=0.26).expect()
    assert_allclose(found, paid @ stats.poisson.pmf(k, 2.1), 1e-6)


def test_a_quantile_far_along_a_fine_lattice():
    claim = "Net(Constant(a), deductible=[0, 75], limit=[150, 120], share=[b, b*(1 + G)/2])"
    model = f"WithFactors(Compound(ZeroTruncated(Poisson(5.6)), {claim}), G=Bernoulli(0.15))"
    totals = np.outer([72.092, 79.439], np.arange(1, 30)).ravel()
    masses = np.outer(
        [0.15, 0.85], stats.poisson.pmf(np.arange(1, 30), 5.6) / -np.expm1(-5.6)
    ).ravel()
    order = np.argsort(totals)
    levels = np.array([0.6, 0.85, 0.9, 0.95, 0.99])
    truth = totals[order][np.searchsorted(np.cumsum(masses[order]), levels)]
    assert_allclose(dist(model, a=123.98, b=0.3).ppf(levels), truth, 1e-12)


def test_a_count_that_is_never_zero_where_the_claims_transform_is_tiny():
    rate, shape, scale, x = 12.5, 0.19, 0.0128, 0.086
    claim = f"0.087 - Compound(Poisson({rate}), Gamma(shape={shape}, scale={scale}))"
    n, j = np.arange(1, 30)[:, None], np.arange(1, 700)
    below = stats.poisson.pmf(j, n * rate) * special.gammainc(shape * j, (0.087 * n - x) / scale)
    truth = stats.geom.pmf(n[:, 0], 0.8) @ (below.sum(axis=1) + np.exp(-rate * n[:, 0]))
    total = dist(f"Compound(Geometric(p=0.8, start=1), {claim})")
    assert_allclose(total.sf(x, rtol=1e-12), truth, 1e-11)


def test_ruin_from_claims_too_rare_for_a_float():
    with pytest.raises(sg.ParameterError, match="too small"):
        dist("Ruin(Franchise(Poisson(4), deductible=8300), loading=0.07)")
