"""True values from series over the claim count, in mpmath."""

from functools import cache

import mpmath as mp

mp.mp.dps = 40
_INTEGRALS = {"pdf": -1, "cdf": 0, "sf": 0, "stop_loss": 1}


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


def lattice(total_masses, mean):
    """From `total_masses(n)`, the mass function of the total of n claims, and one claim's mean."""

    def total(n, call, x):
        if not n:
            return point(call, x)
        mass, k = total_masses(n), int(mp.floor(x))
        if call == "pmf":
            return mass(k) if k == x else mp.mpf(0)
        # Only the side away from the mean is summed.
        upper = k + 1 > n * mean
        j, tail, area = k + upper, mp.mpf(0), mp.mpf(0)
        while j >= 0 and (term := mass(j)) > tail * 1e-22:
            j, tail, area = j + (1 if upper else -1), tail + term, area + term * abs(j - x)
        if call == "stop_loss":
            return area if upper else area + n * mp.mpf(mean) - x
        return tail if upper == (call == "sf") else 1 - tail

    return total


def uniform(width):
    """The Irwin-Hall distribution."""

    def total(n, call, x):
        if not n:
            return point(call, x)
        with mp.workdps(60 + n):
            mirrored = call in ("sf", "stop_loss")
            y, power = n - x / width if mirrored else x / width, n + _INTEGRALS[call]
            terms = (
                (-1) ** k * mp.binomial(n, k) * (y - k) ** power for k in range(n + 1) if k < y
            )
            return mp.fsum(terms) / mp.factorial(power) * mp.mpf(width) ** _INTEGRALS[call]

    return total


def levy(scale):
    """InverseGamma(shape=1/2). The total of n claims has n**2 times the scale."""

    def total(n, call, x):
        if not n:
            return point(call, x)
        z = n * mp.sqrt(scale / x)
        density = z * mp.exp(-z * z) / (x * mp.sqrt(mp.pi))
        return density if call == "pdf" else mp.erf(z) if call == "sf" else mp.erfc(z)

    return total


def limited_exponential(limit):
    """min(X, limit) for X of mean 1, whose transform is (1 + s exp(-(1 + s) limit)) / (1 + s)."""

    def total(n, call, x):
        if not n or x < 1e-40:
            return point(call, x if not n else -1)
        with mp.workdps(60):
            below = mp.mpf(0)
            for k in range(min(n, int(x / limit)) + 1):
                y = x - k * mp.mpf(limit)
                weight = mp.binomial(n, k) * mp.exp(-k * mp.mpf(limit))
                for j in range(k + 1):
                    below += weight * (-1) ** j * mp.binomial(k, j) * _erlang(n - k + j, call, y)
            return (
                0 * below
                if x >= n * limit and call != "cdf"
                else 1 - below
                if call == "sf"
                else below
            )

    return total


@cache
def _erlang(n, call, y):
    if call == "pdf":
        return mp.exp(-y) * y ** (n - 1) / mp.factorial(n - 1) if n else 0
    return _erlang(n - 1, call, y) - _erlang(n, "pdf", y) if n else mp.mpf(1)


def compound(count, claims, call, x, centre=0):
    """The sum over n of P(N = n) times the functional of n claims, outwards from `centre`."""
    x, result = mp.mpf(x if isinstance(x, mp.mpf) else float(x)), mp.mpf(0)
    for direction in (1, -1):
        n, before, quiet = centre + (direction > 0), mp.inf, 0
        while n >= 0 and quiet < 6:
            weight = count(n)
            term = weight * claims(n, call, x) if weight else weight
            result += term
            fading = abs(term) <= result * (1e-22 if term <= before else 1e-45)
            trusted = result > 0 or not weight or n > min(2 * abs(x), 1e4) + 4 * centre + 3000
            quiet = quiet + 1 if fading and trusted else 0
            n, before = n + direction, term
    # A zero-modified count has a term at 0 however far off the others are.
    return result + count(0) * claims(0, call, x) if n >= 0 else result
