"""Approximations on books, against the formulas written out with SciPy's root finder."""

import tracemalloc
import warnings
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import spa_gen as sg
from spa_gen.runtime.methods.exact import Exact
from tests.support.backends import backend
from tests.support.models import dist

SADDLEPOINT = {"method": "saddlepoint"}


def bernoulli(s, g, p):
    tilted = special.expit(s * g + special.logit(p))
    return np.log1p(p * np.expm1(s * g)), g * tilted, g * g * tilted * (1 - tilted)


def poisson(s, g, p):
    return p * np.expm1(s * g), p * g * np.exp(s * g), p * g * g * np.exp(s * g)


def negative_binomial(s, g, p):
    gap, odds = 1 - p / 2 * np.expm1(s * g), p / 2 * np.exp(s * g)
    return -2 * np.log(gap), 2 * g * odds / gap, 2 * g * g * odds * (gap + odds) / gap**2


def poisson_gamma(s, g, p):
    gap = 1 - g * s
    return p * (gap**-2 - 1), 2 * p * g / gap**3, 6 * p * g * g / gap**4


ROWS = {
    "g*Bernoulli(p)": bernoulli,
    "g*Poisson(p)": poisson,
    "g*NegativeBinomial(n=2, mean=p)": negative_binomial,
    "Compound(Poisson(p), Gamma(shape=2, scale=g))": poisson_gamma,
}


def saddle(rows, g, p, x, reach=0.45):
    s = optimize.brentq(lambda s: rows(s, g, p)[1].sum() - x, -9, reach, xtol=1e-17, rtol=1e-15)
    level, _, curvature = (each.sum() for each in rows(s, g, p))
    return s, np.sign(s) * np.sqrt(2 * (s * x - level)), curvature


def tail(rows, g, p, x, step=None, **options):
    s, w, curvature = saddle(rows, g, p, x + (step or 0) / 2, **options)
    u = (2 * np.sinh(s * step / 2) / step if step else s) * np.sqrt(curvature)
    return stats.norm.sf(w) + stats.norm.pdf(w) * (1 / u - 1 / w)


def weights_and_chances(shape):
    rng = np.random.default_rng(0)
    return rng.uniform(0.2, 2, shape), rng.uniform(0.05, 0.4, shape)


def points(rows, g, p, scores):
    _, mean, variance = (each.sum(axis=-1) for each in rows(0.0, g, p))
    return mean + np.multiply.outer(scores, np.sqrt(variance))


@pytest.fixture
def no_inversion():
    with mock.patch.object(Exact, "inverter", side_effect=AssertionError("It inverted.")):
        yield


@pytest.mark.parametrize("model", ROWS)
@pytest.mark.parametrize("shape", [(40, 300), (2, 70_000)])
def test_tails_of_many_totals(model, shape, no_inversion):
    g, p = weights_and_chances(shape)
    x = points(ROWS[model], g, p, [-3, 0.5, 3])
    expected = [[tail(ROWS[model], *row) for row in zip(g, p, line, strict=True)] for line in x]
    assert_allclose(dist(model, g=g, p=p).sum(axis=1).sf(x, **SADDLEPOINT), expected, 1e-9)


@pytest.mark.parametrize("name", ["numpy", "compiled"])
def test_any_way_of_grouping_gives_the_same_totals(name):
    g, p = weights_and_chances((3, 4, 200))
    g -= 0.7
    own = [(g[:, k].ravel(), p[:, k].ravel()) for k in range(4)]
    x = [points(bernoulli, *rows, 4) for rows in own]
    expected = [tail(bernoulli, *rows, at, reach=5) for rows, at in zip(own, x, strict=True)]
    rows = dist("g*Bernoulli(p)", g=g, p=p)
    labels = np.array(list("wxyz"))[:, None]
    with backend(name):
        for book in (rows.sum(axis=(2, 0)), rows.sum(by=labels), rows.sum(axis=2).sum(axis=0)):
            assert_allclose(book.sf(x, **SADDLEPOINT), expected, 1e-10)


def test_totals_on_and_off_a_lattice_together(no_inversion):
    g, p = weights_and_chances((3, 500))
    g[0], g[1] = np.ceil(4 * g[0]), 0.3 * np.ceil(9 * g[1])
    steps = 1, 0.3, None
    x = np.rint(points(poisson, g, p, 3) / 3) * 3
    expected = [tail(poisson, *row) for row in zip(g, p, x, steps, strict=True)]
    assert_allclose(dist("g*Poisson(p)", g=g, p=p).sum(axis=1).sf(x, **SADDLEPOINT), expected, 1e-9)


