"""Every family, against its masses, density or transform in mpmath, and against its sampler."""

from functools import cache
from typing import NamedTuple

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from spa_gen.declare.families import FAMILIES, by_kind
from spa_gen.declare.model import VARIABLE


def masses(pmf, values=range(90)):
    pmf = cache(pmf)
    return lambda s, k: mp.fsum(pmf(x) * x**k * mp.exp(s * x) for x in values)


def density(pdf, *breaks):
    """The `breaks` are the ends of the support, with any kinks or peaks between them."""
    tilted = cache(lambda s, x: pdf(x) * mp.exp(s * x))

    def truth(s, k):
        return mp.quad(lambda x: tilted(s, x) * x**k, breaks or (0, 1, 5, mp.inf))

    truth.pdf = pdf
    return truth


def transform(mgf):
    return lambda s, k: mp.diff(mgf, s, k)


def paid(pay):
    """On a standard exponential loss."""
    return lambda s, k: mp.quad(lambda x: pay(x) ** k * mp.exp(s * pay(x) - x), [0, 1, 3, mp.inf])


def from_tail(sf):
    """On 0 to 1, with whatever is left as an atom at 1."""

    def truth(s, k):
        inside = mp.quad(lambda x: -mp.diff(sf, x) * x**k * mp.exp(s * x), [0, 1])
        return inside + sf(mp.mpf(1)) * mp.exp(s)

    return truth


def poisson(mean):
    return lambda x: mp.exp(-mean) * mp.mpf(mean) ** x / mp.factorial(x)


def negative_binomial(n, p):
    return lambda x: mp.binomial(n + x - 1, x) * p**n * (1 - p) ** x


class Case(NamedTuple):
    """`truth(s, k)` is E X^k exp(s X). `fixed` are the arguments that are not parameters."""

    parameters: dict
    truth: object
    fixed: str = ""


