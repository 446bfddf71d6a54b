"""Allocating a total's tvar to its rows.

A row's contribution is its mean over the total's worst outcomes, so the contributions add up to
the tvar. This is Euler's allocation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spa_gen.progress import counted
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.series.shares import allowed_errors
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Query, answer, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import filled, put
from spa_gen.runtime.numerics.effort import within_effort
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import share_count, tolerance_of
from spa_gen.runtime.parts.moments import mean_of
from spa_gen.runtime.totals.grouped import Groups
from spa_gen.runtime.totals.shares import tail_means


def contributions_by_group(
    groups: Groups, p: float, method: Exact, shares_of: Callable[..., Answer]
) -> Answer:
    """Each member's share of its own total."""
    size = sum(rows.size for rows in groups.rows)
    found = Answer(np.empty(size), np.empty(size), np.empty(size, bool))
    for index, rows in enumerate(counted(groups.rows, "totals")):
        total: Any = groups.total(index)
        if rows.size and groups.members.rows:
            solve = partial(_at_tolerance, shares_of, total, p)
            put(found, rows, within_effort(solve, method.rtol or tolerance_of(total), rows.size, 1))
        elif rows.size:  # Members that are all alike share equally.
            value, error, poor = answer(total, (), method, Query("tvar"), np.array(p), True)
            put(found, rows, (value / rows.size, error / rows.size, poor))
    return found


def _at_tolerance(shares_of: Callable[..., Answer], total: Part, p: float, rtol: float) -> Answer:
    return shares_of(total, p, Exact(rtol))


def contributions_of(total: Any, p: float, method: Exact) -> Answer:
    """E[S_i over the worst 1 - p of outcomes], which take in part of any atom at the quantile."""
    members, rtol = total.marginals, method.rtol or tolerance_of(total)
    nothing = np.zeros(share_count(total))
    if not 0 <= p <= 1:
        return Answer(nothing + np.nan, nothing + np.nan)

    inverter, direct = inverter_of(total, for_shares=True), None
    if 0 < p < 1 and (found := inverter.tail_means(p, rtol)):
        poor = ~(found[1] <= allowed_errors(found[0], rtol))
        direct = Answer(
            found[0] / (1 - p), np.where(np.isinf(found[0]), 0, found[1]) / (1 - p), poor
        )
        is_close = direct.error.sum() < 1e-3 * abs(direct.value).sum()
        if not poor.any() or is_close and not inverter.fallback:
            return direct

    # With no other route to try, the quantile need only show whether it is at an end.
    is_last_word = direct is not None and not inverter.fallback
    method = Exact(max(rtol, 1e-2)) if is_last_word else method

    def exact(name: str, at: float) -> Answer:
        point = np.array([at])
        found = settled(total, method.prepared(total, Query(name), point), Query(name), point)
        return Answer(*(np.ravel(field)[0] for field in found))

    quantile, support = exact("ppf", p), total.facts.support
    x, means = quantile.value, filled(mean_of(members), nothing)
    if x >= support.high:
        return Answer(nothing + members.facts.support.high, nothing)
    if x <= support.low:
        return Answer((means - p * (members.facts.support.low if p else 0.0)) / (1 - p), nothing)

    if direct and is_last_word:
        return direct
    loss = exact("stop_loss", x)
    tail_mean, mass = x * (1 - p) + loss.value, exact("pmf", x).value
    tie = np.clip((1 - p - exact("sf", x).value) / mass, 0, 1) if mass > 0 else 0.0
    value, error = nothing, nothing
    for piece in (Piece(total, atomic=False), Piece(total, atomic=True)):
        # A piece is skipped if it is exp(15), or 3e6, times lighter than the tolerance: a margin.
        if not piece.extent.empty and piece.log_mass > np.log((1 - p) * rtol) - 15:
            share, doubt = tail_means(piece, x, tie, rtol, abs(x) * (1 - p))
            value, error = value + share, error + doubt
    if np.isinf(means).any():
        value, error = np.where(np.isinf(means), means, value), np.where(np.isinf(means), 0, error)
    else:
        # The shares must add up to a tail mean that was found by another route.
        excess = (tail_mean - value.sum()) * abs(value) / abs(value).sum()
        value, error = value + excess, error + abs(excess)
    poor = ~(error <= allowed_errors(value, rtol)) | quantile.poor | loss.poor
    if direct and poor.any() and direct.error.sum() * (1 - p) < error.sum():
        return direct
    return Answer(value / (1 - p), error / (1 - p), poor)
