"""Tabulated claims and books go to the Fourier series first. The other routes take what is left."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from spa_gen.runtime.backends.threads import even_blocks, map_blocks
from spa_gen.runtime.inversion.estimate import UNDERFLOW, Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.series import route, shares
from spa_gen.runtime.inversion.series.lone import density_over_atom
from spa_gen.runtime.inversion.series.maker import sketch_of
from spa_gen.runtime.inversion.series.solutions import solutions_of
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import (
    LONG_LATTICE,
    first_summands,
    has_scattered_atoms,
    sectors_of,
    tolerance_of,
)
from spa_gen.runtime.parts.combinators import count_and_claim, unscaled
from spa_gen.runtime.parts.counts import poisson_mean
from spa_gen.runtime.parts.linear import LinearTotal
from spa_gen.runtime.parts.moments import cumulant
from spa_gen.runtime.parts.points.caps import NoPoints
from spa_gen.runtime.parts.points.claim import points_in
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.split import ATOMS
from spa_gen.runtime.parts.subordinated import is_drift

_ROWS_AT_ONCE = 1024
_FEW_ROWS, _FEW_TABULATED_ROWS = 32, 4
"""Up to this many, a book's rows are few enough for the other routes."""
_LONG_TABLE = 100
"""Values, from which a table's sums are too many to list."""
_LONG_LATTICE_OF_DATA = 2e3
"""Steps in a standard deviation. Loss data are skewed, so their circle is far longer than that."""


def suits_series(part: Part, for_shares: bool = False) -> bool:
    """The other routes are quicker for closed forms and lattices, and keep more digits."""
    if (
        part.structure.is_pair
        or not part.structure.can_discretise
        or part.structure.has_own_formula
        and not part.structure.is_tabulated
    ):
        return False
    has_density = not np.any(part.facts.density.empty)
    if part.structure.book_rows and has_density:
        return (
            part.structure.is_tabulated
            or part.structure.book_rows > _FEW_ROWS
            and part.structure.is_analytic
            and (_pools(part) or bool(np.any(part.facts.density.step != 0)))
        )
    if part.structure.book_rows:
        return for_shares or part.structure.book_rows > _FEW_ROWS or tolerance_of(part) > 1e-10
    is_long = part.structure.longest_table >= _LONG_TABLE
    if has_density:
        return part.structure.is_tabulated or is_long and not part.rows
    is_data = part.structure.longest_table > 0 and tolerance_of(part) > 1e-10
    if part.rows and not (is_data and np.all(part.facts.density.empty)):
        return False
    if not ((is_long or is_data) and any(map(count_and_claim, part.walk()))):
        return False
    return has_scattered_atoms(part, _LONG_LATTICE_OF_DATA if is_data else LONG_LATTICE)


def _pools(part: Part) -> bool:
    """Judged by its first row. Counts that are not Poisson need points for each row."""
    pairs = (count_and_claim(unscaled(each)[0]) for each in first_summands(part))
    return all(np.all(poisson_mean(count)[1]) for count, _ in filter(None, pairs))


