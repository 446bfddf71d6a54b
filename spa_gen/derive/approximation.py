"""The saddlepoint approximation of one model, with its own K put in."""

from typing import NamedTuple

import sympy
from sympy import Expr, LambertW, Mul, Symbol, erfc, exp, pi, sign, sinh, sqrt

from spa_gen.declare.formula import is_finite, node_count, substitute
from spa_gen.declare.model import VARIABLE
from spa_gen.derive.expansion import expands_modestly
from spa_gen.derive.numeric import Numbers, real_at
from spa_gen.derive.tidy import equal_forms, signs_folded, tidy

_MOST_NODES_FACTORED = 60


class Approximation(NamedTuple):
    w: Expr
    u: Expr
    density: Expr
    """On a lattice, the mass."""
    tail: Expr


class Tilted(NamedTuple):
    """A point, with its saddlepoint and K and K'' there. All are in one variable."""

    x: Expr
    s: Expr
    level: Expr
    curvature: Expr


def at_root(derivatives: tuple[Expr, Expr, Expr], x: Symbol, root: Expr) -> Tilted:
    """The equation K' = x itself removes an exponential, which a Lambert root would not undo."""
    level, slope, curvature = derivatives
    if root.has(LambertW):
        waves = [wave for wave in slope.atoms(exp) if wave.has(VARIABLE)]
        wave, inner = max(waves, key=lambda each: (node_count(each), str(each))), Symbol("_inner")
        above, below = sympy.fraction(sympy.together(_opened(slope, wave, inner)))
        equation = sympy.expand_mul(above - x * below)
        if not (rate := equation.diff(inner)).has(inner) and rate != 0:
            value = {inner: -equation.subs(inner, 0) / rate}
            level, curvature = (
                tidy(_opened(k, wave, inner).xreplace(value)) for k in (level, curvature)
            )
    calls = (each for each in root.atoms(LambertW) if each.args[0].is_positive)
    held = {call: Symbol("_lambert", positive=True) for call in list(calls)[:1]}
    there = (_shortest(substitute(k, {VARIABLE: root.xreplace(held)})) for k in (level, curvature))
    return Tilted(x, root, *(k.xreplace({new: old for old, new in held.items()}) for k in there))


def _opened(formula: Expr, wave: Expr, inner: Symbol) -> Expr:
    """With `inner` for the wave, in every exponential that is a power of it times a simpler one."""

    def opened(other: Expr) -> Expr:
        rests = {power: sympy.expand_mul(other.exp - power * wave.exp) for power in (0, 1, -1, 2)}
        power = min(rests, key=lambda each: node_count(rests[each]) * rests[each].has(VARIABLE))
        return inner**power * exp(rests[power]) if power else other

    return formula.xreplace({each: opened(each) for each in formula.atoms(exp)})


def approximation(
    tilted: Tilted, step: Expr | None, mean: Expr, sample: Numbers | None
) -> Approximation:
    """On a lattice with this `step`, w and u are half a step higher. `sample` has s above 0."""
    x, s, level, curvature = tilted
    gap = _shortest(s * x - level)
    side = min(sign(s), sign(x - mean if is_finite(mean) else s), key=node_count)
    w = side * sqrt(2 * gap, evaluate=False)
    if sample is not None and (root := _square_root(2 * gap)) is not None:
        w = signs_folded(root if real_at(root, sample) > 0 else -root)
        gap = tidy(w**2 / 2)
    height = exp(-gap) / sqrt(2 * pi) / _root(curvature)
    if step is None:
        u = _shortest(s * _root(curvature))
    else:
        rise = exp(s * step)
        forms = 2 * sinh(s * step / 2, evaluate=False), (rise - 1) / sqrt(rise)
        u = min((_shortest(each / step * _root(curvature)) for each in forms), key=node_count)
        height = step * height
    tail = erfc(w / sqrt(2)) / 2 + exp(-gap) / sqrt(2 * pi) * (1 / u - 1 / w)
    if step is not None and x.is_Symbol:
        w, u, tail = (substitute(each, {x: x + step / 2}) for each in (w, u, tail))
    return Approximation(w, u, height, tail)


def _shortest(formula: Expr) -> Expr:
    return equal_forms(formula)[0]


def _root(formula: Expr) -> Expr:
    return (
        sqrt(formula)
        if node_count(formula) < _MOST_NODES_FACTORED
        else sqrt(formula, evaluate=False)
    )


def _square_root(formula: Expr) -> Expr | None:
    """Up to its sign, if it is a square times positive factors. That is smooth at the mean."""
    if node_count(formula) > _MOST_NODES_FACTORED or formula.atoms(sympy.Function, sympy.Float):
        return None
    positive = [symbol for symbol in formula.free_symbols if symbol.is_positive]
    squared = formula.xreplace({symbol: symbol**2 for symbol in positive})
    if not squared.is_rational_function() or not expands_modestly(squared, 20):
        return None
    roots = []
    for each in Mul.make_args(sympy.factor(squared)):
        base, power = each.as_base_exp()
        if not (power.is_even or base.is_positive):
            return None
        roots.append(base ** (power / 2))
    return _shortest(Mul(*roots).xreplace({symbol: sqrt(symbol) for symbol in positive}))
