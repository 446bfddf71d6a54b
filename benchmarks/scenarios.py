"""Values from scenarios beside plain simulation, and how often their stated errors hold."""

import warnings

import numpy as np
from scipy import integrate, special, stats

import spa_gen as sg
from benchmarks.real_books.case import Case, compare
from benchmarks.real_books.credit import loans
from tests.support import towers

LEVEL, LIMIT = 0.995, 1e6
LIMITED = "Compound(Poisson(c), Layer(Lognormal(mu=mu, sigma=sigma), limit=top))"
TOWER = ((2, 3, 3, 15), (5, 5, 0, 15), (10, 15, 0, 30))
"""Each layer's deductible, limit, annual deductible and annual limit."""


def worst_mean(totals):
    start = round(LEVEL * totals.size)
    return np.partition(totals, start)[start:].mean()


def against_itself(title, ours, peer, baseline, rtol):
    return Case(
        f"{title} (errors against rtol={rtol})", ours, peer, baseline, lambda: ours(rtol=rtol)
    )


def copula_case(count):
    rng, module = np.random.default_rng(0), sg.build(LIMITED)
    rows = rng.uniform([5, 9, 1.2], [80, 10.5, 1.9], (count, 3))

    def ours(**options):
        lines = (module.distribution(c=c, mu=mu, sigma=sigma, top=LIMIT) for c, mu, sigma in rows)
        named = {str(index): line for index, line in enumerate(lines)}
        return sg.Portfolio(named, sg.GaussianCopula(0.3)).tvar(LEVEL, **options)

    def simulated():
        common, totals, step = rng.standard_normal(10**6), 0, LIMIT / 1000
        for c, mu, sigma in rows:
            above = np.r_[special.ndtr((mu - np.log(step * np.arange(0.5, 1000))) / sigma), 0]
            masses = np.fft.irfft(np.exp(c * np.fft.rfft(-np.diff(above, prepend=0), 2**16)))
            scores = 0.3**0.5 * common + 0.7**0.5 * rng.standard_normal(common.size)
            totals += step * np.searchsorted(np.cumsum(masses), special.ndtr(scores))
        return worst_mean(totals)

    title = f"TVaR of {count} lines of limited claims under a Gaussian copula"
    return against_itself(title, ours, "1e6 draws from FFTs", simulated, 1e-4)


def programme_case(claims, years=200_000):
    rng, module = np.random.default_rng(0), sg.build(LIMITED)
    keys = "deductible", "limit", "annual_deductible", "annual_limit"
    tower = {str(each): sg.ExcessOfLoss(**dict(zip(keys, each, strict=True))) for each in TOWER}

    def ours(**options):
        gross = module.distribution(c=claims, mu=-1.2, sigma=1.45, top=25)
        return gross.cede(tower).net.tvar(LEVEL, **options)

    def simulated():
        year = np.repeat(np.arange(years), rng.poisson(claims, years))
        sizes = np.minimum(rng.lognormal(-1.2, 1.45, year.size), 25)
        net, year, sizes = np.bincount(year, sizes, years), year[sizes > 2], sizes[sizes > 2]
        for deductible, limit, annual_deductible, annual_limit in TOWER:
            total = np.bincount(year, np.clip(sizes - deductible, 0, limit), years)
            net -= np.clip(total - annual_deductible, 0, annual_limit)
        return worst_mean(net)

    title = f"TVaR of {claims} claims a year, net of three layers with annual terms"
    return against_itself(title, ours, f"{years:,} simulated years", simulated, 2e-4)


