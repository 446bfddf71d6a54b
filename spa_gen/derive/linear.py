"""Finding the factors in which a model's CGF is linear.

If K(s | G) = A(s) + G B(s), then the model is a `base` with the CGF A, plus G copies of a `unit`
with the CGF B. Averaged over G, that has the CGF A(s) + K_G(B(s)). Both are models in their own
right, made of the same families, so the runtime knows as much about them as about any other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sympy import Expr, Integral, Mul, S, Symbol, expand_mul, oo, sqrt

from spa_gen.conditions import MOST_INTEGRATED
from spa_gen.declare import model as tree
from spa_gen.declare.formula import is_finite, substitute
from spa_gen.declare.model import VARIABLE, Model, Rule
from spa_gen.declare.stable_functions import rounding_removed
from spa_gen.declare.text import Written
from spa_gen.derive.plain import has_closed_form


class Linear(NamedTuple):
    """The conditional model is `base` plus each factor's number of copies of its unit.

    Both may still use the other factors. Their rules say when they are true distributions.
    """

    base: Model | None
    units: dict[Symbol, Model]


class _NotLinear(Exception):
    pass


def linear_form(model: tree.WithFactors, stable: bool = False) -> Linear:
    """A `stable` one has no rounding left in a weight such as 1 - u - v."""
    given = Linear(model.parts[0], {})
    closed = [name for name, draw in model.draws.items() if has_closed_form(draw)]
    found = _split_off(given, closed)
    if len(model.names) - len(found.units) > MOST_INTEGRATED:
        # A tabulated transform is slower than quadrature, and so serves only where that cannot.
        whole = _split_off(found, [name for name in model.names if name not in closed])
        found = whole if len(whole.units) == len(model.names) else found
    return _split_off(given, list(found.units), stable=True) if stable else found


def _split_off(found: Linear, names: list[Symbol], stable: bool = False) -> Linear:
    for index, name in enumerate(names):
        if found.base is None or any(_uses(unit, name) for unit in found.units.values()):
            continue
        try:
            finish = partial(_unrounded, names[index + 1 :]) if stable else S
            base, unit = _Splitter(name, finish).split(found.base)
        except _NotLinear:
            continue
        if unit is not None:
            found = Linear(base, found.units | {name: unit})
    return found


def averaged(model: tree.WithFactors, linear: Linear) -> Model:
    """The model with its linear factors averaged out, under its own declaration."""
    terms = [
        tree.Subordinated(parts=(model.draws[name], unit)) for name, unit in linear.units.items()
    ]
    others = {name: draw for name, draw in model.draws.items() if name not in linear.units}
    inner = tree.Sum(parts=tuple(filter(None, [linear.base, *terms]))) if terms else model.parts[0]
    if not others:
        return replace(inner, written=model.written)
    return replace(model, parts=(inner, *others.values()), names=tuple(others))


def _uses(model: Model, name: Symbol) -> bool:
    return any(name in S(each).free_symbols for part in model.walk() for each in part.formulas())


def _unrounded(later: list[Symbol], value: Expr) -> Expr:
    """It would hide that the value is linear in the `later` factors, so it waits for those."""
    return value if value.has(*later) else Mul(*map(rounding_removed, Mul.make_args(value)))


_Split = tuple[Model | None, Model | None]
"""A base and a unit. None stands for the constant 0."""


class _Splitter:
    def __init__(self, factor: Symbol, finish: Callable[[Expr], Expr]) -> None:
        self.factor, self.finish = factor, finish

    def split(self, model: Model) -> _Split:
        if not _uses(model, self.factor):
            return model, None
        match model:
            case tree.Sum():
                bases, units = zip(*map(self.split, model.parts), strict=True)
                return _sum(bases), _sum(units)
            case tree.Point():
                base, unit = map(_point, self._line(model.value))
            case tree.Affine() if not model.scale.has(self.factor):
                pairs = zip(self.split(model.parts[0]), self._line(model.shift), strict=True)
                base, unit = (_placed(part, model.scale, shift) for part, shift in pairs)
            case tree.Compound(parts=(count, claim)) if not _uses(claim, self.factor):
                base, unit = (n and tree.Compound(parts=(n, claim)) for n in self.split(count))
            case tree.Leaf():
                base, unit = self._leaves(model)
            case _:
                raise _NotLinear
        return base, unit

    def _line(self, value: Expr) -> tuple[Expr, Expr]:
        """The value at 0, and its slope."""
        if isinstance(value, Integral):
            at_zero, slope = (
                rate and value.func(rate, *value.limits) for rate in self._line(value.function)
            )
            if any(end.has(self.factor) for end in value.limits[0]):
                raise _NotLinear
            return at_zero, slope
        slope, at_zero = value.diff(self.factor), substitute(value, {self.factor: S.Zero})
        if slope.has(self.factor) or not is_finite(at_zero):
            raise _NotLinear
        return self.finish(at_zero), self.finish(slope)

    def _leaves(self, leaf: tree.Leaf) -> _Split:
        powers, lines = _additive_powers(leaf, self.factor), {}
        for key, value in leaf.arguments.items():
            if key in powers:
                line = self._line(value ** powers[key])
                lines[key] = line if powers[key] == 1 else tuple(map(sqrt, line))
            elif value.has(self.factor):
                raise _NotLinear
        base, unit = (_leaf(leaf, {key: line[i] for key, line in lines.items()}) for i in (0, 1))
        return base, unit


def _additive_powers(leaf: tree.Leaf, factor: Symbol) -> dict[Symbol, int]:
    """The arguments that add up when two such variables do, once raised to these powers.

    A Poisson's mean does, and so do a normal's mean and the square of its sd.
    """
    powers, rest = dict[Symbol, int](), leaf.cgf
    for key in sorted(leaf.arguments, key=lambda key: not leaf.arguments[key].has(factor)):
        for power in (1, 2):
            weight = rest.diff(key) / (power * key ** (power - 1))
            if weight != 0 and not weight.has(key, *powers) and key not in powers:
                powers[key], rest = power, rest - weight * key**power
    if expand_mul(rest) != 0 or S(leaf.domain).has(*powers):
        raise _NotLinear
    return powers


def _leaf(leaf: tree.Leaf, values: dict[Symbol, Expr]) -> Model | None:
    """The same family, with other values for its additive arguments."""
    drifts = {key: leaf.cgf.diff(key) == VARIABLE for key in values}
    if all(value == 0 or drifts[key] for key, value in values.items()):
        return _point(sum((value for key, value in values.items() if drifts[key]), S.Zero))
    is_bounded = leaf.lattice and leaf.support[1] != oo
    condition = "a whole number from 0" if is_bounded else "at least 0"
    rules = tuple(
        Rule(
            value,
            "finite" if drifts[key] else condition if leaf.lattice else "positive",
            f"a term of the {leaf.name.replace('_', ' ').title()}'s {key}",
        )
        for key, value in values.items()
    )
    unnamed = replace(leaf, shown=None, written=Written("", ()), label="")
    return replace(unnamed, arguments=leaf.arguments | values, rules=rules)


def _point(value: Expr) -> Model | None:
    rules = (Rule(value, "finite", "a term of an amount"),)
    return tree.Point(value=value, rules=rules) if value != 0 else None


def _placed(part: Model | None, scale: Expr, shift: Expr) -> Model | None:
    return _point(shift) if part is None else tree.Affine(parts=(part,), scale=scale, shift=shift)


def _sum(parts: tuple[Model | None, ...]) -> Model | None:
    present = tuple(filter(None, parts))
    return tree.Sum(parts=present) if present[1:] else next(iter(present), None)
