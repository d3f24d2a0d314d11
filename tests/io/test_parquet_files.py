"""Parquet through the commands: only fitted columns change, and a folder of parts is a table."""

import datetime
import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lrcore.cli import main
from lrcore.io.tables import parquet, sources

TRUTH = np.outer(np.random.default_rng(0).uniform(1, 9, 60), [1, 2, 3, 5, 7])
CODES = [None, 10, 20, 40, 20, 10] * 10


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(words, fails=False):
        assert main([*words.split(), "--json"]) == int(fails), capsys.readouterr().err
        output = capsys.readouterr()
        return output.err if fails else json.loads(output.out) | {"said": output.err}

    return call


def frame():
    return pd.DataFrame(np.where(np.eye(60, 5), np.nan, TRUTH)).add_prefix("m")


def with_columns(**columns):
    return pa.table({**frame(), **columns})


def assert_filled(result):
    np.testing.assert_allclose(result[list(frame())], TRUTH, rtol=1e-3)


def triplets():
    users, items = np.divmod(np.random.default_rng(0).permutation(600), 20)
    values = (1.0 + users % 7) * (1 + items % 4)
    return pd.DataFrame({"user": [f"u{user}" for user in users], "item": items, "value": values})


def write_parts(table, **options):
    dd.from_pandas(table, npartitions=12).to_parquet("parts", **options)


@pytest.mark.parametrize("levels", [["station"], [None], ["station", "height"]])
def test_an_index_is_not_fitted(run, levels):
    stations = [*np.random.default_rng(0).permutation(59) + 100, 9000]
    table = frame().set_index([np.array(stations) / (1 + i) for i in range(len(levels))])
    table.rename_axis(levels).to_parquet("in.parquet")
    assert run("rpca in.parquet -o out.parquet")["columns"] == 5
    assert pd.read_parquet("out.parquet").index.equals(table.index)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(CODES),
        pd.Categorical([c and str(c) for c in CODES], ["40", "30", "20", "10"], ordered=True),
        [c and str(c) for c in CODES],
    ],
)
def test_categories_and_text_are_not_fitted(run, column):
    frame().assign(grade=column).to_parquet("in.parquet", row_group_size=25)
    assert run("complete in.parquet -o out.parquet")["carried"] == ["grade"]
    assert_filled(result := pd.read_parquet("out.parquet"))
    pd.testing.assert_series_equal(result["grade"], pd.read_parquet("in.parquet")["grade"])


def test_arrow_categories_of_numbers_are_not_fitted(run):
    pq.write_table(with_columns(grade=pa.array(CODES).dictionary_encode()), "in.parquet")
    run("complete in.parquet -o out.parquet")
    assert pq.read_table("out.parquet")["grade"].to_pylist() == CODES


def test_text_is_fitted_if_it_is_named(run):
    frame().astype({"m1": "string"}).to_parquet("in.parquet")
    run("complete in.parquet -o out.parquet --columns m0,m1,m2,m3,m4")
    assert_filled(pd.read_parquet("out.parquet").astype(float))


def test_categories_are_not_taken_for_the_values_of_triplets(run):
    triplets().astype({"value": "category"}).to_parquet("in.parquet")
    assert "column value as text, categories" in run("rpca in.parquet -o out.parquet", fails=True)


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("us", ["9999-12-31T23:59:59.999999", "0001-01-01", "1960-05-06T07:08:09"]),
        ("ns", ["2020-01-02T03:04:05.123456789", "1960-05-06T07:08:09.000000001", "NaT"]),
    ],
)
def test_int96_timestamps_are_kept(run, unit, times):
    until = pa.array(np.array(times * 20, f"datetime64[{unit}]"))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(with_columns(until=until), "in.parquet", **options)
    run("complete in.parquet -o out.parquet")
    file = pq.ParquetFile("out.parquet", coerce_int96_timestamp_unit=unit)
    assert file.schema.column(5).physical_type == "INT96"
    assert file.read()["until"].combine_chunks() == until


def test_dates_that_python_cannot_hold_are_carried(run):
    until = pa.array([2**63 - 1, 0] * 30, pa.timestamp("us"))
    day = pa.array([2**31 - 1] * 60, pa.date32())
    nested = pa.StructArray.from_arrays([until], ["end"])
    pq.write_table(table := with_columns(until=until, day=day, nested=nested), "in.parquet")
    for name in ("out.parquet", "out.csv", "out.xlsx"):
        run(f"complete in.parquet -o {name}")
    assert pq.read_table("out.parquet").select([5, 6, 7]) == table.select([5, 6, 7])
    last = "294247-01-10 04:00:54.775807"
    assert pd.read_csv("out.csv")["until"][:2].tolist() == [last, "1970-01-01 00:00:00"]
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["F2"].value, sheet["F3"].value) == (last, datetime.datetime(1970, 1, 1))


@pytest.mark.parametrize(
    ("source", "codec", "output", "expected"),
    [
        ("in.parquet.gzip", "gzip", "out.parq", "GZIP"),
        ("in.parq", "zstd", "out.parquet", "ZSTD"),
        ("000000_0", "none", "out.pq", "UNCOMPRESSED"),
        ("in.parquet", "lz4", "out.pq", "LZ4"),
        ("in.parquet", "zstd", "out.parquet.gzip", "GZIP"),
        ("in.parquet", {"m0": "brotli", "m1": "zstd"}, "out.parquet", "BROTLI"),
    ],
)
def test_names_and_compression(run, source, codec, output, expected):
    frame().to_parquet(source, compression=codec)
    run(f"complete {source} -o {output}")
    assert_filled(pd.read_parquet(output))
    assert pq.read_metadata(output).row_group(0).column(0).compression == expected


