"""The saddlepoint cdf beside the bare formula through lambdify."""

import mpmath as mp
import numpy as np
import sympy as sy

from benchmarks.contest import contest, error_against
from generated import poisson_exponential


def formula():
    x, rate, scale = sy.symbols("x rate scale", positive=True)
    s = sy.Symbol("s")
    cgf, root = rate * (1 / (1 - scale * s) - 1), (1 - sy.sqrt(rate * scale / x)) / scale
    w = sy.sign(root) * sy.sqrt(2 * (root * x - cgf.subs(s, root)))
    u = root * sy.sqrt(cgf.diff(s, 2).subs(s, root))
    density = sy.exp(-w * w / 2) / sy.sqrt(2 * sy.pi)
    return (x, rate, scale), sy.erfc(-w / sy.sqrt(2)) / 2 + density * (1 / w - 1 / u)


def run():
    x = np.linspace(0.5, 40, 1_000_000)
    bare, precise = sy.lambdify(*formula(), cse=True), sy.lambdify(*formula(), "mpmath")
    rows = np.r_[0 : x.size : 10_000, np.argmin(abs(x - 10))]
    with mp.workdps(60):
        truth = [float(precise(mp.mpf(at), 10, 1)) for at in x[rows]]
    contest(
        "Saddlepoint cdf, poisson_exponential, 1e6 points (errors against it at 60 digits)",
        "4 on one thread",
        lambda: poisson_exponential.distribution(lambda_=10, beta=1).cdf(x, method="saddlepoint"),
        {"lambdify(cse=True)": lambda: bare(x, 10.0, 1.0)},
        error_against(truth, rows),
    )
