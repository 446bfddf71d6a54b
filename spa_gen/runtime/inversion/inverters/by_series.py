"""Tabulated claims and books go to the Fourier series first, and the other routes take what is left."""

from collections.abc import Callable

import numpy as np

from spa_gen.runtime.backends.threads import even_blocks, map_blocks
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.series import route, shares
from spa_gen.runtime.inversion.series.maker import sketch_of
from spa_gen.runtime.numerics.arrays import Array, filled, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.caps import NoPoints
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.split import ATOMS

_ROWS_AT_ONCE = 1024
_FEW_ROWS = 32
"""Up to this many, a book's rows are few enough for the other routes."""
_LONG_TABLE = 100
"""Values, from which a table's sums are too many to list."""


def suits_series(part: Part) -> bool:
    facts = part.facts
    if part.is_pair or part.has_own_formula or not part.can_discretise:
        return False
    if part.members:
        if facts.density.empty:
            return part.members.rows > _FEW_ROWS or part.tolerance > 1e-10
        return part.is_tabulated or part.members.rows > _FEW_ROWS and not part.noise
    if not np.any(facts.density.empty):
        return part.is_tabulated
    return bool(
        not part.rows
        and part.repeats
        and part.longest_table >= _LONG_TABLE
        and part.has_scattered_atoms
    )


