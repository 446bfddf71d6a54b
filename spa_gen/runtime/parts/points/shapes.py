"""From a formula for a density to a law: which way it is measured, and where its mass lies.

A distance is measured from a finite end of the support. A density on the whole line is cut in two.
A built-in family's moments say where its bump is. A user's own formula is scanned for mass, and
fitted once, so that every later rule starts from panels that are known to hold all of it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import EPS, Array, pick, unless_nan
from spa_gen.runtime.numerics.kernels import some
from spa_gen.runtime.numerics.lifted.offset import Offset
from spa_gen.runtime.parts.points.integrals import integral_of
from spa_gen.runtime.parts.points.law import FURTHEST, OWN_FORMULA_WITHIN, Law, Shape, Stretch
from spa_gen.runtime.parts.points.mesh import Demand, mesh_of

Kernel = Callable[..., Array]

_FAR_SCAN = np.geomspace(32, FURTHEST, 16)
_SCAN = np.r_[-_FAR_SCAN[::-1], np.arange(-28, 28.1, 0.5), _FAR_SCAN][:, None]
_SCAN_EDGES = np.r_[-_FAR_SCAN[::-1], np.arange(-28, 28.1, 4), _FAR_SCAN][:, None]
"""The values of t at which a formula is scanned, and those that become its first panels' edges."""
_SEEN, _PEAK_SEEN = 25.0, 200.0
"""How far below the scan's top, in logs, mass is taken in, and how far down a second peak is."""


def law_of_density(
    log_density: Kernel,
    arguments: tuple[Any, ...],
    support: tuple[Array, Array],
    bulk: tuple[Array, Array] | None = None,
    from_top: Kernel | None = None,
    noise: Array = 0.0,
) -> Law:
    """`bulk` is a centre and a spread, if the density is known to be one analytic bump."""
    low, high = support
    origin = np.where(low > -np.inf, low, np.where(high < np.inf, high, bulk[0] if bulk else 0.0))

    def fitted(shape: Shape) -> Shape:
        shape = shape._replace(is_analytic=bulk is not None, noise=noise, keeps_ends=True)
        return _round_bulk(shape, abs(bulk[0] - origin), bulk[1]) if bulk else _scanned(shape)

    return _outwards(_at_distance, (log_density, from_top, *arguments), support, origin[()], fitted)


def law_of_plain_density(
    log_density: Kernel,
    arguments: tuple[Any, ...],
    support: tuple[Array, Array],
    median: Callable[[], Array],
    noise: float = 0.0,
) -> Law:
    """For a formula that takes only floats. The median is dear, and helps to find lost mass."""
    low, high = support
    origin = np.where(low > -np.inf, low, np.where(high < np.inf, high, 0.0))[()]

    def scanned_round(distance: Array) -> Law:
        def fitted(shape: Shape) -> Shape:
            return _scanned(shape._replace(noise=noise), distance)

        return _outwards(_plainly, (log_density, *arguments), support, origin, fitted)

    law = scanned_round(np.nan)
    rows = max(np.size(each) for each in (low, *arguments))
    if np.all(abs(integral_of(law, rows, tolerance=1e-6).number - 1) < 1e-5):
        return law
    return scanned_round(abs(median() - origin))


def _outwards(
    formula: Kernel,
    arguments: tuple[Any, ...],
    support: tuple[Array, Array],
    origin: Array,
    fitted: Callable[[Shape], Shape],
) -> Law:
    """A stretch from the origin to each end of the support that is not the origin itself."""
    stretches = []
    for slope, end in ((1.0, support[1]), (-1.0, support[0])):
        if some(present := (length := abs(end - origin)) > 0):
            length = np.where(present, length, 1.0)[()]
            sizes = abs(origin), np.where(length < np.inf, abs(end) + length, 0.0)[()]
            coarseness = EPS * sizes[0], EPS * sizes[1]
            shape = Shape(formula, (origin, end, slope, *arguments), length, coarseness=coarseness)
            shape = fitted(shape._replace(is_analytic=False))
            # Where both halves meet, only one holds the point between them.
            start = np.where((slope < 0) & (support[1] > origin), 5e-324, 0.0)[()]
            stretches.append(Stretch(shape, start, length, origin, slope, 1.0 * present))
    return Law(tuple(stretches))


def _plainly(
    near: Array, far: Array, origin: Array, end: Array, slope: float, formula: Kernel, *others: Any
) -> Array:
    return formula(origin + slope * near, *others)


