"""method="saddlepoint" for a conditional: Skovgaard's tail and the double-saddlepoint density.

Two saddlepoints are solved: the pair's at (x, y), and that of X alone at x. The density is the
ratio of their two approximations. The tail is Lugannani and Rice's formula, with w from the
difference of their exponents, and u from the ratio of their curvatures.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.inverters.base import SelfSolving
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.methods.saddlepoint.lugannani_rice import CORRECTIONS, Correction, Tail
from spa_gen.runtime.methods.saddlepoint.method import Saddlepoint, by_rows, is_lattice
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import LOG_2PI, Array, filled, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.pairs.derivatives import derivatives_of
from spa_gen.runtime.pairs.given import Given
from spa_gen.runtime.pairs.parts import X, Y, marginal
from spa_gen.runtime.pairs.saddle import find_first_saddle, find_pair_saddle
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.saddle import Saddle
from spa_gen.runtime.parts.structure import Structure

_EXACT = Exact()
_BAND = 0.015
"""In standard deviations. Closer to the mean, the formula's two terms cancel to under 8 digits."""
_STENCIL = (-3.0, -2.0, -1.0, 1.0, 2.0, 3.0)
"""In bands from the mean: the points from which values within the band are interpolated."""


@dataclass(frozen=True, eq=False)
class AtSaddle(SelfSolving):
    """A conditional with the saddlepoint of its given value, and the mean and spread there."""

    given: Given
    base: Saddle
    centre: tuple[Array, Array]

    @classmethod
    def of(cls, given: Given) -> AtSaddle:
        x = np.atleast_1d(given.x)
        base = find_first_saddle(given.pair, x)
        k = derivatives_of(given.pair, base.s, np.zeros(x.size))
        fields = base, (k.s, np.sqrt(k.ss - k.ts * (k.ts / k.tt)))
        return cls(given, *(fields if given.rows else pick(fields, 0)))

    @cached
    def bulk(self) -> tuple[Array, Array]:
        return self.centre

    def _structure(self, inherited: Structure) -> Structure:
        return self.given.structure

    def _facts(self) -> Facts:
        return marginal(self.given.pair, Y).facts

    def profile(self, y: Array) -> tuple[Array, Array, Array]:
        """s, w**2 / 2, and det K'' over K_tt at the given value's own saddlepoint."""
        x, base = filled(self.given.x, y), self.base
        saddle = find_pair_saddle(self.given.pair, x, y)
        exponent = (saddle.t - base.s) * x + saddle.s * y - (saddle.level - base.level)
        return saddle.s, exponent, saddle.determinant / base.curvature

    @property
    def band(self) -> Array:
        """How near the mean the formula's terms cancel too far: the more claims, the further."""
        (mean, spread), support = self.centre, self.facts.support
        # A rounding of the exponent reaches 1 / w divided by w**3, hence the cube root. The
        # weights of its two sources, and the cap, were found by trial.
        size = abs(self.base.s * self.given.x) + abs(mean) / spread / 100
        widening = np.clip(size / 10, 1, 1e6) ** (1 / 3)
        room = np.minimum(mean - support.low, support.high - mean)
        return _BAND * np.minimum(widening * spread, room)


