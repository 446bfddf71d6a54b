"""Candidate roots of one equation f(u) = x, from its form alone.

The forms are a power times an exponential, a ratio that gives a quadratic or a cubic with three
terms, and a ratio with one square root or one exponential in it. SymPy's general solver is not
used, as it can hang. Every symbol but x is positive, and the caller checks each candidate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy
from sympy import Expr, Function, LambertW, Mul, Poly, Pow, S, Symbol, exp, factor, log, sqrt

from spa_gen.declare.formula import substitute
from spa_gen.derive.expansion import degrees, expands_modestly
from spa_gen.derive.numeric import Numbers, real_at

_MOST_SYMBOLS = 9
_HIGHEST_POWER, _HIGHEST_DEGREE = 4, 40
_MOST_TERMS = 300
_INNER = Symbol("_inner", positive=True)


class wrightomega(Function):
    """LambertW(exp(z)), which cannot overflow."""


class Monomial(NamedTuple):
    """`constant * exp(exponent)`, times a power of each variable."""

    constant: Expr
    powers: list[Expr]
    exponent: Expr


def as_monomial(formula: Expr, new: tuple[Symbol, ...]) -> Monomial | None:
    constant, powers, exponent = S.One, [S.Zero] * len(new), S.Zero
    for part in Mul.make_args(sympy.factor_terms(formula)):
        base, power = part.as_base_exp()
        if isinstance(part, exp):
            exponent += part.exp
        elif not part.has(*new):
            constant *= part
        elif power.has(*new):
            return None
        elif base in new:
            powers[new.index(base)] += power
        elif isinstance(base, Mul | Pow) and base != part and (inner := as_monomial(base, new)):
            constant *= inner.constant**power
            exponent += inner.exponent * power
            powers = [old + more * power for old, more in zip(powers, inner.powers, strict=True)]
        else:
            return None
    return Monomial(constant, [factor(power) for power in powers], exponent)


def roots_of(slope: Expr, u: Symbol, x: Symbol, numbers: Numbers) -> Iterator[Expr]:
    """`numbers` are ordinary values of the other symbols."""
    if monomial := as_monomial(slope, (u,)):
        yield from _monomial_roots(monomial, u, x)
        return
    waves = [each for each in slope.atoms(exp) if each.has(u)]
    roots = [each for each in slope.atoms(Pow) if each.has(u) and not each.exp.is_Integer]
    if not waves and not roots:
        if _is_modest_ratio(slope, u) and _reduced_degree(slope, u) <= 3:
            yield from _polynomial_roots(_numerator(slope, x), u, numbers)
    elif len(waves) == 1 and not roots:
        if sides := _linear_in_inner(slope.xreplace({waves[0]: _INNER}), u, x):
            yield from _lambert_roots(*sides, waves[0].exp, u)
    elif not waves and len({each.base for each in roots}) == 1:
        bared = slope.xreplace({each: _INNER ** (2 * each.exp) for each in roots})
        if (sides := _linear_in_inner(bared, u, x)) and _is_modest_ratio(roots[0].base, u):
            squared = sympy.together(sides[0] ** 2 - sides[1] ** 2 * roots[0].base)
            yield from _polynomial_roots(sympy.numer(squared), u, numbers)


def _is_modest_ratio(formula: Expr, *variables: Symbol) -> bool:
    if len(formula.free_symbols) > _MOST_SYMBOLS or not formula.is_rational_function(*variables):
        return False
    powers = (abs(power.exp) for power in formula.atoms(Pow) if power.base.has(*variables))
    if max(powers, default=1) > _HIGHEST_POWER:
        return False
    return max(degrees(formula)) <= _HIGHEST_DEGREE and expands_modestly(formula, _MOST_TERMS)


def _reduced_degree(ratio: Expr, u: Symbol) -> int:
    """In lowest terms. With arbitrary numbers for the constants, that takes next to no work."""
    constants = sorted(ratio.free_symbols - {u}, key=str)
    numeric = ratio.xreplace({each: S(1009 + 97 * k**3) / 613 for k, each in enumerate(constants)})
    try:
        reduced = sympy.QQ.frac_field(u).from_sympy(numeric)
    except (ValueError, sympy.CoercionFailed):  # A root or a log of a constant: no verdict.
        return 0
    return max(reduced.numer.degree(), reduced.denom.degree())


def _numerator(slope: Expr, x: Symbol) -> Expr:
    """Of slope - x."""
    above, below = sympy.fraction(sympy.cancel(slope))
    return above - x * below


def _linear_in_inner(slope: Expr, u: Symbol, x: Symbol) -> tuple[Expr, Expr] | None:
    """A and B, if the equation is A + B * inner = 0."""
    if not _is_modest_ratio(slope, u, _INNER) or _reduced_degree(slope, _INNER) > 1:
        return None
    terms = Poly(_numerator(slope, x), _INNER).all_coeffs()
    return (terms[1], terms[0]) if len(terms) == 2 else None


def _monomial_roots(monomial: Monomial, u: Symbol, x: Symbol) -> Iterator[Expr]:
    """Of c u**p exp(r u**q + o) = x."""
    constant, (power,), exponent = monomial
    offset, rise = sympy.expand_mul(exponent).as_independent(u, as_Add=True)
    rate, degree = sympy.factor_terms(rise).as_coeff_exponent(u)
    if power == 0 or rate.has(u):
        return
    if rate != 0:
        size = rate * degree / power
        omega = wrightomega(log(size * (x / constant) ** (degree / power)) - offset * size / rate)
        if degree == 2 and power == 1:  # This form keeps the sign of x.
            yield x / constant * exp(-offset - omega / 2)
        yield (omega / size) ** (1 / degree)
        return
    ratio = x / (constant * exp(offset))
    if power.could_extract_minus_sign():
        ratio, power = 1 / ratio, -power
    yield Pow(ratio, 1 / power, evaluate=False)


def _lambert_roots(first: Expr, second: Expr, exponent: Expr, u: Symbol) -> Iterator[Expr]:
    """Of first + second * exp(exponent) = 0, if that is a line against an exponential."""
    for line, power in ((-first / second, exponent), (-second / first, -exponent)):
        if _reduced_degree(line, u) != 1:
            continue
        line = sympy.cancel(line)
        slope, rate = factor(line.diff(u)), power.diff(u)
        if slope == 0 or slope.has(u) or rate.has(u):
            continue
        zero = sympy.factor_terms(sympy.cancel(-line.subs(u, 0) / slope))
        size, there = -rate / slope, substitute(power, {u: zero})
        if size.is_positive:
            yield zero - wrightomega(log(size) + there) / rate
        else:
            yield zero - LambertW(size * exp(there)) / rate


def _polynomial_roots(polynomial: Expr, u: Symbol, numbers: Numbers) -> Iterator[Expr]:
    terms = Poly(polynomial, u).terms_gcd()[1].all_coeffs()
    if len(terms) == 2:
        yield factor(-terms[1] / terms[0])
    elif len(terms) == 3:
        yield from _quadratic_roots(*map(factor, terms), numbers=numbers)
    elif len(terms) == 4 and terms[1] == 0:
        yield _cubic_root(terms[2] / terms[0], terms[3] / terms[0], numbers)
    elif len(terms) == 4 and terms[2] == 0:
        yield 1 / _cubic_root(terms[1] / terms[3], terms[0] / terms[3], numbers)


def _quadratic_roots(*terms: Expr, numbers: Numbers) -> Iterator[Expr]:
    """First each root in the form that adds terms of one sign. A form may be 0/0 somewhere."""
    a, b, c = terms
    root = _root_of(factor(b * b - 4 * a * c)) * (-1 if real_at(b, numbers) < 0 else 1)
    for total in (b + root, b - root):
        yield sympy.factor_terms(-2 * c / total)
        yield sympy.factor_terms(-total / (2 * a))


def _root_of(product: Expr) -> Expr:
    """A square root that takes x out of x**2, and so stays on one branch as x changes sign."""
    powers = [each.as_base_exp() for each in Mul.make_args(product)]
    squares = Mul(*(base ** (power // 2) for base, power in powers if power.is_Integer))
    return squares * sqrt(Mul(*map(_square_completed, Mul.make_args(product / squares**2))))


def _square_completed(total: Expr) -> Expr:
    """A long polynomial as a square and a rest, if that is shorter."""
    forms = [total]
    for symbol in sorted(total.free_symbols, key=str) if len(total.args) > 3 else ():
        if total.is_polynomial(symbol) and len(terms := Poly(total, symbol).all_coeffs()) == 3:
            a, b, c = map(factor, terms)
            if (root := sqrt(a).replace(sympy.Abs, lambda each: each)).is_polynomial():
                inner = root * symbol + factor(b / (2 * root))
                forms.append(inner**2 + factor(c - b * b / (4 * a)))
    return min(
        (each for each in forms if each is total or each.is_polynomial()), key=sympy.count_ops
    )


def _cubic_root(p: Expr, q: Expr, numbers: Numbers) -> Expr:
    """The largest real root of u**3 + p u + q."""
    rises = real_at(p, numbers) > 0
    size = factor((p if rises else -p) / 3)
    inner = factor(-q / (2 * size)) / sqrt(size)
    wave = sympy.sinh(sympy.asinh(inner) / 3) if rises else sympy.cos(sympy.acos(inner) / 3)
    return 2 * sqrt(size) * wave
