"""The integral of a Poisson process's rate."""

from sympy import Add, Expr, Integral, Mul, Pow, cos, exp, factor_terms, integrate, sin

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import TIME


def expected_count(value: Expr, stable: bool = False) -> Expr:
    """The value with its integral in closed form, if every term is of a kind that has one.

    A `stable` closed form never divides by a parameter, which could be 0 or near it.
    """
    if not isinstance(value, Integral) or node_count(value) > 80:
        return value
    rate, (_, start, end) = value.function, value.limits[0]
    if any(power.exp.is_number and abs(power.exp) > 6 for power in rate.atoms(Pow)):
        return value
    total = []
    for term in Add.make_args(rate.expand(power_exp=False)):
        constant, varying = term.as_independent(TIME)
        if not _is_elementary(varying, stable):
            return value
        primitive = integrate(varying, TIME, conds="none")
        total.append(
            constant * (substitute(primitive, {TIME: end}) - substitute(primitive, {TIME: start}))
        )
    return factor_terms(Add(*total))


def _is_elementary(term: Expr, stable: bool) -> bool:
    """Whether it is a whole power of the time, times at most one exponential, sine or cosine."""
    waves = [factor for factor in Mul.make_args(term) if not factor.is_polynomial(TIME)]
    if len(waves) > 1 or waves and not isinstance(waves[0], exp | sin | cos):
        return False
    slope = waves[0].args[0].diff(TIME) if waves else None
    return slope is None or (
        slope.is_number and abs(slope) > 0.1 if stable else not slope.has(TIME)
    )
