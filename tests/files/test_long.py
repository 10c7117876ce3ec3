"""The ways by which long files are read, made to run on short ones."""

import csv
import io
import random
from dataclasses import replace

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastfair._files import as_text, coded, delimited, read_scores


@pytest.mark.parametrize("seed", range(4))
def test_csv_in_pieces_reads_as_it_does_row_by_row(read, monkeypatch, seed):
    draw, outcomes = random.Random(seed), set()
    cells = ["a", "é", "1", "", " "] * 8 + ['"x\ny"', '""', '"a,b"', '5"', "a,b", "\n", "\r", '"']

    def outcome(text):
        try:
            table = read(text, delimiter=",", header_row=1)
        except ValueError as error:
            return str(error)
        return table.frame.rows(), table.rows.to_list()

    for _ in range(40):
        rows = (",".join(draw.choices(cells, k=3)) for _ in range(draw.randint(1, 6)))
        text = draw.choice(["\n", "\r\n"]).join(["x,y,z", *rows]) + draw.choice(["", "\n"])
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_parse_regular", lambda *_: None)
            expected = outcome(text)
        monkeypatch.setattr(delimited, "_PIECE_BYTES", draw.choice([1, 9, 99]))
        assert outcome(text) == expected, text
        outcomes.add(type(expected))
    assert outcomes == {str, tuple}


def test_a_piece_never_ends_inside_quotes(read, monkeypatch):
    monkeypatch.delattr(delimited, "_parse_irregular")
    monkeypatch.setattr(delimited, "_PIECE_BYTES", 1)
    text = 'a,b\n"1\n\n2",3\n4,"""\n"\n'
    assert read(text).frame.rows() == list(map(tuple, csv.reader(io.StringIO(text))))[1:]


@pytest.mark.parametrize(
    ("cells", "codings"),
    [(["b", None, "a"] * 20 + ["c"], 5), (["b"] * 30 + [None] * 9 + ["a", "b"], 1), ([7] * 40, 0)],
)
def test_long_columns_are_coded_by_pieces_or_runs(monkeypatch, cells, codings):
    lengths, code = [], coded.polars_codes
    monkeypatch.setattr(coded, "polars_codes", lambda own: lengths.append(len(own)) or code(own))
    monkeypatch.setattr(coded, "_PIECE_ROWS", 16)
    monkeypatch.setattr(coded, "_SAMPLE_ROWS", 8)
    found = coded.distinct_text(column := pl.Series("x", cells))
    assert found.by_row().equals(column.cast(pl.String), check_names=True)
    assert (found.cells.is_unique().all(), len(lengths)) == (True, codings)


@pytest.mark.parametrize(
    "kind", [pl.Date, pl.Datetime("ms", "Asia/Tokyo"), pl.Datetime("ns"), pl.Duration("us")]
)
def test_typed_times_score_as_their_text_does(read, monkeypatch, kind):
    reach = 10**4 if kind == pl.Date else 10**12
    times = pl.Series("x", random.Random(0).sample(range(-reach, reach), 50)).cast(kind)
    table = read("x\n" + "0\n" * 50)
    as_typed = read_scores(replace(table, frame=as_text(times).to_frame()), "x")
    monkeypatch.delattr("fastfair._files.scores.read_dates")
    stored = read_scores(replace(table, frame=times.to_frame()), "x")
    assert (stored.values.tolist(), stored.in_days) == (as_typed.values.tolist(), True)


def test_typed_times_that_only_rounding_would_tie_are_refused(read):
    times = pl.DataFrame({"x": [0, 2**62, 2**62 + 1]}).cast(pl.Datetime("ns"))
    with pytest.raises(ValueError, match=r"row 4.*would tie"):
        read_scores(replace(read("x\n1\n2\n3\n"), frame=times), "x")


def test_pyarrow_reads_only_the_columns_that_polars_would_change(read):
    table = pa.table({"at": pa.array([1], pa.timestamp("ms")), "id": ["a"], "s": [0.5]})
    pq.write_table(table, content := io.BytesIO())
    (original,) = (found := read(content.getvalue())).originals
    assert (found.frame.columns, original.columns.column_names) == (table.column_names, ["at"])
