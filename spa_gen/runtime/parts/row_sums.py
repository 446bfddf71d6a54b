"""What adds up over the rows of totals: facts, the CGF's series at real points, and an atom.

Each is one pass over the rows, in blocks that go to threads. A large total is cut into pieces, and
many small ones share a block, so neither memory nor Python's overhead grows with the book.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.summed import LONGEST_RUN, run_summed
from spa_gen.runtime.backends.threads import map_blocks
from spa_gen.runtime.numerics.arrays import Array, concatenated, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import allow_for_rows
from spa_gen.runtime.numerics.kernels import call_with
from spa_gen.runtime.numerics.runs import Runs
from spa_gen.runtime.parts.base import Part, log_masses
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.facts import Facts, total_facts
from spa_gen.runtime.parts.layout import Layout

SERIES_ORDER = 6
"""Every pass goes this far. So one kernel serves, and a saddlepoint takes about two passes."""
_BLOCK, _TRACED_BLOCK = 1 << 18, 1 << 20
"""Rows. Series take more at a time: tracing a block costs as much as machine code over 100,000."""
_COPIED_BLOCK = 1 << 18
"""A memory limit, for rows that must be gathered."""
_RECALLED = 4
"""A memory limit on the passes whose results are kept."""
_WORTH_COMPILING = 1 << 14
"""Rows in a pass. NumPy takes only a few milliseconds over fewer."""


class RowSums:
    """For the totals of `members` in this layout. Each has at least one row."""

    def __init__(self, members: Part, layout: Layout) -> None:
        self.members, self.layout = members, layout
        self._runs = Runs.of(layout.sizes)
        self._every_total = np.arange(layout.sizes.size)
        self._recent: dict[Any, list[Array]] = {}

    @cached
    def facts(self) -> Facts:
        pieces, runs = self._pass(
            self._every_total, lambda part, at, _: total_facts(part.facts, at), _BLOCK, _BLOCK
        )
        return pieces if runs.sizes.max() == 1 else total_facts(pieces, runs)

    @cached
    def central_atom(self) -> Atom:
        """The outcome in which every row is at its own central atom."""
        return Atom(*self._added(lambda part: part.central_atom))

    @cached
    def log_mass_of_atoms(self) -> Array:
        return self._added(lambda part: [log_masses(part).atomic])[0]

    def taylor(self, which: Array, s: Array, order: int, unit: Array) -> list[Array]:
        """As `Part.taylor`, for the totals `which`. The three arrays broadcast."""
        shape = np.broadcast_shapes(*map(np.shape, (which, s, unit)))
        which, s, unit = (np.broadcast_to(each, shape).ravel() for each in (which, s, unit))
        if not s.size:
            return [np.empty(shape) for _ in range(order + 1)]
        if order <= SERIES_ORDER and not s.any() and self._is_in_range[which].all():
            terms = [term[which] * unit**power for power, term in enumerate(self._at_zero)]
        else:
            first, copies = _distinct(unit, s, which)
            found = self._recalled(which[first], s[first], max(order, SERIES_ORDER), unit[first])
            terms = [term[copies] for term in found]
        return [term.reshape(shape)[()] for term in terms[: order + 1]]

    @cached
    def _at_zero(self) -> list[Array]:
        ones = np.ones(self._every_total.size)
        return self._series(self._every_total, 0 * ones, SERIES_ORDER, ones)

    @cached
    def _is_in_range(self) -> Array:
        """Whether the series at 0, with no unit of its own, is safe from under- and overflow."""
        return (self._at_zero[2] > 1e-60) & (self._at_zero[2] < 1e60)

    def _recalled(self, which: Array, s: Array, order: int, unit: Array) -> list[Array]:
        """The search for a quantile comes back to the same few points."""
        key = order, which.tobytes(), s.tobytes(), unit.tobytes()
        if (found := self._recent.get(key)) is None:
            found = self._series(which, s, order, unit)
            self._recent = dict([*self._recent.items(), (key, found)][-_RECALLED:])
        return found

    def _series(self, which: Array, s: Array, order: int, unit: Array) -> list[Array]:
        def of_block(part: Part, runs: Runs, asked: Array) -> tuple[Array, ...]:
            return tuple(run_summed(_taylor, runs, (s[asked], unit[asked]), part, order))

        pieces, runs = self._pass(which, of_block, LONGEST_RUN, _TRACED_BLOCK)
        return list(map(runs.sums, pieces))

    def _added(self, of_rows: Callable[[Part], Any]) -> list[Array]:
        def of_block(part: Part, runs: Runs, _: Array) -> tuple[Array, ...]:
            return tuple(map(runs.sums, of_rows(part)))

        pieces, runs = self._pass(self._every_total, of_block, _BLOCK, _BLOCK)
        return list(map(runs.sums, pieces))

    def _pass(
        self, which: Array, work: Callable[[Part, Runs, Array], Any], longest: int, block: int
    ) -> tuple[Any, Runs]:
        """The results for all pieces of these totals, and the run of pieces that each total has.

        `work` gets a block's rows, their run for each piece, and each piece's index in `which`.
        """
        pieces, of_totals = pick(self._runs, which).cut(longest)
        asked, size = of_totals.spread(np.arange(which.size)), pieces.sizes.sum()
        allow_for_rows(self.members.rows)
        if not pieces.are_end_to_end or self.layout.order is not None:
            block = min(block, _COPIED_BLOCK)

        def of_block(batch: slice) -> Any:
            own = pick(pieces, batch)
            part = self.members.take(self.layout.rows_in(own))
            return call_with(None, work, (part, Runs.of(own.sizes), asked[batch]))

        blocks = pieces.batches(size // -(-size // block) + 1)
        with call_of_size(size if size >= _WORTH_COMPILING else 1):
            return concatenated(map_blocks(of_block, blocks)), of_totals


def _taylor(s: Array, unit: Array, part: Part, order: int) -> list[Array]:
    return part.taylor(s, order, unit)


def _distinct(*columns: Array) -> tuple[Array, Array]:
    """The index of one copy of each distinct line, and for every line which of those it equals."""
    order = np.lexsort(columns)
    is_new = np.zeros(order.size, bool)
    is_new[0] = True
    for column in pick(columns, order):
        is_new[1:] |= column[1:] != column[:-1]
    copies = np.empty(order.size, int)
    copies[order] = is_new.cumsum() - 1
    return order[is_new], copies
