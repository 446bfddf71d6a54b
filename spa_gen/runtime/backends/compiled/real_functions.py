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
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
"""pi / 2 in three parts, the first two of 33 bits."""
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


def _exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """With x = k log 2 + r, exp(x) = 2**k exp(r)."""
    x = (x > 710.0).select(710.0, (x < -746.0).select(-746.0, x))
    k = (x * log2(np.e) + _ROUNDER) - _ROUNDER
    r = x - k * _LOG_2[0] - k * _LOG_2[1]
    taylor = [1 / factorial(n) for n in range(2, 20)]
    # Here and below, sums are written as differences where that keeps the sign of a zero.
    small = r - (0.0 - r * r) * _polynomial(r, _economised(taylor, 10, -0.347, 0.347))
    # In two factors, 2**k reaches the subnormal numbers and overflows only if exp(x) does.
    half = (k * 0.5 + _ROUNDER) - _ROUNDER
    first, second = _power_of_two(half), _power_of_two(k - half)
    value, scale = (small * first + first) * second, first * second
    return value, (abs(x) < 40.0).select(small * scale - (1.0 - scale), value - 1.0)


def exp_and_expm1(x: Lanes) -> list[Lanes]:
    return x.code.call(_exp, 2, x)


def _log(x: Lanes, excess: Lanes) -> tuple[Lanes]:
    """With x = (1 + f) / 2**k and s = f / (2 + f), log(1 + f) = 2 artanh(s)."""
    subnormal = x < 2.0**-1022
    bits = subnormal.select(x * 2.0**54, x).bits
    one, root_half = (int(np.float64(each).view(np.int64)) for each in (1, sqrt(0.5)))
    biased = (bits + (one - root_half)) >> _MANTISSA_BITS
    mantissa = (bits + one - (biased << _MANTISSA_BITS)).bits
    k = (_ROUNDER + _BIAS) - (biased | x.code.constant(_ROUNDER).bits).bits
    f, k = k.equals(0.0).select(excess, mantissa - 1.0), subnormal.select(k + 54.0, k)
    s = f / (f + 2.0)
    taylor = [2 / (2 * n + 3) for n in range(16)]
    series = s * s * _polynomial(s * s, _economised(taylor, 7, 0.0, 0.0295))
    value = (f - (s * (f - series) + k * _LOG_2[1])) - k * _LOG_2[0]
    unusual = x.equals(0.0).select(-inf, (x > 0.0).select(inf, nan))
    return (((x > 0.0) & (x < inf)).select(value, unusual),)


def log(x: Lanes, excess: Lanes | None = None) -> Lanes:
    """`excess` is x - 1, if that is known to more digits than x shows."""
    return x.code.call(_log, 1, x, x - 1.0 if excess is None else excess)[0]


def _circular(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """With x = k pi / 2 + r, the last two bits of k choose among the sine and cosine of r."""
    rounded = x * (2 / pi) + _ROUNDER
    k, turns = rounded - _ROUNDER, rounded.bits
    r = x - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2]
    square = r * r
    odd, even = (
        _polynomial(square, _economised(taylor, 6, 0.0, 0.617))
        for taylor in (
            [(-1) ** n / factorial(2 * n + first) for n in range(12)] for first in (3, 4)
        )
    )
    sine, versine = r - (0.0 - -r * square) * odd, square * (0.5 - square * even)
    straight = (turns & 1).equals(0)
    sine, cosine = straight.select(sine, 1.0 - versine), straight.select(1.0 - versine, sine)
    sine = (sine.bits ^ ((turns & 2) << 62)).bits
    cosine = (cosine.bits ^ (((turns + 1) & 2) << 62)).bits
    versine = (turns & 3).equals(0).select(versine, 1.0 - cosine)

    def by_library() -> list[Lanes]:
        half = (x * 0.5).intrinsic("sin")
        return [x.intrinsic("sin"), x.intrinsic("cos"), 2.0 * half * half]

    large = abs(x) > _LARGEST_REDUCED_ANGLE
    first, second, third = map(
        large.select, x.code.if_any(large, by_library), (sine, cosine, versine)
    )
    return first, second, third


def sine_cosine_versine(x: Lanes) -> list[Lanes]:
    """The versine is 1 - cos(x), with its digits near 0."""
    return x.code.call(_circular, 3, x)


def _arctan2(y: Lanes, x: Lanes) -> tuple[Lanes]:
    """Symmetry, and a turn by pi / 4, leave a tangent of at most tan(pi / 8)."""
    steep = abs(y) > abs(x)
    small, large = steep.select(abs(x), abs(y)), steep.select(abs(y), abs(x))
    scale = (large > 1e300).select(0.25, (large < 1e-290).select(2.0**100, 1.0))
    small, large = small * scale, large * scale
    turned = small > tan(pi / 8) * large
    t = turned.select(small - large, small) / turned.select(small + large, large)
    taylor = [(-1) ** n / (2 * n + 3) for n in range(30)]
    angle = t - t * (t * t) * _polynomial(t * t, _economised(taylor, 11, 0.0, 0.1716))
    angle = turned.select(angle + pi / 4, angle)
    angle = small.equals(large).select(large.equals(0.0).select(0.0, pi / 4), angle)
    angle = steep.select(pi / 2 - angle, angle)
    angle = (x.bits >> 63).equals(1).select(pi - angle, angle)
    return (angle.intrinsic("copysign", y),)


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
    """Shepherd and Laframboise's form: (1 + 2x) erfcx(x) is smooth in (x - 3.75) / (x + 3.75)."""

    def smooth(t: np.ndarray) -> np.ndarray:
        x = _ERFCX_CENTRE * (1 + t) / (1 - t)
        return (1 + 2 * x) * special.erfcx(x)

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
    t = 1.0 - 2 * _ERFCX_CENTRE / (abs(x) + _ERFCX_CENTRE)
    value, negative = 0.5 * _polynomial(t, _erfcx_series()) / (0.5 + abs(x)), x < 0.0
    (mirrored,) = x.code.if_any(negative, lambda: [2.0 * _exp_of_square(x) - value])
    return negative.select(mirrored, value)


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
