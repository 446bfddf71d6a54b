"""Random models and points against independent routes: does any value miss without a warning?"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.support.sweep.textbook import light_case, outcome_of
from tests.support.sweep.textbook_heavy import heavy_case


def run():
    print("\nRandom sweep\n  target: no silent miss, and warnings on fewer than 1 case in 200")
    for label, make_case, count in (
        ("closed-form", light_case, 5000),
        ("heavy and limited", heavy_case, 1000),
    ):
        with ProcessPoolExecutor() as pool:
            outcomes = pool.map(
                partial(outcome_of, make_case=make_case), range(count), chunksize=10
            )
            judged = [outcome for outcome in outcomes if outcome]
        silent = [outcome for outcome in judged if outcome.missed and not outcome.warned]
        warned = [outcome for outcome in judged if outcome.warned]
        print(
            f"  {label} claims: {len(judged):,} judged of {count:,}, "
            f"{len(silent)} silent misses, {len(warned)} warnings"
        )
        for outcome in silent + warned:
            print(f"    {'warned' if outcome.warned else 'SILENT'}: {outcome.label}", flush=True)
