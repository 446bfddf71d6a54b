"""Timing contenders side by side, each with its error."""

import time

import numpy as np

import spa_gen as sg
from spa_gen.runtime.parts import tabulated


def race(*works, budget=6.0):
    """The best time of each work's cold calls, with its result.

    The works take turns, so that a machine whose speed drifts treats them alike.
    """
    best, results, end = [np.inf] * len(works), [None] * len(works), time.perf_counter() + budget
    while time.perf_counter() < end:
        for index, work in enumerate(works):
            turn_ends = time.perf_counter() + budget / 200
            while (start := time.perf_counter()) < turn_ends:
                tabulated._filon_of.cache_clear()
                results[index] = work()
                best[index] = min(best[index], time.perf_counter() - start)
    return best, results


def error_against(truth, rows=..., relative=True):
    """The largest error of a result, in the rows whose true value is known."""
    scale = np.maximum(abs(np.asarray(truth)), 1e-300) if relative else 1
    return lambda result: np.max(abs(np.asarray(result)[rows] - truth) / scale)


def contest(title, target, ours, peers, error, peer_share=1.0):
    """`peer_share` is the part of the work that each peer is given; its time is scaled up."""
    print(f"\n{title}\n  target: {target}")

    def on_threads(workers):
        sg.set_workers(workers)
        return ours()

    times, results = race(lambda: on_threads(1), lambda: on_threads(None), *peers.values())
    _show("SpaGen, one thread", times[0], error(results[0]))
    _show("SpaGen", times[1], error(results[1]))
    for label, seconds, result in zip(peers, times[2:], results[2:], strict=True):
        seconds /= peer_share
        ratios = f"ratio {seconds / times[1]:.3g} (one thread {seconds / times[0]:.3g})"
        _show(label, seconds, error(result), ratios)


def _show(label, seconds, error, note=""):
    print(f"  {label:<36}{seconds * 1e3:>12,.2f} ms   error {error:7.1e}   {note}", flush=True)