TERMS = {"deductible": 1, "limit": 2, "share": 0.5}
CASES = {
    "Poisson": Case({"mean": 2.5}, masses(poisson(2.5))),
    "Bernoulli": Case({"p": 0.25}, masses({0: 0.75, 1: 0.25}.get, [0, 1])),
    "Binomial": Case(
        {"n": 6, "p": 0.25}, masses(lambda x: mp.binomial(6, x) * 3 ** (6 - x) / 4**6)
    ),
    "NegativeBinomial": Case({"n": 2.5, "p": 0.625}, masses(negative_binomial(2.5, 0.625))),
    "Geometric": Case({"p": 0.5, "start": 1}, masses(lambda x: 0.5**x, range(1, 90))),
    "Logarithmic": Case({"p": 0.5}, masses(lambda x: 0.5**x / x / mp.log(2), range(1, 90))),
    "MixedPoisson": Case({}, masses(negative_binomial(2.5, 0.5)), "Gamma(shape=2.5, scale=1)"),
    "PoissonProcess": Case({"start": 1, "end": 2}, masses(poisson(7)), "rate=3*t^2, time=t"),
    "ZeroTruncated": Case(
        {}, masses(lambda x: poisson(2)(x) / -mp.expm1(-2), range(1, 60)), "Poisson(2)"
    ),
    "ZeroModified": Case(
        {"p0": 0.25}, masses(lambda x: 0.75 * 0.5**x if x else 0.25), "Geometric(p=0.5, start=0)"
    ),
    "Exponential": Case({"scale": 2}, density(lambda x: mp.exp(-x / 2) / 2)),
    "Gamma": Case({"shape": 3, "scale": 0.5}, density(lambda x: 4 * x**2 * mp.exp(-2 * x))),
    "InverseGaussian": Case(
        {"mean": 2, "shape": 3},
        density(lambda x: mp.sqrt(1.5 / mp.pi / x**3) * mp.exp(-3 * (x - 2) ** 2 / (8 * x))),
    ),
    "Normal": Case({"mean": -1, "sd": 2}, density(lambda x: mp.npdf(x, -1, 2), -40, -9, 0, 9, 40)),
    "Tweedie": Case(  # In the form of an exponential dispersion model.
        {"mean": 4, "dispersion": 0.5, "power": 1.5},
        transform(lambda s: mp.exp((-4 / (-1 + s / 2) - 4) * 2)),
    ),
    "Constant": Case({"value": -1.5}, masses(lambda x: 1, [-1.5])),
    "Discrete": Case(
        {}, masses({-1: 0.25, 2.5: 0.75}.get, [-1, 2.5]), "[-1, 2.5], weights=[1/4, 3/4]"
    ),
    "Lognormal": Case(
        {"mu": 0.25, "sigma": 0.5}, density(lambda x: mp.npdf(mp.log(x), 0.25, 0.5) / x)
    ),
    "Beta": Case({"a": 2, "b": 3, "scale": 2}, density(lambda x: 3 * x * (1 - x / 2) ** 2, 0, 2)),
    "Lomax": Case({"shape": 9, "scale": 2}, density(lambda x: 4.5 * (1 + x / 2) ** -10)),
    "Pareto": Case({"shape": 9, "minimum": 2}, density(lambda x: 9 * 2**9 / x**10, 2, 5, mp.inf)),
    "GeneralizedPareto": Case(
        {"shape": 0.125, "scale": 2, "loc": 1},
        density(lambda x: (1 + (x - 1) / 16) ** -9 / 2, 1, 5, 20, mp.inf),
    ),
    "Weibull": Case({"shape": 2, "scale": 3}, density(lambda x: 2 * x / 9 * mp.exp(-x * x / 9))),
    "Burr": Case(
        {"c": 2, "d": 5, "scale": 3}, density(lambda x: 10 * x / 9 / (1 + x * x / 9) ** 6)
    ),
    "LogLogistic": Case(
        {"shape": 9, "scale": 2},
        density(lambda x: 4.5 * (x / 2) ** 8 / (1 + (x / 2) ** 9) ** 2, 0, 1, 2, 4, mp.inf),
    ),
    "InverseGamma": Case(
        {"shape": 9, "scale": 4}, density(lambda x: 4**9 / x**10 * mp.exp(-4 / x) / mp.gamma(9))
    ),
    "Uniform": Case({"low": -1, "high": 3}, density(lambda x: 0.25, -1, 3)),
    "MBBEFD": Case({"b": 4, "g": 3}, from_tail(lambda x: 3 / (11 - 8 / 4**x))),
    "Empirical": Case({}, masses(lambda x: 0.25, [0.5, 2, 2, 7.25]), "[0.5, 2, 7.25, 2]"),
    "FromCGF": Case(
        {}, density(lambda x: mp.exp(-abs(x)) / 2, -mp.inf, 0, mp.inf), "-log(1 - s^2), variable=s"
    ),
    "FromPGF": Case({}, masses(negative_binomial(2, 0.5)), "1/(2 - z)^2, variable=z"),
    "FromDensity": Case({}, density(lambda x: 2 * x, 0, 1), "2*x, variable=x, support=[0, 1]"),
    "Compound": Case({}, masses(poisson(1.5)), "Poisson(6), Bernoulli(0.25)"),
    "Mixture": Case(
        {},
        density(lambda x: (mp.exp(-x) + 6 * mp.exp(-2 * x)) / 4),
        "[Exponential(rate=1), Exponential(rate=2)], weights=[0.25, 0.75]",
    ),
    "Layer": Case(
        {"deductible": 1, "limit": 2},
        transform(lambda s: 1 + s * mp.exp(-1) * mp.expm1(2 * (s - 1)) / (s - 1)),
        "Exponential(scale=1)",
    ),
    "Ceded": Case(TERMS, paid(lambda x: min(max(x - 1, 0), 2) / 2), "Exponential(scale=1)"),
    "Net": Case(TERMS, paid(lambda x: x - min(max(x - 1, 0), 2) / 2), "Exponential(scale=1)"),
    "Franchise": Case(
        {"deductible": 1, "limit": 3}, paid(lambda x: min(x, 3) * (x > 1)), "Exponential(scale=1)"
    ),
    "Truncated": Case(
        {"low": 1, "high": 3}, density(lambda x: x / 4, 1, 3), "Beta(a=2, b=1, scale=5)"
    ),
    "Ruin": Case(
        {"loading": 1}, transform(lambda s: 0.5 + 0.5 / (1 - 2 * s)), "Exponential(scale=1)"
    ),
}
PAIRS = {  # The arguments, and the joint transform.
    "Joint": ("Poisson(2), Exponential(scale=1)", lambda t, s: mp.exp(2 * mp.expm1(t)) / (1 - s)),
    "Shared": ("Exponential(scale=1)", lambda t, s: 1 / (1 - t - s)),
}
NUMERICAL = ["FromDensity"] + [
    family.name for kind in ("no usable closed form", "treaty terms") for family in by_kind()[kind]
]
BY_DENSITY = [
    f.name for f in by_kind()["no usable closed form"] if hasattr(CASES[f.name].truth, "pdf")
]
IN_SCIPY = [name for name, case in CASES.items() if FAMILIES[name].scipy and not case.fixed]


@cache
def module_of(name):
    parameters, _, fixed = CASES[name]
    arguments = [fixed] * bool(fixed) + [f"{each}={each}" for each in parameters]
    return sg.build(f"{name}({', '.join(arguments)})")


def in_scipy(name, parameters):
    """As the manual's table spells it."""
    return eval(f"stats.{FAMILIES[name].scipy}", {"stats": stats, "exp": np.exp}, parameters)


def test_every_family_has_a_case():
    assert CASES.keys() | PAIRS.keys() == FAMILIES.keys() - {"WithFactors"}


