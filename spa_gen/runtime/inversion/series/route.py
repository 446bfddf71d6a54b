"""Values, quantiles and tail means by series: how each is read off a spectrum, and judged."""

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.maker import Solution
from spa_gen.runtime.inversion.series.plan import EITHER
from spa_gen.runtime.inversion.series.settle import settle
from spa_gen.runtime.inversion.series.solutions import solutions_of
from spa_gen.runtime.inversion.series.solve import Found, is_rough, quantile_error, search
from spa_gen.runtime.inversion.series.spectrum import Spectrum, Value
from spa_gen.runtime.inversion.series.task import Task, Verdict
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, filled
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import lattice_step
from spa_gen.runtime.parts.extent import JUST_BEFORE
from spa_gen.runtime.parts.of_loss import RuinStep

_FIRST_LEVEL = 1e-3


def on_kink(part: Part, x: Array) -> Array:
    """Whether each point may be on a kink of the density."""
    density = part.facts.density
    return (np.isnan(density.step) | density.locate(x)[1]) & ~density.empty & np.ones(x.size, bool)


def values(part: Part, kind: Kind | None, x: Array, rtol: float, least: Array) -> Answer:
    """A functional at each x, or with no kind the mass. An error of `least` is always allowed."""
    if kind and kind.pole == 1 and np.any(step := lattice_step(part)):
        # A tail is flat between atoms. Midway it is clear of them, and their steps average out.
        x = np.where(step > 0, part.facts.atoms.locate(x)[0] + step / 2, x)

    def judge(solution: Solution, rows: Array, _: Array) -> Verdict:
        found = (
            _value(part.take(rows), solution, kind, x[rows]) if kind else _mass(solution, x[rows])
        )
        allowed = np.maximum(rtol * abs(found.value), least[rows])
        # A value that is lost in its error says only that the level must fall.
        unit = np.maximum(allowed, rtol * np.fmin(found.blur, np.inf))
        blur = found.blur / allowed * (found.blur > found.floor)
        return Verdict(found.value, found.error, allowed, blur, found.floor / unit, x[rows])

    pole, side = (kind.pole, kind.side) if kind and kind.pole else (0, EITHER)
    task = Task(judge, rtol, pole, x, filled(_FIRST_LEVEL, x), filled(side, x), least=least)
    return settle(part, task, solutions_of(part).serving(part, kind and pole))


def _value(part: Part, solution: Solution, kind: Kind, x: Array) -> Value:
    is_on_kink = on_kink(part, x)
    if kind.pole == 1:  # But for its listed atom, a tail is the same just before a kink.
        is_on_kink |= on_kink(part, x + JUST_BEFORE * abs(x))
    found = solution.spectrum.value(kind, x, is_on_kink)
    least, most = 0.0, 1.0 if kind.pole == 1 else np.inf
    if kind is Kind.LIMITED:
        least, most = part.facts.support.low, x
    impossible = np.maximum(least - found.value, found.value - most)
    if kind is Kind.DENSITY:  # No filter shows a row of jumps that is finer than the last term.
        is_unseen = _step_of_jumps(part) * solution.spectrum.top < 8 * np.pi
        impossible = np.where(is_unseen, np.fmax(impossible, 1e-3 * abs(found.value)), impossible)
    return found._replace(blur=np.maximum(found.blur, impossible))


def _step_of_jumps(part: Part) -> Array:
    """Of a claim whose density jumps all along a lattice, as a step towards ruin may. Else NaN."""
    claims = (each.facts.density for each in part.walk() if isinstance(each, RuinStep))
    return next((np.where(each.step > 0, each.step, np.nan) for each in claims), np.nan)


def _mass(solution: Solution, x: Array) -> Value:
    spectrum = solution.spectrum
    mass = spectrum.listed.share(Kind.DENSITY, x)
    floor = spectrum.floor(1, x, solution.lattice) + spectrum.bounds.quadrature * abs(mass)
    # Atoms that are too light to list are within the floor, and more terms would not show them.
    is_known = (solution.lattice > 0) | ~solution.atoms_matter
    return Value(mass, np.where(is_known, 0.0 * x, np.inf), floor)


