"""The two pictures of one variable: its density with its atoms, and its upper tail.

The numbers come ready in a `Profile`. The sizes and thresholds here are matters of appearance.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spa_gen.runtime.plotting.axes import write_out
from spa_gen.runtime.plotting.profile import Curve, Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_density(ax: Axes, profile: Profile, name: str = "S") -> Axes:
    """The density as a curve, and the atoms as stems."""
    (low, high, _, _), density = profile.reach, profile.density
    atoms = profile.atoms.where(profile.atoms.x <= high)
    (line,) = ax.plot(*density, linewidth=1.6)
    colour = line.get_color()
    if density.x.size:
        ax.fill_between(*density, color=colour, alpha=0.14, linewidth=0)
        ax.set_ylabel(f"probability per unit of {name}" if profile.binned else "density")
        _draw_atoms_beside(ax, atoms, density.y.max(), colour)
    else:
        line.remove()
        ax.set_ylabel("probability")
        _draw_stems(ax, atoms, colour)
    ax.update_datalim([(low, 0), (high, 0)])
    ax.margins(x=0.03, y=0.14)
    ax.autoscale()
    ax.set_ylim(bottom=0)
    ax.set_xlabel(name)
    write_out(ax.xaxis)
    return ax


def _draw_stems(ax: Axes, stems: Curve, colour: object) -> None:
    few = stems.x.size < 60
    ax.vlines(stems.x, 0, stems.y, color=colour, linewidth=1.4 if few else 0.8)
    ax.plot(*stems, "o", color=colour, markersize=4.5 if few else 2)


def _draw_atoms_beside(ax: Axes, atoms: Curve, peak: float, colour: object) -> None:
    """A mass is no density, so the stems have their own scale, and the largest its value."""
    if not atoms.x.size:
        return
    scale = peak / max(atoms.y.max(), 0.1)
    _draw_stems(ax, Curve(atoms.x, scale * atoms.y), colour)
    conversions = (lambda height: np.divide(height, scale), lambda mass: np.multiply(mass, scale))
    right = ax.secondary_yaxis("right", functions=conversions)
    right.set_ylabel("probability of an atom")
    largest = np.argmax(atoms.y)
    place, mass = atoms.x[largest], atoms.y[largest]
    text = f"1 - {1 - mass:.2g}" if 0.999 < mass < 1 else f"{mass:.3g}"
    side = "left" if place < np.mean(ax.dataLim.intervalx) else "right"
    ax.annotate(text, (place, scale * mass), (0, 6), textcoords="offset points", ha=side, size=9)


def draw_tail(ax: Axes, profile: Profile, name: str = "S") -> Axes:
    """P(S > x) on a log scale. A heavy tail has a log scale for x too."""
    x, y = profile.tail
    shown = (y > 0) & ((x > 0) | (not profile.reach.heavy))
    if np.unique(y[shown]).size > 1:
        ax.semilogy(x[shown], y[shown], linewidth=1.6)
    else:  # A constant's tail is 1 and then 0.
        ax.plot(x, y, linewidth=1.6)
    if profile.reach.heavy:
        ax.set_xscale("log")
    write_out(ax.xaxis)
    ax.grid(alpha=0.3)
    ax.set_xlabel("value")
    ax.set_ylabel(f"P({name} > value)")
    return ax
