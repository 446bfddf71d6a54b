"""The whole model's CGF and its derivatives as one stable calculation, by the chain rule.

Each part has a role, such as `claim` or `count`, and the steps are named after it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy
from sympy import Add, Expr, Integral, Mul, S, Symbol, exp, log

from spa_gen.declare import model as tree
from spa_gen.declare.formula import node_count, power, substitute
from spa_gen.declare.model import PAIR, VARIABLE, Model
from spa_gen.declare.own_cgf import own_arguments
from spa_gen.declare.own_formulas import at_zero, is_finite, logs_expanded
from spa_gen.declare.stable_functions import (
    anchored,
    expm1,
    log1p,
    log_add,
    log_bernoulli,
    rounding_removed,
)
from spa_gen.derive.difference import with_log1p
from spa_gen.derive.leaves import RISE, increment_of, leaf_kernels, patched, stable_form
from spa_gen.derive.plain import Plain, entries_of, has_closed_form
from spa_gen.derive.process import expected_count
from spa_gen.derive.worksheet import Worksheet
from spa_gen.names import next_name

_MOST_PARTS = 64
_MOST_NODES = 6000
_SIDES = {(1, 0): "x", (0, 1): "y", (1, 1): "shared"}


class Unfusable(Exception):
    pass


class Fused(NamedTuple):
    sheet: Worksheet
    results: list[Symbol]
    """The steps for K, its gradient, and its Hessian's upper triangle row by row."""
    derived: dict[Symbol, Expr]
    """The families' arguments that are formulas of the parameters. Steps use their symbols."""


class Jet(NamedTuple):
    """A value, its gradient, and its Hessian's upper triangle row by row."""

    value: Expr
    gradient: tuple[Expr, ...]
    hessian: tuple[Expr, ...]

    @classmethod
    def of(cls, value: Expr, variables: tuple[Symbol, ...], plain: Expr | None = None) -> Jet:
        """`plain` is an equal formula to differentiate instead."""
        slopes = {v: (value if plain is None else plain).diff(v) for v in variables}
        # One order at a time: asked for two, SymPy turns 1 - s into -(s - 1).
        pairs = combinations_with_replacement(variables, 2)
        return cls(value, tuple(slopes.values()), tuple(slopes[a].diff(b) for a, b in pairs))

    def flat(self) -> tuple[Expr, ...]:
        return self.value, *self.gradient, *self.hessian

    def through(self, outer: Jet) -> Jet:
        """f(self), from the jet of f at this value."""
        value, slope, curvature = outer.flat()
        products = (a * b for a, b in combinations_with_replacement(self.gradient, 2))
        hessian = (
            curvature * product + slope * own
            for product, own in zip(products, self.hessian, strict=True)
        )
        return Jet(value, tuple(slope * g for g in self.gradient), tuple(hessian))


def _total(jets: list[Jet]) -> Jet:
    values, gradients, hessians = zip(*jets, strict=True)
    return Jet(Add(*values), tuple(map(Add, *gradients)), tuple(map(Add, *hessians)))


def _line(factor: Expr, point: Expr) -> Jet:
    return Jet(factor * point, (factor,), (S.Zero,))


def fused_steps(model: Model, variables: tuple[Symbol, ...]) -> Fused | None:
    """None without a closed form, for a formula that is 0/0 at 0, and for a very large model."""
    tables = (part.values.size for part in model.walk() if isinstance(part, tree.Table))
    if model.size + sum(tables) > _MOST_PARTS:
        return None
    try:
        return _ChainRule().whole(model, variables)
    except Unfusable:
        return None


def as_mixture(table: tree.Table) -> tree.Mixture:
    values, weights = zip(*entries_of(table), strict=True)
    return tree.Mixture(parts=tuple(tree.Point(value=each) for each in values), weights=weights)


