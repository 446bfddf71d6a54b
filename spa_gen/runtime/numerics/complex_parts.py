"""Complex functions on separate real and imaginary arrays.

NumPy vectorises its real `exp`, `log`, `tan` and `arctan2`, but not its complex functions.
"""

import numpy as np

from spa_gen.runtime.numerics.arrays import Array


def _sine_and_versine(angle: Array) -> tuple[Array, Array]:
    tangent = np.tan(0.5 * angle)
    sine = tangent / (0.5 + 0.5 * tangent * tangent)
    return sine, sine * tangent


def exp_parts(re: Array, im: Array) -> tuple[Array, Array]:
    sine, versine = _sine_and_versine(im)
    size = np.exp(re)
    return size - size * versine, size * sine


def expm1_parts(re: Array, im: Array) -> tuple[Array, Array]:
    sine, versine = _sine_and_versine(im)
    excess = np.expm1(re)
    size = excess + 1
    return excess - size * versine, size * sine


def log1p_parts(re: Array, im: Array) -> tuple[Array, Array]:
    base = 1 + re
    excess = re * (base + 1) + im * im
    size = 0.5 * np.log1p(excess)
    lost = (excess < -0.9) | (excess > 1e300)
    if lost.any():
        size = np.where(lost, np.log(np.abs(base + 1j * im)), size)
    return size, np.arctan2(im, base)
