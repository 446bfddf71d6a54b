"""What `make demo` prints: four methods side by side, out into the tail."""

import warnings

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
