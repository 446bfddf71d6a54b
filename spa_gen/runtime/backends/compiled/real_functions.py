"""Elementary functions of real vectors, as polynomials with no branch on the usual path.

The C library's functions take one value at a time, and would undo the gain from vectors. Each
function here shrinks its argument by an exact identity, as in Cody and Waite's Software Manual for
the Elementary Functions, and sums a short series on what is left. All are good to a few ulps.
"""

from collections.abc import Sequence
from functools import cache
from math import factorial, inf, log2, nan, pi, sqrt, tan

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from spa_gen.runtime.backends.compiled.lanes import Lanes

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, and leaves that number in the low bits."""
_BIAS, _MANTISSA_BITS = 1023, 52
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
"""log 2 in two parts. The first has 32 bits, so its product with an exponent is exact."""
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
"""pi in three parts, the first two of 33 bits."""
_LARGEST_REDUCED_ANGLE = 1e5
"""Past this those parts are too short, and the C library takes over."""
_ERFCX_CENTRE = 3.75


def _economised(taylor: Sequence[float], terms: int, low: float, high: float) -> list[float]:
    """A series in fewer terms: on [low, high], Chebyshev polynomials absorb the rest."""
    rest = Polynomial([0.0] * terms + list(taylor[terms:])).convert([low, high], Chebyshev)
    absorbed = rest.truncate(terms).convert(kind=Polynomial).coef
    return (np.array(taylor[:terms]) + absorbed).tolist()


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule on the even and the odd powers, which the processor overlaps."""
    square, halves = x * x, []
    for own in (coefficients[::2], coefficients[1::2]):
        total = x.code.constant(own[-1])
        for coefficient in own[-2::-1]:
            total = total * square + coefficient
        halves.append(total)
    return halves[0] + halves[1] * x


def is_nan(x: Lanes) -> Lanes:
    return ~x.equals(x)


def _power_of_two(exponent: Lanes) -> Lanes:
    return ((exponent + (_ROUNDER + _BIAS)).bits << _MANTISSA_BITS).bits


def _reduced_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """With x = k log 2 + r, exp(x) = 2**k exp(r). Gives k + `_ROUNDER` + `_BIAS`, and expm1(r)."""
    rounded = x * log2(np.e) + (_ROUNDER + _BIAS)
    k = rounded - (_ROUNDER + _BIAS)
    r = x - k * _LOG_2[0] - k * _LOG_2[1]
    taylor = [1 / factorial(n) for n in range(2, 20)]
    # Here and below, sums are written as differences where that keeps the sign of a zero.
    return rounded, r - (0.0 - r * r) * _polynomial(r, _economised(taylor, 10, -0.347, 0.347))


def _exp(x: Lanes) -> list[Lanes]:
    rounded, small = _reduced_exp(x)
    scale = (rounded.bits << _MANTISSA_BITS).bits
    usual = small * scale + scale, small * scale - (1.0 - scale)
    return x.code.except_where(~(abs(x) < 700.0), usual, _extreme_exp, x)


def _extreme_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """In two factors, 2**k reaches the subnormal numbers and overflows only if exp(x) does."""
    rounded, small = _reduced_exp((x > 710.0).select(710.0, (x < -746.0).select(-746.0, x)))
    half = (x > 0.0).select(512.0, -512.0)
    value = (1.0 + small) * _power_of_two(rounded - (_ROUNDER + _BIAS) - half) * _power_of_two(half)
    return value, value - 1.0


def exp_and_expm1(x: Lanes) -> list[Lanes]:
    return x.code.call(_exp, 2, x)


def log_of_normal(x: Lanes, excess: Lanes, halvings: Lanes | float = 0.0) -> Lanes:
    """log(x / 2**halvings) for a positive normal x, whose x - 1 is `excess`.

    With x = (1 + f) / 2**k and s = f / (2 + f), log(1 + f) = 2 artanh(s).
    """
    one, root_half = (int(np.float64(each).view(np.int64)) for each in (1, sqrt(0.5)))
    biased = (x.bits + (one - root_half)) >> _MANTISSA_BITS
    mantissa = (x.bits + one - (biased << _MANTISSA_BITS)).bits
    k = (_ROUNDER + _BIAS) - (biased | x.code.constant(_ROUNDER).bits).bits + halvings
    f = k.equals(0.0).select(excess, mantissa - 1.0)
    s = f / (f + 2.0)
    taylor = [2 / (2 * n + 3) for n in range(16)]
    series = s * s * _polynomial(s * s, _economised(taylor, 7, 0.0, 0.0295))
    return (f - (s * (f - series) + k * _LOG_2[1])) - k * _LOG_2[0]


