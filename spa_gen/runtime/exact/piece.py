"""One piece of a distribution, its atoms or its density, as a measure to invert."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, pick
from spa_gen.runtime.elementary import Number
from spa_gen.runtime.exact.estimate import ZERO, Estimate, Kind
from spa_gen.runtime.extent import NOWHERE, Extent
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.split import EXACT, View
from spa_gen.runtime.series import Series


@dataclass(frozen=True, eq=False)
class Piece:
    """The atoms of a part, or else the rest. A lattice is measured in steps from its origin."""

    part: Part
    atomic: bool
    lattice: bool = False
    memory: dict[Any, Any] = field(default_factory=dict)
    """Nodes and tables that later points of the same call can use again."""

    def take(self, rows: Any) -> Piece:
        if not self.part.rows:
            return self
        piece = Piece(self.part.take(rows), self.atomic, self.lattice)
        if "_at_zero" in self.__dict__:
            piece.__dict__["_at_zero"] = pick(self._at_zero, rows)
        return piece

    @cached_property
    def in_steps(self) -> Piece:
        return Piece(self.part, True, True)

    @cached_property
    def in_money(self) -> Piece:
        return Piece(self.part, True) if self.lattice else self

    @cached_property
    def whole(self) -> bool:
        facts = self.part.facts
        return (facts.density if self.atomic else facts.atoms) is NOWHERE

    @cached_property
    def extent(self) -> Extent:
        atoms = self.part.facts.atoms
        if not self.lattice:
            return atoms if self.atomic else self.part.facts.density
        low, high = (np.rint((end - atoms.origin) / atoms.step) for end in atoms[:2])
        return Extent(low, high, 0.0, 1.0)

    @cached_property
    def domain(self) -> tuple[Array, Array]:
        low, high = self.part.facts.domain
        step = self.part.facts.atoms.step if self.lattice else 1.0
        return low * step, high * step

    def transform(self, z: Number, view: View = EXACT) -> Number:
        """The log of the piece's moment generating function."""
        atoms = self.part.facts.atoms
        if self.lattice:
            z = z / atoms.step
        if self.whole and view is EXACT:
            value = self.part.cgf(z)
        else:
            split = self.part.split(z, view)
            value = split.atomic if self.atomic else split.rest
        return value - z * atoms.origin if self.lattice else value

    @cached_property
    def _at_zero(self) -> tuple[Array, Array, Array]:
        centre, spread = self.part.bulk
        size = (spread + 1e-9 * abs(centre)) / (self.part.facts.atoms.step if self.lattice else 1.0)
        size = np.where(size > 0, size, 1.0)
        series = Series.variable(np.float64(0), 2, 1 / size)
        level, mean, half_variance = series.like(self.transform(series)).terms
        return 0.0 if self.whole else level, mean * size, np.sqrt(2 * abs(half_variance)) * size

    @property
    def log_mass(self) -> Array:
        return self._at_zero[0]

    @property
    def bulk(self) -> tuple[Array, Array]:
        return self._at_zero[1:]

    @property
    def mean(self) -> Array:
        lower, upper = self.part.facts.tail_index
        if self.atomic and not self.whole:
            return self.bulk[0]
        return np.where(upper <= 1, np.inf, np.where(lower <= 1, -np.inf, self.bulk[0]))

    def express(
        self, kind: Kind, x: Array, upper: Array, integral: Estimate = ZERO, reference: Array = None
    ) -> Estimate:
        """The wanted kind, from an inversion integral that passed the pole on one side.

        Passing on the `upper` side gives ABOVE or EXCESS, and on the other their mirror images.
        With a `reference`, the piece's whole mass at that point was taken off beforehand.
        """
        if kind is Kind.DENSITY:
            if reference is None or not self.lattice:
                return integral
            return integral.plus(self._mass.times(1.0 * (x == reference)))
        if kind.pole == 1:
            wanted = kind is Kind.ABOVE
            flipped = upper != wanted
            known = flipped if reference is None else (reference > x) == wanted
            if not np.any(known | flipped):
                return integral
            return integral.times(np.where(flipped, -1.0, 1.0)).plus(self._mass.times(1.0 * known))
        mean = self.mean
        # Without a reference, the side not integrated acts as a mass at the mean or at x.
        if kind is Kind.EXCESS:
            known = np.where(upper, 0.0, mean - x)
            if reference is not None:
                known = np.maximum(reference - x, 0) + np.where(upper, 0.0, mean - reference)
        else:
            known, integral = np.where(upper, mean, x), integral.times(-1.0)
            if reference is not None:
                known = np.minimum(reference, x) + np.where(upper, mean - reference, 0.0)
        uses_mean = upper == (kind is Kind.LIMITED)
        doubt = np.where(
            uses_mean & np.isfinite(mean), (4 * EPS + self.part.noise) * abs(mean), 0.0
        )
        addend = self._mass.times(known)
        return integral.plus(
            addend._replace(
                scale=self.log_mass + np.where((known == 0) & (doubt == 0), -np.inf, 0),
                error=addend.error + doubt / 2,
                slack=addend.slack + np.minimum(doubt, 4 * EPS * np.nan_to_num(abs(mean))),
            )
        )

    @cached_property
    def _mass(self) -> Estimate:
        return Estimate.of_log(self.log_mass)._replace(error=0.0 if self.whole else self.part.noise)
