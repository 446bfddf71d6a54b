"""A model averaged over a factor by quadrature, as a part: its facts, moments, CGF and draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from spa_gen.conditions import MOST_INTEGRATED
from spa_gen.runtime.factors.facts import Survey
from spa_gen.runtime.factors.levels import values_at
from spa_gen.runtime.factors.many import ManyFactors
from spa_gen.runtime.factors.rule import Given, Problems, average
from spa_gen.runtime.factors.sharing import Sharing
from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.base import SelfSolving
from spa_gen.runtime.largest.pools import PAIRS_AT_ONCE
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import allow_for_rows
from spa_gen.runtime.numerics.elementary import Number, exp, value_of
from spa_gen.runtime.numerics.measured import Measured, joined_by_order
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Generator, Part
from spa_gen.runtime.parts.books import tolerance_of
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.moments import moment_about
from spa_gen.runtime.parts.split import Split
from spa_gen.runtime.parts.structure import Structure
from spa_gen.runtime.parts.tabulated import from_central_moments, kept_moments
from spa_gen.runtime.parts.total import Total
from spa_gen.runtime.scenarios.scheme import TOLERANCE

_MOMENT_RTOL = 1e-9
_ROUGH_SCORES, _ROUGH_WEIGHTS = np.array([-1.8, 0.1, 1.8]), np.array([1, 4, 1]) / 6
_ROWS_AT_ONCE, _FEW_ROWS = 1024, 32
_WORK_OF_A_SECOND = 30
"""A second factor multiplies the work for each of a book's rows by so much, or more."""
Work = Callable[[Part, Array], Estimate]
"""Takes the part given a factor, and the indices of the values that it is for."""


