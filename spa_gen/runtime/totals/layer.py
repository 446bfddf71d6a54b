"""What is paid on a loss, after a deductible and up to a limit.

The payment has an atom at 0, an atom at the limit, and the loss's own distribution between them.
Where the loss is one claim with known densities, the layer only cuts them up. Any other loss, such
as a total, is inverted: see `inverted.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import factorial

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.parts.base import Cover, Generator, Part
from spa_gen.runtime.parts.extent import NOWHERE, Extent, coincide
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.tabulated import Tabulated, from_central_moments
from spa_gen.runtime.totals.inverted import law_of_payments, left_out_of
from spa_gen.runtime.totals.layer_moments import moment_of_payments


@dataclass(frozen=True, eq=False)
class Layer(Tabulated):
    """min(max(loss - deductible, 0), limit)."""

    loss: Part
    deductible: Array
    limit: Array

    @cached
    def law(self) -> Law:  # type: ignore[override]
        if (law := self.loss.law) is None:
            return law_of_payments(self.cover)
        return law.affine(1.0, -self.deductible).clipped(0.0, self.limit, self.deductible)

    def _taylor(self, order: int) -> list[Measured]:
        if self.loss.law is not None:
            return super()._taylor(order)
        if self.loss.facts.density is NOWHERE and order > 1:
            terms = super()._taylor(order)
        else:
            terms = self._measured_by_chunks(
                lambda part: from_central_moments(partial(moment_of_payments, part), order)
            )
        return terms[:2] + [terms[k] + self._unseen(k) for k in range(2, order + 1)]

    def _unseen(self, power: int) -> Measured:
        """What the chances that are left out could add to a term: in a remote layer, all."""
        low, high = self.facts.support[:2]
        width = np.fmin(high - low, self.loss.bulk[1])
        return Measured(0.0, self.left_out * width**power / float(factorial(power)))

    @property
    def cover(self) -> Cover:
        return Cover(self.loss, self.deductible, self.limit)

    @cached
    def left_out(self) -> float:
        return self.loss.left_out if self.loss.take(slice(1)).law else left_out_of(self.loss)

    def spacings(self) -> list[float]:
        return [*super().spacings(), abs(self.bulk[0]), self.facts.atoms.step]

    @property
    def reach(self) -> Array:
        return np.where(np.isfinite(self.limit), self.limit, 1.0)

    def _facts(self) -> Facts:
        loss, start, limit = self.loss.facts, self.deductible, self.limit
        atoms, density = (extent.affine(1.0, -start) for extent in (loss.atoms, loss.density))
        ends = Extent.point(0.0).unless((atoms.low > 0) & (density.low >= 0))
        reaches = (
            (atoms.high >= limit) | coincide(atoms.high, limit, start) | (density.high > limit)
        )
        ends = ends.union(Extent.point(limit).unless(~(np.isfinite(limit) & reaches)))
        if atoms is not NOWHERE:
            first = np.where(atoms.step > 0, atoms.locate(0.0)[0] + atoms.step, 0.0)
            last = np.where((atoms.step > 0) & np.isfinite(limit), atoms.locate(limit)[0], limit)
            low, high = np.maximum(atoms.low, first), np.minimum(atoms.high, last)
            low = np.where(coincide(low, high, start), high, low)
            origin = np.where(np.isnan(atoms.step), 0.0, low)
            inside = Extent(low, high, origin, atoms.step)
            ends = ends.union(
                inside.unless(inside.empty | (inside.high <= 0) | (inside.low > limit))
            )
        if density is not NOWHERE:
            low, high = np.maximum(density.low, 0), np.minimum(density.high, limit)
            # A density's step is the distance between its kinks. It is known only if the loss has
            # no kinks but its ends.
            length = density.high - density.low
            only_ends = np.isfinite(length) & (density.step == length)
            if_smooth = np.where(np.isfinite(high), high - low, 0.0)
            step = np.where(density.step == 0, if_smooth, np.where(only_ends, high - low, np.nan))
            density = Extent(low, high, low, step).unless(low >= high)
        limited, unbounded = np.isfinite(limit), np.float64(np.inf)
        domain = -unbounded, np.where(limited, unbounded, loss.domain[1])
        tail_index = unbounded, np.where(limited, unbounded, loss.tail_index[1])
        return Facts(domain, ends, density, tail_index)

    def draw(self, rng: Generator, copies: Array) -> Array:
        return draw_one_by_one(self, rng, copies, _draw_payments)


def _draw_payments(layer: Layer, rng: Generator, size: int) -> Array:
    return layer.cover.paid(layer.loss.draw(rng, np.ones(size)))
