import json
import os
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

from fastfair._files import (
    as_text,
    check_destination,
    prepare_output,
    read_table,
    write_atomically,
    write_table,
)

EXTENSIONS = ["csv", "tsv", "CSV.GZ", "parquet", "jsonl", "xlsx"]


@pytest.fixture
def write(tmp_path):
    def write(table, name, frame=None, **options):
        frame = table.frame if frame is None else frame
        write_table(replace(table, frame=frame), prepare_output(tmp_path / name, table, **options))
        return tmp_path / name

    return write


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_cells_pass_through(read, write, extension):
    table = read('id,*,score\n00123,"a,""b""\nc",1.50\n12345678901234567890,,1e3\n')
    assert read_table(write(table, f"out.{extension}")).frame.equals(table.frame)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_parquet_types_reach_every_format(read, write, extension):
    frame = pl.DataFrame(
        {
            "day": [date(2024, 2, 1)],
            "moment": [datetime(2024, 2, 1, 9, 30)],
            "zoned": [datetime(2024, 2, 1, tzinfo=UTC)],
            "span": [timedelta(hours=1)],
            "price": [Decimal("1.25")],
            "float": [0.1 + 0.2],
            "big": [2**62 + 1],
            "list": [["a", "b"]],
            "struct": [{"a": 1}],
            "bytes": [b"ab"],
            "flag": [True],
        }
    )
    again = read_table(write(read("a\n1\n"), f"out.{extension}", frame)).frame
    assert [as_text(c).item() for c in again] == [as_text(c).item() for c in frame]


def test_json_keeps_its_types(read, write):
    records = [
        {"mixed": 1, "big": 2**70, "list": ["a"], "numbers": [1, 2.5], "object": {"a": [1]}},
        {"mixed": "1", "big": 1, "list": [], "numbers": None, "object": {"b": True}},
    ]
    table = read("\n".join(map(json.dumps, records)))
    lines = write(table, "out.jsonl", table.frame[[1, 0]]).read_text().splitlines()
    assert list(map(json.loads, lines)) == records[::-1]
    assert read_table(write(table, "out.parquet")).frame["big"][0] == str(2**70)


def test_json_is_strict(read, write):
    table = read('{"a": NaN, "b": [1.5, Infinity], "c": {"d": -Infinity}}\n{"a": 1.5, "c": NaN}')
    assert write(table, "out.jsonl").read_text().splitlines() == [
        '{"a":null,"b":[1.5,null],"c":{"d":null}}',
        '{"a":1.5,"b":null,"c":null}',
    ]


@pytest.mark.parametrize("extension", ["csv", "jsonl"])
def test_text_keeps_nanoseconds(read, write, extension):
    kinds = {"a": pl.Datetime("ns"), "b": pl.Duration("ns"), "c": pl.Time}
    frame = pl.DataFrame({name: [7] for name in kinds}).cast(kinds)
    assert write(read("a\n1\n"), f"out.{extension}", frame).read_text().count(".000000007") == 3


def test_a_workbook_keeps_each_cells_type(read_workbook, write):
    rows = [
        ("time", "span", "mixed", "digits"),
        (time(9, 30), timedelta(hours=30), datetime(2024, 2, 1, 9, 30), "12"),
        (time(0, 0, 1), timedelta(minutes=-5), "unknown", "7"),
        (time(23, 59), timedelta(days=70), time(12), "8"),
    ]
    written = write(read_workbook({"Sheet": rows}), "out.xlsx")
    assert list(openpyxl.load_workbook(written).active.values) == rows


def test_a_workbooks_escapes_are_decoded(read, write):
    texts = ["a\r", "a_x000D_", "_x005F_", "ax005F_b", "\x01\x02"]
    written = write(read("a\n1\n"), "out.xlsx", pl.DataFrame({"a\r\nb": texts}))
    assert read_table(written).frame["a\r\nb"].to_list() == texts


def test_xlsx_holds_text_and_numbers_but_no_formula(read, write):
    texts = ["=1+1", "{=A1}", "http://example.com", "<r>a & b</r>"]
    table = read("=a,n\n" + "".join(f"{text},2.5\n" for text in texts))
    sheet = openpyxl.load_workbook(write(table, "out.xlsx")).active
    assert [(c.value, c.data_type) for c in sheet["A"]] == [(t, "s") for t in ["=a", *texts]]
    assert sheet["B2"].value == 2.5


