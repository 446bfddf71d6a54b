"""A model's values against routes that share no code with the product."""

import mpmath as mp
import numpy as np
from scipy import stats

from tests.support.laplace import Unsettled
from tests.support.sweep import laws
from tests.support.sweep.trial import Values

_CELLS = (8192, 4096, 3000)
"""The first grid gives a value, and the others show its error."""
_MOMENTS_BY_GRID = ("Layer", "Ceded", "Net", "Franchise", "Truncated", "MixedPoisson")


def by_scipy(case, x):
    if not isinstance(case.law, laws.Leaf):
        return
    frozen, density = case.law.frozen, "pmf" if case.law.is_count else "pdf"
    for call in ("cdf", "sf", density):
        truth = getattr(frozen, call)(np.floor(x) if case.law.is_count and call != "pmf" else x)
        moved = (getattr(frozen, call)(x * (1 + k * 1e-15)) for k in (-2, 2))
        slack = 0.0 if case.law.is_count else sum(abs(each - truth) for each in moved)
        # Some of SciPy's tails are plain complements.
        slack = slack + 1e-11 * truth + (1e-200 if call == "pdf" else 1e-15)
        case.record.compare("SciPy", case.subject.ask(call, x), Values(truth, slack))


def _chance(hits, size):
    """Of a sample, with limits that are passed once in a billion times."""
    low = stats.beta.ppf(1e-9, np.maximum(hits, 1), size - hits + 1) * (hits > 0)
    high = np.where(hits < size, stats.beta.isf(1e-9, hits + 1, np.maximum(size - hits, 1)), 1.0)
    return (low + high) / 2, (high - low) / 2 + 1e-15


def _tail_of(sample, x):
    """Draws carry roundings, so those close to x may count on either side."""
    near = 1e-12 * (abs(x) + np.median(abs(sample)) * (sample.min() < 0))
    (most, wide), (least, narrow) = (
        _chance((sample > (x + side * near)[:, None]).sum(axis=1), sample.size) for side in (-1, 1)
    )
    low, high = least - narrow, most + wide
    return Values((low + high) / 2, (high - low) / 2)


def by_simulation(case, x):
    if "Ruin" in case.text:  # The sweep has no exact draws of it.
        return
    case.record.compare("simulation", case.subject.sf(x), _tail_of(case.sample, x))


def own_draws(case, x):
    subject, size = case.subject, min(case.sample.size, 2000)
    draws, _ = subject.guarded(f"{subject.label}.rvs", 1, lambda: subject.dist.rvs(size, rng=1))
    case.record.compare("its own draws", subject.sf(x), _tail_of(draws, x))


def _on_grid(law, x, cells):
    """By call: values, and how far an atom or a kink close by could move them."""
    grid = laws.Grid(1.25 * x.max(), cells)
    whole, atoms = law.points(grid).on(grid)
    step, places, rest = grid.step, grid.step * np.arange(whole.size), whole - atoms
    reach = int(6 + 4 * law.draws_each**0.5)
    windows = [slice(max(node - reach, 0), node + reach) for node in (x / step).astype(int)]
    lumps = np.array([atoms[each].sum() for each in windows])
    bends = np.array([abs(np.diff(rest[each], 2)).max() for each in windows])
    cdf = np.interp(x, places + step / 2, np.cumsum(whole))
    limited = np.minimum(places, x[:, None]) @ whole + x * (1 - whole.sum())
    marks = np.array([np.inf, *map(float, law.landmarks())])
    by_kink = np.where(abs(x[:, None] - marks).min(axis=1) < reach * step, np.inf, 0.0)
    if law.draws_each > 10 and marks.size > 3:  # So many claims smear a comb over many cells.
        lumps, by_kink = lumps + np.interp(x, places, whole) * reach / 10, np.inf
    floor = 1e-9 * law.draws_each**0.5
    return {
        "cdf": (cdf, abs(lumps) + bends + floor),
        "pdf": (np.interp(x, places, rest) / step, (3 * bends + floor / 100) / step + by_kink),
        "limited_mean": (limited, (abs(lumps) + bends) * step * reach + floor * x),
    }


def by_grid(case, x):
    """Mean-preserving FFTs, with a grid for each group of points of like size."""
    groups = np.floor(np.log(np.where(x > 0, x, np.nan) / x.max()) / -2)
    for group in np.unique(groups[~np.isnan(groups)])[:3]:
        rows = np.flatnonzero(groups == group)
        try:
            fine, *coarse = (_on_grid(case.law, x[rows], cells) for cells in _CELLS)
        except Unsettled:
            continue
        for call, (truth, slack) in fine.items():
            slack = slack + 3 * sum(abs(each[call][0] - truth) for each in coarse)
            case.record.compare("a grid", case.subject.ask(call, x)[rows], Values(truth, slack))


def _summaries(raw):
    first, second, third, fourth = laws.cumulants_from(raw)
    if not second > 1e-14 * first**2 * (abs(fourth) > 1e3 * second**2):
        return {("mean",): first}
    return {
        ("mean",): first,
        ("var",): second,
        ("std",): mp.sqrt(second),
        ("skewness",): third / second**1.5,
        ("kurtosis",): fourth / second**2,
        ("cumulant", 3): third,
        ("moment", 2): raw[2],
        ("moment", 4): raw[4],
    }


@mp.workdps(60)
def by_moments(case):
    fine, *coarse = (_summaries(case.law.moments(cells)) for cells in _CELLS)
    if any(each.keys() != fine.keys() for each in coarse):
        raise Unsettled
    spread = float(fine.get(("std",), 0.0))
    # SciPy's own moments carry roundings, and those of order 3 and 4 cancel.
    units = {
        "mean": 1e-13 * spread,
        "skewness": 1e-7,
        "kurtosis": 1e-6,
        "cumulant": 1e-7 * spread**3,
    }
    for (call, *order), truth in fine.items():
        slack = 3 * sum(abs(each[call, *order] - truth) for each in coarse)
        slack += (3e-11 if call in ("mean", "var", "std") else 1e-7) * abs(truth)
        slack += units.get(call, 0.0)
        if any(name in case.text for name in _MOMENTS_BY_GRID):
            slack += 1e-8 * abs(truth) + (mp.inf if slack > 1e-3 * abs(truth) else 0)
        if mp.isfinite(truth) and mp.isfinite(slack):
            found = case.subject.ask(call, *order)
            case.record.compare("its parts' moments", found, Values(float(truth), float(slack)))
