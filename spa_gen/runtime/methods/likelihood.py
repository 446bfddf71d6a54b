"""The log-likelihood of each point: the log mass on an atom, and the log density elsewhere."""

from __future__ import annotations

import numpy as np

from spa_gen.runtime.methods.query import LOG_DENSITY, Method, Query, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, put
from spa_gen.runtime.parts.base import Part

_LOG_MASS = Query("pmf", log=True)


class LogLikelihood(Method):
    """Both are worked out block by block, so that they share what is known of its rows."""

    sees_to_edges = True

    def __init__(self, of_atoms: Method, of_density: Method) -> None:
        self.of_atoms, self.of_density = of_atoms, of_density
        self.block = of_density.block and max(of_density.block, of_atoms.block or 0)

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        return LogLikelihood(
            self.of_atoms.prepared(part, _LOG_MASS, points),
            self.of_density.prepared(part, LOG_DENSITY, points),
        )

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        mass = settled(part, self.of_atoms, _LOG_MASS, x)
        found = Answer(filled(mass.value, x), filled(mass.error, x), np.zeros(x.size, bool))
        if (rows := np.flatnonzero(~(found.value > -np.inf))).size:
            here = part.take(rows) if rows.size < x.size else part
            put(found, rows, settled(here, self.of_density, LOG_DENSITY, x[rows]))
        return found._replace(poor=found.poor | mass.poor)
