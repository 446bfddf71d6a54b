"""The derivation as text."""

import pytest

import spa_gen as sg
from spa_gen.declare.spec import Spec


def lines_of(model):
    return [line.strip() for line in repr(sg.derive(model)).splitlines()]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            "Compound(Poisson(lambda), Exponential(scale=beta))",
            [
                "S ~ Compound(Poisson(lambda), Exponential(scale=beta))",
                "K_N(s) = lambda*(exp(s) - 1)",
                "K'(s) = beta*lambda/(1 - beta*s)**2",
                "s_hat = (1 - sqrt(beta*lambda/x))/beta",
                "u = s_hat*sqrt(K''(s_hat))",
                "kappa_3 = 6*beta**3*lambda",
            ],
        ),
        (
            "Compound(Poisson(2), Gamma(shape=2.37, rate=0.004))",
            ["K_X(s) = -2.37*log(1 - 250*s)", "s < 0.004", "kappa_1 = 1185"],
        ),
        (
            "Compound(Poisson(n), Lomax(shape=a, scale=b))",
            ["M_X(s) = integral(f_X(y)*exp(s*y), y from 0 to oo)", "E[X] = b/(a - 1)", "j < a"],
        ),
        ("Compound(Poisson(n), Pareto(shape=2, minimum=1))", ["E[X^2] = oo", "s <= 0"]),
        ("Layer(Weibull(shape=k, scale=b), limit=L)", ["K is finite everywhere."]),
        ("GeneralizedPareto(shape=xi, scale=b)", ["M(s) < oo"]),
        (f"Empirical({list(range(1, 40))})", ["E[S] = 20"]),
        ("Gamma(shape=s, scale=w)", ["K(z) = -s*log(1 - w*z)", "u = z_hat*sqrt(K''(z_hat))"]),
        ("Exponential(scale=1e100)", ["kappa_4 = 6.000000000e+400"]),
    ],
)
def test_lines(model, expected):
    assert set(expected) <= set(lines_of(model))


def test_a_rate_over_time_is_shown_as_an_integral():
    lines = lines_of("PoissonProcess(rate=exp(sin(t)), time=t, end=a)")
    assert "integral(exp(sin(t)), t from 0 to a)" in " ".join(lines)


def test_long_formulas_go_through_named_parts():
    model = "Compound(Poisson(a), " * 4 + "Exponential(scale=b)" + ")" * 4
    lines = lines_of(model)
    assert "K''(s) = a*M_X''(s)" in lines
    assert max(map(len, lines)) <= 100
    assert not any(set(line) & set("\\{}$") for line in lines)


def test_a_description_cannot_steer_the_terminal():
    spec = Spec(sg.parse("Poisson(a)"), description="red\x1b[31m\x07 text")
    assert lines_of(spec)[0] == "red [31m  text"
