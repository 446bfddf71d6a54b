"""The quick inversion: a dozen nodes on a parabola, through the emitted kernels.

It serves sums and compounds of claims that each have one branch point on the positive axis. On
any parabola whose focus is the furthest of those points, the transform is largest at the vertex.
So two real values bound the trapezoid rule's error, and no second rule is needed to check it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, pick
from spa_gen.runtime.exact.contour import Integral
from spa_gen.runtime.exact.estimate import Estimate
from spa_gen.runtime.exact.focus import Focus
from spa_gen.runtime.parts.fused import Fused
from spa_gen.runtime.split_real import exp_parts

_BARRIER = 4.5
"""Keeps the vertex off the singularity, which halves the nodes for few claims and costs a digit."""
_MOST_NODES = 600
_AT_ONCE = 1 << 14


class Parabola(NamedTuple):
    """z(u) = c + size * (u**2 + 2 i u), with nodes at u = (j + 1/2) * step for j < count.

    `level` is K(c), and `width` the distance over which the integrand falls away. Relative to
    the integrand at c, `aliased` bounds the rule's error, and exp(-`revival`) any revival that
    the rule stops short of. `pole_within` says whether 0 lies in the strip behind that bound.
    """

    c: Array
    size: Array
    step: Array
    count: Array
    level: Array
    width: Array
    aliased: Array
    revival: Array
    pole_within: Array


def lay_out(part: Fused, focus: Focus, pole: int, x: Array, depth: Array, whole: bool) -> Parabola:
    """A rule whose error is about exp(-depth) of the answer.

    A `whole` rule spends nodes to save digits. Any other stops where the integrand dies, if no
    revival can follow.
    """
    # Rare claims are a small part of the transform, and have fewer digits to spare.
    barrier = np.maximum(_BARRIER + 0.8 * np.log(-np.expm1(focus.log_zero)), 2) * (
        0.5 if whole else 1
    )
    c, level, curvature, slope = _vertex(part, x, barrier)
    size = focus.point - c
    sharpness, decay = size * size * curvature, size * x
    depth = depth + np.minimum(0.5 * barrier**2 / sharpness, 0.6 * barrier)
    depth -= np.log(np.maximum(-np.expm1(focus.log_zero - level), 1e-6))
    width = 1 / np.sqrt(curvature + (barrier / size) ** 2 / 4)

    # The widest strips round the real u axis that the integrand allows, by a local model of it.
    reach, bend = np.sqrt(2 * depth / sharpness), np.maximum(sharpness / (size * slope) - 1, 1e-3)
    room = 1 - 0.8 * (part.facts.domain[1] - c) / size
    inner = np.maximum(np.exp(-0.5 * np.minimum(np.log1p(bend * reach) / bend, 3)), np.sqrt(room))
    outer = 1 + np.minimum(0.5 * reach * (1 + reach), np.sqrt(1 + depth / decay))
    ratios = np.array([inner, outer])
    shifts = size * (1 - ratios * ratios)
    heights = part.kernels.derivatives(c + shifts, *part.parameters)[0] - level - shifts * x
    lengths = (ratios * np.sqrt(np.pi * decay) + 1) * (2 / np.pi) / x
    if pole:
        lengths /= abs(c + shifts) ** pole
    typical = 0.4 * width / (abs(c) + width) ** pole
    strips = 2 * np.pi * abs(1 - ratios)
    step = (strips / np.maximum(depth + heights + np.log(lengths / typical), 3)).min(axis=0)

    end, revival = np.sqrt((depth + 1) / decay), np.full(x.size, np.inf)
    if not whole and focus.claims is not None:
        turning, short = 2 * size * focus.claim_mean(c), reach / 2
        short = short * (1.02 + short * short * (turning * turning / 5 + 1 / 3))
        revives_at = decay * (1.5 * np.pi / turning) ** 2
        stops = (short < end) & ((short + step) * turning < np.pi / 2) & (revives_at > depth + 3)
        end, revival = np.where(stops, short, end), np.where(stops, revives_at, np.inf)
    count = np.ceil(end / step + 0.1)
    count = np.where((count >= 2) & (count <= _MOST_NODES), count, 0).astype(np.int16)
    within = (c + shifts[0] > 0) & (c + shifts[1] < 0)
    aliased = 2 * typical * np.exp(-depth)
    return Parabola(c, size, step, count, level, width, aliased, revival, within)


def _vertex(part: Fused, x: Array, barrier: Array) -> Array:
    """c, K, K'' and K' near the root of K' + barrier = x, by Newton's method in logs."""
    found, rows = np.empty((4, x.size)), np.arange(x.size)
    end, parameters = part.facts.domain[1], part.parameters
    c: Array = np.float64(0)
    for _ in range(12):
        level, slope, curvature = part.kernels.derivatives(c, *parameters)
        gap = end - c
        push = barrier / gap
        pushed, stiffness = slope + push, curvature + push / gap
        close = ~((pushed - x) ** 2 > 0.09 * stiffness)
        if close.any():
            for whole, value in zip(found, (c, level, curvature, slope), strict=True):
                whole[rows] = value
            if close.all():
                break
        c = c - gap * np.expm1(np.log(pushed / x) * pushed / (gap * stiffness))
        if close.any():
            going = np.flatnonzero(~close)
            rows, x, c, end, barrier, parameters = pick(
                (rows, x, c, end, barrier, parameters), going
            )
    else:
        found[:, rows] = np.nan
    return found


