"""Timing contenders side by side, each with its error."""

import time

import numpy as np

import spa_gen as sg
from spa_gen.runtime.parts import density


def timed(work, budget=1.5):
    """The best time of as many cold calls as fit in the budget, and the result."""
    times = []
    while sum(times) < budget and len(times) < 40:
        density._tabulated.cache_clear()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def error_against(truth, rows=..., relative=True):
    """The largest error of a result, in the rows whose true value is known."""
    scale = np.maximum(abs(np.asarray(truth)), 1e-300) if relative else 1
    return lambda result: np.max(abs(np.asarray(result)[rows] - truth) / scale)


def contest(title, target, ours, peers, error, peer_share=1.0):
    """`peer_share` is the part of the work that each peer is given; its time is scaled up."""
    print(f"\n{title}\n  target: {target}")
    times = {}
    for label, workers in (("SpaGen, one thread", 1), ("SpaGen", None)):
        sg.set_workers(workers)
        times[workers], result = timed(ours)
        _show(label, times[workers], error(result))
    for label, work in peers.items():
        seconds, result = timed(work)
        seconds /= peer_share
        ratios = f"ratio {seconds / times[None]:.3g} (one thread {seconds / times[1]:.3g})"
        _show(label, seconds, error(result), ratios)


def _show(label, seconds, error, note=""):
    print(f"  {label:<36}{seconds * 1e3:>12,.2f} ms   error {error:7.1e}   {note}", flush=True)
