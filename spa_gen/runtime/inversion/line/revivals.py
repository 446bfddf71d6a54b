"""Finding the heights at which a transform revives up a vertical line.

If claims cluster near multiples of a spacing d, their total has a comb: a row of peaks d apart. Its
transform dies away up the line, and then revives near each multiple of the height 2 pi / d, where
the peaks are in phase again. A sum that stops at the first small terms would miss those.
"""

from collections.abc import Callable

import numpy as np

from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import DEPTH
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.points.recap import spacings_of
from spa_gen.runtime.parts.split import EXACT, QUARTER_TURN, View

_SEARCH_BUDGET = 1 << 16
"""A work limit on the samples in one pass of a search."""
_HEIGHT_RATIO, _MOST_HEIGHTS = 1.4, 120
"""Of successive heights at which to look, by trial. 1.4**120 is 3e17, past what floats resolve."""
HIDDEN_ABOVE = 0.7
"""An envelope this far above the modulus, in logs, is twice as large: peaks are cancelling."""
_MANY_VALUES = 100
"""A table's length from which its values count as scattered. Found by trial."""


def first_harmonics(piece: Piece) -> Array:
    """For each spacing that could make a comb, the height of its first revival."""
    spacings = np.array(
        [period for period in spacings_of(piece.part) if 0 < period < np.inf], float
    )
    return 2 * np.pi / spacings * (piece.part.facts.atoms.step if piece.lattice else 1.0)


def hidden_peaks(
    transform: Callable[[Array, View], Array], c: float, width: float, harmonics: Array
) -> tuple[Array, Array]:
    """Heights where a density's transform may revive, and how far, relative to its size at c.

    The list ends after the first two revivals of the finest comb: a sum that reaches so far
    meets more with every doubling, and shows by itself whether they matter.
    """
    top = 2.5 * harmonics.max(initial=0)
    count = np.clip(
        np.nan_to_num(np.ceil(np.log(top / width) / np.log(_HEIGHT_RATIO))), 0, _MOST_HEIGHTS
    )
    z = c + 1j * np.r_[0, width * _HEIGHT_RATIO ** np.arange(count + 1)]
    bound, actual = (
        np.real(transform(z, view)) + np.zeros(z.size) for view in (QUARTER_TURN, EXACT)
    )
    hidden = bound - actual > HIDDEN_ABOVE
    # The envelope parts from the modulus at a quarter turn, and the revival comes at a whole one.
    return 4 * z.imag[hidden], np.exp(bound[hidden] - actual[0])


def living_nodes(
    depth_at: Callable[[Array], Array], last: float, width: float, exhaustive: bool
) -> tuple[Array, float] | None:
    """The indices, up to `last`, at which the transform is not negligible; None if too many.

    `depth_at` gives how far the log modulus lies below its peak. That bends no faster than at
    the peak, which is `width` indices wide, so a deep pair of samples clears the span between.
    Also returns how far the search went: short of `last` only if it need not be `exhaustive`.
    """
    # The lower quartile of a pilot sample's depths sets a stride that should clear most spans.
    # Prime counts (257, 1021) keep samples out of step with the revivals. 1e7 is a work limit.
    pilot = depth_at(np.linspace(0.01, 1, 257) * min(last, 1e7 * width))
    known = np.minimum(pilot[~np.isnan(pilot)], 1e300)
    typical = np.quantile(known, 0.25) if known.size else 1e300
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
    while True:  # Each span that is not cleared is cut in 8, down to single indices.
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
    """Whether a table is so long that its transform revives only for its values' common step."""
    return piece.part.structure.longest_table >= _MANY_VALUES
