"""True values from series over the claim count, in mpmath."""

from functools import cache

import mpmath as mp

mp.mp.dps = 40


def poisson(lam):
    lam = mp.mpf(lam)
    return cache(lambda n: mp.exp(n * mp.log(lam) - lam - mp.loggamma(n + 1)))


def negative_binomial(r, p):
    r, p = mp.mpf(r), mp.mpf(p)
    return cache(lambda n: mp.binomial(n + r - 1, n) * p**r * (1 - p) ** n)


def binomial(m, p):
    p = mp.mpf(p)
    return cache(lambda n: mp.binomial(m, n) * p**n * (1 - p) ** (m - n) if n <= m else mp.mpf(0))


def logarithmic(p):
    p = mp.mpf(p)
    return cache(lambda n: -(p**n) / n / mp.log1p(-p) if n else mp.mpf(0))


def zero_modified(count, p0):
    return cache(lambda n: (1 - mp.mpf(p0)) * count(n) / (1 - count(0)) if n else mp.mpf(p0))


def _regularised_gamma(a, y):
    """Both tails, each from the expansion that converges on its side."""
    front = mp.exp(a * mp.log(y) - y - mp.loggamma(a))
    if y < a + 1:
        lower = front / a * mp.hyp1f1(1, a + 1, y, maxterms=10**7)
        return lower, 1 - lower
    b = y + 1 - a
    c, d = mp.mpf(10) ** 300, 1 / b
    fraction, i = d, 0
    while abs(c * d - 1) > mp.mpf(10) ** -35 or not i:
        i, b = i + 1, b + 2
        d, c = 1 / (b - i * (i - a) * d), b - i * (i - a) / c
        fraction *= c * d
    return 1 - front * fraction, front * fraction


def point(call, x):
    """A functional at x of the constant 0."""
    values = {"cdf": x >= 0, "sf": x < 0, "pdf": 0, "pmf": x == 0, "stop_loss": max(-x, 0)}
    return mp.mpf(values[call])


def gamma(shape, scale, shift=0):
    """A functional at x of the total of n claims, each `shift` plus a gamma."""

    def total(n, call, x):
        a, y = n * mp.mpf(shape), (x - n * mp.mpf(shift)) / scale
        if not n:
            return point(call, x)
        if y <= 0:
            return mp.mpf({"sf": 1, "stop_loss": (a - y) * scale}.get(call, 0))
        density = mp.exp((a - 1) * mp.log(y) - y - mp.loggamma(a))
        if call == "pdf":
            return density / scale
        lower, upper = _regularised_gamma(a, y)
        return {"cdf": lower, "sf": upper, "stop_loss": scale * (y * density + (a - y) * upper)}[
            call
        ]

    return total


def normal(mean, sd):
    def total(n, call, x):
        if not n:
            return point(call, x)
        spread = sd * mp.sqrt(n)
        z = (x - n * mp.mpf(mean)) / spread
        loss = spread * (mp.npdf(z) - z * mp.ncdf(-z))
        return {
            "pdf": mp.npdf(z) / spread,
            "cdf": mp.ncdf(z),
            "sf": mp.ncdf(-z),
            "stop_loss": loss,
        }[call]

    return total


def inverse_gaussian(mean, shape):
    def total(n, call, x):
        if not n:
            return point(call, x)
        m, k = n * mp.mpf(mean), n * n * mp.mpf(shape)
        if k > 1e100 * x:
            return mp.mpf({"sf": 1, "stop_loss": m - x}.get(call, 0))
        root = mp.sqrt(k / x)
        z, mirror = root * (x / m - 1), mp.exp(2 * k / m) * mp.ncdf(-root * (x / m + 1))
        loss = (m - x) * mp.ncdf(-z) + (m + x) * mirror
        return {
            "pdf": root / x * mp.npdf(z),
            "cdf": mp.ncdf(z) + mirror,
            "sf": mp.ncdf(-z) - mirror,
            "stop_loss": loss,
        }[call]

    return total


def lattice(total_masses):
    """From `total_masses(n)`, the mass function of the total of n claims."""

    def total(n, call, x):
        if not n:
            return point(call, x)
        mass, k = total_masses(n), int(mp.floor(x))
        if call == "pmf":
            return mass(k) if k == x else mp.mpf(0)
        if call == "cdf":
            return mp.fsum(mass(j) for j in range(k + 1))
        result, j, seen = mp.mpf(0), k + 1, mp.fsum(mass(j) for j in range(k + 1))
        while (term := mass(j)) > result * 1e-25 or seen < 0.5:
            result, seen, j = (
                result + term * (j - x if call == "stop_loss" else 1),
                seen + term,
                j + 1,
            )
        return result

    return total


def compound(count, claims, call, x, centre=0):
    """The sum over n of P(N = n) times the functional of n claims, outwards from `centre`."""
    x, result = mp.mpf(x), mp.mpf(0)
    for direction in (1, -1):
        n, before, quiet = centre + (direction > 0), mp.inf, 0
        while n >= 0 and quiet < 6:
            weight = count(n)
            term = weight * claims(n, call, x) if weight else weight
            result += term
            fading = term <= before and term <= result * 1e-22
            quiet = (
                quiet + 1
                if fading and (result > 0 or not weight or n > 2 * abs(x) + 4 * centre + 3000)
                else 0
            )
            n, before = n + direction, term
    return result
