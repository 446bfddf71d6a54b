"""Inverting a pair's transform in t, which leaves the transform of Y at one value of X."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, row_chunks
from spa_gen.runtime.elementary import Number, exp, expm1, log, real_of, value_of, where
from spa_gen.runtime.exact.circle import lattice_kernel
from spa_gen.runtime.exact.line import smooth_filter
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.exact.revivals import first_harmonics, hidden_peaks
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.pairs.parts import DIFFERENCE, X, Y, is_dependent, marginal, within_domain
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.split import EXACT, NOTHING, View
from spa_gen.runtime.series import Series

_DEPTH = 34.0
_TOLERANCE = 1e-11
_MOST_NODES = 1 << 14
_MOST_WORK = 1 << 24
_FIRST_GRID = np.sinh(np.arange(-80, 81) * 0.4)


class Rule(NamedTuple):
    """The nodes c + i j `spacing`, for |j| up to `reach`. A `closed` rule is a whole circle."""

    c: float
    spacing: float
    reach: int
    closed: bool


class Inner:
    """For a pair with one row. It takes the atoms of X if `atomic`, else its density, at x.

    With `at_most` it takes all of them up to x. `share` names the part of Y's distribution:
    "total", "atomic" or "rest". `error` is the worst relative error so far.
    """

    def __init__(self, pair: Part, x: float, atomic: bool, at_most: bool) -> None:
        self.pair, self.x, self.atomic, self.pole = pair, x, atomic, int(at_most)
        self.first, self.second = marginal(pair, X), marginal(pair, Y)
        self.dependent = not atomic and is_dependent(pair)
        self.step = self.first.facts.atoms.step if atomic else 0.0
        self.error = 0.0
        self._rules: dict[tuple[str, float], Rule | None] = {}

    def on_diagonal(self, t: Number, s: Number, winding: float | None = None) -> Number:
        """Where X is continuous but Y - X is not, so that Y has an atom once X is known."""
        return self.pair.split((t, s), View(winding, X, DIFFERENCE)).rest

    def joint(self, share: str, t: Number, s: Number, view: View = EXACT) -> Number:
        """The log transform of this piece of X with that share of Y."""
        pair, z, winding = self.pair, (t, s), view.winding
        if self.atomic:
            return getattr(pair.split(z, View(winding, Y, X)), share)
        if share == "total":
            return pair.split(z, View(winding, X)).rest
        if share == "atomic":
            return pair.split(z, View(winding, X, Y)).rest
        if share == "diagonal":
            return self.on_diagonal(t, s, winding)
        if not self.has("atomic"):
            rest = self.joint("total", t, s, view)
        else:
            rest = _less(
                pair.split(z, View(winding, Y)).rest, pair.split(z, View(winding, Y, X)).rest
            )
        return _less(rest, self.on_diagonal(t, s, winding)) if self.has("diagonal") else rest

    @cached_property
    def _shares(self) -> set[str]:
        zero = np.zeros(1)
        present = {"total"} if self.joint("total", zero, zero) > -np.inf else set()
        if self.joint("atomic", zero, zero) > -np.inf:
            present.add("atomic")
        if self.dependent and not self.pole and self.on_diagonal(zero, zero) > -np.inf:
            present.add("diagonal")
        return present

    def has(self, share: str) -> bool:
        if share != "rest":
            return share in self._shares
        zero = np.zeros(1)
        smooth = self.second.facts.density is not NOWHERE and self.has("total")
        return bool(
            smooth
            and self.joint("rest", zero, zero)
            > self.joint("total", zero, zero) - (np.inf if self.atomic else 28)
        )

    def transform(self, share: str, s: Number) -> Number:
        """The log of E[exp(s Y); X at x, Y in the share], per unit of x for a density."""
        if self.atomic and self.step == 0:
            origin, zero = self.first.facts.atoms.origin, np.zeros(1)
            value = self.joint(share, zero[0], s) + (
                0.0 if self.x >= origin or not self.pole else -np.inf
            )
            return where(within_domain(self.pair, self._far_side, real_of(s)), value, np.nan)
        terms = np.broadcast_arrays(*(s.terms if isinstance(s, Series) else [s]))
        flat = [term.ravel() for term in terms]
        result = [np.full(flat[0].size, np.nan, np.result_type(flat[0], float)) for _ in flat]
        for tilt in np.unique(flat[0].real[np.isfinite(flat[0])]):
            rows = np.flatnonzero(flat[0].real == tilt)
            if (key := (share, tilt)) not in self._rules:
                self._rules[key] = self._first_rule(share, tilt)
            if self._rules[key] is not None:
                at = Series(term[rows] for term in flat) if isinstance(s, Series) else flat[0][rows]
                for whole, term in zip(result, self._converged(key, at), strict=True):
                    whole[rows] = term if np.iscomplexobj(whole) else term.real
        shaped = [term.reshape(terms[0].shape) for term in result]
        return Series(shaped) if isinstance(s, Series) else shaped[0]

    @cached_property
    def _far_side(self) -> float:
        """A tilt in t that holds X as low, or as high, as it can be."""
        support, spread = self.first.facts.support, self.first.bulk[1]
        return (
            (-1.0 if support.low >= 0 else 1.0 if support.high <= 0 else 0.0)
            * 1e12
            / (spread or 1.0)
        )

    def reaches(self, s: Array) -> Array:
        """Whether Y's transform is finite at s."""
        return within_domain(self.pair, self._far_side + 0 * s, s)

    def tilt_at(self, s: float) -> Array:
        """The t that goes with a real s at which the transform was taken."""
        rules = (rule for (_, tilt), rule in self._rules.items() if tilt == s and rule is not None)
        return np.float64(next((rule.c for rule in rules), 0.0))

    def _first_rule(self, share: str, s: float) -> Rule | None:
        """Among tilts near the best one, that with the shortest safe period."""

        def height(t: Array) -> Array:
            value = np.real(self.joint(share, t, np.float64(s))) - t * self.x
            usable = (
                within_domain(self.pair, t, s + 0 * t)
                & ((t <= 0) | (not self.pole))
                & np.isfinite(value)
            )
            return np.where(usable, value, np.inf)

        t = _FIRST_GRID / (self.first.bulk[1] or 1.0) / 4
        t = np.unique(np.r_[t, t - s]) if self.dependent else t
        t = t[abs(t) * self.step < 200]
        heights = height(t)
        for _ in range(14):
            best = np.argmin(heights + self._pole_cost(t))
            if np.isinf(heights[best]):
                return None
            around = [max(best - 2, 0), min(best + 2, t.size - 1)]
            if np.all(heights[around] < heights[best] + 2):
                break
            finer = np.linspace(*t[around], 35)[1:-1]
            t, order = np.unique(np.r_[t, finer], return_index=True)
            heights = np.r_[heights, height(finer)][order]
        cost = heights + self._pole_cost(t)
        near = np.flatnonzero(cost < cost.min() + 2.5)
        gaps = t[:, None] - t[near]
        periods = np.where(
            gaps == 0, np.inf, np.maximum(heights[:, None] - heights[near] + _DEPTH, 0) / abs(gaps)
        )
        left, right = (np.where(side * gaps > 0, periods, np.inf).min(axis=0) for side in (-1, 1))
        period = np.maximum(
            np.minimum(left, 1.5 * (self.x - self.first.facts.support.low) + self.step), right
        )
        chosen = np.argmin(period + (1e-3 * period.min()) * (cost[near] - cost.min()))
        c, period = t[near[chosen]], period[chosen]
        if not 0 < period < np.inf:
            return None
        if self.atomic:
            if not self.step > 0:
                return None
            length = int(period / self.step) // 2 * 2 + 3
            return Rule(c, 2 * np.pi / (length * self.step), length // 2, True)
        harmonics = first_harmonics(Piece(self.first, False))
        combs, peaks = hidden_peaks(
            lambda z, view: self.joint(share, z, np.float64(s), view), c, 20 / period, harmonics
        )
        least = max(64, 1.6 * combs[peaks > _TOLERANCE].max(initial=0) * period / (2 * np.pi))
        return Rule(c, 2 * np.pi / period, int(least), False)

    def _pole_cost(self, t: Array) -> Array:
        return -np.log(abs(np.expm1(t * self.step) if self.step else t)) if self.pole else 0.0 * t

    def _converged(self, key: tuple[str, float], s: Number) -> list[Array]:
        """Doubles the rule until a rougher filter gives the same sums."""
        rule, size = self._rules[key], value_of(s).size
        assert rule is not None
        if rule.reach * size > _MOST_WORK:
            return [np.nan] * (len(s.terms) if isinstance(s, Series) else 1)
        level = np.real(self.joint(key[0], np.array([rule.c]), np.float64(key[1])))[0]
        real = None
        while True:
            sums, rough = self._sums(key[0], rule, level, s)
            if real is None or not rule.closed:
                real = (
                    value_of(sums)[0].real
                    if value_of(s)[0].imag == 0
                    else self._sums(key[0], rule, level, np.array([key[1]]))[0][0].real
                )
            error = abs(value_of(sums) - rough).max() / abs(real)
            if (
                error < _TOLERANCE
                or rule.closed
                or 2 * rule.reach > min(_MOST_NODES, _MOST_WORK / size)
                or np.isnan(error)
            ):
                break
            rule = self._rules[key] = rule._replace(reach=2 * rule.reach)
        size_at_c = (
            1 / abs(np.expm1(rule.c * self.step) if self.step else rule.c) if self.pole else 1.0
        )
        lost = (
            4
            * EPS
            * (2 + abs(level) + abs(rule.c * self.x))
            * size_at_c
            * rule.spacing
            * (self.step or 1.0)
            / abs(real)
        )
        self.error = max(
            self.error, np.nan_to_num(error * (1 if error > _TOLERANCE else 0.01) + lost, nan=1.0)
        )
        result = log(sums) + (level - rule.c * self.x)
        return result.terms if isinstance(result, Series) else [result]

    def _sums(self, share: str, rule: Rule, level: float, s: Number) -> tuple[Number, Array]:
        """The integral at each s, and its value under a rougher filter."""
        indices = np.arange(-rule.reach, rule.reach + 1.0)[:, None]
        pieces, roughs = [], []
        for rows in row_chunks(value_of(s).size, indices.size):
            at = s.map(lambda term, rows=rows: term[rows]) if isinstance(s, Series) else s[rows]
            # A shared amount puts a second peak where Im(t + s) = 0, which gets a window of its own.
            second = -value_of(at).imag / rule.spacing
            windows = [(indices, None)] + [(indices + np.rint(second), second)] * bool(
                self.dependent and second.any()
            )
            total: Number = 0.0
            rough: Array = 0.0
            for j, centre in windows:
                t = rule.c + 1j * rule.spacing * j
                exponent = self.joint(share, t, at) + (-level - 1j * rule.spacing * j * self.x)
                terms = where(real_of(exponent) == -np.inf, 0.0, exp(exponent))
                weight = self._kernel(t) * (rule.spacing / (2 * np.pi))
                fine, coarse = (weight * _window(rule, j, centre, cutoff) for cutoff in (1.0, 0.8))
                total = total + (
                    terms.map(lambda term, w=fine: (term * w).sum(axis=0))
                    if isinstance(terms, Series)
                    else (terms * fine).sum(axis=0)
                )
                rough = rough + (value_of(terms) * coarse).sum(axis=0)
            ones = np.ones(value_of(at).size)
            pieces.append(total * ones)
            roughs.append(rough * ones)
        if isinstance(s, Series):
            return Series(
                map(
                    np.concatenate,
                    zip(*(s.like(piece).map(np.atleast_1d).terms for piece in pieces), strict=True),
                )
            ), np.concatenate(roughs)
        return np.concatenate(pieces), np.concatenate(roughs)

    def _kernel(self, t: Array) -> Array:
        if self.atomic:
            return self.step * (-lattice_kernel(1, t * self.step) if self.pole else 1.0)
        return -1 / t if self.pole else 1.0


def _window(rule: Rule, j: Array, centre: Array | None, cutoff: float) -> Array:
    if rule.closed:
        return 1.0
    first = smooth_filter(abs(j) / (cutoff * rule.reach))
    return (
        first
        if centre is None
        else (1 - first) * smooth_filter(abs(j - centre) / (cutoff * rule.reach))
    )


def _less(whole: Number, part: Number) -> Number:
    if part is NOTHING or whole is NOTHING:
        return whole
    return where(real_of(part) == -np.inf, whole, whole + log(-expm1(part - whole)))
