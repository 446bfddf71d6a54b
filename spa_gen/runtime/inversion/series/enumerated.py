"""The shares of a book with so few outcomes that all can be listed. They need no series."""

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.listed import Listed
from spa_gen.runtime.inversion.series.outcomes import likeliest
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.pool import Resolution

_MOST_ROWS, _MOST_OUTCOMES = 32, 1 << 16
"""Work limits. The outcomes are those of half of the rows."""


def tail_means_by_listing(book: Part, p: float, rtol: float) -> tuple[Array, Array] | None:
    """As `shares.tail_means`, or None if too much of the mass is on no list."""
    members = book.members
    if members is None or members.rows > _MOST_ROWS or not book.facts.density.empty:
        return None
    if (outcomes := likeliest(members, Resolution(1), 0.0, _MOST_OUTCOMES)) is None:
        return None
    listed = outcomes.listed
    # Where no row can have a second claim, the list is whole but for roundings.
    atoms = members.facts.atoms
    is_whole = np.all(atoms.high - atoms.low < 1.5 * atoms.step)
    missing = max(abs(1 - listed.whole[0][0]) - 64 * EPS * is_whole, 0) + 8 * EPS * (not is_whole)
    if not missing < rtol * min(p, 1 - p):
        return None
    x = _quantile(listed, 1 - p)
    wanted, mass = 1 - p - listed.share(Kind.ABOVE, x), listed.share(Kind.DENSITY, x)
    tie = np.clip(wanted / mass, 0, 1)
    if not abs(wanted - tie * mass) <= rtol / 10 * (1 - p):  # Roundings have split the atom.
        return None
    shares = outcomes.by_row(lambda places, others: outcomes.in_tail(places, others, x, tie)[None])
    # A row's atoms past its list leave its mass whole, as they fold back, but they move its mean.
    lines = Resolution(1).lines_of(members)[0]
    means = np.concatenate([each.rows.cumulants(1)[0] + np.zeros(each.rows.rows) for each in lines])
    moved = np.maximum(abs(means - outcomes.item_means) - 256 * EPS * abs(means), 0).sum()
    if not moved <= rtol / 100 * abs(shares[0]).sum():
        return None
    return shares[0], abs(shares[0]) * (missing / (1 - p) + rtol / 10)


def _quantile(listed: Listed, tail: float) -> Array:
    """The least atom with no more than this mass above it, by halving."""
    assert listed.partner is not None
    low, high = listed.places[[0, -1]] + listed.partner.places[[0, -1]]
    if listed.share(Kind.ABOVE, low) <= tail:
        return low
    while listed.last_up_to(high - 2 * listed.reach(high) - 1e-300) > low + listed.reach(low):
        middle = (low + high) / 2
        if listed.share(Kind.ABOVE, middle) > tail:
            low = middle
        else:
            high = listed.last_up_to(middle + listed.reach(middle))
    return high
