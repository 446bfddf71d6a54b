"""A fit beside its data: a quantile plot, and the tail."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from spa_gen.extras import optional_library
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.plotting.axes import write_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 400
_WIDE = 200
"""Amounts whose largest is so many times their least go on a log scale."""


def plot_fit(
    steps: Any, sf: Callable[[Array], Array], isf: Callable[[Array], Array], name: str, ax: Any
) -> Axes:
    """`steps` holds the data's values, and its tail before and after each."""
    x, before, after = (each[_shown(len(steps[0]))] for each in steps)
    is_wide = name == "amount" and x.size and 0 < _WIDE * x.min() < x.max()
    if ax is None:
        pyplot = optional_library("matplotlib.pyplot", "Plotting", "plot")
        ax, tail = pyplot.figure(figsize=(10, 4), layout="constrained").subplots(1, 2)
        tail.plot(x, (before + after) / 2, ".", markersize=4, label="data")
        tail.plot(x, (sf(x) + sf(x - 1e-9 * abs(x))) / 2, linewidth=1.4, label="fit")
        tail.set(xlabel=name, ylabel="chance of more", yscale="log", title="Tail")
        tail.set_xscale("log" if is_wide else "linear")
        tail.legend(frameon=False)
        write_out(tail.xaxis)
    fitted = isf((before + after) / 2)
    ax.plot(fitted, x, ".", markersize=4)
    ax.plot(x[[0, -1][: x.size]], x[[0, -1][: x.size]], linewidth=1.4)
    ax.set(xlabel=f"fitted {name}", ylabel=f"observed {name}", title="Quantiles")
    if is_wide:
        ax.set(xscale="log", yscale="log")
    write_out(ax.xaxis)
    write_out(ax.yaxis)
    return ax


def _shown(count: int) -> Array:
    """All of the largest values, and fewer of the rest."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    even, top = np.linspace(1, count, _MOST_POINTS // 2), np.geomspace(1, count, _MOST_POINTS // 2)
    return np.unique(count - np.r_[even, top].round().astype(int))
