"""A model's CGF, domain and cumulants in the plain form that people read."""

from __future__ import annotations

from dataclasses import replace
from math import factorial

from sympy import (
    Add,
    Expr,
    Function,
    Mul,
    Piecewise,
    Pow,
    Rational,
    S,
    Symbol,
    exp,
    factor,
    log,
    oo,
)

from spa_gen.declare import model as tree
from spa_gen.declare.asymptotes import limit_at
from spa_gen.declare.formula import exponential, is_finite, node_count, substitute, to_formula
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.declare.own_formulas import at_zero, logs_expanded, singular_bases
from spa_gen.declare.stable_functions import log1p
from spa_gen.derive.cumulants import chained, from_moments, of_mixture, to_moments
from spa_gen.derive.elementary import elementary_transform
from spa_gen.derive.leaves import leaf_kernels, patched
from spa_gen.derive.process import expected_count
from spa_gen.derive.tidy import tidy
from spa_gen.errors import SpecError
from spa_gen.names import unused_name

_LARGEST_TABLE_SHOWN = 12
_MOST_NODES_CANCELLED = 60
Condition = tuple[Expr, Expr, Expr]
"""A low bound, a quantity and a high bound."""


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
        self.model = model
        self.named = list({id(part): part for part in model.walk() if _is_named(part)}.values())

    def transform(self, part: Model) -> Function:
        """The name of a part's moment generating function: numbered if there are several."""
        index = next(i for i, each in enumerate(self.named, 1) if each is part)
        return Function(f"M_{index}" if len(self.named) > 1 else "M")

    def cgf(self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)) -> Expr:
        point = at[0]
        if _is_named(model):
            known = elementary_transform(model)
            return log(self.transform(model)(point) if known is None else composed(known, point))
        match model:
            case tree.Leaf():
                formula = filled_in(model, model.cgf) if model.shown is None else model.shown
                return composed(formula, point)
            case tree.Placed():
                return self.cgf(model.parts[0], (_placed(model, at),))
            case tree.PairLeaf():
                return substitute(model.cgf, dict(zip(tree.PAIR, at, strict=True)))
            case tree.Point():
                return model.value * point
            case tree.Table():
                return log(Add(*(w * exponential(v * point) for v, w in entries_of(model))))
            case tree.Affine():
                return self.cgf(model.parts[0], (model.scale * point,)) + model.shift * point
            case tree.Sum():
                return Add(*(self.cgf(part, at) for part in model.parts))
            case tree.Compound():
                return composed(self.cgf(model.parts[0]), self.cgf(model.parts[1], at))
            case tree.Mixture():
                transforms = [exponential(self.cgf(part, at)) for part in model.parts]
                return log(Add(*map(Mul, model.weights, transforms)))
            case tree.MixedPoisson():
                return self.cgf(model.parts[0], (exponential(point) - 1,))
            case tree.Ladder():
                excess = exponential(self.cgf(model.parts[0])) - 1
                return composed(
                    log(cancelled(excess / (VARIABLE * self.mean(model.parts[0])))), point
                )
            case tree.ZeroTruncated():
                zero = self.zero_mass(model.parts[0])
                return log((exponential(self.cgf(model.parts[0], at)) - zero) / (1 - zero))
        raise TypeError(model)

    def mean(self, model: Model) -> Expr:
        """In closed form, or else as a symbol."""
        if not has_closed_form(model):
            return tree.Mean(model)
        return Plain(model).cumulants(model, 1)[0]

    def zero_mass(self, count: Model) -> Expr:
        """P(N = 0), or a symbol for it if it has no short closed form."""
        mass = limit_at(exponential(self.cgf(count)), -oo)
        if mass == 1:
            raise SpecError(f"A zero-truncated count must not be always zero, as {count!r:.60} is.")
        if mass is not None and is_finite(mass):
            return mass
        position = next((i for i, part in enumerate(self.model.walk()) if part is count), 0)
        taken = {symbol.name for symbol in self.model.parameters}
        return Symbol(unused_name(f"p0_{position}", taken), positive=True)

    def conditions(self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)) -> list[Condition]:
        """The domain, as the quantities that are bounded."""
        point = at[0]
        match model:
            case tree.Leaf():
                return _leaf_conditions(model, point)
            case tree.Density():
                return _density_conditions(model, point)
            case tree.Covered(tail_share=0):
                return []
            case tree.Truncated() if model.high != oo:
                return []
            case tree.Covered():
                at = (model.tail_share * point,)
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
        conditions = (each for part in model.parts for each in self.conditions(part, at))
        return list(dict.fromkeys(conditions))

    def cumulants(self, model: Model, order: int = 4) -> list[Expr]:
        """From order 1, by composing each part's own. Every part must have a closed form."""
        return [tidy(value) for value in self._cumulants(model, order)]

    def marginal(self, model: Model, axis: int) -> Model:
        if isinstance(model, tree.Placed):
            return model.parts[0] if model.into[axis] else tree.Point(value=S.Zero)
        if isinstance(model, tree.PairLeaf):
            return model.parts[axis]
        parts = (self.marginal(part, axis) if part.is_pair else part for part in model.parts)
        return replace(model, parts=tuple(parts))

    def _cumulants(self, model: Model, order: int) -> list[Expr]:
        if isinstance(model, tree.Ladder):
            mean, *higher = to_moments(self.cumulants(model.parts[0], order + 1))
            return from_moments([each / (n * mean) for n, each in enumerate(higher, 2)])
        parts = [self.cumulants(part, order) for part in model.parts]
        match model:
            case tree.Leaf():
                return _leaf_cumulants(model, order)
            case tree.Point():
                return [model.value, *[S.Zero] * (order - 1)]
            case tree.Table():
                entries, orders = entries_of(model), range(1, order + 1)
                return from_moments([Add(*(w * v**n for v, w in entries)) for n in orders])
            case tree.Affine():
                mean, *higher = (model.scale**n * value for n, value in enumerate(parts[0], 1))
                return [mean + model.shift, *higher]
            case tree.Sum():
                return [Add(*column) for column in zip(*parts, strict=True)]
            case tree.Compound():
                return chained(*parts)
            case tree.MixedPoisson():
                return chained(parts[0], [S.One] * order)
            case tree.Mixture():
                return of_mixture(list(model.weights), parts)
            case tree.ZeroTruncated():
                return of_mixture([1 / (1 - self.zero_mass(model.parts[0]))], parts)
        raise TypeError(model)


