"""FromCGF, FromPGF and FromDensity, in the many ways that people write one distribution."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import stats

import spa_gen as sg
from tests.support import series

VALUES = {"a": 2.5, "b": 2, "c": 0.5, "d": -2, "l": 3, "n": 7, "p": 0.8}


def distribution_of(text, **values):
    names = [symbol.name for symbol in sg.parse(text).parameters]
    return sg.build(text).distribution(**{name: (VALUES | values)[name] for name in names})


def assert_same(ours, truth, step=1, shift=0):
    x = truth.ppf([0.001, 0.3, 0.7, 0.99999])
    for function in ("cdf", "sf", "pmf" if hasattr(truth, "pmf") else "pdf"):
        assert_allclose(
            getattr(ours, function)(shift + step * x), getattr(truth, function)(x), 1e-8
        )
    assert_allclose(
        ours.stats("mv"), [shift + step * truth.mean(), step**2 * truth.var()], 1e-9, 1e-15
    )
    assert_allclose(ours.support(), shift + step * np.array(truth.support()))


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("-a*log(1 - b*s)", stats.gamma(2.5, scale=2)),
        ("log((1 - b*s)^(-a))", stats.gamma(2.5, scale=2)),
        ("a*(log(c) - log(c - s))", stats.gamma(2.5, scale=2)),
        ("log((1 - 2*s)^-3), support=[0, oo], domain=[-oo, 1/2]", stats.gamma(3, scale=2)),
        ("3*s - log(1 - s), support=[0, oo]", stats.expon(3)),
        ("d*s + b^2*s^2/2", stats.norm(-2, 2)),
        ("1e80*s^2/2", stats.norm(0, 1e40)),
        ("-log(1 - b^2*s^2)", stats.laplace(0, 2)),
        ("log(pi*s/sin(pi*s)), domain=[-1, 1]", stats.logistic()),
        ("l/b*(1 - sqrt(1 - 2*b^2*s/l))", stats.invgauss(2 / 3, scale=3)),
        ("l*(exp(s) - 1), lattice=True, support=[0, oo]", stats.poisson(3)),
        ("l*(exp(s) - 1), support=[-0.5, oo]", stats.poisson(3)),
        ("3*(exp(s) - 1) + 2*(exp(-s) - 1)", stats.skellam(3, 2)),
        ("n*log(1 - p + p*exp(s)), support=[0, n]", stats.binom(7, 0.8)),
        ("a*log(p/(1 - (1 - p)*exp(s)))", stats.nbinom(2.5, 0.8)),
        ("n*(s + log(p) - log(1 - (1 - p)*exp(s)))", stats.nbinom(7, 0.8, loc=7)),
    ],
)
def test_cgf(formula, truth):
    assert_same(distribution_of(f"FromCGF({formula}, variable=s)"), truth)


@pytest.mark.parametrize(
    ("formula", "truth", "step", "shift"),
    [
        ("3*(exp(c*s) - 1)", stats.poisson(3), 0.5, 0),
        ("3*(exp(s/2) - 1) + c*s", stats.poisson(3), 0.5, 0.5),
        ("3*(2^s - 1)", stats.poisson(3), np.log(2), 0),
        ("3*(exp(2*s) - 1) + s, support=[0, oo], lattice=True", stats.poisson(3), 2, 1),
        ("3*(exp(2*s) - 1) + 2*(exp(-2*s) - 1) + s", stats.skellam(3, 2), 2, 1),
    ],
)
def test_a_lattice_has_the_formulas_step_and_origin(formula, truth, step, shift):
    assert_same(distribution_of(f"FromCGF({formula}, variable=s)"), truth, step, shift)


@pytest.mark.parametrize(
    "formula",
    ["l*(1/(1 - b*s) - 1)", "l*b*s/(1 - b*s)", "l*s/(c - s)", "l*(exp(-log(1 - b*s)) - 1)"],
)
def test_the_atom_and_support_are_found(formula):
    ours = distribution_of(f"FromCGF({formula}, variable=s)")
    counts = np.arange(1, 60)
    cdf = np.exp(-3) + stats.poisson.pmf(counts, 3) @ stats.gamma.cdf(4, counts, scale=2)
    assert ours.support() == (0, np.inf)
    assert_allclose(
        [ours.pmf(0), ours.pdf(0), ours.cdf(4)], [np.exp(-3), 1.5 * np.exp(-3), cdf], 1e-9
    )


def test_a_negative_parameter_turns_the_support_round():
    assert_allclose(
        distribution_of("FromCGF(3*(exp(d*s) - 1), variable=s)").cdf(-4), stats.poisson.sf(1, 3)
    )
    difference = distribution_of("FromCGF(-log(1 - l*s) - log(1 - d*s), variable=s)")
    assert_allclose(difference.cdf(-1), 0.4 * np.exp(-0.5), 1e-10)


def test_a_linear_cgf_is_a_constant():
    assert distribution_of("FromCGF(a*s, variable=s)").pmf(2.5) == 1


def test_a_cgf_that_is_0_over_0_at_0():
    text = "FromCGF(log((exp(b*s) - exp(d*s))/(s*(b - d))), variable=s, support=[d, b])"
    ours = distribution_of(text, d=-1)
    assert_allclose(ours.stats("mvsk"), stats.uniform(-1, 3).stats("mvsk"), 1e-12, 1e-14)
    assert_allclose(ours.cdf(0.2), 0.4, 1e-9)


def test_a_pair():
    module = sg.build("FromCGF(3*(exp(t + 2*s) - 1) + exp(t) + exp(2*s) - 2, variable=[t, s])")
    common = np.arange(3)
    cdf = stats.binom.pmf(common, 2, 0.75) @ stats.poisson.cdf(2 - common, 1)
    assert_allclose(module.distribution().given(x=2).cdf(4.5), cdf, 1e-7)


def test_sympys_hyperbolic_functions():
    s = sympy.Symbol("s")
    signs = sg.build(sg.FromCGF(sympy.log(sympy.cosh(s)), variable=s)).distribution()
    assert_allclose(signs.cdf([-1, 0, 1]), [0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("exp(l*(z - 1))", stats.poisson(3)),
        ("2^(z - 1)", stats.poisson(np.log(2))),
        ("(1 - p + p*z)^n", stats.binom(7, 0.8)),
        ("1 - p + p*z", stats.bernoulli(0.8)),
        ("(1 + l*(1 - z))^(-a)", stats.nbinom(2.5, 0.25)),
        ("p*z/(1 - (1 - p)*z)", stats.geom(0.8)),
        ("log(1 - p*z)/log(1 - p)", stats.logser(0.8)),
        ("(z + z^2 + z^3)/3", stats.randint(1, 4)),
        ("(1 - z^n)/(n*(1 - z))", stats.randint(0, 7)),
        ("(" + " + ".join(f"z^{k}" for k in range(97)) + ")/97", stats.randint(0, 97)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_pgf(formula, truth):
    assert_same(distribution_of(f"FromPGF({formula}, variable=z)"), truth)


def test_own_formulas_as_count_and_claim():
    ours = distribution_of(
        "Compound(FromPGF((p/(1 - (1 - p)*z))^a, variable=z), "
        "FromCGF(log((1 - 2*s)^-5), variable=s))"
    )
    count = series.negative_binomial(2.5, 0.8)
    tail = sum(float(count(n)) * stats.gamma.sf(60, 5 * n, scale=2) for n in range(1, 60))
    assert_allclose(ours.sf(60), tail, 1e-10)


@pytest.mark.parametrize(
    ("formula", "support", "truth"),
    [
        ("b*exp(-b*x)", "0, oo", stats.expon(scale=0.5)),
        ("1/(b - d)", "d, b", stats.uniform(-2, 4)),
        ("6*x - 6*x^2", "0, 1", stats.beta(2, 2)),
        ("-4*(x - 1)^3", "0, 1", stats.beta(1, 4)),
        ("exp(-x^2/2)/sqrt(2*pi)", "-oo, oo", stats.norm()),
        ("l*b^l/x^(l + 1)", "b, oo", stats.pareto(3, scale=2)),
        ("2*(exp(-x) - exp(-2*x))", "0, oo", stats.exponweib(2, 1)),
        ("a*(1 - exp(-x))^(a - 1)*exp(-x)", "0, oo", stats.exponweib(2.5, 1)),
    ],
)
def test_density(formula, support, truth):
    ours = distribution_of(f"FromDensity({formula}, variable=x, support=[{support}])")
    x = truth.ppf([0.001, 0.3, 0.99999])
    for function in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(ours, function)(x), getattr(truth, function)(x), 1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FromCGF(l*exp(s), variable=s)", r"K\(0\) is l, and must be 0"),
        ("FromCGF(log(s), variable=s)", r"K\(0\) is undefined"),
        ("FromCGF(s^3, variable=s)", "variance is 0"),
        ("FromCGF(s^2/2 + s^3, variable=s)", "no polynomial above the second degree"),
        ("FromCGF(s^2, variable=t)", "does not use its variable, t"),
        ("FromCGF(s^2, variable=s, lattice=True)", "only as exp"),
        ("FromCGF(s^2, variable=s, domain=[-oo, 0])", "reach past 0"),
        ("FromCGF(s^2, variable=s, domain=[1, -1])", r"\[low, high\]"),
        ("FromCGF(s^2, variable=s, support=[-s, s])", "cannot use its variable"),
        ("FromCGF(s^2, variable=[s, s])", "two different variables"),
        ("FromCGF(s^2, variable=s, lattice=[True, True])", "With one variable"),
        ("FromCGF(-log(1 - s), variable=s, support=[1, oo])", "low end .* cuts off"),
        ("FromCGF(-log(1 - s), variable=s, support=[0, 5])", "high end .* cuts off"),
        ("FromCGF(exp(s) - 1, variable=s, support=[0, 5])", "high end .* cuts off"),
        ("FromCGF(log(pi*s/sin(pi*s)), variable=s)", "Give domain="),
        ("FromCGF(s*log(s), variable=s)", "no power series"),
        ("FromPGF(z + 1, variable=z)", r"G\(1\) is 2"),
        ("FromPGF(0.5 - 0.1*z + 0.6*z^2, variable=z)", r"coefficient of z\*\*1 is -0.1"),
        ("FromPGF(sqrt(z), variable=z)", "must be a whole number"),
        ("FromPGF(sqrt((1 + z)/2), variable=z)", "must be a whole number"),
        ("FromDensity(0, variable=x, support=[0, 1])", "must integrate to 1"),
    ],
)
def test_a_formula_that_cannot_be_right(text, message):
    with pytest.raises(sg.SpecError, match=message):
        sg.build(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FromCGF(d*s^2, variable=s)", "variance of 0 or more"),
        ("FromCGF(exp(a*s) + exp(b*s) - 2, variable=s)", "a = 2.5.* whole number"),
        ("FromCGF(n*log(1 - p + p*exp(s)), variable=s, support=[0, l])", "cuts off"),
        ("FromCGF(-((1 - s)^(-1/d) - 1), variable=s)", "d = -2"),
        ("FromPGF((1 - p + p*z)^a, variable=z)", "a = 2.5.* whole number"),
        ("FromDensity(b*exp(-x), variable=x, support=[0, oo])", "integrate to 1"),
        ("FromDensity(4*x - 1, variable=x, support=[0, 1])", "at least 0"),
    ],
)
def test_values_at_which_a_formula_is_no_distribution(text, message):
    with pytest.raises(sg.ParameterError, match=message):
        distribution_of(text)
