"""The likelihood of one claim, from its density's formula: far quicker than any inversion."""

from typing import Any

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.inverters.single_claim import is_one_claim
from spa_gen.runtime.inversion.of_law import log_density_of, value_of_law
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.points.integrals import FULL_TOLERANCE


def has_density_formula(part: Part) -> bool:
    """Judged by its first row. A narrow density's formula would cancel."""
    if not (part.facts.atoms is NOWHERE and is_one_claim(part)):
        return False
    centre, spread = part.take(0).bulk
    return bool(spread > 0.01 * abs(centre))


def by_formula(claims: Any, shape: tuple[int, ...], call: str, x: Array) -> Array:
    """`loglik`, `logsf` or the tail's relative `error`. The claims' `shape` broadcasts with x."""
    full, law = np.broadcast_shapes(shape, x.shape), claims.law
    points = np.broadcast_to(x, full).ravel()
    if claims.rows:
        law = law.take(np.broadcast_to(np.arange(claims.rows).reshape(shape), full).ravel())
    if call == "loglik":
        return log_density_of(law, points).reshape(full)
    tails = value_of_law(law, Kind.ABOVE, points, FULL_TOLERANCE)
    return (tails.log if call == "logsf" else tails.error / abs(tails.value)).reshape(full)