class SeriesInverter(Inverter):
    @cached
    def fallback(self) -> Inverter | None:
        """A large book has none: the other routes would take minutes over its rows."""
        is_large = self.part.members and self.part.members.rows > _FEW_ROWS
        return (
            None
            if is_large and (self.part.is_tabulated or self.part.facts.density.empty)
            else Inverter(self.part)
        )

    def _by_series(
        self, solve: Callable[..., tuple[Array, ...]], wanted: Array
    ) -> tuple[Array, ...]:
        """`solve(part, rows)` in the rows that are wanted: values, errors and which are met."""
        size, rows = wanted.size, np.flatnonzero(wanted)
        found = np.full(size, np.nan), np.full(size, np.inf), np.zeros(size, bool)

        def work(block: slice) -> None:
            try:
                results = solve(self.part.take(rows[block]), rows[block])
            except NoPoints:
                return
            for whole, result in zip(found, results, strict=True):
                whole[rows[block]] = result

        map_blocks(work, even_blocks(rows.size, _ROWS_AT_ONCE if self.part.rows else size))
        return found

    def _estimate(self, kind: Kind, x: Array, goal: Goal, name: str, wanted: Array) -> Estimate:
        least = filled(np.exp(goal.floor), x)

        def solve(part: Part, rows: Array) -> tuple[Array, ...]:
            return route.values(part, kind, x[rows], goal.rtol, least[rows], name == "mass_at")

        value, error, met = self._by_series(solve, wanted)
        result = Estimate.of(value, error).like(x)
        result.put(np.isnan(value), Estimate(0.0, np.nan, np.inf))
        # The edges are quick by any route.
        if (rows := np.flatnonzero(~met if self.fallback else ~wanted)).size:
            arguments = (
                (x[rows], pick(goal, rows))
                if kind is Kind.DENSITY
                else (kind, x[rows], pick(goal, rows))
            )
            other = getattr((self.fallback or Inverter(self.part)).take(rows), name)(
                *arguments
            ).like(rows)
            result.improve(rows, other)
            result.put(rows[np.isinf(other.value)], pick(other, np.isinf(other.value)))
        return result

    def _is_inside(self, x: Array) -> Array:
        low, high = self.part.facts.support[:2]
        return (x > low) & (x < high)

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        is_infinite = (
            (kind is Kind.EXCESS) & (self.part.facts.tail_index[1] <= 1) & self._is_inside(x)
        )
        if is_infinite.any():
            result, rows = Estimate(0.0, np.inf).like(x), np.flatnonzero(~is_infinite)
            result.put(rows, self.take(rows).value(kind, x[rows], pick(goal, rows)))
            return result
        if kind.pole == 1 and (at_zero := (x == 0) & (self.part.facts.support.low == 0)).any():
            rows, others = np.flatnonzero(at_zero), np.flatnonzero(~at_zero)
            result, log_mass = Estimate.unknown(x.size), self.take(rows).log_mass_at_zero
            log_value = log_mass if kind is Kind.BELOW else np.log(-np.expm1(log_mass))
            result.put(rows, Estimate.of_log(log_value)._replace(error=1e-12))
            if others.size:
                result.put(others, self.take(others).value(kind, x[others], pick(goal, others)))
            return result
        return self._estimate(kind, x, goal, "value", self._is_inside(x))

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        low, high = self.part.facts.density[:2]
        return self._estimate(Kind.DENSITY, x, goal, "density_at", (x > low) & (x < high))

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        atoms = self.part.facts.atoms
        at_zero = (x == 0) & (self.part.facts.support.low == 0)
        on_lattice = (
            ~(atoms.step == 0)
            & (np.isnan(atoms.step) | atoms.locate(x)[1])
            & (x >= atoms.low)
            & (x <= atoms.high)
        )
        result, rows = Estimate.unknown(x.size), np.flatnonzero(~at_zero)
        if rows.size:
            wanted = (on_lattice & bool(self.part.rows or not self.fallback))[rows]
            result.put(
                rows,
                self.take(rows)._estimate(
                    Kind.DENSITY, x[rows], pick(goal, rows), "mass_at", wanted
                ),
            )
        if (rows := np.flatnonzero(at_zero)).size:
            result.put(
                rows, Estimate.of_log(self.take(rows).log_mass_at_zero)._replace(error=1e-12)
            )
        return result

    @cached
    def log_mass_at_zero(self) -> Array:
        """For a total that is never negative."""
        rows = self.part.rows or 1
        points = self.part.discretised(
            Resolution(rows, tolerance=1e-13, level=1e-300, atoms_only=True)
        )
        log_mass = _log_mass_at_zero(points, rows)
        return np.where((log_mass <= -700) & (self.part.facts.atoms.low > 0), -np.inf, log_mass)

    def _is_on_zero(self, p: Array, upper: Array) -> Array:
        rows, log_level = self.part.rows or 1, np.where(upper, np.log1p(-p), np.log(p))
        log_mass = _log_mass_at_zero(sketch_of(self.part, rows, 1.0).part, rows)
        # The sketch is rough, so anywhere near the atom its true mass decides.
        near = (self.part.facts.support.low == 0) & (log_mass > 1.5 * log_level)
        return near & (self.log_mass_at_zero >= log_level) if near.any() else near

    def tail_means(self, p: float, rtol: float) -> tuple[Array, Array] | None:
        if self._is_on_zero(np.array([1 - p]), np.True_):
            return None
        return shares.tail_means(self.part, p, rtol)

    def quantiles(
        self, p: Array, upper: Array, rtol: float, mean_of: Array = None
    ) -> tuple[Array, ...]:
        """As `route.quantiles`. A tail mean from the atom at 0 is left as NaN."""

        def solve(part: Part, rows: Array) -> tuple[Array, ...]:
            found = (
                np.full(rows.size, np.nan),
                np.full(rows.size, np.inf),
                np.zeros(rows.size, bool),
            )
            near = SeriesInverter(part)._is_on_zero(p[rows], upper[rows])
            if (chosen := np.flatnonzero(~near)).size:
                own = rows[chosen]
                results = route.quantiles(
                    part.take(chosen), p[own], upper[own], rtol, pick(mean_of, own)
                )
                for whole, result in zip(found, results, strict=True):
                    whole[chosen] = result
            if mean_of is None:
                found[0][near], found[1][near], found[2][near] = 0.0, 0.0, True
            return found

        finite = (mean_of is None) | (self.part.facts.tail_index[1] > 1)
        return self._by_series(solve, finite & np.ones(p.size, bool))


def _log_mass_at_zero(points: Part, rows: int) -> Array:
    return (np.real(points.split(np.full((1, rows), -1e300), ATOMS).atomic) + np.zeros((1, rows)))[
        0
    ]
