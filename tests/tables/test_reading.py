"""Tables as people save them."""

import csv
import gzip
import lzma
import re
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.reading import delimited
from spa_gen.tables.reading.formats import open_table
from spa_gen.tables.table import CHUNK_ROWS
from tests.support.tables import numbers, texts, zipped

CLEAN = "id,town,rate,amount\n007,Zürich,0.25,1234.5\n008,Köln,12,25000\n"
SEMICOLONS = "id;town;rate;amount\n007;Zürich;0,25;1.234,5\n008;Köln;12;25.000\n"


SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "stray byte": CLEAN.encode().replace("ö".encode(), b"\xf6"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end mark": CLEAN + "\x1a",
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": SEMICOLONS,
    "semicolons with points": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Motor book, north, 2024, final, checked\n\n" + SEMICOLONS,
    "details": "Exported,2024-01-31\nRate,yearly\n,,,\n" + CLEAN,
    "group names": "Policy,Policy,Model,Model\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,\n  \n\n") + ",,,,,,\n",
    "padded headers": CLEAN.replace("rate,amount", " rate ,amount\xa0"),
    "spaced": CLEAN.replace(",", ", ").replace("1234.5", '"1,234.5"'),
    "quoted": re.sub(r"[^;\n]+", r'"\g<0>"', SEMICOLONS),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"').replace("25000", '"25,000"'),
    "empty columns": re.sub(r"(?m)^.+$", r",\g<0>,", CLEAN),
    "space after a quote": CLEAN.replace("Zürich", '"Zürich" ').replace("25000", '"25000"  '),
    "currencies": CLEAN.replace("1234.5", "EUR 1234.5").replace("25000", "25000 €"),
    "accounting": CLEAN.replace("1234.5", '" $1,234.50 "').replace("25000", '" $25,000.00 "'),
    "two header rows": "id,town,rate,model\n,,,amount\n" + CLEAN.partition("\n")[2],
    "units": CLEAN.replace("amount\n", "amount\n,,-,-\n"),
    "assumptions beside": CLEAN.replace("amount\n", "amount,,Notes\n") + ",,,,,Total,7\n",
    "an assumption beside": CLEAN.replace("amount\n", "amount,,rate,0.5\n"),
    "rows end in a comma": re.sub(r"(?m)\d$", r"\g<0>,", CLEAN),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_like_the_clean_one(opened, form):
    table = opened(SAVED[form])
    assert table.headers == ["id", "town", "rate", "amount"]
    assert (texts(table, "id"), texts(table, "town")) == (["007", "008"], ["Zürich", "Köln"])
    assert (numbers(table, "rate"), numbers(table)) == ([0.25, 12], [1234.5, 25000])


def test_another_code_page_is_suspected_and_can_be_named(opened):
    content = CLEAN.replace("Zürich", "Москва").replace("Köln", "Омск").encode("cp1251")
    assert "--encoding" in opened(content).garbled
    assert texts(opened(content, encoding="cp1251"), "town") == ["Москва", "Омск"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id,amount\na,1.234\nb,2.500\n", [1.234, 2.5]),
        ("id\tamount\na\t1.234\n", [1.234]),
        ("amount\n1,5\n1,234\n", [1.5, 1.234]),
        ("amount\n1,234\n12,345.5\n", [1234, 12345.5]),
        ("rate;amount\n0,5;1.234\n", [1234]),
        ("rate;amount\n0,5;1,234\n", [1.234]),
        ("rate\tamount\n0,5\t1.234\n", [1234]),
        ('rate,amount\n0.5,"1,234"\n', [1234]),
        ("rate;amount\n0.5;1.234\n", [1.234]),
        ("rate;amount\nx, y;12\n", [12]),
        ('id,amount\na,"$1,200"\nb,$950\n', [1200, 950]),
        ("id;amount\na;1.200 €\n", [1200]),
        ("amount\n£1,200\n", [1200]),
        ("id;amount\na;Fr. 1200\n", [1200]),
    ],
)
def test_the_decimal_mark_follows_from_the_table(opened, content, expected):
    assert numbers(opened(content)) == expected


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        ("amount\n1,234\n", 1234, 1.234),
        ('id,amount\na,"1,234"\n', 1234, 1.234),
        ("id;amount\na;1,234\n", 1234, 1.234),
        ("id;amount\na;1,234 €\n", 1234, 1.234),
        ("id;amount\na;1.234\n", 1.234, 1234),
        ("clause;amount\n4.2;1,234\n", 1234, 1.234),
        ('zones,amount\n"1,2",1.234\n', 1.234, 1234),
    ],
)
def test_an_open_decimal_mark_is_asked_for(opened, content, with_point, with_comma):
    with pytest.raises(TableError, match="row 2, column 'amount'.*ambiguous.*--decimal"):
        numbers(opened(content))
    assert numbers(opened(content, decimal=".")) == [with_point]
    assert numbers(opened(content, decimal=",")) == [with_comma]


