"""What is paid on one loss under treaty terms: a layer, a tower, the net of one, or a franchise.

The payment has an atom for each flat band of the terms, and the loss's own distribution on the
others. Where the loss is one claim with known densities, the terms only cut them up. Any other
loss, such as a total, is inverted: see `inverted.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import within_effort
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.bands import Band, of_franchise, of_layer, of_tower, paid
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.extent import NOWHERE, Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.moments import moment_about
from spa_gen.runtime.parts.of_loss import Payment
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.totals.inverted import OfLoss, law_of_payments


@dataclass(frozen=True, eq=False)
class Covered(OfLoss, Payment):
    def flaws(self) -> Iterator[tuple[Array, str]]:
        for band in self.bands:
            rule = "the shares of layers that overlap must add up to at most 1, the whole loss"
            yield (band.slope < 0) | (band.slope > 1), rule

    @cached
    def law(self) -> Law:  # type: ignore[override]
        law = self.loss.law
        return law_of_payments(self.loss, self.bands) if law is None else law.mapped(self.bands)

    @property
    def _reach(self) -> Array:
        most = reduce(np.maximum, (np.where(b.most < np.inf, b.most, 0.0) for b in self.bands))
        return np.where(most > 0, most, 1.0)

    def _facts(self) -> Facts:
        loss, atoms, density = self.loss.facts, NOWHERE, NOWHERE
        ends, indexes = (list[Array]([np.float64(np.inf)] * 2) for _ in range(2))
        for band in self.bands:
            own = _extents_in(band, loss)
            atoms, density = atoms.union(own[0]), density.union(own[1])
            for side, edge in enumerate(band[:2]):
                if np.any(is_open := band.rises & np.isinf(edge)):
                    ends[side] = np.where(is_open, abs(loss.domain[side]) / band.slope, ends[side])
                    indexes[side] = np.where(is_open, loss.tail_index[side], indexes[side])
        return self._narrowed(Facts((-ends[0], ends[1]), atoms, density, (indexes[0], indexes[1])))

    def _moment(self, power: int, about: Array) -> Measured:
        if power == 1:
            return _mean(self)

        def deviation(loss: Array, rows: Array) -> Array:
            return (paid(pick(self.bands, rows), loss) - pick(about, rows)) ** power

        first, last = self.bands[0], self.bands[-1]
        low = np.where(first.slope > 0, -np.inf, first.high)
        high = np.where((last.slope > 0) | ~last.is_present, np.inf, last.low)
        cuts = [low, *(each.low for each in self.bands[1:]), high]
        is_net = np.all((first.slope > 0) & (last.slope == 1) & last.is_present)
        if not (is_net and np.all(power < np.minimum(*self.loss.facts.tail_index))):
            return self._mean_over_loss(deviation, power, cuts)
        # Above the cover it is the loss less a fixed amount, whose moments need no inversion.
        centre = about + last.low - last.least

        def difference(loss: Array, rows: Array) -> Array:
            plain = (loss - pick(centre, rows)) ** power
            return np.where(loss < pick(last.low, rows), deviation(loss, rows) - plain, 0.0)

        found = self._mean_over_loss(difference, power, cuts[:-1]) + moment_about(
            self.loss.measured_cumulants(power), centre
        )
        if np.all(found.error <= tolerance_of(self) * abs(found.value)):
            return found
        return self._mean_over_loss(deviation, power, cuts)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return draw_one_by_one(self, rng, copies, _draw_payments)


def Layer(loss: Part, deductible: Array, limit: Array) -> Part:
    return Covered(loss, of_layer(np.float64(deductible), np.float64(limit)))


def Franchise(loss: Part, deductible: Array, limit: Array) -> Part:
    return Covered(loss, of_franchise(np.float64(deductible), np.float64(limit)))


def Ceded(
    loss: Part, deductible: Sequence[Array], limit: Sequence[Array], share: Sequence[Array]
) -> Part:
    return Covered(loss, of_tower(deductible, limit, share, net=False))


def Net(
    loss: Part, deductible: Sequence[Array], limit: Sequence[Array], share: Sequence[Array]
) -> Part:
    return Covered(loss, of_tower(deductible, limit, share, net=True))


def _extents_in(band: Band, loss: Facts) -> tuple[Extent, Extent]:
    """The atoms and the density that one band gives the payment."""
    atoms, density = NOWHERE, NOWHERE
    if np.any(is_flat := band.is_present & (band.slope == 0)):
        reached = (loss.density.high > band.low) & (loss.density.low < band.high)
        reached = reached | ~loss.atoms.points_between(band.low, band.high).empty
        atoms = Extent.point(band.least).unless(~(is_flat & reached))
    if np.any(rises := band.rises):
        place, payment = band.anchor
        size, shift = band.slope * place, payment - band.slope * place
        own = loss.atoms.affine(band.slope, shift).points_between(band.least, band.most, size)
        atoms = atoms.union(own.unless(~rises))
        density = loss.density.affine(band.slope, shift).stretch_between(band.least, band.most)
        density = density.unless(~rises)
    return atoms, density


def _mean(part: Covered) -> Measured:
    """Searches need a scale, so an infinite mean is replaced by that of a long layer."""
    inverter, zero, (centre, spread) = inverter_of(part), np.zeros(part.rows or 1), part.loss.bulk
    finite = part.facts.tail_index[1] > 1

    def solve(rtol: float) -> Answer:
        if np.all(finite):
            mean = inverter.value(Kind.EXCESS, zero, Goal(rtol))
            if np.any(part.facts.support.low < 0):
                mean = mean.plus(inverter.value(Kind.LIMITED, zero, Goal(rtol)))
        else:
            top = np.where(finite, part.facts.support.high, abs(centre) + 30 * spread)
            mean = inverter.value(Kind.LIMITED, top + zero, Goal(rtol))
        return Answer(np.clip(mean.number, *part.facts.support[:2]), mean.uncertainty)

    return Measured(*within_effort(solve, tolerance_of(part.loss) / 3, zero.size, zero.size)[:2])


def _draw_payments(part: Covered, rng: Generator, size: int) -> Array:
    return paid(part.bands, part.loss.draw(rng, np.ones(size)))
