"""The trapezoid rule up one vertical line, whose nodes serve many points.

Nodes 2 pi / period apart give a Fourier series, which folds the mass a period away back onto x.
Chernoff's bound on that aliasing sets the period. On a lattice the line closes into a circle, and
the whole sum can be taken. Elsewhere a smooth filter fades the terms out. That blurs the
distribution slightly, and the blur vanishes exponentially fast away from kinks.

A heavy upper tail allows no tilt towards it, so it is a tiny part of each term. Seen from far out,
the bulk is nearly an atom. Subtracting that atom's transform from each term keeps the tail's
digits. The atom's place is the `bulk_point`.
"""

import numpy as np
from scipy.special import erfc

from spa_gen.runtime.inversion.contour.circle import lattice_kernel
from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.line.revivals import (
    first_harmonics,
    has_many_values,
    hidden_peaks,
    living_nodes,
)
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import DEPTH, Aliasing, Tilt, find_tilt
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import exp, expm1
from spa_gen.runtime.parts.books import tolerance_of

MOST_NODES, _MOST_NODES_FOR_ATOMS = 1 << 19, 1 << 16
"""Work limits on a filtered sum. Atoms gain little from more nodes, as they stay blurred."""
LONGEST_CIRCLE, _SHORT_CIRCLE = 1 << 25, 1 << 16
"""Work limits: the longest circle that is ever summed whole, and one that is so from the start."""
_HEAVY_TAIL_POLE = 2.5
"""Tilting as for a pole of this order gives c near -2.5 / x. A larger order would shorten the
period, but magnify roundings by exp(order). The balance was found by trial."""
CUTOFFS = (1.0, 0.8, 0.62)
"""Where the filter ends, as a share of the nodes. Two rougher ones, by trial, show its error."""
_BLUR_REACH = 90.0
"""Over the line's height. At this distance the filter's blur is down to exp(-15)."""
_REACH_OF_A_COMB = 2048
"""The period over the spacing of peaks, from which x counts as far past the bulk that has them."""
_LIKE_AN_ATOM = 0.15
"""How close, in logs, a transform must be to an atom's for subtracting it to pay. By trial."""


def smooth_filter(fraction: Array) -> Array:
    """Falls from 1 to 0 as the fraction goes from 0 to 1.

    erfc(11.6 / 2) / 2 is 1e-16, so both ends are flat to a rounding. On a line of height h, its
    blur at a distance d falls as exp(-(d h / 23.2)**2).
    """
    return 0.5 * erfc(11.6 * (fraction - 0.5))


def fourier_sums(weights: Array, indices: Array, period: float, x: Array) -> Array:
    """sum(weights * exp(-2 pi i indices x / period)), for each line of weights and each x."""
    spend(100 + 0.06 * x.size * indices.size)
    sums = np.empty((len(weights), x.size), complex)
    for chunk in row_chunks(x.size, indices.size):
        turns = (x[chunk, None] / period % 1) * indices
        waves = exp(-2j * np.pi * (turns - np.rint(turns)))
        sums[:, chunk] = np.einsum("fn,xn->fx", weights, waves)
    return sums


def _bulk_point(piece: Piece, tilt: Tilt, x: float) -> float | None:
    """The place of an atom whose transform is nearly the piece's, if there is one."""
    # A heavy tail, with x over 0.3 standard deviations from the tilted mean.
    if tilt.high == 0 and abs(x - tilt.mean) * tilt.width > 0.3:
        point, z = np.rint(tilt.mean) if piece.lattice else tilt.mean, np.array([tilt.c])
    elif piece.lattice:  # Nearly all the mass may be at 0. Unrelated angles test for that.
        point, z = 0.0, tilt.c + 1j * np.array([0, 0.7, 1.9])
    else:
        return None
    misfit = abs(piece.transform(z) - piece.log_mass - z * point)
    return point if np.all(misfit < _LIKE_AN_ATOM) else None


