"""A loss, given that it lies in a range: a claim per payment, or a piece of a spliced severity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.inverters.cover import chance_between
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import where
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.base import Generator
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.of_loss import Restriction
from spa_gen.runtime.parts.points.integrals import integral_of
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.sampling import draw_one_by_one, draw_until
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import Tabulated
from spa_gen.runtime.totals.inverted import OfLoss, goal_for, law_between

_LEAST_CHANCE = 1e-290
"""One over it is a weight, which must fit in a float."""
_REJECTING_FROM = 0.005
"""A quantile costs about as much as one over this many plain draws."""


@dataclass(frozen=True, eq=False)
class Truncated(OfLoss, Restriction):
    def flaws(self) -> Iterator[tuple[Array, str]]:
        chance, error = self.chance
        yield ~(chance > 0), "the range of Truncated, from low to high, must have some probability"
        yield (
            ~((chance > _LEAST_CHANCE) & (error + self._unlisted < tolerance_of(self) * chance)),
            "the range of Truncated, from low to high, must have enough probability to measure",
        )

    @cached
    def chance(self) -> tuple[Array, Array]:  # type: ignore[override]
        value, error = self._by_chunks(Truncated._chance)
        return value, error

    def _chance(self) -> tuple[Array, Array]:
        rows = np.zeros(self.rows or 1)
        if self.has_plain_loss:
            found = integral_of(self._unweighted, rows.size).measured
            return found.value, found.error
        ends = self.low + rows, self.high + rows
        inverted = chance_between(inverter_of(self.loss), *ends, goal_for(self.loss))
        return inverted.number, inverted.uncertainty

    @cached
    def _unweighted(self) -> Law:
        if (law := self.loss.law) is None:
            return law_between(self.loss, self.low, self.high)
        return law.between(self.low, self.high, snapped=True)

    @cached
    def law(self) -> Law:  # type: ignore[override]
        return self._unweighted.weighted(1 / self.chance[0])

    def _structure(self, inherited: Structure) -> Structure:
        left_out = float(self._unlisted / np.min(self.chance[0], initial=1.0))
        return replace(super()._structure(inherited), left_out=left_out)

    @property
    def _reach(self) -> Array:
        return np.where(np.isfinite(self.high), np.maximum(abs(self.high), 1.0), self.loss._reach)

    def _facts(self) -> Facts:
        loss, is_open = self.loss.facts, (self.low == -np.inf, self.high == np.inf)
        lower, upper = (np.where(is_open[k], abs(loss.domain[k]), np.inf)[()] for k in (0, 1))
        indexes = [np.where(is_open[k], loss.tail_index[k], np.inf)[()] for k in (0, 1)]
        atoms = loss.atoms.points_between(self.low, self.high)
        density = loss.density.stretch_between(self.low, self.high)
        facts = Facts((-lower, upper), atoms, density, (indexes[0], indexes[1]))
        return self._narrowed(facts)

    def _taylor_from_tails(self, order: int) -> list[Measured]:
        """In a range with little of the probability the tails cancel, and the density serves."""
        terms = super()._taylor_from_tails(order)
        is_met = [each.error <= tolerance_of(self) / 3 * abs(each.value) for each in terms[:3]]
        if np.all(np.all(is_met[1:], axis=0) | (self.high == np.inf)):
            return terms
        pairs = zip(terms, Tabulated._taylor(self, order), strict=True)
        return [where(other.error < own.error, other, own) for own, other in pairs]

    def _moment(self, power: int, about: Array) -> Measured:
        def deviation(loss: Array, rows: Array) -> Array:
            return np.where(
                _is_inside(self.take(rows), loss), (loss - pick(about, rows)) ** power, 0
            )

        return self._mean_over_loss(deviation, power, [self.low, self.high]) / Measured(
            *self.chance
        )

    def draw(self, rng: Generator, copies: Array) -> Array:
        if np.any(self.chance[0] < _REJECTING_FROM):
            return rng.by_inversion(self, copies)
        return draw_one_by_one(self, rng, copies, partial(draw_until, _is_inside))


def _is_inside(part: Truncated, draws: Array) -> Array:
    is_above = [(draws > end) & ~coincide(draws, end) for end in (part.low, part.high)]
    return is_above[0] & ~is_above[1]
