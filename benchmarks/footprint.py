"""Working memory, the time to import a module, and the time to generate one."""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.contest import race
from generated import poisson_exponential, poisson_gamma


def working_megabytes(prepared, size):
    x = np.linspace(0.5, 40, size)
    work = prepared(x)
    tracemalloc.start()
    output = work(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - output.nbytes) / 1e6


def python(*arguments):
    """With -E, bytecode is kept, as in an install."""
    command = [sys.executable, "-E", *arguments]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def run():
    print("\nWorking memory beyond input and output, at 1e6 and 1e7 points\n  target: flat")
    for label, work in {
        "saddlepoint": lambda _: partial(
            poisson_exponential.distribution().cdf, method="saddlepoint"
        ),
        "exact": lambda _: poisson_gamma.distribution(lambda_=10, alpha=2, theta=1).cdf,
        "exact, on rows": lambda x: poisson_gamma.distribution(lambda_=x, alpha=2, theta=1).cdf,
    }.items():
        working_megabytes(work, 10**5)  # Loading machine code is no part of the work.
        print(f"  {label:<16}", *(f"{working_megabytes(work, n):6.1f} MB" for n in (10**6, 10**7)))

    imports = python("-c", "import generated.poisson_gamma"), python("-c", "import scipy.special")
    ours, scipy = race(*imports, budget=15)[0]
    print(f"\nImporting a generated module: {ours / scipy:.2f} times scipy.special\n  target: 1.2")

    with tempfile.TemporaryDirectory() as folder:
        seconds, spec = max(
            (
                race(python("-m", "spa_gen", "generate", spec, "-o", folder), budget=0.1)[0][0],
                spec.stem,
            )
            for spec in Path("specs").glob("*.toml")
        )
    print(f"\nGenerating the slowest shipped spec, {spec}: {seconds:.1f} s\n  target: 3 s")
