"""Passes over a model that has been made into points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, Compound
from spa_gen.runtime.parts.of_loss import FromLoss
from spa_gen.runtime.parts.points.caps import Caps
from spa_gen.runtime.parts.points.claim import BROAD, Points, points_in
from spa_gen.runtime.parts.points.condense import pooled_peaks
from spa_gen.runtime.parts.points.streamed import Streamed
from spa_gen.runtime.parts.table import Table
from spa_gen.runtime.parts.tabulated import Tabulated

_MOST_SPACINGS = 64
"""Among more values than this, none is taken to be common enough to put peaks at its multiples."""


@dataclass(frozen=True)
class Recap(Caps):
    """Caps the points again."""

    def takes(self, part: Part) -> bool:
        return False

    def claim(self, part: Part) -> Part:
        match part:
            case Streamed():
                return Streamed(self.for_members(part.members.rows).applied(part.members))
            case Points():
                low, high = self.ends(part.usual)
                places = np.minimum(np.maximum(part.places, low), high)
                blurs = np.where(places == part.places, part.blurs, BROAD)
                return replace(part, places=places, blurs=blurs)
        return super().claim(part)

    def repeated(self, count: Part) -> Self:
        return self

    def within(self, total: Part) -> Self:
        return self


def claims_in(part: Part) -> Iterator[Points]:
    """Each set of points. Those of a book's rows come as one set."""
    match part:
        case Points():
            yield part
        case Streamed():
            for each in points_in(part.members):
                fields = (each.places, each.weights * each.copies, each.blurs)
                places, weights, blurs = (field.reshape(-1, 1) for field in fields)
                yield Points(places, weights, blurs, pooled_peaks(each.peaks))
        case _:
            for child in part.children:
                yield from claims_in(child)


def spacings_of(part: Part) -> list[float]:
    """The distances at which it could have a comb of peaks, but for those that points show."""
    own = []
    match part:
        case Points():
            return []
        case Streamed():
            return [np.max(each) for each in spacings_of(part.members)]
        case Affine():
            return [abs(part.shift), *(abs(part.scale) * each for each in spacings_of(part.part))]
        case Compound():
            return spacings_of(part.claim)
        case Table() if part.masses.values.size <= _MOST_SPACINGS:
            own = list(abs(part.masses.values))
    if not part.children or isinstance(part, FromLoss) and isinstance(part, Tabulated):
        own = [abs(part.bulk[0]), part.facts.atoms.step, *own]
    return [*(each for child in part.children for each in spacings_of(child)), *own]
