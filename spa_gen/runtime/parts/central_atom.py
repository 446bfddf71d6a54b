"""The mass of the atom nearest 0, such as that of "no claim", found with no inversion.

Under a steep tilt, a lattice keeps only the atom at its edge, so one real value of the transform
gives that atom's mass. A part that is built from others combines their atoms. That leaves out the
ways in which amounts of both signs cancel, so in general the mass is a lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.extent import Extent

_STEEP = 40.0
"""A tilt, for each step of the lattice, which leaves the next atom under a rounding."""
_NODES = 32
"""On the circle. With fewer, a spread of two or three steps would alias."""


class Atom(NamedTuple):
    place: Array = np.float64(0)
    log_mass: Array = np.float64(-np.inf)

    def plus(self, other: "Atom") -> "Atom":
        """For the sum of two independent variables."""
        return Atom(self.place + other.place, self.log_mass + other.log_mass)

    def or_nearer(self, other: "Atom") -> "Atom":
        """For two outcomes that exclude each other."""
        mine, theirs = (
            np.where(each.log_mass > -np.inf, abs(each.place), np.inf) for each in (self, other)
        )
        nearer = Atom(*(np.where(mine <= theirs, a, b) for a, b in zip(self, other, strict=True)))
        both = np.logaddexp(self.log_mass, other.log_mass)
        return Atom(nearer.place, np.where(self.place == other.place, both, nearer.log_mass))


def nearest_zero(atoms: Extent) -> Array:
    """The point of the atoms' range that is closest to 0."""
    place = np.where(atoms.step == 0, atoms.origin, np.clip(0.0, atoms.low, atoms.high))
    return np.where(atoms.empty, 0.0, place)[()]


def at_edge(atoms: Extent, log_transform: Callable[[Array], Array]) -> Atom:
    """From the atoms' log transform. It finds no mass off a lattice, or if they surround 0."""
    place, on_lattice = nearest_zero(atoms), atoms.step > 0
    s = np.where(on_lattice, np.where(place == atoms.low, -_STEEP, _STEEP) / atoms.step, 0.0)
    found = ~atoms.empty & ((atoms.step == 0) | on_lattice & ~surrounds_zero(atoms))
    if not found.any():
        return Atom(place)
    log_mass = log_transform(np.where(found, s, 0.0)[()]) - s * place
    return Atom(place, np.where(found, log_mass, -np.inf)[()])


def surrounds_zero(atoms: Extent) -> Array:
    return np.less(atoms.low, 0) & (atoms.high > 0)


def among(listed: tuple[Array, Array] | None) -> Atom:
    """From the places and weights of a list of atoms."""
    places, weights = listed or np.empty((2, 0))
    if not (weights > 0).any():
        return Atom()
    place = places[np.argmin(np.where(weights > 0, abs(places), np.inf))]
    return Atom(place, np.log(weights[places == place].sum()))


def mass_inside(step: Array, mean_square: Array, log_transform: Callable[[Array], Array]) -> Array:
    """A lower bound on the mass at 0 of a lattice through 0.

    The transform's mean over n points of a circle is the mass at all multiples of n steps, and
    Chebyshev's inequality bounds that of the others.
    """
    angles = 2 * np.pi * (np.arange(_NODES) / _NODES - 0.5)[:, None]
    folded = np.exp(log_transform(1j * angles / step)).real.mean(axis=0)
    return np.maximum(folded - mean_square / (_NODES * step) ** 2, 0)
