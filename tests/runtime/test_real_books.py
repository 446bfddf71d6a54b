"""Books and rows of limited, heavy and scattered claims, against FFTs and enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spa_gen as sg
from tests.support.grid_book import LOG_PGF, GridBook, beta_limited_mean, lognormal_limited_mean
from tests.support.models import dist

LIMITED = "Compound({}, Layer(Lognormal(mu=mu, sigma=sigma), deductible=d, limit=top))"


def policies(rows, claims, seed=0):
    rng = np.random.default_rng(seed)
    mu, sigma = rng.uniform([0, 0.8], [1.5, 1.6], (rows, 2)).T
    terms = {"d": rng.choice([0, 0.5, 2], rows), "top": rng.integers(80, 400, rows) / 8}
    return {"c": claims * rng.dirichlet(np.full(rows, 3)), "mu": mu, "sigma": sigma, **terms}


def on_grid(count, table, copies=1, step=1 / 128, cells=2**17):
    mu, sigma, d, top = (table[name][:, None] for name in ("mu", "sigma", "d", "top"))

    def limited_mean(u):
        paid = lognormal_limited_mean(d + np.minimum(u, top), mu, sigma)
        return paid - lognormal_limited_mean(d, mu, sigma)

    return GridBook(count, table["c"], limited_mean, step, cells, copies)


def book_of(count, table, copies=1):
    return dist(LIMITED.format(count), **{k: np.tile(v, copies) for k, v in table.items()}).sum()


@pytest.mark.parametrize("count", LOG_PGF)
@pytest.mark.parametrize(("claims", "copies"), [(1.5, 1), (0.4, 30)])
def test_a_different_limit_on_each_row(count, claims, copies):
    table = policies(20, claims)
    # A quantile on a limit needs fine cells, as their error then falls only with the step.
    step, cells = (1 / 2048, 2**19) if copies == 1 else (1 / 128, 2**17)
    book, grid = book_of(count, table, copies), on_grid(count, table, copies, step, cells)
    x, tail = grid.sf_mid_cell(cell := int(54.7 / step))
    assert_allclose(book.sf(x), tail, 3e-6)
    assert_allclose(book.stop_loss(cell * step), grid.stop_loss(cell), 3e-6)
    assert_allclose(book.tvar(0.995), grid.tvar(0.995), 1e-6)
    assert_allclose(book.contributions(0.995), grid.shares(0.995), 3e-5)


def test_shares_of_many_rows_that_expect_less_than_one_claim():
    table = policies(20, 0.01)
    book, grid = book_of("Poisson(c)", table, 30), on_grid("Poisson(c)", table, 30, 1 / 512)
    assert_allclose(book.contributions(0.99), grid.shares(0.99), 3e-5)


def test_shares_at_a_quantile_that_is_on_a_limit():
    table = policies(10, 1.0) | {"top": np.tile([8.0, 32.0], 5)}
    book = book_of("Poisson(c)", table)
    p = book.cdf(40) - book.pmf(40) / 3
    # On a limit a grid's error falls only with the step, so two grids are extrapolated.
    rough, fine = (on_grid("Poisson(c)", table, 1, 2.0**-k, 2 ** (k + 8)).shares(p) for k in (8, 9))
    assert_allclose(book.contributions(p), 2 * fine - rough, 1e-5)


def test_a_book_too_large_to_sketch_in_full():
    table = policies(20, 0.05)
    book, grid = book_of("Poisson(c)", table, 500), on_grid("Poisson(c)", table, 500)
    assert_allclose(book.tvar(0.995), grid.tvar(0.995), 1e-6)
    assert_allclose(book.contributions(0.995), grid.shares(0.995), 1e-5)


@pytest.mark.parametrize("count", ["Poisson(c)", "NegativeBinomial(n=2, mean=c)"])
def test_one_rare_huge_row_beside_one_that_is_sure_to_claim(count):
    table = {"c": [1e-4, 16], "mu": [9, 0], "sigma": [1, 1.2], "d": [0, 0], "top": [1e99, 1e99]}
    table = {name: np.array(column, float) for name, column in table.items()}
    book = dist(
        f"Compound({count}, Lognormal(mu=mu, sigma=sigma))",
        c=table["c"],
        mu=table["mu"],
        sigma=table["sigma"],
    ).sum()
    grid = on_grid(count, table)
    assert_allclose(book.tvar(0.9), grid.tvar(0.9), 2e-6)
    assert_allclose(book.contributions(0.9), grid.shares(0.9), 2e-5)


def test_rows_all_at_once():
    table = policies(12, 100)
    values = dist(LIMITED.format("Poisson(c)"), **table).tvar(0.99)
    rows = ({name: column[[row]] for name, column in table.items()} for row in range(12))
    assert_allclose(values, [on_grid("Poisson(c)", row).tvar(0.99) for row in rows], 2e-6)


@pytest.mark.parametrize(("a", "b"), [(0.002, 5), (0.3, 0.4), (2, 1e5), (400, 700)])
def test_beta_losses(a, b):
    scale = 1 if b < 1e5 else 1e4
    grid = GridBook(
        "Poisson(c)", 3, lambda u: scale * beta_limited_mean(u[None] / scale, a, b), 2**-15, 2**20
    )
    model = dist(f"Compound(Poisson(3), Beta(a={a}, b={b}, scale={scale}))")
    assert_allclose(model.tvar(0.999), grid.tvar(0.999), 2e-6)
    single, truth = dist(f"Beta(a={a}, b={b})"), stats.beta(a, b)
    x = truth.isf([0.01, 1e-4])
    assert_allclose(single.sf(x), truth.sf(x), 1e-6)


def test_beta_by_its_mean_and_deviation():
    assert_allclose(dist("Beta(mean=2, sd=3, scale=50)").stats("mv"), [2, 9])
    with pytest.raises(sg.ParameterError, match="sd"):
        dist("Beta(mean=2, sd=s, scale=5)", s=3)


def enumerated(sizes, chances, p):
    """The quantile, and each row's share."""
    outcomes = np.array(list(product((0, 1), repeat=len(sizes))))
    masses = np.where(outcomes, chances, 1 - chances).prod(axis=1)
    order = np.argsort(-(totals := outcomes @ sizes))
    counted = np.diff(np.minimum(np.cumsum(masses[order]), 1 - p), prepend=0)
    return totals[order][counted > 0][-1], counted @ outcomes[order] * sizes / (1 - p)


