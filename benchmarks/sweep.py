"""Random models and points: does any value miss its tolerance without a warning?

`python -m benchmarks.sweep FIRST COUNT` tries that many other seeds, and lists every finding.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import spa_gen as sg
from tests.support.sweep.run import record_of
from tests.support.sweep.textbook import light_case, outcome_of
from tests.support.sweep.textbook_heavy import heavy_case
from tests.support.sweep.trial import EFFORT

SEEDS = range(99_000, 99_200)
FAULTS = ("silent", "crashed", "given up")


def set_up(effort):
    sg.set_workers(1)
    sg.set_effort(effort)


def pool(effort=1):
    return ProcessPoolExecutor(initializer=set_up, initargs=(effort,))


def any_model(seeds, listed=FAULTS):
    totals, models = Counter(), Counter()
    with pool(EFFORT) as workers:
        for record in workers.map(record_of, seeds):
            totals.update(judged=len(record.judged), sharply=len(record.sharply_judged))
            totals.update(asked=record.asked, warned=record.warned)
            models.update({finding.kind for finding in record.findings})
            for kind, seed, text in record.findings:
                if kind in listed:
                    print(f"    {kind}, seed {seed}: {text}", flush=True)
    print(
        f"  {len(seeds):,} models of any kind: {totals['judged']:,} values judged, "
        f"{totals['sharply']:,} of them against one that is good to 1e-5\n"
        f"  {totals['warned']:,} of the {totals['asked']:,} values asked for warned"
    )
    for kind in (*FAULTS, "warned", "slow", "refused"):
        print(f"  models with a call that was {kind}: {models[kind]}")


def simple_claims(label, make_case, count):
    with pool() as workers:
        outcomes = workers.map(partial(outcome_of, make_case=make_case), range(count), chunksize=10)
        judged = [outcome for outcome in outcomes if outcome]
    silent = [outcome for outcome in judged if outcome.missed and not outcome.warned]
    warned = [outcome for outcome in judged if outcome.warned]
    print(
        f"  {label} claims: {len(judged):,} judged of {count:,}, "
        f"{len(silent)} silent misses, {len(warned)} warnings"
    )
    for outcome in silent + warned:
        print(f"    {'warned' if outcome.warned else 'SILENT'}: {outcome.label}", flush=True)


def run():
    print("\nRandom sweep\n  target: no silent miss in 100,000 values")
    any_model(SEEDS)
    simple_claims("closed-form", light_case, 1000)
    simple_claims("heavy and limited", heavy_case, 200)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    any_model(range(first, first + count), (*FAULTS, "warned", "slow", "refused"))
