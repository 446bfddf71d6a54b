"""What `make demo` prints: four methods side by side, out into the tail, and a million rows."""

import time
import warnings

import numpy as np
import poisson_gamma

import spa_gen as sg

METHODS = ("exact", "saddlepoint", "translated_gamma", "normal")

claims = poisson_gamma.distribution(lambda_=10, alpha=2, theta=500)
print("\nA year of claims: Poisson(10), each Gamma(shape=2, scale=500)\n")
print(f"mean          {claims.mean():12,.2f}")
print(f"99.5% point   {claims.ppf(0.995):12,.2f}")
print(f"99.5% tvar    {claims.tvar(0.995):12,.2f}")
print("\nThe chance of a total above x\n")
print(f"{'x':>9}", *(f"{method:>17}" for method in METHODS))
# The normal approximation warns that it is poor here, which is what the table shows.
warnings.filterwarnings("ignore", ".*skewness", sg.AccuracyWarning)
for x in (10_000, 15_000, 20_000, 30_000, 50_000, 100_000, 400_000):
    print(f"{x:9,}", *(f"{claims.sf(x, method=method):17.6e}" for method in METHODS))

rng = np.random.default_rng(0)
rates, shapes, scales = rng.uniform([0.05, 0.5, 200], [30, 4, 5000], (1_000_000, 3)).T
print(f"\n{rates.size:,} policies, each with its own rate, shape and scale\n")
for attempt in ("first call, which loads machine code", "second call"):
    start = time.perf_counter()
    policies = poisson_gamma.distribution(lambda_=rates, alpha=shapes, theta=scales)
    chances, errors = policies.sf(100_000, full_output=True)
    print(f"{attempt:<40}{time.perf_counter() - start:6.1f} s")
print(f"{'policies expected to pass 100,000':<40}{chances.sum():10,.1f} +- {errors.sum():.0e}")
