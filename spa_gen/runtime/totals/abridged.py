"""A large book's total, whose transform costs far less than a pass over the rows.

The total's CGF is the sum of its rows'. Near 0 most rows are exactly their Taylor series, and those
add up to a few polynomials. Only the rows whose series fall short are evaluated one by one. Far
from the real axis the transform is negligible, or "dead", and a few rows are enough to show that.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, value_of
from spa_gen.runtime.numerics.measured import is_measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.split import EXACT, Split, View
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.total import ROWS_AT_ONCE, Total, row_sum, termwise
from spa_gen.runtime.totals.taylor import (
    CONVERGES_BELOW,
    ORDER,
    SERIES_ERROR,
    Expansion,
    Transform,
    map_members,
    of_atoms,
    of_whole,
)

_FEWEST_ROWS = 2000
"""Below about this many rows, a plain pass over them is as quick."""
_FEWEST_POINTS = 12
"""On the real axis. Expanding the rows takes about as long as this many passes over them."""
_DEAD = 80.0
"""A point whose modulus is this far below that on the real axis, in logs, counts for nothing.
It is about twice the depth at which the routes cut their sums."""
_GROWTHS = np.r_[0, 2.0 ** np.arange(-14, 10, 0.5), np.inf]
"""The tiers' upper bounds on growth. They are sqrt(2) apart, so none overstates a row's by more."""


def total_of(members: Part) -> Total:
    """The total of the rows. Nothing is worked out until it is asked for."""
    is_plain = members.rows < _FEWEST_ROWS or members.structure.is_tabulated
    return Total(members) if is_plain else Abridged(members)


def repays_abridging(rows: Array, points: Array) -> Array:
    """Whether the CGF of a total of these rows, at that many real points, is quicker abridged."""
    return (rows >= _FEWEST_ROWS) & (points >= _FEWEST_POINTS)


@dataclass(frozen=True, eq=False)
class Abridged(Total):
    """At dead points it gives only a bound, so it serves on vertical lines and not on bent ones."""

    @cached
    def is_abridged(self) -> bool:
        """It takes many claims and no heavy tail. Any other book is added up row by row."""
        facts = self.facts
        if 0 in facts.domain or not 0 < self.unit < np.inf:
            return False
        # Beside a density, the atoms must be far too light to matter.
        mixed = not (facts.atoms.empty or facts.density.empty)
        return not (mixed and self.sums.log_mass_of_atoms[0] > -2 * _DEAD)

    def _structure(self, inherited: Structure) -> Structure:
        return replace(inherited, is_analytic=inherited.is_analytic and not self.is_abridged)

    @cached
    def unit(self) -> float:
        """One over the total's standard deviation."""
        return (2 * self.sums.taylor(0, 0.0, 2, 1.0)[2]) ** -0.5

    @cached
    def whole(self) -> "Tiers":
        return Tiers(self.members, of_whole, self.unit)

    @cached
    def atoms(self) -> "Tiers":
        return Tiers(self.members, of_atoms, self.unit)

    def cgf(self, z: Number) -> Number:
        too_long = isinstance(z, Series) and len(z.terms) > ORDER - 2 or is_measured(z)
        return self.whole.at(z) if self.is_abridged and not too_long else super().cgf(z)

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        if repays_abridging(self.members.rows, np.unique(s).size) and self.is_abridged:
            return self.cgf(Series.variable(s, order, unit)).terms
        return super().taylor(s, order, unit)

    def _split(self, z: Number, view: View) -> Split:
        if not self.is_abridged:
            return super()._split(z, view)
        total = self.whole.at(z, view)
        if self.facts.density.empty:
            return Split.of_atoms(total)
        if self.facts.atoms.empty:
            return Split.of_density(total)
        atomic = self.atoms.at(z, view)
        if np.any(abs(value_of(total - atomic)) < 0.1):  # The difference would lose a digit.
            return super()._split(z, view)
        return Split.from_gain(total, atomic, total - atomic)


