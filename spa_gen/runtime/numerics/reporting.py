"""Warning users of poor values, once for each call."""

import logging
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from spa_gen.errors import AccuracyWarning
from spa_gen.runtime.numerics.answer import Answer

_LOG = logging.getLogger("spa_gen")

_tally: ContextVar[Counter[str] | None] = ContextVar("tally", default=None)


@contextmanager
def counting_warnings() -> Iterator[Counter[str]]:
    """Counts this thread's poor values by complaint, in place of warning of them."""
    token = _tally.set(tally := Counter[str]())
    try:
        yield tally
    finally:
        _tally.reset(token)


@contextmanager
def warning_once(total: int) -> Iterator[None]:
    """For work that may find the same values poor more than once."""
    with counting_warnings() as tally:
        yield
    for complaint, poor in tally.items():
        warn_of(min(poor, total), total, complaint)


def report(found: Answer, complaint: str, has_errors: bool = False) -> None:
    """One warning for a call's poor values. With errors, it says what tolerance they do meet."""
    if not np.any(found.poor):
        return
    where, advice = np.broadcast_to(found.poor, np.shape(found.value)).astype(bool)[()], ""
    if has_errors:
        with np.errstate(all="ignore"):
            worst = np.max(np.extract(where, found.error / abs(found.value)))
        advice = " Some have no reliable digit."
        if np.isnan(np.extract(where, found.value)).any():
            advice += " If the work ran out, spa_gen.set_effort allows more."
        if 0 <= worst < 0.1:
            met = 10 ** np.ceil(np.log10(max(1.5 * worst, 1e-15)))
            advice = f" The worst relative error is {worst:.1g}, so rtol={met:g} would be met."
    warn_of(int(np.sum(where)), where.size, complaint, advice, where)


def warn_of(poor: int, total: int, complaint: str, advice: str = "", where: Any = True) -> None:
    """As `report`, from a count."""
    if not poor:
        return
    if (tally := _tally.get()) is not None:
        tally[complaint] += poor
        return
    warn(f"{poor:,} of {total:,} values {complaint}.{advice}", where)


def warn(message: str, where: Any = True) -> None:
    """Attributed to the user's own line."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and _is_library(frame.f_globals):
        level, frame = level + 1, frame.f_back
    warnings.warn(AccuracyWarning(message, where), stacklevel=level)


def _is_library(names: dict[str, Any]) -> bool:
    """A generated module counts too. It is known by its import of the contract, as `rt`."""
    is_generated = getattr(names.get("rt"), "__name__", "") == "spa_gen.runtime.contract"
    return is_generated or names.get("__name__", "").startswith(("spa_gen.", "numpy."))


def log_served(solver: str, is_served: Any, cost: str = "") -> None:
    """At debug level, on the logger `spa_gen`: how many of the values a solver settled."""
    if _LOG.isEnabledFor(logging.DEBUG):
        _LOG.debug("%s: %d of %d values%s", solver, np.sum(is_served), np.size(is_served), cost)


def log_choice(inverter: str) -> None:
    _LOG.debug("inverter: %s", inverter)