@dataclass(frozen=True, eq=False)
class Average(SelfSolving):
    """Over the first pending factor. Given that, it is averaged over any others."""

    sharing: Sharing = field()

    children = ()
    _log_masses = Split(0.0, 0.0, 0.0)
    """Only bounds."""

    @cached
    def rows(self) -> int:
        return 0 if self.sharing.count else self.sharing.rows

    @property
    def factor(self) -> Part:
        return self.sharing.factors[self.sharing.pending[0]]

    @property
    def is_outermost(self) -> bool:
        return all(value is None for value in self.sharing.values)

    @property
    def has_many_factors(self) -> bool:
        """Too many for quadrature, so that its values come from scenarios."""
        return len(self.sharing.pending) > MOST_INTEGRATED

    @cached
    def scheme(self) -> ManyFactors:
        return ManyFactors(self)

    def like(self, sharing: Sharing) -> Part:
        """The part that another sharing stands for."""
        return type(self)(sharing) if sharing.pending else sharing.closed()

    def given(self, owners: Array, values: Array, work: Work) -> Estimate:
        """`work` at each of the factor's values, each for the row of its owner."""
        if not self.sharing.count:
            given = self.sharing.take(owners).given(values)
            return work(self.like(given), np.arange(values.size)).like(values)
        found = Estimate.unknown(values.size)
        if self.sharing.stacks_values:
            order = np.argsort(values)
            for chunk in row_chunks(values.size, self.sharing.rows, PAIRS_AT_ONCE):
                own = order[chunk]
                put(found, own, work(self.sharing.largest_at(values[own]), own))
            return found
        for value, indices in alike(values):
            put(found, indices, work(self.like(self.sharing.given(value)), indices))
        return found

    @cached
    def _survey(self) -> Survey:
        return Survey(self.sharing)

    @cached
    def middle(self) -> Part:
        """The model near the median of every factor."""
        return self._survey.given(self._survey.probes[0]).closed()

    @cached
    def marginals(self) -> Part:
        return self.sharing.marginals() or self.like(self.sharing.apart())

    @property
    def has_few_rows(self) -> bool:
        """Whether it is a total that can be `written_out`. A book within one of its rows cannot."""
        sharing = self.sharing
        if not 0 < sharing.count <= _FEW_ROWS or sharing.is_largest:
            return False
        return bool(sharing.rows) or not any(isinstance(p, Total) for p in self.middle.walk())

    @cached
    def written_out(self) -> Self:
        return type(self)(self.sharing.written_out())

    @cached
    def moves_atoms(self) -> bool:
        return self._survey.moves_atoms()

    def _facts(self) -> Facts:
        return self._survey.facts(self.moves_atoms)

    def _structure(self, inherited: Structure) -> Structure:
        left_out = self.middle.structure.left_out
        tolerance = TOLERANCE if self.has_many_factors else 1e-6
        return Structure(tolerance, 1e-9, left_out, has_transform=False, is_analytic=False)

    @cached
    def rough(self) -> tuple[Array, Array]:
        """A centre and a spread that are always finite, from three values of the factor."""
        if self.has_many_factors:
            return _rough(self.middle)
        rows, found = np.arange(max(self.factor.rows, 1)), []
        for score in _ROUGH_SCORES:
            value = values_at(self.factor, rows, np.full(rows.size, score))[0]
            found.append(
                _rough(self.like(self.sharing.given(value if self.factor.rows else value[0])))
            )
        values = np.array(np.broadcast_arrays(*(each for pair in found for each in pair)))
        means, spreads = values[::2], values[1::2]
        centre = _ROUGH_WEIGHTS @ means
        spread = np.sqrt(_ROUGH_WEIGHTS @ (spreads**2 + (means - centre) ** 2))
        return centre, np.where((spread > 0) & (spread < np.inf), spread, abs(centre) + 1.0)[()]

    def problems(self, size: int, function: Any, unit: Array, **others: Any) -> Problems:
        """For so many points, which are its rows if it has any."""
        self._allow_for_factors()
        most: Any = {"most_panels": 200} if self.sharing.count else {}
        return Problems(self.factor, function, filled(unit, np.empty(size)), **others, **most)

    def _allow_for_factors(self) -> None:
        if len(self.sharing.pending) > 1:
            rows = max(int(self.sharing.count), self.middle.structure.book_rows)
            allow_for_rows(_WORK_OF_A_SECOND * rows)

    # Its moments.

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        if self.rows > _ROWS_AT_ONCE:
            chunks = row_chunks(self.rows, 1, _ROWS_AT_ONCE)
            found = (self.take(rows).measured_cumulants(order, pick(unit, rows)) for rows in chunks)
            return joined_by_order(np.concatenate, found)
        # In units of the spread.
        moment = kept_moments(
            self, "moment", lambda k, about: self._moment(k, about * self.rough[1])
        )
        cumulants = Series(from_central_moments(moment, order)).derivatives()[1:]
        return [each * (unit * self.rough[1]) ** n for n, each in enumerate(cumulants, 1)]

    def _moment(self, power: int, about: Array) -> Measured:
        """An infinite one comes out as that of the middle."""
        size = max(self.rows, 1)
        about, spread = (filled(each, np.empty(size)) for each in (about, self.rough[1]))
        if self.has_many_factors:
            each: Any = range(size) if self.rows else [slice(None)]
            found = [self.take(row).scheme.moment(power, about[row], spread[row]) for row in each]
            return Measured(*(np.transpose(found) if self.rows else found[0]))
        is_nested = not self.is_outermost
        is_finite = is_nested or power < np.minimum(*self.facts.tail_index)
        result = Estimate(0.0, 1.0 if power > 1 else self.rough[0] / spread).like(about)
        if (rows := np.flatnonzero(is_finite & np.ones(size, bool))).size:

            def work(part: Part, own: Array) -> Estimate:
                return _central_moment(part, power, about[rows[own]], spread[rows[own]])

            may_cancel = power % 2 and (
                power > 1 or is_nested or np.any(self.facts.support.low < 0)
            )
            floor = np.log(_MOMENT_RTOL / (1 if power > 1 else 100)) if may_cancel else -np.inf
            own = self.written_out if self.has_few_rows else self
            result.put(rows, own.take(rows).mean_of(work, rows.size, floor))
        value, error = result.number, result.uncertainty
        return Measured(value, error) if self.rows else Measured(value[0], error[0])

    def mean_of(self, work: Work, size: int, floor: Array) -> Estimate:
        """The mean of `work(part, owners)` for each of so many owners."""
        if self.has_many_factors:
            return Estimate.unknown(size)

        def function(owners: Array, at: Given, _: Array) -> Estimate:
            return self.given(owners, at.values, lambda part, indices: work(part, owners[indices]))

        options = {"is_bounded": False, "rtol": _MOMENT_RTOL, "floor": floor}
        return average(self.problems(size, function, np.exp(np.fmax(floor, -12)) * 1e4, **options))[
            0
        ]

    # Its CGF.

    def cgf(self, z: Number) -> Number:
        """NaN where the quadrature does not settle, and infinite where its terms keep growing."""
        order = len(z.terms) - 1 if isinstance(z, Series) else 0
        at = value_of(z) + np.zeros(self.rows or ())
        own = self.take(np.arange(at.size) % self.rows) if self.rows else self
        terms = [term.reshape(at.shape) for term in own._taylor(at.ravel(), order)]
        return z.compose(terms) if isinstance(z, Series) else terms[0]

    def _taylor(self, s: Array, order: int) -> list[Array]:
        spread = filled(self.rough[1], s.real)

        def term(at: Array, power: int, turn: complex, floor: Array) -> Estimate:
            def work(part: Part, owners: Array) -> Estimate:
                level, *rest = part.taylor(at[owners], power, 1 / spread[owners])
                value = exp(Series([level - level.real, *rest])).terms[power] * turn
                return Estimate(level.real, np.real(value))

            return self.mean_of(work, s.size, floor)

        size = term(s.real, 0, 1, -np.inf)
        is_lost, moments = ~(size.error < tolerance_of(self) * size.value), []
        for power in range(order + 1):
            found = [
                term(s, power, turn, size.log + np.log(_MOMENT_RTOL))
                for turn in (1, -1j)[: 1 + np.iscomplexobj(s)]
            ]
            real, *imaginary = (each._replace(scale=each.scale - size.log).number for each in found)
            moments.append(real + 1j * imaginary[0] if imaginary else real)
        level, *rest = (Series(moments) / moments[0]).log(size.log + np.log(moments[0])).terms
        diverges = (size.error > size.value) & (s.imag == 0)
        level = np.where(is_lost, np.where(diverges, np.inf, np.nan), level)
        return [level, *(np.where(is_lost, np.nan, t * spread**n) for n, t in enumerate(rest, 1))]

    def draw(self, rng: Generator, copies: Array) -> Array:
        """One draw for each element, as no part adds up copies of this one."""
        each = np.arange(copies.size)
        rows = each % max(self.rows, 1)
        values = self.sharing.draw_factors(rng, rows, each)
        return self.sharing.draw_given(rng, rows, values).reshape(copies.shape)


def alike(values: Array) -> list[tuple[float, Array]]:
    """Each distinct value, with the indices that hold it."""
    order = np.argsort(values, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return [(values[indices[0]], indices) for indices in groups]


def _rough(part: Any) -> tuple[Array, Array]:
    if isinstance(part, Average):
        return part.rough
    return (part.outline.size / 2,) * 2 if hasattr(part, "outline") else part.bulk


def _central_moment(part: Part, power: int, about: Array, spread: Array) -> Estimate:
    unit = 1 / (spread if part.rows else spread[0])
    if not part.rows and np.any(spread != spread[0]):
        unit = np.float64(1)
    cumulants = part.measured_cumulants(power, unit)
    cumulants = [each / (unit * spread) ** n for n, each in enumerate(cumulants, 1)]
    found = moment_about(cumulants, about / spread)
    return Estimate.of(found.value, found.error)
