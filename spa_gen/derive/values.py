"""The values that a closed-form model can take: their ends, and their lattice."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Function, S, oo

from spa_gen.declare import model as tree
from spa_gen.declare.counting import has_density
from spa_gen.declare.formula import is_finite, substitute, to_formula
from spa_gen.declare.model import Model
from spa_gen.declare.number_functions import maximum, minimum
from spa_gen.derive.plain import has_closed_form

_MOST_VALUES = 1000
Ends = tuple[Expr, Expr]


class times(Function):
    """A product in which 0 times infinity is 0."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        if a == 0 or b == 0:
            return S.Zero
        signs = all(each.is_extended_positive or each.is_extended_negative for each in (a, b))
        return a * b if signs or is_finite(a) and is_finite(b) else None


def support(model: Model, signed: Callable[[Expr], Expr]) -> Ends:
    """Ends that enclose every value. `signed` gives a formula's symbols their known signs."""
    parts = [support(part, signed) for part in model.parts]
    match model:
        case tree.Leaf():
            low, high = (signed(substitute(S(end), model.arguments)) for end in model.support)
            return low, high
        case tree.Point():
            return signed(model.value), signed(model.value)
        case tree.Table():
            return to_formula(model.values.min()), to_formula(model.values.max())
        case tree.Affine():
            low, high = _hull([times(signed(model.scale), end) for end in parts[0]])
            return low + signed(model.shift), high + signed(model.shift)
        case tree.Sum():
            return sum(low for low, _ in parts), sum(high for _, high in parts)
        case tree.Mixture():
            return _hull([end for ends in parts for end in ends])
        case tree.Subordinated():  # Any part of a unit that can be split reaches as far.
            return _hull([S.Zero, *(times(oo, end) for end in parts[1])])
        case tree.Compound():
            return _hull([times(count, claim) for count in parts[0] for claim in parts[1]])
        case tree.ZeroTruncated():
            return _hull([S.One, parts[0][0]])[1], parts[0][1]
        case tree.MixedPoisson() | tree.Ladder():
            return S.Zero, oo
    return -oo, oo


def _hull(values: list[Expr]) -> Ends:
    def extreme(function: type[minimum | maximum], a: Expr, b: Expr) -> Expr:
        gap = function.side * (a - b) if a != b else S.Zero
        return (
            a
            if gap.is_extended_nonnegative
            else b
            if gap.is_extended_nonpositive
            else function(a, b)
        )

    values = list(dict.fromkeys(values))
    low, high = (reduce(partial(extreme, each), values) for each in (minimum, maximum))
    return low, high


class Lattice(NamedTuple):
    """The values are `origin` plus whole multiples of `step`, if the `wholes` are whole numbers."""

    origin: Expr
    step: Expr
    wholes: tuple[Expr, ...] = ()


def lattice_of(model: Model) -> Lattice | None:
    """None if it has a density, no closed form, or values with no common step."""
    if has_density(model) or not has_closed_form(model, _MOST_VALUES):
        return None
    origin, gaps = _grid(model)
    if not (amounts := list(dict.fromkeys(each for each in gaps if each != 0))):
        return None
    ratios = [each / amounts[0] for each in amounts]
    if all(ratio.is_Rational for ratio in ratios):
        return Lattice(origin, abs(amounts[0]) * abs(sympy.gcd_list(ratios)))
    if all(each.is_Integer or not each.is_number for each in amounts):
        return Lattice(origin, S.One, tuple(each for each in amounts if not each.is_number))
    return None


def _grid(model: Model) -> tuple[Expr, list[Expr]]:
    """Every value is the origin plus whole multiples of the gaps."""
    match model:
        case tree.Point():
            return model.value, []
        case tree.Table():
            first, *others = map(to_formula, np.unique(model.values))
            return first, [each - first for each in others]
        case tree.Affine():
            origin, gaps = _grid(model.parts[0])
            return model.scale * origin + model.shift, [model.scale * each for each in gaps]
        case tree.Compound():
            is_count = type(model) is not tree.Subordinated
            count, more = _grid(model.parts[0]) if is_count else (S.Zero, [S.One])
            origin, gaps = _grid(model.parts[1])
            return count * origin, gaps + [each * origin for each in more]
        case tree.Sum() | tree.Mixture() | tree.ZeroTruncated():
            origins, own = zip(*map(_grid, model.parts), strict=True)
            gaps = [gap for each in own for gap in each]
            if isinstance(model, tree.Sum):
                return sympy.Add(*origins), gaps
            return origins[0], gaps + [each - origins[0] for each in origins]
    return S.Zero, [S.One]