@pytest.mark.parametrize(("last", "first"), [("a\t2,5", 1234), ("a\t2.5", 1.234)])
def test_a_telling_cell_in_a_late_chunk_decides_the_early_ones(opened, last, first):
    assert numbers(opened("id\tamount\n" + "a\t1.234\n" * (2 * CHUNK_ROWS) + last))[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nid,amount\na,1\n\nb,n/a\n", "row 6, column 'amount': 'n/a' is not a number"),
        ("id,amount\na,NaN\n", "row 2, column 'amount': 'NaN' is not"),
        ("id,amount\na,1\nb\n", "row 3, column 'amount': the cell is empty"),
        ("id;amount\na;1.5\nb;2,5\n", "row 3.*'2,5'.*decimal point.*'1.5' in row 2"),
        ("id,amount\na,1\nb,1,234\n", "row 3: the cell '234' is in no column.*quotes"),
        ("id,amount,note\na,1,\nb,1,234,\n", "row 3: this row has 4 cells"),
        ('amount,note\n1,x\n2,"open\n3,y\n', "row 3: check this row's quotes"),
        ("id,amount\na,1\nb,2\nTotal,3\n", "row 4.*totals.*--totals skip.*--totals keep"),
        ("id,amount\na,1\n\nSource: ledger\n", "row 4.*'Source: ledger'.*--last-row 2"),
        ("id,amount\n\n", "no rows"),
        ("id,amount\n,£000\na,1\n", "Did you mean 'amount £000'"),
        ("2023,2024\namount,amount\n1,2\n", "Did you mean '202. amount'"),
        ('"id"\t"amount"\n"1"\ta\t5\n', "one cell short"),
        ("1,2\n3,4\n", "no header"),
        ("id,amuont\na,1\n", "Did you mean 'amuont'"),
        ("amount,amount\n1,2\n", "2 columns are headed"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "cannot read this as an xls workbook"),
        (b"PK\x03\x04 cut short", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "is encrypted"),
        (zipped({"book.csv": CLEAN}), "zip archive of book.csv. Unpack"),
        (zipped({"Index/Document.iwa": ""}), "Numbers"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
        (gzip.compress(b"PAR1", mtime=0), "Unpack it first"),
        (lzma.compress(CLEAN.encode()), "compressed"),
        ("<html><body><table><tr><td>amount</td></tr></table>", "HTML"),
        ("\n<meta charset=utf-8><TABLE><tr><td>amount".encode("utf-16"), "HTML"),
        ('<?xml?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "Excel 2003"),
        ('[{"amount": 1}]', "JSON"),
        ('amount,note\n1,"open\n2,x\n3,"shut"\n', "row 2: check this row's quotes"),
        ("id,amount,tip\na,1,x\n,,y\n", "row 3.*beside the table, give --last-row 2"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 text"),
    ],
)
def test_bad_tables_are_named_by_place_and_cause(opened, content, message):
    with pytest.raises(TableError, match=message):
        numbers(opened(content))


def test_settings_overrule_detection(opened):
    assert numbers(opened("id,amount\na,1\nTotal,1\n", last_row=2)) == [1]
    assert numbers(opened("id,amount\na,1\nTotal,1\n", totals="keep")) == [1, 1]
    assert numbers(opened("rate,amount\nx,y\nid,amount\na,5\n", header_row=3)) == [5]
    assert numbers(opened("id   amount\na    5\n", delimiter="space")) == [5]


def test_total_as_a_category_is_no_row_of_totals(opened):
    assert numbers(opened("loss,amount\nTotal,1\nPartial,2\nTotal,3\n")) == [1, 2, 3]


@pytest.mark.parametrize(
    "setting", [{"decimal": ";"}, {"encoding": "hex"}, {"delimiter": ";;"}, {"header_row": -1}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(TableError, match="^--.* must be"):
        Layout(**setting)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("id,amount\na,1.200\nb,950\n", "1.200 are read with a decimal point"),
        ("id,amount\na,EUR 5\nb,5 USD\n", "mixes currencies"),
        (",£000\nid,amount\na,5\n", "'£000' stands above 'amount'"),
        ("id,amount\na,5\nb,-\n", "dashes, which are read as 0"),
        ("amount\n1.200 €\n", "taken to separate thousands"),
        ("id,amount,,a\nx,1,,b,2\ny,3\n", "'a' stands beside the table"),
    ],
)
def test_what_is_assumed_is_noted(opened, content, note):
    numbers(table := opened(content))
    assert [note in each for each in table.notes] == [True]


@settings(max_examples=60)
@given(
    st.lists(st.text('ab ,"\n\r\u00e9', max_size=6), min_size=1, max_size=12),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([3, 17, 1 << 20]),
)
def test_any_text_survives_wherever_blocks_end(tmp_path_factory, notes, quoting, block):
    with (path := tmp_path_factory.mktemp("t") / "t.csv").open(
        "w", encoding="utf-8", newline=""
    ) as file:
        csv.writer(file, quoting=quoting).writerows([("amount", "note"), *enumerate(notes)])
    with mock.patch.object(delimited, "_BLOCK", block):
        table = open_table(path, Layout(totals="keep"), ["amount"])
        assert (numbers(table), texts(table, "note")) == (list(range(len(notes))), notes)
