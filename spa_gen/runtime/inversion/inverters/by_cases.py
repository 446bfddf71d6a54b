"""A mixture, or a sum with a few atoms, whose values are weighted sums of those of simpler parts.

Each case then gets the route that suits it, on its own scale. One series for the whole would have
to resolve the finest of them over the range of the widest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter, suits_series
from spa_gen.runtime.inversion.inverters.moved import snapped
from spa_gen.runtime.inversion.inverters.single_claim import is_one_claim, is_single_claim
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.combinators import Affine, Compound, Mixture, Sum, summands_of, unscaled
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.of_loss import Payment

_MOST_ATOMS, _MOST_BESIDE_A_TOTAL = 400, 8
"""Work limits. Beside one claim each atom costs a quadrature, and beside a total a series."""

_DEPTH, _LOG_DROPPED = 120.0, -110.0
"""Atoms lighter than exp(-depth) are left out, and all of them weigh less than the second."""


class Case(NamedTuple):
    """A part, moved by each of some shifts with its weight. These lie down the first axis."""

    part: Part
    shifts: Array
    weights: Array


def cases_of(part: Part) -> list[Case] | None:
    if part.structure.is_analytic or part.structure.book_rows:
        return None
    inner, scale, shift = unscaled(part)
    if mixture := _as_mixture(inner):
        pairs = zip(mixture.parts, mixture.weights, strict=True)
        return [
            Case(
                each if inner is part else Affine(each, scale, shift),
                np.zeros((1, 1)),
                np.reshape(w, (1, -1)),
            )
            for each, w in pairs
        ]
    atomic, others = list[Part](), list[Part]()
    for each in summands_of(part):
        (atomic if each.facts.density is NOWHERE and not each.rows else others).append(each)
    if not (atomic and others):
        return None
    rest = Sum(tuple(others)) if others[1:] else others[0]
    most = _MOST_ATOMS if is_single_claim(rest) else _MOST_BESIDE_A_TOTAL
    piece = kept(part, "atomic summands", lambda: Piece(Sum(tuple(atomic)), atomic=True))
    found = expand(piece, _DEPTH, np.inf, evaluate, keep_leaves=False, most=10 * _MOST_ATOMS)
    if found is None or found[0].shift.size > most or np.isnan(rest.facts.atoms.step).any():
        return None
    return [Case(rest, found[0].shift[:, None], np.exp(found[0].log_weight[:, None]))]


def _as_mixture(part: Part) -> Mixture | None:
    """At most one claim is either that claim or none."""
    if type(part) is Compound and np.all(part.count.facts.atoms.high <= 1):
        chances = np.exp(part.count.log_zero), -np.expm1(part.count.log_zero)
        return Mixture((Point(np.float64(0)), part.claim), chances)
    return part if isinstance(part, Mixture) else None


class ByCases(Inverter):
    """`choose` gives the inverter of a case."""

    def __init__(self, part: Part, choose: Callable[[Part], Inverter]) -> None:
        super().__init__(part)
        self.cases, self.choose = cases_of(part) or [], choose

    def take(self, rows: Any) -> Inverter:
        return self.choose(self.part.take(rows)) if self.part.rows else self

    @property
    def left_out(self) -> float:
        return max(self.choose(case.part).left_out for case in self.cases)

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Any:
        """One series serves a whole search, and so is tried first unless it would invert a loss."""
        if all(is_one_claim(part) and len(shifts) == 1 for part, shifts, _ in self.cases):
            return None  # Each step of a search is then only a few quadratures.
        inverts = (isinstance(each, Payment) and each.loss.law is None for each in self.part.walk())
        if any(inverts) or not suits_series(self.part):
            return None
        return SeriesInverter(self.part).quantiles(p, upper, rtol, worst)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        atoms = self.part.facts.atoms
        found = self._summed(lambda inverter, at, _, own: inverter.mass_at(at, own), x, goal)
        return found.unless(~np.isnan(atoms.step) & ~atoms.locate(x)[1], ZERO)

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        def of_case(inverter: Inverter, at: Array, shift: Array, own: Goal) -> Estimate:
            """Where one case ends and the whole goes on, it is the limit from the right."""
            goes_on = np.resize(x < self.part.facts.density.high, at.shape)
            has_ended = goes_on & (at == inverter.part.facts.density.high)
            return inverter.density_at(at, own).unless(has_ended, ZERO)

        return self._summed(of_case, x, goal)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        def of_case(inverter: Inverter, at: Array, shift: Array, own: Goal) -> Estimate:
            found = inverter.value(kind, at, own)
            return found.plus(Estimate.of(shift)) if kind is Kind.LIMITED else found

        return self._summed(of_case, x, goal)

    def _summed(self, function: Callable[..., Estimate], x: Array, goal: Goal) -> Estimate:
        total, is_infinite = ZERO.like(x), np.zeros(x.size, bool)
        for part, shifts, weights in self.cases:
            rows = np.tile(np.arange(x.size), len(shifts))
            at = snapped(x - shifts, 4 * EPS * abs(x) * (shifts != 0), part).ravel()
            moved = np.repeat(shifts, x.size)
            own = pick(goal._replace(rtol=min(goal.rtol / 2, tolerance_of(part))), rows)
            found = function(self.choose(part.take(rows)), at, moved, own).like(at)
            lines = found.in_lines(x.size)
            is_infinite |= ((lines.value == np.inf) & (lines.error == 0) & (weights > 0)).any(0)
            total = total.plus(lines.times(weights).summed())
            if len(shifts) > 1 and np.log(weights.min()) < 30 - _DEPTH:
                total = total.plus(Estimate(_LOG_DROPPED, 0.0, 1 + abs(x)))
        return total.unless(is_infinite, Estimate(0.0, np.inf))
