"""The whole model's CGF and its derivatives as one stable formula, by the chain rule."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy
from sympy import Expr, Function, Integral, S, Symbol, exp, log

from spa_gen.declare import model as tree
from spa_gen.declare.formula import node_count, power, substitute
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.declare.own_formulas import is_finite, logs_expanded
from spa_gen.declare.stable_functions import anchored, expm1, log1p
from spa_gen.derive.difference import with_log1p
from spa_gen.derive.leaves import BASE, RISE, leaf_kernels, patched, stable_form
from spa_gen.derive.process import expected_count

_MOST_PARTS = 16
_MOST_NODES = 6000


class Unfusable(Exception):
    pass


class held(Function):
    """A family's argument under its name, kept whole so that kernels can share its value."""

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.args[0].diff(symbol)


class Jet(NamedTuple):
    """A value, its gradient, and its Hessian's upper triangle row by row."""

    value: Expr
    gradient: tuple[Expr, ...]
    hessian: tuple[Expr, ...]

    @classmethod
    def of(cls, value: Expr, variables: tuple[Symbol, ...], plain: Expr | None = None) -> Jet:
        """`plain` is an equal formula to differentiate instead."""
        source = value if plain is None else plain
        pairs = combinations_with_replacement(variables, 2)
        return cls(
            value,
            tuple(source.diff(v) for v in variables),
            tuple(source.diff(*pair) for pair in pairs),
        )

    def flat(self) -> tuple[Expr, ...]:
        return self.value, *self.gradient, *self.hessian

    def through(self, value: Expr, slope: Expr, curvature: Expr) -> Jet:
        """f(self), from f and its two derivatives at this value."""
        products = (a * b for a, b in combinations_with_replacement(self.gradient, 2))
        hessian = (
            curvature * product + slope * own
            for product, own in zip(products, self.hessian, strict=True)
        )
        return Jet(value, tuple(slope * g for g in self.gradient), tuple(hessian))

    def scaled(self, factor: Expr) -> Jet:
        return self.through(factor * self.value, factor, S.Zero)

    def plus(self, other: Jet) -> Jet:
        gradient, hessian = (
            tuple(a + b for a, b in zip(*pair, strict=True))
            for pair in zip(self[1:], other[1:], strict=True)
        )
        return Jet(self.value + other.value, gradient, hessian)


def fused_jet(model: Model, variables: tuple[Symbol, ...]) -> Jet | None:
    """None where the runtime's combinators do better: mixtures, tables and very large models."""
    if model.size > _MOST_PARTS:
        return None
    try:
        jet = _jet(model, tuple(Jet.of(variable, variables) for variable in variables))
    except Unfusable:
        return None
    formulas = [formula.replace(exp, _exponential) for formula in jet.flat()]
    if not all(map(is_finite, formulas)) or any(formula.has(sympy.I) for formula in formulas):
        return None
    return Jet(
        formulas[0], tuple(formulas[1 : 1 + len(variables)]), tuple(formulas[1 + len(variables) :])
    )


def sensitivities(cgf: Expr, parameters: tuple[Symbol, ...]) -> list[Expr] | None:
    """K's derivative in each parameter, on the exponentials that K itself needs."""
    known = {exp(each.args[0]): each + 1 for each in cgf.atoms(expm1)}
    slopes = [cgf.diff(parameter).xreplace(known) for parameter in parameters]
    return slopes if slopes and sum(map(node_count, slopes)) <= _MOST_NODES / 3 else None


def _exponential(exponent: Expr) -> Expr:
    factor, inner = exponent.as_coeff_Mul()
    if isinstance(inner, log1p) and factor.is_Integer and abs(factor) <= 2:
        return power(1 + inner.args[0], factor)
    return exp(exponent)


def _jet(model: Model, at: tuple[Jet, ...]) -> Jet:
    jet = _compose(model, at)
    if sum(map(node_count, jet.flat())) > _MOST_NODES:
        raise Unfusable
    return jet


def _compose(model: Model, at: tuple[Jet, ...]) -> Jet:
    inner = at[0]
    match model:
        case tree.Leaf():
            return inner.through(*_at(model, inner.value, *_leaf_jet(model).flat()))
        case tree.Point():
            return inner.scaled(model.value)
        case tree.Affine():
            return _jet(model.parts[0], (inner.scaled(model.scale),)).plus(
                inner.scaled(model.shift)
            )
        case tree.Sum():
            first, *others = (_jet(part, at) for part in model.parts)
            for other in others:
                first = first.plus(other)
            return first
        case tree.Placed():
            return _jet(
                model.parts[0],
                (at[0].scaled(S(model.into[0])).plus(at[1].scaled(S(model.into[1]))),),
            )
        case tree.PairLeaf():  # A pair's arguments are always the variables themselves.
            return Jet.of(stable_form(model.cgf), tree.PAIR, logs_expanded(model.cgf))
        case tree.Compound():
            return _jet(model.parts[0], (_jet(model.parts[1], at),))
        case tree.MixedPoisson():
            return _jet(
                model.parts[0],
                (inner.through(expm1(inner.value), exp(inner.value), exp(inner.value)),),
            )
        case tree.ZeroTruncated(parts=(tree.Leaf(opaque=False, support=(0, _)) as count,)):
            return inner.through(*_at(count, inner.value, *_truncated(count)))
    raise Unfusable


def _leaf_jet(leaf: tree.Leaf) -> Jet:
    stable = leaf_kernels(leaf).stable
    if stable.has(patched):
        raise Unfusable
    jet = Jet.of(
        stable, (VARIABLE,), stable if leaf.stable is not None else logs_expanded(leaf.cgf)
    )
    return Jet(stable, (with_log1p(jet.gradient[0]),), (with_log1p(jet.hessian[0]),))


def _at(leaf: tree.Leaf, point: Expr, *formulas: Expr) -> list[Expr]:
    arguments = {name: expected_count(value, stable=True) for name, value in leaf.arguments.items()}
    if any(value.has(Integral) for value in arguments.values()):
        raise Unfusable
    for name, value in arguments.items():
        if value.free_symbols and not value.is_Symbol:
            arguments[name] = held(value, Symbol(f"_{leaf.name}_{name.name.lstrip('_')}"))
    return [substitute(formula, arguments | {VARIABLE: point}) for formula in formulas]


def _truncated(count: tree.Leaf) -> tuple[Expr, Expr, Expr]:
    """log((M - p0) / (1 - p0)) and its derivatives, from the count's gain over its atom."""
    increment, (level, slope, curvature) = leaf_kernels(count).increment, _leaf_jet(count).flat()
    if increment is None:
        raise Unfusable
    share, mass = (
        -expm1(-substitute(increment, {BASE: S.Zero, RISE: z})) for z in (exp(VARIABLE), S.One)
    )
    value = anchored(expm1(level) / mass, level + log(share / mass))
    return value, slope / share, (curvature - slope**2 * (1 - share) / share) / share
