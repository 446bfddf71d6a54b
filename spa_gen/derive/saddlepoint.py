"""Closed-form saddlepoints, derived from the shape of the equation K'(s) = x.

A change of variable is sought under which K' is a power, a power times an exponential, or a
ratio that gives a quadratic. SymPy's general solver is not used, as it can hang.
"""

import random
from collections.abc import Iterator
from itertools import product

import numpy as np
import sympy
from sympy import (
    Add,
    Expr,
    Float,
    Function,
    LambertW,
    Mul,
    Pow,
    S,
    Symbol,
    exp,
    log,
    sqrt,
)

from spa_gen.conditions import CONDITIONS
from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import Rule
from spa_gen.declare.own_formulas import logs_expanded

_MOST_NODES = 120
_DIGITS = 40
Solution = tuple[Expr, ...]


class wrightomega(Function):
    """LambertW(exp(z)), which cannot overflow."""


def with_lambert(formula: Expr) -> Expr:
    return formula.replace(
        wrightomega, lambda z: LambertW(sympy.powsimp(sympy.expand_power_exp(exp(z))))
    )


def closed_form(
    cgf: Expr, variables: tuple[Symbol, ...], points: tuple[Symbol, ...], rules: tuple[Rule, ...]
) -> Solution | None:
    """The solution for each variable, checked numerically; None if no closed form is found."""
    if node_count(cgf) > _MOST_NODES or cgf.atoms(sympy.core.function.AppliedUndef, sympy.Integral):
        return None
    sample = _sample(sorted(cgf.free_symbols - set(variables), key=str), rules)
    held: dict[Expr, Symbol] = {}
    positive = _with_constants_held(logs_expanded(cgf), variables, sample, held)
    gradient = [positive.diff(variable) for variable in variables]
    numbers = {new: substitute(old, sample).evalf(_DIGITS) for old, new in held.items()}
    for solution in _candidates(gradient, variables, points, numbers):
        if _solves(solution, gradient, variables, points, numbers):
            return tuple(
                substitute(formula, {new: old for old, new in held.items()}) for formula in solution
            )
    return None


def _with_constants_held(
    formula: Expr,
    variables: tuple[Symbol, ...],
    sample: dict[Expr, Float],
    held: dict[Expr, Symbol],
) -> Expr:
    """Each constant but a simple fraction becomes a positive symbol, or minus one.

    That bares the equation's shape, and keeps SymPy from taking exact roots of long numbers.
    """
    if formula in variables or formula.is_Rational and max(abs(formula.p), formula.q) <= 100:
        return formula
    if not formula.has(*variables):
        factor, rest = formula.as_coeff_Mul()
        if rest == 1 or not factor.is_Integer or abs(factor) > 100:
            factor, rest = S.One, formula
        sign = -1 if substitute(rest, sample).evalf().is_negative else 1
        return sign * factor * held.setdefault(sign * rest, Symbol(f"_k{len(held)}", positive=True))
    parts = formula.args
    if isinstance(formula, Add | Mul):
        constant, varying = formula.as_independent(*variables)
        parts = (constant, *formula.make_args(varying))
    return formula.func(*(_with_constants_held(part, variables, sample, held) for part in parts))


def _sample(parameters: list[Symbol], rules: tuple[Rule, ...]) -> dict[Expr, Float]:
    """Ordinary values that meet as many of the rules as a short search can."""
    rng = random.Random(0)
    values = {symbol: rng.uniform(0.2, 0.45) for symbol in parameters}
    for _ in range(60):
        numbers = {symbol: Float(value) for symbol, value in values.items()}
        results = (
            (rule, substitute(rule.value, numbers).evalf())
            for rule in rules
            if rule.value.free_symbols <= values.keys()
        )
        broken = [
            rule
            for rule, value in results
            if not (value.is_real and CONDITIONS[rule.condition](np.float64(value)))
        ]
        if not broken:
            break
        symbol = rng.choice(sorted(broken[0].value.free_symbols, key=str))
        values[symbol] = rng.choice([rng.uniform(0.1, 0.9), rng.uniform(1.2, 1.8), 1.0, 3.0])
    return {symbol: Float(value, _DIGITS) for symbol, value in values.items()}


