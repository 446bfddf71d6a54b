"""The likeliest outcomes of a small book of Poisson rows whose means share factors.

An outcome is a set of claims. Its chance is that of no claim, times the mean of the product of the
claims' rates once the factors are tilted by that. The mean of a product follows from the factors'
cumulants, at a cost that does not grow with the number of factors.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np

from spa_gen.runtime.inversion.series.listed import Listed
from spa_gen.runtime.inversion.series.outcomes import (
    DEEPEST,
    Changes,
    Generation,
    Half,
    Outcomes,
    deepest_list,
)
from spa_gen.runtime.numerics.arrays import Array, row_chunks
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import sectors_of
from spa_gen.runtime.parts.counts import sizes_and_rates

_MOST_ROWS, _MOST_CLAIMS, _MOST_OUTCOMES = 4096, 9, 1 << 20
"""Work limits. Each claim in an outcome triples the cost of its chance."""
_USUAL_WORK = 3**5
_AT_ONCE = 1 << 21


def likeliest_linked(book: Part, tilt: float, most: int) -> Outcomes | None:
    """About so many. None unless every sector is a Poisson count of one size for each row."""
    rows, sectors = book.structure.book_rows, sectors_of(book)
    if rows > _MOST_ROWS:
        return None
    terms = [found for sector in sectors if (found := sizes_and_rates(sector.total.members))]
    if not terms or len(terms) < len(sectors):
        return None
    # An item is a row with one size of claim. It has a rate in each sector.
    pairs = np.concatenate([np.arange(rows) + 1j * sizes for sizes, _ in terms])
    items, item = np.unique(pairs, return_inverse=True)
    rates = np.zeros((len(terms), items.size))
    rates[np.arange(len(terms)).repeat(rows), item] = np.concatenate([r for _, r in terms])
    rates[:, items.imag == 0] = 0
    cumulants = np.array(
        [_at_no_claim(sector.factor, own.sum()) for sector, own in zip(sectors, rates, strict=True)]
    )
    costs = -np.log(cumulants[:, 1] @ rates) - tilt * items.imag
    ranked = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < DEEPEST)]
    changes = Changes(ranked, items.imag[ranked], np.maximum(costs[ranked], 0.1))
    generations = deepest_list(partial(_grown, changes, most=min(most, _MOST_OUTCOMES)))
    masses = np.exp(cumulants[:, 0].sum()) * _ratios(generations, rates[:, ranked], cumulants)
    places = np.concatenate([each.move for each in generations])
    order = np.argsort(places, kind="stable")
    whole = Half(changes, generations, order, Listed(places[order, None], masses[order, None]))
    nothing = Half.of_list(Listed(np.zeros((1, 1)), np.ones((1, 1))))
    return Outcomes((whole, nothing), np.zeros(rows), items.real.astype(int))


def _at_no_claim(factor: Part | None, rate: float) -> Array:
    """The factor's CGF and its derivatives. A sector with no factor has the constant 1."""
    at = Series.variable(np.float64(-rate), _MOST_CLAIMS)
    return np.ravel(np.broadcast_arrays(*(factor.cgf(at) if factor else at).derivatives()))


def _grown(changes: Changes, depth: float, most: float) -> list[Generation] | None:
    """The outcomes that cost less than `depth`, unless they are too many. Claims may repeat."""
    generations = [Generation(np.zeros(1, int), np.zeros(1, int), np.zeros(1), np.zeros(1))]
    for claims in range(1, _MOST_CLAIMS + 1):
        _, last, move, cost = generations[-1]
        counts = np.maximum(np.searchsorted(changes.cost, depth - cost) - last, 0)
        if (most := most - counts.sum() * max(3**claims / _USUAL_WORK, 1)) < 0:
            return None
        if counts.any():
            parent, index = unrolled(counts)
            change = last[parent] + index
            moved = move[parent] + changes.move[change], cost[parent] + changes.cost[change]
            generations.append(Generation(parent, change, *moved))
    return generations


def _ratios(generations: list[Generation], rates: Array, cumulants: Array) -> Array:
    """Each outcome's chance over that of no claim."""
    claims, repeats, orders = np.zeros((0, 1), int), np.zeros(1), np.ones(1)
    found = [orders]
    for parent, change, _, _ in generations[1:]:
        repeats = 1 + repeats[parent] * (claims[-1, parent] == change if len(claims) else 0)
        claims, orders = np.r_[claims[:, parent], change[None]], orders[parent] * repeats
        for chunk in row_chunks(parent.size, len(rates) << len(claims), _AT_ONCE):
            found.append(_mean_of_product(rates[:, claims[:, chunk]], cumulants) / orders[chunk])
    return np.fmax(np.concatenate(found), 0)


def _mean_of_product(rates: Array, cumulants: Array) -> Array:
    """From each term's rates for each claim: a sum over the ways to cut the claims into blocks."""
    count = rates.shape[1]
    subsets = [each for n in range(1, count + 1) for each in combinations(range(count), n)]
    products: dict[tuple[int, ...], Array] = {(): 1.0}
    blocks, means = {}, products.copy()
    for subset in subsets:
        first, rest = subset[0], subset[1:]
        products[subset] = products[rest] * rates[:, first]
        blocks[subset] = np.einsum("t,tn->n", cumulants[:, len(subset)], products[subset])
        if first or len(subset) == count:  # Only these are ever left over by a block.
            means[subset] = sum(
                blocks[first, *others] * means[tuple(each for each in rest if each not in others)]
                for n in range(len(subset))
                for others in combinations(rest, n)
            )
    return means[subsets[-1]]
