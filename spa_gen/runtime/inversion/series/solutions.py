"""The series that a part with one row keeps, so that later questions near them cost only a sum."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from spa_gen.runtime.backends.threads import is_shared_out
from spa_gen.runtime.inversion.series.maker import Solution, cut_off_by
from spa_gen.runtime.inversion.series.plan import Sketch
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.base import Part

_QUICK = 1 << 12


class _Entry(NamedTuple):
    solution: Solution
    poles: set[int]
    """The orders of pole that it may serve."""
    sketch: Sketch | None
    """Until a partial mean needs it, to find what the caps cut off."""


class Solutions:
    """The oldest go when there are too many. A term takes about 150 bytes."""

    def __init__(self, most: int = 12, most_terms: int = 3 << 17) -> None:
        self._most, self._most_terms = most, most_terms
        self.entries: list[_Entry] = []
        self.last_count = self.first_count = 0
        """The fewest terms worth trying, where a model much like this one has shown that."""

    @property
    def terms(self) -> int:
        return sum(each.solution.spectrum.count for each in self.entries)

    def keep(self, part: Part, solution: Solution, sketch: Sketch, pole: int) -> None:
        self.last_count = solution.spectrum.count
        if part.rows or is_shared_out() or solution.spectrum.count > self._most_terms:
            return
        # A partial mean's series has not looked for narrow clusters of atoms, which a tail shows.
        poles = {0} if pole == 0 else {2} if pole == 2 and part.facts.density.empty else {1, 2}
        nothing: Any = None  # What grows with a book's rows is not kept.
        light = solution._replace(
            points=nothing, resolution=replace(solution.resolution, recalls={})
        )
        entry = _Entry(light, poles, sketch._replace(part=nothing) if pole == 1 else None)
        older = [each for each in self.entries if not _is_outdone(each, entry)]
        entries = [*older[1 - self._most :], entry]
        while sum(each.solution.spectrum.count for each in entries) > self._most_terms:
            entries.pop(0)
        self.entries = entries

    def serving(self, part: Part, pole: int | None) -> Iterator[Solution]:
        """The shortest first. No pole stands for masses, which any may list."""
        for entry in sorted(self.entries, key=lambda each: each.solution.spectrum.count):
            solution, poles, sketch = entry
            if pole == 2 and sketch:
                cut_off = cut_off_by(part, sketch, solution.spectrum.plan, solution.resolution)
                solution = solution._replace(spectrum=replace(solution.spectrum, cut_off=cut_off))
                whole = _Entry(solution, poles, None)
                self.entries = [whole if each is entry else each for each in self.entries]
            if pole is None or pole in poles:
                yield solution


def _is_outdone(old: _Entry, new: _Entry) -> bool:
    """By a longer series for the same point, which is still quick to sum."""
    first, second = old.solution.spectrum, new.solution.spectrum
    is_alike = old.poles == new.poles and first.plan.x == second.plan.x
    return bool(is_alike and first.plan.period <= second.plan.period and second.count <= _QUICK)


def solutions_of(part: Part, make: Callable[[], Solutions] = Solutions) -> Solutions:
    return kept(part, "series", make)
