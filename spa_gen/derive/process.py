"""The integral of a Poisson process's rate."""

from sympy import Add, Expr, Integral, Mul, Pow, cos, exp, expand_mul, factor_terms, integrate, sin

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import TIME
from spa_gen.declare.stable_functions import expm1

_MOST_NODES = 80
_HIGHEST_POWER = 6


def expected_count(value: Expr, stable: bool = False) -> Expr:
    """The value with its integral in closed form, if every term is of a kind that has one.

    A `stable` closed form neither cancels over a short period nor divides by a parameter, which
    could be 0. Fewer rates have one; the rest are left to quadrature.
    """
    if not isinstance(value, Integral) or node_count(value) > _MOST_NODES:
        return value
    rate, (_, start, end) = value.function, value.limits[0]
    if any(power.exp.is_number and abs(power.exp) > _HIGHEST_POWER for power in rate.atoms(Pow)):
        return value
    total = []
    for term in Add.make_args(expand_mul(rate) if stable else rate.expand(power_exp=False)):
        constant, varying = term.as_independent(TIME)
        area = (_stable_area if stable else _plain_area)(varying, start, end)
        if area is None:
            return value
        total.append(constant * area)
    return factor_terms(Add(*total))


def _plain_area(term: Expr, start: Expr, end: Expr) -> Expr | None:
    """For a whole power of the time, times at most one exponential, sine or cosine."""
    waves = [factor for factor in Mul.make_args(term) if not factor.is_polynomial(TIME)]
    if len(waves) > 1 or any(_frequency(wave) is None for wave in waves):
        return None
    primitive = integrate(term, TIME, conds="none")
    return substitute(primitive, {TIME: end}) - substitute(primitive, {TIME: start})


def _stable_area(term: Expr, start: Expr, end: Expr) -> Expr | None:
    """For a whole power of the time, or a wave of a fixed frequency, as a product."""
    width = end - start
    coefficient, degree = term.as_coeff_exponent(TIME)
    if coefficient == 1 and degree.is_Integer and degree >= 0:
        products = (start**n * end ** (degree - n) for n in range(degree + 1))
        return width * Add(*products) / (degree + 1)
    frequency = _frequency(term)
    if frequency is None or not frequency.is_number:
        return None
    if not isinstance(term, exp):
        middle = substitute(term, {TIME: (start + end) / 2})
        return 2 * middle * sin(frequency * width / 2) / frequency
    peak = substitute(term, {TIME: end if frequency > 0 else start})
    return -peak * expm1(-abs(frequency) * width) / abs(frequency)


def _frequency(wave: Expr) -> Expr | None:
    """The k of exp, sin or cos of k*t + c."""
    if not isinstance(wave, exp | sin | cos):
        return None
    slope = wave.args[0].diff(TIME)
    return None if slope.has(TIME) else slope
