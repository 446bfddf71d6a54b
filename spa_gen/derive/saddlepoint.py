"""Closed-form saddlepoints: candidates from the equation's shape, each checked numerically.

A form must give back the tilt on both sides of 0, for parameters of several sizes and signs. Of
those that do, one that is not 0/0 at equal parameters is preferred.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import sympy
from sympy import Add, Expr, LambertW, Mul, S, Symbol, exp
from sympy.core.function import AppliedUndef

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import Rule
from spa_gen.declare.own_formulas import logs_expanded
from spa_gen.derive.equations import wrightomega
from spa_gen.derive.numeric import Numbers, broken_rules, ordinary_values, real_at
from spa_gen.derive.roots import Solution, Symbols, candidates
from spa_gen.derive.singular import vanishing_divisors
from spa_gen.derive.tidy import equal_forms, polished, powers_joined

_MOST_NODES = 120
_LARGEST_SIMPLE = 100
_SEEDS, _SAMPLES = 12, 3
_STRIDES = (0.02, 0.3, 1.0, 3.0, 9.0)
"""Tilts that are tried, in units of a safe one, until they leave the domain."""


class ClosedForm(NamedTuple):
    roots: Solution
    positive: tuple[Expr, ...] = ()
    """It holds only where these are positive."""


class _Trial(NamedTuple):
    """Values of the parameters, and each tilt with the point whose saddlepoint it is."""

    sample: Numbers
    tilts: list[tuple[list[Expr], Numbers]]

    def is_met_by(self, roots: Solution) -> bool:
        return all(
            abs(real_at(root, self.sample | point) / tilt - 1) < 1e-9
            for tilts, point in self.tilts
            for root, tilt in zip(roots, tilts, strict=True)
        )


def with_lambert(formula: Expr) -> Expr:
    return formula.replace(
        wrightomega, lambda z: LambertW(sympy.powsimp(sympy.expand_power_exp(exp(z))))
    )


def closed_form(
    cgf: Expr, variables: Symbols, points: Symbols, rules: tuple[Rule, ...]
) -> ClosedForm | None:
    """None if none is found."""
    if node_count(cgf) > _MOST_NODES or cgf.atoms(AppliedUndef, sympy.Integral):
        return None
    equation = _Equation(logs_expanded(cgf), variables, points, rules)
    if not equation.trials:
        return None
    found = []
    for roots, fails_at_ties in equation.solutions():
        if (positive := equation.conditions_of(roots)) is None:
            continue
        found.append((len(positive), fails_at_ties, ClosedForm(roots, positive)))
        if not (positive or fails_at_ties):
            break
    return equation.simplest(min(found, key=lambda each: each[:2])[2]) if found else None


class _Equation:
    def __init__(
        self, cgf: Expr, variables: Symbols, points: Symbols, rules: tuple[Rule, ...]
    ) -> None:
        self.cgf, self.variables, self.points, self.rules = cgf, variables, points, rules
        self.slopes = [cgf.diff(s) for s in variables]
        self.curvatures = [slope.diff(s) for slope, s in zip(self.slopes, variables, strict=True)]
        self.parameters = sorted(cgf.free_symbols - set(variables), key=str)
        self.held: dict[Expr, Symbol] = {}

    @cached_property
    def trials(self) -> list[_Trial]:
        samples = (ordinary_values(self.parameters, self.rules, seed) for seed in range(_SEEDS))
        return list(islice(filter(None, map(self._trial, samples)), _SAMPLES))

    @cached_property
    def others(self) -> list[_Trial]:
        """The further samples, and the first with each parameter negative that may be."""
        first = self.trials[0].sample
        flipped = (first | {symbol: -first[symbol]} for symbol in self.parameters)
        valid = (each for each in flipped if not any(broken_rules(self.rules, each)))
        return [*self.trials[1:], *filter(None, map(self._trial, valid))]

    def ties_in(self, roots: Solution) -> int:
        """How many differences of parameters it divides by, that may be 0."""
        divisors = vanishing_divisors(roots, self.parameters, self.rules)
        return sum(len(each.free_symbols) > 1 for each in divisors)

    def _trial(self, sample: Numbers) -> _Trial | None:
        """None if the formula is no CGF at these values."""
        near, further = (sample | dict.fromkeys(self.variables, each) for each in (1e-12, 1e-6))
        units = []
        for curvature in self.curvatures:
            if not (variance := real_at(curvature, near)) > 0:
                return None
            units.append(
                1 / (variance**0.5 + 1e6 * abs(real_at(curvature, further) / variance - 1))
            )
        tilts = [each for side in (-1, 1) for each in self._tilts(sample, units, side)]
        return _Trial(sample, tilts) if tilts else None

    def _tilts(self, sample: Numbers, units: list[Expr], side: int) -> Iterator[tuple]:
        last = -float("inf")
        for stride in _STRIDES if len(units) == 1 else _STRIDES[:2]:
            tilts = [side * stride * unit for unit in units]
            at = sample | dict(zip(self.variables, tilts, strict=True))
            point = {x: real_at(k, at) for x, k in zip(self.points, self.slopes, strict=True)}
            is_convex = all(real_at(each, at) > 0 for each in self.curvatures)
            rise = side * sum(point.values())
            if not (is_convex and rise > last and abs(real_at(self.cgf, at)) < 1e3):
                return
            last = rise
            yield tilts, point

    def solutions(self) -> Iterator[tuple[Solution, bool]]:
        """Those that hold at the first sample, and whether each fails at equal constants."""
        first = self.trials[0]
        bare = _with_constants_held(self.cgf, self.variables, first.sample, self.held)
        numbers = {new: real_at(old, first.sample) for old, new in self.held.items()}
        restored = {new: old for old, new in self.held.items()}
        gradient = [bare.diff(variable) for variable in self.variables]
        tie = _Equation(bare, self.variables, self.points, ())._trial(dict.fromkeys(numbers, 0.5))
        with suppress(sympy.PolynomialError):
            for solution in candidates(gradient, self.variables, self.points, numbers):
                if first._replace(sample=numbers).is_met_by(solution):
                    roots = (powers_joined(substitute(root, restored)) for root in solution)
                    yield tuple(map(polished, roots)), bool(tie and not tie.is_met_by(solution))

    def conditions_of(self, roots: Solution) -> tuple[Expr, ...] | None:
        """The constants whose sign it relies on. None if it fails for any other reason."""
        needed: list[Expr] = []
        for trial in self.others:
            if not trial.is_met_by(roots):
                flipped = [each for each in self.held if real_at(each, trial.sample) < 0]
                if not flipped:
                    return None
                needed += flipped
        return tuple(dict.fromkeys(needed))

    def simplest(self, form: ClosedForm) -> ClosedForm:
        """Each root in the shortest equal form that holds wherever it does."""
        trials = [t for t in (*self.trials, *self.others) if t.is_met_by(form.roots)]
        roots = list(form.roots)
        for index, root in enumerate(form.roots):
            positive = {each: Symbol(each.name, positive=True) for each in root.free_symbols}
            real = {new: old for old, new in positive.items()}
            reduced = substitute(root, positive).replace(sympy.Abs, lambda each: each)
            forms = (polished(substitute(each, real)) for each in equal_forms(reduced))
            for shorter in sorted([root, *forms], key=sympy.count_ops):
                tried = (*roots[:index], shorter, *roots[index + 1 :])
                holds = all(trial.is_met_by(tried) for trial in trials)
                if holds and self.ties_in(tried) <= self.ties_in(form.roots):
                    roots[index] = shorter
                    break
        return form._replace(roots=tuple(roots))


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
        sign = -1 if real_at(rest, sample) < 0 else 1
        return sign * factor * held.setdefault(sign * rest, Symbol(f"_k{len(held)}", positive=True))
    parts = formula.args
    if isinstance(formula, Add | Mul):
        constant, varying = formula.as_independent(*variables)
        parts = (constant, *formula.make_args(varying))
    return formula.func(*(_with_constants_held(part, variables, sample, held) for part in parts))