@pytest.mark.parametrize("rows", [300, 5000])
def test_density_quantile_and_tvar(rows, no_inversion):
    g, p = weights_and_chances((2, rows))
    book = dist("Compound(Poisson(p), Gamma(shape=2, scale=g))", g=g, p=p).sum(axis=1)
    point = book.ppf(0.99, **SADDLEPOINT)
    density, tvar = book.pdf(point, **SADDLEPOINT), book.tvar(0.99, **SADDLEPOINT)
    for k, own in enumerate(zip(g, p, strict=True)):
        assert_allclose(tail(poisson_gamma, *own, point[k]), 0.01, 1e-9)
        _, w, curvature = saddle(poisson_gamma, *own, point[k])
        assert_allclose(density[k], stats.norm.pdf(w) / np.sqrt(curvature), 1e-10)
        far = points(poisson_gamma, *own, 14)
        area = integrate.quad(lambda x, own=own: tail(poisson_gamma, *own, x), point[k], far)[0]
        assert_allclose(tvar[k], point[k] + 100 * area, 1e-9)


@pytest.mark.parametrize("largest", [3, 40_000])
@pytest.mark.parametrize("level", [1e-6, 0.3, 0.995])
def test_quantile_on_a_lattice(largest, level, no_inversion):
    g, p = weights_and_chances(1000)
    g = np.ceil(g / 2 * largest)
    point = dist("g*Bernoulli(p)", g=g, p=p).sum().ppf(level, **SADDLEPOINT)
    before, at = (1 - tail(bernoulli, g, p, point - k, 1, reach=3 / largest) for k in (1, 0))
    assert before < level <= at


def test_quantile_on_the_atom_at_the_edge():
    book = dist("Compound(Poisson(p), Exponential(scale=1))", p=[[0.5, 0.5], [9, 9]]).sum(axis=1)
    assert_array_equal(book.ppf(np.exp(-1) - 1e-3, **SADDLEPOINT) == 0, [True, False])
    assert_allclose(book.cdf(0, **SADDLEPOINT), np.exp([-1, -18]))


def test_a_rare_giant_is_not_missed():
    g, p = weights_and_chances(3000)
    g[0], p[0] = 300, 1e-18
    x = points(poisson, g, p, 5)
    with pytest.warns(sg.AccuracyWarning, match="far from normal"):  # The formula is 44% off.
        found = dist("g*Poisson(p)", g=g, p=p).sum().sf(x, **SADDLEPOINT)
    assert_allclose(found, tail(poisson, g, p, x), 1e-9)


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_units_do_not_matter(unit):
    g, p = weights_and_chances((2, 100))
    x = points(poisson, g, p, 2)
    found = dist("g*Poisson(p)", g=g * unit, p=p).sum(axis=1).sf(x * unit, **SADDLEPOINT)
    assert_allclose(found, [tail(poisson, *row) for row in zip(g, p, x, strict=True)], 1e-10)


def test_moment_methods_on_many_totals(no_inversion):
    g, p = weights_and_chances((500, 40))
    mean, variance, third = ((p * g**order).sum(axis=1) for order in (1, 2, 3))
    sd, skew, z = np.sqrt(variance), third / variance**1.5, stats.norm.ppf(0.99)
    book = dist("g*Poisson(p)", g=g, p=p).sum(axis=1)
    assert_allclose(book.ppf(0.99, method="normal"), mean + sd * z, 1e-12)
    power = mean + sd * (z + skew * (z * z - 1) / 6)
    assert_allclose(book.ppf(0.99, method="normal_power"), power, 1e-12)
    gamma = stats.gamma(4 / skew**2, mean - 2 * sd / skew, sd * skew / 2)
    assert_allclose(book.sf(power, method="translated_gamma"), gamma.sf(power), 1e-10)


