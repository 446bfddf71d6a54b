from docs import family_table


def test_the_manuals_table_is_current():
    page = family_table.PAGE.read_text("utf-8")
    assert page == family_table.refreshed(page), "Run `python docs/family_table.py`."
