"""What machine code adds to a process's first large call, with an empty cache and a full one."""

import os
import subprocess
import sys
import tempfile

MODELS = {
    "Tweedie": "Tweedie(mean=a, dispersion=b, power=1.5)",
    "mixed exponentials": "Compound(NegativeBinomial(n=3*a, mean=10*b), "
    "Mixture([Exponential(scale=a), Exponential(scale=9*b)], weights=[0.9, 0.1]))",
    "two lines": "Compound(Poisson(5*a), Gamma(shape=b, scale=1)) "
    "+ Compound(NegativeBinomial(n=2*b, mean=a), Exponential(scale=3*b))",
    "FromCGF": "FromCGF(5*a*((1 - s)^(-b) - 1), variable=s)",
}
PROGRAM = """
import sys, time, numpy as np, spa_gen as sg
module = sg.build(sys.argv[1])
a, b, share = np.random.default_rng(0).uniform(1, 2, (3, 20_000))
module.distribution(a=1, b=1).cdf(1)
def seconds():
    start, d = time.perf_counter(), module.distribution(a=a, b=b)
    d.cdf(share * d.mean()) if sys.argv[2] == "cdf" else d.ppf(share / 2.01)
    return time.perf_counter() - start
print(seconds() - seconds())
"""


def added(text, call, folder):
    command, environment = [sys.executable, "-c", PROGRAM, text, call], {"SPA_GEN_CACHE": folder}
    return float(subprocess.check_output(command, env=os.environ | environment))


def run():
    print("\nSeconds added to the first call on 20,000 rows, and to that of a later process")
    print("  target: 4 and 1")
    for label, text in MODELS.items():
        for call in ("cdf", "ppf"):
            with tempfile.TemporaryDirectory() as folder:
                first, later = added(text, call, folder), added(text, call, folder)
            print(f"  {label + ', ' + call:<36}{first:6.2f} {later:6.2f}", flush=True)