def _changes(formula: Expr, s: Symbol, u: Symbol) -> Iterator[Expr]:
    """s in terms of u, where u is a linear base, its square root, an exponential, or s itself."""
    for power in sorted(formula.atoms(Pow), key=sympy.default_sort_key):
        slope = power.base.diff(s)
        if slope != 0 and not slope.has(s) and power.base != s:
            start = power.base.subs(s, 0)
            yield (start - u) / -slope
            if power.exp.is_Rational and power.exp.q == 2:
                yield (start - u**2) / -slope
    rates = {wave.args[0].diff(s) for wave in formula.atoms(exp) if wave.has(s)}
    if rates := sorted((rate for rate in rates if not rate.has(s)), key=sympy.default_sort_key):
        yield log(u) / sympy.gcd_list(rates)
    yield u


def _changed(formula: Expr, change: dict[Symbol, Expr], new: tuple[Symbol, ...]) -> Expr:
    def simplified(node: Expr) -> Expr:
        if not node.has(*new) or node.is_Atom:
            return node
        node = node.func(*map(simplified, node.args))
        return sympy.expand_mul(node) if isinstance(node, Add) and node_count(node) < 40 else node

    waves = {wave: exp(sympy.expand_mul(wave.args[0])) for wave in formula.atoms(exp)}
    return simplified(substitute(substitute(formula, waves), change))


def _monomial(formula: Expr, new: tuple[Symbol, ...]) -> tuple[Expr, list[Expr], Expr] | None:
    """(A, powers, E) such that the formula is A * product(u**power) * exp(E)."""
    constant, powers, exponent = S.One, [S.Zero] * len(new), S.Zero
    for factor in Mul.make_args(sympy.factor_terms(formula)):
        base, power = factor.as_base_exp()
        if isinstance(factor, exp):
            exponent += factor.args[0]
        elif not factor.has(*new):
            constant *= factor
        elif base in new and not power.has(*new):
            powers[new.index(base)] += power
        elif (
            isinstance(base, Mul | Pow)
            and base != factor
            and not power.has(*new)
            and (inner := _monomial(base, new))
        ):
            constant, exponent = constant * inner[0] ** power, exponent + inner[2] * power
            powers = [old + more * power for old, more in zip(powers, inner[1], strict=True)]
        else:
            return None
    return constant, [sympy.factor(power) for power in powers], exponent


def _roots(slope: Expr, u: Symbol, x: Symbol, numbers: dict[Symbol, Float]) -> Iterator[Expr]:
    if monomial := _monomial(slope, (u,)):
        constant, (power,), exponent = monomial
        rate, offset = exponent.diff(u), exponent.subs(u, 0)
        if power != 0 and rate == 0:
            ratio = x / (constant * exp(offset))
            flipped = power.could_extract_minus_sign()
            yield Pow(
                1 / ratio if flipped else ratio, 1 / (-power if flipped else power), evaluate=False
            )
        elif power != 0 and not rate.has(u):
            size = rate / power
            yield wrightomega(log(size * (x / constant) ** (1 / power)) - offset / power) / size
        return
    if (
        not slope.is_rational_function(u)
        or any(p.base.has(u) and abs(p.exp) > 4 for p in slope.atoms(Pow))
        or len(slope.free_symbols) > 8
    ):
        return
    numerator, denominator = sympy.fraction(sympy.cancel(slope))
    coefficients = [
        sympy.factor(c) for c in sympy.Poly(numerator - x * denominator, u).all_coeffs()
    ]
    if len(coefficients) == 2:
        yield sympy.factor(-coefficients[1] / coefficients[0])
    elif len(coefficients) == 3:
        a, b, c = coefficients
        root = sqrt(sympy.factor(b * b - 4 * a * c))
        sign = -1 if substitute(b, numbers | {x: Float(1)}).evalf().is_negative else 1
        # Each root in the form that adds terms of one sign.
        yield sympy.factor_terms(-2 * c / (b + sign * root))
        yield sympy.factor_terms(-(b + sign * root) / (2 * a))


