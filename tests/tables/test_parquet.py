import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spa_gen.tables.layout import TableError
from tests.support.table_commands import batch, refusal
from tests.support.tables import numbers, texts


def test_parquet_numbers_of_every_type(opened, tmp_path):
    text = pa.array(["0.1", "2"])
    types = [pa.string(), pa.float32(), pa.float64(), pa.decimal128(5, 2)]
    columns = {str(each): text.cast(each) for each in types} | {"gap": [1.0, None]}
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    table = opened(tmp_path / "t.parquet")
    assert [numbers(table, str(each)) for each in types] == [[0.1, 2]] * 4
    with pytest.raises(TableError, match="row 2, column 'gap': the cell is empty"):
        numbers(table, "gap")


@pytest.mark.parametrize("name", [None, "policy"])
def test_an_index_of_pandas_stays_only_if_it_has_a_name(tmp_path, name):
    frame = pd.DataFrame({"lambda": [1.0, 2.0]}, pd.Index([7, 3], name=name))
    frame.to_parquet(source := tmp_path / "in.parquet")
    printed = batch(tmp_path, source, "--compute", "mean").stdout
    assert printed.splitlines()[0] == ("lambda,policy,mean" if name else "lambda,mean")
    batch(tmp_path, source, "--compute", "mean", "-o", tmp_path / "out.parquet")
    back = pd.read_parquet(tmp_path / "out.parquet")
    assert (list(back), list(back.index)) == (["lambda", "mean"], [7, 3] if name else [0, 1])


def test_a_folder_is_read_in_the_order_of_its_parts(opened, tmp_path):
    for part, amount in ((10, 0.5), (2, 20), (1, 7)):
        pq.write_table(pa.table({"amount": [amount]}), tmp_path / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert numbers(opened(tmp_path)) == [7, 20, 0.5]
    assert numbers(opened(tmp_path, last_row=2)) == [7, 20]


def test_partitions_become_columns(opened, tmp_path):
    frame = pd.DataFrame({"amount": [1, 5], "zone": ["007", "a/b"], "rate": [0.5, 2]})
    frame.to_parquet(folder := tmp_path / "book", partition_cols=["zone", "rate"])
    table = opened(folder)
    assert (texts(table, "zone"), numbers(table, "rate")) == (["007", "a/b"], [0.5, 2])
    result = batch(tmp_path, folder, "--compute", "mean", "-o", folder / "out.parquet")
    assert "would become part of the table" in refusal(result)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda folder: (folder / "b.csv").write_text("amount\n1"), "b.csv is none"),
        (lambda folder: (folder / "_delta_log").mkdir(), "old versions"),
        (lambda folder: pq.write_table(pa.table({"x": [1]}), folder / "b.pq"), "other columns"),
        (lambda folder: (folder / "a.pq").unlink(), "no Parquet file"),
    ],
)
def test_a_folder_that_is_no_one_table(opened, tmp_path, add, cause):
    pq.write_table(pa.table({"amount": [1]}), tmp_path / "a.pq")
    add(tmp_path)
    with pytest.raises(TableError, match=cause):
        opened(tmp_path)


def test_rows_with_views_of_text_can_be_left_out(opened, tmp_path):
    columns = {"id": pa.array(["a", "b"], pa.string_view()), "amount": [1, 5]}
    pq.write_table(pa.table(columns), path := tmp_path / "t.parquet")
    assert texts(opened(path, last_row=1), "id") == ["a"]