def _log(x: Lanes, excess: Lanes) -> list[Lanes]:
    normal = (x >= 2.0**-1022) & (x < inf)
    return x.code.except_where(~normal, [log_of_normal(x, excess)], _extreme_log, x)


def _extreme_log(x: Lanes) -> tuple[Lanes]:
    limit = x.equals(0.0).select(-inf, (x > 0.0).select(inf, nan))
    return (((x > 0.0) & (x < inf)).select(log_of_normal(x * 2.0**54, x, 54.0), limit),)


def log(x: Lanes, excess: Lanes | None = None) -> Lanes:
    """`excess` is x - 1, if that is known to more digits than x shows."""
    return x.code.call(_log, 1, x, x - 1.0 if excess is None else excess)[0]


def _by_half_turns(x: Lanes, offset: float) -> tuple[Lanes, Lanes]:
    """With x = (k + offset) pi + r: r, and the sign bit if k is odd."""
    rounded = (x * (1 / pi) - offset) + _ROUNDER
    k = (rounded - _ROUNDER) + offset
    return x - k * _PI[0] - k * _PI[1] - k * _PI[2], rounded.bits << 63


def _circular_series(square: Lanes, first: int) -> Lanes:
    """1 / first! - r**2 / (first + 2)! + ..., for r up to pi / 2."""
    taylor = [(-1) ** n / factorial(2 * n + first) for n in range(16)]
    return _polynomial(square, _economised(taylor, 8, 0.0, 2.47))


def _small_sine(r: Lanes) -> Lanes:
    return r - (0.0 - -r * (r * r)) * _circular_series(r * r, 3)


def _sine_and_versine(x: Lanes) -> list[Lanes]:
    r, odd = _by_half_turns(x, 0.0)
    versine = r * r * (0.5 - r * r * _circular_series(r * r, 4))
    usual = (_small_sine(r).bits ^ odd).bits, odd.equals(0).select(versine, 2.0 - versine)
    return x.code.except_where(abs(x) > _LARGEST_REDUCED_ANGLE, usual, _library_sine, x)


def _library_sine(x: Lanes) -> tuple[Lanes, Lanes]:
    half = (x * 0.5).intrinsic("sin")
    return x.intrinsic("sin"), 2.0 * half * half


def sine_and_versine(x: Lanes) -> list[Lanes]:
    """The versine is 1 - cos(x), with its digits near 0."""
    return x.code.call(_sine_and_versine, 2, x)


def cosine(x: Lanes) -> Lanes:
    """With its digits near its zeros, which 1 less the versine lacks."""
    r, odd = _by_half_turns(x, -0.5)
    usual = [(_small_sine(r).bits ^ odd).bits]
    return x.code.except_where(abs(x) > _LARGEST_REDUCED_ANGLE, usual, _library_cosine, x)[0]


def _library_cosine(x: Lanes) -> tuple[Lanes]:
    return (x.intrinsic("cos"),)


def _angle(y: Lanes, x: Lanes) -> Lanes:
    """Symmetry, and a turn by pi / 4, leave a tangent of at most tan(pi / 8)."""
    steep = abs(y) > abs(x)
    small, large = (abs(x) < abs(y)).select(abs(x), abs(y)), steep.select(abs(y), abs(x))
    turned = small > tan(pi / 8) * large
    t = (small - turned.select(large, 0.0)) / (large + turned.select(small, 0.0))
    taylor = [(-1) ** n / (2 * n + 3) for n in range(30)]
    angle = t - t * (t * t) * _polynomial(t * t, _economised(taylor, 11, 0.0, 0.1716))
    angle = angle + turned.select(pi / 4, 0.0)
    angle = steep.select(pi / 2 - angle, angle)
    return (x.bits >> 63).equals(1).select(pi - angle, angle).intrinsic("copysign", y)


def _arctan2(y: Lanes, x: Lanes) -> list[Lanes]:
    size = abs(x) + abs(y)
    usual = (size > 1e-290) & (size < 1e300)
    return x.code.except_where(~usual, [_angle(y, x)], _extreme_arctan2, y, x)


