"""Pictures of distributions, from their public methods. Matplotlib is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spa_gen.errors import ParameterError
from spa_gen.extras import optional_library
from spa_gen.runtime.plotting.joint import draw_joint
from spa_gen.runtime.plotting.panels import draw_density, draw_tail
from spa_gen.runtime.plotting.profile import profile_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


__all__ = ["plot_distribution", "plot_pair"]


def plot_distribution(dist: Any, ax: Axes | None = None) -> Axes:
    """Draws the density with its atoms and returns its Axes. A new figure has the log tail too."""
    _require_one_row(dist)
    if ax is not None:
        return draw_density(ax, profile_of(dist))
    pyplot = optional_library("matplotlib.pyplot", "Plotting", "plot")
    profile = profile_of(dist)
    figure: Figure = pyplot.figure(figsize=(10, 3.8), layout="constrained")
    density, tail = figure.subplots(1, 2)
    draw_tail(tail, profile)
    return draw_density(density, profile)


def plot_pair(dist: Any, ax: Axes | None = None) -> Axes:
    """Draws the joint distribution and returns its Axes. A new figure has both marginals too."""
    _require_one_row(dist.marginal(0))
    if ax is not None:
        return draw_joint(ax, dist)
    pyplot = optional_library("matplotlib.pyplot", "Plotting", "plot")
    profiles = {name: profile_of(dist.marginal(index)) for index, name in enumerate("XY")}
    figure: Figure = pyplot.figure(figsize=(13, 5.5), layout="constrained")
    axes = figure.subplot_mosaic(
        [["joint", "density X", "tail X"], ["joint", "density Y", "tail Y"]],
        width_ratios=[1.5, 1, 1],
    )
    for name, profile in profiles.items():
        draw_density(axes[f"density {name}"], profile, name)
        draw_tail(axes[f"tail {name}"], profile, name)
    return draw_joint(axes["joint"], dist)


def _require_one_row(dist: Any) -> None:
    if shape := np.shape(dist.support()[0]):
        raise ParameterError(
            f"plot draws one distribution, but array values make this one of shape {shape}. "
            "Give single numbers, or plot the total of the rows with sum()."
        )
