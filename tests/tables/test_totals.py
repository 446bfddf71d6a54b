"""Rows of totals are found wherever they stand, and real rows are not taken for them."""

import numpy as np
import pytest

from spa_gen.tables.layout import TableError
from spa_gen.tables.numeric.reader import NumberReader
from tests.support import random_tables
from tests.support.tables import numbers

HEADER = "id,town,rate,amount\n"
A, B, C, D = "1,Ely,0.08,1800\n", "2,Rye,0.21,2450\n", "3,Ayr,0.06,1530\n", "4,Ely,0.5,990\n"
REAL = [1800, 2450, 1530, 990]


def read(table, size=1000):
    reader = NumberReader(table, [table.column("rate"), table.column("amount")])
    return [value for _, found in reader.chunks(size) for value in found[table.column("amount")]]


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        (f"{A}{B}{C}{D},,0.85,6770\n", 6),
        (f"{A}{B}{C}{D}Portfolio,all,0.85,6770\n", 6),
        (f"{A}{B}{C}{D},,,6770\n", 6),
        (f"{A}{B}{C}{D}Acme,all,0.85,1440.59\n", 6),
        (f"{A}{B}{C}{D},,0.2125,6770\n", 6),
        (f"{A}{B}{C}{D}\n,,0.85,6771\n", 7),
        (f"{A}{B}{C}{D}Total,,0.85,6770\nAverage,,0.21,1692.5\n", 6),
        (f",,0.85,6770\n{A}{B}{C}{D}", 2),
        (f"Everything,all,0.85,6770\n{A}{B}{C}{D}", 2),
        (f"{A}{B}North,n,0.29,4250\n{C}{D}South,s,0.56,2520\nBook,b,0.85,6770\n", 4),
        (f"{A}{B}{C}Subtotal,,0.35,5780\n{D}Subtotal,,0.5,990\n", 5),
        (f"{A}{B}{C},,0.35,5780\n{D},,0.5,990\n", 5),
        (f"{A},,0.08,1800\n{B}{C}{D},,0.77,4970\n", 3),
        (f"{A}\n{B}{C}{D},,0.77,4970\n", 7),
        (f"North,,0.29,4250\n{A}{B}South,,0.56,2520\n{C}{D}", 2),
        (f"Book,,0.85,6770\nNorth,,0.29,4250\n{A}{B}South,,0.56,2520\n{C}{D}", 2),
        (f",,0.85,6770\n{A}{B},,0.29,4250\n{C}{D},,0.56,2520\n", 2),
        (f"North,n,0.29,4250\n{A}{B}South,s,0.56,2520\n{C}{D}", 2),
        (f"{A}{B}North,n,0.145,4250\n{C}{D}South,s,0.28,2520\n", 4),
        (f"North,n,0.35,5780\n{A}{B}{C}South,s,0.5,990\n{D}Grand Total,x,0.85,6770\n", 2),
        (f"{A}{B}{C}{D}Average,x,0.2125,1692.5\nMax,x,0.5,2450\n", 6),
        (f"{A}{B}Carried forward,x,0.29,4250\nBrought forward,x,0.29,4250\n{C}{D}", 4),
    ],
)
def test_totals_stop_the_run_or_are_left_out(opened, rows, first):
    with pytest.raises(TableError, match=f"row {first}: .*row of totals.*--totals skip"):
        read(opened(HEADER + rows))
    assert read(table := opened(HEADER + rows, totals="skip")) == REAL
    assert [note.startswith("Left out as totals") for note in table.notes] == [True]


@pytest.mark.parametrize(
    "label",
    [
        "Gesamt",
        "Nord Ergebnis",
        "TOTAAL:",
        "Sous-total",
        "Razem",
        "Итого",
        "合計",
        "東京合計",
        "I alt",
    ],
)
def test_a_label_alone_earns_a_note_and_is_skipped_on_request(opened, label):
    content = f"{HEADER}{A}{B}{label},,0.1,5\n{C}{D}"
    assert read(table := opened(content)) == [1800, 2450, 5, 1530, 990]
    assert "perhaps a total: row 4" in table.notes[0]
    assert read(table := opened(content, totals="skip")) == REAL
    assert table.notes == ["Left out as totals: row 4."]


@pytest.mark.parametrize("totals", [None, "skip"])
@pytest.mark.parametrize("words", ["of which 3 are electric", "SOM", "Total", "Subtotal"])
def test_words_in_a_later_cell_make_no_total(opened, words, totals):
    content = f"{HEADER}{A}{B}{C}4,{words},0.5,990\n"
    assert (read(table := opened(content, totals=totals)), table.notes) == (REAL, [])


def test_a_sum_in_a_column_that_the_model_does_not_use(opened):
    content = "id,cars,rate,amount\na,14,0.08,1800\nb,61,0.21,2450\nc,25,0.06,1530\n"
    with pytest.raises(TableError, match="row 5: .*'rate' is the mean of 3 rows"):
        read(opened(f"{content}Acme,100,0.1543,2129\n"))


@pytest.mark.parametrize("kind", random_tables.KINDS)
def test_random_fleets(opened, kind):
    rng, wrong = np.random.default_rng(7), 0
    for _ in range(40):
        lines, vehicles = random_tables.table_of(kind, rng)
        table = opened("\n".join([random_tables.HEADER, *lines]), totals="skip")
        found = NumberReader(table, map(table.column, random_tables.USED)).whole()[1]
        wrong += found[table.column("Vehicles")].tolist() != vehicles.tolist()
    assert wrong <= 1


