"""Exact conditional and joint values against direct series."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from generated import bivariate_gamma, count_and_amount
from tests.support.pair_series import (
    ONE_CLAIM,
    Pair,
    binomial,
    constant,
    counts,
    crossed,
    gamma,
    inverse_gaussian,
    normal,
    poisson,
    poisson_counts,
)


class Case(NamedTuple):
    model: str
    series: Pair
    xs: list
    ys: list


def G(shape, scale):
    return f"Gamma(shape={shape}, scale={scale})"


def _two_kinds_of_claim():
    (plain, both), log_weights = crossed(poisson_counts(1, 30), poisson_counts(2, 50))
    return Pair(np.array([plain + both, both, both]), log_weights, gamma(2, 1), gamma(1, 2))


CASES = {
    "units": Case(
        f"Compound(Poisson(3), Joint({G(0.3, 2e6)}, {G(2.5, 4e-5)}))",
        Pair(*poisson_counts(3), gamma(0.3, 2e6), gamma(2.5, 4e-5)),
        [1, 3e6],
        [1e-6, 2e-4, 6e-3],
    ),
    "rare claims": Case(
        f"Compound(Poisson(0.01), Joint({G(2, 500)}, {G(0.5, 4)}))",
        Pair(*poisson_counts(0.01), gamma(2, 500), gamma(0.5, 4)),
        [800, 2e4],
        [0.01, 3, 400],
    ),
    "many claims": Case(
        f"Compound(Poisson(100000), Joint({G(2, 500)}, {G(0.5, 4)}))",
        Pair(*poisson_counts(1e5, 105_000, 95_000), gamma(2, 500), gamma(0.5, 4)),
        [1.01e8],
        [1.97e5, 2.01e5],
    ),
    "peaked claims": Case(
        f"Compound(Poisson(5), Joint({G(100, 1)}, {G(60, 1)}))",
        Pair(*poisson_counts(5), gamma(100, 1), gamma(60, 1)),
        [150, 420],
        [30, 90, 500],
    ),
    "binomial count, lattice part": Case(
        f"Compound(Binomial(n=6, p=0.3), Joint({G(2, 1)}, Poisson(2)))",
        Pair(*counts(stats.binom(6, 0.3), 6), gamma(2, 1), poisson(2)),
        [0, 0.5, 40],
        [0, 9, 70],
    ),
    "negative binomial count": Case(
        "Compound(NegativeBinomial(n=3, p=0.3), "
        "Joint(Constant(1), InverseGaussian(mean=2, shape=3)))",
        Pair(*counts(stats.nbinom(3, 0.3), 400), constant(1), inverse_gaussian(2, 3)),
        [1, 4],
        [0.3, 25],
    ),
    "steps": Case(
        "Compound(Poisson(4), Joint(0.1*Binomial(n=2, p=0.3), 250*Binomial(n=2, p=0.6)))",
        Pair(*poisson_counts(4), binomial(2, 0.3, 0.1), binomial(2, 0.6, 250)),
        [0, 0.3],
        [0, 750, 800, 15_000],
    ),
    "normal": Case(
        "Compound(Poisson(4), Joint(Normal(mean=1, sd=2), Normal(mean=-3, sd=1)))",
        Pair(*poisson_counts(4), normal(1, 2), normal(-3, 1)),
        [-5, 30],
        [-90, -10, 4],
    ),
    "mixture": Case(
        f"Compound(Poisson(3), Mixture([Joint({G(2, 1)}, Constant(0)), "
        f"Joint({G(2, 1)}, {G(1, 2)})], weights=[1/3, 2/3]))",
        _two_kinds_of_claim(),
        [5],
        [3, 40],
    ),
    "shared count": Case(
        "Compound(Poisson(3), Joint(Poisson(1), Poisson(2)) + Shared(Poisson(0.5)))",
        Pair(*poisson_counts(3), poisson(1), poisson(2), poisson(0.5)),
        [0, 4],
        [0, 6, 90],
    ),
    "shared count in amounts": Case(
        f"Compound(Poisson(2), Joint({G(2, 1)}, {G(1, 2)}) + Shared(Poisson(1)))",
        Pair(*poisson_counts(2), gamma(2, 1), gamma(1, 2), poisson(1)),
        [4.5],
        [0.5, 3.001, 50],
    ),
    "shared amount": Case(
        f"Compound(Poisson(3), Joint({G(2, 1)}, {G(1.5, 2)}) + Shared({G(1, 3)}))",
        Pair(*poisson_counts(3, 50), gamma(2, 1), gamma(1.5, 2), gamma(1, 3)),
        [12],
        [0.5, 12, 90],
    ),
    "shared amount, singular densities": Case(
        f"Compound(Poisson(1), Joint({G(0.5, 1)}, {G(0.4, 2)}) + Shared({G(0.7, 1)}))",
        Pair(*poisson_counts(1, 30), gamma(0.5, 1), gamma(0.4, 2), gamma(0.7, 1)),
        [2],
        [1.99, 2.01],
    ),
    "formula": Case(
        "Compound(Poisson(3), FromCGF(-2*log(1 - t) - 3*log(1 - 2*s), variable=[t, s]))",
        Pair(*poisson_counts(3), gamma(2, 1), gamma(3, 2)),
        [5],
        [10, 60],
    ),
    "dependent formula": Case(
        "FromCGF(-2*log(1 - t) - 3*log(1 - s) - 1.5*log(1 - t - s), variable=[t, s])",
        Pair(*ONE_CLAIM, gamma(2, 1), gamma(3, 1), gamma(1.5, 1)),
        [4],
        [4, 30],
    ),
    "lattice formula": Case(
        "FromCGF(exp(t) + 2*exp(s) + 3*exp(t + s) - 6, variable=[t, s], lattice=True)",
        Pair(*ONE_CLAIM, poisson(1), poisson(2), poisson(3)),
        [0, 4],
        [0, 3, 35],
    ),
    "count and amount as a formula": Case(
        "FromCGF(2*(exp(t)/(1 - s) - 1), variable=[t, s])",
        Pair(*poisson_counts(2), constant(1), gamma(1, 1)),
        [2],
        [2, 9],
    ),
}
GAMMA_SERIES = Pair(*poisson_counts(4, 400, 1), gamma(1, 2), gamma(1, 4))
COUNT_SERIES = Pair(*poisson_counts(5, 400), constant(1), gamma(2, 500))


@cache
def built(model):
    return sg.build(sg.parse(model)).distribution()


def assert_matches(given, series, x, ys):
    for call in ("cdf", "sf", "pmf", "pdf"):
        points = [y for y in ys if y or call != "pdf"]
        expected = series.given(x, call, points)
        assert_allclose(getattr(given, call)(points), expected, rtol=1e-7, err_msg=call)
    assert_allclose(given.stats("mv"), series.moments(x), rtol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_y_given_x(name):
    model, series, xs, ys = CASES[name]
    for x in xs:
        assert_matches(built(model).given(x=x), series, x, ys)


@pytest.mark.parametrize("name", [name for name in CASES if name != "many claims"])
def test_x_given_y(name):
    model, series, xs, ys = CASES[name]
    y = ys[1]
    assert_matches(built(model).given(y=y), series.swapped(), y, xs)


@pytest.mark.parametrize("name", ["units", "steps", "normal", "shared count", "shared amount"])
def test_joint_values(name):
    model, series, xs, ys = CASES[name]
    pair, x = built(model), xs[-1]
    for call in ("cdf", "pmf" if series.first.step else "pdf"):
        expected = [series.joint(call, x, y) for y in ys]
        assert_allclose(getattr(pair, call)(x, ys), expected, rtol=1e-7)


@pytest.mark.parametrize("n", [0, 1, 7, 60])
def test_amount_given_count(n):
    assert_matches(count_and_amount.distribution().given(x=n), COUNT_SERIES, n, [0, 900, 9e4])


@pytest.mark.parametrize("total", [0, 1, 4000, 1e5])
def test_count_given_amount(total):
    given = count_and_amount.distribution().given(y=total)
    assert_matches(given, COUNT_SERIES.swapped(), total, [0, 1, 2.5, 6, 40])


def test_a_known_count_leaves_a_gamma_distribution():
    given, true = count_and_amount.distribution().given(x=3), stats.gamma(6, scale=500)
    assert_allclose(given.ppf([1e-9, 0.5, 0.995]), true.ppf([1e-9, 0.5, 0.995]), rtol=1e-7)
    assert_allclose(given.isf(1e-300), true.isf(1e-300), rtol=1e-7)
    assert_allclose(given.stats("sk"), true.stats("sk"), rtol=1e-7)
    worst = 3000 * stats.gamma(7, scale=500).sf(true.ppf(0.99)) / 0.01
    assert_allclose(given.tvar(0.99), worst, rtol=1e-7)
    assert_allclose(given.limited_mean(2000), true.expect(lambda y: min(y, 2000)), rtol=1e-6)


def test_logs_reach_past_the_floats():
    series = COUNT_SERIES.swapped()
    expected = series.log_joint("pdf", 5000, "pmf", 300) - series.log_joint("pdf", 5000, "sf", -1)
    given = count_and_amount.distribution().given(y=5000)
    assert_allclose(given.logpmf([300, 0, 2.5]), [expected, -np.inf, -np.inf], rtol=1e-9)


def test_separate_shocks_leave_an_atom_where_y_equals_x():
    model = (
        f"Joint(Compound(Poisson(1), {G(2, 1)}), Compound(Poisson(2), {G(1, 2)})) "
        f"+ Shared(Compound(Poisson(0.5), {G(2, 3)}))"
    )
    copies = crossed(poisson_counts(1, 9), poisson_counts(2, 16), poisson_counts(0.5, 7))
    series, given = Pair(*copies, gamma(2, 1), gamma(1, 2), gamma(2, 3)), built(model).given(x=5)
    assert_allclose(given.pmf([0, 4, 5]), series.given(5, "pmf", [0, 4, 5]), rtol=1e-7)
    assert_allclose(given.pdf(2), series.given(5, "pdf", 2), rtol=1e-7)
    assert given.ppf(given.cdf(5) - given.pmf(5) / 2) == 5


def test_the_edge_of_a_density_leaves_one_claim():
    given = bivariate_gamma.distribution().given(x=0)
    assert_allclose(given.sf([1, 40]), stats.expon(scale=4).sf([1, 40]), rtol=1e-7)


def test_quantiles_invert_the_series():
    levels = np.array([1e-6, 0.5, 0.995])
    quantiles = bivariate_gamma.distribution().given(x=7.5).ppf(levels)
    assert_allclose(GAMMA_SERIES.given(7.5, "cdf", quantiles), levels, rtol=1e-6)


def test_the_error_estimate_covers_the_error():
    ys = [1.5, 16, 250]
    value, error = bivariate_gamma.distribution().given(x=2.5).sf(ys, full_output=True)
    assert np.all(abs(value - GAMMA_SERIES.given(2.5, "sf", ys)) <= error)
    assert np.all(error <= 1e-7 * value)


def test_heavy_tailed_claims():
    """A sum of n of these claims has Levy's distribution with the scale 2 n**2."""
    model = "Compound(Poisson(2), Joint(Constant(1), InverseGamma(shape=0.5, scale=1)))"
    given = built(model).given(x=3)
    assert_allclose(given.sf(500), stats.levy(scale=18).sf(500), rtol=1e-6)
    assert given.mean() == np.inf
    assert built(model).given(x=0).mean() == 0


