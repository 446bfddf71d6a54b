"""method="saddlepoint" for a conditional: Skovgaard's tail and the double-saddlepoint density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.arrays import LOG_2PI, Array, pick
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.from_tails import quantile_from_tails
from spa_gen.runtime.methods.lugannani_rice import CORRECTIONS, Tail
from spa_gen.runtime.methods.saddlepoint import Saddlepoint, by_rows, is_lattice
from spa_gen.runtime.pairs.conditional import Given, RowByRow
from spa_gen.runtime.pairs.parts import X, Y, marginal, pair_derivatives
from spa_gen.runtime.pairs.saddle import find_pair_saddle
from spa_gen.runtime.parts.base import Facts, Part
from spa_gen.runtime.query import Answer, Method, Query
from spa_gen.runtime.saddle import Saddle, find_saddle

_EXACT = RowByRow(Exact())
_BAND = 0.015
_STENCIL = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])


@dataclass(frozen=True, eq=False)
class Centred(Given):
    """A conditional with the saddlepoint of its given value, and the centre that follows."""

    base: Saddle = Saddle(0.0, 0.0, 0.0)
    centre: tuple[Array, Array] = (0.0, 1.0)

    @classmethod
    def of(cls, given: Given, size: int) -> Centred:
        x = given.x + np.zeros(size if given.rows else 1)
        base = find_saddle(marginal(given.pair, X), x)
        _, _, mean, k_tt, k_ts, k_ss = pair_derivatives(given.pair, base.s, np.zeros(x.size))
        fields = base, (mean, np.sqrt(k_ss - k_ts * k_ts / k_tt))
        return cls(
            given.pair, given.x, given.on_atom, False, *(fields if given.rows else pick(fields, 0))
        )

    @property
    def bulk(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self.centre

    def _facts(self) -> Facts:
        return marginal(self.pair, Y).facts


class Skovgaard(Saddlepoint):
    complaint = "are poor or NaN, as no saddlepoint exists there; use method='exact'"

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        assert isinstance(part, Given)
        if self.order == 2 or self.normalized or self.split_atom:
            raise MethodError(
                "A conditional's saddlepoint method takes only correction=. Use method='exact' for more accuracy."
            )
        Saddlepoint().prepared(marginal(part.pair, X), query, points)
        super().prepared(marginal(part.pair, Y), query, points)
        return self

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        assert isinstance(part, Given)
        if isinstance(part, Centred):
            return super().__call__(part, query, x)
        first = marginal(part.pair, X).facts
        exact = (
            (part.x <= first.support.low)
            | (part.x >= first.support.high)
            | (part.on_atom > 0) & ~first.density.empty
        )
        if np.any(exact):
            exact = exact & np.ones(x.size, bool)
            return by_rows(
                exact,
                x,
                lambda rows: (_EXACT if exact[rows[0]] else self)(part.take(rows), query, x[rows]),
            )
        return super().__call__(Centred.of(part, x.size), query, x)

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        assert isinstance(part, Centred)
        facts, point, step = part.facts, x, None
        exact = x <= facts.support.low
        if is_lattice(part).all():
            step = facts.atoms.step
            point = (
                facts.atoms.locate(x)[0] + CORRECTIONS[self.correction or "second"].offset * step
            )
            exact = (point < facts.atoms.low + step / 4) | (point > facts.atoms.high - step / 4)
        if exact.any():
            query = Query("sf" if upper else "cdf", log)
            return by_rows(
                exact,
                x,
                lambda rows: (_EXACT if exact[rows[0]] else self)(part.take(rows), query, x[rows]),
            )
        tail = self._tail_at(part, point, step)
        mean, spread = part.bulk
        band = _BAND * np.minimum(
            spread, np.minimum(mean - facts.support.low, facts.support.high - mean)
        )
        if (rows := np.flatnonzero(abs(point - mean) < band)).size:
            # The terms cancel near the conditional mean, but are smooth through it.
            near, centre, width = part.take(rows), pick(mean, rows), pick(band, rows)
            offset, w, term = (point[rows] - centre) / width, 0.0, 0.0
            for node in _STENCIL:
                at = self._tail_at(
                    near,
                    centre + node * width + np.zeros(rows.size if near.rows else 1),
                    pick(step, rows),
                )
                weight = np.sign(node) * np.prod(
                    [(offset - other) / (node - other) for other in _STENCIL if other != node],
                    axis=0,
                )
                w, term = w + weight * np.sqrt(2 * at.exponent), term + weight * at.term
            tail.s[rows], tail.exponent[rows], tail.term[rows] = (
                w,
                w * w / 2,
                np.copysign(1, w) * term,
            )
        value, poor = tail.probability(upper, log)
        return Answer(value, poor=poor)

    def _tail_at(self, part: Centred, y: Array, step: Array) -> Tail:
        s, exponent, variance = _profile(part, y)
        slope = (
            s if step is None else CORRECTIONS[self.correction or "second"].factor(s * step) / step
        )
        return Tail.plain(s, exponent, slope * np.sqrt(variance))

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        assert isinstance(part, Centred)
        facts = part.facts
        exact = (x <= facts.support.low) | (x >= facts.support.high)
        if atomic:
            exact |= ~(is_lattice(part) & facts.atoms.locate(x)[1])
        if exact.any():
            query = Query("pmf" if atomic else "pdf", log)
            return by_rows(
                exact,
                x,
                lambda rows: (_EXACT if exact[rows[0]] else self)(part.take(rows), query, x[rows]),
            )
        _, exponent, variance = _profile(part, x)
        value = (
            -exponent
            - 0.5 * (np.log(variance) + LOG_2PI)
            + (np.log(facts.atoms.step) if atomic else 0.0)
        )
        return Answer(value if log else np.exp(value), poor=np.isnan(value))

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        return quantile_from_tails(self, part, q, upper, part.bulk[0] + 0 * q)


def _profile(part: Centred, y: Array) -> tuple[Array, Array, Array]:
    """s, w**2 / 2, and det K'' over K_tt at the given value's own saddlepoint."""
    x, base = part.x + 0 * y, part.base
    saddle = find_pair_saddle(part.pair, x, y, base.s)
    exponent = (saddle.t - base.s) * x + saddle.s * y - (saddle.level - base.level)
    return saddle.s, exponent, saddle.determinant / base.curvature
