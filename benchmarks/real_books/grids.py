"""What the NumPy peers share: amounts on a grid, totals by FFT, and a grid's TVaR."""

import numpy as np

LEVEL = 0.995
UNLIMITED = 1e100
"""Stands for no limit, as inf times a chance of 0 would be NaN."""


def excess_masses(limited_means, step):
    """A claim's masses, less those of no claim, from E min(X, u) at u = 0, step, 2 step, ...

    The slope of the limited mean is the mean survival over a cell, so the mean is kept.
    """
    survival = np.diff(limited_means) / step
    masses = -survival
    masses[..., 1:] += survival[..., :-1]
    return masses


def log_pgf(excess, mean, dispersion=None):
    """At 1 + excess, of a Poisson count, or given a dispersion of a negative binomial one."""
    if dispersion is None:
        return mean * excess
    return -dispersion * np.log1p(-mean / dispersion * excess)


def damping(cells):
    """An exponential tilt, which shrinks whatever wraps round an FFT by exp(-12)."""
    return np.exp(np.arange(cells) * (-12 / cells))


def compound(excess, cells, mean=1.0, dispersion=None):
    tilt = damping(cells)
    spectrum = np.fft.rfft(excess * tilt[: excess.size], cells)
    return np.fft.irfft(np.exp(log_pgf(spectrum, mean, dispersion))) / tilt


def quantile_cell(cdf):
    cell = np.argmax(cdf >= LEVEL)
    if cdf[cell] < LEVEL:
        raise RuntimeError("The grid ends before the quantile.")
    return cell


def tvar(masses, step, mean):
    """The true mean supplies the tail, so the grid need reach only the quantile."""
    cdf = masses.cumsum()
    cell = quantile_cell(cdf)
    limited_mean = step * (1 - cdf[:cell]).sum()
    return step * cell + (mean - limited_mean) / (1 - LEVEL)
