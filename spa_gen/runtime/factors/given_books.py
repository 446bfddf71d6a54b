"""A book at the nodes of a factor: by a bound, from anchors, or else by an inversion for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from spa_gen.runtime.factors.anchors import Points, interpolated
from spa_gen.runtime.factors.averaged import Average, alike
from spa_gen.runtime.factors.books import GivenBook
from spa_gen.runtime.factors.rule import Given
from spa_gen.runtime.factors.step import Step
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.numerics.arrays import Array, filled, pick, put
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import lattice_step

_MOST_KEPT_TERMS = 1 << 20
"""A memory limit of about 150 MB. A book with no series counts as 200 terms."""
_FEW_TERMS = 128


class GivenBooks:
    """They are kept by the factor's value. When their series grow too long, all are forgotten."""

    def __init__(
        self, part: Average, choose: Callable[[Part], Inverter], step: Step | None
    ) -> None:
        self.part, self.choose, self.step = part, choose, step
        self.kept: dict[float, Any] = {}
        self.is_last_factor = len(part.sharing.pending) == 1

    @property
    def anchors(self) -> list[GivenBook]:
        books = list(self.kept.values()) if self.is_last_factor else []
        return [book for book in books if book.is_smooth]

    def ask(self, kind: Kind | None, at: Given, x: Array, goal: Goal) -> Estimate:
        found, goal = Estimate.unknown(x.size), goal._replace(floor=filled(goal.floor, x))
        books = [(self._book_at(pick(at, own[0])), own) for _, own in alike(at.values)]
        if self.is_last_factor and not self.part.sharing.is_largest:
            for book, own in books:
                put(found, own, book.bounded(kind, x[own], pick(goal, own)))
            if kind and kind.pole:
                self._from_anchors(found, books, kind, x, goal)
        is_unmet, terms = ~goal.met(found), 0
        for book, own in books:  # Their steps are too short to gain from threads.
            if (rows := own[is_unmet[own]]).size:
                if self.is_last_factor:
                    book.series.first_count = _first_count(terms)
                found.improve(rows, book.ask(kind, x[rows], pick(goal, rows)).like(rows))
                terms = book.series.last_count if self.is_last_factor else 0
        return found

    def _from_anchors(
        self,
        found: Estimate,
        books: list[tuple[GivenBook, Array]],
        kind: Kind,
        x: Array,
        goal: Goal,
    ) -> None:
        step = lattice_step(self.part) if kind.pole == 1 and self.part.is_outermost else 0.0
        if step:  # The smooth tail is the true one midway between atoms.
            x = self.part.facts.atoms.locate(x)[0] + step / 2
        places, means, spreads = np.empty((3, x.size))
        for book, own in books:
            put((places, means, spreads), own, (book.place, *book.bulk))
        by_place = {book.place: book for book in (*self.anchors, *(book for book, _ in books))}
        rows = np.flatnonzero(~goal.met(found))
        points = pick(Points(places, means, spreads, x, goal.floor), rows)
        found.improve(rows, interpolated(by_place, kind, points, goal.rtol, step))

    def _book_at(self, at: Given) -> Any:
        if (book := self.kept.get(at.values)) is not None:
            return book
        books = list(self.kept.values())
        terms = sum(each.series.terms for each in books) if self.is_last_factor else 0
        if 200 * len(books) + terms > _MOST_KEPT_TERMS:
            self.kept.clear()
        sharing = self.part.sharing.given(at.values)
        if not self.is_last_factor:
            return self.kept.setdefault(at.values, self.choose(self.part.like(sharing)))
        guess = None
        if self.part.middle.structure.is_tabulated:  # Its moments may cost as much as a series.
            guess = self.step.bulk_at(at.places) if self.step else (np.nan, np.nan)
        return self.kept.setdefault(at.values, GivenBook(sharing, self.choose, at.places, guess))


def _first_count(neighbours: int) -> int:
    """From the terms that the last node took. Short series cost alike, and long ones may shrink."""
    return 0 if neighbours <= _FEW_TERMS else max(min(neighbours, 4 * _FEW_TERMS), neighbours // 2)
