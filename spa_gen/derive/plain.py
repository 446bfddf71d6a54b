"""A model's CGF, domain and cumulants in the plain form that people read."""

from __future__ import annotations

from dataclasses import replace
from math import comb

import sympy
from sympy import Add, Expr, Function, Mul, S, Symbol, exp, log, oo

from spa_gen.declare import model as tree
from spa_gen.declare.formula import node_count, power, substitute, to_formula
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.declare.own_formulas import is_finite, limit_at, logs_expanded, singular_bases
from spa_gen.declare.stable_functions import log1p
from spa_gen.derive.leaves import leaf_kernels, patched
from spa_gen.derive.process import expected_count
from spa_gen.derive.tidy import tidy

_LARGEST_TABLE_SHOWN = 12
_MOST_NODES = 20_000


def exponential(cgf: Expr) -> Expr:
    """exp(K), with each multiple of a log as a power."""
    factors, rest = [], []
    for term in Add.make_args(cgf):
        logs = [factor for factor in Mul.make_args(term) if isinstance(factor, log)]
        if len(logs) == 1:
            factors.append(power(logs[0].args[0], term / logs[0]))
        else:
            rest.append(term)
    return Mul(*factors) * exp(Add(*rest))


def composed(formula: Expr, point: Expr) -> Expr:
    """The formula at a point that may be another CGF."""
    waves = {
        wave: exponential(substitute(wave.args[0], {VARIABLE: point}))
        for wave in formula.atoms(exp)
        if not (wave.args[0] / VARIABLE).has(VARIABLE)
    }
    return substitute(formula, waves | {VARIABLE: point})


def filled_in(leaf: tree.Leaf, formula: Expr) -> Expr:
    values = {name: expected_count(value) for name, value in leaf.arguments.items()}
    return substitute(S(formula), values).replace(log1p, lambda x: log(tidy(1 + x)))