def _extreme_arctan2(y: Lanes, x: Lanes) -> tuple[Lanes]:
    """Sizes that are equal, be they 0 or infinite, stand for 1 and 1 or for 0 and 1."""
    scale, equal = (abs(x) + abs(y) > 1.0).select(0.25, 2.0**100), abs(x).equals(abs(y))
    y = equal.select(y.equals(0.0).select(0.0, 1.0).intrinsic("copysign", y), y * scale)
    x = equal.select(x.code.constant(1.0).intrinsic("copysign", x), x * scale)
    return (_angle(y, x),)


def arctan2(y: Lanes, x: Lanes) -> Lanes:
    return x.code.call(_arctan2, 1, y, x)[0]


def inverse_scale(x: Lanes, y: Lanes) -> Lanes:
    """A power of two that brings the larger size near 1, so that squares stay in range."""
    size = (abs(x) > abs(y)).select(abs(x), abs(y))
    least, most = 2.0**-1022, 2.0**1022
    size = (size < most).select((size > least).select(size, least), most)
    exponent = size.bits & (0x7FF << _MANTISSA_BITS)
    return ((2 * _BIAS << _MANTISSA_BITS) - exponent).bits


def hypot(x: Lanes, y: Lanes) -> Lanes:
    scale = inverse_scale(x, y)
    x, y = x * scale, y * scale
    return (x * x + y * y).intrinsic("sqrt") * ((2 * _BIAS << _MANTISSA_BITS) - scale.bits).bits


def arcsinh(x: Lanes) -> Lanes:
    size = abs(x)
    excess = size + size * (size / (1.0 + hypot(size, x.code.constant(1.0))))
    huge = size > 1e300
    value = log(huge.select(size, 1.0 + excess), excess) + huge.select(sum(_LOG_2), 0.0)
    return value.intrinsic("copysign", x)


def sinh(x: Lanes) -> Lanes:
    half = abs(x) * 0.5  # Its exponential is still finite where sinh overflows.
    root, excess = exp_and_expm1((half > 400.0).select(400.0, half))
    return (0.5 * (excess + excess / root) * (root + 1.0 / root)).intrinsic("copysign", x)


@cache
def _erfcx_series() -> list[float]:
    """After Shepherd and Laframboise: (x + c) erfcx(x) is smooth in t = (x - c) / (x + c)."""

    def smooth(t: np.ndarray) -> np.ndarray:
        x = _ERFCX_CENTRE * (1 + t) / (1 - t)
        return (x + _ERFCX_CENTRE) * special.erfcx(x)

    nodes = np.cos(np.pi * (np.arange(2000) + 0.5) / 2000)  # So many that roundings average out.
    fitted = Chebyshev.fit(nodes, smooth(nodes), 23, [-1, 1])
    fitted += Chebyshev.fit(nodes, smooth(nodes) - fitted(nodes), 23, [-1, 1])
    return fitted.convert(kind=Polynomial).coef.astype(float).tolist()


def _exp_of_square(x: Lanes) -> Lanes:
    """Rounding x**2 would cost x**2 ulps. A head of 26 bits squares exactly, and little is left."""
    x = (abs(x) > 27.0).select(27.0, x)
    head = (x.bits & -(1 << 27)).bits
    rest, main = (x - head) * (x + head), exp_and_expm1(head * head)[0]
    return main * (1.0 + rest * (1.0 + rest * (0.5 + rest * (1 / 6))))


def erfcx(x: Lanes) -> Lanes:
    inverse = 1.0 / (abs(x) + _ERFCX_CENTRE)
    t = (abs(x) > 1e300).select(1.0, (abs(x) - _ERFCX_CENTRE) * inverse)
    value = _polynomial(t, _erfcx_series()) * inverse
    return x.code.except_where(x < 0.0, [value], _mirrored_erfcx, x, value)[0]


def _mirrored_erfcx(x: Lanes, of_size: Lanes) -> tuple[Lanes]:
    return (2.0 * _exp_of_square(x) - of_size,)


def wrightomega(x: Lanes) -> Lanes:
    """The root of w + log(w) = x, by two steps of Fritsch, Shafer and Crowley's iteration."""
    growth = exp_and_expm1(x)[0]
    w = (x > 30.0).select(x, log(1.0 + growth, growth))
    w = w * (1.0 - log(1.0 + w, w) / (2.0 + w))  # Winitzki's approximation, good to 2%.
    for _ in range(2):
        miss = (x < 0.0).select(log(growth / w), x - log(w)) - w
        step = miss / (1.0 + w)
        bend = 2.0 * (1.0 + w + miss * (2 / 3))
        w = w + w * step * (bend - step) / (bend - 2.0 * step)
    return (x < -40.0).select(growth, (x > 1e20).select(x, w))
