"""As `laws.py`, for terms on a loss, a loss given its range, and the steps of ruin."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import numpy as np
from scipy import stats

from tests.support.laplace import Unsettled
from tests.support.sweep.laws import Compound, Grid, Leaf, Points, exact, moved, some


def _points_up_to(loss, top, grid, marks, is_cut):
    """The loss's points. If it `is_cut` at the marks, no cell may straddle one."""
    if is_cut and not (isinstance(loss, Leaf) or grid.least_step):
        raise Unsettled
    if top > 5 * grid.top and not grid.least_step:
        raise Unsettled
    inner = grid._replace(top=top, marks=tuple(marks))
    if loss.draws_each > 1 and not grid.least_step:  # The loss itself lies on a grid.
        # Its step divides the outer one: nearly equal steps beat, alike at every size.
        step = grid.step / np.ceil(grid.top / top)
        if any(0 < mark < step for mark in marks):  # No grid would show that it is off.
            raise Unsettled
        cells = int(np.ceil(top / step))
        inner = Grid(cells * step, cells)
    return loss.points(inner)


def _unless_lost(raw, size):
    if not raw[2] - raw[1] ** 2 > 1e-6 * size**2:  # It would be lost in the grid's roundings.
        raise Unsettled
    return raw


@dataclass
class Paid:
    """`kept` times the loss, plus share * Layer for each of `layers`, plus `jump` above it."""

    loss: object
    layers: list
    kept: int = 0
    jump: tuple = (0.0, 0.0)

    @classmethod
    def tower(cls, X, deductible=0.0, limit=np.inf, share=1.0, kept=0):
        terms = np.broadcast_arrays(*map(np.atleast_1d, (deductible, limit, share)))
        return cls(X, [(d, u, -s if kept else s) for d, u, s in np.transpose(terms)], kept)

    @classmethod
    def franchise(cls, X, deductible, limit=np.inf):
        layer = deductible, max(limit - deductible, 0), 1
        return cls(X, [layer], jump=(deductible, min(deductible, limit)))

    @property
    def draws_each(self):
        return self.loss.draws_each

    @property
    def knots(self):
        tops = {exact(d) + exact(u) for d, u, _ in self.layers if u < np.inf}
        return sorted(tops | {exact(d) for d, _, _ in self.layers})

    def slope_above(self, x):
        slopes = (share * ((x >= d) & (x < d + u)) for d, u, share in self.layers)
        return np.round(self.kept + sum(slopes), 12)

    def pay(self, x):
        x = np.minimum(x, 1e300 if self.slope_above(1e300) else float(self.knots[-1]) * 2 + 1)
        if self.kept:  # Each stretch is added by itself, as a difference would lose digits.
            knots = [*map(float, self.knots), np.inf]
            return np.minimum(x, knots[0]) + sum(
                self.slope_above(min(a + b, 1e300) / 2) * np.clip(x - a, 0, b - a)
                for a, b in pairwise(knots)
            )
        layers = sum(share * np.clip(x - d, 0, u) for d, u, share in self.layers)
        return layers + self.jump[1] * (x > self.jump[0] * (1 + 1e-14))

    def _pay_exactly(self, x):
        total = self.kept * x + exact(self.jump[1]) * (x > exact(self.jump[0]))
        for d, u, share in self.layers:
            excess = max(x - exact(d), Fraction(0))
            total += exact(share) * (min(excess, exact(u)) if u < np.inf else excess)
        return total

    def draws(self, rng, size):
        return self.pay(self.loss.draws(rng, size))

    def landmarks(self):
        places = [*self.knots, *self.loss.landmarks()]
        return some([*map(self._pay_exactly, places), *filter(None, [exact(self.jump[1])])])

    def moments(self, cells):
        """Past the last knot the payment is a line, whose moments follow from the loss's."""
        last, slope = float(self.knots[-1]), self.slope_above(1e300)
        grid = Grid(1.1 * last + 1e-300, cells)
        places, (weights, _) = self._loss_points(grid.top, grid)
        places = np.minimum(places, grid.top)
        shift = float(self.pay(grid.top)) - slope * grid.top
        whole = moved(self.loss.moments(cells) if slope else [1] * 5, float(slope), float(shift))
        paid, line = self.pay(places), slope * places + shift
        raw = [mp.mpf(whole[n]) + weights @ (paid**n - line**n) for n in range(5)]
        return _unless_lost(raw, last)

    def _loss_points(self, top, grid):
        return _points_up_to(self.loss, top, grid, [*map(float, self.knots)], bool(self.jump[1]))

    def points(self, grid):
        last, slope = float(self.knots[-1]), self.slope_above(1e300)
        losses = np.r_[np.linspace(0, last, 50), last + (grid.top / slope if slope else 0)]
        is_enough = np.r_[self.pay(losses[:-1]) > grid.top, True]
        places, (whole, atoms) = self._loss_points(1.1 * losses[is_enough][0] + 1e-300, grid)
        is_flat = self.slope_above(np.minimum(places, 1e300)) == 0
        return Points(self.pay(places), np.array([whole, np.where(is_flat, whole, atoms)]))