def sectors_case(rows=5000, sectors=10):
    rng = np.random.default_rng(0)
    (exposure, pd), sector = loans(rng, rows), rng.integers(sectors, size=rows)
    mix = " + ".join(f"w{j}*Z{j}" for j in range(sectors))
    factors = ", ".join(f"Z{j}=Normal(mean=0, sd=1)" for j in range(sectors))
    chance = f"normal_cdf((normal_ppf(pd) - sqrt(0.2)*({mix}))/sqrt(0.8))"
    module = sg.build(f"WithFactors(exposure*Bernoulli({chance}), {factors})")
    weights = {f"w{j}": 1.0 * (sector == j) for j in range(sectors)}

    def ours(**options):
        return module.distribution(exposure=exposure, pd=pd, **weights).sum().tvar(LEVEL, **options)

    def simulated():
        edges, totals = special.ndtri(pd), []
        for economies in rng.standard_normal((500, 100, sectors)):
            assets = 0.2**0.5 * economies[:, sector] + 0.8**0.5 * rng.standard_normal((100, rows))
            totals.append((assets < edges) @ exposure)
        return worst_mean(np.ravel(totals))

    title = f"TVaR of {rows:,} loans in {sectors} Gaussian sectors"
    return against_itself(title, ours, "50,000 scenarios", simulated, 5e-4)


def two_heavy_lines(rng):
    """A tail, by quadrature over the first line. Either may have no variance."""
    shapes, rho, x = rng.uniform(1.2, 4, 2), rng.uniform(-0.3, 0.8), 10 ** rng.uniform(0, 2)
    module, (first, second) = sg.build("Lomax(shape=a, scale=1)"), map(stats.lomax, shapes)

    def beyond(z):
        rest = -special.ndtri(second.sf(x - first.isf(special.ndtr(-z))))
        return stats.norm.pdf(z) * special.ndtr((rho * z - rest) / (1 - rho**2) ** 0.5)

    top = -special.ndtri(first.sf(x))
    truth = first.sf(x) + integrate.quad(beyond, -9, top, epsabs=0, epsrel=1e-7, limit=200)[0]
    lines = {str(a): module.distribution(a=a) for a in shapes}
    return sg.Portfolio(lines, sg.GaussianCopula(rho)).sf(x, full_output=True), truth


def t_lines(rng):
    """Their total has a t distribution too."""
    count, df, rho = rng.integers(2, 7), rng.uniform(3, 12), rng.uniform(0, 0.7)
    line, level = sg.build("scipy.t(df=k, loc=5)").distribution(k=df), 1 - 10 ** rng.uniform(-3, -1)
    firm = sg.Portfolio(dict.fromkeys(map(str, range(count)), line), sg.TCopula(rho, df))
    truth = stats.t.ppf(level, df, 5 * count, np.sqrt(count * (1 + rho * (count - 1))))
    return firm.ppf(level, full_output=True), truth


def tower_on_a_lattice(rng):
    weights = rng.dirichlet([20, 10, 6, 3, 1])
    rate, level = rng.uniform(0.3, 2.5), 1 - 10 ** rng.uniform(-3, -1)
    masses, amounts = towers.outcomes(lambda z: np.exp(rate * (z - 1)), weights)
    gross = sg.build("s*Poisson(r)").distribution(s=towers.SIZES, r=rate * weights).sum()
    side = rng.choice(["net", "ceded"])
    found = getattr(gross.cede(towers.TREATIES), side).tvar(level, full_output=True)
    return found, towers.tvar(masses, amounts[side], level)


def coverage(draw, seeds=100):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sg.AccuracyWarning)
        found = [draw(np.random.default_rng(seed)) for seed in range(seeds)]
    ratios = np.array([abs(value - truth) / error for (value, error), truth in found])
    print(
        f"{draw.__name__}: the stated error holds in {np.sum(ratios <= 1)} of {seeds}; the true "
        f"one is at most {ratios.max():.2f} of it; {len(caught)} warned",
        flush=True,
    )


def run():
    compare(copula_case(8), "2")
    compare(copula_case(30))
    compare(programme_case(60), "1")
    compare(programme_case(6))
    compare(sectors_case(), "1, at a tenth of the error")
    for draw in (two_heavy_lines, t_lines, tower_on_a_lattice):
        coverage(draw)
