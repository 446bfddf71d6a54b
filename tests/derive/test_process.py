"""The expected count of a Poisson process, against mpmath's quadrature."""

import mpmath as mp
import pytest
import sympy
from numpy.testing import assert_allclose

import spa_gen as sg


def process(rate):
    return f"PoissonProcess(rate=a*({rate}), time=t, start=u, end=v)"


@pytest.mark.parametrize(
    ("rate", "start", "end"),
    [
        ("2", 1, 3),
        ("t", 0, 2),
        ("t**3", 1e6, 1e6 + 1),
        ("1 + sin(2*pi*t)/2", 0.25, 2.6),
        ("1 + cos(t/20)", 0, 3),
        ("exp(t)", 0, 1e-12),
        ("exp(t - 2020)", 2020, 2021),
        ("exp(-3*t)", 0, 1000),
        ("(t - 2020)**4", 2020, 2021.5),
        ("exp((a - 3)*t)", 0, 2),
        ("t*exp(-t)", 0, 1e-6),
        ("exp(sin(t))", -1, 5),
        ("1/sqrt(t)", 0, 4),
    ],
)
@mp.workdps(30)
def test_mean(rate, start, end):
    breaks = [start, min(start + 5, end), end]
    truth = mp.quad(lambda t: 3 * eval(rate, vars(mp) | {"a": 3, "t": t}), breaks)
    distribution = sg.build(process(rate)).distribution(a=3, u=start, v=end)
    assert_allclose(distribution.mean(), float(truth), 1e-11)


def test_rows():
    distribution = sg.build(process("exp(-t^2)")).distribution(a=[1, 2], u=0, v=[[0], [30]])
    assert_allclose(distribution.mean(), [[0, 0], [mp.fp.pi**0.5 / 2, mp.fp.pi**0.5]])


def test_the_formula_has_an_integral_only_without_a_closed_form():
    assert not sg.derive(process("t*exp(-b*t)")).cgf.has(sympy.Integral)
    assert sg.derive(process("exp(sin(t))")).cgf.has(sympy.Integral)


def test_a_rate_that_dips_below_0_is_refused():
    with pytest.raises(sg.ParameterError, match="at every time"):
        sg.build(process("sin(t)")).distribution(a=1, u=0, v=4)