def test_a_folder_of_parts_is_a_table(run):
    write_parts(frame(), write_metadata_file=True)
    Path("parts/_SUCCESS").touch()
    Path("parts/.part.0.parquet.crc").touch()
    run("complete parts -o out.parquet")
    assert_filled(result := pd.read_parquet("out.parquet"))
    assert result.index.tolist() == list(range(60))


def test_subfolders_give_columns(run):
    keys = {"batch": np.repeat([2, 10, 30], 20), "site": np.repeat(["007", "a/b"], 30)}
    pq.write_to_dataset(with_columns(**keys), "parts", partition_cols=list(keys))
    assert run("rpca parts -o out.parquet")["carried"] == list(keys)
    assert_filled(result := pd.read_parquet("out.parquet"))
    assert result[list(keys)].to_dict("list") == {k: v.tolist() for k, v in keys.items()}


def test_a_part_with_no_values_in_a_column(run):
    Path("parts").mkdir()
    pq.write_table(with_columns()[:1].set_column(0, "m0", pa.nulls(1)), "parts/0.parquet")
    pq.write_table(with_columns()[1:].select([4, 3, 2, 1, 0]), "parts/1.parquet")
    run("complete parts -o out.csv")
    assert_filled(pd.read_csv("out.csv"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: triplets().to_parquet("parts/more.parquet"), "their columns differ"),
        (lambda: Path("parts/part.3.parquet").write_bytes(b"PAR1"), "part.3.parquet as Parquet"),
        (lambda: Path("parts/_delta_log").mkdir(), "holds _delta_log"),
        (lambda: [path.unlink() for path in Path("parts").iterdir()], "no Parquet files"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(run, spoil, message):
    write_parts(frame())
    spoil()
    assert message in run("complete parts -o out.parquet", fails=True)


def test_no_part_is_replaced_or_added(run):
    write_parts(frame())
    for name in ("part.0.parquet", "new.parquet"):
        assert "input folder" in run(f"complete parts -o parts/{name} --force", fails=True)
    Path("parts/part.0.parquet").rename("first.parquet")
    Path("parts/part.0.parquet").symlink_to("../first.parquet")
    assert "also an input" in run("complete parts -o first.parquet --force", fails=True)


@pytest.fixture
def on_cluster(run, cluster, monkeypatch):
    """Runs a command in small batches, and fails if it reads the table whole."""
    monkeypatch.setattr(parquet, "BATCH_ROWS", 32)
    monkeypatch.setattr(sources, "read_grid", None)
    return lambda words, **more: run(f"{words} --scheduler {cluster.scheduler_address}", **more)


@pytest.mark.parametrize("command", ["complete --uncertainty sd.parquet", "rpca"])
def test_a_cluster_fills_the_listed_gaps_of_a_folder(on_cluster, command):
    table = triplets().astype({"user": "category", "value": "float32"})
    table.loc[[7, 500], "value"] = np.nan, -1
    table.loc[300, "value"] += 1000 * (command == "rpca")
    write_parts(table)
    summary = on_cluster(f"{command} parts -o out.parquet --missing -1")
    assert (summary["format"], summary["observed"], summary["filled"]) == ("triplets", 598, 2)
    result = pd.read_parquet("out.parquet")
    assert result.iloc[:, :2].to_dict() == table.iloc[:, :2].to_dict()
    np.testing.assert_allclose(result["value"], triplets()["value"], rtol=0.01)
    assert result.dtypes.tolist() == ["category", "int64", "float32"]
    if command == "rpca":
        assert pd.read_csv("out.outliers.csv").iloc[0, :3].tolist() == table.loc[300].tolist()
    else:
        assert np.flatnonzero(pd.read_parquet("sd.parquet")["value"]).tolist() == [7, 500]


def test_a_cluster_adds_the_cells_that_are_not_listed(on_cluster):
    write_parts(triplets()[:590].astype({"value": int}), write_index=False)
    on_cluster("complete parts -o out.parquet --round")
    result = pd.read_parquet("out.parquet").sort_values(["user", "item"], ignore_index=True)
    expected = triplets().astype({"value": int}).sort_values(["user", "item"], ignore_index=True)
    assert result.to_dict("list") == expected.to_dict("list")
    assert pq.read_schema("out.parquet") == pq.read_schema("parts/part.0.parquet")


def test_a_cluster_carries_an_infinite_value(on_cluster):
    table = triplets()
    table.loc[[7, 500], "value"] = np.nan, np.inf
    write_parts(table)
    assert "they are: 1 in value" in on_cluster("complete parts -o out.parquet")["said"]
    assert pd.read_parquet("out.parquet")["value"][500] == np.inf


@pytest.mark.parametrize("value", [np.nan, 1.0])
def test_a_cluster_refuses_a_cell_that_is_given_twice(on_cluster, monkeypatch, value):
    monkeypatch.setattr(sources, "_CELLS_READ", 900)
    table = pd.concat([triplets(), triplets()[:1].assign(value=value)], ignore_index=True)
    write_parts(table)
    error = on_cluster("complete parts -o out.parquet", fails=True)
    assert "two rows" in error or "twice" in error or "more than once" in error
    assert not Path("out.parquet").exists()
