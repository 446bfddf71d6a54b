"""One short series for all of a smooth book's bulk, for a caller that reads it at many points."""

from __future__ import annotations

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.maker import Solution
from spa_gen.runtime.inversion.series.settle import settle
from spa_gen.runtime.inversion.series.solutions import solutions_of
from spa_gen.runtime.inversion.series.spectrum import Spectrum
from spa_gen.runtime.inversion.series.task import Task, Verdict
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part

_LONG = 64
"""Terms. If so many have not died away, more seldom do."""
_ROUNDINGS = 8
"""A floor so many times too high is from roundings, which no other plan would lower."""


def smooth_series(book: Part, kind: Kind, x: Array, allowed: Array, rtol: float) -> Spectrum | None:
    """One whose terms die away, with about the errors that are `allowed` at x.

    None if the book has a kink or an atom that matters, or would need a long series.
    """
    best: list[Spectrum] = []

    def judge(solution: Solution, _: Array, planned: Array) -> Verdict:
        spectrum = solution.spectrum
        found = spectrum.smooth_value(kind, x)
        room = np.maximum(allowed, rtol * abs(found.value))
        blur, floor = (np.max(each / room, keepdims=True) for each in (found.blur, found.floor))
        if is_met := (blur <= 1) & (floor <= _ROUNDINGS):
            best.append(spectrum)
        is_hopeless = (spectrum.count >= _LONG) & (blur > 0.5) | ~(blur + floor < np.inf)
        gives_up = is_hopeless & (spectrum.plan.x == planned)
        return Verdict(planned, 2.0 * ~(is_met | gives_up), 1.0, blur, floor, planned)

    top, unit = x.max(keepdims=True), (np.ptp(x) / 10) ** (kind.pole - 1)
    level = np.minimum(allowed.min(keepdims=True) / (rtol * unit), 0.1)
    task = Task(judge, rtol, kind.pole, top, level, 0 * level, down_to=x.min(keepdims=True))
    settle(book, task, solutions_of(book).serving(book, kind.pole))
    return best[0] if best else None
