"""Polynomials through the nearest of some scattered anchors, which are added one at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array

FEWEST = 5
"""Anchors, below which two last terms say too little about the next."""


class Stencils(NamedTuple):
    """For each place, which has a column: weights for the values at the anchors, a line each."""

    weights: Array
    checks: Array
    """Two more sets, which show the error. One gives what the nearest anchor adds, and so shows
    any roughness. The other gives the last term but one, as a single term may be small by chance.
    """
    is_known: Array
    """Whether there are enough anchors, and some on either side."""
    remoteness: Array
    """The product of the distances. Anchors added where it is most are Leja's points."""

    @classmethod
    def of(cls, anchors: Array, places: Array, most: int) -> Stencils:
        """Each place uses at `most` so many anchors."""
        distances = abs(anchors[:, None] - places)
        nearest = np.argsort(distances, axis=0, kind="stable")[:most]
        own, count = anchors[nearest], len(nearest)

        def weights_of(first: int, last: int) -> Array:
            weights = np.zeros(distances.shape)
            np.put_along_axis(weights, nearest[first:last], _lagrange(own[first:last], places), 0)
            return weights

        weights, is_anchor = weights_of(0, count), (distances == 0).any(axis=0)
        checks = np.zeros((2, *weights.shape))
        if count >= FEWEST:
            checks[0] = weights - weights_of(1, count)
            checks[1] = weights_of(0, count - 1) - weights_of(0, count - 2)
        is_between = (own < places).any(axis=0) & (own > places).any(axis=0)
        remoteness = abs(own - places).prod(axis=0)
        is_known = is_anchor | is_between & (count >= FEWEST)
        return cls(weights, checks * ~is_anchor, is_known, remoteness)


def _lagrange(anchors: Array, places: Array) -> Array:
    is_own = np.eye(len(anchors), dtype=bool)[..., None]
    gaps = np.where(is_own, 1.0, anchors[:, None] - anchors)
    return (np.where(is_own, 1.0, places - anchors) / gaps).prod(axis=1)