def test_a_bivariate_normal_formula():
    given = built("FromCGF(t + 2*s + (t^2 + t*s + 4*s^2)/2, variable=[t, s])").given(x=2)
    assert_allclose(given.cdf([-20, 4]), stats.norm(2.5, 3.75**0.5).cdf([-20, 4]), rtol=1e-7)


def test_a_formula_whose_margin_turns_positive_again():
    """Kibble's gamma pair has noncentral chi-squared conditionals."""
    module = sg.build(sg.parse("FromCGF(-2*log((1 - t)*(1 - s) - t*s/2), variable=[t, s])"))
    given, true = module.distribution().given(x=3), stats.ncx2(4, 6, scale=0.25)
    assert_allclose(given.sf([0.1, 30]), true.sf([0.1, 30]), rtol=1e-7)
    assert_allclose(given.stats("mvsk"), true.stats("mvsk"), rtol=1e-7)
    assert module.cgf(10, 10) == np.inf


def test_a_nearly_certain_count_keeps_its_variance():
    series = Pair(*poisson_counts(5), gamma(200, 5), constant(1))
    given = count_and_amount.distribution(alpha=200, theta=5).given(y=1000)
    assert_allclose(given.var(), series.given(1000, "pmf", 2), rtol=1e-7)


def test_a_negative_binomial_count_of_peaked_sums():
    """The marginal's transform has poles close to the contour."""
    model = (
        f"Compound(NegativeBinomial(n=3, mean=1), Joint({G(44, 2.5)}, Poisson(31)) "
        "+ Shared(Poisson(5)))"
    )
    series = Pair(*counts(stats.nbinom(3, 0.75), 30), gamma(44, 2.5), poisson(31), poisson(5))
    assert_allclose(built(model).given(x=780).cdf(231), series.given(780, "cdf", 231), rtol=1e-7)


def test_a_formula_with_nearly_all_its_weight_on_one_atom():
    """X = 0 leaves a Poisson(1e-13) number of claims."""
    model = "FromCGF(exp(t) + 1e-13*exp(s) + exp(t + s) - 2 - 1e-13, variable=[t, s], lattice=True)"
    with pytest.warns(sg.AccuracyWarning):
        value, error = built(model).given(x=0).sf(0, full_output=True)
    assert abs(value - stats.poisson(1e-13).sf(0)) <= error


def test_two_lattice_parts_with_large_totals():
    """Given X, the shared count is binomial."""
    model = "FromCGF(1e5*(exp(t) + 2*exp(s) + exp(t + s) - 4), variable=[t, s], lattice=True)"
    shared = np.arange(97_000, 103_000)
    expected = stats.binom(200_000, 0.5).pmf(shared) @ stats.poisson(2e5).sf(303_000 - shared)
    assert_allclose(built(model).given(x=200_000).sf(303_000), expected, rtol=1e-7)
