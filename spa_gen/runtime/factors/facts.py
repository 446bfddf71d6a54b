"""The facts of a model that is averaged over factors, from those at a few of their values."""

from __future__ import annotations

from functools import reduce
from itertools import product

import numpy as np
from scipy.special import log_ndtr

from spa_gen.conditions import MOST_INTEGRATED
from spa_gen.runtime.factors.levels import Probe, probes_of, values_at
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import NOWHERE, Extent
from spa_gen.runtime.parts.facts import Facts

_HUGE = 1e30
"""An end past this, or nearer 0 than its inverse, is on its way to a limit."""
_FAR_SCORES = np.array([9.0, 12.5, 16.0])
_MIXED_PROBES = 48


def probes_of_all(factors: list[Part]) -> list[tuple[Probe, ...]]:
    """Joint values: every choice for a few factors, and else some. The first is the middle."""
    each = [probes_of(factor, 48 if len(factors) == 1 else 8) for factor in factors]
    if len(factors) <= MOST_INTEGRATED:
        return list(product(*each))
    middle, rng = tuple(own[0] for own in each), np.random.default_rng(0)
    alone = [(*middle[:i], probe, *middle[i + 1 :]) for i, own in enumerate(each) for probe in own]
    ends = [[probe for probe in own if probe.is_end] for own in each]
    corners = [tuple(own[side] for own in ends) for side in (0, -1)]
    corners += [tuple(own[rng.integers(len(own))] for own in ends) for _ in range(_MIXED_PROBES)]
    return alone + corners