class SeriesInverter(Inverter):
    def take(self, rows: Array) -> SeriesInverter:
        return SeriesInverter(self.part.take(rows)) if self.part.rows else self

    @cached
    def fallback(self) -> Inverter | None:  # type: ignore[override]
        """A book has none if the other routes would take minutes over its rows."""
        part = self.part
        if not part.structure.book_rows:
            return Inverter(part)
        if isinstance(part, LinearTotal) and has_scattered_atoms(part):
            return None
        most_rows = _FEW_TABULATED_ROWS if part.structure.is_tabulated else _FEW_ROWS
        is_closed_form = not part.structure.is_tabulated and not part.facts.density.empty
        return Inverter(part) if is_closed_form or part.structure.book_rows <= most_rows else None

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        low, high = self.part.facts.support[:2]
        is_inside, result = (x > low) & (x < high), Estimate.unknown(x.size)
        if kind.pole == 1:
            known = self._starts_at_zero(x == 0)
            result.put(known, self._at_zero(known, kind is Kind.ABOVE))
        else:
            known = is_inside & (kind is Kind.EXCESS) & (self.part.facts.tail_index[1] <= 1)
            result.put(known, Estimate(0.0, np.inf))
            sinks = is_inside & (kind is Kind.LIMITED) & (self.part.facts.tail_index[0] <= 1)
            result.put(sinks, Estimate(0.0, -np.inf))
            known = known | sinks
            if (rows := np.flatnonzero(is_under := (x <= low) & np.isfinite(x))).size:
                # The total is surely x or more, so its mean settles both partial means.
                mean = cumulant(self.part.take(rows), 1) if kind is Kind.EXCESS else None
                own = (
                    Estimate.of(mean.value - x[rows], mean.error) if mean else Estimate.of(x[rows])
                )
                result.put(rows, own.like(rows))
                known = known | is_under
        if np.any(goal.floor > UNDERFLOW) and not self.part.structure.book_rows:
            known = known | self._settle_by_mean(result, is_inside & ~known, kind, x, goal)

        def otherwise(inverter: Inverter, x: Array, goal: Goal) -> Estimate:
            return inverter.value(kind, x, goal)

        self._completed(result, known, is_inside, kind, x, goal, otherwise)
        self._settle_by_mean(result, is_inside & ~(result.error < np.inf), kind, x, goal)
        return result

    def _settle_by_mean(
        self, result: Estimate, wanted: Array, kind: Kind, x: Array, goal: Goal
    ) -> Array:
        """Markov's bound, for a layer that is all but never reached. It says which it settled."""
        if goal.in_logs or not np.any(wanted := wanted & (self.part.facts.support.low >= 0)):
            return np.False_
        mean = cumulant(self.part, 1)
        bound = (abs(mean.value) + mean.error) / (x if kind.pole == 1 else 1.0)
        found = Estimate.of(float(kind is Kind.BELOW), bound).like(x)
        is_met = wanted & goal._replace(rtol=goal.rtol / 100).met(found)
        is_met &= self.part.facts.tail_index[1] > 1
        result.put(is_met, pick(found, is_met))
        return is_met

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        low, high = self.part.facts.density[:2]
        result, is_inside = Estimate.unknown(x.size), (x > low) & (x < high)
        known = self._starts_at_zero((x == 0) & (not self.part.rows))
        if known.any() and 0 <= (ratio := density_over_atom(self.part)) < np.inf:
            result.put(known, self._at_zero(known, False).times(ratio))
        known &= ~np.isnan(result.value)
        return self._completed(result, known, is_inside, Kind.DENSITY, x, goal, Inverter.density_at)

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        atoms, result = self.part.facts.atoms, Estimate.unknown(x.size)
        known = self._starts_at_zero(x == 0)
        result.put(known, self._at_zero(known, False))
        may_be_atom = (
            (np.isnan(atoms.step) | atoms.locate(x)[1]) & (x >= atoms.low) & (x <= atoms.high)
        )
        # For one small model, the other routes find a mass sooner than a new series does.
        is_listed = any(each.solution.lattice.all() for each in solutions_of(self.part).entries)
        suits = bool(self.part.rows or is_listed or not self.fallback)
        # A series lists only a lattice. The terms of a few rows give any other mass.
        is_few = self.part.structure.book_rows <= _FEW_ROWS
        wanted = may_be_atom & ((atoms.step > 0) | np.isnan(atoms.step) & (not is_few)) & suits
        return self._completed(result, known, wanted, None, x, goal, Inverter.mass_at)

    def _completed(
        self,
        result: Estimate,
        known: Array,
        wanted: Array,
        kind: Kind | None,
        x: Array,
        goal: Goal,
        otherwise: Callable[[Inverter, Array, Goal], Estimate],
    ) -> Estimate:
        """Fills in what is not `known`: by series where `wanted`, and failing that `otherwise`.

        No kind stands for a mass.
        """
        least, known = filled(np.exp(goal.floor), x), known & ~np.isnan(result.scale)
        value, error, poor = self._by_series(
            lambda part, rows: route.values(part, kind, x[rows], goal.rtol, least[rows]),
            wanted & ~known,
        )
        found = ~np.isnan(value)
        result.put(found, Estimate.of(value[found], error[found]))
        # What a series is not wanted for is at an edge, and so is quick by any route.
        if (rows := np.flatnonzero(~known & (poor if self.fallback else ~wanted))).size:
            inverter = (self.fallback or Inverter(self.part)).take(rows)
            other = otherwise(inverter, x[rows], pick(goal, rows)).like(rows)
            result.improve(rows, _unless_contradicted(other, value[rows], error[rows]))
            is_infinite = np.isinf(other.value) & (other.error == 0)
            result.put(rows[is_infinite], pick(other, is_infinite))
        return result

    def _by_series(self, solve: Callable[[Part, Array], Answer], wanted: Array) -> Answer:
        """`solve(part, rows)` in the rows that are wanted, a block at a time."""
        found, rows = Answer.unknown(wanted.size), np.flatnonzero(wanted)
        has_density = not np.all(self.part.facts.density.empty)

        def work(block: slice) -> None:
            own = rows[block]
            with suppress(NoPoints):
                if has_density or not self.part.rows:
                    return put(found, own, solve(self.part.take(own), own))
                for row in own:  # Atoms alone are scanned for revivals, a row at a time.
                    put(found, [row], solve(self.part.take(row), np.array([row])))

        map_blocks(work, even_blocks(rows.size, _ROWS_AT_ONCE if self.part.rows else wanted.size))
        return found

    def _starts_at_zero(self, wanted: Array) -> Array:
        """And with nothing negative inside, whose product with a huge tilt would not cancel."""
        wanted = wanted & (self.part.facts.support.low == 0)
        if not wanted.any():
            return wanted
        parts = [term.total.members for term in sectors_of(self.part)] or [self.part]
        return wanted & (not any(map(_has_negative_part, parts)))

    def _at_zero(self, chosen: Array, is_above: bool) -> Estimate:
        """The mass at 0 in the chosen rows, or else all that is above it."""
        if not chosen.any():
            return Estimate.unknown(0)
        own = self.take(np.flatnonzero(chosen))
        log_mass, error = own._log_mass_at_zero, 1e-12
        if self.part.structure.is_inverted:
            doubts = sum(each.error for each in points_in(own._atoms_alone))
            error = error + doubts * (1.0 if is_above else np.minimum(-log_mass, 1))
        log_value = np.log(-np.expm1(log_mass)) if is_above else log_mass
        return Estimate.of_log(log_value)._replace(error=error)

    @cached
    def _atoms_alone(self) -> Part:
        rows = self.part.rows or 1
        return Resolution(rows, tolerance=1e-13, level=1e-300, atoms_only=True).applied(self.part)

    @cached
    def _log_mass_at_zero(self) -> Array:
        """For a total that is never negative."""
        log_mass = _log_mass_at_zero(self._atoms_alone, self.part.rows or 1)
        return np.where((log_mass <= -700) & (self.part.facts.atoms.low > 0), -np.inf, log_mass)

    def _is_on_zero(self, p: Array, upper: Array) -> Array:
        rows, log_level = self.part.rows or 1, np.where(upper, np.log1p(-p), np.log(p))
        log_mass = _log_mass_at_zero(sketch_of(self.part, rows, 1.0).part, rows)
        # The sketch is rough, so anywhere near the atom its true mass decides.
        near = self._starts_at_zero(log_mass > 1.5 * log_level)
        return near & (self._log_mass_at_zero >= log_level) if near.any() else near

    def tail_means(self, p: float, rtol: float) -> tuple[Array, Array] | None:
        # A factor that only shifts the rows is one claim of the total, and belongs to no row.
        shifts_rows = any(term.factor and is_drift(term.total) for term in sectors_of(self.part))
        if shifts_rows or self._is_on_zero(np.array([1 - p]), np.True_):
            return None
        return shares.tail_means(self.part, p, rtol)

    def quantiles(self, p: Array, upper: Array, rtol: float, worst: Array = None) -> Answer:
        """As `route.quantiles`. A tail mean from the atom at 0, or an infinite one, is left NaN."""

        def solve(part: Part, rows: Array) -> Answer:
            found = Answer.unknown(rows.size)
            on_zero = SeriesInverter(part)._is_on_zero(p[rows], upper[rows])
            if (chosen := np.flatnonzero(~on_zero)).size:
                own = pick((p, upper, rtol, worst), rows[chosen])
                put(found, chosen, route.quantiles(part.take(chosen), *own))
            if worst is None:
                put(found, on_zero, (0.0, 0.0, False))
            return found

        is_finite = (worst is None) | (self.part.facts.tail_index[1] > 1)
        return self._by_series(solve, is_finite & np.ones(p.size, bool))


def _unless_contradicted(other: Estimate, value: Array, error: Array) -> Estimate:
    """A series that just missed its tolerance still disproves a value that is far from it."""
    gap = abs(other.number - value)
    is_wrong = (error < 1e-3 * abs(value)) & (gap > 100 * (error + other.uncertainty))
    return other.unless(is_wrong, Estimate.of(other.number, gap))


def _has_negative_part(part: Part) -> bool:
    """One claim counts as a whole, as it becomes one set of points."""
    if part.take(slice(1)).law is not None and part.structure.is_tabulated or not part.children:
        return bool(np.any(part.facts.support.low < 0))
    return bool(np.any(np.minimum(*unscaled(part)[1:]) < 0)) or any(
        map(_has_negative_part, part.children)
    )


def _log_mass_at_zero(points: Part, rows: int) -> Array:
    far_left = np.full((1, rows), -1e300)
    return np.broadcast_to(np.real(points.split(far_left, ATOMS).atomic), (1, rows))[0]