def as_leaf(step: tree.Ladder) -> tree.Leaf | None:
    """A step towards ruin, if its transform is a ratio from which the 0/0 cancels."""
    if not has_closed_form(step) or not is_finite(at_zero(cgf := Plain(step).cgf(step))):
        return None
    return tree.Leaf(name="step", cgf=cgf, arguments=own_arguments(cgf), opaque=True)


class _ChainRule:
    """A part's jet is in its own argument. Its derivatives are products of the sheet's symbols."""

    def __init__(self) -> None:
        self.sheet = Worksheet()
        self.roles: set[str] = set()
        self.derived: dict[Expr, Symbol] = {}
        self.cgfs: dict[Expr, Expr] = {}
        self.curvatures: list[tuple[Expr, str]] = []

    def whole(self, model: Model, variables: tuple[Symbol, ...]) -> Fused:
        jet, (firsts, seconds) = self._jet(model, variables, ""), _subscripts(model)
        names = ["cgf", *(f"gradient{by}" for by in firsts), *(f"hessian{by}" for by in seconds)]
        results = list(map(self.sheet.add, map(self.sheet.held, jet.flat()), names))
        # Named last, so that the Hessian is written with the gradient where it can be.
        for curvature, name in self.curvatures:
            self.sheet.named(curvature, name)
        return Fused(self.sheet, results, {new: old for old, new in self.derived.items()})

    def _role(self, word: str, within: str) -> str:
        side = within.partition("_")[0]
        role = next_name(f"{side}_{word}" if side in _SIDES.values() else word, self.roles)
        self.roles.add(role)
        return role

    def _jet(self, model: Model, at: tuple[Expr, ...], role: str) -> Jet:
        self.sheet.role = role
        jet = self._composed(model, at, role)
        self.sheet.role = role
        return self._written(jet, role, model)

    def _written(self, jet: Jet, role: str, part: Model) -> Jet:
        """The jet with its derivatives on the sheet, under the role's names.

        They stay products, so that the next part out can take common factors from them. Those of
        a compound would grow with each level, and give way to their names.
        """
        _require_usable(*jet.flat())
        gradient, hessian = (tuple(map(self.sheet.factored, each)) for each in jet[1:])
        if not role:
            return Jet(jet.value, gradient, hessian)
        firsts, seconds = _subscripts(part)
        slope = f"tilted_{role}" if role.endswith("count") else f"{role}_slope"
        slopes = tuple(map(self.sheet.named, gradient, (slope + by for by in firsts)))
        curvatures = [f"{role}_curvature{by}" for by in seconds]
        if isinstance(part, tree.Compound):
            return Jet(jet.value, slopes, tuple(map(self.sheet.named, hessian, curvatures)))
        self.curvatures += zip(hessian, curvatures, strict=True)
        return Jet(jet.value, gradient, hessian)

    def _part(self, part: Model, at: tuple[Expr, ...], within: str) -> Jet:
        """Of a part that has no role but to be of its family."""
        if isinstance(part, tree.Placed):
            return self._jet(part, at, "")
        return self._jet(part, at, self._role(_family(part), within))

    def _composed(self, model: Model, at: tuple[Expr, ...], role: str) -> Jet:
        point = at[0]
        match model:
            case tree.Leaf():
                return self._at(_leaf_jet(model), self._arguments(model, role), point)
            case tree.Point():
                return _line(model.value, point)
            case tree.Affine():
                scaled = _line(self.sheet.held(model.scale), point)
                inner = self._part(model.parts[0], (scaled.value,), role)
                return _total([scaled.through(inner), _line(model.shift, point)])
            case tree.Sum():
                return _total([self._part(part, at, role) for part in model.parts])
            case tree.Placed():
                argument = Jet.of(model.into[0] * at[0] + model.into[1] * at[1], PAIR)
                side = self._role(_SIDES[model.into], "")
                return argument.through(self._jet(model.parts[0], (argument.value,), side))
            case tree.PairLeaf():  # A pair's arguments are always the variables themselves.
                jet = Jet.of(stable_form(model.cgf), PAIR, logs_expanded(model.cgf))
                return jet._replace(value=self._simplified(jet.value))
            case tree.Compound():
                return self._compound(model, at, role)
            case tree.MixedPoisson():
                poisson = self._at(Jet.of(expm1(VARIABLE), (VARIABLE,)), {}, point)
                poisson = self._written(poisson, "", model)
                mixing = self._jet(model.parts[0], (poisson.value,), self._role("mixing", role))
                return poisson.through(mixing)
            case tree.ZeroTruncated():
                return self._truncated(model.parts[0], point, role)
            case tree.Mixture():
                return self._mixed(model, at, role)
            case tree.Table():
                return self._mixed(as_mixture(model), at, role)
            case tree.Ladder() if (step := as_leaf(model)) is not None:
                return self._composed(step, at, role)
        raise Unfusable

    def _mixed(self, mixture: tree.Mixture, at: tuple[Expr, ...], role: str) -> Jet:
        """K' and K'' are the mean and the variance of the parts, under their tilted weights."""
        sheet, own = self.sheet, role or "mixture"
        jets, weights = [], [sheet.held(rounding_removed(each)) for each in mixture.weights]
        for part in mixture.parts:
            name = self._role(_family(part), role)
            jet = self._jet(part, at, "" if isinstance(part, tree.Point) else name)
            jets.append(jet._replace(value=sheet.named(jet.value, f"{name}_cgf")))
        sheet.role = role
        pairs = list(zip(weights, jets, strict=True))
        excess = sheet.named(Add(*(w * expm1(jet.value) for w, jet in pairs)), f"{own}_excess")
        far = reduce(log_add, (sheet.held(log(w) + jet.value) for w, jet in pairs))
        level = sheet.named(anchored(excess, far), f"{own}_cgf")
        shares = [sheet.named(w * exp(jet.value - level), "tilted_weight") for w, jet in pairs]

        def averaged(values: Iterable[Expr]) -> Expr:
            return sheet.held(Add(*map(Mul, shares, values)))

        gradient = tuple(map(averaged, zip(*(jet.gradient for jet in jets), strict=True)))
        spreads = []
        for jet in jets:
            gaps = [sheet.held(a - b) for a, b in zip(jet.gradient, gradient, strict=True)]
            products = (a * b for a, b in combinations_with_replacement(gaps, 2))
            spreads.append(tuple(map(Add, jet.hessian, products)))
        return Jet(level, gradient, tuple(map(averaged, zip(*spreads, strict=True))))

    def _compound(self, model: Model, at: tuple[Expr, ...], role: str) -> Jet:
        count, claim = model.parts
        count_role, claim_role = self._role("count", role), self._role("claim", role)
        if isinstance(count, tree.Leaf) and isinstance(claim, tree.Leaf):
            values = self._arguments(count, count_role), self._arguments(claim, claim_role)
            if (thinned := _thinned(count, claim, *values)) is not None:
                return self._at(Jet.of(thinned, (VARIABLE,)), {}, at[0])
        inner = self._jet(claim, at, claim_role)
        level = self.sheet.named(inner.value, f"{claim_role}_cgf")
        if level in self.sheet.steps and level != inner.value:
            self.cgfs[level] = inner.value
        return inner.through(self._jet(count, (level,), count_role))

    def _truncated(self, count: Model, point: Expr, role: str) -> Jet:
        """log((M - p0) / (1 - p0)), from the count's gain over its atom."""
        if isinstance(count, tree.Leaf):
            cgf, arguments = count.cgf, self._arguments(count, role)
            if substitute(S(count.support[0]), arguments).is_positive:
                return self._composed(count, (point,), role)
        elif has_closed_form(count):
            cgf, arguments = Plain(count).cgf(count), {}
        else:
            raise Unfusable
        if (increment := increment_of(cgf, S.Zero)) is None:
            raise Unfusable
        whole = self._role("untruncated", role)
        level, slope, curvature = self._jet(count, (point,), whole).flat()
        level = self.sheet.named(level, f"{whole}_cgf")

        def chance(z: Expr, name: str) -> Expr:
            formula = -expm1(-substitute(increment, {RISE: z}))
            return self.sheet.named(self._filled(formula, arguments, point), name)

        mass, share = chance(S.One, "nonzero_mass"), chance(exp(VARIABLE), "tilted_nonzero_mass")
        value = anchored(expm1(level) / mass, level + log(share / mass))
        return Jet(value, (slope / share,), ((curvature - slope**2 * (1 - share) / share) / share,))

    def _arguments(self, leaf: tree.Leaf, role: str) -> dict[Symbol, Expr]:
        values = {name: expected_count(v, stable=True) for name, v in leaf.arguments.items()}
        if any(value.has(Integral) for value in values.values()):
            raise Unfusable
        for name, value in values.items():
            if value.free_symbols and not value.is_Symbol:
                label = f"_{role or leaf.name}_{name.name.strip('_')}"
                values[name] = self.derived.setdefault(value, Symbol(label))
        return values

    def _at(self, jet: Jet, arguments: dict[Symbol, Expr], point: Expr) -> Jet:
        value, slope, curvature = (self._filled(each, arguments, point) for each in jet.flat())
        return Jet(value, (slope,), (curvature,))

    def _filled(self, formula: Expr, arguments: dict[Symbol, Expr], point: Expr) -> Expr:
        return self._simplified(substitute(formula, arguments | {VARIABLE: point}))

    def _simplified(self, formula: Expr) -> Expr:
        """Without each exponential that only undoes the log in a claim's CGF."""

        def undone(call: Expr) -> Expr:
            exponent = substitute(call.args[0], self.cgfs)
            simple = _exponential(exponent) if isinstance(call, exp) else expm1(exponent)
            return call if isinstance(simple, exp | expm1) else simple

        _require_usable(formula)
        return formula.replace(lambda node: isinstance(node, exp | expm1), undone)


