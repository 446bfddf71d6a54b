"""A variable on the integers that is known only by a formula for its masses.

The masses are listed out to where they underflow, and the transform is a sum over that table. A
power tail never gets there. It is listed as far as the point of the transform needs, and the rest
is a quadrature rule. That rule cannot follow a fast wave, so where one would matter the transform
is NaN, and the value that needed it comes with a warning.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import factorial

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached, kept
from spa_gen.runtime.numerics.elementary import Number, value_of, where
from spa_gen.runtime.numerics.measured import Measured, composed
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import Extent
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.rows import by_groups, for_each_row
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.table import Masses

_UNDERFLOW = -700.0
_FEWEST_LISTED, _MOST_LISTED = 1 << 12, 1 << 21
_DAMPED = 25.0
"""Where exp(z k) is below exp(-damped), a wave in it no longer matters."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_PANELS = 120
"""Each 0.5 long in log k. Past them a tail is a pure power."""


class ByMasses(Part):
    """The methods that are not about all rows are for a part with one row."""

    support: tuple[Array, Array]

    def _structure(self, inherited: Structure) -> Structure:
        # SciPy's masses are differences of log gammas, which lose digits for large arguments.
        return Structure(tolerance=1e-6, left_out=np.exp(_UNDERFLOW + 20))

    def log_masses_at(self, k: Array) -> Array:
        raise NotImplementedError

    def centre(self) -> float:
        """A place from which the masses can be listed outwards."""
        raise NotImplementedError

    @cached
    def tail_index(self) -> Array:
        return for_each_row(self, ByMasses._read_index)

    def _read_index(self) -> float:
        """Rounded, so that a whole power comes out whole: it decides which moments are infinite."""
        logs = self.log_masses_at(10.0 ** np.array([12, 15, 18]))
        powers = -np.diff(logs) / np.log(1e3)
        return np.round(powers[1] - 1, 9) if powers[1] < 1.01 * powers[0] < np.inf else np.inf

    def _facts(self) -> Facts:
        low, high = self.support
        origin = np.where(np.isfinite(low), low, 0.0)[()]
        atoms = Extent(low, high, origin, np.where(low == high, 0.0, 1.0)[()])
        end = np.where(self.tail_index < np.inf, 0.0, np.inf)[()]
        return Facts((-np.inf, end), atoms, tail_index=(np.inf, self.tail_index))

    def flaws(self) -> Iterator[tuple[Array, str]]:
        mass = for_each_row(self, lambda row: row._listed(_FEWEST_LISTED)[1].sum())
        yield ~(abs(mass - 1) < 1e-8), f"the masses must lie on at most {_MOST_LISTED:,} integers"

    @cached
    def _is_heavy(self) -> bool:
        """Whether a power tail outlasts any list."""
        return self.tail_index < np.inf and self.log_masses_at(_FEWEST_LISTED * 16.0) > _UNDERFLOW

    def _listed(self, count: int) -> tuple[Array, Array]:
        """Places and masses. Of a power tail, `count` are true ones."""
        if self._is_heavy:
            k = self.support[0] + np.arange(count)
            far, log_weights = self._far_rule(k[-1] + 0.5)
            return np.r_[k, far], np.exp(np.r_[self.log_masses_at(k), log_weights])
        centre, reach = np.rint(self.centre()), 64
        while True:
            low, high = np.clip([centre - reach, centre + reach], *self.support)
            is_end = (self.log_masses_at(np.array([low, high])) < _UNDERFLOW) | np.equal(
                (low, high), self.support
            )
            if is_end.all() or high - low >= _MOST_LISTED:
                masses = np.exp(self.log_masses_at(k := np.arange(low, high + 1)))
                return k[masses > 0], masses[masses > 0]
            reach *= 2

    def _far_rule(self, start: float) -> tuple[Array, Array]:
        """Places and log weights for the masses past `start`. The last has all that is left."""
        logs = (np.arange(_PANELS)[:, None] + (1 + _NODES) / 2).ravel() / 2
        far, index = start * np.exp(np.r_[logs, _PANELS / 2]), self.tail_index
        whole = np.rint(np.minimum(far, 1e15))
        lengths = np.r_[np.tile(_WEIGHTS, _PANELS) / 4, 1 / index] * far
        return far, self.log_masses_at(whole) - (index + 1) * np.log(far / whole) + np.log(lengths)

    def _table(self, count: int) -> Masses:
        return kept(self, ("table", count * self._is_heavy), lambda: Masses(*self._listed(count)))

    def cgf(self, z: Number) -> Number:
        return by_groups(self, ByMasses._cgf, z)

    def _cgf(self, z: Number) -> Number:
        at = value_of(z)
        if isinstance(z, Series) and not np.any(at) and self.tail_index < np.inf:
            return composed(z, self._taylor(len(z.terms) - 1))
        if not self._is_heavy:
            return self._table(0).cgf(z)
        damping = np.where(np.imag(at) == 0, np.inf, -np.real(at))
        is_seen = (damping * _MOST_LISTED > _DAMPED) & (np.real(at) <= 0)
        needed = _DAMPED / np.min(damping, where=is_seen, initial=np.inf)
        count = 1 << int(np.ceil(np.log2(max(needed, _FEWEST_LISTED))))
        return where(is_seen, self._table(count).cgf(where(is_seen, z, -1.0)), np.nan)

    def _taylor(self, order: int) -> list[Measured]:
        """Of a power tail's CGF at 0. A moderate number stands in for an infinite moment."""
        k = self.support[0] + np.arange(count := 16 * _FEWEST_LISTED)
        far, log_weights = self._far_rule(k[-1] + 0.5)
        logs, index = np.r_[self.log_masses_at(k), log_weights], self.tail_index
        moments, scaled = [1.0], [Measured(1.0)]
        for n in range(1, order + 1):
            terms = np.exp(logs + n * np.log(np.r_[k, far]))
            terms[-1] *= index / (index - n) if n < index else 0
            stand_in = moments[-1] * 10 * n * (max(moments[1], 1) if n > 1 else 1)
            moments.append(terms.sum() if n < index else stand_in)
            error = 1e-11 * moments[-1] + (n < index) * terms[count:].sum() * 1e-7
            scaled.append(Measured(moments[-1], error) / float(factorial(n)))
        return [Measured(0.0), *Series(scaled).log(0.0).terms[1:]]

    def listed_atoms(self) -> tuple[Array, Array] | None:
        return None if self._is_heavy else (self._table(0).values, self._table(0).weights)
