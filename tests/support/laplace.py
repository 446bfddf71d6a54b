"""Heavy-tailed totals by Euler summation of the Bromwich integral, in extended precision.

The claim's transform comes from its analytic density along a rotated ray.
"""

import numpy as np
from scipy.special import comb

_DAMPING = 20.0
_LOG_STEP = np.longdouble(1) / 16


class Unsettled(Exception):
    """Two rules disagree, so there is no true value to offer."""


def _deficit(density, s, start):
    """1 - E exp(-s X), for X = start + Y and Y with this density."""
    ray = np.exp(_LOG_STEP * np.arange(-1700, 1900) - 0.6j)
    weights = np.nan_to_num(density(ray) * ray) * _LOG_STEP
    kept = abs(weights) > 1e-26
    own = np.array([-np.expm1(-at * ray[kept]) @ weights[kept] for at in s])
    return own * np.exp(-s * start) - np.expm1(-s * start)


@np.errstate(all="ignore")
def compound(count_deficit, density, call, x, start=0):
    """`count_deficit(d)` is 1 - G(1 - d), for the count's PGF G."""
    zero = float(1 - count_deficit(np.longdouble(1)))
    if x <= start:
        return {"cdf": zero * (x >= 0), "sf": 1 - zero * (x >= 0), "pdf": 0}[call]
    for count in (100, 300, 900):
        k = np.arange(count + 25)
        s = (np.clongdouble(_DAMPING / 2) + 1j * np.arccos(np.longdouble(-1)) * k) / x
        deficit = count_deficit(_deficit(density, s, start))
        terms = (-deficit if call == "pdf" else deficit / s).real
        partial = np.cumsum(terms * (-1.0) ** k) - terms[0] / 2
        rough, fine = (
            partial[first : first + 25] @ comb(24, np.arange(25)) / 2**24 * np.exp(_DAMPING / 2) / x
            for first in (count * 2 // 3, count)
        )
        if call == "cdf":
            rough, fine = 1 - rough, 1 - fine
        # The rule folds exp(-20) of the value at 3 x onto x, which would swamp a small lower tail.
        if abs(fine - rough) < 3e-8 * fine and (
            call == "sf" or fine * (x if call == "pdf" else 1) > 0.02
        ):
            return float(fine)
    raise Unsettled