@dataclass
class Truncated:
    loss: object
    low: float = -np.inf
    high: float = np.inf

    @property
    def draws_each(self):
        return self.loss.draws_each

    def _is_inside(self, x):
        low, high = (end * (1 + 1e-14 * np.sign(end)) for end in (self.low, self.high))
        return (x > low) & (x <= high)

    def draws(self, rng, size):
        kept = np.empty(0)
        for _ in range(40):
            draws = self.loss.draws(rng, size + 20)
            if (kept := np.r_[kept, draws[self._is_inside(draws)]]).size >= size:
                return kept[:size]
        raise Unsettled

    @property
    def _ends(self):
        return [end for end in (self.low, self.high) if np.isfinite(end)]

    def landmarks(self):
        inner = (each for each in self.loss.landmarks() if self.low < each < self.high)
        return some([*map(exact, self._ends), *inner])

    def points(self, grid):
        top = 1.1 * max(0, *self._ends, *([grid.top] if self.high == np.inf else []))
        places, weights = _points_up_to(self.loss, top, grid, self._ends, True)
        weights = weights * self._is_inside(places)
        return Points(np.where(weights[0] > 0, places, 0.0), weights / weights[0].sum())

    def moments(self, cells):
        if not (last := max(0, *self._ends, 0)):
            raise Unsettled
        grid = Grid(1.1 * last, cells)
        places, (weights, _) = _points_up_to(self.loss, grid.top, grid, self._ends, True)
        is_counted = self._is_inside(places) == (self.high < np.inf)
        sums = [mp.mpf(weights[is_counted] @ places[is_counted] ** n) for n in range(5)]
        if self.high == np.inf:
            sums = [a - b for a, b in zip(self.loss.moments(cells), sums, strict=True)]
        return _unless_lost([each / sums[0] for each in sums], last)


@dataclass
class Ladder:
    """The density P(X > y) / E X. Its draws are resampled, and so only fit for choosing points."""

    claim: object

    @property
    def draws_each(self):
        return self.claim.draws_each

    def draws(self, rng, size):
        claims = np.maximum(self.claim.draws(rng, 500), 0) + 1e-300
        return rng.choice(claims, size, p=claims / claims.sum()) * rng.random(size)

    def landmarks(self):
        return some([Fraction(0), *self.claim.landmarks()])

    def moments(self, cells):
        raw = self.claim.moments(cells)
        return [*(raw[n + 1] / (n + 1) / raw[1] for n in range(4)), mp.nan]

    def points(self, grid):
        grid = grid._replace(least_step=0.0)
        if not (mean := float(self.claim.moments(grid.cells)[1])) > 0:
            raise Unsettled
        cells = (1 - np.cumsum(self.claim.points(grid).on(grid)[0])[:-1]) * grid.step / mean
        weights = np.r_[cells, 1 - cells.sum()]
        places = np.r_[grid.step * (np.arange(cells.size) + 0.5), np.inf]
        return Points(places, np.array([weights, 0 * weights]))


def ruin(X, loading):
    return Compound(Leaf(stats.nbinom(1, loading / (1 + loading))), Ladder(X))