def _at_distance(
    near: Array,
    far: Array,
    origin: Array,
    end: Array,
    slope: float,
    log_density: Kernel,
    from_top: Kernel | None,
    *arguments: Any,
) -> Array:
    logs = log_density(
        origin + slope * near if some(origin != 0) or slope < 0 else near, *arguments
    )
    for place, distance, way in ((origin, near, slope), (end, far, -slope)):
        size = abs(place) if distance is near else abs(place) + abs(origin)
        if not some((size > 0) & (size < np.inf)):
            continue
        is_close = distance < OWN_FORMULA_WITHIN * np.where(size < np.inf, size, 0.0)
        if (columns := np.flatnonzero(is_close.any(axis=0))).size:
            logs, own, gaps = logs + 0 * near, pick(arguments, columns), distance[:, columns]
            if from_top is not None and distance is far:
                closer = from_top(gaps, *own)
            else:
                closer = Offset.of(
                    log_density(Offset.at(pick(place, columns), way * gaps), *own)
                ).value
            logs[:, columns] = np.where(is_close[:, columns], closer, logs[:, columns])
    return logs


def _round_bulk(shape: Shape, centre: Array, spread: Array) -> Shape:
    centre = np.where(centre > 0, np.minimum(centre, shape.length * (1 - EPS)), spread)
    width = np.clip(unless_nan(spread / centre / (1 - centre / shape.length), 1), 1e-13, 1.1)
    middle = np.clip(unless_nan(shape.log_odds(centre)), -FURTHEST, FURTHEST)
    # A narrow bump's log density is a difference of terms as large as its curvature.
    noise = shape.noise + np.minimum(30 * EPS / width**2, 1e-5)
    return shape._replace(edges=(middle,), width=width, noise=noise)


def _scanned(shape: Shape, at: Array = np.nan) -> Shape:
    """`at` is a distance at which there is known to be mass."""
    rows = max(
        np.size(each) if isinstance(each, np.ndarray) else getattr(each, "rows", 0) or 1
        for each in (*shape.arguments, shape.length)
    )
    centre = np.log(np.where(shape.length < np.inf, shape.length, 1.0)) + np.zeros(rows)
    centre = np.where((at > 0) & (at < shape.length), shape.log_odds(at), centre)
    t = np.clip(centre + _SCAN, *shape.usable)
    near, share = shape.distances(t)
    logs = shape.log_density(near, shape.length * share, *shape.arguments) + t + 2 * np.log(share)
    logs = np.fmax(logs, -np.inf)
    depth = logs.max(axis=0) - logs
    peak = (logs > np.roll(logs, 1, axis=0)) & (logs > np.roll(logs, -1, axis=0))
    seen = ~(depth > _SEEN) | peak & (depth < _PEAK_SEEN)
    # The scan's first and last points seen, each moved out to the next edge.
    first, last = (f(np.where(seen, _SCAN, np.nan), axis=0) for f in (np.nanmin, np.nanmax))
    first = _SCAN_EDGES[:, 0].take(np.searchsorted(_SCAN_EDGES[:, 0], first) - 1, mode="clip")
    last = _SCAN_EDGES[:, 0].take(np.searchsorted(_SCAN_EDGES[:, 0], last, "right"), mode="clip")
    shape = shape._replace(edges=tuple(centre + np.clip(_SCAN_EDGES, first, last)))
    mesh = mesh_of([Stretch(shape, 0.0, shape.length, 0.0)], rows, Demand(1e-9))
    inner = (mesh.start >= (centre + first)[mesh.owner]) & (mesh.end <= (centre + last)[mesh.owner])
    owner, cuts = np.tile(mesh.owner[inner], 2), np.r_[mesh.start[inner], mesh.end[inner]]
    edges = sorted_columns(owner, cuts, rows)
    return shape._replace(edges=tuple(edges if rows > 1 else edges[:, 0]))


def sorted_columns(owner: Array, values: Array, rows: int) -> Array:
    """Each row's distinct values down a column. The last is repeated to fill a short one."""
    order = np.lexsort([values, owner])
    owner, values = owner[order], values[order]
    fresh = np.r_[True, (np.diff(owner) != 0) | (np.diff(values) != 0)]
    counts = np.bincount(owner[fresh], minlength=rows)
    lines = np.minimum(np.arange(counts.max())[:, None], counts - 1)
    return values[fresh][np.cumsum(counts) - counts + lines]