def test_equal_totals_of_falling_rows_share_their_atom():
    scales = -np.array([100, 100, 90, 80, 100, 60, 95, 90, 80, 75, 55, 85])
    shifts = np.array([400, 220, 400, 220, 200, 300, 300, 280, 220, 280, 360, 240])
    outcomes = np.array(list(product((2, 5), repeat=12))) * scales + shifts
    totals = outcomes.sum(axis=1)
    quantile = np.sort(totals)[2047]
    tie = (2048 - np.sum(totals > quantile)) / np.sum(totals == quantile)
    shares = np.where(totals == quantile, tie, totals > quantile) @ outcomes / 2048
    rows = dist("a*Empirical([0.02, 0.05]) + b", a=scales / 100, b=shifts / 1e4)
    assert_allclose(rows.sum().contributions(0.5), shares / 1e4, 1e-9)


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(3, 13), st.booleans())
def test_a_few_large_atoms(seed, rows, has_both_signs):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(8, 1, rows).round(2) * rng.choice([1, -1 if has_both_signs else 1], rows)
    chances = rng.uniform(0.01, 0.7, rows)
    book = dist("size*Bernoulli(p)", size=sizes, p=chances).sum()
    quantile, shares = enumerated(sizes, chances, 0.93)
    assert_allclose(book.ppf(0.93), quantile, 1e-6, 1e-6)
    assert_allclose(book.contributions(0.93), shares, 1e-5, 1e-6)