@pytest.mark.parametrize("place", [0, 3000, 9000])
def test_a_long_table_is_condensed_and_keeps_its_total(opened, place):
    amounts = np.random.default_rng(2).lognormal(7, 1, 9000).round(2)
    rows = [f"{index},x,1,{amount}\n" for index, amount in enumerate(amounts)]
    assert len(read(opened(HEADER + "".join(rows)), 5000)) == 9000
    rows.insert(place, f"book,x,1,{amounts[: place or None].sum():.2f}\n")
    with pytest.raises(TableError, match=f"row {place + 2}: .*{place or 9000:,} rows"):
        read(opened(HEADER + "".join(rows)), 5000)


def test_the_last_row_does_not_switch_the_guard_off(opened):
    with pytest.raises(TableError, match="row 4: .*'rate' is the sum of 2 rows above"):
        read(opened(f"{HEADER}{A}{B}Total,,0.29,4250\n\nSource: x\n", last_row=4))


@pytest.mark.parametrize("size", [2, 3, 50])
@pytest.mark.parametrize("is_on_top", [False, True])
def test_a_total_of_many_chunks(opened, size, is_on_top):
    amounts = np.random.default_rng(1).lognormal(7, 1, 120)
    rows = [f"{index},x,1,{amount:.2f}\n" for index, amount in enumerate(amounts)]
    rows.insert(0 if is_on_top else 120, f"book,x,1,{amounts.sum():.2f}\n")
    with pytest.raises(TableError, match=f"row {2 if is_on_top else 122}: .*120 rows"):
        read(opened(HEADER + "".join(rows)), size)


@pytest.mark.parametrize(
    "content",
    [
        "amount\n1\n2\n3\n",
        "amount\n1000\n2000\n3000\n1234.56\n",
        "amount\n3\n1\n2\n",
        "amount\n000\n1000\n",
        "amount\n1234.56\n1234.56\n",
        "date,amount\nMay,1234.56\n,1234.56\nJune,7\n",
        "id,amount\na,0\nb,0\nc,1234.56\nd,1234.56\n",
        "name,mail,amount\nAl,a,10\nBo,b,25\nMax Müller,,7\n",
        "amount\n" + "".join(f"{2**power}\n" for power in range(11)),
        "loss,amount\nTotal,1\nPartial,2\nTotal,3\n",
        "name,amount\nTotal Logistics,10\nSum Tin Ltd,25\nConsumer Totality,7\n",
        "risk,amount\nGood,10\nAverage,25\nPoor,7\nAverage,14\n",
    ],
)
def test_real_rows_are_no_totals(opened, content):
    expected = [float(line.rpartition(",")[2]) for line in content.splitlines()[1:]]
    assert (numbers(table := opened(content)), table.notes) == (expected, [])


@pytest.mark.parametrize(
    "content", ["id,amount\na,2\nb,3\nc,5\nd,4\ne,14\n", "id,amount\na,5\nTotal,9\nb,1\n"]
)
def test_a_doubtful_row_counts_with_a_note(opened, content):
    assert len(numbers(table := opened(content))) == content.count("\n") - 1
    assert "perhaps a total" in table.notes[0]


@pytest.mark.parametrize("seed", range(40))
def test_random_nested_subtotals_are_all_left_out(opened, seed):
    rng, real = np.random.default_rng(seed), []
    label, is_on_top = rng.choice(["", "Group", "Total group"]), seed % 2

    def group(depth):
        if depth == 0:
            real.append(amount := round(rng.lognormal(7, 1), 2))
            return [f"{len(real)},x,1,{amount}\n"], 1, amount
        lines, counts, sums = zip(
            *(group(depth - 1) for _ in range(rng.integers(2, 6))), strict=True
        )
        total, rows = [f"{label},,{sum(counts)},{sum(sums):.2f}\n"], sum(lines, [])
        return total + rows if is_on_top else rows + total, sum(counts), sum(sums)

    content = HEADER + "".join(group(1 + seed % 3)[0])
    assert read(opened(content, totals="skip")) == real
    with pytest.raises(TableError, match="row of totals"):
        read(opened(content))


@pytest.mark.parametrize("seed", range(40))
def test_random_real_tables_pass(opened, seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([4, 30, 2000])
    rates = [rng.poisson(2, size), rng.normal(0, 1, size).round(2)][seed % 2]
    amounts = rng.pareto(1.2, size).round(seed % 3) * 100
    towns = rng.choice(["Ely", "", "Total Tyres", "Average"], size, p=[0.8, 0.1, 0.05, 0.05])
    rows = (
        f"{i},{t},{r},{a}\n" for i, (t, r, a) in enumerate(zip(towns, rates, amounts, strict=True))
    )
    assert read(opened(HEADER + "".join(rows))) == amounts.tolist()


@pytest.mark.parametrize("seed", range(24))
def test_pivots_that_sum_one_column_and_average_the_other(opened, seed):
    rng, lines, real = np.random.default_rng(seed), [], []
    for zone in range(rng.integers(2, 5)):
        size = rng.integers(3, 7)
        rates, amounts = rng.uniform(0.02, 0.3, size).round(2), rng.integers(1, 90, size)
        rows = [f"p,x,{rate},{amount}\n" for rate, amount in zip(rates, amounts, strict=True)]
        rows.insert(size * (seed % 2), f"Zone {zone},x,{rates.mean():.3f},{amounts.sum()}\n")
        lines, real = lines + rows, real + amounts.tolist()
    assert read(opened(HEADER + "".join(lines), totals="skip")) == real


def test_a_total_above_a_group_that_is_longer_than_a_chunk(opened):
    amounts = np.random.default_rng(1).lognormal(7, 1, 120).round(2)
    rows = "".join(f"{index},x,1,{amount}\n" for index, amount in enumerate(amounts))
    with pytest.raises(TableError, match="row 2: .*100 rows below"):
        read(opened(f"{HEADER}zone,x,100,{amounts[:100].sum():.2f}\n{rows}"), 30)
