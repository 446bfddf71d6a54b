"""What is paid on a loss, after a deductible and up to a limit.

The payment has an atom at 0, an atom at the limit, and the loss's own distribution between them.
That has no closed-form transform, so it is tabulated from the loss's exact values.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, anchored, expm1, log_add, value_of
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Cover, Generator, Part
from spa_gen.runtime.parts.density import TOLERANCE, taylor_at_zero
from spa_gen.runtime.parts.extent import NOWHERE, Extent, coincide
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.panel_transform import NOISE
from spa_gen.runtime.parts.sampling import draw_one_by_one
from spa_gen.runtime.parts.split import Split, View
from spa_gen.runtime.totals.payments import Payments, tabulate


@dataclass(frozen=True, eq=False)
class Layer(Part):
    """min(max(loss - deductible, 0), limit)."""

    loss: Part
    deductible: Array
    limit: Array

    tolerance = TOLERANCE

    @property
    def noise(self) -> float:
        if self.facts.density is NOWHERE:
            return 0.0
        return max(NOISE, self.payments.error if "payments" in vars(self) else 0.0)

    @cached
    def payments(self) -> Payments:
        """For a part with one row."""
        return tabulate(self)

    @property
    def cover(self) -> Cover:
        return Cover(self.loss, self.deductible, self.limit)

    def spacings(self) -> list[float]:
        return [*super().spacings(), abs(self.bulk[0]), self.facts.atoms.step]

    def listed_atoms(self) -> tuple[Array, Array]:
        atoms, mass = self.payments[:2]
        return (np.empty(0), np.empty(0)) if atoms is None else (atoms.values, atoms.weights * mass)

    def _cgfs(self, z: Number) -> tuple[Number, Number]:
        """Of the atoms and of the density, each as if it were the whole."""
        atoms, _, density, _, _ = self.payments
        rest: Number
        nothing = 0.0 * z if isinstance(z, Series) else np.zeros(np.shape(z))
        if density is not None and isinstance(z, Series) and not np.any(z.terms[0]):
            rest = z.compose(list(taylor_at_zero(density, self.facts, len(z.terms) - 1)))
        else:
            rest = nothing if density is None else density.cgf(z)
        return nothing if atoms is None else atoms.cgf(z), rest

    def _pieces(self, z: Number) -> Split:
        if self.rows:
            atomic = self.by_groups(lambda part, at: part._cgfs(at)[0], z)
            rest = self.by_groups(lambda part, at: part._cgfs(at)[1], z)
        else:
            atomic, rest = self._cgfs(z)
        atom_mass, density_mass = self.for_each_row(lambda part: part.payments[1:4:2])
        excess = atom_mass * expm1(atomic) + density_mass * expm1(rest)
        atomic, rest = atomic + np.log(atom_mass), rest + np.log(density_mass)
        return Split(anchored(excess, log_add(atomic, rest)), atomic, rest)

    def cgf(self, z: Number) -> Number:
        return self._pieces(z).total

    def _split(self, z: Number | Split, view: View) -> Split:
        if self.facts.density is NOWHERE:
            return super()._split(z, view)
        pieces = self._pieces(z)
        if view.winding is not None and np.iscomplexobj(value_of(z)):
            pieces = pieces._replace(atomic=self._pieces(view.flatten(z, self.reach)).atomic)
        return pieces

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
            low = np.maximum(atoms.low, first)
            origin = np.where(np.isnan(atoms.step), 0.0, low)
            inside = Extent(low, np.minimum(atoms.high, last), origin, atoms.step)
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
