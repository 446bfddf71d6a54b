"""A claim with no closed-form CGF, which is known by its law: its atoms and densities.

Its moments, and its transform on the real axis, are quadratures for all rows at once. Inversion
replaces it by weighted points. Only where that fails is its transform needed at other complex
points, and that is worked out one row at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import factorial
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.elementary import Number, anchored, expm1, log_add, value_of
from spa_gen.runtime.numerics.measured import Measured, composed
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import mixed_cgf
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.leaves import multiple
from spa_gen.runtime.parts.points.cells import cells_of
from spa_gen.runtime.parts.points.filon import NOISE, FilonTransform
from spa_gen.runtime.parts.points.integrals import integral_of, power_of, tilted_series
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.points.rule import Fineness
from spa_gen.runtime.parts.rows import Alike, by_groups
from spa_gen.runtime.parts.split import Split, View
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.table import Masses

_ROWS_AT_ONCE, _FEW_ATOMS = 2048, 16


class Tabulated(Part):
    law: Law

    def _structure(self, inherited: Structure) -> Structure:
        # Each digit more than 6 makes the series longer, where a density has kinks.
        own = replace(
            inherited,
            tolerance=max(inherited.tolerance, 1e-6),
            is_tabulated=True,
            can_discretise=True,
            book_rows=0,
        )
        return replace(own, noise=NOISE * self._has_density, is_analytic=not self._has_density)

    @property
    def _has_density(self) -> bool:
        return True

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Series) and not np.any(z.terms[0]):
            return composed(z, self._taylor(len(z.terms) - 1))
        return self._pieces(z).total

    def _split(self, z: Number | Split, view: View) -> Split:
        if self.facts.density is NOWHERE:
            return super()._split(z, view)
        if self.facts.atoms is NOWHERE:
            return Split.of_density(self.cgf(z))
        pieces = self._pieces(z)
        if view.winding is not None and np.iscomplexobj(value_of(z)):
            flat = view.flatten(z, self._reach)
            return pieces._replace(atomic=self._of_atoms(flat) + np.log(self._masses[0]))
        return pieces

    def listed_atoms(self) -> tuple[Array, Array]:
        places, weights = (each[:, 0] for each in self._atoms)
        return places[weights > 0], weights[weights > 0]

    def _up_to_tilt(self, reach: Array) -> Part:
        """Only where the tilt cannot bring into play what the points leave out."""
        low, high = self.facts.support[:2]
        if not np.all(reach * np.maximum(-low, high) < 600) or self.facts.density is NOWHERE:
            return self
        level = np.exp(-reach * np.maximum(-low, high)) * (1.0 if reach.any() else 1e-20)
        tolerance = 1e-11 if reach.any() else 1e-2
        own = Fineness(
            reach.size, tolerance=tolerance, level=level, frequency=reach, is_certain=False
        )
        return own.claim(self)

    # Its moments.

    def _taylor(self, order: int) -> list[Measured]:
        """Of the CGF at 0."""
        return self._measured_by_chunks(lambda part: part._series_of(part.law, 1.0, order))

    def _measured_by_chunks(self, function: Callable[[Any], list[Measured]]) -> list[Measured]:
        def fields(part: Part) -> list[Array]:
            zero = np.zeros(part.rows or 1)
            return [field + zero for each in function(part) for field in (each.value, each.error)]

        found = self._by_chunks(fields)
        return list(map(Measured, found[::2], found[1::2]))

    def _by_chunks(self, function: Callable[[Any], Any]) -> list[Array]:
        """`function(part)` gives arrays over the part's rows, and working memory stays flat."""
        if not self.rows:
            return [np.ravel(each)[0] for each in function(self)]
        chunks = row_chunks(self.rows, 1, _ROWS_AT_ONCE)
        results = [function(self.take(rows) if len(chunks) > 1 else self) for rows in chunks]
        return [np.concatenate(field) for field in zip(*results, strict=True)]

    def _series_of(self, law: Law, mass: Array, order: int) -> list[Measured]:
        """Searches need a scale, so an infinite moment is replaced by that of the law's bulk."""
        rows, index = self.rows or 1, np.minimum(*self.facts.tail_index)

        def moment(power: int, about: Array) -> Measured:
            own = law
            if not np.all(is_finite := power < index):
                low, high = law.bulk()
                own = law.clipped(
                    np.where(is_finite, -np.inf, low), np.where(is_finite, np.inf, high)
                )
            return integral_of(own, rows, power_of(power, about)).measured / mass

        return from_central_moments(kept_moments(self, law is self.law, moment), order)

    # Its atoms and its density, each as if it were the whole.

    @cached
    def _atoms(self) -> tuple[Array, Array]:
        """Places and weights, with a row in each column."""
        zero = np.zeros((1, self.rows or 1))
        blocks = [
            (zero, zero),
            *((places + zero, weights + zero) for places, weights, _ in self.law.atoms),
        ]
        for each in self.law.flats().stretches:
            mass = integral_of(Law((each,)), zero.size).number[None]
            blocks.append((np.where(mass > 0, each.offset, 0.0), mass))
        places, weights = map(np.concatenate, zip(*blocks[len(blocks) > 1 :], strict=True))
        return places, weights

    @cached
    def _masses(self) -> tuple[Array, Array]:
        if self.facts.atoms is NOWHERE:
            return np.float64(0), np.float64(1)
        atoms, rest = self._by_chunks(
            lambda part: (
                part._atoms[1].sum(axis=0),
                integral_of(part.law.slopes(), part.rows or 1).number,
            )
        )
        whole = atoms + rest
        if self.structure.is_inverted:  # A mesh may have lost mass where inversion failed.
            whole = np.where(abs(whole - 1) < 1e-5, whole, np.nan)[()]
        return atoms / whole, rest / whole

    def _pieces(self, z: Number) -> Split:
        if self.facts.atoms is NOWHERE:
            return Split.of_density(self._of_density(z))
        (atom_mass, density_mass), atomic, rest = (
            self._masses,
            self._of_atoms(z),
            self._of_density(z),
        )
        excess = multiple(atom_mass, expm1(atomic)) + multiple(density_mass, expm1(rest))
        log_mass = np.where(density_mass < 0.5, np.log1p(-density_mass), np.log(atom_mass))
        atomic, rest = atomic + log_mass, rest + np.log(density_mass)
        return Split(anchored(excess, log_add(atomic, rest)), atomic, rest)

    def _of_atoms(self, z: Number) -> Number:
        places, weights = self._atoms if self.rows else pick(self._atoms, 0)
        if len(places) > _FEW_ATOMS:
            return by_groups(self, lambda part, at: part._table.cgf(at), z)
        shares = np.where(weights.any(axis=0), weights / weights.sum(axis=0), 1 / len(weights))
        return mixed_cgf([multiple(place, z) for place in places], tuple(shares))

    @cached
    def _table(self) -> Masses:
        places, weights = self.listed_atoms()
        # Atoms with no mass count for nothing, but still need a transform.
        return Masses(places, weights) if np.any(weights) else Masses([0.0])

    def _of_density(self, z: Number) -> Number:
        at, order = value_of(z), len(z.terms) - 1 if isinstance(z, Series) else 0
        if np.iscomplexobj(at) and self.law.slopes().stretches:
            return by_groups(
                self, lambda part, own: part.filon.cgf(own) if part.filon else 0.0 * own, z
            )
        if not (np.any(at) or order) or not self.law.slopes().stretches:
            return 0.0 * z if order else np.zeros(np.shape(at), np.result_type(at, float))[()]
        if not np.any(at):
            return composed(
                z,
                self._measured_by_chunks(
                    lambda part: part._series_of(part.law.slopes(), part._masses[1], order)
                ),
            )
        terms = self._on_real_axis(at, order)
        return z.compose(terms) if order else terms[0]

    def _on_real_axis(self, s: Array, order: int) -> list[Array]:
        shape = np.broadcast_shapes(np.shape(s), (self.rows,) if self.rows else ())
        flat, terms = np.broadcast_to(s, shape).ravel(), np.full((order + 1, *shape), np.nan)
        law, (low, high) = self.law.slopes(), self.facts.domain
        usable = np.flatnonzero(
            np.broadcast_to(
                (s >= low) & (s <= high) & np.isfinite(s) & (self._masses[1] > 0), shape
            )
        )
        for chunk in (usable[each] for each in row_chunks(usable.size, 1, _ROWS_AT_ONCE)):
            rows = chunk % (self.rows or 1)
            log_mass = pick(np.log(self._masses[1]), rows)
            terms.reshape(order + 1, -1)[:, chunk] = tilted_series(
                law.take(rows), flat[chunk], log_mass, order
            )
        return list(np.where(self._masses[1] > 0, terms, 0.0))

    @cached
    def filon(self) -> FilonTransform | None:
        """For a part with one row."""
        return _filon_of(Alike(self))


def kept_moments(
    part: Part, name: Any, moment: Callable[[int, Array], Measured]
) -> Callable[[int, Array], Measured]:
    """Each power is always taken about the same point, so its moment is worked out once."""
    return lambda power, about: kept(part, (name, power), lambda: moment(power, about))


def from_central_moments(moment: Callable[[int, Array], Measured], order: int) -> list[Measured]:
    """The CGF's Taylor series at 0, from `moment(power, about)`."""
    mean, central = moment(1, 0.0), [Measured(1.0), Measured(0.0)]
    for power in range(2, order + 1):
        # An error in the mean moves this moment in step with the one before.
        moved = Measured(0.0, mean.error * (abs(central[-1].value) + mean.error ** (power - 1)))
        central.append(moment(power, mean.value) / float(factorial(power)) + moved)
    return [Measured(0.0), mean, *Series(central).log(0.0).terms[2:]][: order + 1]


@lru_cache(maxsize=256)
def _filon_of(key: Alike) -> FilonTransform | None:
    """The memory limit is well over the parts in any model that is inverted this way."""
    law = key.part.law.slopes()
    cells = cells_of(law) if law.stretches else None
    return FilonTransform(*cells) if cells and cells[0].start.size else None
