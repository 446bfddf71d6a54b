"""The derived approximation, fixing parameters, and the names that documents keep."""

from dataclasses import replace

import mpmath as mp
import pytest
import sympy
from click.testing import CliRunner
from numpy.testing import assert_allclose

import spa_gen as sg
from spa_gen.cli import main

SIMPLE = "Compound(Poisson(a), Exponential(scale=b))"
VALUES = {"a": 5, "b": 1.5, "p": 0.4}
SPEC = """
model = "motor + fire"
[parameters]
claim_rate = 2
[define]
size = "motor_mean/0.7"
motor = "Compound(Poisson(claim_rate), Exponential(scale=size))"
fire = "Compound(ZeroModified(Poisson(größe), p0=p), Gamma(shape=2, scale=b/0.9))"
[symbols]
claim_rate = "lambda_1"
"""


def value(formula, **more):
    values = VALUES | more
    return float(formula.subs({each: values[each.name] for each in formula.free_symbols}))


def spec_in(folder, text=SPEC):
    (path := folder / "firm.toml").write_text(text, "utf-8")
    return path


def test_the_first_sources_own_results():
    found, at = sg.derive(SIMPLE), {"b": 1, "x": 0.01}
    got = [value(found.w, **at), value(found.u, **at), 1 - value(found.tail, **at)]
    assert_allclose(got, [-3.020856304, -0.6388333294, 0.0063977], 1e-4)
    assert sympy.count_ops(found.w) < 15


@pytest.mark.parametrize(
    ("text", "cgf", "step"),
    [
        ("Compound(Poisson(a), Poisson(b))", lambda s: 5 * mp.expm1(1.5 * mp.expm1(s)), 1),
        ("b*Poisson(a)", lambda s: 5 * mp.expm1(1.5 * s), 1.5),
        ("ZeroTruncated(Poisson(a))", lambda s: mp.log(mp.expm1(5 * mp.e**s) / mp.expm1(5)), 1),
        (
            "Normal(mean=p, sd=b) + Poisson(a)",
            lambda s: 0.4 * s + 1.125 * s**2 + 5 * mp.expm1(s),
            0,
        ),
        ("InverseGaussian(mean=b, shape=a)", lambda s: (1 - mp.sqrt(1 - 0.9 * s)) / 0.3, 0),
        (
            "Compound(Poisson(a), Binomial(n=5, p=p))",
            lambda s: 5 * (0.6 + 0.4 * mp.e**s) ** 5 - 5,
            1,
        ),
    ],
)
@pytest.mark.parametrize("s", [-0.4, 0.3])
def test_the_formulas_are_the_textbooks(text, cgf, step, s):
    found, (level, x, curvature) = sg.derive(text), map(float, mp.diffs(cgf, s, 2))
    w = mp.sign(s) * mp.sqrt(2 * (s * x - level))
    u = (2 * mp.sinh(s * step / 2) / step if step else s) * mp.sqrt(curvature)
    got = value(found.density, x=x, s=s), value(found.tail, x=x - step / 2, s=s)
    expected = (
        (step or 1) * mp.npdf(w) / mp.sqrt(curvature),
        mp.ncdf(-w) + mp.npdf(w) * (1 / u - 1 / w),
    )
    assert_allclose(got, list(map(float, expected)), 1e-9)


@pytest.mark.parametrize(
    ("text", "cgf", "step"),
    [
        ("Logarithmic(p)", lambda s: mp.log(mp.log(1 - 0.4 * mp.e**s) / mp.log(0.6)), 1),
        ("Compound(Constant(12), Poisson(a))", lambda s: 60 * mp.expm1(s), 1),
        (
            "Discrete([b, a], weights=[p, 1 - p])",
            lambda s: mp.log(0.4 * mp.exp(1.5 * s) + 0.6 * mp.exp(5 * s)),
            3.5,
        ),
    ],
)
def test_signs_and_steps(text, cgf, step):
    test_the_formulas_are_the_textbooks(text, cgf, step, 0.3)


def test_a_transform_with_no_closed_form_stays_a_function():
    found = sg.derive("Compound(Poisson(a), Layer(Gamma(shape=2, scale=1), limit=2))").density
    (transform,) = found.atoms(sympy.core.function.AppliedUndef)
    got = value(found.subs(transform, sympy.exp(*transform.args)).doit(), s=0.3)
    x = 5 * mp.exp(0.3)  # With that transform the total is a Poisson count.
    assert_allclose(got, float(mp.exp(0.7 * x - 5) / mp.sqrt(2 * mp.pi * x)), 1e-12)


def test_a_rate_with_no_integral_in_closed_form():
    found = sg.derive("PoissonProcess(rate=1 + exp(-(a*(t - 0.8))^2), time=t, end=1)").density
    mean = 1 + mp.quad(lambda t: mp.exp(-((5 * (t - 0.8)) ** 2)), [0, 1])
    stirling = mp.exp(3 - mean) * (mean / 3) ** 3 / mp.sqrt(6 * mp.pi)
    found = found.xreplace(dict.fromkeys(found.atoms(sympy.Integral), sympy.Float(mean)))
    assert_allclose(value(found, x=3, s=mp.log(3 / mean)), float(stirling), 1e-9)


