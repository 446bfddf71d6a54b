"""Where each point's next series aims, and how a verdict that falls short changes that."""

from __future__ import annotations

import numpy as np

from spa_gen.runtime.inversion.series.listed import lattice_length
from spa_gen.runtime.inversion.series.maker import Solution
from spa_gen.runtime.inversion.series.plan import Plan, Sketch
from spa_gen.runtime.inversion.series.solutions import solutions_of
from spa_gen.runtime.inversion.series.spectrum import Spectrum
from spa_gen.runtime.inversion.series.start import first_count, is_all_tiled, rounded_count
from spa_gen.runtime.inversion.series.task import Task, Verdict
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import lattice_step

MOST_TERMS, _MOST_TERMS_IN_BOOK, _MOST_TRIES = 1 << 20, 1 << 18, 14
MOST_TERMS_TOGETHER = 1 << 12
"""A row that needs more goes alone, as its heavy atoms and lone claims can then be taken out."""
_LONG, _STALLS_FROM = 1 << 13, 1 << 16
"""Terms. A series that is not long costs little more than its plan or tiles, so it grows faster."""
_SOON_LISTED = 1 << 17
"""So many atoms of a lattice take as long to list as one more try of a short series."""
_KEPT_TOLERANCE = 2.5e-7
"""A series that is kept should serve finer questions too."""
_FINEST, _MOST_FINER = 1e-11, 1e4
"""The least tolerance for a series, and the highest floor that a finer one is asked to remove."""
_MOST_WORK, _WORK_FOR_A_ROW = 1e7, 4000
"""Work limits: the points that one series of a book may take, and what each row adds."""