class Skovgaard(Saddlepoint):
    complaint = "are poor or NaN, as no saddlepoint exists there; use method='exact'"
    block = 1 << 15

    def prepared(self, part: Any, query: Query, points: Array) -> Method:
        if self.order == 2 or self.normalized or self.split_atom:
            raise MethodError(
                "A conditional's saddlepoint method takes only correction=, and has no order=2, "
                "normalized or split_atom. Use method='exact' for more accuracy."
            )
        Saddlepoint().prepared(marginal(part.pair, X), query, points)
        super().prepared(marginal(part.pair, Y), query, points)
        return self

    def __call__(self, part: Any, query: Query, x: Array) -> Answer:
        """The part is a `Given`. The methods that this one calls get it `AtSaddle`."""
        if part.given is not part:
            return super().__call__(part, query, x)
        first, second = marginal(part.pair, X).facts, marginal(part.pair, Y)
        low, high = first.support[:2]
        on_edge = (part.x <= low) | (part.x >= high) | part.on_atom & coincide(part.x, high)
        exact = on_edge | part.on_atom & ~first.density.empty
        if np.any(exact):
            return self._exact_in(exact, part, query, x)
        if (lattice := is_lattice(second)).any() and not lattice.all():
            return by_rows(lattice, x, lambda rows: self(part.take(rows), query, x[rows]))
        return super().__call__(AtSaddle.of(part), query, x)

    def _exact_in(self, exact: Array, part: Given | AtSaddle, query: Query, x: Array) -> Answer:
        """The exact value in the chosen rows, which have no saddlepoint."""
        exact = np.broadcast_to(exact, x.shape)

        def evaluate(rows: Array) -> Answer:
            here = part.take(rows)
            if not exact[rows[0]]:
                return self(here, query, x[rows])
            return _EXACT(here.given, query, x[rows])

        return by_rows(exact, x, evaluate)

    @property
    def _correction(self) -> Correction:
        return CORRECTIONS[self.correction or "second"]

    def tail(self, part: Any, x: Array, upper: bool, log: bool) -> Answer:
        atoms, point, step = part.facts.atoms, x, None
        exact = x <= part.facts.support.low
        if is_lattice(part).all():
            step = atoms.step
            point = atoms.locate(x)[0] + self._correction.offset * step
            # Offsets are whole or half steps, so a quarter step tells an edge from its neighbour.
            exact = (point < atoms.low + step / 4) | (point > atoms.high - step / 4)
        query = Query("sf" if upper else "cdf", log)
        if exact.any():
            return self._exact_in(exact, part, query, x)
        tail = self._tail_at(part, point, step)
        if (rows := np.flatnonzero(abs(point - part.centre[0]) < part.band)).size:
            near = self._tail_near_mean(part.take(rows), point[rows], pick(step, rows))
            for whole, values in zip(tail, near, strict=True):
                whole[rows] = values
        value, poor = tail.probability(upper, log)
        return _exact_past_the_ends(Answer(value, poor=poor), part, query, x, point)

    def _tail_at(self, part: AtSaddle, y: Array, step: Array) -> Tail:
        s, exponent, variance = part.profile(y)
        slope = s if step is None else self._correction.factor(s * step) / step
        return Tail.plain(s, exponent, slope * np.sqrt(variance))

    def _tail_near_mean(self, part: AtSaddle, y: Array, step: Array) -> Tail:
        """w and 1/u - 1/w are smooth through the mean, so they are interpolated across it."""
        count, mean, band = part.rows or 1, part.centre[0], part.band
        rows = np.tile(np.arange(count), len(_STENCIL))
        nodes = (mean + np.array(_STENCIL)[:, None] * band).ravel()
        tail = self._tail_at(part.take(rows), nodes, pick(step, rows))
        weights = np.sign(_STENCIL)[:, None] * _lagrange_weights((y - mean) / band)
        w = (weights * np.sqrt(2 * tail.exponent).reshape(-1, count)).sum(axis=0)
        term = (weights * tail.term.reshape(-1, count)).sum(axis=0)
        return Tail(w, w * w / 2, np.copysign(1, w) * term)

    def density(self, part: Any, x: Array, atomic: bool, log: bool) -> Answer:
        facts = part.facts
        exact = (x <= facts.support.low) | (x >= facts.support.high)
        if atomic:
            exact |= ~(is_lattice(part) & facts.atoms.locate(x)[1]) | coincide(x, facts.atoms.high)
        query = Query("pmf" if atomic else "pdf", log)
        if exact.any():
            return self._exact_in(exact, part, query, x)
        _, exponent, variance = part.profile(x)
        value = -exponent - 0.5 * (np.log(variance) + LOG_2PI)
        if atomic:
            value += np.log(facts.atoms.step)
        found = Answer(value if log else np.exp(value), poor=np.isnan(value))
        return _exact_past_the_ends(found, part, query, x, x)


def _exact_past_the_ends(
    found: Answer, part: AtSaddle, query: Query, y: Array, solved_at: Array
) -> Answer:
    """The given value can narrow the support, and no saddlepoint lies on or past its new ends."""
    if not (rows := np.flatnonzero(np.isnan(found.value))).size:
        return found
    (low, high), point = part.given.take(rows).ends, solved_at[rows]
    outside = (point <= low) | (point >= high) | coincide(point, low) | coincide(point, high)
    if (rows := rows[outside]).size:
        found.value[rows], _, found.poor[rows] = _EXACT(part.given.take(rows), query, y[rows])
    return found


def _lagrange_weights(at: Array) -> Array:
    """Down the first axis, the weight of each node of the stencil."""
    weights = np.ones((len(_STENCIL), at.size))
    for weight, node in zip(weights, _STENCIL, strict=True):
        for other in _STENCIL:
            if other != node:
                weight *= (at - other) / (node - other)
    return weights
