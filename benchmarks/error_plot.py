"""Draws docs/error.png: each method's error against the depth of the tail."""

import warnings

import mpmath as mp
import numpy as np
from matplotlib.figure import Figure

import spa_gen as sg
from generated import poisson_gamma
from tests.support import series

METHODS = ("normal", "normal_power", "translated_gamma", "saddlepoint", "exact")


def run():
    claims = poisson_gamma.distribution(lambda_=10, alpha=2, theta=500)
    tails = 10 ** -np.geomspace(0.5, 300, 50)
    x, count, claim = claims.isf(tails), series.poisson(10), series.gamma(2, 500)
    truth = [series.compound(count, claim, "sf", at, 10) for at in x]
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    ax = figure.subplots()
    for method in METHODS:
        with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):
            values = claims.sf(x, method=method)
        errors = [abs(mp.mpf(value) / true - 1) for value, true in zip(values, truth, strict=True)]
        ax.loglog(-np.log10(tails), np.maximum(np.array(errors, float), 1e-16), label=method)
    ax.axhline(1e-10, color="grey", linestyle=":", label="default tolerance")
    depths = [1, 3, 10, 30, 100, 300]
    ax.set_xticks(depths, [f"1e-{depth}" for depth in depths])
    ax.set(xlabel="Tail probability", ylabel="Relative error", ylim=(1e-16, 10))
    ax.set_title(
        "Poisson(10) claims of Gamma(shape=2, scale=500), against a 40-digit series", size=10
    )
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig("docs/error.png", dpi=110, metadata={"Software": None})
    print("\nWrote docs/error.png")
