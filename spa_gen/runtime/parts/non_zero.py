"""A variable given that it is not zero.

A large atom at 0 spoils the saddlepoint approximation. With p0 its mass, the rest has the CGF
log((M - p0) / (1 - p0)). That is approximated instead, and the atom is added back.
"""

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import Number, anchored, expm1, log, where
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts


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
