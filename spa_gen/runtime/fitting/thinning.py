"""A few observations that stand for a large sample, on which a search can start."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from spa_gen.runtime.numerics.arrays import Array

_NODES_IN_A_RUN = 7


def thinned(y: Array, counts: Array, size: float, is_smooth: bool) -> tuple[Array, Array]:
    """The indices of about `size` of them, and weights to stand for runs of their neighbours in y.

    Where the log-likelihood `is_smooth` in y, the weights make a quadrature rule for it.
    """
    order = np.argsort(y, kind="stable")
    y, counts = y[order], counts[order]
    if y.size <= size:
        return order, counts
    nodes = _NODES_IN_A_RUN if is_smooth else 1
    longest = y.size * nodes / size
    # Towards either end the function bends more sharply, so the runs shorten.
    from_end = 1.5 ** np.arange(np.log(2 * longest) / np.log(1.5)) if is_smooth else np.zeros(1)
    middle = np.arange(from_end[-1], y.size - from_end[-1], longest)
    heavy = np.flatnonzero(counts > counts.sum() / size)
    cuts = np.r_[0, from_end, middle, y.size - from_end, y.size, heavy, heavy + 1].astype(int)
    cuts = np.unique(cuts.clip(0, y.size))
    if not is_smooth:
        return order[(cuts[:-1] + cuts[1:]) // 2], np.add.reduceat(counts, cuts[:-1])
    chosen, weights = [], []
    for start, end in pairwise(cuts):
        places, own = _rule_for(y[start:end], counts[start:end], nodes)
        chosen.append(start + places)
        weights.append(own)
    return order[np.concatenate(chosen)], np.concatenate(weights)


def _rule_for(y: Array, counts: Array, nodes: int) -> tuple[Array, Array]:
    """Places among the ascending y, and weights that sum polynomials as the counts do."""
    if y.size <= nodes:
        return np.arange(y.size), counts
    t = (y - y[0]) / (y[-1] - y[0]) * 2 - 1
    places = np.unique(np.searchsorted(t, chebyshev.chebpts1(nodes)))
    basis = chebyshev.chebvander(t, places.size - 1)
    weights = np.linalg.solve(basis[places].T, counts @ basis)
    # Bunched values give a rule that would magnify errors, and so they all stay.
    return (
        (places, weights)
        if places.size == nodes and weights.min() > 0
        else (np.arange(y.size), counts)
    )
