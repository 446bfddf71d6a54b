import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spa_gen.tables.notation import marks_that_fit, number_in, plain_numbers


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
    ],
)
def test_numbers_as_people_write_them(text, mark, value):
    assert number_in(text, mark) == value


@pytest.mark.parametrize(
    "text",
    ["", ".", "-", "e5", "nan", "1_000", "10²", "½", "1 2", "1,23,4", "31.01.2024", "12k", "0x10"],
)
def test_other_text_is_no_number_by_either_route(text):
    assert marks_that_fit(text) == []
    assert plain_numbers([text], ".") is None


@pytest.mark.parametrize(
    ("text", "marks"),
    [("1,234", ".,"), ("0,234", ","), ("1234,567", ","), ("1,23", ","), ("1,234,567", ".")],
)
def test_which_cells_tell_the_decimal_mark(text, marks):
    assert marks_that_fit(text) == list(marks)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(-(10**14), 10**14), st.sampled_from([",.", ".,", " ,", "'.", " ."]))
def test_grouped_amounts_read_back(cents, style):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", style))
    assert number_in(text, style[1]) == cents / 100


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.text("0123456789.,-+e ", max_size=7), st.sampled_from(".,"))
def test_the_quick_route_agrees_with_the_careful_one(text, mark):
    quick = plain_numbers([text], mark)
    assert quick is None or quick[0] == number_in(text, mark)
