"""A book's tails and shares by a plain FFT, with each claim on cells that keep its mean."""

import numpy as np
from scipy import special

LOG_PGF = {
    "Poisson(c)": (lambda c, u: c * u, lambda c, u: c + 0 * u),
    "NegativeBinomial(n=2, mean=c)": (
        lambda c, u: -2 * np.log(1 - c * u / 2),
        lambda c, u: c / (1 - c * u / 2),
    ),
    "Bernoulli(c)": (lambda c, u: np.log(1 + c * u), lambda c, u: c / (1 + c * u)),
}
"""Each count's log generating function at 1 + u, and its derivative."""


def lognormal_limited_mean(u, mu, sigma):
    z = (np.log(np.maximum(u, 1e-300)) - mu) / sigma
    return np.exp(mu + sigma**2 / 2) * special.ndtr(z - sigma) + u * special.ndtr(-z)


def beta_limited_mean(u, a, b):
    u = np.minimum(u, 1)
    return a / (a + b) * special.betainc(a + 1, b, u) + u * special.betainc(b, a, 1 - u)


class GridBook:
    """`limited_mean(u)` has a row for each count's mean `c`. Each row occurs `copies` times."""

    def __init__(self, count, c, limited_mean, step, cells, copies=1):
        level, slope = LOG_PGF[count]
        c, self.step, self.copies = np.reshape(c, (-1, 1)), step, copies
        grid = step * np.arange(cells // 2 + 1)
        self.damping = np.exp(-16 * np.arange(cells) / cells)
        excess = (
            -np.diff(np.diff(limited_mean(grid)), prepend=0) / step * self.damping[: cells // 2]
        )
        transforms = np.fft.rfft(excess, cells)
        self.whole = np.exp(copies * level(c, transforms).sum(axis=0))
        self.slopes = slope(c, transforms) * np.fft.rfft(excess * grid[:-1], cells)
        self.means = (c * limited_mean(np.array([1e60])))[:, 0]
        self.masses = np.fft.irfft(self.whole) / self.damping
        self.tails = 1 - np.cumsum(self.masses)

    def sf_mid_cell(self, cell):
        """A point, and the tail there."""
        return (cell + 0.5) * self.step, self.tails[cell]

    def stop_loss(self, cell):
        return self.copies * self.means.sum() - self.step * self.tails[:cell].sum()

    def tvar(self, p):
        cell = np.argmax(self.tails <= 1 - p)
        return cell * self.step + self.stop_loss(cell) / (1 - p)

    def shares(self, p):
        cell = np.argmax(self.tails <= 1 - p)
        means = np.fft.irfft(self.whole * self.slopes) / self.damping
        tie = (1 - p - self.tails[cell]) / self.masses[cell]
        own = (self.means - means[:, : cell + 1].sum(axis=1) + tie * means[:, cell]) / (1 - p)
        return np.tile(own, self.copies)
