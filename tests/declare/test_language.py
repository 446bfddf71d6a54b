"""The expression language, its errors and its limits."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, Symbol, exp, log, pi, sqrt

import spa_gen as sg
from spa_gen.declare.language import evaluate_text

a, b, c = (Symbol(name, real=True) for name in "abc")


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("0.1", Rational(1, 10)),
        ("1_000.5e-3", Rational(2001, 2000)),
        ("1 + a^2/2", 1 + a**2 / 2),
        ("-a^2", -(a**2)),
        ("2^-a", 2**-a),
        ("a^b^c", a ** (b**c)),
        ("(a**b)**c", (a**b) ** c),
        ("a - b - c", a - b - c),
        ("a/b/c*2 - 1", 2 * a / (b * c) - 1),
        ("exp(a)*log(b) + sqrt(pi)", exp(a) * log(b) + sqrt(pi)),
        ("2 × a² − b", 2 * a**2 - b),
        ("a +\n  b", a + b),
    ],
)
def test_formulas(text, formula):
    assert evaluate_text(text) == formula


def test_a_high_power_of_a_decimal_is_worked_out():
    assert float(evaluate_text("(1 + 1e-9)^1e9")) == pytest.approx(2.718281827099904, 1e-15)


def test_other_names_are_parameters_in_order_of_mention():
    model = sg.parse("Poisson(gamma) + Poisson(E) + Normal(mean=N, sd=λ) + Poisson(lambda_) + if")
    assert [symbol.name for symbol in model.parameters] == ["gamma", "E", "N", "lambda", "if"]


@pytest.mark.parametrize(
    "text",
    [
        "Compound(Poisson(lambda), Gamma(shape=2.5, rate=1/theta))",
        "Mixture([Poisson(1), 2*(Poisson(a) + 1)], weights=[w, 1 - w])",
        "Layer(Discrete([1, 2.5], weights=[0.25, 0.75]), deductible=1, limit=oo)",
        "Poisson(3) - 2",
    ],
)
def test_a_model_prints_as_it_was_written(text):
    assert repr(sg.parse(text)) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Poison(5)", "Did you mean 'Poisson'"),
        ("Gamma(shap=2, scale=1)", "Did you mean 'shape'"),
        ("Gamma(2, 500)", r"Gamma\(shape=2, scale=500\) or Gamma\(shape=2, rate=500\)"),
        ("Layer(Poisson(1), 1, 2)", r"Layer\(Poisson\(1\), deductible=1, limit=2\)"),
        ("Gamma(shape=2)", "exactly one of scale and rate"),
        ("Gamma(shape=2, scale=1, rate=1)", "exactly one of scale and rate"),
        ("Geometric(p=0.5)", "missing its start"),
        ("Poisson(1, 5)", "too many arguments"),
        ("Poisson(1, mean=1)", "given twice"),
        ("Poisson(mean=1, mean=2)", "given twice"),
        ("Poisson(-1)", "mean is -1, and must be at least 0"),
        ("Binomial(n=2.5, p=0.5)", "whole number"),
        ("Poisson(Gamma(shape=1, scale=1))", "WithFactors"),
        ("Poisson([1, 2])", "give it an array"),
        ("Compound(Gamma(shape=1, scale=1), Poisson(2))", "must be a count"),
        ("Compound(0.5*Poisson(1), Poisson(2))", "must be a count"),
        ("Compound(Poisson(1) - 1, Poisson(2))", "must be a count"),
        ("Compound(Poisson(1), 5)", r"Constant\(...\)"),
        ("MixedPoisson(Normal(mean=1, sd=1))", "never be negative"),
        ("Mixture([Poisson(1), Poisson(2)], weights=[0.5, 0.6])", "weights is 1.1"),
        ("Mixture([Poisson(1), Poisson(2)], weights=[1.5, -0.5])", r"in \[0, 1\]"),
        ("Mixture([Poisson(1)], weights=[0.5, 0.5])", "1 parts but 2 weights"),
        ("Discrete([1, 2], weights=[0.5, 0.6])", "weights is 1.1"),
        ("Discrete([])", "not an empty one"),
        ("Discrete([1, oo])", "entry 1"),
        ("Empirical(losses)", r"\[data\]"),
        ("Uniform(low=2, high=1)", "must be positive"),
        ("PoissonProcess(rate=t, time=t, end=t)", "cannot use the name of its time"),
        ("Poisson(1)*Poisson(2)", "use Compound"),
        ("Poisson(1)^2", "not be in a power"),
        ("1/Poisson(1)", "divided by a distribution"),
        ("Shared(Poisson(1)) + Poisson(1)", "Make it a pair too"),
        ("2*Shared(Poisson(1))", "cannot be scaled"),
        ("Layer(Shared(Poisson(1)))", "not a pair"),
        ("Poisson(1/0)", "no real value"),
        ("Poisson(sqrt(-1))", "no real value"),
        ("Poisson(a*oo)", "no real value"),
        ("Poisson(2a)", r"write products with \*"),
        ("Poisson(2 3)", "comma or an operator is missing"),
        ("Poisson(1", "Check brackets"),
        ("Poisson", "needs its arguments"),
        ("5", "Expected a distribution"),
        (" ", "empty"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(sg.SpecError, match=message):
        sg.parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "open(a)",
        "__import__(os)",
        "a.b",
        "a[0]",
        "'a'",
        "(lambda: 1)()",
        "*a",
        "**a",
        "a == b",
        "_a",
    ],
)
def test_python_is_not_part_of_the_language(text):
    with pytest.raises(sg.SpecError):
        sg.parse(f"Poisson({text})")


TOO_LARGE = {
    "a tower": ("9**9**9", "out of range"),
    "a tower of exp": ("exp(exp(exp(exp(9))))", "out of range"),
    "a power through a log": ("exp(10^9*log(9))", "too large"),
    "a power of a product": ("(2*a)^(10^9)", "out of range"),
    "an exponent": ("1e999999999", "out of range"),
    "digits": ("9" * 5000, "out of range"),
    "brackets": ("(" * 10_000 + "1" + ")" * 10_000, "nested at most 40 deep"),
    "signs": ("-" * 20_000 + "1", "too deeply nested"),
    "powers": ("a^" * 100 + "a", "nested at most 50 deep"),
    "terms": ("+".join(f"a{i}" for i in range(2100)), "at most 2,000 terms"),
    "operations": ("1+" * 20_000 + "1", "at most 10,000 operations"),
    "parts": ("+".join(["Poisson(1)"] * 401), "at most 400 parts"),
    "levels": ("ZeroTruncated(" * 25 + "Poisson(1)" + ")" * 25, "nested at most 24 deep"),
    "a name": ("a" * 61, "up to 60 letters"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_limits(name):
    text, message = TOO_LARGE[name]
    with pytest.raises(sg.SpecError, match=message):
        sg.parse(f"Poisson({text})")


WORDS = (
    "Poisson( Compound( Discrete( Mixture( Layer( FromCGF( exp( log( sqrt( ( ) ) ) [ ] , "
    "+ - * / ^ 0 1 2.5 a s oo Poisson(1) weights= variable= limit="
)


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=8))
def test_any_text_gives_a_model_or_a_spec_error(words):
    text = " ".join(words)
    try:
        model = sg.parse(text + ")" * (text.count("(") - text.count(")")))
    except sg.SpecError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert sg.parse(repr(model)).parameters == model.parameters