@pytest.mark.parametrize("name", CASES)
@mp.workdps(17)
def test_kernels(name):
    module, (parameters, truth, _) = module_of(name), CASES[name]
    # A heavy tail has no transform to the right of 0.
    real, rtol = ([-0.7], 1e-8) if name in NUMERICAL else ([-0.7, 0.1], 1e-11)
    for s in [*real, -0.6 + 0.4j]:
        mgf, first, second = (complex(truth(mp.mpmathify(s), k)) for k in range(3))
        assert_allclose(np.exp(module.cgf(s, **parameters)), mgf, rtol)
        assert_allclose(module.gradient(s, **parameters), first / mgf, rtol)
        variance = second / mgf - (first / mgf) ** 2
        assert_allclose(module.hessian(s, **parameters), variance, rtol, atol=1e-14)


@pytest.mark.parametrize("name", CASES)
def test_moments_match_the_sampler(name):
    distribution = module_of(name).distribution(**CASES[name].parameters)
    draws = distribution.rvs(20_000, rng=1)
    deviations = (draws - distribution.mean()) ** 2
    for sample, moment in [(draws, distribution.mean()), (deviations, distribution.var())]:
        assert abs(sample.mean() - moment) <= 4.5 * stats.sem(sample)


@pytest.mark.parametrize("name", BY_DENSITY)
def test_a_density_shows_its_formula_and_knows_its_tail(name):
    parameters, pdf = CASES[name].parameters, CASES[name].truth.pdf
    module, model = module_of(name), FAMILIES[name](**parameters)
    distribution = module.distribution(**parameters)
    middle = distribution.median()
    assert_allclose(float(model.shown.subs(VARIABLE, middle)), float(pdf(middle)), 1e-12)
    if distribution.support()[1] == np.inf:
        far = mp.mpf(10) ** 60
        fall = mp.log(pdf(far) / pdf(2 * far))
        for order in range(1, 13):
            assert np.isfinite(distribution.moment(order)) == (order + 1.001 < fall / mp.log(2))
        for s in (0.01, 3):
            assert np.isfinite(module.cgf(s, **parameters)) == (s < fall / far)


@pytest.mark.parametrize("name", PAIRS)
def test_pairs(name):
    arguments, mgf = PAIRS[name]
    module = sg.build(f"{name}({arguments})")

    def truth(at, *orders):
        return [complex(mp.diff(lambda t, s: mp.log(mgf(t, s)), at, each)) for each in orders]

    for at in [(0.2, -0.4), (0.1 + 0.3j, -0.2j)]:
        assert_allclose([module.cgf(*at)], truth(at, (0, 0)), 1e-13)
        assert_allclose(module.gradient(*at), truth(at, (1, 0), (0, 1)), 1e-13)
        hessian = truth(at, (2, 0), (1, 1), (1, 1), (0, 2))
        assert_allclose(module.hessian(*at).ravel(), hessian, 1e-13, atol=1e-15)
    distribution = module.distribution()
    draws = distribution.rvs(40_000, rng=1)
    assert_allclose(draws.mean(axis=0), distribution.mean(), 0.03)
    assert_allclose(np.cov(draws.T), distribution.cov(), atol=0.08)


EXTREMES = [
    ("Lognormal", {"mu": 10, "sigma": 2.5}),
    ("Lomax", {"shape": 1, "scale": 1000}),
    ("Lomax", {"shape": 0.5, "scale": 1}),
    ("Pareto", {"shape": 1.5, "minimum": 10}),
    ("GeneralizedPareto", {"shape": 0.8, "scale": 2, "loc": 0}),
    ("GeneralizedPareto", {"shape": 0, "scale": 2, "loc": -1}),
    ("GeneralizedPareto", {"shape": -0.4, "scale": 2, "loc": 0}),
    ("Weibull", {"shape": 0.4, "scale": 5}),
    ("Weibull", {"shape": 1, "scale": 5}),
    ("Burr", {"c": 0.8, "d": 3, "scale": 10}),
    ("LogLogistic", {"shape": 2.5, "scale": 10}),
    ("InverseGamma", {"shape": 2.5, "scale": 10}),
    ("Geometric", {"p": 0.01, "start": 0}),
]