class Line:
    """Nodes c + 2 pi i j / period for a piece with one row, tilted to suit the point x."""

    def __init__(self, piece: Piece, pole: int, x: float, upper: bool) -> None:
        self.piece, self.pole, self.upper, self.x = piece, pole, upper, x
        middle = np.array([x + 0.5 * (piece.lattice and pole == 1)])
        tilts = find_tilt(piece, pole, middle, np.array([upper]))
        self.bulk_point = _bulk_point(piece, pick(tilts, 0), x)
        # With the bulk subtracted, the right folds back only the tail, damped by exp(c period).
        self.heavy_tail = self.bulk_point is not None and tilts.high[0] == 0 and pole < 2
        if self.heavy_tail:
            tilts = find_tilt(piece, _HEAVY_TAIL_POLE, middle, np.array([False]))
        self.tilt = tilt = pick(tilts, 0)
        self.aliasing = Aliasing.around(piece, tilts)
        # A lattice's line also serves the points within 4 standard deviations of x.
        reach = 4 / max(tilt.width, abs(tilt.c)) if piece.lattice else 0.0
        depth = DEPTH + 2  # The 2, and the 7, 1.5 and 8 below, are margins.
        if self.bulk_point is not None and not self.heavy_tail:
            # The answer is only as large as what is left once the atom is subtracted.
            depth += max(0, -np.log(abs(tilt.level - piece.log_mass) + 1e-300))
        left, right = np.max(self.aliasing.periods(x + np.array([-reach, reach]), depth), axis=1)
        if self.heavy_tail:
            right = (np.log(tolerance_of(piece.part)) - 7) / tilt.c
        if not (upper and pole):  # Nothing lies below the support to fold back.
            left = min(left, 1.5 * (x + reach + piece.lattice - piece.extent.low))
        self.period = float(max(left, right))
        self.last = np.inf
        if piece.lattice and np.isfinite(self.period):
            length = int(self.period) + 8  # Rounded up to a power of 2, for the FFT.
            self.period = float(1 << length.bit_length() if length < 1 << 40 else 2 * length)
            self.last = self.period / 2
        self.spacing = 2 * np.pi / self.period
        self.usable = bool(np.isfinite(self.period + tilt.level) and self.period > 0)
        self._start()

    def _start(self) -> None:
        self._known: tuple[Array, ...] = (np.empty(0), np.empty(0, complex), np.empty(0))
        self._use(0)
        self.complete, self.searched_to = False, 0.0

    @property
    def top(self) -> float:
        """The height at which the filter ends the rule."""
        return self.spacing * self.indices.size

    def _use(self, count: int) -> None:
        self.indices, self.terms, self.sizes = (each[:count] for each in self._known)

    def rewind(self) -> None:
        """Starts again from a short rule, which is enough for most points. The nodes are kept."""
        if not self.complete:
            self._use(256)

    def regrow(self) -> bool:
        """Takes up more of the nodes that are known already, if there are any."""
        before = self.indices.size
        self._use(4 * before)
        return self.indices.size > before

    def grow(self) -> bool:
        """Adds nodes, if there are more worth adding. The counts here only balance the work."""
        count = self.indices.size
        if self.complete or not self.usable:
            return False
        if self.last <= _SHORT_CIRCLE / 2:
            return self._add(np.arange(self.last + 1), complete=True)
        if count == 0 and self.piece.atomic and self._add_living_nodes():
            return True
        if self.last <= LONGEST_CIRCLE / 2 and count >= min(self.last / 16, 1 << 13):
            # Filtering has not served so far, and the whole circle is exact.
            return self._add(np.arange(count, self.last + 1), complete=True)
        if count >= (_MOST_NODES_FOR_ATOMS if self.piece.atomic else MOST_NODES):
            return False
        fewest = 128 if self.bulk_point is None else 256
        return self._add(np.arange(count, max(2 * count, fewest), dtype=float))

    def _add_living_nodes(self) -> bool:
        """Takes just the nodes at which the transform is not negligible, if they are few."""

        def depth_at(indices: Array) -> Array:
            return self.tilt.level - np.real(self.piece.transform(self._z(indices)))

        width = self.tilt.width / self.spacing
        found = living_nodes(depth_at, self.last, width, self.last <= LONGEST_CIRCLE / 2)
        if found is None or self.bulk_point is not None:
            return False
        indices, self.searched_to = found
        return self._add(indices, complete=True)

    def _z(self, indices: Array) -> Array:
        return self.tilt.c + 1j * self.spacing * indices

    def _kernel(self, z: Array) -> Array:
        return lattice_kernel(self.pole, z) if self.piece.lattice else z**-self.pole

    def _add(self, indices: Array, complete: bool = False) -> bool:
        added = (indices, *self.weighted(indices, self.period))
        self._known = tuple(map(np.concatenate, zip(self._known, added, strict=True)))
        self._use(self._known[0].size)
        self.complete = complete
        return True

    def weighted(self, indices: Array, period: float) -> tuple[Array, Array]:
        """The terms of a rule with this period, and the sizes that their roundings follow."""
        z, piece = self.tilt.c + 2j * np.pi / period * indices, self.piece
        spend(500 + 0.1 * z.size * len(list(piece.part.walk())))
        # With its atom at 0 the whole CGF is small near 0, and keeps digits that the rest's lacks.
        transform = piece.part.cgf if self._uses_whole_cgf else piece.transform
        level = np.concatenate([transform(z[rows]) + 0j for rows in row_chunks(z.size, 1, 1 << 22)])
        terms = np.where(level.real == -np.inf, 0.0, exp(level - self.tilt.level))
        sizes = abs(terms) * (np.nan_to_num(abs(level), posinf=0) + abs(z * self.tilt.mean) + 2)
        if self.bulk_point is not None:
            terms, sizes = self._less_bulk(z, level, terms, sizes)
            sizes += 0.2 * abs(terms * z * self.x)  # The phase's roundings; the share is by trial.
        weights = np.where((indices == 0) | (indices == self.last), 1.0, 2.0) / period
        weights = weights * self._kernel(z) * (-1 if self.pole == 1 and not self.upper else 1)
        return terms * weights, sizes * abs(weights)

    @cached
    def _uses_whole_cgf(self) -> bool:
        atoms = self.piece.part.facts.atoms
        return (
            self.bulk_point is not None and not self.piece.atomic and atoms.low == atoms.high == 0
        )

    def _less_bulk(self, z: Array, level: Array, terms: Array, sizes: Array) -> tuple[Array, Array]:
        """The terms and their sizes, less the transform of an atom at the bulk point."""
        piece, unit = self.piece, np.exp(-self.tilt.level)
        bulk = z * self.bulk_point + (0.0 if self._uses_whole_cgf else piece.log_mass)
        base, near = exp(bulk - self.tilt.level), abs(level - bulk) < 1
        terms = np.where(near, base * expm1(level - bulk), terms - base)
        exact = near & (piece.whole or self._uses_whole_cgf)
        sizes = np.where(exact, abs(base) * (abs(level) + abs(bulk)), sizes + abs(base))
        sizes += abs(base * z) * piece.origin_size
        if self._uses_whole_cgf:
            atom = np.exp(np.real(piece.part.split(np.float64(0)).atomic)) * unit * expm1(bulk)
            terms, sizes = terms + atom, sizes + abs(atom)
        return terms, sizes

    def _sums(self, weights: Array, x: Array) -> Array:
        """Re(sum(weights * exp(-i y x))) for each row of weights and each x, by FFT if quicker."""
        on_circle = self.piece.lattice and self.period <= LONGEST_CIRCLE
        if on_circle and 2 * x.size * self.indices.size > self.period:
            spectrum = np.zeros((len(weights), int(self.last) + 1), complex)
            spectrum[:, self.indices.astype(int)] = weights.conj()
            spectrum[:, 1:-1] /= 2
            return np.fft.irfft(spectrum, norm="forward")[:, (x % self.period).astype(int)]
        return fourier_sums(weights, self.indices, self.period, x).real

    def integral(self, x: Array) -> tuple[Estimate, Array]:
        """The inversion integral at each x, and whether more nodes could improve it."""
        tilt = self.tilt
        truncation: Array
        if self.complete:
            value, truncation, floor = self._sums(self.terms[None], x)[0], self._beyond_search(), 0
        else:
            value, truncation, floor = self._filtered(x)
        if self.bulk_point is not None and not self.complete:
            # Within the blur the bulk and the atom cancel, so no filter shows what is missed.
            blurred = abs(x - self.bulk_point) * self.top < _BLUR_REACH
            truncation = np.where(blurred, np.inf, truncation)
        # Roundings at worst add up, but mostly add as a random walk. The transform's own error is
        # largest in the first terms. The factors and the count of 64 were found by trial.
        spread = np.sqrt(np.sum(self.sizes**2))
        rounding = EPS * min(2 * self.sizes.sum(), 6 * spread + self.sizes.sum() / 4)
        noise = self.piece.part.structure.noise * self.sizes[:64].sum()
        if self.bulk_point is not None:  # The terms nearly cancel, and their errors do not add up.
            rounding, noise = EPS * spread, self.piece.part.structure.noise * spread
        left, right = self.aliasing.bound(x, self.period)
        if not (self.upper and self.pole):
            left = np.where(x - self.period < self.piece.extent.low, 0.0, left)
        if self.heavy_tail:
            right = 0.0
            rounding += 2 * abs(value) * np.exp(tilt.c * self.period)
        width = min(tilt.width, 1.0 if self.piece.lattice else np.inf)
        size = abs(self._kernel(tilt.c)) * max(abs(tilt.c), width)
        floor = floor + rounding + noise + (left + right) * size
        error = np.where(np.isfinite(value + truncation), truncation + floor, np.inf)
        slack = abs(value) * (4 * EPS if self.bulk_point is not None else tilt.slack(x))
        return Estimate(tilt.level - tilt.c * x, value, error, slack), truncation > 2 * floor

    def _filtered(self, x: Array) -> tuple[Array, Array, Array]:
        """The value, the error that more nodes would remove, and any that they would not."""
        fraction = self.indices / self.indices.size
        fades = [smooth_filter(fraction / cutoff) for cutoff in CUTOFFS]
        weights = self.terms * np.array([fraction >= 0, *fades])
        # By a jump all filters agree on the mean of its two sides, but the imaginary parts differ.
        plain, best, *rougher = (
            self._sums(weights, x) + 1j * self._sums(-1j * weights, x)
            if self.piece.lattice
            else fourier_sums(weights, self.indices, self.period, x)
        )
        # The filtered sum errs by about its change under a rougher filter, and the plain sum by
        # about its last half. The 4 and the 8 are margins.
        change = 4 * np.max(abs(best - np.array(rougher)), axis=0)
        remainder = 8 * abs(self.terms[fraction >= 0.5]).sum()
        value, error = np.where(remainder < change, plain, best).real, np.minimum(remainder, change)
        if not self.piece.atomic:
            return value, error + self._missed_peaks(), 0.0
        if self.pole or self.piece.lattice:
            return value, error + self._blurred_mass(x, fades[0]), 0.0
        # The blur is a density, which gives the mass at one point no more than a bound.
        return 0 * value, 0.0, self._blurred_mass(x, fades[0])

    def _missed_peaks(self) -> float:
        """The error from revivals above the line's top, each seen at a quarter of its height."""
        heights, peaks = self._hidden_peaks
        missed = heights > self.top
        sizes = peaks[missed] * abs(self._kernel(self.tilt.c + 0.25j * heights[missed]))
        return sizes.max(initial=0) * self.tilt.width

    @cached
    def _hidden_peaks(self) -> tuple[Array, Array]:
        harmonics = first_harmonics(self.piece)
        if self.bulk_point is not None:  # Rows of peaks are in the bulk, and x may be far from it.
            harmonics = harmonics[harmonics < _REACH_OF_A_COMB * self.spacing]
            if not harmonics.size:
                return np.empty(0), np.empty(0)
        return hidden_peaks(self.piece.transform, self.tilt.c, self.tilt.width, harmonics)

    def _blurred_mass(self, x: Array, fade: Array) -> Array:
        """What is lost by blurring atoms together: at most the mass within the blur."""
        top = self.top
        if self.piece.lattice and self._fades_steadily(top):
            return 0.0
        density = self._sums((self.terms / self._kernel(self._z(self.indices)) * fade)[None], x)[0]
        mass = abs(density) * 4 * np.pi / top  # The blur is a wavelength at the filter's middle.
        heights, peaks, _ = self._high_spectrum
        if has_many_values(self.piece) and (beyond := peaks[heights > top / 3]).size:
            # By Parseval's identity no atom outweighs the spectrum's root mean square. That is
            # only sampled here, hence the margin of 3.
            mass = np.minimum(mass, 3 * np.sqrt(np.mean(beyond**2)))
        return mass * (2 * np.pi / top if self.pole == 2 else 1.0)

    @cached
    def _high_spectrum(self) -> tuple[Array, Array, complex]:
        """Scattered heights, and the modulus there less the steady part, which is the atom at 0."""
        # 14 runs of heights, each 3.1 times lower, span a factor of 1e7. The ratios are not round,
        # so as to stay out of step with a lattice. The 1e9 and the 512 are work limits.
        top = min(self.last * self.spacing, 1e9 * self.tilt.width)
        lines = [np.linspace(0.3183, 1, 512) * top / 3.1**level for level in range(14)]
        harmonics = first_harmonics(self.piece)
        lines.append(harmonics[harmonics <= top])
        values = [
            np.nan_to_num(exp(self.piece.transform(self.tilt.c + 1j * y) - self.tilt.level))
            for y in lines
        ]
        steady = values[0].mean() if self.piece.extent.origin == 0 else 0.0
        return np.concatenate(lines), abs(np.concatenate(values) - steady), steady

    def _fades_steadily(self, top: float) -> bool:
        """Whether a lattice's spectrum only falls from the nodes' end: its masses are smooth."""
        heights, peaks, atom = self._high_spectrum
        last_nodes = self._z(self.indices[self.indices.size // 4 :])
        covered = abs(exp(self.piece.transform(last_nodes) - self.tilt.level) - atom)
        # The 1e-3, 1e-13 and 2 are margins, so that roundings do not pass for a revival.
        steady = np.all(np.diff(covered) <= 1e-3 * covered[:-1] + 1e-13)
        return bool(
            steady
            and not has_many_values(self.piece)
            and np.all(peaks[heights > top] <= 2 * covered[-1] + 1e-13)
        )

    def _beyond_search(self) -> float:
        """Esseen's bound on revivals above the heights that were searched."""
        trusted = has_many_values(self.piece) and (self.pole > 0 or self.piece.lattice)
        if self.searched_to in (0, self.last) or trusted:
            return 0.0
        wavelength = 2 * np.pi / (self.searched_to * self.spacing)
        return self.tilt.width * wavelength ** max(self.pole, 1)
