"""Spreading scattered points over the cells of a periodic grid, and gathering them from it.

FINUFFT does this where it is installed and quicker. Else NumPy does, with a like bell: the
"exponential of a semicircle" of Barnett, Magland and af Klinteberg (2019).
"""

from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, row_chunks

WIDTH = 16
"""The most cells that one point reaches."""
_STEEPNESS = 2.3 * WIDTH
_OLDEST_FINUFFT = (2, 6)
_CELLS_IN_CACHE, _MANY_POINTS = 3 << 17, 1 << 15
"""On a longer grid, many points are spread sooner if they are sorted first."""


Spreader = Callable[[Array, Array, int], Array]


def spreader_for(points: int, cells: int) -> Spreader:
    """The quicker one. NumPy takes longer over each point, and FINUFFT over each cell."""
    return _spread_by_numpy if points < 1000 + cells // 40 else spread


def spread(positions: Array, weights: Array, cells: int) -> Array:
    """The grid, for real weights at positions that are measured in cells."""
    if _finufft():
        return _plan(1, cells, positions).execute(weights + 0j).real
    return _spread_by_numpy(positions, weights, cells)


def _spread_by_numpy(positions: Array, weights: Array, cells: int) -> Array:
    grid = np.zeros(cells)
    for points, reached, bells in _bells(positions, cells):
        np.add.at(grid, reached.ravel(), (bells * weights[points]).ravel())
    return grid


def gather(positions: Array, grid: Array) -> Array:
    """The adjoint of `spread`, for a complex grid."""
    if _finufft():
        return _plan(2, grid.size, positions).execute(grid)
    values = np.empty(positions.size, complex)
    for points, reached, bells in _bells(positions, grid.size):
        values[points] = np.einsum("wp,wp->p", bells, grid[reached])
    return values


def _bells(positions: Array, cells: int) -> Iterator[tuple[slice, Array, Array]]:
    for points in row_chunks(positions.size, WIDTH, 1 << 16):
        reached = np.ceil(positions[points] - WIDTH / 2) + np.arange(WIDTH)[:, None]
        squares = np.minimum(((reached - positions[points]) / (WIDTH / 2)) ** 2, 1)
        bells = np.exp(-_STEEPNESS * squares / (1 + np.sqrt(1 - squares)))
        yield points, reached.astype(int) % cells, bells


@cache
def _finufft() -> Any:
    try:
        library = import_module("finufft")
    except (ImportError, OSError):
        return None
    version = tuple(int(part) for part in library.__version__.split(".")[:2])
    return library if version >= _OLDEST_FINUFFT else None


def _plan(kind: int, cells: int, positions: Array) -> Any:
    sorts = int(cells > _CELLS_IN_CACHE and positions.size > _MANY_POINTS)
    options = {"nthreads": 1, "spread_sort": sorts, "showwarn": 0, "allow_tol_too_small": 1}
    plan = _finufft().Plan(kind, (cells,), eps=1e-15, spreadinterponly=1, upsampfac=2.0, **options)
    plan.setpts((positions - cells / 2) * (2 * np.pi / cells))
    return plan
