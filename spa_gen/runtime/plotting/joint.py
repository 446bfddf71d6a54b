"""The picture of a pair: a scatter of random draws, under contours of its density.

Exact joint densities are slow, so the contours are of the saddlepoint approximation. The sizes,
counts and margins here are matters of appearance.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spa_gen.errors import MethodError, ParameterError
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.reporting import counting_warnings
from spa_gen.runtime.plotting.axes import write_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_DRAWS, _GRID_POINTS = 1500, 45
_ENCLOSED = (0.2, 0.5, 0.75, 0.9, 0.98)
"""Roughly the share of the probability that each contour holds."""


def draw_joint(ax: Axes, dist: Any) -> Axes:
    draws = dist.rvs(_DRAWS, rng=0)
    points, counts = np.unique(draws, axis=0, return_counts=True)
    sizes = 5 + 70 * (counts - 1) / max(counts.max(), 10)  # Repeated draws get larger dots.
    dots = ax.scatter(points[:, 0], points[:, 1], s=sizes, alpha=0.45, linewidths=0)
    dots.set_label(f"{_DRAWS:,} random draws")
    windows = [_window(values) for values in draws.T]
    x, y = (_grid(values, *window) for values, window in zip(draws.T, windows, strict=True))
    density = _saddlepoint_density(dist, x, y)
    if density is not None:
        ax.contour(x, y, density, _levels(density), colors="0.2", linewidths=0.9)
        ax.plot([], [], color="0.2", linewidth=0.9, label="saddlepoint density")
    ax.set(xlabel="X", ylabel="Y", xlim=_padded(*windows[0]), ylim=_padded(*windows[1]))
    write_out(ax.xaxis)
    write_out(ax.yaxis)
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _levels(density: Array) -> Array:
    falling = np.sort(density.compressed())[::-1]
    return np.unique(falling[np.searchsorted(falling.cumsum() / falling.sum(), _ENCLOSED)])


def _window(values: Array) -> tuple[float, float]:
    """The draws' range, less the far outliers of a heavy tail."""
    least, low, high, greatest = np.quantile(values, [0, 0.05, 0.95, 1])
    reach = 1.5 * (high - low) or np.inf
    return max(least, low - reach), min(greatest, high + reach)


def _padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.04 * (high - low) or 1.0
    return low - margin, high + margin


def _grid(values: Array, low: float, high: float) -> Array:
    """Values that were drawn, so that they lie on the lattice if there is one. None is an edge."""
    drawn = np.unique(values[(values > low) & (values < high)])
    nearest = np.searchsorted(drawn, np.linspace(low, high, _GRID_POINTS))
    return drawn[np.unique(nearest[nearest < drawn.size])]


def _saddlepoint_density(dist: Any, x: Array, y: Array) -> Array | None:
    """None if the pair has none. It is masked where no saddlepoint exists."""
    if min(x.size, y.size) < 3:
        return None
    for function in (dist.pdf, dist.pmf):
        try:
            with counting_warnings():  # What they count is the masked points.
                values = np.ma.masked_invalid(function(x, y[:, None], method="saddlepoint"))
        except (MethodError, ParameterError):
            return None
        if values.filled(0).any():
            return values
    return None
