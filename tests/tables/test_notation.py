import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spa_gen.tables.arrow import text_column
from spa_gen.tables.numeric.notation import Shapes, marks_that_fit, number_in, plain_numbers


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        (" 1,234,567.5 ", ".", 1234567.5),
        ("1.234.567,5", ",", 1234567.5),
        ("1\xa0234,5", ",", 1234.5),
        ("1\u202f234,5 €", ",", 1234.5),
        ("1’234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("-$1,200.00", ".", -1200),
        ("\u22120,5", ",", -0.5),
        ("1,5E-03", ",", 0.0015),
        ("7.3%", ".", 0.073),
        (".5", ".", 0.5),
        ("１２．５", ".", 12.5),
        ("Inf", ",", math.inf),
        ("EUR 1800", ".", 1800),
        ("1800EUR", ".", 1800),
        ("1.800EUR", ",", 1800),
        ("CHF 1'800.00", ".", 1800),
        ("Fr. 1'800.–", ".", 1800),
        ("1.800,- kr.", ",", 1800),
        ("1 800,50 zł", ",", 1800.5),
        ("R$ 1.800,05", ",", 1800.05),
        ("Rs.1,80,000", ".", 180000),
        ("US$1,200", ".", 1200),
        ("1800円", ".", 1800),
        (" $   1,800.00 ", ".", 1800),
        (" $ (1,800.00)", ".", -1800),
        ("($1,800.00)", ".", -1800),
        ("-£ 1,800.00 ", ".", -1800),
        ("£-5", ".", -5),
        ("1.800,00-", ",", -1800),
        (" -   ", ".", 0),
        (" $-   ", ".", 0),
        (" -   € ", ",", 0),
        ("0.05 %", ".", 0.0005),
    ],
)
def test_numbers_as_people_write_them(text, mark, value):
    assert number_in(text, mark) == value
    assert Shapes(text_column(["7", text, "x", text])).numbers(mark)[1::2].tolist() == [value] * 2


@pytest.mark.parametrize(
    "text", ["1.2m", "5 bn", "5 TEUR", "k€5", "M$ 5", "5 Mio", "$5%", "(5", "--5", "5¢", "A-5"]
)
def test_a_scale_is_never_taken_for_a_currency(text):
    assert marks_that_fit(text) == []


@settings(max_examples=200)
@given(st.lists(st.text("00019.,-e%$ (", max_size=7), min_size=1), st.sampled_from(".,"))
def test_a_cell_reads_the_same_in_a_column_as_alone(texts, mark):
    alone = np.array([number_in(text, mark) for text in texts], float)
    np.testing.assert_array_equal(Shapes(text_column(texts)).numbers(mark), alone)


@pytest.mark.parametrize(
    "text",
    ["", ".", "e5", "nan", "1_000", "10²", "½", "1 2", "1,23,4", "31.01.2024", "12k", "0x10"],
)
def test_other_text_is_no_number_by_either_route(text):
    assert marks_that_fit(text) == []
    assert plain_numbers(text_column([text]), ".") is None


@pytest.mark.parametrize(
    ("text", "marks"),
    [("1,234", ".,"), ("0,234", ","), ("1234,567", ","), ("1,23", ","), ("1,234,567", ".")],
)
def test_which_cells_tell_the_decimal_mark(text, marks):
    assert marks_that_fit(text) == list(marks)


@given(st.integers(-(10**14), 10**14), st.sampled_from([",.", ".,", " ,", "'.", " ."]))
def test_grouped_amounts_read_back(cents, style):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", style))
    assert number_in(text, style[1]) == cents / 100


@settings(max_examples=300)
@given(st.text("0123456789.,-+e ", max_size=7), st.sampled_from(".,"))
def test_the_quick_route_agrees_with_the_careful_one(text, mark):
    quick = plain_numbers(text_column([text]), mark)
    assert quick is None or quick[0] == number_in(text, mark)
