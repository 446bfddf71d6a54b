"""Candidate solutions of K'(s) = x, from the shape of the equation.

A change of variable is sought under which K' is a power, a power times an exponential, or a
ratio that gives a quadratic. SymPy's general solver is not used, as it can hang.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import sympy
from sympy import Add, Expr, Float, Function, Matrix, Mul, Pow, S, Symbol, exp, factor, log, sqrt

from spa_gen.declare.formula import node_count, substitute
from spa_gen.derive.expansion import expands_modestly

Solution = tuple[Expr, ...]
Symbols = tuple[Symbol, ...]
_MOST_NODES_EXPANDED = 40
_MOST_SYMBOLS = 8
_HIGHEST_POWER = 4
_MOST_TERMS = 300
_MOST_CHANGES = 5
"""Each distinct pole or root offers a change or two, and three of them already make a cubic."""


class wrightomega(Function):
    """LambertW(exp(z)), which cannot overflow."""


def candidates(
    gradient: list[Expr], variables: Symbols, points: Symbols, numbers: dict[Symbol, Float]
) -> Iterator[Solution]:
    """Some may lie outside the domain. `numbers` are ordinary values of the constants."""
    new = tuple(Symbol(f"_u{index}", positive=True) for index in range(len(variables)))
    coupled = len(variables) == 2 and gradient[0].has(variables[1])
    options = [
        dict.fromkeys(_changes(Add(*gradient), s, u)) for s, u in zip(variables, new, strict=True)
    ]
    if max(map(len, options)) > _MOST_CHANGES:
        return
    for change in product(*options):
        old_as_new = dict(zip(variables, change, strict=True))
        slopes = [_changed(slope, old_as_new, new) for slope in gradient]
        roots: Iterable[Solution]
        if coupled:
            roots = _coupled_roots(slopes, new, points)
        else:
            equations = zip(slopes, new, points, strict=True)
            roots = product(*(_roots(slope, u, x, numbers) for slope, u, x in equations))
        for root in roots:
            yield tuple(formula.xreplace(dict(zip(new, root, strict=True))) for formula in change)


def _changes(formula: Expr, s: Symbol, u: Symbol) -> Iterator[Expr]:
    """s in terms of u, where u is a linear base, its square root, an exponential, or s itself."""
    for power in sorted(formula.atoms(Pow), key=sympy.default_sort_key):
        slope = power.base.diff(s)
        if slope != 0 and not slope.has(s) and power.base != s:
            start = power.base.subs(s, 0)
            yield (start - u) / -slope
            if power.exp.is_Rational and power.exp.q == 2:
                yield (start - u**2) / -slope
    slopes = {wave.exp.diff(s) for wave in formula.atoms(exp) if wave.has(s)}
    if rates := [rate for rate in slopes if not rate.has(s)]:
        yield log(u) / sympy.gcd_list(sorted(rates, key=sympy.default_sort_key))
    yield u


def _changed(formula: Expr, change: dict[Symbol, Expr], new: Symbols) -> Expr:
    def simplified(node: Expr) -> Expr:
        if not node.has(*new) or node.is_Atom:
            return node
        node = node.func(*map(simplified, node.args))
        short_sum = isinstance(node, Add) and node_count(node) < _MOST_NODES_EXPANDED
        return sympy.expand_mul(node) if short_sum else node

    waves = {wave: exp(sympy.expand_mul(wave.exp)) for wave in formula.atoms(exp)}
    return simplified(substitute(substitute(formula, waves), change))


class _Monomial(NamedTuple):
    """`constant * exp(exponent)`, times a power of each variable."""

    constant: Expr
    powers: list[Expr]
    exponent: Expr


def _monomial(formula: Expr, new: Symbols) -> _Monomial | None:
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
        elif isinstance(base, Mul | Pow) and base != part and (inner := _monomial(base, new)):
            constant *= inner.constant**power
            exponent += inner.exponent * power
            powers = [old + more * power for old, more in zip(powers, inner.powers, strict=True)]
        else:
            return None
    return _Monomial(constant, [factor(power) for power in powers], exponent)


def _roots(slope: Expr, u: Symbol, x: Symbol, numbers: dict[Symbol, Float]) -> Iterator[Expr]:
    if monomial := _monomial(slope, (u,)):
        yield from _monomial_roots(monomial, u, x)
    elif slope.is_rational_function(u) and len(slope.free_symbols) <= _MOST_SYMBOLS:
        powers = (abs(power.exp) for power in slope.atoms(Pow) if power.base.has(u))
        affordable = max(powers, default=1) <= _HIGHEST_POWER
        if affordable and expands_modestly(slope, _MOST_TERMS) and _reduced_degree(slope, u) <= 2:
            yield from _rational_roots(slope, u, x, numbers)


def _reduced_degree(ratio: Expr, u: Symbol) -> int:
    """In lowest terms. With arbitrary numbers for the constants, that takes next to no work."""
    constants = sorted(ratio.free_symbols - {u}, key=str)
    numeric = ratio.xreplace({each: S(1009 + 97 * k**3) / 613 for k, each in enumerate(constants)})
    try:
        reduced = sympy.QQ.frac_field(u).from_sympy(numeric)
    except (ValueError, sympy.CoercionFailed):  # A root or a log of a constant: no verdict.
        return 0
    return max(reduced.numer.degree(), reduced.denom.degree())


def _monomial_roots(monomial: _Monomial, u: Symbol, x: Symbol) -> Iterator[Expr]:
    constant, (power,), exponent = monomial
    rate, offset = exponent.diff(u), exponent.subs(u, 0)
    if power == 0 or rate.has(u):
        return
    if rate != 0:
        size = rate / power
        yield wrightomega(log(size * (x / constant) ** (1 / power)) - offset / power) / size
        return
    ratio = x / (constant * exp(offset))
    if power.could_extract_minus_sign():
        ratio, power = 1 / ratio, -power
    yield Pow(ratio, 1 / power, evaluate=False)


def _rational_roots(
    slope: Expr, u: Symbol, x: Symbol, numbers: dict[Symbol, Float]
) -> Iterator[Expr]:
    numerator, denominator = sympy.fraction(sympy.cancel(slope))
    coefficients = sympy.Poly(numerator - x * denominator, u).all_coeffs()
    if len(coefficients) == 2:
        yield factor(-coefficients[1] / coefficients[0])
    elif len(coefficients) == 3:
        a, b, c = map(factor, coefficients)
        sign = -1 if substitute(b, numbers | {x: Float(1)}).evalf().is_negative else 1
        # Each root in the form that adds terms of one sign.
        total = b + sign * sqrt(factor(b * b - 4 * a * c))
        yield sympy.factor_terms(-2 * c / total)
        yield sympy.factor_terms(-total / (2 * a))


def _coupled_roots(slopes: list[Expr], new: Symbols, points: Symbols) -> Iterator[Solution]:
    """Two equations that are linear in the logs of the variables, or in the variables."""
    monomials = [m for slope in slopes if (m := _monomial(slope, new)) and m.exponent == 0]
    if len(monomials) == len(slopes):
        inverse = _inverse(Matrix([each.powers for each in monomials]), new)
        ratios = [x / each.constant for x, each in zip(points, monomials, strict=True)]
        if inverse is not None:
            yield tuple(Mul(*map(_held_power, ratios, row)) for row in inverse.tolist())
    elif (inverse := _inverse(Matrix(slopes).jacobian(new), new)) is not None:
        sides = Matrix(points) - Matrix(slopes).subs(dict.fromkeys(new, 0))
        yield tuple(map(factor, inverse * sides))


def _inverse(matrix: Matrix, new: Symbols) -> Matrix | None:
    if matrix.has(*new) or (determinant := factor(matrix.det())) == 0:
        return None
    return (matrix.adjugate() / determinant).applyfunc(factor)


def _held_power(base: Expr, exponent: Expr) -> Expr:
    return Pow(base, exponent, evaluate=exponent in (0, 1))
