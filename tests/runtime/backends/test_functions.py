"""The compiled elementary functions: against mpmath over their whole range, and NumPy at its ends.

A complex value's error is measured in ulps of its modulus, unless the test says otherwise.
"""

import operator
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from spa_gen.runtime.numerics.elementary import joined
from tests.support.backends import run_on

pytest.importorskip("llvmlite")

ULPS = 4
LARGEST, LEAST_NORMAL, LEAST = np.finfo(float).max, 2.0**-1022, 2.0**-1074
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, -3.0, np.inf, -np.inf, np.nan]


def compiled(function, *arguments):
    def kernel(*values):
        result = function(*values)
        return (result.real, result.imag) if np.iscomplexobj(result) else (result,)

    parts = run_on("compiled", kernel, arguments[0].size, *arguments)
    return joined(*parts) if len(parts) == 2 else parts[0]


def ulps(found, true):
    """Past overflow, a real value must be the right infinity, and a complex one not finite."""
    if (size := float(abs(true))) == np.inf:
        right = not np.isfinite(abs(found)) if np.iscomplexobj(found) else found == float(true)
        return 0 if right else np.inf
    if not np.isfinite(found):
        return np.inf
    return float(abs(mp.mpmathify(found) - true) / np.spacing(min(size, 2.0**1023)))


def errors(function, reference, *arguments):
    found = compiled(function, *arguments).tolist()
    rows = zip(*(each.tolist() for each in arguments), strict=True)
    with mp.workdps(40), np.errstate(all="ignore"):
        true = [reference(*map(mp.mpmathify, row)) for row in rows]
        return np.array([ulps(np.array(a)[()], b) for a, b in zip(found, true, strict=True)])


def assert_accurate(function, reference, *arguments, limit=ULPS):
    excess = errors(function, reference, *arguments) / limit
    worst = [each[excess.argmax()].item() for each in arguments]
    assert excess.max() <= 1, (
        f"{(excess > 1).sum()} miss, by up to {excess.max():.3g} times the limit at {worst}."
    )


def assert_as_numpy(function, *arguments, signed_zeros=True, or_nan=False):
    with np.errstate(all="ignore"):
        found, expected = compiled(function, *arguments), function(*arguments)
        same = np.ones(found.size, bool)
        for a, b in ((found.real, expected.real), (found.imag, expected.imag)):
            close = np.isclose(a, b, rtol=2e-15, atol=0, equal_nan=True)
            if signed_zeros:
                close &= (b != 0) | (np.signbit(a) == np.signbit(b))
            same &= close | (np.isnan(a) & or_nan)
    rows = zip(*(each[~same].tolist() for each in (found, expected, *arguments)), strict=True)
    assert [f"{a} for {b} at {at}" for a, b, *at in rows] == []


def known_fault(reason):
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


def near(*centres):
    """Each centre, its neighbours, and points at every scale of distance on both sides."""
    centres, shares = np.array(centres, float)[:, None], 2.0 ** -np.arange(1, 53, 3)
    return np.concatenate([centres, centres * (1 + shares), centres * (1 - shares)], axis=None)


def signed(*groups):
    values = np.concatenate(groups, axis=None)
    return np.concatenate([values, -values])


def sizes(count, seed=0):
    """Positive numbers, evenly spread over the exponents, with the ends of the range."""
    rng = np.random.default_rng(seed)
    spread = np.ldexp(rng.uniform(1, 2, count), np.linspace(-1074, 1023, count).astype(int))
    return np.concatenate([spread, [LEAST, 3 * LEAST, LEAST_NORMAL, 1.0, LARGEST]])


def between(low, high, count=400, seed=1):
    return np.random.default_rng(seed).uniform(low, high, count)


def grid(first, second):
    return map(np.array, zip(*product(first, second), strict=True))


