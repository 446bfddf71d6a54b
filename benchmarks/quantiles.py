"""One exact quantile beside the FFT packages, and as the claim count grows."""

import logging
import warnings
from contextlib import suppress
from functools import partial
from importlib.util import find_spec

import gemact
import mpmath as mp
import twiggy

from benchmarks.contest import contest, error_against, race
from generated import operational_risk, poisson_gamma
from tests.support import series


def by_gemact(severity, level, step, nodes, **options):
    return gemact.LossModel(
        frequency=gemact.Frequency(dist="poisson", par={"mu": 100}),
        severity=gemact.Severity(**severity),
        aggr_loss_dist_method="fft",
        sev_discr_step=step,
        n_aggr_dist_nodes=nodes,
        **options,
    ).ppf(level)


def gamma_by_gemact():
    """GEMAct refuses its own cdf when a rounding makes it negative, so find a length that works."""
    severity = {"dist": "gamma", "par": {"a": 2, "scale": 500}}
    for length in range(4096, 2**16, 512):
        work = partial(by_gemact, severity, 0.995, 8, 2**16, n_sev_discr_nodes=length)
        with suppress(ValueError):
            work()
            return work
    raise RuntimeError("GEMAct gave no answer.")


def by_aggregate(severity, level, step, log2):
    """A contender only where the Python version allows the package."""
    if not find_spec("aggregate"):
        return {}
    from aggregate import build

    warnings.filterwarnings("ignore", module="aggregate")
    program = f"agg Peer 100 claims sev {severity} poisson"
    build(program, bs=step, log2=log2)  # The first call compiles its parser.
    return {
        f"aggregate, step {step}, 2^{log2}": lambda: build(
            program, bs=step, log2=log2, normalize=False
        ).q(level)
    }


def by_prospicio(family, arguments, level, step, log2, severity_log2):
    """Each grid is the smallest that comes within 1e-4."""
    if not find_spec("prospicio"):
        return {}
    from prospicio import aggregate, distributions

    def quantile():
        claim = getattr(distributions, family)(*arguments)
        grid, _ = distributions.Grid.local_moment(claim, step, 2**severity_log2)
        return aggregate.fft(distributions.Poisson(100.0), grid, 2**log2)[0].quantile(level)

    return {f"prospicio, step {step}, 2^{log2}": quantile}


def gamma_quantile(claims=100):
    return poisson_gamma.distribution(lambda_=claims, alpha=2, theta=500).ppf(0.995)


def lognormal_quantile(claims=100):
    return operational_risk.distribution(lambda_=claims, mu=0, sigma=2).ppf(0.999)


def growth(quantile, few, many, target):
    before, after = race(lambda: quantile(few), lambda: quantile(many), budget=2)[0]
    print(
        f"  time at {many:g} claims over that at {few:g}: {after / before:.2f} (target: {target})"
    )


def run():
    logging.disable(logging.WARNING)
    twiggy.emitters.clear()  # GEMAct's log.
    count, claims = series.poisson(100), series.gamma(2, 500)
    truth = mp.findroot(
        lambda x: series.compound(count, claims, "sf", x, 100) - 0.005, 133_000, tol=1e-30
    )
    contest(
        "One 99.5% quantile, Poisson(100) with Gamma(shape=2, scale=500)",
        "10 against GEMAct",
        gamma_quantile,
        {"GEMAct, step 8, 2^16": gamma_by_gemact()}
        | by_aggregate("500 * gamma 2", 0.995, 8, 16)
        | by_prospicio("Gamma", (2, 500), 0.995, 24, 13, 9),
        error_against(float(truth)),
    )
    growth(gamma_quantile, 5, 1e9, "at most 2")

    lognormal = {"dist": "lognormal", "par": {"shape": 2, "scale": 1}}
    # The smallest grid that reaches 1e-4. Without the tilt, 2^17 nodes do not.
    tilted = {"n_sev_discr_nodes": 2**13, "tilt": True, "tilt_value": 10 / 2**13}
    contest(
        "One 99.9% quantile, Poisson(100) with Lognormal(mu=0, sigma=2)",
        "above 1 against GEMAct",
        lognormal_quantile,
        {"GEMAct, step 1, 2^13, tilted": lambda: by_gemact(lognormal, 0.999, 1, 2**13, **tilted)}
        | by_aggregate("1 * lognorm 2", 0.999, 1, 14)
        | by_prospicio("Lognormal", (0, 2), 0.999, 1, 13, 13),
        error_against(5853.0601),
    )
    growth(lognormal_quantile, 10, 1e5, "below 3")
