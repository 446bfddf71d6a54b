"""Tables as people save them."""

import re
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spa_gen.tables.formats import open_table
from spa_gen.tables.layout import Layout, TableError
from spa_gen.tables.numbers import NumberReader
from spa_gen.tables.table import CHUNK_ROWS

CLEAN = "id,town,rate,amount\n007,Zürich,0.25,1234.5\n008,Köln,12,25000\n"
SEMICOLONS = "id;town;rate;amount\n007;Zürich;0,25;1.234,5\n008;Köln;12;25.000\n"


@pytest.fixture
def opened(tmp_path):
    def open_content(content, **layout):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(path, Layout(**layout), ["rate", "amount"])

    return open_content


def numbers(table, header="amount"):
    column = table.column(header)
    return NumberReader(table, [column]).whole()[1][column].tolist()


def texts(table, header):
    return [cell for chunk in table.chunks() for cell in table.cells(chunk, table.column(header))]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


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
        ("id,amount\na,1\nb,2\nTotal,3\n", "row 4.*totals.*--last-row 3.*--last-row 4"),
        ("id,amount\na,1\n\nSource: ledger\n", "row 4.*'Source: ledger'.*--last-row 3"),
        ("id,amount\n\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("id,amuont\na,1\n", "Did you mean 'amuont'"),
        ("amount,amount\n1,2\n", "2 columns are headed"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel"),
        (b"PK\x03\x04 cut short", "cannot read this as an xlsx"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 text"),
    ],
)
def test_bad_tables_are_named_by_place_and_cause(opened, content, message):
    with pytest.raises(TableError, match=message):
        numbers(opened(content))


def test_settings_overrule_detection(opened):
    assert numbers(opened("id,amount\na,1\nTotal,1\n", last_row=2)) == [1]
    assert numbers(opened("id,amount\na,1\nTotal,1\n", last_row=3)) == [1, 1]
    assert numbers(opened("rate,amount\nx,y\nid,amount\na,5\n", header_row=3)) == [5]
    assert numbers(opened("id   amount\na    5\n", delimiter="space")) == [5]


def test_total_as_a_category_is_no_row_of_totals(opened):
    assert numbers(opened("loss,amount\nTotal,1\nPartial,2\nTotal,3\n")) == [1, 2, 3]


@pytest.mark.parametrize(
    "setting", [{"decimal": ";"}, {"encoding": "hex"}, {"delimiter": ";;"}, {"header_row": 0}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(TableError, match="^--.* must be"):
        Layout(**setting)


def test_a_workbook_with_notes_a_title_and_numbers_as_text(opened, tmp_path):
    rows = [["Motor book"], [], [None, "id", " Amount "], [None, "007", 1.234], []]
    rows.append([None, "008", "1.234,5"])
    table = opened(workbook(tmp_path / "t.xlsx", Notes=[["Read me"]], Data=rows))
    assert (table.headers, numbers(table)) == (["id", "Amount"], [1.234, 1234.5])


def test_a_code_formatted_with_leading_zeros_keeps_them(opened, tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "t.xlsx", Data=[["id"], [7], [8]]))
    book.active["A2"].number_format = "000"
    book.save(path)
    assert texts(opened(path), "id") == ["007", 8]


def test_rival_sheets_are_asked_about(opened, tmp_path):
    path = workbook(tmp_path / "t.xlsx", North=[["amount"], [1]], South=[["amount"], [2]])
    with pytest.raises(TableError, match="'North', 'South'.*--sheet"):
        opened(path)
    with pytest.raises(TableError, match="Did you mean 'South'"):
        opened(path, sheet="Soth")
    assert numbers(opened(path, sheet="south")) == [2]


def test_a_workbook_that_understates_its_size_is_read_whole(opened, tmp_path):
    source = workbook(tmp_path / "t.xlsx", Data=[["amount"], [1], [2], [3]])
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "cut.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:A4"', b'ref="A1:A2"'))
    assert numbers(opened(tmp_path / "cut.xlsx")) == [1, 2, 3]


@pytest.mark.parametrize("cell", [True, "#DIV/0!", "=1+1", None])
def test_a_workbook_cell_that_holds_no_number(opened, tmp_path, cell):
    path = workbook(tmp_path / "t.xlsx", Data=[["id", "amount"], ["a", 1], ["b", cell]])
    with pytest.raises(TableError, match="row 3, column 'amount'"):
        numbers(opened(path))


def test_parquet_numbers_of_every_type(opened, tmp_path):
    text = pa.array(["0.1", "2"])
    types = [pa.string(), pa.float32(), pa.float64(), pa.decimal128(5, 2)]
    columns = {str(each): text.cast(each) for each in types} | {"gap": [1.0, None]}
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    table = opened(tmp_path / "t.parquet")
    assert [numbers(table, str(each)) for each in types] == [[0.1, 2]] * 4
    with pytest.raises(TableError, match="row 2, column 'gap': the cell is empty"):
        numbers(table, "gap")


@pytest.mark.parametrize(
    ("content", "library"),
    [(b"PK\x03\x04", "openpyxl"), (b"PAR1", "pyarrow")],
)
def test_a_missing_extra_says_what_to_install(opened, tmp_path, monkeypatch, content, library):
    monkeypatch.setitem(sys.modules, library, None)
    (path := tmp_path / "table.data").write_bytes(content)
    with pytest.raises(ImportError, match=rf"^.*pip install {library}.*\[tables\].*$"):
        opened(path)
    assert numbers(opened(CLEAN)) == [1234.5, 25000]
