"""Choosing how far a contour may bend, and where it may stop.

With peaked claims the integrand dies away and then revives, so small terms prove nothing.
An envelope that follows the tops of the revivals decides instead.
"""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import Array, pick
from spa_gen.runtime.exact.hyperbola import Hyperbola
from spa_gen.runtime.exact.piece import Piece
from spa_gen.runtime.exact.tilt import Tilt
from spa_gen.runtime.parts.leaves import Continuous
from spa_gen.runtime.parts.split import ENVELOPE, TIGHT_ENVELOPE, View

_ANGLES = (0.4, 0.2, 0.1, -0.4, 0.05, 0.025, -0.1, 0.012, 0.006, -0.012)
_MOST_GROWTH = 5.0
NEGLIGIBLE = -35.0
_SCAN_STEP = 0.25


class Course(NamedTuple):
    """The angle, the last v (NaN if no contour works), and the longest step that is safe."""

    angle: Array
    end: Array
    longest_step: Array


def log_envelope(piece: Piece, tilt: Tilt, pole: int, x: Array, offset: Array, view: View) -> Array:
    """The log of a bound on the integrand at c + offset, relative to its size at c."""
    z = tilt.c + offset
    size = np.real(piece.transform(z, view)) - tilt.level - offset.real * x
    return size - pole * np.log(abs(z / tilt.c)) if pole else size


def chart_course(piece: Piece, tilt: Tilt, pole: int, x: Array) -> Course:
    """The widest bend along which the envelope dies out without growing much first."""
    course = Course(np.zeros(x.size), np.full(x.size, np.nan), np.full(x.size, np.inf))
    usable = np.isfinite(tilt.level + tilt.width)
    angles: tuple[float, ...] = _ANGLES
    if any(isinstance(part, Continuous) and part.opaque for part in piece.part.walk()):
        usable &= ~revives(piece, tilt)
        angles = tuple(angle for angle in angles if abs(angle) < 0.3)
    low, high, origin, _ = piece.extent
    direction = np.where(np.isfinite(low) | np.isinf(high) & (x >= origin), 1.0, -1.0)
    for angle in angles:
        for view in (TIGHT_ENVELOPE, ENVELOPE):
            rows = np.flatnonzero(np.isnan(course.end) & usable)
            if rows.size:
                path = Hyperbola.through(pick(tilt, rows), angle * direction[rows])
                course.angle[rows] = path.angle
                course.end[rows], course.longest_step[rows] = _march(
                    piece.take(rows), path, pole, x[rows], view
                )
    return course


def _march(piece: Piece, path: Hyperbola, pole: int, x: Array, view: View) -> tuple[Array, Array]:
    end, longest = np.full(x.size, np.nan), np.full(x.size, np.inf)
    rows, start, count = np.arange(x.size), 1, 24
    while rows.size and start * _SCAN_STEP < 700:
        v = _SCAN_STEP * np.arange(start, start + count)[:, None]
        here, part = pick(path, rows), piece.take(rows)
        offset, velocity = here.at(v)
        speed = abs(velocity)
        bound = log_envelope(part, here.tilt, pole, x[rows], offset, view) + np.log(speed)
        dead = bound < NEGLIGIBLE
        stops = dead | ~(bound < _MOST_GROWTH)
        first, stopped = stops.argmax(axis=0), stops.any(axis=0)
        alive = (np.arange(count)[:, None] < first) | ~stopped
        actual = (
            np.real(part.transform(here.tilt.c + offset)) - here.tilt.level - offset.real * x[rows]
        )
        hidden = (
            bound
            - np.log(speed)
            + (pole * np.log(abs(1 + offset / here.tilt.c)) if pole else 0)
            - actual
            > 3
        )
        # A revival is about as wide as the first peak, and the nodes must not step over it.
        step = np.where(
            alive & hidden & (bound > -28), 3 * here.tilt.width / (here.size * speed), np.inf
        )
        longest[rows] = np.minimum(longest[rows], step.min(axis=0))
        finished = stopped & dead[first, np.arange(rows.size)]
        end[rows[finished]] = v[first[finished], 0]
        rows, start, count = rows[~stopped], start + count, min(2 * count, 400)
    if view is TIGHT_ENVELOPE and (rows := np.flatnonzero(np.isfinite(end))).size:
        end[rows[~_closes(piece.take(rows), pick(path, rows), pole, x[rows], end[rows])]] = np.nan
    return end, longest


def _closes(piece: Piece, path: Hyperbola, pole: int, x: Array, end: Array) -> Array:
    """Whether the integrand stays negligible on the vertical line up from the contour's end."""
    offset, velocity = path.at(end)
    limit = NEGLIGIBLE + 4 - np.log(abs(velocity))
    closes = log_envelope(piece, path.tilt, pole, x, offset, ENVELOPE) < limit
    if (rows := np.flatnonzero(~closes)).size:
        above = offset[rows].real + 1j * offset[rows].imag * 2.0 ** np.arange(1, 41)[:, None]
        bound = log_envelope(
            piece.take(rows), pick(path.tilt, rows), pole, x[rows], above, TIGHT_ENVELOPE
        )
        closes[rows] = (bound < limit[rows]).all(axis=0)
    return closes


def revives(piece: Piece, tilt: Tilt) -> Array:
    """Whether the transform's modulus rises again up the vertical line through c.

    A user's own formula has no envelope. A rise betrays a singularity close to that line.
    """
    heights = tilt.width * 1.03 ** np.arange(400)[:, None]
    size = np.maximum(np.real(piece.transform(tilt.c + 1j * heights)) - tilt.level, NEGLIGIBLE)
    return (size - np.minimum.accumulate(size, axis=0) > 1).any(axis=0)