@pytest.mark.parametrize(
    ("name", "parameters"), [(name, CASES[name].parameters) for name in IN_SCIPY] + EXTREMES
)
def test_a_single_claim_matches_scipy(name, parameters):
    ours, theirs = module_of(name).distribution(**parameters), in_scipy(name, parameters)
    rtol = 1e-6 if name in NUMERICAL else 1e-9
    levels = [0.001, 0.3, 0.9, 0.99999]
    x = theirs.ppf(levels)
    assert_allclose(ours.ppf(levels), x, rtol)
    for function in ("cdf", "sf", "pmf" if hasattr(theirs, "pmf") else "pdf"):
        assert_allclose(getattr(ours, function)(x), getattr(theirs, function)(x), rtol)
    assert_allclose(ours.support(), theirs.support())
    # Where SciPy gives NaN for these, they are infinite.
    assert_allclose(ours.stats("mv"), np.nan_to_num(theirs.stats("mv"), True, np.inf, np.inf), rtol)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("Exponential(rate=4)", stats.expon(scale=0.25)),
        ("Gamma(shape=2.5, rate=4)", stats.gamma(2.5, scale=0.25)),
        ("NegativeBinomial(n=2, mean=6)", stats.nbinom(2, 0.25)),
        ("Discrete([0, 1, 2])", stats.randint(0, 3)),
        ("Poisson(1) + Poisson(2)", stats.poisson(3)),
        ("Poisson(3) - Poisson(2)", stats.skellam(3, 2)),
        ("2*Exponential(scale=1) - 1", stats.expon(-1, 2)),
        ("(Exponential(scale=1) + 1)/2", stats.expon(0.5, 0.5)),
        ("Exponential(scale=1) + Exponential(scale=1)", stats.gamma(2)),
        ("Compound(3 - Binomial(n=3, p=0.5), Bernoulli(0.5))", stats.binom(3, 0.25)),
    ],
)
def test_other_spellings(text, truth):
    x = [0, 1, 2.5]
    assert_allclose(sg.build(text).distribution().cdf(x), truth.cdf(x), 1e-10)


@pytest.mark.parametrize(
    ("text", "end", "value"),
    [
        ("Poisson(a)", 0, 0),
        ("Bernoulli(a)", 0, 0),
        ("Bernoulli(a)", 1, 1),
        ("Binomial(n=a, p=0.5)", 0, 0),
        ("Binomial(n=3, p=a)", 1, 3),
        ("NegativeBinomial(n=2, p=a)", 1, 0),
        ("NegativeBinomial(n=2, mean=a)", 0, 0),
        ("Geometric(p=a, start=1)", 1, 1),
        ("ZeroModified(Poisson(1), p0=a)", 1, 0),
        ("ZeroTruncated(Binomial(n=3, p=a))", 1, 3),
        ("PoissonProcess(rate=exp(-t^2), time=t, end=a)", 0, 0),
        ("MixedPoisson(a*Exponential(scale=1))", 0, 0),
        ("Compound(Poisson(a), Lomax(shape=1, scale=1))", 0, 0),
        ("FromCGF(a*(exp(s) - 1), variable=s)", 0, 0),
        ("FromPGF((a/(1 - (1 - a)*z))^2, variable=z)", 1, 0),
    ],
)
def test_the_end_of_a_range_gives_a_constant(text, end, value):
    distribution = sg.build(text).distribution(a=end)
    assert distribution.cdf([value - 0.5, value]).tolist() == [0, 1]
    assert (distribution.mean(), distribution.var()) == pytest.approx((value, 0))
    assert distribution.ppf(0.995) == value
    assert distribution.rvs(3, rng=1).tolist() == [value] * 3


def test_a_last_weight_that_is_0_but_for_rounding():
    module = sg.build("Discrete([1, 2, c], weights=[a, b, 1 - a - b])")
    distribution = module.distribution(a=[0.9, 0.07, 0.7], b=[0.1, 0.93, 0.3], c=3)
    assert distribution.sf(2).tolist() == [0, 0, 0]
    with pytest.raises(sg.ParameterError, match=r"\(1 - a - b\) must be in"):
        module.distribution(a=0.9, b=0.1001, c=3)


def test_long_lists_stay_arrays():
    values = np.random.default_rng(0).gamma(2, size=100_000).round(6)
    weights = values / values.sum()
    total = sg.Compound(sg.Poisson(3), sg.Discrete(values, weights=weights))
    assert len(str(sg.derive(total).cgf)) < 30
    assert_allclose(sg.build(total).distribution().mean(), 3 * values @ weights, 1e-12)
    assert sg.parse(f"Empirical({values[:1000].tolist()})") == sg.Empirical(values[:1000])


def test_the_swiss_re_curves_have_their_mean_losses():
    """The integral of the tail, in closed form."""
    c = np.array([1.5, 2, 3, 4, 5])
    b, g = np.exp(3.1 - 0.15 * c * (1 + c)), np.exp(c * (0.78 + 0.12 * c))
    curves = sg.build("MBBEFD(c=c)").distribution(c=c)
    assert_allclose(curves.mean(), np.log(g * b) * (1 - b) / (np.log(b) * (1 - g * b)), 1e-9)
    assert_allclose(curves.pmf(1), 1 / g, 1e-12)
    assert sg.parse("Poisson(MBBEFD)").parameters[0].name == "MBBEFD"
