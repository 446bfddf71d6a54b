"""Complex arithmetic and functions, on a vector of real parts and one of imaginary parts."""

from __future__ import annotations

from math import inf, log
from typing import Any

from spa_gen.runtime.backends.compiled import real_functions as real
from spa_gen.runtime.backends.compiled.lanes import Lanes


class Complex:
    """A real operand stays real, so that no product with a zero imaginary part is written."""

    def __init__(self, re: Lanes, im: Lanes) -> None:
        self.re, self.im = re, im

    def __add__(self, other: Any) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __sub__(self, other: Any) -> Complex:
        return self + -other

    def __rsub__(self, other: Any) -> Complex:
        return -self + other

    def __mul__(self, other: Any) -> Complex:
        if isinstance(other, Complex):
            re = self.re * other.re - self.im * other.im
            return Complex(re, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def __truediv__(self, other: Any) -> Complex:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Any) -> Complex:
        scale = real.inverse_scale(self.re, self.im)
        re, im = self.re * scale, self.im * scale
        return Complex(re, -im) * (scale / (re * re + im * im)) * other

    __radd__, __rmul__ = __add__, __mul__


def exp(z: Complex) -> Complex:
    sine, versine = real.sine_and_versine(z.im)
    return Complex(1.0 - versine, sine) * real.exp_and_expm1(z.re)[0]


def expm1(z: Complex) -> Complex:
    (sine, versine), (size, excess) = real.sine_and_versine(z.im), real.exp_and_expm1(z.re)
    return Complex(excess - size * versine, size * sine)


def _in_range(z: Complex) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Whether z is huge or tiny, and its parts, rescaled if so, that they may be squared."""
    size = abs(z.re) + abs(z.im)
    huge, tiny = size > 1e150, size < 1e-150
    scale = huge.select(2.0**-600, tiny.select(2.0**600, 1.0))
    return huge, tiny, z.re * scale, z.im * scale


def _log_modulus(re: Lanes, im: Lanes, excess: Lanes) -> list[Lanes]:
    square = re * re + im * im
    usual = [0.5 * real.log_of_normal(square, excess * (re + 1.0) + im * im)]
    in_range = (square > 1e-290) & (square < 1e290)
    return re.code.except_where(~in_range, usual, _extreme_log_modulus, re, im)


def _extreme_log_modulus(re: Lanes, im: Lanes) -> tuple[Lanes]:
    huge, tiny, re, im = _in_range(Complex(re, im))
    shift = huge.select(600 * log(2), tiny.select(-600 * log(2), 0.0))
    return (0.5 * real.log(re * re + im * im) + shift,)


def logarithm(z: Complex, excess: Lanes | None = None) -> Complex:
    """`excess` is the real part less 1, if that is known to more digits than z shows."""
    excess = z.re - 1.0 if excess is None else excess
    (log_modulus,) = z.re.code.call(_log_modulus, 1, z.re, z.im, excess)
    return Complex(log_modulus, real.arctan2(z.im, z.re))


def sqrt(z: Complex) -> Complex:
    huge, tiny, re, im = _in_range(z)
    modulus = (re * re + im * im).intrinsic("sqrt")
    larger = (0.5 * (modulus + abs(re))).intrinsic("sqrt")
    larger = larger * huge.select(2.0**300, tiny.select(2.0**-300, 1.0))
    at_an_end = larger.equals(0.0) | abs(z.im).equals(inf)
    smaller = at_an_end.select(abs(z.im), abs(z.im) / (larger + larger))
    right = z.re >= 0.0
    im = right.select(smaller, larger).intrinsic("copysign", z.im)
    return Complex(right.select(larger, smaller), im)


def sine_and_cosine(z: Complex) -> tuple[Complex, Complex]:
    sine, cosine = real.sine_and_versine(z.re)[0], real.cosine(z.re)
    sinh = real.sinh(z.im)
    cosh = real.hypot(sinh, sinh.code.constant(1.0))
    return Complex(sine * cosh, cosine * sinh), Complex(cosine * cosh, -sine * sinh)
