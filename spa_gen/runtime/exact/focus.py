"""Whether a model suits the parabola, and the facts that it needs."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, Compound, Sum
from spa_gen.runtime.parts.counts import ZeroTruncated
from spa_gen.runtime.parts.fused import Fused
from spa_gen.runtime.parts.leaves import Continuous, Lattice
from spa_gen.runtime.parts.split import NOTHING
from spa_gen.runtime.series import Series


class Focus(NamedTuple):
    """The furthest branch point, and the log of the mass at 0.

    `claims` are those of every compound. They are given only where each is a single leaf under a
    built-in count, as then the transform revives only after a claim's phase has come full circle.
    """

    point: Array
    log_zero: Array
    claims: tuple[Part, ...] | None

    def claim_mean(self, c: Array) -> Array:
        """The largest mean of a claim under the tilt c, which is how fast its phase turns."""
        means = (claim.cgf(Series.variable(c, 1)).terms[1] for claim in self.claims or ())
        return reduce(np.maximum, means, 1e-300)


def focus_of(part: Part) -> Focus | None:
    if isinstance(part, Fused) and part.kernels.complex_cgf is not None:
        return _focus(part.tree)
    return None


def _focus(part: Part) -> Focus | None:
    if isinstance(part, Continuous):
        low, high = part.domain
        suits = not part.opaque and np.all(
            (part.support[0] == 0) & (low == -np.inf) & (high < np.inf)
        )
        return Focus(high, NOTHING, ()) if suits else None
    if isinstance(part, Affine) and np.all((part.scale > 0) & (part.shift == 0)):
        if (inner := _focus(part.part)) is None:
            return None
        claims = inner.claims and tuple(Affine(claim, part.scale) for claim in inner.claims)
        return Focus(inner.point / part.scale, inner.log_zero, claims)
    if isinstance(part, Compound):
        if (inner := _focus(part.claim)) is None:
            return None
        count = part.count.count if isinstance(part.count, ZeroTruncated) else part.count
        plain = isinstance(count, Lattice) and count.sampler is not None and inner.claims == ()
        log_zero = (
            part.count.log_zero if inner.log_zero is NOTHING else part.count.cgf(inner.log_zero)
        )
        return Focus(inner.point, log_zero, (part.claim,) if plain else None)
    if isinstance(part, Sum):
        foci = [focus for each in part.parts if (focus := _focus(each))]
        return reduce(_of_sum, foci) if len(foci) == len(part.parts) else None
    return None


def _of_sum(first: Focus, second: Focus) -> Focus:
    claims = None if first.claims is None or second.claims is None else first.claims + second.claims
    absent = first.log_zero is NOTHING or second.log_zero is NOTHING
    log_zero = NOTHING if absent else first.log_zero + second.log_zero
    return Focus(np.maximum(first.point, second.point), log_zero, claims)
