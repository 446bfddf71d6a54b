"""Closed-form saddlepoints: candidates from the equation's shape, each checked numerically."""

import random

import numpy as np
import sympy
from sympy import Add, Expr, Float, LambertW, Mul, S, Symbol, exp, sqrt
from sympy.core.function import AppliedUndef

from spa_gen.conditions import CONDITIONS
from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import Rule
from spa_gen.declare.own_formulas import logs_expanded
from spa_gen.derive.roots import Solution, Symbols, candidates, wrightomega

_MOST_NODES = 120
_LARGEST_SIMPLE = 100
_DIGITS = 40
Numbers = dict[Symbol, Float]


def with_lambert(formula: Expr) -> Expr:
    return formula.replace(
        wrightomega, lambda z: LambertW(sympy.powsimp(sympy.expand_power_exp(exp(z))))
    )


def closed_form(
    cgf: Expr, variables: Symbols, points: Symbols, rules: tuple[Rule, ...]
) -> Solution | None:
    """The solution for each variable; None if no closed form is found."""
    if node_count(cgf) > _MOST_NODES or cgf.atoms(AppliedUndef, sympy.Integral):
        return None
    sample = _sample(sorted(cgf.free_symbols - set(variables), key=str), rules)
    held: dict[Expr, Symbol] = {}
    bare = _with_constants_held(logs_expanded(cgf), variables, sample, held)
    gradient = [bare.diff(variable) for variable in variables]
    numbers = {new: _value(old, sample) for old, new in held.items()}
    slopes = [substitute(slope, numbers) for slope in gradient]
    for solution in candidates(gradient, variables, points, numbers):
        if _solves([substitute(root, numbers) for root in solution], slopes, variables, points):
            restored = {new: old for old, new in held.items()}
            return tuple(substitute(root, restored) for root in solution)
    return None


def _value(formula: Expr, numbers: Numbers) -> Expr:
    return with_lambert(substitute(formula, numbers)).evalf(_DIGITS)


def _is_simple(number: Expr) -> bool:
    return number.is_Rational and max(abs(number.p), number.q) <= _LARGEST_SIMPLE


def _with_constants_held(
    formula: Expr, variables: Symbols, sample: Numbers, held: dict[Expr, Symbol]
) -> Expr:
    """Each constant but a simple fraction becomes a positive symbol, or minus one.

    That bares the equation's shape, and keeps SymPy from taking exact roots of long numbers.
    """
    if formula in variables or _is_simple(formula):
        return formula
    if not formula.has(*variables):
        factor, rest = formula.as_coeff_Mul()
        if not (factor.is_Integer and _is_simple(factor)):
            factor, rest = S.One, formula
        sign = -1 if _value(rest, sample).is_negative else 1
        return sign * factor * held.setdefault(sign * rest, Symbol(f"_k{len(held)}", positive=True))
    parts = formula.args
    if isinstance(formula, Add | Mul):
        constant, varying = formula.as_independent(*variables)
        parts = (constant, *formula.make_args(varying))
    return formula.func(*(_with_constants_held(part, variables, sample, held) for part in parts))


def _sample(parameters: list[Symbol], rules: tuple[Rule, ...]) -> Numbers:
    """Ordinary values that meet as many of the rules as a short search can."""
    rng = random.Random(0)
    values = {symbol: Float(rng.uniform(0.2, 0.45), _DIGITS) for symbol in parameters}
    relevant = [rule for rule in rules if rule.value.free_symbols <= values.keys()]
    for _ in range(60):
        broken = next((rule for rule in relevant if not _holds(rule, values)), None)
        if broken is None:
            break
        symbol = rng.choice(sorted(broken.value.free_symbols, key=str))
        guess = rng.choice([rng.uniform(0.1, 0.9), rng.uniform(1.2, 1.8), 1.0, 3.0])
        values[symbol] = Float(guess, _DIGITS)
    return values


def _holds(rule: Rule, values: Numbers) -> bool:
    value = _value(rule.value, values)
    return bool(value.is_extended_real and CONDITIONS[rule.condition](np.float64(value)))


def _solves(solution: list[Expr], slopes: list[Expr], variables: Symbols, points: Symbols) -> bool:
    """Whether it gives back tilts on both sides of 0: a root may lie outside the domain."""
    near_zero = dict.fromkeys(variables, Float("1e-35", 3 * _DIGITS))
    reach = {}
    for slope, s in zip(slopes, variables, strict=True):
        second, third = (abs(_value(slope.diff(s, n), near_zero)) for n in (1, 2))
        if not (second.is_positive and third.is_real):
            return False
        reach[s] = 1 / (sqrt(second) + third / second)
    for fraction in (-0.3, 0.02):
        tilts = {s: (Float(fraction, _DIGITS) * reach[s]).evalf(_DIGITS) for s in variables}
        targets = {x: _value(slope, tilts) for x, slope in zip(points, slopes, strict=True)}
        for root, tilt in zip(solution, tilts.values(), strict=True):
            value = _value(root, targets)
            if not (value.is_real and abs(value / tilt - 1) < 1e-9):
                return False
    return True