def test_a_pair_a_heavy_tail_or_atoms_with_no_known_step_have_none():
    for text in (
        "Joint(Poisson(a), Poisson(b))",
        "Compound(Poisson(a), Lomax(shape=b, scale=1))",
        "Poisson(a) + sqrt(2)*Poisson(b)",
        "Layer(0.5*Poisson(3), limit=2)",
        "a*Poisson(1) + b*Poisson(2)",
    ):
        assert sg.derive(text).tail is None
        with pytest.raises(sg.MethodError, match="No closed form"):
            sg.derive(text).latex("tail")


@pytest.mark.parametrize(
    ("claim", "payment"),
    [
        ("Layer(Exponential(scale=b), deductible=p, limit=2)", lambda y: min(max(y - 0.4, 0), 2)),
        (
            "Net(Exponential(scale=b), deductible=p, limit=2, share=0.5)",
            lambda y: y - min(max(y - 0.4, 0), 2) / 2,
        ),
    ],
)
def test_terms_on_an_exponential_have_an_elementary_transform(claim, payment):
    excess = mp.quad(
        lambda y: mp.expm1(0.3 * payment(y)) * mp.exp(-y / 1.5) / 1.5, [0, 0.4, 2.4, mp.inf]
    )
    assert_allclose(
        value(sg.derive(f"Compound(Poisson(a), {claim})").cgf, s=0.3), 5 * float(excess)
    )


def test_fixing_a_parameter():
    general = sg.derive("Compound(Poisson(lambda), Binomial(n=n, p=p))")
    assert general.saddlepoint is None
    assert general.subs(n=2).saddlepoint is not None
    assert str(general.subs(n=1, lambda_=2).saddlepoint) == "log(x/(2*p))"
    with pytest.raises(sg.ParameterError, match="Did you mean 'lambda'"):
        general.subs(lamda=1)
    with pytest.raises(sg.ParameterError, match="whole number"):
        general.subs(n=2.5)


def test_fixing_leaves_bound_names_and_drops_unused_factors():
    model = "WithFactors(Poisson(s + w*G) + FromCGF(s^2/2, variable=s), G=Gamma(shape=2, scale=1))"
    assert str(sg.derive(model).subs(s=3, w=0).gradient) == "s + 3*exp(s)"


def test_the_command_fixes_and_picks():
    words = ["formulas", "Compound(Poisson(a), Binomial(n=n, p=p))", "--fix", "n=1", "--only"]
    assert CliRunner().invoke(main, [*words, "saddlepoint"]).output == "s_hat = log(x/(a*p))\n"
    assert "Did you mean 'hessian'" in CliRunner().invoke(main, [*words, "hesian"]).output


def test_names_symbols_and_decimals_are_kept(tmp_path):
    derivation = sg.derive(spec_in(tmp_path))
    text, document = repr(derivation), derivation.latex()
    assert "size = motor_mean/0.7" in text and "K_X_1(s) = -2*log(1 - b*s/0.9)" in text
    assert "S ~ motor + fire" in text and "claim_rate" in text
    assert r"K_{\mathrm{motor}}(s) &= \lambda_{1}" in document and r"gr\"{o}\ss{}e" in document
    assert "size" not in {each.name for each in derivation.cgf.free_symbols}
    assert "size" not in repr(derivation.subs(motor_mean=7))


def test_a_spec_with_another_model_forgets_the_old_names(tmp_path):
    other = replace(sg.load_spec(spec_in(tmp_path)), model=sg.parse(SIMPLE), defaults={})
    assert "motor" not in repr(sg.derive(other))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("b = '\\input{x}'", "is no symbol"),
        ("b = 'word'", "is no symbol"),
        ("b = 'λ1'", "cannot both"),
        ("fier = 'F'", "Did you mean 'fire'"),
    ],
)
def test_bad_symbols(entry, message, tmp_path):
    with pytest.raises(sg.SpecError, match=f"line 11: .*{message}"):
        sg.load_spec(spec_in(tmp_path, SPEC + entry))


def test_a_division_by_a_valid_zero_is_stated():
    assert "k != 0" in repr(sg.derive("PoissonProcess(rate=exp(k*t), time=t, end=1)"))
    assert "b != 0" not in repr(sg.derive(SIMPLE))


def test_a_pair_of_gammas_reduces_to_one_equation():
    claim = "Joint(Gamma(shape=a, scale=b), Gamma(shape=c, scale=d))"
    text = repr(sg.derive(f"Compound(ZeroTruncated(Poisson(m)), {claim})"))
    assert "t_hat = 1/b - a*z/x" in text and "one equation" in text
