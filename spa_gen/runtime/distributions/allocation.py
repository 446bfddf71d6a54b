"""The door to shares: at each level, of the TVaR or of the VaR.

A share of the TVaR, times 1 - p, is the row's mean over all quantiles from p up. So its slope in p
is the row's mean at that quantile alone, which is its share of the VaR.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spa_gen.errors import MethodError
from spa_gen.runtime.distributions.variable import delivered
from spa_gen.runtime.inversion.series.settle import LUMP_MARGIN
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, real_array
from spa_gen.runtime.parts.books import has_scattered_atoms, tolerance_of
from spa_gen.runtime.scenarios.scheme import TOLERANCE
from spa_gen.runtime.sensitivities.calls import asked
from spa_gen.runtime.sensitivities.differences import differences
from spa_gen.runtime.sensitivities.moves import Move

Measure = Literal["tvar", "var"]
_TOLERANCES, _REACH = 100, 6.0
"""Shares of a VaR get so many times their total's tolerance. Their steps are so many usual ones."""
_NARROWEST_ATOM, _FINEST = 1e-4, 1e-12
"""As a share of the tail, and the tolerance of the shares at its two ends."""


class Shares(NamedTuple):
    """`of_tvar(level, method)` is flat. `owners` gives each one's total, if there are several."""

    subject: Any
    of_tvar: Callable[[float, Exact], Answer]
    shape: tuple[int, ...]
    owners: Array = None
    of_var: Callable[[float, Exact], Answer] | None = None
    """If it has a way of its own."""


@np.errstate(all="ignore")
def shares_at_levels(
    shares: Shares,
    p: ArrayLike,
    method: str,
    full_output: bool,
    measure: str,
    options: Mapping[str, Any],
) -> Any:
    chosen, levels, shape = choose_method(method, options, full_output), real_array(p), shares.shape
    if not isinstance(chosen, Exact):
        raise MethodError(f"The {method} method gives no contributions. Use method='exact'.")
    if (measure := str(measure).lower()) not in ("tvar", "var"):
        raise MethodError(f"measure must be 'tvar' or 'var', not {measure!r:.60}.")
    at_level = shares.of_tvar if measure == "tvar" else shares.of_var or partial(_of_var, shares)
    fields = np.empty((3, levels.size, prod(shape)))
    for index, level in enumerate(levels.flat) if prod(shape) else ():
        fields[:, index] = np.broadcast_arrays(*at_level(level, chosen))
    value, error, poor = (field.reshape(levels.shape + shape)[()] for field in fields)
    return delivered(Answer(value, error, poor), chosen, full_output)


def _of_var(shares: Shares, p: float, method: Exact) -> Answer:
    total, size = shares.subject._part.take(0), prod(shares.shape)
    if not 0 < p < 1:
        return shares.of_tvar(p, method) if p else Answer(*np.full((2, size), np.nan))
    rtol = method.rtol or tolerance_of(total)
    if tolerance_of(total) >= TOLERANCE and not shares.subject._shape and hasattr(total, "scheme"):
        return total.inverter().shares(p, rtol, of_var=True)
    owners = np.zeros(size, int) if shares.owners is None else shares.owners
    quantiles = np.ravel(asked(shares.subject, "ppf", p, method.rtol).value)
    tolerance, reach = min(_TOLERANCES * rtol, 0.01), _REACH * min(p, 1 - p)

    def sums(t: float) -> Answer:
        value, error, _ = shares.of_tvar(level := p - t * reach, method)
        return Answer(value * (1 - level) / reach, error * (1 - level) / reach)

    # A share that is far below the average needs no more digits than one of that size.
    least = abs(quantiles[owners]) / np.bincount(owners)[owners]
    found = _within_atom(shares, p, quantiles, rtol, tolerance)
    value, error, _ = found or differences(sums, sums(0.0), least, tolerance, Move(1.0, False))
    excess = (quantiles - np.bincount(owners, value, quantiles.size))[owners]
    excess *= np.nan_to_num(abs(value) / np.bincount(owners, abs(value))[owners])
    error, allowed = error + abs(excess), tolerance * np.fmax(abs(value), least) + 1e-300
    if not found and total.facts.density.empty and np.any(error > allowed):
        error = LUMP_MARGIN * error  # Across many atoms each error is noise.
    return Answer(value + excess, error, ~(error <= allowed))


def _within_atom(
    shares: Shares, p: float, quantiles: Array, rtol: float, tolerance: float
) -> Answer | None:
    """Over the levels that share one atom as their quantile, the slope is that of any chord."""
    subject, total = shares.subject, shares.subject._part.take(0)
    if not total.facts.density.empty or has_scattered_atoms(total) and tolerance_of(total) > 1e-9:
        return None
    at = quantiles.reshape(subject._shape)
    above, mass = (asked(subject, name, at, rtol) for name in ("sf", "pmf"))
    least = np.max(above.value + above.error)
    most = np.min(above.value - above.error + mass.value - mass.error)
    if not (width := 0.8 * (most - least)) > _NARROWEST_ATOM * (1 - p):
        return None
    method = Exact(np.clip(tolerance * width / most / 40, _FINEST, rtol))
    low, high = 1 - (least + most + np.array([width, -width])) / 2
    first, last = (np.multiply(shares.of_tvar(end, method)[:2], 1 - end) for end in (low, high))
    return Answer((first[0] - last[0]) / (high - low), (first[1] + last[1]) / (high - low))
