"""Finding the heights at which a transform revives up a vertical line."""

from collections.abc import Callable

import numpy as np

from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import DEPTH
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.split import EXACT, QUARTER_TURN, View

_SEARCH_BUDGET = 1 << 16


def first_harmonics(piece: Piece) -> Array:
    spacings = np.array([period for period in piece.part.spacings() if 0 < period < np.inf], float)
    return 2 * np.pi / spacings * (piece.part.facts.atoms.step if piece.lattice else 1.0)


def hidden_peaks(
    transform: Callable[[Array, View], Array], c: float, width: float, harmonics: Array
) -> tuple[Array, Array]:
    """Heights where a density's transform may revive, and how far, relative to its size at c.

    The list ends after the first two revivals of the finest comb: a sum that reaches so far
    meets more with every doubling, and shows by itself whether they matter.
    """
    top = 2.5 * harmonics.max(initial=0)
    count = np.clip(np.nan_to_num(np.ceil(np.log(top / width) / np.log(1.4))), 0, 120)
    z = c + 1j * np.r_[0, width * 1.4 ** np.arange(count + 1)]
    bound, actual = (
        np.real(transform(z, view)) + np.zeros(z.size) for view in (QUARTER_TURN, EXACT)
    )
    hidden = bound - actual > 0.7
    return 4 * z.imag[hidden], np.exp(bound[hidden] - actual[0])


def living_nodes(
    depth_at: Callable[[Array], Array], last: float, width: float, exhaustive: bool
) -> tuple[Array, float] | None:
    """The indices, up to `last`, at which the transform is not negligible; None if too many.

    `depth_at` gives how far the log modulus lies below its peak. That bends no faster than at
    the peak, which is `width` indices wide, so a deep pair of samples clears the span between.
    Also returns how far the search went: short of `last` only if it need not be `exhaustive`.
    """
    pilot = depth_at(np.linspace(0.01, 1, 257) * min(last, 1e7 * width))
    typical = np.nanmin([np.nanquantile(np.minimum(pilot, 1e300), 0.25), 1e300])
    if not typical > DEPTH:
        return None
    stride = max(width * np.sqrt(typical - DEPTH), 1.0)
    reach = min(last, stride * _SEARCH_BUDGET / 2)
    if reach < last and exhaustive:
        return None
    stride = max(1.0, np.floor(min(stride, reach / 1021)))
    starts = np.arange(0, reach + stride, stride)
    depths = depth_at(starts)
    starts, shallowest = starts[:-1], np.minimum(depths[:-1], depths[1:])
    while True:
        starts = starts[~(shallowest - (stride / width) ** 2 / 2 > DEPTH) | np.isinf(shallowest)]
        pieces = int(min(stride, 8))
        if starts.size * pieces > _SEARCH_BUDGET:
            return None
        stride = np.ceil(stride / pieces)
        grid = starts[:, None] + stride * np.arange(pieces + 1)
        if stride == 1:
            return np.unique(grid[grid <= reach]), reach
        depths = depth_at(grid.ravel()).reshape(grid.shape)
        starts, shallowest = grid[:, :-1].ravel(), np.minimum(depths[:, :-1], depths[:, 1:]).ravel()


def has_many_values(piece: Piece) -> bool:
    """So many values fall into step only on their common lattice."""
    return piece.part.longest_table >= 100
