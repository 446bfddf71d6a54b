"""One claim whose densities are known: plain quadrature for all rows at once, with no inversion."""

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.of_law import value_of_law
from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import count_and_claim, summands_of
from spa_gen.runtime.parts.points.integrals import FULL_TOLERANCE

_ROWS_AT_ONCE = 4096


def is_single_claim(part: Part) -> bool:
    """One with a closed form keeps more digits by inversion."""
    return not part.structure.is_analytic and is_one_claim(part)


def is_one_claim(part: Part) -> bool:
    is_total = (
        each.structure.book_rows or count_and_claim(each) or len(summands_of(each)) > 1
        for each in part.walk()
    )
    return bool(not any(is_total) and part.take(slice(1)).law)


class SingleClaim(Inverter):
    def continuous(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        result, tolerance = Estimate.unknown(x.size), max(goal.rtol / 1e5, FULL_TOLERANCE)
        for rows in row_chunks(x.size, 1, _ROWS_AT_ONCE):
            law = (self.part if x.size <= _ROWS_AT_ONCE else self.part.take(rows)).law
            assert law is not None
            result.put(rows, value_of_law(law.slopes(), kind, x[rows], tolerance))
        infinite = (kind is Kind.EXCESS) & (self.part.facts.tail_index[1] <= 1)
        return result.unless(infinite, Estimate(0.0, np.inf)) if np.any(infinite) else result
