"""False alarms and misses of the search for totals, on random tables."""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.numeric.reader import NumberReader
from spa_gen.tables.reading.formats import open_table
from tests.support.random_tables import HEADER, KINDS, USED, table_of


def verdict(path, lines, used):
    path.write_text("\n".join([HEADER, *lines]))
    table = open_table(path, Layout(), used)
    try:
        NumberReader(table, map(table.column, used)).whole()
    except TableError:
        return "stopped"
    return "noted" if table.notes else "passed"


def run(count=400, seed=1):
    print("Random tables of 3 to 40 rows: the share that stop, and that only get a note")
    with TemporaryDirectory() as folder:
        for kind in KINDS:
            shares = []
            for used in (USED, USED[:1]):
                rng, path = np.random.default_rng(seed), Path(folder, "table.csv")
                seen = Counter(verdict(path, table_of(kind, rng)[0], used) for _ in range(count))
                stopped, noted = seen["stopped"] / count, seen["noted"] / count
                shares.append(f"{len(used)} used: {stopped:6.1%} {noted:5.1%}")
            print(f"  {kind:24}", *shares, sep="   ")


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
