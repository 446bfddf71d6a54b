"""A variable given that it is not zero.

A large atom at 0 spoils the saddlepoint approximation. With p0 its mass, the rest has the CGF
log((M - p0) / (1 - p0)). That is approximated instead, and the atom is added back.
"""

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number, anchored, expm1, log, where
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.central_atom import Atom, nearest_zero
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts

_TILT = 14.0
"""For each step of the lattice. It leaves ten digits of the next atom, and 1e-6 of any other."""


@dataclass(frozen=True, eq=False)
class NonZero(Part):
    """`log_zero_mass` is log P(part = 0). Only the saddlepoint formulas use this part."""

    part: Part
    log_zero_mass: Array

    def cgf(self, z: Number) -> Number:
        total, mass = self.part.cgf(z), -np.expm1(self.log_zero_mass)
        if np.all(self.part.facts.atoms.step == 0):
            rest = self.part.split(z).rest
        else:
            rest = total + log(-expm1(self.log_zero_mass - total))
        rest = where(self.log_zero_mass == -np.inf, total, rest)
        return anchored(expm1(total) / mass, rest - np.log(mass))

    def _facts(self) -> Facts:
        facts = self.part.facts
        low, high, origin, step = facts.atoms
        step_in = np.nan_to_num(step)
        low, high = np.where(low == 0, step_in, low), np.where(high == 0, -step_in, high)
        atoms = Extent(low, high, origin, step)
        return facts._replace(atoms=atoms.unless((step == 0) & (origin == 0)))

    @cached
    def central_atom(self) -> Atom:
        """The neighbour of the atom that was taken out, or the part's own if it had none at 0."""
        atoms, log_zero = self.facts.atoms, self.log_zero_mass
        place, own = nearest_zero(atoms), self.part.central_atom
        log_mass: Array = -np.inf
        if np.any(is_next := (place != 0) & (atoms.step > 0) & (log_zero > -np.inf)):
            s = np.where(is_next, -np.sign(place) * _TILT / atoms.step, 0.0)[()]
            rest = log_zero + np.log(np.expm1(self.part.split(s).atomic - log_zero))
            log_mass = np.where(is_next, rest - s * place - np.log(-np.expm1(log_zero)), -np.inf)
        pairs = zip(own, (place, log_mass), strict=True)
        return Atom(*(np.where(log_zero == -np.inf, a, b)[()] for a, b in pairs))