class Block(NamedTuple):
    """Some rows' nodes, down the first axis, and the weighted integrand there."""

    rows: Array
    z: tuple[Array, Array]
    terms: tuple[Array, Array]
    size: Array
    others: list[Array]


def blocks(
    path: Parabola,
    kernel: Callable[..., tuple[Array, ...]],
    parameters: tuple[Array, ...],
    pole: int,
    x: Array,
) -> Iterator[Block]:
    """The integral is the real part of the terms' sum. `others` are the kernel's other results."""
    order = np.argsort(path.count, kind="stable")
    counts, starts = np.unique(path.count[order], return_index=True)
    for count, group in zip(counts.tolist(), np.split(order, starts[1:]), strict=True):
        positions = np.arange(count)[:, None] + 0.5
        for rows in np.array_split(group, -(-group.size * count // _AT_ONCE)) if count else ():
            size, step, point = path.size[rows], path.step[rows], x[rows]
            u = positions * step
            im = 2 * size * u
            offset = 0.5 * im * u
            re = offset + path.c[rows]
            level, phase, *others = kernel(re, im, *pick(parameters, rows))
            level = level - path.level[rows] - offset * point
            a, b = exp_parts(level, phase - im * point)
            a, b = a + b * u, b - a * u
            for _ in range(pole):
                norm = re * re + im * im
                a, b = (a * re + b * im) / norm, (b * re - a * im) / norm
            yield Block(rows, (re, im), (a, b), level[-1], others)


def integrate(
    part: Fused, path: Parabola, pole: int, x: Array, order: int = 0, sensitive: bool = False
) -> Integral:
    """The rule's sum, without what the pole adds to it.

    If `sensitive`, the derivatives in the `order` parameters take the Taylor coefficients' place.
    """
    sums, sizes, last = np.full((order + 1, x.size), np.nan), np.zeros(x.size), np.zeros(x.size)
    kernel = part.kernels.sensitivities if sensitive else part.kernels.complex_cgf
    assert kernel is not None
    for rows, z, (a, b), size, slopes in blocks(path, kernel, part.parameters, pole, x):
        sums[0, rows], sizes[rows], last[rows] = a.sum(axis=0), abs(a).sum(axis=0), size
        if sensitive:
            pairs = zip(slopes[::2], slopes[1::2], strict=True)
            sums[1:, rows] = [(a * re - b * im).sum(axis=0) for re, im in pairs]
        elif order:
            factors = (
                -(z[0] + 1j * z[1]) / path.width[rows] / np.arange(1, order + 1)[:, None, None]
            )
            terms = (a + 1j * b) * np.cumprod(factors, axis=0)
            sums[1:, rows] = terms.real.sum(axis=1)
            sums[-1, rows] = abs(terms[-1]).sum(axis=0)
    weight = path.size * path.step * (2 / np.pi)
    u, decay = (path.count - 0.5) * path.step, path.size * x
    # Past the last node the modulus falls at least as fast as exp(-z x) does.
    last = np.where(np.isinf(path.revival), -decay * u * u, last)
    cut = np.exp(last - 2 * decay * u * path.step) + np.exp(-path.revival)
    cut *= (1 + u + path.step) * (1 + 0.5 / (decay * u * path.step))
    if pole:
        cut /= np.hypot(path.c + path.size * u * u, 2 * path.size * u) ** pole
    magnitude = abs(x) * (abs(path.c) + path.width) + abs(path.level)
    value, error = (
        sums[0] * weight,
        (cut + 2 * EPS * sizes * (magnitude + 4)) * weight + path.aliased,
    )
    estimate = Estimate(path.level - path.c * x, value, error, 4 * EPS * magnitude * abs(value))
    return Integral(estimate, sums[1:] * weight, 1 / path.width)


def with_pole(
    part: Fused, path: Parabola, pole: int, x: Array, upper: Array, sums: Estimate
) -> Estimate:
    """A tail, or with the second pole the stop loss. The pole's share of the error is known."""
    root = np.sqrt(1 + path.c / path.size)
    distance = 2 * np.pi / path.step * path.c / (path.size * (root + 1))
    sign = np.where(upper, 1.0, -1.0)
    share = np.where(path.pole_within, 1 / (1 + np.exp(sign * distance)), sign * distance < 0)
    if pole == 2:
        mean = part.kernels.derivatives(np.float64(0), *part.parameters)[1]
        share = share * (mean - x + (1 - share) * np.pi / (path.step * path.size * root))
    # Only a tail that is far from underflow has such a share.
    scale = np.where(share == 0, sums.scale, 0.0)
    factor = np.exp(sums.scale - scale)
    error = sums.error * factor + 4 * EPS * abs(share) * (1 + path.pole_within * abs(distance))
    return Estimate(scale, sign * sums.value * factor + share, error, sums.slack * factor)
