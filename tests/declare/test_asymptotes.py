import pytest
from sympy import Symbol, exp, log, oo, sin, sqrt

from spa_gen.declare.asymptotes import limit_at
from spa_gen.declare.model import VARIABLE as s

a, b = Symbol("a", real=True), Symbol("b", real=True)


@pytest.mark.parametrize(
    ("formula", "end", "limit"),
    [
        (a * s / (1 - b * s), -oo, -a / b),
        ((1 - s) ** -a - 1, -oo, -1),
        (log(1 - s) / s, -oo, 0),
        (exp(1 - sqrt(1 - s)), -oo, 0),
        (a * log(1 - b + b * exp(s)) / s, oo, a),
        (log(exp(a * exp(s)) - 1) / s, -oo, 1),
        (log(1 - b * exp(s)) * exp(-s), -oo, -b),
        (exp(s**2) / s, -oo, oo),
        (sin(s), oo, None),
        (log(exp(a * s) + exp(b * s)) / s, oo, None),
        (sqrt(1 - s**2) / s, oo, None),
    ],
)
def test_limits(formula, end, limit):
    assert limit_at(formula, end) == limit