def _candidates(
    gradient: list[Expr],
    variables: tuple[Symbol, ...],
    points: tuple[Symbol, ...],
    numbers: dict[Symbol, Float],
) -> Iterator[Solution]:
    new = tuple(Symbol(f"_u{index}", positive=True) for index in range(len(variables)))
    separate = all(
        not slope.has(*set(variables) - {own})
        for slope, own in zip(gradient, variables, strict=True)
    )
    options = [
        list(dict.fromkeys(_changes(Add(*gradient), s, u)))
        for s, u in zip(variables, new, strict=True)
    ]
    for change in product(*options):
        slopes = [
            _changed(slope, dict(zip(variables, change, strict=True)), new) for slope in gradient
        ]
        if separate:
            roots = product(
                *(
                    _roots(slope, u, x, numbers)
                    for slope, u, x in zip(slopes, new, points, strict=True)
                )
            )
        else:
            roots = _coupled_roots(slopes, new, points)
        for root in roots:
            yield tuple(formula.xreplace(dict(zip(new, root, strict=True))) for formula in change)


def _coupled_roots(
    slopes: list[Expr], new: tuple[Symbol, ...], points: tuple[Symbol, ...]
) -> Iterator[Solution]:
    """Two equations that are linear, in the variables or in their logs."""
    monomials = [_monomial(slope, new) for slope in slopes]
    in_logs = all(each and each[2] == 0 for each in monomials)
    if in_logs:
        matrix = sympy.Matrix([each[1] for each in monomials if each])
        sides = [x / each[0] for x, each in zip(points, monomials, strict=True) if each]
    else:
        matrix = sympy.Matrix(slopes).jacobian(new)
        sides = [
            x - slope.subs(dict.fromkeys(new, 0)) for x, slope in zip(points, slopes, strict=True)
        ]
    if not matrix.has(*new) and (determinant := sympy.factor(matrix.det())) != 0:
        rows = (matrix.adjugate() / determinant).applyfunc(sympy.factor).tolist()
        if in_logs:
            yield tuple(
                Mul(
                    *(
                        Pow(side, weight, evaluate=weight in (0, 1))
                        for side, weight in zip(sides, row, strict=True)
                    )
                )
                for row in rows
            )
        else:
            yield tuple(
                sympy.factor(Add(*(side * weight for side, weight in zip(sides, row, strict=True))))
                for row in rows
            )


def _solves(
    solution: Solution,
    gradient: list[Expr],
    variables: tuple[Symbol, ...],
    points: tuple[Symbol, ...],
    numbers: dict[Symbol, Float],
) -> bool:
    """Whether it gives back tilts on both sides of 0: a root may lie outside the domain."""
    slopes = [substitute(slope, numbers) for slope in gradient]
    zero = dict.fromkeys(variables, Float("1e-35", 3 * _DIGITS))
    sizes = []
    for slope, s in zip(slopes, variables, strict=True):
        second, third = (abs(substitute(slope.diff(s, n), zero).evalf(_DIGITS)) for n in (1, 2))
        if not (second.is_positive and third.is_real):
            return False
        sizes.append(1 / (sqrt(second) + third / second))
    for fraction in (-0.3, 0.02):
        tilts = {
            s: (Float(fraction, _DIGITS) * size).evalf(_DIGITS)
            for s, size in zip(variables, sizes, strict=True)
        }
        targets = {
            x: substitute(slope, tilts).evalf(_DIGITS)
            for x, slope in zip(points, slopes, strict=True)
        }
        for formula, tilt in zip(solution, tilts.values(), strict=True):
            value = with_lambert(substitute(formula, numbers | targets)).evalf(_DIGITS)
            if not (value.is_real and abs(value / tilt - 1) < 1e-9):
                return False
    return True
