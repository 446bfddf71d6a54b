"""A variable less its mean, with a CGF that keeps the digits which the mean would swamp.

A heavy tail of 1e-8 is a tiny part of the transform. With many claims it would drown in the
roundings of z times the mean.
"""

from dataclasses import dataclass

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.elementary import Number, expm1
from spa_gen.runtime.parts.base import Facts, Part
from spa_gen.runtime.parts.combinators import Affine, Compound, Mixture, Sum
from spa_gen.runtime.parts.density import Density
from spa_gen.runtime.parts.split import Split, View
from spa_gen.runtime.series import Series

_ORDER = 12


@dataclass(frozen=True, eq=False)
class Centred(Part):
    part: Part

    def cgf(self, z: Number) -> Number:
        if isinstance(z, Series) or not np.iscomplexobj(z):
            return self.part.cgf(z) - self.part.bulk[0] * z
        return _centred(self.part, z)

    def _split(self, z: Number, view: View) -> Split:
        if view.winding is not None or isinstance(z, Series) or not np.iscomplexobj(z):
            return self.part.split(z, view).weighted(-self.part.bulk[0] * z)
        total = _centred(self.part, z)
        plain = self.part.split(z).weighted(-self.part.bulk[0] * z)
        gain = total - plain.atomic
        rest = Split.from_gain(total, plain.atomic, gain).rest
        return Split(total, plain.atomic, np.where(gain.real > 1, rest, plain.rest))

    def _facts(self) -> Facts:
        return Affine(self.part, 1.0, -self.part.bulk[0]).facts


def worth_centring(part: Part) -> bool:
    """For a heavy tail with a mean far from 0, made of parts that can be centred."""
    facts = part.facts
    if not (part.noise and np.all((facts.domain[1] == 0) & (facts.tail_index[1] > 1.5))):
        return False
    return _can_centre(part) and bool(np.all(part.bulk[0] > 3 * part.bulk[1]))


def _is_light(part: Part) -> bool:
    return bool(np.all((part.facts.domain[0] < 0) & (part.facts.domain[1] > 0)))


def _can_centre(part: Part) -> bool:
    if isinstance(part, Compound | Sum | Affine | Mixture):
        return all(map(_can_centre, part.children))
    return isinstance(part, Density) or _is_light(part)


def _centred(part: Part, z: Array) -> Array:
    """K(z) - z K'(0)."""
    if isinstance(part, Compound):
        return _centred(part.count, part.claim.cgf(z)) + part.count.bulk[0] * _centred(
            part.claim, z
        )
    if isinstance(part, Sum):
        return sum(_centred(each, z) for each in part.parts)
    if isinstance(part, Affine):
        return _centred(part.part, part.scale * z)
    level = part.cgf(z)
    direct = level - part.bulk[0] * z
    if isinstance(part, Density):
        curved = part.by_groups(lambda row, at: row.transform.past_linear(at), z)
    elif isinstance(part, Mixture):
        pairs = zip(part.parts, part.weights, strict=True)
        curved = sum(w * (_centred(each, z) + _past_linear(each.cgf(z))) for each, w in pairs)
    else:
        return _from_cumulants(part, z, direct)
    return np.where(np.isfinite(curved) & (abs(level) < 0.3), curved - _past_linear(level), direct)


def _past_linear(u: Array) -> Array:
    """exp(u) - 1 - u."""
    series: Array = 0.0
    for order in range(_ORDER + 2, 1, -1):
        series = (series + 1) * u / order
    return np.where(abs(u) < 0.3, series * u, expm1(u) - u)


def _from_cumulants(part: Part, z: Array, otherwise: Array) -> Array:
    """Where the Taylor series at 0 has converged."""
    terms = part.cgf(Series.variable(np.float64(0), _ORDER)).terms
    series: Array = 0.0
    for term in terms[:1:-1]:
        series = series * z + term
    remainder = (abs(terms[-1] * z) + abs(terms[-2])) * abs(z) ** (_ORDER - 3)
    return np.where(remainder <= 1e-15 * abs(terms[2]), series * z * z, otherwise)
