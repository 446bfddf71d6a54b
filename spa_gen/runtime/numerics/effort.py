"""The one bound on effort. Work is counted, not timed, so a result is the same on any machine.

The costly inner steps `spend` as they go. When the allowance runs out, that abandons the attempt,
and nothing half made is kept. `within_effort` then asks again at a looser tolerance.

The unit is about a microsecond, as fitted to the times of the random sweep's calls. A compound
distribution by a plain FFT of 65,536 cells takes about 5,000.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.answer import Answer

_FOR_A_VALUE, _FOR_A_ROW = 1e7, 4e3
_ATTEMPTS = ((0.0, 0.6), (1e-4, 0.2), (1e-2, 1.0))
"""Each one's least tolerance, and its share of the allowance. The last may overrun it, as a late
value is better than none."""
_CLOSED_FORM = 1e-9
"""Work to a tighter tolerance is cheap, and what uses it counts on its digits."""
_multiple = 1.0


def set_effort(multiple: float) -> None:
    """Multiply the work that one value may take before it settles for less and warns.

    The default is 1, which is some ten seconds. `math.inf` lifts the bound.

    >>> import spa_gen as sg
    >>> sg.set_effort(1)
    """
    global _multiple
    if not (isinstance(multiple, Real) and float(multiple) > 0):
        raise ValueError(f"The effort must be a number above 0, not {multiple!r}.")
    _multiple = float(multiple)


class Spent(Exception):
    """Work that refines a whole answer may catch this, and settle for the answer that it has."""


@dataclass
class Effort:
    """One attempt's `share` of the allowance, which grows with the `rows` of the largest book."""

    share: float
    least_rtol: float
    rows: int = 0
    spent: float = 0.0


current: ContextVar[Effort | None] = ContextVar("effort", default=None)


def spend(work: float) -> None:
    if effort := current.get():
        effort.spent += work
        if effort.spent > effort.share * (_FOR_A_VALUE + _FOR_A_ROW * effort.rows):
            raise Spent


def allow_for_rows(rows: int) -> None:
    if effort := current.get():
        effort.rows = max(effort.rows, rows)


def forked() -> Effort | None:
    """A copy for one of several blocks, so that their order does not matter."""
    return (effort := current.get()) and replace(effort)


def join(forks: Iterable[Effort | None]) -> None:
    if effort := current.get():
        own = [each for each in forks if each]
        allow_for_rows(max((each.rows for each in own), default=0))
        spend(sum(each.spent - effort.spent for each in own))


def within_effort(
    solve: Callable[[float], Answer], rtol: float, shape: Any, values: int, is_log: bool = False
) -> Answer:
    """`solve(rtol)` gives an answer of this shape, for the effort of so many values.

    Work that is part of another call shares that call's allowance. A moment has no tolerance of its
    own to loosen, and gives an infinite one. Then the work within it is loosened instead.
    """

    def attempt(least: float) -> Answer:
        found = solve(max(rtol, least))
        if least <= rtol:
            return found
        is_close = found.error <= rtol * (1.0 if is_log else abs(found.value))
        return found._replace(poor=np.logical_or(found.poor, ~is_close))

    if effort := current.get():
        return attempt(effort.least_rtol if rtol > _CLOSED_FORM else 0.0)
    for least, share in _attempts_from(rtol):
        token = current.set(
            Effort(share * _multiple * max(values, 1), least if rtol == np.inf else 0.0)
        )
        try:
            return attempt(least)
        except Spent:
            continue
        finally:
            current.reset(token)
    return Answer.unknown(shape)


def _attempts_from(rtol: float) -> list[tuple[float, float]]:
    """One that would be no looser than the first gives its share to that, which then goes on."""
    looser = [each for each in _ATTEMPTS[1:] if each[0] > rtol or rtol == np.inf]
    return [(0.0, sum(each[1] for each in _ATTEMPTS if each not in looser)), *looser]


def allowance() -> float:
    """For one value whose work is counted elsewhere."""
    return _FOR_A_VALUE * _multiple


@contextmanager
def counted_apart() -> Iterator[None]:
    """For work that keeps to `allowance` by itself. Each call within it has its own."""
    token = current.set(None)
    try:
        yield
    finally:
        current.reset(token)