def plane():
    """Pairs at every scale: with like sizes, with unlike sizes, and at the range's corners."""
    rng, size = np.random.default_rng(2), sizes(300)
    angle = rng.uniform(-np.pi, np.pi, size.size)
    ends = signed([LEAST, 3 * LEAST, 1e-310, LEAST_NORMAL, 1e-155, 1, 1e155, 1e308, LARGEST])
    groups = [
        (size * np.cos(angle), size * np.sin(angle)),
        (signed(size), rng.permutation(signed(size))),
        (between(-4, 4), between(-4, 4, seed=3)),
        tuple(grid(ends, ends)),
    ]
    x, y = (np.concatenate(each) for each in zip(*groups, strict=True))
    return x[(x != 0) & (y != 0)], y[(x != 0) & (y != 0)]


def log_size(z):
    return np.log(z.astype(complex)).real


def quarter_turns():
    """The doubles nearest to the zeros of the sine and the cosine."""
    turns = [*range(1, 120), *between(120, 63_000, 200).round(), 29 * 2**11, 63_661, 63_662, 10**9]
    with mp.workdps(40):
        return np.array([float(mp.pi / 2 * int(count)) for count in turns])


def true_erfcx(x):
    if abs(x) > 1e10:
        return (1 - 1 / (2 * x * x)) / (x * mp.sqrt(mp.pi)) if x > 0 else mp.inf
    with mp.workdps(70):
        return mp.exp(x * x) * mp.erfc(x)


def true_wrightomega(x):
    if x > 1e20:
        return x - mp.log(x)
    return mp.lambertw(mp.exp(x)) if x > -1000 else mp.mpf(0)


def true_expm1(z):
    re = mp.expm1(z.real) * mp.cos(z.imag) - 2 * mp.sin(z.imag / 2) ** 2
    return mp.mpc(re, mp.exp(z.real) * mp.sin(z.imag))


def true_log1p(z):
    return z - z * z / 2 if abs(z) < 1e-15 else mp.log(mp.fadd(1, z, exact=True))


POSITIVE = np.concatenate([sizes(700), between(0, 4), near(1, 2, 0.5**0.5, 2**0.5, LEAST_NORMAL)])
ANY = signed(POSITIVE, between(0, 50))
EXPONENTS = signed(
    ANY[ANY > 0], between(0, 760), near(np.log(2) / 2, 40, 708.396, np.log(LARGEST), 745.133, 1420)
)
ANGLES = signed(sizes(700), between(0, 7), between(0, 2e5), quarter_turns(), near(np.pi / 4, 1e5))
REAL = {
    "exp": (np.exp, mp.exp, EXPONENTS),
    "expm1": (np.expm1, mp.expm1, EXPONENTS),
    "log": (np.log, mp.log, POSITIVE),
    "log1p": (np.log1p, mp.log1p, np.append(ANY[ANY > -1], near(0.5**0.5 - 1, 2**0.5 - 1))),
    "sqrt": (np.sqrt, mp.sqrt, POSITIVE),
    "sin": (np.sin, mp.sin, ANGLES),
    "cos": (np.cos, mp.cos, ANGLES),
    "sinh": (np.sinh, mp.sinh, np.append(EXPONENTS, signed(near(710.4758)))),
    "arcsinh": (np.arcsinh, mp.asinh, np.append(ANY, near(1e300))),
    "erfcx": (special.erfcx, true_erfcx, np.append(ANY, near(3.75, -26.6287))),
    "wrightomega": (special.wrightomega, true_wrightomega, np.append(EXPONENTS, near(30, 1e20))),
    "abs": (np.abs, abs, ANY),
    "angle": (np.angle, mp.arg, ANY),
}
OF_TWO_REALS = {
    "arctan2": (np.arctan2, mp.atan2),
    "hypot": (np.hypot, mp.hypot),
    "divide": (np.divide, operator.truediv),
}