@pytest.mark.parametrize("cells", [["x" * 32_768], range(1_048_576)])
def test_xlsx_never_truncates(read, write, tmp_path, cells):
    with pytest.raises(ValueError, match="Write CSV or Parquet"):
        write(read("a\n1\n"), "out.xlsx", pl.DataFrame({"a": cells}))
    assert not (tmp_path / "out.xlsx").exists()


def test_formulas_in_csv(read, capsys):
    text = '=a,b\n@x,-1.5\n-2+3,"-1,5"\n-,-1e-3\n'
    table = read(text)
    (note,) = write_table(table, prepare_output(None, table))
    assert "3 cells" in note and "--spreadsheet-safe" in note
    assert capsys.readouterr().out == text
    write_table(table, prepare_output("-", table), safe=True)
    assert capsys.readouterr().out == "'=a,b\n'@x,-1.5\n'-2+3,\"-1,5\"\n-,-1e-3\n"


def test_any_table_with_ids_can_become_a_run(read, write):
    table = read("Topic,doc,fair_rank\n7,b,1\n7,a,2\n8,a,1\n")
    frame = table.frame.cast({"fair_rank": pl.Int64})
    run = write(table, "out.trec", frame, query="topic", id_column="doc").read_text()
    assert run == "7 Q0 b 1 2 fastfair\n7 Q0 a 2 1 fastfair\n8 Q0 a 1 1 fastfair\n"
    with pytest.raises(ValueError, match="'a' is repeated"):
        write(table, "out.trec", frame, id_column="doc")
    with pytest.raises(ValueError, match="cannot hold 'a b'"):
        write(table, "out.trec", frame.with_columns(doc=pl.lit("a b")), id_column="doc")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("synthetic.csv", "input file"),
        (".", "is a folder"),
        ("nowhere/out.csv", "does not exist"),
        ("out.doc", "--output-format"),
        ("out.trec", "--id"),
        ("out.xlsx", r"\.\[xlsx\]"),
    ],
)
def test_outputs_are_checked_first(read, tmp_path, monkeypatch, name, message):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises((ValueError, ImportError), match=message):
        prepare_output(tmp_path / name, read("a\n1\n"), inputs=["-", tmp_path / "synthetic.csv"])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ValueError, match="No space left"):
        write_atomically(path, b"new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs file modes and links")
def test_permissions_and_links_are_kept(tmp_path):
    plain, path, link = (tmp_path / name for name in ("plain", "out", "link"))
    plain.touch()
    write_atomically(path, b"one")
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    write_atomically(link, b"two")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("two", 0o640)
    with pytest.raises(ValueError, match="input file"):
        check_destination(link, [path])


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs root")
def test_another_users_file_keeps_its_owner(tmp_path):
    path = tmp_path / "out"
    path.touch()
    os.chown(path, 1234, 4321)
    write_atomically(path, b"new")
    assert (path.read_text(), path.stat().st_uid, path.stat().st_gid) == ("new", 1234, 4321)


@pytest.mark.skipif(os.name != "posix", reason="needs limits on file size")
def test_a_file_with_two_names_is_written_in_place_or_left_whole(tmp_path):
    import resource

    path, twin = tmp_path / "out", tmp_path / "twin"
    path.write_text("old")
    twin.hardlink_to(path)
    for content in (b"longer than it was", b"short"):
        write_atomically(path, content)
        assert twin.read_bytes() == content
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(ValueError, match="File too large"):
            write_atomically(path, bytes(200))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert twin.read_bytes() == b"short"


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_an_open_file_is_appended_to_under_any_name(tmp_path):
    path, link = tmp_path / "all.csv", tmp_path / "link"
    path.write_text("old ")
    with path.open("a") as file:
        link.symlink_to(f"/dev/fd/{file.fileno()}")
        write_atomically(f"/dev/fd/{file.fileno()}", b"new ")
        write_atomically(link, b"newer")
    assert path.read_text() == "old new newer"