class Plain:
    """Plain formulas for the parts of one model. `named` lists those with no closed form."""

    def __init__(self, model: Model) -> None:
        self.named = list({id(part): part for part in model.walk() if _is_named(part)}.values())

    def function(self, part: Model, letter: str = "M") -> Function:
        """The name of a part's transform or density: numbered if there are several."""
        index = next(i for i, each in enumerate(self.named, 1) if each is part)
        return Function(f"{letter}_{index}" if len(self.named) > 1 else letter)

    def cgf(self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)) -> Expr:
        point = at[0]
        if _is_named(model):
            return log(self.function(model)(point))
        match model:
            case tree.Leaf():
                return composed(
                    filled_in(model, model.cgf) if model.shown is None else model.shown, point
                )
            case tree.Placed():
                return self.cgf(model.parts[0], (_placed(model, at),))
            case tree.PairLeaf():
                return substitute(model.cgf, dict(zip(tree.PAIR, at, strict=True)))
            case tree.Point():
                return model.value * point
            case tree.Table():
                return log(Add(*(w * exponential(v * point) for v, w in _entries(model))))
            case tree.Affine():
                return self.cgf(model.parts[0], (model.scale * point,)) + model.shift * point
            case tree.Sum():
                return Add(*(self.cgf(part, at) for part in model.parts))
            case tree.Compound():
                return composed(self.cgf(model.parts[0]), self.cgf(model.parts[1], at))
            case tree.Mixture():
                return log(
                    Add(
                        *(
                            w * exponential(self.cgf(p, at))
                            for p, w in zip(model.parts, model.weights, strict=True)
                        )
                    )
                )
            case tree.MixedPoisson():
                return self.cgf(model.parts[0], (exponential(point) - 1,))
            case tree.ZeroTruncated():
                zero = self.zero_mass(model.parts[0])
                return log((exponential(self.cgf(model.parts[0], at)) - zero) / (1 - zero))
        raise TypeError(model)

    def zero_mass(self, count: Model) -> Expr:
        pgf = exponential(self.cgf(count))
        value = (
            limit_at(pgf, -oo)
            if node_count(pgf) < _MOST_NODES and not pgf.atoms(sympy.core.function.AppliedUndef)
            else None
        )
        return Symbol("p_0", positive=True) if value is None else value

    def conditions(
        self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)
    ) -> list[tuple[Expr, Expr, Expr]]:
        """The domain, as (low, quantity, high) for each quantity that is bounded."""
        point = at[0]
        match model:
            case tree.Leaf():
                low, high = (filled_in(model, end) for end in model.domain)
                if (low, high) != (-oo, oo):
                    return [(low, point, high if is_finite(high) else oo)]
                return [
                    (S.Zero, composed(margin, point), oo)
                    for margin in leaf_kernels(model).margins
                    if not margin.is_positive
                ]
            case tree.Density():
                end = (
                    S(0)
                    if model.upper_tail is None
                    else substitute(S(model.upper_tail[0]), model.arguments)
                )
                return (
                    []
                    if end == oo or model.upper_tail is None
                    else [(-oo, point, S.Zero if end.has(sympy.Piecewise) else end / model.scale)]
                )
            case tree.Layer() if model.limit != oo:
                return []
            case tree.Placed():
                at = (_placed(model, at),)
            case tree.PairLeaf():
                return [(S.Zero, base, oo) for base in singular_bases(model.cgf)]
            case tree.Affine():
                at = (model.scale * point,)
            case tree.MixedPoisson():
                at = (exponential(point) - 1,)
            case tree.Compound():
                count, claim = model.parts
                return self.conditions(claim, at) + self.conditions(count, (self.cgf(claim, at),))
        return list(
            dict.fromkeys(each for part in model.parts for each in self.conditions(part, at))
        )

    def cumulants(self, model: Model, order: int = 4) -> list[Expr]:
        """From order 1, by composing each part's own."""
        return [tidy(value) for value in self._cumulants(model, order)]

    def marginal(self, model: Model, axis: int) -> Model:
        if isinstance(model, tree.Placed):
            return model.parts[0] if model.into[axis] else tree.Point(value=S.Zero)
        if isinstance(model, tree.PairLeaf):
            return model.parts[axis]
        return replace(
            model,
            parts=tuple(
                self.marginal(part, axis) if part.is_pair else part for part in model.parts
            ),
        )

    def _cumulants(self, model: Model, order: int) -> list[Expr]:
        orders = range(1, order + 1)
        if _is_named(model):
            name = self.function(model, "m").name
            return _from_moments(
                [Symbol(f"{name}_{n}" if name == "m" else f"{name},{n}") for n in orders]
            )
        parts = [self.cumulants(part, order) for part in model.parts]
        match model:
            case tree.Leaf():
                stable = leaf_kernels(model).stable
                if stable.has(patched):
                    return [stable.args[2][n - 1] * sympy.factorial(n) for n in orders]
                cgf = logs_expanded(model.cgf)
                return [
                    filled_in(model, tidy(substitute(cgf.diff(VARIABLE, n), {VARIABLE: S.Zero})))
                    for n in orders
                ]
            case tree.Point():
                return [model.value, *[S.Zero] * (order - 1)]
            case tree.Table():
                return _from_moments([Add(*(w * v**n for v, w in _entries(model))) for n in orders])
            case tree.Affine():
                return [
                    model.scale**n * parts[0][n - 1] + (model.shift if n == 1 else 0)
                    for n in orders
                ]
            case tree.Sum():
                return [Add(*column) for column in zip(*parts, strict=True)]
            case tree.Compound():
                return _chained(*parts)
            case tree.MixedPoisson():
                return _chained(parts[0], [S.One] * order)
            case tree.Mixture():
                moments = [_chained([S.One] * order, part) for part in parts]
                return _from_moments(
                    [
                        Add(*(w * m[n] for w, m in zip(model.weights, moments, strict=True)))
                        for n in range(order)
                    ]
                )
            case tree.ZeroTruncated():
                return _from_moments(
                    [
                        m / (1 - self.zero_mass(model.parts[0]))
                        for m in _chained([S.One] * order, parts[0])
                    ]
                )
        raise TypeError(model)


def _is_named(part: Model) -> bool:
    large = isinstance(part, tree.Table) and part.values.size > _LARGEST_TABLE_SHOWN
    return large or isinstance(part, tree.Density | tree.Layer)


def _placed(model: tree.Placed, at: tuple[Expr, ...]) -> Expr:
    return model.into[0] * at[0] + model.into[1] * at[1]


def _entries(table: tree.Table) -> list[tuple[Expr, Expr]]:
    equal = sympy.Rational(1, table.values.size)
    weights = (
        [equal] * table.values.size if table.weights is None else map(to_formula, table.weights)
    )
    return list(zip(map(to_formula, table.values), weights, strict=True))


def _chained(outer: list[Expr], inner: list[Expr]) -> list[Expr]:
    """The derivatives of f(g) from those of f and g: Faa di Bruno's formula."""
    bell = [[S.One] + [S.Zero] * len(inner)]
    for n in range(1, len(inner) + 1):
        terms = (
            Add(*(comb(n - 1, i - 1) * inner[i - 1] * bell[n - i][k - 1] for i in range(1, n + 1)))
            for k in range(1, len(inner) + 1)
        )
        bell.append([S.Zero, *terms])
    return [Add(*(f * b for f, b in zip(outer, row[1:], strict=True))) for row in bell[1:]]


def _from_moments(moments: list[Expr]) -> list[Expr]:
    return _chained([(-1) ** n * sympy.factorial(n) for n in range(len(moments))], moments)
