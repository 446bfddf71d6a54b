"""Reading facts off the shape of a user's own formula."""

from typing import NamedTuple

import sympy
from sympy import Abs, Add, Dummy, Expr, Float, Function, Mul, Pow, S, exp, log

from spa_gen.declare.formula import is_finite, substitute
from spa_gen.declare.model import PAIR, VARIABLE
from spa_gen.declare.stable_functions import expm1, least

_ORIGIN = dict.fromkeys(PAIR, S.Zero)
_sign = Function("sign")


def at_zero(formula: Expr) -> Expr:
    return substitute(formula, _ORIGIN)


def vanishes_at_zero(cgf: Expr) -> bool:
    """Whether K(0) is 0 whatever the parameters. Numbers decide if K is 0/0 there, or rounded."""
    if at_zero(cgf) == 0:
        return True
    parameters = sorted(cgf.free_symbols - set(PAIR), key=str)
    for first in (1.7, 2.7):
        values = {p: Float(1, 120) / (first + 0.61 * i) for i, p in enumerate(parameters)}
        values |= {PAIR[0]: Float("3e-50", 120), PAIR[1]: Float("1e-50", 120)}
        if not abs(complex(substitute(cgf, values).evalf(120))) < 1e-13:
            return False
    return True


def logs_expanded(formula: Expr) -> Expr:
    """log(a * exp(b) * c**d) as a sum, which is the branch that a CGF takes off the real axis."""

    def winds(factor: Expr) -> bool:
        return isinstance(factor, exp) or isinstance(factor, Pow) and not factor.exp.is_integer

    def expanded(argument: Expr) -> Expr:
        constant, varying = argument.as_independent(*PAIR, as_Add=False)
        powers = [factor for factor in Mul.make_args(varying) if winds(factor)]
        if not powers:
            return log(argument)
        terms = [power.exp * log(power.base) for power in powers]
        return Add(*terms) + log(constant * varying / Mul(*powers))

    return formula.replace(log, expanded)


def wave_rates(formula: Expr) -> dict[Expr, Expr]:
    """The k of each exp(k * s) in the formula."""
    waves = [power for power in formula.atoms(exp, Pow) if not power.base.has(VARIABLE)]
    rates = {
        wave: wave.exp.diff(VARIABLE) * log(wave.base)
        for wave in sorted(waves, key=sympy.default_sort_key)
        if wave.has(VARIABLE)
    }
    return {wave: rate for wave, rate in rates.items() if not rate.has(VARIABLE)}


class OnLattice(NamedTuple):
    """A variable as `shift + step * N`, for an N on the integers with this CGF."""

    cgf: Expr
    step: Expr
    shift: Expr


def on_lattice(cgf: Expr) -> OnLattice | None:
    """None unless K is a multiple of s plus a function of commensurate exponentials of s.

    Rates that are different formulas are taken to be whole numbers.
    """
    expanded = logs_expanded(cgf)
    rates = wave_rates(expanded)
    masks = {wave: Dummy() for wave in rates}
    masked = expanded.xreplace(masks)
    shift, step = masked.diff(VARIABLE), _common_step(list(rates.values()))
    if step is None or shift.has(VARIABLE, *masks.values()):
        return None
    if shift != 0:
        cgf = substitute(at_zero(masked), {mask: wave for wave, mask in masks.items()})
    return OnLattice(substitute(cgf, {VARIABLE: VARIABLE / step}), step, shift)


def _common_step(rates: list[Expr]) -> Expr | None:
    if not rates:
        return S.One
    unit = -rates[0] if rates[0].could_extract_minus_sign() else rates[0]
    ratios = [rate / unit for rate in rates]
    if all(ratio.is_Rational for ratio in ratios):
        return unit * abs(sympy.gcd_list(ratios))
    return S.One if all(rate.is_Integer or not rate.is_number for rate in rates) else None


def fragile_bases(cgf: Expr) -> list[Expr]:
    """What K takes a log, a root or the reciprocal of."""
    cgf = logs_expanded(cgf)
    powers = [p for p in cgf.atoms(Pow) if not (p.exp.is_integer and p.exp.is_positive)]
    bases = {each.args[0] for each in (*powers, *cgf.atoms(log))}
    return sorted((base for base in bases if base.has(*PAIR)), key=sympy.default_sort_key)


def singular_bases(cgf: Expr) -> list[Expr]:
    """Expressions whose zeros end the domain, scaled to be 1 at s = 0."""
    starts = {base: at_zero(base) for base in fragile_bases(cgf)}
    scaled = (base / start for base, start in starts.items() if start != 0 and is_finite(start))
    return list(dict.fromkeys(scaled))


def log_of(density: Expr) -> Expr:
    """The log as a sum, so that a far tail does not underflow. It is NaN for a negative density."""
    terms, signs = [], []
    for factor in Mul.make_args(density):
        base, exponent = factor.as_base_exp()
        log_size, signed = _log_size(base)
        terms.append(exponent * log_size)
        if not exponent.is_even and not base.is_nonnegative:
            signs.append(_sign(signed) ** (1 if exponent.is_integer else S.Half))
    return Add(*terms, log(Mul(*signs)))


def _log_size(value: Expr) -> tuple[Expr, Expr]:
    """log|value|, and a formula of the same sign. exp(u) - exp(v) keeps its digits."""
    if isinstance(value, Add) and len(value.args) == 2 and value.has(VARIABLE):
        (a, u), (b, v) = map(_factor_and_exponent, value.args)
        if a + b == 0:
            gap = Abs(u - v, evaluate=False)
            return log(Abs(a)) - least(-u, -v) + log(-expm1(-gap)), a * (u - v)
    return log(Abs(value, evaluate=not value.has(VARIABLE))), value


def _factor_and_exponent(term: Expr) -> tuple[Expr, Expr]:
    waves = [factor for factor in Mul.make_args(term) if isinstance(factor, exp)]
    return term / Mul(*waves), Add(*(wave.exp for wave in waves))
