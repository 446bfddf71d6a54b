"""The table of a line that itself comes from scenarios, such as a net under annual terms.

Each of the total's scrambles reads a table of its own, from one scramble of the line. So the
spread of the total's estimates shows the tables' errors too.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.inverters.base import SelfSolving
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.bands import paid
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine
from spa_gen.runtime.portfolios.table import Reach, Table
from spa_gen.runtime.scenarios.inverter import ByScenarios
from spa_gen.runtime.scenarios.outcomes import Outline, replicas_of
from spa_gen.runtime.scenarios.points import SCRAMBLES
from spa_gen.runtime.totals.covered import Covered

_DRAWN = Reach(-6.0, 8.0, 1e-4)
"""As far as draws go, and what their own scheme may be off by."""
_SCORES = np.linspace(-12, 12, 24_001)


class Replicas(NamedTuple):
    tables: list[Table]
    error: float
    smear: float = 0.0

    def at(self, levels: Array, scrambles: Array = None) -> Array:
        """The `scrambles` ascend. Without them, the first table serves."""
        if scrambles is None:
            return self.tables[0].at(levels)
        ranges = pairwise(np.searchsorted(scrambles, np.arange(SCRAMBLES + 1)))
        own = (table.at(levels[a:b]) for table, (a, b) in zip(self.tables, ranges, strict=True))
        return np.concatenate(list(own))

    def times(self, scale: float) -> Replicas:
        return self._replace(tables=[each.times(scale) for each in self.tables])


def replicas_for(part: Part, reach: Reach, level_of: Callable[[Array], Array]) -> Replicas | None:
    """None for a line that has exact tails."""
    if not (outlines := _outlines(part)):
        return None
    levels = level_of(_SCORES)
    tables = [Table(np.interp(each.scores, _SCORES, levels), each.totals) for each in outlines]
    is_within = reach.first >= _DRAWN.first and reach.last <= _DRAWN.last
    return Replicas(tables, _DRAWN.tolerance if is_within else 1.0)


def _outlines(part: Part) -> list[Outline]:
    if isinstance(part, Covered):
        return [Outline(paid(part.bands, x), scores) for x, scores in _outlines(part.loss)]
    if isinstance(part, Affine):
        way = -1 if part.scale < 0 else 1
        return [
            Outline(part.scale * x[::way] + part.shift, way * scores[::way])
            for x, scores in _outlines(part.part)
        ]
    if not (isinstance(part, SelfSolving) and isinstance(inverter := part.inverter(), ByScenarios)):
        return []
    return kept(part, "replicas", lambda: replicas_of(inverter.scheme_of(part)))
