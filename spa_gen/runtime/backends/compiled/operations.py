"""Each operation of a tape, on real or complex vectors, with logs and exponentials cancelled.

Parts pass transforms to each other as logs, and most undo the log at once. So beside each value
goes what is known of its exponential. Where that is all that gets used, LLVM drops the log.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from math import inf, nan
from typing import Any, NamedTuple

from spa_gen.runtime.backends.compiled import complex_functions, real_functions
from spa_gen.runtime.backends.compiled.complex_functions import Complex
from spa_gen.runtime.backends.compiled.lanes import REALS, TRUTHS, Lanes
from spa_gen.runtime.backends.compiled.real_functions import is_nan

_HIGHEST_MULTIPLIED_POWER = 8


class Value(NamedTuple):
    """A `number`. If known, its expm1 is `excess`, and its exp is `factor` * exp(`exponent`)."""

    number: Any
    excess: Any = None
    factor: Any = None
    exponent: Any = None

    @property
    def factored(self) -> tuple[Any, Any]:
        if self.factor is None:
            return real_part(self.number).code.constant(1.0), self.number
        return self.factor, self.exponent


def real_part(z: Any) -> Lanes:
    return z.re if isinstance(z, Complex) else z


def _imaginary_part(z: Any) -> Lanes:
    return z.im if isinstance(z, Complex) else z.code.constant(0.0)


def _is(value: Value, constant: float) -> bool:
    return isinstance(value.number, Lanes) and value.number.constant == constant


def _select(condition: Lanes, chosen: Any, other: Any) -> Any:
    if isinstance(chosen, Complex) or isinstance(other, Complex):
        parts = (real_part, _imaginary_part)
        return Complex(*(condition.select(part(chosen), part(other)) for part in parts))
    return condition.select(chosen, other)


def _where(condition: Value, chosen: Value, other: Value) -> Value:
    number = _select(condition.number, chosen.number, other.number)
    if chosen.factor is None and other.factor is None:
        return Value(number)
    pairs = zip(chosen.factored, other.factored, strict=True)
    return Value(number, None, *(_select(condition.number, *pair) for pair in pairs))


def _add(first: Value, second: Value) -> Value:
    if _is(first, 0) or _is(second, 0):
        return second if _is(first, 0) else first
    total = first.number + second.number
    # Real logs are added to keep their product in range, so that is left as written.
    if first.factor is None and second.factor is None or not isinstance(total, Complex):
        return Value(total)
    (a, b), (c, d) = first.factored, second.factored
    return Value(total, None, a * c, b + d)


def _negative(z: Value) -> Value:
    excess = None if z.excess is None else -z.excess * (1.0 / (1.0 + z.excess))
    if z.factor is None:
        return Value(-z.number, excess)
    return Value(-z.number, excess, 1.0 / z.factor, -z.exponent)


def _multiply(first: Value, second: Value) -> Value:
    for sign, other in ((first, second), (second, first)):
        if _is(sign, 1) or _is(sign, -1):
            return other if _is(sign, 1) else _negative(other)
    return Value(first.number * second.number)


def _exponential(z: Any) -> Any:
    if isinstance(z, Complex):
        return complex_functions.exp(z)
    return z.code.constant(1.0) if z.constant == 0 else real_functions.exp_and_expm1(z)[0]


def _exp(z: Value) -> Value:
    factor, exponent = z.factored
    return Value(factor * _exponential(exponent))


def _expm1(z: Value) -> Value:
    if z.excess is not None:
        return Value(z.excess)
    if isinstance(z.number, Complex):
        return Value(complex_functions.expm1(z.number))
    return Value(real_functions.exp_and_expm1(z.number)[1])


def _logarithm(z: Any, excess: Any = None) -> Value:
    if isinstance(z, Complex):
        number = complex_functions.logarithm(z, None if excess is None else excess.re)
        return Value(number, excess, z, z.re.code.constant(0.0))
    if excess is None:
        return Value(real_functions.log(z))
    # A real log outside its domain must still spoil whatever is made of it.
    known_excess, factor = ((z >= 0.0).select(each, nan) for each in (excess, z))
    return Value(real_functions.log(z, excess), known_excess, factor, z.code.constant(0.0))


def _sqrt(z: Any) -> Any:
    return complex_functions.sqrt(z) if isinstance(z, Complex) else z.intrinsic("sqrt")


def _power(base: Any, exponent: Any) -> Any:
    count = exponent.constant if isinstance(exponent, Lanes) else None
    if count is not None and abs(count) <= _HIGHEST_MULTIPLIED_POWER and 2 * count % 1 == 0:
        result = _sqrt(base) if count % 1 else exponent.code.constant(1.0)
        for _ in range(int(abs(count))):
            result = result * base
        return result if count >= 0 else 1.0 / result
    if isinstance(base, Complex) or isinstance(exponent, Complex):
        return _exponential(exponent * _logarithm(base).number)
    size = _exponential(exponent * real_functions.log(abs(base)))
    half = exponent * 0.5
    odd = exponent.equals(exponent.intrinsic("rint")).select(-size, nan)
    signed = half.equals(half.intrinsic("rint")).select(size, odd)
    return exponent.equals(0.0).select(1.0, (base < 0.0).select(signed, size))


def _circular(z: Any, which: int) -> Any:
    if isinstance(z, Complex):
        return complex_functions.sine_and_cosine(z)[which]
    return real_functions.cosine(z) if which else real_functions.sine_and_versine(z)[0]


def _equal(first: Any, second: Any) -> Lanes:
    same = real_part(first).equals(real_part(second))
    if isinstance(first, Complex) or isinstance(second, Complex):
        return same & _imaginary_part(first).equals(_imaginary_part(second))
    return same


def _in_any_part(test: Callable[[Lanes], Lanes]) -> Callable[[Any], Lanes]:
    return lambda z: test(z.re) | test(z.im) if isinstance(z, Complex) else test(z)


_ON_VALUES: dict[str, Callable[..., Value]] = {
    "add": _add,
    "subtract": lambda first, second: _add(first, _negative(second)),
    "negative": _negative,
    "multiply": _multiply,
    "exp": _exp,
    "expm1": _expm1,
    "log": lambda z: _logarithm(z.number),
    "log1p": lambda z: _logarithm(1.0 + z.number, z.number),
    "with_excess": lambda z, excess: z._replace(excess=excess.number),
}
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "divide": operator.truediv,
    "power": _power,
    "sqrt": _sqrt,
    "sin": lambda z: _circular(z, 0),
    "cos": lambda z: _circular(z, 1),
    "joined": Complex,
    "real": real_part,
    "imag": _imaginary_part,
    "absolute": lambda z: real_functions.hypot(z.re, z.im) if isinstance(z, Complex) else abs(z),
    "angle": lambda z: real_functions.arctan2(_imaginary_part(z), real_part(z)),
    "minimum": lambda a, b: ((a < b) | is_nan(a)).select(a, b),
    "maximum": lambda a, b: ((a > b) | is_nan(a)).select(a, b),
    "fmin": lambda a, b: ((a < b) | is_nan(b)).select(a, b),
    "fmax": lambda a, b: ((a > b) | is_nan(b)).select(a, b),
    "copysign": lambda a, b: a.intrinsic("copysign", b),
    "sign": lambda x: (x > 0.0).select(1.0, (x < 0.0).select(-1.0, x)),
    "floor": lambda x: x.intrinsic("floor"),
    "ceil": lambda x: x.intrinsic("ceil"),
    "rint": lambda x: x.intrinsic("rint"),
    "spacing": lambda x: (x.bits + 1).bits - x,
    "hypot": real_functions.hypot,
    "arctan2": real_functions.arctan2,
    "arcsinh": real_functions.arcsinh,
    "sinh": real_functions.sinh,
    "erfcx": real_functions.erfcx,
    "wrightomega": real_functions.wrightomega,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "isnan": _in_any_part(is_nan),
    "isinf": _in_any_part(lambda x: abs(x).equals(inf)),
    "isfinite": lambda z: ~_in_any_part(lambda x: ~(abs(x) < inf))(z),
    "signbit": lambda x: (x.bits >> 63).equals(1),
}
_ON_TRUTHS_TOO: dict[str, Callable[..., Lanes]] = {
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "invert": operator.invert,
    "equal": _equal,
    "not_equal": lambda first, second: ~_equal(first, second),
}


def _as_number(value: Value) -> Value:
    """In arithmetic a truth value is 0 or 1."""
    if isinstance(value.number, Lanes) and value.number.type == TRUTHS:
        return Value(value.number.cast("uitofp", REALS))
    return value


def apply(operation: str, *operands: Value) -> Value:
    if operation == "where":
        return _where(*operands)
    if operation in _ON_TRUTHS_TOO:
        return Value(_ON_TRUTHS_TOO[operation](*(each.number for each in operands)))
    if operation in _ON_VALUES:
        return _ON_VALUES[operation](*map(_as_number, operands))
    return Value(_ON_NUMBERS[operation](*(_as_number(each).number for each in operands)))
