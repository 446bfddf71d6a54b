"""Asking distributions for values, comparing them, and keeping the record."""

import math
import signal
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import spa_gen as sg
from spa_gen.runtime.parts.books import tolerance_of

EFFORT = 0.05
"""A share of the usual effort, so that the deepest models end soon, and rough answers are tried."""
SLOW, PATIENCE = 1.0, 10.0
"""Seconds of processor time: for one value to be flagged, and for a call to be given up. Each of
its values adds two `SLOW` to that."""


class GivenUp(BaseException):
    """A call took too long, or was rightly refused."""


@dataclass
class Values:
    """Numbers, each with how far off it may be. That is infinite where a call warned."""

    value: np.ndarray
    slack: np.ndarray = 0.0
    names: tuple = ()
    """For each call that they came from: its label, and its points."""

    __array_ufunc__ = None

    def __add__(self, other):
        other = other if isinstance(other, Values) else Values(other)
        rounding = 1e-15 * np.minimum(abs(self.value), abs(other.value))
        slack = self.slack + other.slack + rounding
        return Values(self.value + other.value, slack, self.names + other.names)

    __radd__ = __add__

    def __rmul__(self, factor):
        return Values(factor * self.value, abs(factor) * self.slack, self.names)

    def __sub__(self, other):
        return self + -1 * other

    def __getitem__(self, index):
        names = tuple((label, np.asarray(points)[index]) for label, points in self.names)
        return Values(self.value[index], (self.slack + 0 * self.value)[index], names)

    def weighted_sum(self, weights):
        """Along the last axis."""
        return Values((self.value * weights).sum(-1), (self.slack * abs(weights)).sum(-1))


class Finding(NamedTuple):
    kind: str
    """silent, crashed, warned, slow, given up or refused."""
    seed: int
    text: str


@dataclass
class Record:
    seed: int
    findings: list = field(default_factory=list)
    judged: set = field(default_factory=set)
    sharply_judged: set = field(default_factory=set)
    """Against a value that is itself good to 1e-5."""
    asked: int = 0
    warned: int = 0
    slow: int = 0

    def note(self, kind, text):
        self.findings.append(Finding(kind, self.seed, text))

    def compare(self, why, found, expected, at_least=False):
        """The found values must equal those expected, or else be `at_least` as large."""
        fields = found.value, expected.value, found.slack, expected.slack
        value, truth, own, other = map(np.ravel, np.broadcast_arrays(*fields))
        usable = np.isfinite(own) & np.isfinite(other) & ~np.isnan(truth)
        gap = np.where(value == truth, 0.0, truth - value)
        wrong = usable & ~((gap if at_least else abs(gap)) <= own + other + 1e-300)
        sharp = usable & (other <= 1e-5 * abs(truth))
        for label, points in found.names:
            keys = np.ravel(points).tolist()
            self.judged.update((label, keys[i]) for i in np.flatnonzero(usable))
            self.sharply_judged.update((label, keys[i]) for i in np.flatnonzero(sharp))
        if wrong.any():
            first, (label, points) = np.argmax(wrong), found.names[0]
            self.note(
                "silent",
                f"{label}({np.ravel(points)[first].item()!r}): {value[first]:.15g} +- "
                f"{own[first]:.2g}, but {truth[first]:.15g} +- {other[first]:.2g} by {why}, "
                f"among {np.ravel(points).tolist()}",
            )


@contextmanager
def _patience(size):
    def give_up(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE + 2 * SLOW * size)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


class Subject:
    """A distribution on trial. `subject.sf(x)` gives `Values`."""

    def __init__(self, record, label, make):
        self.record, self.label, self.memory = record, label, {}
        self.dist, _ = self.guarded(label, 3, make)
        self.rtol = tolerance_of(self.dist._part)

    def guarded(self, label, size, work):
        """The work's result, and whether it warned."""
        record, start = self.record, time.process_time()
        try:
            with warnings.catch_warnings(record=True) as caught, _patience(size):
                warnings.simplefilter("always")
                with np.errstate(all="warn", under="ignore"):
                    result = work()
        except TimeoutError:
            record.slow += 1
            record.note("given up", label)
            raise GivenUp from None
        except (sg.SpecError, sg.ParameterError, sg.MethodError) as error:
            record.note("refused", f"{label}: {error}")
            raise GivenUp from None
        except Exception as error:
            if (
                time.process_time() - start > PATIENCE + 2 * SLOW * size
            ):  # A library may pass it on in disguise.
                raise GivenUp from None
            record.note("crashed", f"{label}: {error!r}")
            raise GivenUp from None
        if (seconds := time.process_time() - start) > SLOW * size:
            record.slow += 1
            record.note("slow", f"{label}: {seconds:.1f} s")
        for each in caught:
            if each.category is not sg.AccuracyWarning:
                record.note("crashed", f"{label}: {each.message!r}")
        return result, bool(caught)

    def ask(self, call, *point, **options):
        key = (call, *(np.asarray(each).tobytes() for each in point), *options.items())
        if key not in self.memory:
            self.memory[key] = None
            self.memory[key] = self._asked(call, point, options)
        if self.memory[key] is None:
            raise GivenUp
        return self.memory[key]

    def _asked(self, call, point, options):
        label, at = f"{self.label}.{call}", np.asarray(point[0] if point else 0)
        at = at if at.dtype.kind in "iuf" else np.asarray(0)  # A function or a name is no point.
        (value, error), warned = self.guarded(
            f"{label}({at.tolist()}{', ' * bool(options)}{options or ''})",
            math.prod(np.broadcast_shapes(at.shape, self.dist._shape)),
            lambda: getattr(self.dist, call)(*point, full_output=True, **options),
        )
        size = 1 + abs(value) if call.startswith("log") else abs(value)
        allowed = options.get("rtol", self.rtol) * np.nan_to_num(size, posinf=0)
        # A warning counts only for the values whose own errors say so.
        poor = warned & (~(error <= allowed) | np.isnan(value))
        points = np.broadcast_to(at, np.shape(value)) + 1j * _places(value, at)
        if not options:
            self.record.asked += np.size(value)
            self.record.warned += int(np.sum(poor))
            if np.any(poor):
                where = np.argmax(poor)
                found = f"{np.ravel(value)[where]:.9g} +- {np.ravel(error)[where]:.2g}"
                self.record.note("warned", f"{label}({points.flat[where].real.item()!r}): {found}")
        slack = np.where(poor, np.inf, np.fmax(allowed, np.nan_to_num(error, posinf=0)))
        values = Values(np.asarray(value), slack, ((label, np.real_if_close(points)),))
        values.error = np.where(poor, np.inf, error)
        return values

    def __getattr__(self, call):
        return lambda *point, **options: self.ask(call, *point, **options)


def _places(value, at):
    """Tells apart the rows that were asked at one point."""
    return np.arange(np.size(value)).reshape(np.shape(value)) * (np.size(value) > at.size)
