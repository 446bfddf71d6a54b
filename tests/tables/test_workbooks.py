"""Workbooks as spreadsheets and libraries save them."""

import re
from datetime import datetime

import openpyxl
import pytest
import xlsxwriter

from spa_gen.tables.layout import TableError
from tests.support.tables import numbers, rewritten, texts, workbook, zipped

ROWS = [["id", "amount"], ["a", 10], ["b", 25], ["c", 7]]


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
    cut = rewritten(source, lambda part: part.replace(b'ref="A1:A4"', b'ref="A1:A2"'))
    assert numbers(opened(cut)) == [1, 2, 3]


@pytest.mark.parametrize("cell", [True, "#DIV/0!", "=1+1", None])
def test_a_workbook_cell_that_holds_no_number(opened, tmp_path, cell):
    path = workbook(tmp_path / "t.xlsx", Data=[["id", "amount"], ["a", 1], ["b", cell]])
    with pytest.raises(TableError, match="row 3, column 'amount'"):
        numbers(opened(path))


def test_near_headers_on_an_earlier_sheet_are_not_passed_over(opened, tmp_path):
    near, exact = [["Amount (£000)", "Rate %"], [1, 2]], [["amount", "rate"], [3, 4]]
    with pytest.raises(TableError, match="'Book', 'Old'.*--sheet"):
        opened(workbook(tmp_path / "t.xlsx", Book=near, Old=exact))
    table = opened(workbook(tmp_path / "t.xlsx", Book=exact, Old=near))
    assert (numbers(table), table.notes) == (
        [3],
        ["Reading the sheet 'Book'. --sheet chooses another."],
    )


def with_formulas(path, *values, formula="=1+1"):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["amount", "rate"])
        for row, value in enumerate(values, 1):
            sheet.write_formula(row, 0, formula, None, value)
            sheet.write(row, 1, 5)
    return path


def test_the_zero_of_a_formula_that_was_never_calculated_is_no_value(opened, tmp_path):
    table = opened(path := with_formulas(tmp_path / "t.xlsx", 0, 0))
    with pytest.raises(TableError, match=r"row 2, column 'amount': the formula =1\+1 was never"):
        numbers(table)
    assert texts(table, "amount") == ["uncalculated: =1+1"] * 2
    assert table.notes == [
        "Formulas in rows 2 and 3 were never calculated, so they have no values."
    ]
    calculated = rewritten(path, lambda part: part.replace(b' fullCalcOnLoad="1"', b""))
    assert numbers(opened(calculated)) == [0, 0]


def test_a_zero_among_calculated_values_is_noted(opened, tmp_path):
    table = opened(with_formulas(tmp_path / "t.xlsx", 2, 0))
    assert numbers(table) == [2, 0] and "row 3 have the value 0" in table.notes[0]


@pytest.mark.parametrize(
    "formula",
    ["=SUM(B2:B3)", "=SUBTOTAL(109,$B$2:$B$3)", "=SUM(Book[amount])", "=B2+B3"],
)
def test_a_formula_that_sums_its_column_marks_a_total(opened, tmp_path, formula):
    path = workbook(tmp_path / "t.xlsx", Data=[*ROWS[:3], ["x", formula], ROWS[3]])
    with pytest.raises(TableError, match=f"row 4: .*totals.*{re.escape(formula)}"):
        numbers(opened(path))
    assert numbers(opened(path, totals="skip")) == [10, 25, 7]


@pytest.mark.parametrize(
    "formula", ["=SUM(B2:C2)", "=SUM(B$2:B2)", "=SUM(Other!A2:A9)", "=SUM(T[@x])"]
)
def test_other_sums_are_values(opened, tmp_path, formula):
    assert numbers(opened(with_formulas(tmp_path / "t.xlsx", 4, 9, formula=formula))) == [4, 9]


def test_hidden_rows_are_noted_or_left_out(opened, tmp_path):
    path = workbook(
        tmp_path / "t.xlsx", lambda s: s.row_dimensions.group(3, hidden=True), Data=ROWS
    )
    assert numbers(table := opened(path)) == [10, 25, 7]
    assert "hidden or filtered out: row 3. Give --hidden-rows skip" in table.notes[0]
    assert numbers(opened(path, hidden_rows="skip")) == [10, 7]
    assert opened(path, hidden_rows="keep").notes == []


