"""Candidate solutions of K'(s) = x: changes of variable that give the equation a known form."""

from collections.abc import Iterator
from itertools import product

import sympy
from sympy import Add, Expr, Matrix, Mul, Pow, Symbol, exp, factor, log

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import PAIR
from spa_gen.derive.equations import as_monomial, roots_of
from spa_gen.derive.numeric import Numbers

Solution = tuple[Expr, ...]
Symbols = tuple[Symbol, ...]
_MOST_NODES_EXPANDED = 40
_MOST_CHANGES = 5
"""Each distinct pole or root offers a change or two, and three of them already make a cubic."""


def candidates(
    gradient: list[Expr], variables: Symbols, points: Symbols, numbers: Numbers
) -> Iterator[Solution]:
    """Some may lie outside the domain. `numbers` are ordinary values of the constants."""
    new = tuple(Symbol(f"_u{index}", positive=True) for index in range(len(variables)))
    coupled = len(variables) == 2 and gradient[0].has(variables[1])
    options = [_changes(Add(*gradient), s, u) for s, u in zip(variables, new, strict=True)]
    numbers = numbers | dict.fromkeys(points, 1.0)
    for change in product(*options):
        old_as_new = dict(zip(variables, change, strict=True))
        slopes = [_changed(slope, old_as_new, new) for slope in gradient]
        equations = zip(slopes, new, points, strict=True)
        for root in (
            _coupled_roots(slopes, new, points, numbers)
            if coupled
            else product(*(roots_of(slope, u, x, numbers) for slope, u, x in equations))
        ):
            yield tuple(formula.xreplace(dict(zip(new, root, strict=True))) for formula in change)


def _changes(formula: Expr, s: Symbol, u: Symbol) -> list[Expr]:
    """s in terms of u, which is s, an exponential, a linear base in one of those, or its root."""
    changes, later = list(_by_bases(formula, s, u)), list[Expr]()
    slopes = {wave.exp.diff(s) for wave in formula.atoms(exp) if wave.has(s)}
    if rates := [rate for rate in slopes if not rate.has(s)]:
        rate = sympy.gcd_list(sorted(rates, key=sympy.default_sort_key))
        changes.append(log(u) / rate)
        if formula.free_symbols.isdisjoint(set(PAIR) - {s}):
            wave = Symbol("_wave", positive=True)
            in_wave = _changed(formula, {s: log(wave) / rate}, (wave,))
            later = [log(each) / rate for each in _by_bases(in_wave, wave, u)]
    changes = list(dict.fromkeys([*changes, u, *later[:1]]))
    return changes if len(changes) <= _MOST_CHANGES else []


def _by_bases(formula: Expr, s: Symbol, u: Symbol) -> Iterator[Expr]:
    for power in sorted(formula.atoms(Pow), key=sympy.default_sort_key):
        slope = power.base.diff(s)
        if slope != 0 and not slope.has(s) and power.base != s:
            start = power.base.subs(s, 0)
            yield (start - u) / -slope
            if power.exp.is_Rational and power.exp.q == 2:
                yield (start - u**2) / -slope


def _changed(formula: Expr, change: dict[Symbol, Expr], new: Symbols) -> Expr:
    def simplified(node: Expr) -> Expr:
        if not node.has(*new) or node.is_Atom:
            return node
        node = node.func(*map(simplified, node.args))
        short_sum = isinstance(node, Add) and node_count(node) < _MOST_NODES_EXPANDED
        return sympy.expand_mul(node) if short_sum else node

    waves = {wave: exp(sympy.expand_mul(wave.exp)) for wave in formula.atoms(exp)}
    return simplified(substitute(substitute(formula, waves), change))


def _coupled_roots(
    slopes: list[Expr], new: Symbols, points: Symbols, numbers: Numbers
) -> Iterator[Solution]:
    """Of two equations that are linear in the variables' logs, in both variables, or in each."""
    monomials = [m for slope in slopes if (m := as_monomial(slope, new)) and m.exponent == 0]
    if len(monomials) == len(slopes):
        inverse = _inverse(Matrix([each.powers for each in monomials]), new)
        ratios = [x / each.constant for x, each in zip(points, monomials, strict=True)]
        if inverse is not None:
            yield tuple(Mul(*map(_held_power, ratios, row)) for row in inverse.tolist())
    elif (inverse := _inverse(Matrix(slopes).jacobian(new), new)) is not None:
        sides = Matrix(points) - Matrix(slopes).subs(dict.fromkeys(new, 0))
        yield tuple(map(factor, inverse * sides))
    elif not any(slope.diff(u).has(u) for slope, u in zip(slopes, new, strict=True)):
        yield from product(*(_by_elimination(slopes, new, points, numbers, k) for k in (0, 1)))


def _by_elimination(
    slopes: list[Expr], new: Symbols, points: Symbols, numbers: Numbers, kept: int
) -> Iterator[Expr]:
    """Roots for one variable, once the other's own equation has been solved for that."""
    other, slope = new[1 - kept], slopes[1 - kept]
    value = (points[1 - kept] - slope.subs(other, 0)) / slope.diff(other)
    return roots_of(slopes[kept].xreplace({other: value}), new[kept], points[kept], numbers)


def _inverse(matrix: Matrix, new: Symbols) -> Matrix | None:
    if matrix.has(*new) or (determinant := factor(matrix.det())) == 0:
        return None
    return (matrix.adjugate() / determinant).applyfunc(factor)


def _held_power(base: Expr, exponent: Expr) -> Expr:
    return Pow(base, exponent, evaluate=exponent in (0, 1))
