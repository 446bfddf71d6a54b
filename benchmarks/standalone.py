"""A Tweedie log-likelihood with its gradient under JAX, beside the series written out."""

import itertools
import tempfile
from pathlib import Path
from runpy import run_path

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp

import spa_gen as sg
from benchmarks.contest import contest

ROWS, POWER = 100_000, 1.5


def by_series(y, mu, phi, p, terms):
    """Dunn and Smyth's, over so many terms round each row's largest."""
    rate, shape = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1)
    scale, size = phi * (p - 1) * mu ** (p - 1), jnp.where(y > 0, y, 1.0)
    peak = jax.lax.stop_gradient(size ** (2 - p) / (phi * (2 - p)))
    counts = jnp.maximum(jnp.round(peak - terms / 2), 1)[:, None] + jnp.arange(terms)
    each = jnp.log(rate) + shape * jnp.log(size / scale)
    logs = counts * each[:, None] - gammaln(counts + 1) - gammaln(counts * shape)
    return jnp.where(y > 0, logsumexp(logs, 1) - size / scale - jnp.log(size), 0.0) - rate


def timed(loglik, values):
    both = jax.jit(jax.value_and_grad(lambda at: loglik(*at).sum()))
    both(values)
    return lambda: (jax.block_until_ready(both(values)), loglik)[1]


def compare(loglik, claims, target):
    rng = np.random.default_rng(0)
    mu, phi = rng.lognormal(0, 0.3, ROWS), 1 / (claims * (2 - POWER))
    y = rng.gamma(rng.poisson(claims * mu**0.5), phi * (POWER - 1) * mu**0.5)
    values = (jnp.asarray(mu), phi, POWER)

    def ours(nodes):
        return lambda mu, phi, p: loglik(y, mu=mu, phi=phi, p=p, nodes=nodes)

    def series(terms):
        return lambda *at: by_series(y, *at, terms)

    truth = series(300)(*values)
    errors = {}

    def error(function):
        if function not in errors:
            errors[function] = np.abs(np.asarray(jax.jit(function)(*values) - truth)).max()
        return errors[function]

    nodes = next(n for n in itertools.count(20, 4) if error(ours(n)) < 1e-6)
    terms = next(n for n in itertools.count(8, 4) if error(series(n)) < 1e-6)
    contest(
        f"A log-likelihood and gradient on {ROWS:,} rows of {claims} claims, by {nodes} nodes",
        target,
        timed(ours(nodes), values),
        {f"The series, with {terms} terms": timed(series(terms), values)},
        error,
    )


def run():
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        path = sg.generate("specs/tweedie.toml", Path(folder) / "tweedie.py", "jax")
        loglik = run_path(str(path))["loglik"]
    compare(loglik, 2, "0.4")
    compare(loglik, 100, "2")