class Survey:
    """The model at probes of its pending factors."""

    def __init__(self, sharing: Sharing) -> None:
        self.sharing = sharing
        self.factors = [sharing.factors[index] for index in sharing.pending]
        self.probes = probes_of_all(self.factors)

    def given(self, probes: tuple[Probe, ...]) -> Sharing:
        return self.sharing.given(*(probe.value for probe in probes))

    def moves_atoms(self) -> bool:
        """Whether a factor with a density moves an atom, which then becomes a density too."""

        def atoms_at(probes: tuple[Probe, ...]) -> list[Extent]:
            terms = self.given(probes).terms
            return [part.facts.atoms for rows, _ in terms for part in rows.walk()]

        middle = self.probes[0]
        first = atoms_at(middle)
        for index, factor in enumerate(self.factors):
            for probe in () if np.all(factor.facts.density.empty) else probes_of(factor, 0)[3:7]:
                others = atoms_at((*middle[:index], probe, *middle[index + 1 :]))
                if any(np.any(_differ(a, b)) for a, b in zip(first, others, strict=True)):
                    return True
        return False

    def facts(self, moves_atoms: bool) -> Facts:
        found = [self.given(probes).closed().facts for probes in self.probes]
        real = [f for f, probes in zip(found, self.probes, strict=True) if _all(probes, "is_real")]
        atoms = reduce(Extent.union, (each.atoms for each in real))
        density = reduce(Extent.union, (each.density for each in real))
        # A row whose chance has rounded to 1 moves the origin, and its rounding hides the lattice.
        is_hidden = np.isnan(atoms.step) & (real[0].atoms.step > 0) & self._are_all_continuous
        atoms = self._widened(atoms.unless(is_hidden, real[0].atoms), [f.atoms for f in found])
        density = self._widened(density, [each.density for each in found])
        if moves_atoms:
            density = density.union(atoms)._replace(step=np.nan)
            atoms = atoms._replace(origin=0.0, step=np.nan).unless(atoms.empty)
        elif density is not NOWHERE:  # Kinks that move are smoothed out, or lie anywhere.
            moved = reduce(np.logical_or, (_differ(real[0].density, f.density) for f in real))
            density = density._replace(step=np.where(moved, np.nan, density.step)[()])
        support, ends, indices = Facts(atoms=atoms, density=density).support, [], []
        for side in (0, 1):
            index = reduce(np.fmin, (each.tail_index[side] for each in found))
            if np.any(is_open := np.isinf(support[side])):
                index = np.minimum(index, np.where(is_open, self._index_of_growth(side), np.inf))
            end = reduce(np.fmin, (abs(each.domain[side]) for each in found))
            ends.append(np.where((end < 1 / _HUGE) | (index < np.inf), 0.0, end)[()])
            indices.append(index)
        return Facts((-ends[0], ends[1]), atoms, density, (indices[0], indices[1]))

    @property
    def _are_all_continuous(self) -> bool:
        return all(np.all(factor.facts.atoms.empty) for factor in self.factors)

    def _widened(self, extent: Extent, found: list[Extent]) -> Extent:
        if extent is NOWHERE:
            return extent
        low, high = (
            -self._furthest([-e.low for e in found]),
            self._furthest([e.high for e in found]),
        )
        return extent._replace(low=low, high=high).unless(extent.empty)

    def _furthest(self, ends: list[Array]) -> Array:
        """The greatest end. One that is at no end of a factor, and is not flat, may be passed."""
        pairs = list(zip(ends, self.probes, strict=True))
        most = reduce(np.fmax, ends)
        at_ends = reduce(np.fmax, (end for end, probes in pairs if _all(probes, "is_end")))
        middle = [end for end, probes in pairs if _all(probes, "is_middle")]
        is_flat = reduce(np.minimum, middle or [np.nan]) == most
        is_known = is_flat | (at_ends == most) & (len(self.factors) <= MOST_INTEGRATED)
        most = np.where(is_known & (most < _HUGE) | is_flat, most, np.inf)
        return np.where(~is_flat & (most < 0) & (most > -1 / _HUGE), 0.0, most)[()]

    def _index_of_growth(self, side: int) -> Array:
        """The tail index, if the model's size grows as a power of a factor's rarity."""
        index: Array = np.inf
        middle = self.probes[0]
        for place, factor in enumerate(self.factors):
            rows = np.arange(max(factor.rows, 1))
            for sign in (
                (-1, 1)
                if np.any(~factor.facts.density.empty) or not factor.structure.is_analytic
                else ()
            ):
                sizes = []
                for score in _FAR_SCORES:
                    value = values_at(factor, rows, np.full(rows.size, sign * score))[0]
                    probe = Probe(value if factor.rows else value[0])
                    mean, spread = self._bulk((*middle[:place], probe, *middle[place + 1 :]))
                    sizes.append(np.log((2 * side - 1) * mean + 3 * spread))
                near, far = (
                    (log_ndtr(-_FAR_SCORES[i]) - log_ndtr(-_FAR_SCORES[i + 1])) / (b - a)
                    for i, (a, b) in enumerate(zip(sizes, sizes[1:], strict=False))
                )
                is_power = (far > 0) & (abs(near / far - 1) < 2e-3)
                index = np.minimum(index, np.where(is_power, np.round(far, 4), np.inf))
        return index

    def _bulk(self, probes: tuple[Probe, ...]) -> tuple[Array, Array]:
        part = self.given(probes).closed()
        return (part.outline.size, 0.0) if self.sharing.is_largest else part.bulk  # type: ignore[attr-defined]


def _all(probes: tuple[Probe, ...], quality: str) -> bool:
    return all(getattr(probe, quality) for probe in probes)


def _differ(first: Extent, second: Extent) -> Array:
    """Whether two sets lie on different lattices. One point of a lattice is on that lattice."""
    are_alike = ((first.step == 0) == (second.step == 0)) & ~first.empty & ~second.empty
    is_scattered = np.isnan(first.step) & np.isnan(second.step)
    by_ends = (first.low != second.low) | (first.high != second.high)
    by_lattice = (first.step != second.step) | (first.step == 0) & by_ends
    by_lattice = by_lattice | (first.step > 0) & ~first.locate(second.origin)[1]
    return are_alike & np.where(is_scattered, by_ends, by_lattice)