PLANE = joined(*plane())
AROUND_ONE = np.outer([1, 1 + 1e-9, 0.9], np.exp(1j * signed(np.geomspace(1e-20, 3, 60)))).ravel()
WAVES = np.concatenate(
    [
        PLANE,
        joined(between(-760, 760, ANGLES[::4].size), ANGLES[::4]),
        joined(*grid(signed([1e-300, 1e-17, 1e-8, 1]), quarter_turns()[:40])),
    ]
)
COMPLEX = {
    "exp": (np.exp, mp.exp, WAVES),
    "expm1": (np.expm1, true_expm1, WAVES),
    "log": (np.log, mp.log, np.append(PLANE, AROUND_ONE)),
    "log1p": (np.log1p, true_log1p, np.concatenate([PLANE, AROUND_ONE - 1, AROUND_ONE - 2])),
    "sqrt": (np.sqrt, mp.sqrt, PLANE),
    "sin": (np.sin, mp.sin, joined(WAVES.imag, WAVES.real)),
    "cos": (np.cos, mp.cos, joined(WAVES.imag, WAVES.real)),
    "abs": (np.abs, abs, PLANE),
    "angle": (np.angle, mp.arg, PLANE),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_function_over_its_range(name):
    # erfcx is a fitted series of 24 terms, which gathers more roundings than the others.
    assert_accurate(*REAL[name], limit=6 if name == "erfcx" else ULPS)


@pytest.mark.parametrize("name", REAL)
def test_a_real_function_at_special_values(name):
    assert_as_numpy(REAL[name][0], np.append(SPECIAL, signed([1e-300, 1e4, 1e300])))


@pytest.mark.parametrize("name", OF_TWO_REALS)
def test_a_function_of_two_reals_over_its_range(name):
    assert_accurate(*OF_TWO_REALS[name], *plane())


@pytest.mark.parametrize("name", OF_TWO_REALS)
def test_a_function_of_two_reals_at_special_values(name):
    x, y = grid(SPECIAL, SPECIAL)
    if name == "hypot":  # Infinity with NaN is among the known faults below, as a complex abs.
        z = joined(x, y)
        x, y = (each[~(np.isinf(z) & np.isnan(z))] for each in (x, y))
    assert_as_numpy(OF_TWO_REALS[name][0], x, y)


@pytest.mark.parametrize("name", COMPLEX)
def test_a_complex_function_over_its_range(name):
    assert_accurate(*COMPLEX[name])


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos"])
def test_a_small_imaginary_part_keeps_its_own_digits(name):
    function, reference, _ = COMPLEX[name]
    z = joined(between(0.1, 30), np.geomspace(1e-250, 1e-3, 400))
    assert_accurate(lambda z: function(z).imag, lambda z: reference(z).imag, z)


@pytest.mark.parametrize("name", COMPLEX)
def test_a_complex_function_on_the_axes(name):
    """The sign of a zero chooses the side of a branch cut."""
    z = joined(*grid(SPECIAL, SPECIAL))
    assert_as_numpy(COMPLEX[name][0], z[np.isfinite(z) & ((z.real == 0) | (z.imag == 0))])


@pytest.mark.parametrize("name", COMPLEX)
def test_a_complex_function_of_infinity_or_nan_gives_numpys_value_or_nan(name):
    z = joined(*grid(SPECIAL, SPECIAL))
    assert_as_numpy(COMPLEX[name][0], z[~np.isfinite(z)], signed_zeros=False, or_nan=True)


@pytest.mark.parametrize("name", ["log", "log1p", "sqrt", "abs", "angle"])
def test_a_complex_function_keeps_its_limits_at_infinity(name):
    z = joined(*grid(SPECIAL, SPECIAL))
    assert_as_numpy(COMPLEX[name][0], z[np.isinf(z) & ~np.isnan(z)])


@pytest.mark.parametrize("function", [np.exp, np.expm1])
def test_a_complex_exponential_of_the_log_of_zero(function):
    assert_as_numpy(function, joined(*grid([-np.inf], SPECIAL[:-3])))


@known_fault("Machine code gives NaN, as it spends no time on C's rules for infinities.")
@pytest.mark.parametrize(
    "function, z",
    [
        (np.exp, complex(np.inf, 0)),
        (np.exp, complex(-np.inf, np.nan)),
        (np.sin, complex(0, np.inf)),
        (np.abs, complex(np.inf, np.nan)),
        (lambda z: 1 / z, complex(np.inf, 1)),
        (lambda z: 1 / z, 0j),
    ],
)
def test_an_infinity_that_meets_zero_or_nan(function, z):
    assert_as_numpy(function, np.full(2, z), signed_zeros=False)


@pytest.mark.parametrize("kinds", ["complex/complex", "complex/real", "real/complex"])
def test_complex_division_over_its_range(kinds):
    """As in NumPy, that range is of the divisors whose reciprocals are normal numbers."""
    shuffled = np.random.default_rng(4).permutation(PLANE)
    pair = np.tile(PLANE, 3), np.concatenate([shuffled, np.roll(PLANE, 1), PLANE.conj()])
    a, b = (z.real if kind == "real" else z for z, kind in zip(pair, kinds.split("/"), strict=True))
    kept = (log_size(b) >= np.log(LEAST_NORMAL)) & (log_size(b) <= -np.log(LEAST_NORMAL))
    assert_accurate(np.divide, operator.truediv, a[kept], b[kept])


def test_complex_division_at_special_values_gives_numpys_value_or_nan():
    z = joined(*grid(SPECIAL, SPECIAL))
    a, b = grid(z, z)
    kept = ~np.isfinite(a) | ~np.isfinite(b) | (a == 0) | (b == 0)
    assert_as_numpy(np.divide, a[kept], b[kept], signed_zeros=False, or_nan=True)


@pytest.mark.parametrize("exponent", [-8, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 2.5, 3, 8])
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_a_small_constant_power(kind, exponent):
    """These are multiplied out, with a rounding for each factor."""
    base = PLANE[::3] if kind == "complex" else POSITIVE if exponent % 1 else ANY[::2]
    if exponent < 0:
        base = base[abs(exponent * log_size(base)) < 708]
    assert_accurate(lambda x: x**exponent, lambda x: x**exponent, base, limit=ULPS + abs(exponent))


@known_fault("The positive power overflows before it is inverted.")
@pytest.mark.parametrize("base", [1e156, 1e156 + 1e156j])
def test_a_negative_constant_power_that_underflows(base):
    assert_accurate(lambda x: x**-2, lambda x: x**-2, np.full(2, base))


def powers(bases):
    """Exponents that take the bases to every size of result, and a little past the range."""
    bases = bases[abs(np.log(bases)) > 1e-17]
    return bases, between(-760, 760, bases.size) / abs(np.log(bases))


@pytest.mark.parametrize("kind", ["real", "negative", "complex", "complex exponent"])
def test_any_power_is_as_good_as_the_rounding_of_its_log_allows(kind):
    base, exponent = powers(PLANE if "complex" in kind else POSITIVE)
    if kind == "negative":
        base, exponent = -base, exponent.round()
    if kind == "complex exponent":
        exponent = exponent * np.exp(1j * between(-3, 3, base.size))
    limit = ULPS * (1 + abs(exponent * np.log(abs(base) if kind == "negative" else base)))
    assert_accurate(np.power, mp.power, base, exponent, limit=limit)


@known_fault("exp(y log x) loses about |y log x| ulps.")
def test_any_real_power_to_a_few_ulps():
    assert_accurate(np.power, mp.power, *powers(POSITIVE))


@pytest.mark.parametrize(
    "bases",
    [
        [0.0, 0.5, -0.5, 2.0, -2.0, 3.0, -3.0, np.inf, np.nan],
        pytest.param([-0.0], marks=known_fault("An odd power loses the sign.")),
        pytest.param([1.0, -1.0], marks=known_fault("An infinite power is NaN, not 1.")),
        pytest.param([-np.inf], marks=known_fault("A fractional power is NaN, not inf or 0.")),
    ],
)
def test_a_real_power_at_special_values(bases):
    assert_as_numpy(np.power, *grid(bases, SPECIAL))