def _require_usable(*formulas: Expr) -> None:
    if sum(map(node_count, formulas)) > _MOST_NODES:
        raise Unfusable
    if not all(map(is_finite, formulas)) or any(formula.has(sympy.I) for formula in formulas):
        raise Unfusable


def _subscripts(model: Model) -> tuple[list[str], list[str]]:
    """What tells the entries of the gradient apart, and those of the Hessian."""
    return (["_t", "_s"], ["_tt", "_ts", "_ss"]) if model.is_pair else ([""], [""])


def _family(part: Model) -> str:
    name = part.written.name or getattr(part, "name", "")
    if not name.isidentifier() or name.startswith("From"):
        return "term"
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _exponential(exponent: Expr) -> Expr:
    factor, inner = exponent.as_coeff_Mul()
    if isinstance(inner, log1p) and factor.is_Integer and abs(factor) <= 2:
        return power(1 + inner.args[0], factor)
    return exp(exponent, evaluate=False)


def _leaf_jet(leaf: tree.Leaf) -> Jet:
    stable = leaf_kernels(leaf).stable
    if stable.has(patched):
        raise Unfusable
    jet = Jet.of(
        stable, (VARIABLE,), stable if leaf.stable is not None else logs_expanded(leaf.cgf)
    )
    return Jet(stable, (with_log1p(jet.gradient[0]),), (with_log1p(jet.hessian[0]),))


def _thinned(
    count: tree.Leaf, claim: tree.Leaf, of_count: dict[Symbol, Expr], of_claim: dict[Symbol, Expr]
) -> Expr | None:
    """The CGF of a count of claims that are 0 or 1, if their log drops out of it."""
    inner = substitute(leaf_kernels(claim).stable, of_claim)
    if count.opaque or not isinstance(inner, log_bernoulli):
        return None
    cgf = substitute(leaf_kernels(count).stable, of_count | {VARIABLE: inner})
    return None if cgf.has(log_bernoulli, anchored) else cgf
