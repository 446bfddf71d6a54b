"""Books of loans in whole units, and their masses by adding one loan at a time."""

import numpy as np


def masses_of(sizes, chances):
    """The chances may have a further axis, which the masses then have too."""
    masses = np.zeros((sizes.sum() + 1, *np.shape(chances)[1:]))
    masses[0] = 1
    for size, chance in zip(sizes, chances, strict=True):
        lost = masses[:-size] * chance
        masses *= 1 - chance
        masses[size:] += lost
    return masses


def tails_of(masses):
    return np.r_[np.cumsum(masses[::-1])[-2::-1], 0]


def loans(seed, grades, rows=200, median=3):
    rng = np.random.default_rng(seed)
    return np.ceil(rng.lognormal(np.log(median), 1, rows)).astype(int), rng.choice(grades, rows)
