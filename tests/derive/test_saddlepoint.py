"""Closed-form saddlepoints, against roots of the CGF written out by hand."""

import mpmath as mp
import pytest
import sympy
from numpy.testing import assert_allclose

import spa_gen as sg

VALUES = {"l": 3, "a": 2.37, "b": 2, "p": 0.7}
MODELS = {
    "Poisson(l), Exponential(scale=b)": "l*(1/(1 - b*s) - 1)",
    "Poisson(l), Gamma(shape=a, scale=b)": "l*((1 - b*s)**-a - 1)",
    "Poisson(2.5), Gamma(shape=2.37, rate=1.1)": "2.5*((1.1/(1.1 - s))**2.37 - 1)",
    "Poisson(l), InverseGaussian(mean=b, shape=a)": "l*(exp(a/b*(1 - sqrt(1 - 2*b**2*s/a))) - 1)",
    "Poisson(l), Bernoulli(p)": "l*p*(exp(s) - 1)",
    "Poisson(l), Binomial(n=2, p=p)": "l*((1 - p + p*exp(s))**2 - 1)",
    "Poisson(l), Poisson(b)": "l*(exp(b*(exp(s) - 1)) - 1)",
    "Poisson(l), Geometric(p=p, start=0)": "l*(p/(1 - (1 - p)*exp(s)) - 1)",
    "Poisson(l), Geometric(p=p, start=1)": "l*(p*exp(s)/(1 - (1 - p)*exp(s)) - 1)",
    "NegativeBinomial(n=a, p=p), Exponential(scale=b)": "a*log(p/(1 - (1 - p)/(1 - b*s)))",
}
TILTS = [-3, -0.01, 0.2]


def slope_of(cgf, s):
    return float(mp.diff(lambda s: eval(cgf, vars(mp) | VALUES, {"s": s}), s))


@pytest.mark.parametrize("own", [False, True], ids=["families", "FromCGF"])
@pytest.mark.parametrize("parts", MODELS)
def test_a_closed_form_is_found(parts, own):
    cgf = MODELS[parts]
    text = f"FromCGF({cgf}, variable=s)" if own else f"Compound({parts})"
    derivation, x = sg.derive(text), [slope_of(cgf, s) for s in TILTS]
    values = {symbol: VALUES[symbol.name] for symbol in derivation.parameters}
    formula = derivation.saddlepoint.subs(values)
    assert_allclose([float(formula.subs(derivation.points[0], each)) for each in x], TILTS, 1e-11)
    if not own:
        named = {symbol.name: value for symbol, value in values.items()}
        assert_allclose(sg.build(text).saddlepoint(x, **named), TILTS, 1e-11)


def test_the_first_is_shown_plainly():
    derivation = sg.derive("Compound(Poisson(lambda), Exponential(scale=beta))")
    assert str(derivation.saddlepoint) == "(1 - sqrt(beta*lambda/x))/beta"


def test_decimals_do_not_become_roots_of_huge_integers():
    derivation = sg.derive("Compound(Poisson(2.5), Gamma(shape=2.37, rate=1.1))")
    assert len(str(derivation.saddlepoint)) < 100


def test_without_one_the_equation_is_solved():
    text = "Compound(Poisson(3), Binomial(n=5, p=0.7))"
    assert sg.derive(text).saddlepoint is None
    x = [slope_of("3*(0.3 + 0.7*exp(s))**5", s) for s in TILTS]
    assert_allclose(sg.build(text).saddlepoint(x), TILTS, 1e-11)


def test_lamberts_function_does_not_overflow():
    module = sg.build("Compound(Poisson(2), Poisson(b))")
    x = slope_of("2*exp(2000*(exp(s) - 1))", 0.001)
    assert_allclose(module.saddlepoint(x, b=2000), 0.001, 1e-11)


@pytest.mark.parametrize(
    "text",
    [
        "Compound(Poisson(3), Joint(Constant(1), Gamma(shape=2, scale=3)))",
        "Shared(Normal(mean=1, sd=2)) + Joint(Normal(mean=0, sd=1), Normal(mean=0, sd=3))",
        "Joint(Poisson(2), Exponential(scale=3))",
        "Joint(Poisson(2), Poisson(3)) + Shared(Poisson(0.5))",
    ],
)
def test_pairs(text):
    derivation, tilt = sg.derive(text), [0.25, -0.125]
    point = sympy.Matrix([derivation.cgf.diff(v) for v in derivation.variables])
    point = point.subs(list(zip(derivation.variables, tilt, strict=True)))
    solution = derivation.saddlepoint.subs(list(zip(derivation.points, point, strict=True)))
    assert_allclose([float(each) for each in solution], tilt, 1e-12)


BY_FORM = {
    "ZeroTruncated(Poisson(l))": "log(expm1(l*exp(s)))",
    "ZeroModified(Poisson(l), p0=p)": "log(p + (1 - p)*expm1(l*exp(s))/expm1(l))",
    "Compound(Poisson(l), Normal(mean=0, sd=b))": "l*exp((b*s)**2/2)",
    "Normal(mean=a, sd=b) - p*Poisson(l)": "a*s + (b*s)**2/2 + l*exp(-p*s)",
    "FromCGF(p*s + l*(sqrt(a^2 - b^2) - sqrt(a^2 - (b + s)^2)), variable=s)": (
        "p*s - l*sqrt(a**2 - (b + s)**2)"
    ),
    "MixedPoisson(InverseGaussian(mean=p, shape=a))": "-a/p*sqrt(1 - 2*p**2*expm1(s)/a)",
    "Compound(Poisson(l), NegativeBinomial(n=2, p=p))": "l*(p/(1 - (1 - p)*exp(s)))**2",
    "Compound(Poisson(l), Binomial(n=3, p=p))": "l*(1 - p + p*exp(s))**3",
    "Compound(NegativeBinomial(n=l, p=p), Gamma(shape=2, scale=b))": (
        "-l*log(1 - (1 - p)/(1 - b*s)**2)"
    ),
    "Gamma(shape=a, scale=b) + Gamma(shape=l, scale=b*p/0.7)": "-(a + l)*log(1 - b*s)",
    "Compound(Poisson(l), (p - 1)*Exponential(scale=b))": "l/(1 + (1 - p)*b*s)",
}


@pytest.mark.parametrize("text", BY_FORM)
def test_a_closed_form_by_the_equations_form(text):
    derivation, tilts = sg.derive(text), [-1.5, -0.01, 0.2]
    formula = derivation.saddlepoint.subs(
        {each: VALUES[each.name] for each in derivation.parameters}
    )
    roots = [formula.subs(derivation.points[0], slope_of(BY_FORM[text], s)) for s in tilts]
    assert_allclose([complex(each) for each in roots], tilts, 1e-10)


def test_the_shortest_form_is_shown():
    derivation = sg.derive("Compound(Geometric(p=p, start=1), Exponential(scale=b))")
    assert derivation.latex("saddlepoint") == r"\hat{s} = \frac{p}{b} - \frac{1}{x}"
