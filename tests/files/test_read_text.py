import gzip
import io
import sys

import pytest

from fastfair._files import delimited, read_scores, read_table
from tests.files.reading import labels

CLEAN = "id,name,score\n00123,José,1.5\n007,Zoë,-2.25\n"
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "pipes": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "rows of spaces": CLEAN.replace("\n", "\n  \n"),
    "title": "Scores, spring\n\n" + CLEAN,
    "padded title": "Scores,,\n,,\n" + CLEAN,
    "comments": "# exported; today\n# by: us\n" + CLEAN,
    "header case and spaces": CLEAN.replace("id,name,score", " ID,Name ,SCORE "),
    "spaces after commas": CLEAN.replace(",", ", ").replace("José", '"José"'),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in data": CLEAN.replace("5\n", "5,\n"),
    "trailing comma in header": CLEAN.replace("score", "score,"),
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    table = read(FORMS[form], wanted=["score", "name"])
    assert table.frame.width == 3
    assert table.column("id").to_list() == ["00123", "007"]
    assert labels(table, "name").to_list() == ["José", "Zoë"]
    assert read_scores(table, "score").values.tolist() == [1.5, -2.25]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", ["женщина", "мужчина"]), ("cp932", ["東京のデータ", "これは大阪です"])],
)
def test_a_guessed_code_page_is_noted(read, encoding, words):
    table = read("\n".join(["name", *words]).encode(encoding))
    assert table.column("name").to_list() == words
    assert "--encoding" in table.notes[0]


def test_flags_override_detection(read):
    table = read(
        "x:y\na:b\nŁódź:1\n".encode("cp1250"), encoding="cp1250", delimiter=":", header_row=2
    )
    assert table.frame.to_dicts() == [{"a": "Łódź", "b": "1"}]
    assert not table.notes


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    table = read('Title\n\na,b\n\n"two\nlines",1\n\nx,2\n')
    assert table.rows.to_list() == [5, 7]
    assert "row 3 as the header" in table.notes[0]


def test_clean_files_take_no_python_loop(read, monkeypatch):
    monkeypatch.delattr(delimited, "_parse_irregular")
    table = read('a,b\r\n"x, ""y""\nz",\r\n\r\n"", 2\r\n')
    assert table.frame.rows() == [('x, "y"\nz', None), (None, " 2")]


def test_stray_quotes_are_text(read):
    assert read('a,b\n5" nail,1\n6" nail,2\n').frame["a"].to_list() == ['5" nail', '6" nail']
    assert read('a\tb\n"Hi" there\t1\n').frame["a"].to_list() == ['"Hi" there']


def test_columns_name_a_file_without_a_header(read):
    assert read("a;1,5\nb;2,5\n", columns=["x", "y"], delimiter=";").frame.height == 2
    assert read("X,Y\na,1\n", columns=["x", "y"]).frame.rows() == [("a", "1")]


def test_an_unnamed_column_is_kept(read):
    assert read(",score\n0,1\n", wanted=["score"]).frame.columns == ["column_1", "score"]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b'{"a": 1}\n')))
    assert read_table("-").frame.rows() == [(1,)]


def test_trec_runs_are_known_by_content(read):
    table = read("01 Q0  d1 1 2.5 t\r\n\n01\tQ0\td2\t2\t-1\tt\n", "run.txt")
    assert table.frame.row(1) == ("01", "Q0", "d2", "2", "-1", "t")
    assert table.rows.to_list() == [1, 3]


def test_a_run_may_have_comments_further_fields_and_ranks_with_a_point(read):
    table = read("# made by t\n1 Q0 d#1 1.0 2.5 t a b\n # more\n1 Q0 d2 2.0 1 t\n", "run.txt")
    assert table.frame.select("docid", "extra").rows() == [("d#1", "a b"), ("d2", None)]
    with pytest.raises(ValueError, match="row 2: a TREC run has six fields"):
        read("1 Q0 d1 1 2.5 t\n1 Q0 d 2 2 1.5 t\n")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (",,\n", {}, "no rows"),
        ("^a$,b\n1,2\n", {}, "Rename it"),
        ("a,b\n", {}, "no rows of data"),
        ("a,b\n1,2\n3\n", {}, "row 3: there should be 2 cells, not 1"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "row 3: there should be 2 cells, not 3"),
        ("a,b\n1,2\n3,4,5,6\n6,7\n", {}, "row 3: there should be 2 cells, not 4"),
        ("a,b,c\n1,2,x\n3,4,5,\n", {}, "row 3: there should be 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', {}, "row 3: .*quotation mark"),
        ('a,b\n"1,2\n"3",4\n', {}, "row 2: .*quotation mark"),
        ("a,a \n1,2\n", {}, "more than one column is named 'a'"),
        ("a;1,5\nb;2,5\n", {"columns": ["x", "y"]}, "--delimiter"),
        ("1,2,3\n", {"columns": ["x", "y"]}, "--columns"),
        ("a\n1\n", {"header_row": 9}, "no row 9"),
        ("a\n1\n", {"encoding": "klingon"}, "--encoding klingon is unknown"),
        ("a\n1\n", {"delimiter": "ab", "flag_prefix": "--groups-"}, "--groups-delimiter"),
        ("a\né\né\n".encode() + b"\xeb\n", {}, "line 4 .*--encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
        (b"\x7fELF\0\0\0", {}, "not text"),
        (b"\xd0\xcf\x11\xe0", {}, "old .xls"),
        (b"PAR1\x15abc", {}, "damaged"),
        (b"PK\x03\x04abc", {}, "damaged"),
        ("1 Q0 d 1 2 t\n1 Q0 e 2\n", {}, "row 2: .*six fields"),
        ('{"a": 1}\n\n{"a": \n', {}, "row 3: this is not valid JSON"),
        ('{"a": 1}\n[1]\n', {}, "row 2: .*object"),
        ('{"a": 1, "a": 2}\n', {}, "'a' appears twice"),
        ('{"a": "\\ud83d"}\n', {}, "half of a character"),
    ],
)
def test_faults_are_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_wrong_paths_are_explained(tmp_path):
    (tmp_path / "scores.csv").touch()
    with pytest.raises(ValueError, match=r"Did you mean 'scores\.csv'"):
        read_table(tmp_path / "score.csv")
    with pytest.raises(ValueError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        '\ufeff{"a": 1}\r\n\r\n{"a": 2}',
        '[\n {"a": 1},\n {"a": 2}\n]',
        '{\n "a": 1\n}\n{\n "a": 2\n}\n',
        '{"a": 1}\n{"a": 2}\n'.encode("utf-16"),
    ],
)
def test_forms_of_json(read, content):
    assert read(content, "synthetic.json").frame.rows() == [(1,), (2,)]