def test_copied_cells_come_through_whole(opened, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        sheet, date = book.add_worksheet(), book.add_format({"num_format": "dd/mm/yyyy"})
        sheet.write_column(2, 1, ["id", "a\r\nb", "_x000D_"])
        sheet.write_column(5, 1, [20240131, -5, 45322], date)
        sheet.write_formula(8, 1, "=1/0", None, "#DIV/0!")
    cells = ["a\r\nb", "_x000D_", 20240131, -5, datetime(2024, 1, 31), "#DIV/0!"]
    assert texts(opened(path), "id") == cells


@pytest.mark.parametrize(
    "header",
    [
        [["id", "amount", "Model"], [None, None, "rate"]],
        [["id", "amount", "Place", None, "rate"], [None, None, "street", "town"]],
        [["id", "amount", "rate"], [None, "(EUR)"]],
        [["id", "amount", "Model"], [None, None, "Yearly", "x"], [None, None, "rate"]],
    ],
)
def test_a_header_of_several_rows(opened, tmp_path, header):
    table = opened(workbook(tmp_path / "t.xlsx", Data=[["Book"], *header, ["a", 1, 2, 2, 2]]))
    assert (numbers(table), numbers(table, "rate")) == ([1], [2])


def test_a_strict_workbook(opened, tmp_path):
    def strict(part):
        old = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
        return re.sub(old, rb"http://purl.oclc.org/ooxml/\1/", part)

    path = workbook(tmp_path / "t.xlsx", Data=[*ROWS, ["d", "=B2"]])
    assert texts(opened(rewritten(path, strict)), "amount") == [10, 25, 7, "uncalculated: =B2"]


def test_an_open_document(opened):
    cells = (
        '<table:table-cell office:value-type="string"><text:p>amount</text:p></table:table-cell>',
        '<table:table-cell office:value-type="float" office:value="2.5"/>',
    )
    rows = "".join(f"<table:table-row>{cell}</table:table-row>" for cell in cells)
    files = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest></manifest:manifest>",
        "content.xml": f'<table:table table:name="A">{rows}</table:table>',
    }
    assert (
        numbers(table := opened(zipped(files))) == [2.5] and "hidden rows count" in table.notes[0]
    )


@pytest.mark.parametrize(
    ("place", "name"), [((900_000, 16_000), "WQJ900000"), ((2, 16_384), "XFD2")]
)
def test_a_stray_cell_far_out_is_named_and_not_read(opened, tmp_path, place, name):
    table = opened(workbook(tmp_path / "t.xlsx", lambda s: s.cell(*place, "x"), Data=ROWS))
    assert numbers(table) == [10, 25, 7] and all(name in note for note in table.notes)


def test_a_stray_cell_under_the_table_may_be_a_row(opened, tmp_path):
    path = workbook(tmp_path / "t.xlsx", lambda s: s.cell(1_000_000, 2, 5), Data=ROWS)
    with pytest.raises(TableError, match="cell B1000000.*--last-row"):
        opened(path)
    assert numbers(opened(path, last_row=999_999)) == [10, 25, 7]


def test_a_stray_cell_in_an_ods_file(opened):
    def sheet(name, *rows):
        return f'<table:table table:name="{name}">{"".join(rows)}</table:table>'

    def row(*cells, times=1):
        start = f'<table:table-row table:number-rows-repeated="{times}">'
        return f"{start}{''.join(cells)}</table:table-row>"

    def archive(*sheets):
        kind = "application/vnd.oasis.opendocument.spreadsheet"
        manifest = "<manifest:manifest></manifest:manifest>"
        parts = {"mimetype": kind, "META-INF/manifest.xml": manifest}
        return zipped(parts | {"content.xml": "".join(sheets)})

    text = '<table:table-cell office:value-type="string"><text:p>amount</text:p></table:table-cell>'
    three = '<table:table-cell office:value-type="float" office:value="3"></table:table-cell>'
    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    far = row(gap, times=1_000_000), row(gap, text)
    table = opened(archive(sheet("A", row(text), row(three), *far), sheet("B", row(text), *far)))
    assert numbers(table) == [3] and any("WQK1000003" in note for note in table.notes)
    filled = three.replace("office:value=", 'table:number-columns-repeated="16000" office:value=')
    with pytest.raises(TableError, match="reaches the cell WQJ1000000"):
        opened(archive(sheet("A", row(filled, times=1_000_000))))


@pytest.mark.parametrize("header", [["Amounts", "Rates"], ["amount", "rate"]])
def test_a_sheet_of_notes_is_no_rival(opened, tmp_path, header):
    path = workbook(
        tmp_path / "t.xlsx",
        lambda notes: notes.cell(1_048_576, 105, "x"),
        Notes=[header, ["from the ledger", "from 2023"]],
        Data=[["amount", "rate"], [3, 4]],
    )
    assert numbers(opened(path)) == [3]


def test_an_average_may_stand_for_a_missing_value(opened, tmp_path):
    path = with_formulas(tmp_path / "t.xlsx", 10, 20, 15, formula="=AVERAGE(A2:A3)")
    assert numbers(opened(path, totals="skip")) == [10, 20, 15]


def test_a_total_may_take_in_hidden_rows(opened, tmp_path):
    rows = [["id", "amount"], ["a", 101.5], ["b", 25.25], ["c", 7], ["Book", 133.75]]
    path = workbook(tmp_path / "t.xlsx", lambda s: s.row_dimensions.group(3, hidden=True), A=rows)
    with pytest.raises(TableError, match="row 5: .*totals"):
        numbers(opened(path, hidden_rows="skip"))
    assert numbers(opened(path, hidden_rows="skip", totals="skip")) == [101.5, 7]


def test_a_sum_beside_the_table_marks_no_row(opened, tmp_path):
    side = [["Item", "Value"], ["x", 1], ["y", 2], ["Total", "=SUM(E2:E3)"]]
    rows = [[*row, None, *more] for row, more in zip(ROWS, side, strict=True)]
    assert numbers(opened(workbook(tmp_path / "t.xlsx", A=[*rows, ["d", 4]]))) == [10, 25, 7, 4]


def test_full_columns_past_an_empty_one_are_kept(opened, tmp_path):
    rows = [[None, "Name", None, "amount", None, "Broker", 2024], [0, "a", None, 5, None, "b", 1]]
    assert opened(workbook(tmp_path / "t.xlsx", A=rows)).headers == [
        "",
        "Name",
        "amount",
        "Broker",
        "2024",
    ]