class Tiers:
    """Rows grouped by how fast their series grow, with one polynomial for each tier."""

    def __init__(self, members: Part, transform: Transform, unit: float) -> None:
        def tiered(chunk: slice) -> tuple[Array, Array]:
            coefficients, growth = Expansion.of(members.take(chunk), transform, unit)
            tier = np.searchsorted(_GROWTHS, growth)
            sums = [np.bincount(tier, row, _GROWTHS.size) for row in coefficients]
            return tier.astype(np.uint8), np.array(sums)

        self.members, self.transform, self.unit = members, transform, unit
        tiers, sums = zip(*map_members(tiered, members), strict=True)
        self.tier_of_row = np.concatenate(tiers)
        self.tiers = np.unique(self.tier_of_row)[::-1]
        self.coefficients = np.stack(sums, axis=-1).sum(axis=-1)[:, self.tiers, None]

    def at(self, z: Number, view: View = EXACT) -> Number:
        """The sum of the rows' log transforms."""
        shape = np.broadcast_shapes(*map(np.shape, z.terms if isinstance(z, Series) else [z]))
        z = termwise(lambda term: np.broadcast_to(term, shape).ravel(), z)
        value = self._off_axis(z, view) if np.iscomplexobj(z) else self._in_full(z)
        return termwise(lambda term: term.reshape(shape), value)

    def _polynomials(self, z: Number) -> tuple[Number, Array]:
        """Each tier's value at each point, and a bound on its error over |z / unit|**2."""
        w, value = z / self.unit, 0.0 * z
        for coefficient in self.coefficients[::-1]:
            value = value * w + coefficient
        ratio = _GROWTHS[self.tiers, None] * abs(value_of(w))
        # The terms left out are a geometric series, at most 1 / (1 - 0.6) times its first: under 4.
        error = 4 * abs(self.coefficients[2]) * ratio ** (ORDER - 1)
        return value, np.where(ratio < CONVERGES_BELOW, error, np.inf)

    def _batches(self, tier: int) -> list[Array]:
        """The tier's rows. The first batch is short, as it may be enough to show a point dead."""
        rows = np.flatnonzero(self.tier_of_row == tier)
        ends = [256, 1024, *range(4096, rows.size, ROWS_AT_ONCE)]
        return [batch for batch in np.split(rows, ends) if batch.size]

    def _in_full(self, z: Number) -> Number:
        values, error = self._polynomials(z)
        rough = ~(error <= SERIES_ERROR)
        total = termwise(lambda term: np.where(rough, 0.0, term).sum(axis=0), values)
        for tier, wanted in zip(self.tiers, rough, strict=True):
            points = termwise(lambda term, wanted=wanted: term[wanted], z)  # type: ignore[misc]
            for rows in self._batches(tier) if wanted.any() else ():
                more = row_sum(self.members.take(rows), self.transform, points)
                wholes, terms = (
                    (total.terms, more.terms) if isinstance(z, Series) else ([total], [more])
                )
                for whole, term in zip(wholes, terms, strict=True):
                    whole[wanted] += term
        return total

    def _off_axis(self, z: Array, view: View) -> Array:
        """No row's modulus exceeds its value on the real axis, so a few can show a point dead."""
        tilts, which = np.unique(z.real, return_inverse=True)
        values, error = self._polynomials(z)
        error = error * abs(z / self.unit) ** 2
        decays = np.fmax(self._polynomials(z.real)[0] - values.real - 2 * error, 0)
        decay = decays.sum(axis=0)
        # A point that has decayed may err by as much more, up to 1e-3 of itself.
        allowed = np.minimum(SERIES_ERROR * abs(z / self.unit) ** 2 * np.exp(decay), 1e-3)
        rough = ~(error <= allowed)
        total = np.where(rough, 0.0, values).sum(axis=0)
        for tier, wanted, known in zip(self.tiers, rough, decays, strict=True):
            wanted = wanted & ~(decay > _DEAD)
            decay = decay - wanted * known
            for rows in self._batches(tier) if wanted.any() else ():
                if not (points := np.flatnonzero(wanted & ~(decay > _DEAD))).size:
                    break
                part = self.members.take(rows)
                more = row_sum(part, partial(self.transform, view=view), z[points])
                total[points] += more
                decay[points] += row_sum(part, self.transform, tilts)[which[points]] - more.real
        dead = decay > _DEAD
        return np.where(dead, self._in_full(tilts)[which] - decay, total) if dead.any() else total
