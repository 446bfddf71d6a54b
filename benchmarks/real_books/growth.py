"""Time and working memory of the three books, at their usual rows and at ten times as many."""

import tracemalloc

import numpy as np

from benchmarks.contest import race
from benchmarks.real_books import events, loans, profile
from benchmarks.real_books.case import warnings_shown
from spa_gen.runtime.parts import tabulated

BOOKS = {"limits profile": profile, "event losses": events, "loan book": loans}


def working_megabytes(work):
    """The peak of one cold call, less its output. Only Python's and NumPy's memory is traced."""
    tabulated._filon_of.cache_clear()
    tracemalloc.start()
    try:
        output = work()
        return (tracemalloc.get_traced_memory()[1] - np.asarray(output).nbytes) / 1e6
    finally:
        tracemalloc.stop()


def run(shrink):
    print("\nTime, and peak working memory beyond input and output, at 1 and 10 times the rows")
    print("  The policies and the events keep their expected claims in all. The loans' grow.")
    for label, book in BOOKS.items():
        sizes = book.ROWS // shrink, book.ROWS // shrink * 10
        works = [book.case(rows).ours for rows in sizes]
        with warnings_shown():
            for work in works:
                work()  # Loading machine code is no part of the work.
            times = race(*works)[0]
            for rows, seconds, work in zip(sizes, times, works, strict=True):
                figures = f"{seconds * 1e3:>12,.2f} ms {working_megabytes(work):8.1f} MB"
                print(f"  {label:<16}{rows:>8,} rows{figures}", flush=True)
