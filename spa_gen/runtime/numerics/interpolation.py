"""A costly smooth function as piecewise polynomials, each with its error checked.

On each panel the function is expanded in Chebyshev polynomials. The first terms are kept, and the
size of the others estimates the error. A panel that misses the tolerance is cut up and tried again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.kernels import last_reached, look_up

_DEGREE, _NODE_COUNT = 8, 14
"""A low degree is quick to evaluate. The 5 further coefficients show the error."""
_NODES = chebyshev.chebpts2(_NODE_COUNT)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _NODE_COUNT - 1))
_TO_POWERS = np.transpose(
    [
        np.r_[chebyshev.cheb2poly(row), np.zeros(_DEGREE - n)]
        for n, row in enumerate(np.eye(_DEGREE + 1))
    ]
)
_SAMPLE = 1 << 14
"""Enough points to show where the rest lie, and quick to sort."""

Function = Callable[[Array], tuple[Array, Array, Array]]
"""Gives values, their errors, and the errors allowed. On a first axis, further lines of each may
follow: other functions that must be smooth too before a panel is trusted."""


@dataclass(frozen=True)
class Interpolant:
    """Panels from `starts`. One that could not be fitted gives NaN."""

    starts: Array
    middles: Array
    coefficients: Array
    errors: Array
    span: tuple[Array, Array]

    @classmethod
    def of(
        cls, function: Function, low: float, high: float, sample: Array, size: int, panels: int
    ) -> Interpolant:
        """For `size` points from low to high, spread as the sample is. It starts with `panels`.

        A panel that fails is cut up only while that costs less than its points would.
        """
        sample, edges = np.sort(sample), np.linspace(low, high, panels + 1)
        # Nodes up to a fortieth of the points are spent freely. After that, a panel must hold
        # three times as many points as cutting it would cost. Both are work limits.
        start, end, kept, spare = edges[:-1], edges[1:], [], size // 40
        while start.size:
            # Panels overlap a little, so that a jump on an edge is seen from both sides.
            middle, half = (start + end) / 2, (end - start) * 0.5005
            results = function((middle + half * _NODES[:, None]).ravel())
            values, noise, allowed = (each.reshape(-1, _NODE_COUNT, start.size) for each in results)
            series = np.einsum("kn,fnp->fkp", _TO_CHEBYSHEV, values)
            # The 1.5 allows for terms past the last, and the 2 for interpolation magnifying noise.
            misfit = 1.5 * abs(series[:, _DEGREE + 1 :]).sum(axis=1)
            error = misfit + 2 * noise.max(axis=1) + 8 * EPS * abs(values).max(axis=1)
            fits = (error <= allowed.min(axis=1)).all(axis=0)
            powers = np.einsum("jk,kp->jp", _TO_POWERS, series[0, : _DEGREE + 1])
            powers /= half ** np.arange(_DEGREE + 1)[:, None]
            fits &= np.isfinite(powers).all(axis=0)

            # The misfit shrinks as the width to the power degree + 1. The 1.3 is a margin.
            excess = np.nan_to_num((misfit / allowed.min(axis=1)).max(axis=0), nan=1e4, posinf=1e4)
            pieces = np.clip(np.ceil(1.3 * excess ** (1 / (_DEGREE + 1))), 2, 8).astype(int)
            held = np.diff(np.searchsorted(sample, [start, end]), axis=0)[0] * (size / sample.size)
            # Cutting cannot help where the values are too noisy, or at a jump, which never fits.
            precise = (2 * noise < allowed).all(axis=0).any(axis=0)
            cut = ~fits & precise & (half > 1e-7 * (high - low))
            if (spare := spare - _NODE_COUNT * pieces[cut].sum()) < 0:
                cut &= held > 3 * _NODE_COUNT * pieces
            fitted = start, middle, np.where(fits, powers, np.nan), error[0]
            kept.append([each[..., ~cut] for each in fitted])
            cuts = list(map(np.linspace, start[cut], end[cut], pieces[cut] + 1))
            start = np.concatenate([[], *(each[:-1] for each in cuts)])
            end = np.concatenate([[], *(each[1:] for each in cuts)])
        fields = [np.concatenate(field, axis=-1) for field in zip(*kept, strict=True)]
        order = np.argsort(fields[0])
        starts, middles, powers, errors = (field.take(order, axis=-1) for field in fields)
        return cls(starts, middles, powers, errors, (np.float64(low), np.float64(high)))

    def at(self, t: Array) -> tuple[Array, Array]:
        """A kernel for the values and their errors."""
        panel = last_reached(self.starts, t)
        within = (t >= self.span[0]) & (t <= self.span[1])
        offset = np.where(within, t, np.nan) - look_up(self.middles, panel)
        value = look_up(self.coefficients[-1], panel)
        for row in self.coefficients[-2::-1]:
            value = value * offset + look_up(row, panel)
        return value, look_up(self.errors, panel)


def sample_of(points: Array) -> Array:
    return points.flat[:: points.size // _SAMPLE + 1]