class Aims:
    """For each point: the `x`, `level`, `rtol` and `count` of terms of its next series."""

    def __init__(self, part: Part, task: Task) -> None:
        self.part, self.task, size = part, task, task.x.size
        self._is_one_small_model = not (part.rows or part.structure.book_rows)
        rtol = min(task.rtol, _KEPT_TOLERANCE) if self._is_one_small_model else task.rtol
        self.x, self.level, self.rtol = task.x.copy(), task.level.copy(), np.full(size, rtol)
        self.count, self.tries = np.zeros((2, size), int)
        self.domain = np.outer([-1, 1], np.full(size, np.inf))
        """The tilts that are still allowed."""
        self._bracket: Array = self.domain.copy()
        """What is known to enclose a quantile."""
        self._work, self._too_low_frequency = np.zeros((2, size))
        self._last_blur, self._last_count = np.full((2, size), np.inf)
        self._was_lowered = np.zeros(size, bool)

    def count_for(self, row: int, sketch: Sketch, plan: Plan) -> int:
        count = int(self.count[row] or solutions_of(self.part).first_count)
        count = count or first_count(self.part, sketch, plan, self.task.rtol)
        if not self.tries[row] and (top := self._too_low_frequency[row]):
            return max(count, rounded_count(min(top * plan.period[0] / 2, _STALLS_FROM)))
        return count

    def learn_from(self, rows: Array, verdict: Verdict, made: Solution) -> None:
        """A series that only lacked terms shows where a point is, and what would not be enough."""
        is_blurred = (verdict.floor < 0.5) & (verdict.error < np.inf)
        self.x[rows[is_blurred]] = verdict.x[is_blurred]
        np.maximum.at(self._too_low_frequency, rows[is_blurred], made.spectrum.top[0])

    def revise(self, rows: Array, verdict: Verdict, made: Solution, count: int) -> Array:
        """Sets up the next try of each row, and returns which have run out of them.

        If the sketch misled the plan, only the tilt changes. Else a move comes before a lower
        floor. Terms grow if there is blur, or if nothing else changes. Blur and floor may each take
        half of the allowed error. A lower floor seldom helps twice, so it counts as three tries.
        """
        plan = made.spectrum.plan
        lowers, blurred = ~(verdict.floor < 0.5), verdict.blur > 0.5
        misled = self._narrow_domain(rows, made.spectrum, lowers)
        least_move = np.where(verdict.is_outside, 0.0, 0.2 * plan.scale)
        moves = ~misled & (abs(verdict.x - plan.x) > least_move)
        lowers &= ~moves & ~misled
        # A row whose point moves down gets a shorter period, and so needs no more terms.
        grows = blurred & ~verdict.is_outside & ~(moves & bool(self.part.rows))
        grows = ~misled & (grows | ~(moves | lowers))

        more = np.where(grows, self._more_terms(rows, count, verdict.blur, plan), count)
        most = _most_terms(self.part, count, work := sum(made.resolution.work))
        self.count[rows] = np.minimum(more, most) if count < most else more
        self.x[rows] = np.where(misled, plan.x, self._within_bracket(rows, plan.x, verdict))
        self._lower_floor(rows, plan.level, verdict.floor, lowers)
        self.tries[rows] += np.where(lowers & ~blurred, 3, 1)
        self._work[rows] += work / rows.size

        is_lost = ~(self.level[rows] > 1e-295) | ~np.isfinite(self.x[rows])
        is_spent = (self.count[rows] > most) | (self.tries[rows] >= _MOST_TRIES)
        is_spent |= self._work[rows] > 2 * _most_work(self.part)
        return is_lost | is_spent | self._stalls(rows, verdict.blur, made.spectrum, most)

    def _more_terms(self, rows: Array, count: int, blur: Array, plan: Plan) -> Array:
        is_cheap = count < _LONG and (self._is_one_small_model or is_all_tiled(self.part))
        more = count * (4 if is_cheap else 2) * np.where(blur > 30, 2, 1)
        if self._is_one_small_model and self.part.facts.density.empty and self.task.pole < 2:
            # A tail's blur falls slowly until the lattice is listed, and then it ends.
            length = lattice_length(self.part.facts.atoms, plan)[0]
            if 4 * count < length < _SOON_LISTED + 64 * more[0]:
                return rounded_count(length / 4 + 1)
        if self.part.rows and count <= MOST_TERMS_TOGETHER:
            return np.minimum(more, max(MOST_TERMS_TOGETHER, 2 * count))
        # A long series is dear, so where blur falls steadily the next one aims to be the last.
        order = np.log(self._last_blur[rows] / blur) / np.log(count / self._last_count[rows])
        if count >= 2 * _LONG and 0.8 < order[0] < 3.5:
            return rounded_count(count * np.clip((blur[0] / 0.7) ** (1 / order[0]), 1.3, 8))
        return more

    def _lower_floor(self, rows: Array, level: Array, floor: Array, lowers: Array) -> None:
        """By a lower level first. A quantile just past an atom then needs more digits instead."""
        gain = np.where(lowers, np.fmin(8 * floor, 1e6), 1.0)
        is_quantile = self.task.upper is not None and not self.task.spans_caps
        needs_digits = self._was_lowered[rows] & (floor < _MOST_FINER) & is_quantile
        finer = np.maximum(self.rtol[rows] / gain, np.minimum(self.rtol[rows], _FINEST))
        self.rtol[rows] = np.where(needs_digits, finer, self.rtol[rows])
        self.level[rows] = np.where(needs_digits, level, level / gain)
        self._was_lowered[rows] |= lowers

    def _within_bracket(self, rows: Array, planned: Array, verdict: Verdict) -> Array:
        """The next point. A quantile that was out of a series' reach is not sought there again."""
        (low, high), is_out = self._bracket[:, rows], verdict.is_outside
        low = np.where(is_out & (verdict.x > planned), planned, low)
        high = np.where(is_out & (verdict.x < planned), planned, high)
        self._bracket[:, rows] = low, high
        # With nothing known above it, each miss lengthens the stride.
        x = (
            verdict.x
            + np.where(is_out & (high == np.inf), verdict.x - planned, 0) * self.tries[rows]
        )
        bottom, top, step = pick((*self.part.facts.support[:2], lattice_step(self.part)), rows)
        x = np.where(x < top, x, verdict.x)
        if self.task.upper is not None:  # Past a lattice's outer gaps there is nothing to find.
            x = np.clip(x, bottom + step / 2, top - step / 2)
        # A series that is far from the quantile reaches only a little way towards it.
        creeps = (self.tries[rows] >= 2) & (abs(x - planned) < (high - low) / 2)
        halves = is_out & ((x <= low) | (x >= high) | creeps)
        return np.where(halves & np.isfinite(high - low), (low + high) / 2, x)

    def _narrow_domain(self, rows: Array, spectrum: Spectrum, failed: Array) -> Array:
        """Bars the tilts at which the sketch misled a plan that failed, and returns those rows.

        It misled if the true CGF at a bounding tilt exceeds the one it expected by 3 or more.
        """
        plan, bounds = spectrum.plan, spectrum.bounds
        excess = np.array([bounds.left_level, bounds.right_level]) - plan.expected
        misled = failed & ~(excess < 3) & np.isfinite(plan.expected)
        barred = np.array([plan.left, plan.right])
        barred = np.where(~np.isfinite(spectrum.level) & (barred * plan.c > 0), plan.c, barred)
        barred *= np.where(self.tries[rows] < 2, 0.9, 0.2)  # Usually the next tilt will do.
        self.domain[:, rows] = np.where(misled, barred, self.domain[:, rows])
        return misled.any(axis=0)

    def _stalls(self, rows: Array, blur: Array, spectrum: Spectrum, most: int) -> Array:
        """On a kink a long series may gain little. Where it can, the caller then sums in bands.

        Among scattered atoms, blur falls only as the root of the terms once the list stops helping.
        """
        count, gain = spectrum.count, self._last_blur[rows] / blur
        self._last_blur[rows], self._last_count[rows] = blur, count
        if spectrum.bounds.is_lumpy and self.part.structure.book_rows:
            return (count >= _STALLS_FROM / 2) & (gain < 1.5) & (blur**2 > 2 * most / count)
        if self.part.rows and count <= MOST_TERMS_TOGETHER:
            return np.False_
        is_slow = (gain < 20) & (count >= _STALLS_FROM) | (abs(gain - 1) < 0.03)  # As on a jump.
        has_bands = pick(self.part.facts.density.step > 0, rows) & (
            not self.part.structure.book_rows
        )
        return is_slow & (blur > 100) & has_bands


def _most_terms(part: Part, count: int, work: float) -> int:
    """For a book, from the work that a series with this count of terms took."""
    if not part.structure.book_rows:
        return MOST_TERMS
    room = _most_work(part) / max(work, 1)
    return min(max(rounded_count(count * room * 2 / 3), count), _MOST_TERMS_IN_BOOK)


def _most_work(part: Part) -> float:
    """Closed-form claims get more, as the routes that would follow are slower still."""
    work = _MOST_WORK + _WORK_FOR_A_ROW * part.structure.book_rows
    return work if part.structure.is_tabulated or np.all(part.facts.density.empty) else 4 * work
