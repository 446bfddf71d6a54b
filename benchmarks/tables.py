"""The whole batch command, beside a process that reads, adds a column and writes with pandas."""

import compileall
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import spa_gen as sg

SPEC = Path(__file__).parents[1] / "specs/fleet.toml"
PEER = """
import sys
import pandas as pd
source, target = sys.argv[1:]
frame = {read}
frame["mean"] = frame["Vehicles"] * frame["Claim rate"] * frame["Mean claim"]
frame.{write}
"""
READ, WRITE = "pd.read_csv(source)", "to_csv(target, index=False)"


def policies(rows, wide=True):
    rng = np.random.default_rng(0)
    trades = ["Bakery", "Couriers", "Florist", "Haulage", "Taxis, private hire"]
    frame = pd.DataFrame(
        {
            "Policy": "P" + pd.Series(np.arange(rows)).astype(str),
            "Business": rng.choice(trades, rows),
            "Vehicles": rng.integers(1, 90, rows),
            "Claim rate": rng.uniform(0.02, 0.3, rows).round(3),
            "Mean claim": rng.lognormal(8, 0.6, rows).round(2),
            "Limit": rng.integers(1, 40, rows) * 5000,
        }
    )
    return frame if wide else frame.iloc[:, 2:5]


def measured(command):
    """Seconds, and peak MB. A small process starts it, as a fork inherits its parent's peak."""
    starter = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-S", "-c", starter, *map(str, command)]))
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def ours(source, target):
    options = ["--set", "alpha=0.8", "--compute", "mean", "-o", target]
    return [sys.executable, "-m", "spa_gen", "batch", SPEC, source, *options]


def contest(label, source, read=READ, write=WRITE, suffix=".csv", turns=3):
    target = source.with_name(f"out{suffix}")
    peer = [sys.executable, "-c", PEER.format(read=read, write=write), source, target]
    runs = [(measured(ours(source, target)), measured(peer)) for _ in range(turns)]
    (own, memory), (theirs, _) = np.min(runs, axis=0)
    print(
        f"  {label:<44}{own:6.2f} s {memory:5.0f} MB   pandas {theirs:6.2f} s   "
        f"ratio {theirs / own:.2f}",
        flush=True,
    )


def run():
    print("\nA table of a million rows\n  target: ratio 1 for CSV, and flat memory")
    compileall.compile_dir(Path(sg.__file__).parent, quiet=1)  # As pip does when it installs.
    with TemporaryDirectory() as folder:
        path, wide = Path(folder, "book.csv"), policies(1_000_000)
        policies(1_000_000, wide=False).to_csv(path, index=False)
        contest("Three columns", path)
        whole = (policies(1_000_000, wide=False) * [1, 10, 0.01]).astype(int) + 1
        whole.to_csv(path, index=False)
        contest("Three columns of small whole numbers", path)
        wide.to_csv(path, index=False)
        contest("Six columns", path)
        header, _, rows = path.read_bytes().partition(b"\n")
        path.write_bytes(header + b"\n" + rows * 10)
        seconds, memory = measured(ours(path, Path(folder, "out.csv")))
        print(f"  {'Six columns, ten million rows':<44}{seconds:6.2f} s {memory:5.0f} MB")
        form = {"sep": ";", "decimal": ","}
        wide.to_csv(path, index=False, **form)
        read, write = f"pd.read_csv(source, **{form})", f"to_csv(target, index=False, **{form})"
        contest("Semicolons and decimal commas", path, read, write)
        grouped = wide.assign(**{"Mean claim": wide["Mean claim"].map("{:,.2f}".format)})
        grouped.to_csv(path, index=False)
        contest("Thousands separators", path, "pd.read_csv(source, thousands=',')")
        wide[:100_000].to_excel(path := path.with_suffix(".xlsx"), index=False)
        read = "pd.read_excel(source, engine='calamine')"
        contest("100,000 rows of xlsx, to CSV", path, read)
        contest("The same, to xlsx", path, read, "to_excel(target, index=False)", ".xlsx", turns=1)
