"""Elementary functions that keep their digits on real arrays, complex arrays and series."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammaln

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.complex_parts import exp_parts, expm1_parts, log1p_parts
from spa_gen.runtime.numerics.kernels import Symbolic, Wrapper, every, select, some
from spa_gen.runtime.numerics.measured import is_measured
from spa_gen.runtime.numerics.series import Series

Number: TypeAlias = Any
"""A real or complex array, or a series of them."""

_SPLIT_PAYS_FROM = 256


def value_of(z: Number) -> Array:
    return z.terms[0] if isinstance(z, Series) else z


def real_of(z: Number) -> Array:
    return value_of(z).real


def joined(re: Array, im: Array) -> Array:
    for part in (re, im):
        if isinstance(part, Symbolic):
            return part.recorder.record("joined", re, im)
    z = np.empty(np.shape(im), complex)
    z.real, z.imag = re, im
    return z


def _in_parts(function: Callable[..., tuple[Array, Array]], z: Array) -> Array:
    return joined(*function(np.array(z.real), np.array(z.imag)))


def _worth_splitting(z: Array) -> bool:
    return isinstance(z, np.ndarray) and z.dtype.kind == "c" and z.size >= _SPLIT_PAYS_FROM


def exp(z: Number) -> Number:
    if isinstance(z, Series):
        value = exp(z.terms[0])
        return z.exp(value, value)
    return _in_parts(exp_parts, z) if _worth_splitting(z) else np.exp(z)


def expm1(z: Number) -> Number:
    if isinstance(z, Series):
        return z.exp(expm1(z.terms[0]), exp(z.terms[0]))
    return _in_parts(expm1_parts, z) if _worth_splitting(z) else np.expm1(z)


def log(z: Number) -> Number:
    if isinstance(z, Series):
        return (z / z.terms[0]).log(log(z.terms[0]))
    return joined(np.log(np.abs(z)), np.angle(z)) if _worth_splitting(z) else np.log(z)


def log1p(z: Number) -> Number:
    if isinstance(z, Series):
        # Divisions would take a quarter of the time of a compiled series.
        return (z * (1 / (1 + z.terms[0]))).log(log1p(z.terms[0]))
    # NumPy's complex log1p loses the digits of a small argument.
    if isinstance(z, np.ndarray | np.generic) and z.dtype.kind == "c" or type(z) is complex:
        return _in_parts(log1p_parts, z)
    return np.log1p(z)


def sqrt(z: Number) -> Number:
    return z**0.5 if isinstance(z, Series) else np.sqrt(z)


def _wave(z: Series, turns: int) -> Series:
    sine, cosine = np.sin(z.terms[0]), np.cos(z.terms[0])
    cycle = (sine, cosine, -sine, -cosine)
    factorials = np.cumprod([1.0, *range(1, len(z.terms))])
    return z.compose([cycle[(order + turns) % 4] / f for order, f in enumerate(factorials)])


def sin(z: Number) -> Number:
    return _wave(z, 0) if isinstance(z, Series) else np.sin(z)


def cos(z: Number) -> Number:
    return _wave(z, 1) if isinstance(z, Series) else np.cos(z)


def where(condition: Array, chosen: Number, other: Number) -> Number:
    if type(chosen) is Series or type(other) is Series:
        series = chosen if type(chosen) is Series else other
        pairs = zip(series.like(chosen).terms, series.like(other).terms, strict=True)
        return Series([where(condition, a, b) for a, b in pairs])
    if type(chosen) is np.ndarray or type(other) is np.ndarray:
        return np.where(condition, chosen, other)
    return select(condition, chosen, other)


def either(condition: Array, chosen: Callable[[], Number], other: Callable[[], Number]) -> Number:
    """`where`, without the work on a branch that no element takes."""
    if every(condition):
        return chosen()
    return where(condition, chosen(), other()) if some(condition) else other()


def if_any(condition: Array, work: Callable[[], Sequence[Number]]) -> Sequence[Number]:
    """Results that are wanted only where the condition holds. Machine code skips them elsewhere."""
    if not isinstance(condition, Symbolic):
        return work()
    shapes: list[Number] = []

    def terms() -> list[Array]:
        shapes.extend(work())
        flat = (
            term for z in shapes for term in (z.terms if isinstance(z, Series | Wrapper) else [z])
        )
        return [term for term in flat if isinstance(term, Symbolic)]

    def outside(term: Array) -> Array:
        return next(results) if isinstance(term, Symbolic) else term

    results = iter(condition.recorder.if_any(condition, terms))
    return [z.map(outside) if isinstance(z, Series | Wrapper) else outside(z) for z in shapes]


def log1p_or(excess: Number, far: Callable[[], Number]) -> Number:
    """log(1 + excess), which equals `far()`: each form is used where it keeps its digits."""
    size = value_of(excess)
    if np.iscomplexobj(size):
        near = size.real**2 + size.imag**2 < 0.25
    elif isinstance(excess, Series):  # Derivatives cancel sooner than the value does.
        near = abs(size) < 0.5
    else:
        near = (size > -0.9) & (size < 1e300)
    if not np.iscomplexobj(size) and isinstance(size, Symbolic):
        value = where(near, log1p(excess), *if_any(~near, lambda: [far()]))
    else:
        value = either(near, lambda: log1p(excess), far)
    if isinstance(value, Symbolic):  # Then the compiler can take expm1 of it for nothing.
        return value.recorder.record("with_excess", value, excess)
    return value


def anchored(excess: Number, far: Number) -> Number:
    if hasattr(type(far), "plainly"):  # A wide number.
        return far.plainly(anchored, excess, far)
    return log1p_or(excess, lambda: far)


def log_sum(terms: Sequence[Number]) -> Number:
    """log(sum(exp(terms))), with an empty sum as minus infinity."""
    return reduce(log_add, terms) if terms else -np.inf


def log_add(first: Number, second: Number) -> Number:
    if type(first) is float and first == -np.inf:
        return second
    if type(second) is float and second == -np.inf:
        return first
    swap = real_of(first) < real_of(second)
    large, small = where(swap, second, first), where(swap, first, second)
    return where(real_of(small) == -np.inf, large, large + log1p(exp(small - large)))


def log_bernoulli(s: Number, p: Array) -> Number:
    """log(1 - p + p exp(s)), for any s and for p at either end."""
    if isinstance(s, Series) and is_measured(s) and some(likely := (p > 0.5) & (s.terms[0] == 0)):
        # Cumulants cancel as p nears 1, and those of the failures do not.
        return where(likely, s + log1p((1 - p) * expm1(-s)), log_bernoulli(s, p * ~likely))
    return log1p_or(p * expm1(s), lambda: log_add(np.log1p(-p), s + np.log(p)))


def logistic(s: Number) -> Number:
    return 1 / (1 + exp(-s))


def patched(s: Number, formula: Number, taylor: Sequence[Array]) -> Number:
    """A formula that is 0/0 at s = 0, replaced near there by its series from order 1."""
    if hasattr(type(s), "plainly"):  # A wide number.
        return s.plainly(patched, s, formula, tuple(taylor))
    near: Number = 0.0
    for coefficient in reversed(taylor):
        near = (near + coefficient) * s
    if isinstance(s, Series):  # The coefficients say nothing of higher orders.
        known = s.like(near).terms[: len(taylor) + 1]
        near = Series([*known, *[np.nan] * (len(s.terms) - len(known))])
    return where(abs(value_of(s)) ** 2 * taylor[1] < 2e-3, near, formula)


def power(base: Number, exponent: Number) -> Number:
    return exp(exponent * log(base)) if isinstance(exponent, Series) else base**exponent


def least(*values: Array) -> Array:
    return reduce(np.fmin, values)


def softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))


def log_beta(a: Array, b: Array) -> Array:
    """Two huge log gammas would cancel, so their difference comes from Stirling's series."""
    small, large, whole = np.minimum(a, b), np.maximum(a, b), a + b
    rise = (large - 0.5) * np.log1p(small / large) + small * (np.log(whole) - 1)
    first, second = 1 / large, 1 / whole
    rise = (
        rise
        - small * first * second / 12
        + (first * first * first - second * second * second) / 360
    )
    if np.any(large < 300):
        rise = np.where(large < 300, gammaln(whole) - gammaln(large), rise)
    return gammaln(small) - rise


def zero_if_rounding(weight: Array) -> Array:
    """A weight such as 1 - a - b is exactly 0 at a = 0.9 and b = 0.1."""
    return np.where(weight**2 < 1e-30, 0, weight)


def never_zero(shape: Array) -> Array:
    """For a formula that is 0/0 at a shape of 0. So small a one gives its limit to every digit."""
    return np.where(shape**2 < 1e-300, 1e-150, shape)
