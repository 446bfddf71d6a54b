"""A few rows that stand in for a large book's, in a sketch that is only used for planning.

Rows are ranked by the size of their claims, and neighbours form groups. The groups are short among
the largest rows, which make the tail, and never expect more than a small part of one claim.
"""

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.points.law import Law

FEWEST_ROWS = 2048
_SHARE, _MOST_CLAIMS = 0.02, 0.1
"""A group's most claims: as a share of those of all larger rows, and in all."""


def stand_ins(law: Law, rates: Array) -> tuple[Array, Array]:
    """Each group's middle row, and the claims that the group expects."""
    of_atoms = [
        end for places, _, _ in law.atoms for end in (places.min(axis=0), places.max(axis=0))
    ]
    ends = np.array(np.broadcast_arrays(rates, *of_atoms, *(law.bulk(2) if law.stretches else ())))[
        1:
    ]
    if np.any(ends.min(axis=0) < -1e-9 * ends.max(axis=0)) or not rates.any():
        return np.arange(rates.size), rates
    order = np.argsort(-ends.max(axis=0))
    order = order[rates[order] > 0]
    larger = np.cumsum(rates[order])
    group = np.floor(np.log(larger) / _SHARE + larger / _MOST_CLAIMS)
    last = np.flatnonzero(np.diff(group, append=np.inf))
    claims = np.add.reduceat(rates[order], np.r_[0, last[:-1] + 1])
    middle = np.minimum(np.searchsorted(larger, larger[last] - claims / 2), last)
    return order[middle], claims