def is_poor(distribution, x, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        distribution.sf(x, **SADDLEPOINT, **options)
    return bool(caught)


@pytest.mark.parametrize("model", list(ROWS)[:2])
@pytest.mark.parametrize("shift", [0, -40])
def test_a_book_warns_where_no_claim_holds_half_the_tilted_mass(model, shift, no_inversion):
    g, p = weights_and_chances(50)
    g, p = g * np.where(np.arange(50) % 9, 1, -1), p / 30
    rows = ROWS[model]
    log_none = rows(-1e3, abs(g), p)[0].sum()
    s = optimize.brentq(lambda s: log_none - rows(s, g, p)[0].sum() + np.log(2), 0, 3)
    x = rows(s, g, p)[1].sum() + 50 * shift
    book = dist(f"{model} + c", g=g, p=p, c=shift).sum()
    assert is_poor(book, x - 1e-6)
    assert not is_poor(book, x + 1e-6)


@pytest.mark.parametrize(
    ("model", "place", "mass"),
    [
        ("Binomial(n=3, p=0.2)", 0, 0.8**3),
        ("-2*Logarithmic(0.3)", -2, stats.logser.pmf(1, 0.3)),
        ("ZeroTruncated(Poisson(2))", 1, 2 / np.expm1(2)),
        ("MixedPoisson(Gamma(shape=2, scale=1))", 0, 0.25),
        ("Compound(Poisson(2), Bernoulli(0.3))", 0, np.exp(-0.6)),
        ("Compound(1 + Poisson(2), Discrete([1, pi], weights=[0.3, 0.7]))", 1, 0.3 * np.exp(-2)),
        (
            "Mixture([Constant(2), 2 + pi*Poisson(1), Normal(mean=0, sd=1)], weights=[.2, .3, .5])",
            2,
            0.2 + 0.3 / np.e,
        ),
        ("Layer(Exponential(scale=1), deductible=1, limit=2)", 0, 1 - 1 / np.e),
        ("Poisson(0.3) - Poisson(0.4)", 0, stats.skellam.pmf(0, 0.3, 0.4)),
    ],
)
def test_central_atoms(model, place, mass):
    with np.errstate(all="ignore"):
        atom = dist(model)._part.central_atom
    assert atom.place == place
    assert mass - 1e-3 < np.exp(atom.log_mass) < mass + 1e-9


def test_the_next_atom_dominates_once_zero_is_split_off():
    """A tilted mean of 2.5 leaves about five sixths of the mass on 1, and one of 8.5 a sixth."""
    model = "Compound(Poisson(p), Discrete([1, 10], weights=[0.5, 0.5]))"
    rare = dist(model, p=[0.01, 0.02]).sum()
    assert is_poor(rare, 2, split_atom=True)
    assert not is_poor(rare, 8, split_atom=True)


@pytest.mark.parametrize(
    ("amounts", "step"),
    [
        ([6, 10, 15, 0], 1),
        ([0.6, 0.9, 1.5], 0.3),
        ([1, 2, np.pi], np.nan),
        ([0, 0], 0),
        ([4.0] * 200_000 + [6.0], 2),
    ],
)
def test_common_step(amounts, step):
    with np.errstate(all="ignore"):
        assert_allclose(dist("g*Poisson(1)", g=amounts).sum()._part.facts.atoms.step, step, 1e-15)


def test_a_density_starts_where_one_row_is_in_its_own():
    model = "Mixture([Constant(1), a + Exponential(scale=1)], weights=[1 - w, w])"
    book = dist(model, a=[[5, 3, 2], [5, 3, 2]], w=[[0.5, 0.5, 0], [0.5, 0, 0]]).sum(axis=1)
    assert_allclose(book.pdf([4.9, 6.9]), 0)
    assert_allclose(book.pdf([5.5, 7.5]), np.array([0.25, 0.5]) * np.exp(-0.5), 1e-8)


def test_rows_that_are_constants():
    book = dist("g*Bernoulli(p)", g=[1, 2, 4], p=[1, 0, 0.5]).sum()
    assert book.support() == (1, 5)


def tail_and_peak_memory(rows, workers):
    g, p = weights_and_chances(rows)
    policies, x = dist("g*Poisson(p)", g=g, p=p), points(poisson, g, p, 3)
    sg.set_workers(workers)
    tracemalloc.start()
    try:
        return policies.sum().sf(x, **SADDLEPOINT), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        sg.set_workers(None)


def test_threads_change_no_digit():
    assert tail_and_peak_memory(1 << 21, 3)[0] == tail_and_peak_memory(1 << 21, 1)[0]


def test_working_memory_is_flat():
    assert tail_and_peak_memory(1 << 22, 1)[1] < 1.1 * tail_and_peak_memory(1 << 20, 1)[1]
