"""A variable less its mean, with a CGF that keeps the digits which the mean would swamp.

A heavy tail of 1e-8 is a tiny part of the transform. With many claims it would drown in the
roundings of z times the mean.
"""

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import Number, past_linear
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.split import Split, View


@dataclass(frozen=True, eq=False)
class Centred(Part):
    part: Part

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Series) or not np.iscomplexobj(z):
            return self.part.cgf(z) - self.part.bulk[0] * z
        return self.part.centred_cgf(z)

    def _split(self, z: Number, view: View) -> Split:
        if view.winding is not None or isinstance(z, Series) or not np.iscomplexobj(z):
            return self.part.split(z, view).weighted(-self.part.bulk[0] * z)
        total = self.part.centred_cgf(z)
        plain = self.part.split(z).weighted(-self.part.bulk[0] * z)
        gain = total - plain.atomic
        rest = Split.from_gain(total, plain.atomic, gain).rest
        return Split(total, plain.atomic, np.where(gain.real > 1, rest, plain.rest))

    def _facts(self) -> Facts:
        facts, shift = self.part.facts, -self.part.bulk[0]
        atoms, density = facts.atoms.affine(1.0, shift), facts.density.affine(1.0, shift)
        return facts._replace(atoms=atoms, density=density)


def worth_centring(part: Part) -> bool:
    """For a heavy tail with a mean far from 0, made of parts that can be centred."""
    facts = part.facts
    if not (part.noise and np.all((facts.domain[1] == 0) & (facts.tail_index[1] > 1.5))):
        return False
    return part.can_centre and bool(np.all(part.bulk[0] > 3 * part.bulk[1]))


def centred_from(curved: Array, level: Array, linear: Array) -> Array:
    """K(z) less its `linear` term, from K(z) and E[exp(z X) - 1 - z X], which is `curved`."""
    near = np.isfinite(curved) & (abs(level) < 0.3)
    return np.where(near, curved - past_linear(level), level - linear)
