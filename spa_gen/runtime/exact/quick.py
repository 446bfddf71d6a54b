"""A law that tries the parabola first, and leaves what it misses to the general routes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spa_gen.runtime.arrays import Array, pick, row_chunks
from spa_gen.runtime.blocks import map_blocks
from spa_gen.runtime.exact import parabola
from spa_gen.runtime.exact.contour import Integral
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.focus import Focus, focus_of
from spa_gen.runtime.exact.law import Law
from spa_gen.runtime.extent import coincide
from spa_gen.runtime.parts.fused import Fused

_ROWS_AT_ONCE = 1 << 13


class QuickLaw(Law):
    """For a part that has a `Focus`. Its only atom is at 0, which is also its least value."""

    part: Fused

    @cached_property
    def focus(self) -> Focus:
        focus = focus_of(self.part)
        assert focus is not None
        return focus

    def mass_at(self, x: Array, goal: Goal) -> Estimate:
        return Estimate.of_log(np.where(coincide(x, 0.0), self.focus.log_zero, -np.inf))

    def density_at(self, x: Array, goal: Goal) -> Estimate:
        return self._quickly(0, x, np.True_, goal)

    def tail(self, x: Array, upper: Array, goal: Goal) -> Estimate:
        upper, at_zero = np.asarray(upper), x == 0
        result = self._quickly(1, np.where(at_zero, np.nan, x), upper, goal)
        if (rows := np.flatnonzero(at_zero)).size:
            result.put(rows, pick(self.tail_at_zero(upper), rows))
        return result

    def tail_at_zero(self, upper: Array) -> Estimate:
        log_zero = self.focus.log_zero
        return Estimate.of_log(np.where(upper, np.log(-np.expm1(log_zero)), log_zero))

    def value(self, kind: Kind, x: Array, goal: Goal) -> Estimate:
        if kind.pole == 1:
            return self.tail(x, kind is Kind.ABOVE, goal)
        if kind is Kind.EXCESS:
            return self._quickly(2, x, np.True_, goal)
        return super().value(kind, x, goal)

    def expansion(
        self, pole: int, x: Array, upper: Array, depth: Array, order: int = 0, whole: bool = False
    ) -> Integral:
        """The density, a tail or the stop loss, with Taylor coefficients up to `order`."""
        path = parabola.lay_out(self.part, self.focus, pole, x, depth, whole)
        sums, taylor, unit = parabola.integrate(self.part, path, pole, x, order)
        if not pole:
            return Integral(sums, taylor, unit)
        value = parabola.with_pole(self.part, path, pole, x, upper, sums)
        if order:
            taylor = taylor * np.exp(sums.scale - value.scale)
            taylor[:-1] *= np.where(upper, 1.0, -1.0)
        return Integral(value, taylor, unit)

    def scores(self, x: Array, count: int) -> tuple[Array, Array]:
        """The log-likelihood, NaN where in doubt, and its derivative in the `count` parameters."""
        # A few rows by the atom lose digits, and fewer are plenty to steer a search.
        goal, positive = Goal(1e-5), np.where(x > 0, x, np.nan)
        path = parabola.lay_out(self.part, self.focus, 0, positive, 22.0, False)
        density, slopes, _ = parabola.integrate(self.part, path, 0, positive, count, sensitive=True)
        logs, slopes = (
            np.where(goal.met_squarely(density), density.log, np.nan),
            slopes / density.value,
        )
        if (rows := np.flatnonzero(x == 0)).size:
            # The atom is what remains of the transform far to the left.
            far, log_zero, parameters = pick(
                (-1e150 * self.focus.point + 0 * x, self.focus.log_zero, self.part.parameters), rows
            )
            assert self.part.kernels.sensitivities is not None
            level, *changes = self.part.kernels.sensitivities(far, 0 * far, *parameters)[::2]
            logs[rows] = np.where(abs(level - log_zero) <= 1e-9 * abs(level), log_zero, np.nan)
            slopes[:, rows] = [change + 0 * far for change in changes]
        return logs, slopes

    def _quickly(self, pole: int, x: Array, upper: Array, goal: Goal) -> Estimate:
        depth, result = 1.2 - np.log(goal.rtol), Estimate(*np.empty((4, x.size)))

        def work(rows: slice) -> None:
            law = self if x.size <= _ROWS_AT_ONCE else QuickLaw(self.part.take(rows))
            result.put(rows, law.expansion(pole, x[rows], pick(upper, rows), depth).estimate)

        map_blocks(work, row_chunks(x.size, 1, _ROWS_AT_ONCE))
        if not (rows := _unmet(result, x, goal)).size:
            return result
        # The answer was smaller beside its integrand than foreseen, or the rule stopped too soon.
        law = QuickLaw(self.part.take(rows))
        result.improve(
            rows, law.expansion(pole, x[rows], pick(upper, rows), depth + 8, whole=True).estimate
        )
        if (rows := _unmet(result, x, goal)).size:
            general, here = Law(self.part.take(rows)), pick(goal, rows)
            if pole == 1:
                result.put(rows, general.tail(x[rows], pick(upper, rows), here))
            elif pole:
                result.put(rows, general.value(Kind.EXCESS, x[rows], here))
            else:
                result.put(rows, general.density_at(x[rows], here))
        return result


def _unmet(result: Estimate, x: Array, goal: Goal) -> Array:
    rows = np.flatnonzero(~(result.error <= goal.rtol * result.value) & ~np.isnan(x))
    return rows[~pick(goal, rows).met_squarely(pick(result, rows))]
