"""One piece of a distribution, its atoms or its density, as a measure to invert.

Routes see nothing of a model but a piece: its transform, its extent and its first moments.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Kind
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.elementary import Number
from spa_gen.runtime.numerics.kernels import every, select, some
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part, log_masses
from spa_gen.runtime.parts.extent import NOWHERE, Extent
from spa_gen.runtime.parts.split import EXACT, View


@dataclass(frozen=True, eq=False)
class Piece:
    """The atoms of a part, or else the rest. A lattice is measured in steps from its origin."""

    part: Part
    atomic: bool
    lattice: bool = False
    memory: dict[Any, Any] = field(default_factory=dict)
    """Nodes and tables that later points of the same call can use again."""

    @property
    def rows(self) -> int:
        return self.part.rows

    def take(self, rows: Any) -> Piece:
        if not self.part.rows:
            return self
        piece = Piece(self.part.take(rows), self.atomic, self.lattice)
        if "bulk" in vars(self):
            vars(piece)["bulk"] = pick(self.bulk, rows)
        return piece

    @cached
    def in_steps(self) -> Piece:
        return Piece(self.part, True, True)

    @cached
    def in_money(self) -> Piece:
        return Piece(self.part, True) if self.lattice else self

    @cached
    def whole(self) -> bool:
        """Whether this is all of the part, as the other piece is empty."""
        facts = self.part.facts
        return (facts.density if self.atomic else facts.atoms) is NOWHERE

    @cached
    def extent(self) -> Extent:
        atoms = self.part.facts.atoms
        if not self.lattice:
            return atoms if self.atomic else self.part.facts.density
        low, high = (np.rint((end - atoms.origin) / atoms.step) for end in atoms[:2])
        return Extent(low, high, 0.0, 1.0)

    @cached
    def origin_size(self) -> Array:
        """In steps. A lattice's origin is taken off other values, and leaves its roundings."""
        atoms = self.part.facts.atoms
        return abs(atoms.origin / atoms.step) if self.lattice else 0.0

    @cached
    def domain(self) -> tuple[Array, Array]:
        low, high = self.part.facts.domain
        step = self.part.facts.atoms.step if self.lattice else 1.0
        return low * step, high * step

    def transform(self, z: Number, view: View = EXACT) -> Number:
        """The log of the piece's moment generating function."""
        atoms = self.part.facts.atoms
        if self.lattice:
            z, view = z / atoms.step, view.scaled(1 / atoms.step)
        if self.whole and view.winding is None:
            value = self.part.cgf(z)
        else:
            split = self.part.split(z, view)
            value = split.atomic if self.atomic else split.rest
        return value - z * atoms.origin if self.lattice and some(atoms.origin != 0) else value

    @property
    def log_mass(self) -> Array:
        if self.whole:
            return np.float64(0)
        return np.real(log_masses(self.part).atomic if self.atomic else log_masses(self.part).rest)

    @cached
    def bulk(self) -> tuple[Array, Array]:
        """The piece's own mean and standard deviation."""
        (centre, spread), atoms = self.part.bulk, self.part.facts.atoms
        if self.whole:
            if self.lattice:
                return (centre - atoms.origin) / atoms.step, spread / atoms.step
            return centre, spread
        if (
            not self.atomic
            and self.part.structure.is_analytic
            and every((atoms.low == 0) & (atoms.high == 0))
        ):
            mean, deviation, keeps_digits = _without_zero(centre, spread, self.log_mass)
            if every(keeps_digits):
                return mean, deviation
        size = (spread + 1e-9 * abs(centre)) / (atoms.step if self.lattice else 1.0)
        size = select(size > 0, size, 1.0)
        series = Series.variable(np.float64(0), 2, 1 / size)
        _, mean, half_variance = series.like(self.transform(series)).terms
        return mean * size, np.sqrt(2 * abs(half_variance)) * size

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
            if not some(known | flipped):
                return integral
            return integral.times(np.where(flipped, -1.0, 1.0)).plus(self._mass.times(1.0 * known))
        if kind is Kind.EXCESS and reference is None and every(upper):
            return integral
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
        size = abs(mean) + self.origin_size
        doubt = np.where(
            uses_mean & np.isfinite(mean), (4 * EPS + self.part.structure.noise) * size, 0.0
        )
        addend = self._mass.times(known)
        return integral.plus(
            addend._replace(
                scale=self.log_mass + np.where((known == 0) & (doubt == 0), -np.inf, 0),
                error=addend.error + doubt / 2,
                slack=addend.slack + np.minimum(doubt, 4 * EPS * np.nan_to_num(size)),
            )
        )

    @cached
    def _mass(self) -> Estimate:
        return Estimate.of_log(self.log_mass)._replace(
            error=0.0 if self.whole else self.part.structure.noise
        )


@fused_when_long
def _without_zero(mean: Array, spread: Array, log_mass: Array) -> tuple[Array, Array, Array]:
    """An atom at 0 adds nothing to any moment, so it only has to be divided out."""
    mass, ratio = np.exp(log_mass), mean / spread
    share = (1 - ratio**2 * np.expm1(-log_mass)) / mass
    return mean / mass, spread * np.sqrt(share), (share > 1e-6 / mass) & (mass > 1e-100)


def atoms_piece(part: Part) -> Piece:
    """One that lives as long as the part, with what it has listed."""
    return kept(part, "atoms", lambda: Piece(part, atomic=True))