def quantiles(part: Part, p: Array, upper: Array, rtol: float, worst: Array = None) -> Answer:
    """Where the tail that is `upper`, or else lower, is p; or the mean of the `worst` outcomes."""

    def judge(solution: Solution, rows: Array, guess: Array) -> Verdict:
        spectrum, here = solution.spectrum, part.take(rows)
        start = np.where(np.isnan(guess), spectrum.plan.x, guess)
        closeness = rtol if worst is None else rtol**0.5
        found = search(spectrum, start, p[rows], upper[rows], closeness)
        if worst is None:
            verdict = _quantile(here, spectrum, found, rtol)
        else:
            verdict = _tail_mean(here, spectrum, found, rtol, worst[rows])
        error = np.where(found.is_outside, np.inf, verdict.error)
        return verdict._replace(error=error, is_outside=found.is_outside)

    pole = 1 if worst is None else 2
    return settle(
        part,
        Task(judge, rtol, pole, p * np.nan, p, 0 * p, upper),
        solutions_of(part).serving(part, pole),
    )


def _allowed(spectrum: Spectrum, x: Array, rtol: float) -> Array:
    """A point near 0, in a support that spans 0, is judged against a thousandth of the spread."""
    return rtol * np.maximum(abs(x), 1e-3 * spectrum.plan.scale * (spectrum.bounds.low < 0))


def _quantile(part: Part, spectrum: Spectrum, found: Found, rtol: float) -> Verdict:
    x, step, allowed = found.x, spectrum.bounds.step, _allowed(spectrum, found.x, rtol)
    tail = spectrum.tail(x, found.upper, on_kink(part, x))
    error = quantile_error(spectrum, found, tail, allowed)
    # The smooth tail is the true one midway between atoms, so the nearest atom is the quantile.
    if np.all(step > 0):
        around = (found.x + step / 2 + each for each in (-error, 0.0, error))
        first, x, last = (part.facts.atoms.locate(each)[0] for each in around)
        error = np.where(error < np.inf, np.maximum(x - first, last - x), error)
    blur, floor = (error / allowed * each / tail.error for each in (tail.blur, tail.floor))
    # Beside a listed atom any doubt costs a whole step, which says nothing of how large it is.
    floor = np.where(spectrum.listed.share(Kind.DENSITY, x) > 0, np.fmin(floor, 30), floor)
    return Verdict(x, error, allowed, blur, floor, found.next_point)


def _tail_mean(part: Part, spectrum: Spectrum, found: Found, rtol: float, worst: Array) -> Verdict:
    x, scale, kinks = found.x, spectrum.plan.scale, on_kink(part, found.x)
    tail, loss = spectrum.tail(x, found.upper, kinks), spectrum.value(Kind.EXCESS, x, kinks)
    loss = Value(*(np.where(x >= spectrum.bounds.high, 0.0, each) for each in loss))
    value = x + loss.value / worst
    allowed = np.maximum(_allowed(spectrum, x, rtol), rtol * abs(value))
    # The sum is least at the quantile, so that point's own error counts only at second order.
    miss = abs(tail.value - found.p)
    slope = (tail.error + np.where(spectrum.listed.share(Kind.DENSITY, x) > miss, 0, miss)) / worst
    reach = np.minimum(allowed / (4 * slope), scale / 20)
    distance = quantile_error(spectrum, found, tail, reach)
    # A rough tail that does not enclose the quantile says nothing of how far off that is.
    is_unknown = ~(distance <= reach) & is_rough(tail, found.p)
    # Tight caps bring the series' own mean close to x, so what they cut off counts too.
    furthest = np.fmax(scale, abs(spectrum.mean - x) + sum(spectrum.cut_off))
    second = np.where(is_unknown, furthest, np.fmin(distance, furthest)) * slope
    error = loss.error / worst + second + EPS * abs(value)
    blur = (loss.blur / worst + second * tail.blur / tail.error) / allowed
    floor = (loss.floor / worst + second * tail.floor / tail.error) / allowed
    return Verdict(value, error, allowed, blur, floor, found.next_point)