def _leaf_cumulants(leaf: tree.Leaf, order: int) -> list[Expr]:
    stable, orders = leaf_kernels(leaf).stable, range(1, order + 1)
    if isinstance(stable, patched):
        return [stable.args[2][n - 1] * factorial(n) for n in orders]
    cgf = logs_expanded(leaf.cgf)
    return [filled_in(leaf, tidy(at_zero(cgf.diff(VARIABLE, n)))) for n in orders]


def _leaf_conditions(leaf: tree.Leaf, point: Expr) -> list[Condition]:
    low, high = (filled_in(leaf, end) for end in leaf.domain)
    if (low, high) != (-oo, oo):
        return [(low, point, high if is_finite(high) else oo)]
    margins = (margin for margin in leaf_kernels(leaf).margins if not margin.is_positive)
    return [(S.Zero, composed(margin, point), oo) for margin in margins]


def _density_conditions(density: tree.Density, point: Expr) -> list[Condition]:
    if density.upper_tail is None:
        return []
    end = substitute(S(density.upper_tail[0]), density.arguments)
    if end == oo:
        return []
    return [(-oo, point, S.Zero if end.has(Piecewise) else end / density.scale)]


def cancelled(ratio: Expr) -> Expr:
    """A short ratio of polynomials loses the factor that makes it 0/0 at 0."""
    is_short = node_count(ratio) <= _MOST_NODES_CANCELLED and all(
        abs(power.exp) <= 4 for power in ratio.atoms(Pow) if power.exp.is_Number
    )
    return factor(ratio) if is_short and ratio.is_rational_function(VARIABLE) else ratio


def has_closed_form(model: Model, longest_table: int = _LARGEST_TABLE_SHOWN) -> bool:
    return not any(_is_named(part, longest_table) for part in model.walk())


def _is_named(part: Model, longest_table: int = _LARGEST_TABLE_SHOWN) -> bool:
    large = isinstance(part, tree.Table) and part.values.size > longest_table
    integrated = tree.Density | tree.Covered | tree.Truncated | tree.FromSciPy | tree.WithFactors
    return large or isinstance(part, integrated)


def _placed(model: tree.Placed, at: tuple[Expr, ...]) -> Expr:
    return model.into[0] * at[0] + model.into[1] * at[1]


def entries_of(table: tree.Table) -> list[tuple[Expr, Expr]]:
    values = list(map(to_formula, table.values))
    if table.weights is None:
        return [(value, Rational(1, len(values))) for value in values]
    return list(zip(values, map(to_formula, table.weights), strict=True))
