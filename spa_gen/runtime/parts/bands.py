"""Terms on a loss, as one rising piecewise-linear map from the loss to what is paid.

A layer, a tower of layers with shares, what is left net of them, and a franchise are all such maps.
The line of losses is cut into bands, and in each the payment rises at one slope, which may be 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, times
from spa_gen.runtime.parts.extent import as_decimal, coincide

_INF, _ZERO, _ONE = np.array([np.inf, 0.0, 1.0])
_SHARES_ROUNDING = 1e-12
"""Shares this close to the whole are the whole, as 0.7 + 0.2 + 0.1 is meant to be."""


class Band(NamedTuple):
    """As the loss goes from above `low` up to `high`, the payment goes from `least` to `most`.

    Both ends of the payment are held, so that a limit keeps its digits above a large deductible.
    """

    low: Array
    high: Array
    least: Array
    most: Array
    slope: Array

    @classmethod
    def flat(cls, low: Array, high: Array, payment: Array) -> Band:
        return cls(low, high, payment, payment, _ZERO)

    @property
    def is_present(self) -> Array:
        return self.low < self.high

    @property
    def rises(self) -> Array:
        return self.is_present & (self.slope > 0)

    @property
    def anchor(self) -> tuple[Array, Array]:
        """A loss on its line, and the payment there. From 0, a small loss keeps its digits."""
        if np.all(self.low == -np.inf):
            at_zero = self.most - times(self.slope, self.high)
            # No loss must pay exactly nothing, or the atom at 0 would move.
            return _ZERO, np.where(abs(at_zero) < _SHARES_ROUNDING * abs(self.most), 0.0, at_zero)[
                ()
            ]
        return self.low, self.least

    def line_at(self, loss: Array) -> Array:
        """The payment, if the band's line went on for ever."""
        place, payment = self.anchor
        return payment + times(self.slope, loss - place)

    def loss_at(self, payment: Array) -> Array:
        """The inverse of `line_at`. A small slope magnifies the payment's roundings."""
        place, base = self.anchor
        return as_decimal(place + (payment - base) / self.slope, 2 * payment / self.slope)

    def scaled(self, scale: Array) -> Band:
        return Band._make([*(scale * end for end in self[:4]), self.slope])


Bands = tuple[Band, ...]
"""In order, and with no gaps. A band may be empty in some rows, and a payment may jump up."""


def paid(bands: Bands, loss: Array) -> Array:
    """A loss within roundings of a band's end is on that end."""
    payment: Array = np.nan
    for band in reversed(bands):
        inside = np.minimum(np.maximum(band.line_at(loss), band.least), band.most)
        payment = np.where(loss <= band.high, inside, payment)
        payment = np.where(coincide(loss, band.high) & (band.high < np.inf), band.most, payment)
    return payment


def greatest_loss(bands: Bands, payment: Array) -> Array:
    """The greatest loss on which no more than this is paid. It may be infinite, either way."""
    loss = np.full(np.shape(payment), -np.inf)
    for band in bands:
        is_past = (payment >= band.most) | coincide(payment, band.most) & np.isfinite(band.most)
        inside = np.minimum(np.maximum(band.loss_at(payment), band.low), band.high)
        found = np.where(is_past, band.high, np.where(payment >= band.least, inside, loss))
        loss = np.where(band.is_present, found, loss)
    return loss


def jumps(bands: Bands) -> list[tuple[Array, Array, Array]]:
    """Each loss at which the payment jumps in any row, with the payments on and just above it."""
    return [
        (above.low, below.most, above.least)
        for below, above in pairwise(bands)
        if np.any(above.least > below.most)
    ]


def of_layer(deductible: Array, limit: Array) -> Bands:
    top = deductible + limit
    return _present(
        Band.flat(-_INF, deductible, _ZERO),
        Band(deductible, top, _ZERO, limit, _ONE),
        Band.flat(top, _INF, limit),
    )


def of_franchise(deductible: Array, limit: Array) -> Bands:
    top = np.maximum(deductible, limit)
    return _present(
        Band.flat(-_INF, deductible, _ZERO),
        Band(deductible, top, np.minimum(deductible, limit), limit, _ONE),
        Band.flat(top, _INF, limit),
    )


def of_tower(
    deductibles: Sequence[Array], limits: Sequence[Array], shares: Sequence[Array], net: bool
) -> Bands:
    """What the layers take together, or what they leave. Then a slope can come out negative."""
    columns = np.array(np.broadcast_arrays(*deductibles, *limits, *shares), float)
    starts, widths, parts = np.split(columns, 3)
    tops = starts + widths
    for start in starts:  # A layer that is meant to sit on another leaves no gap, and no overlap.
        tops = np.where(coincide(tops, start) & (start > starts), start, tops)
    knots = [*np.sort(np.concatenate([starts, tops]), axis=0), _INF]
    payment = knots[0] if net else _ZERO
    bands = [Band(-_INF, knots[0], -_INF if net else _ZERO, payment, _ONE * net)]
    for low, high in pairwise(knots):
        share = (parts * ((starts <= low) & (tops >= high) & (low < high))).sum(axis=0)
        share = np.where(abs(share - 1) < _SHARES_ROUNDING, 1.0, share)[()]
        slope = np.where(low < high, 1 - share if net else share, 0.0)[()]
        # A band that is one whole layer has that layer's own width, with no rounding.
        own = np.where((starts == low) & (tops == high), widths, 0.0).max(axis=0)
        most = payment + times(slope, np.where(own > 0, own, high - low))[()]
        bands.append(Band(low, high, payment, most, slope))
        payment = most
    return _present(*bands)


def _present(*bands: Band) -> Bands:
    return tuple(band for band in bands if np.any(band.is_present) or not np.size(band.is_present))