@pytest.mark.parametrize("seed", [54, 64, 74])
def test_atoms_of_both_signs_beside_a_rare_huge_one(seed):
    """The series' tilt would magnify any false atom on its list."""
    rng, rows = np.random.default_rng(seed), 4 + seed % 11
    sizes = rng.lognormal(8, 1, rows).round(2) * rng.choice([1, -1], rows)
    chances = rng.uniform(0.01, 0.7, rows)
    sizes[0], chances[0] = 1000 * sizes[0], 1e-3
    book = dist("size*Bernoulli(p)", size=sizes, p=chances).sum()
    quantile, shares = enumerated(sizes, chances, 0.93)
    assert_allclose([book.ppf(0.93), book.tvar(0.93)], [quantile, shares.sum()], 1e-6)


def test_a_quantile_just_past_the_limit_of_a_rare_huge_row():
    """That row all but always pays its limit, so the others' median is added to it."""
    claim = "Layer(Gamma(shape=k, scale=s), limit=top)"
    terms = {"k": [14, *[2] * 11], "s": [5e7, *[500] * 11], "top": [2.5e7, *[1e6] * 11]}
    book = dist(f"Compound(Bernoulli(c), {claim})", c=[1e-3, *[1] * 11], **terms).sum()
    assert_allclose(book.ppf(0.9995), 2.5e7 + stats.gamma(22, scale=500).median(), 1e-6)


@pytest.mark.parametrize("count", LOG_PGF)
@pytest.mark.parametrize("unit", [1, 64])
def test_loans(count, unit):
    rng = np.random.default_rng(3)
    sizes, c = unit * np.ceil(rng.lognormal(6, 1, 40) / unit), rng.uniform(0.002, 0.03, 40)
    grid = GridBook(count, c, lambda u: np.minimum(u, sizes[:, None]), unit, 2**17 // unit, 25)
    book = dist(f"size*{count}", size=np.tile(sizes, 25), c=np.tile(c, 25)).sum()
    assert book.ppf(0.995) == unit * np.argmax(grid.tails <= 0.005)
    assert_allclose(book.contributions(0.995), grid.shares(0.995), 1e-6)


def test_a_long_table_with_few_claims():
    losses = np.random.default_rng(0).pareto(1.3, 2000).round(4) + 1
    cells = np.rint(losses * 1e4).astype(int)
    claim = np.bincount(cells[cells < 2**21], minlength=2**22) / cells.size
    damping = np.exp(-16 * np.arange(2**22) / 2**22)
    cdf = np.cumsum(np.fft.irfft(np.exp(3 * (np.fft.rfft(claim * damping) - 1))) / damping)
    year = sg.build(sg.Compound(sg.Poisson(3), sg.Empirical(losses))).distribution()
    assert_allclose(year.ppf(0.99), np.argmax(cdf >= 0.99) / 1e4, 1e-6)


def test_a_saddlepoint_tail_of_a_large_limited_book():
    """Against Lugannani and Rice's formula on the cells of a fine grid."""
    table, copies, step = policies(20, 1), 15, 1 / 512
    mu, sigma, d, top = (table[name][:, None] for name in ("mu", "sigma", "d", "top"))
    y = step * np.arange(51 * 512)
    paid = lognormal_limited_mean(d + np.minimum(np.append(y, 51), top), mu, sigma)
    rates = -copies * table["c"] @ np.diff(np.diff(paid), prepend=0) / step
    s = optimize.brentq(lambda s: rates @ (y * np.exp(s * y)) - 250, 0, 1)
    w = np.sqrt(2 * (250 * s - rates @ np.expm1(s * y)))
    u = s * np.sqrt(rates @ (y**2 * np.exp(s * y)))
    expected = stats.norm.sf(w) + stats.norm.pdf(w) * (1 / u - 1 / w)
    book = book_of("Poisson(c)", table, copies)
    assert_allclose(book.sf(250, method="saddlepoint"), expected, 1e-6)
