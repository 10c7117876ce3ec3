"""Rules from a table, with --quotas."""

import io
import json
import os
import re
from collections import Counter
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

from fastfair._cli import app

POOL = "g,h,score\n" + "".join(f"{'abc'[i // 10]},{'xy'[i % 2]},{-i}\n" for i in range(30))
HEADER = "category,name,min,max\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(quotas=None, more="-n 10", file="q.csv", command="rank"):
        if quotas is not None:
            (tmp_path / file).write_text(quotas, "utf-8")
        line = f"{command} - --score score --quotas {file} {more}"
        return CliRunner().invoke(app, line.split(), input=POOL, catch_exceptions=False)

    return run


def drawn(result):
    """How many of a, b and c are listed."""
    assert result.exit_code == 0, result.stderr
    counts = Counter(line[0] for line in result.stdout.splitlines()[1:])
    return counts["a"], counts["b"], counts["c"]


@pytest.mark.parametrize(
    ("rows", "more", "counts"),
    [
        ("g,a,,3\ng,c,2,", "-n 10", (3, 5, 2)),
        ("G, A ,0,35%\ng,c,0.25,\ng,b,,", "-n 10", (3, 4, 3)),
        ("g,,,4", "-n 10", (4, 4, 2)),
        ("g,a,,3E+00\ng,c,2.0e-1,", "-n 10", (3, 5, 2)),
        ("g,a,,1.0\ng,c,2.0,3.0", "-n 10", (1, 7, 2)),
        ("g,a,0.2,1.0", "-n 10", (10, 0, 0)),
        ('g,a,,"0,2"\ng,c,"12,5 %",100%', "-n 10", (2, 6, 2)),
        ("g,a,,0.3333333333333333\ng,b,,1/3", "-n 3", (1, 1, 1)),
        ("g+h,c+y,2,", "-n 10 --at-most g=a:1", (1, 7, 2)),
        ("g,c,1/3,1/3", "", (10, 10, 10)),
        ("g,d,0,2", "-n 1 --label g=d", (1, 0, 0)),
    ],
)
def test_quotas_hold_on_the_whole_list(run, rows, more, counts):
    assert drawn(run(HEADER + rows, more)) == counts


def test_a_share_does_not_bind_the_top_of_the_list(run):
    assert run(HEADER + "g,c,50%,").stdout.splitlines()[5].startswith("a")


def test_each_file_counts_and_none_is_overwritten(run, tmp_path):
    (tmp_path / "more.csv").write_text("0;1;2;3\ng;b;;0,1\n")
    assert drawn(run(HEADER + "g,a,,2", "-n 10 --quotas more.csv")) == (2, 1, 7)
    assert "is an input file" in run(more="-o q.csv").stderr


def test_typed_formats(run):
    table = pd.DataFrame({"w": "g", "x": ["a", "c"], "y": [None, 0.2], "z": [3, None]})
    table.to_parquet("q.parquet")
    table.to_excel("q.xlsx", index=False)
    rows = {"w": "g", "x": "a", "z": 3}, {"w": "g", "x": "c", "y": 0.2, "z": None}
    assert drawn(run("\n".join(map(json.dumps, rows)), file="q.jsonl")) == (3, 5, 2)
    assert drawn(run(file="q.parquet")) == drawn(run(file="q.xlsx")) == (3, 5, 2)
    unordered = '{"w": "g", "x": "a", "z": 3}\n{"w": "g", "x": "c", "y": 2}'
    assert "no row has every key" in run(unordered, file="q.jsonl").stderr


def test_a_workbooks_percentages_are_shares(run):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Quotas")
    for row in (HEADER.split(","), ["g", "a", None, 1], ["g", "c", 20, None]):
        sheet.append(row)
    sheet["D2"].number_format, sheet["C3"].number_format = "0%", '0"%"'
    book.save("q.xlsx")
    assert drawn(run(more="-n 10 --quotas-sheet quotas", file="q.xlsx")) == (8, 0, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "g,a,1,2\n\ng,b,few,", "q.csv, row 4, column 'min': 'few' is neither"),
        (HEADER + "g,a,,-1", "row 2, column 'max': '-1' is neither"),
        (HEADER + "g,a,2.5,", "row 2, column 'min': '2.5' is neither a whole number"),
        (HEADER + "g,a,,140%", "row 2, column 'max': '140%' is neither"),
        (HEADER + "g,a,,1.000", "row 2, column 'max': '1.000' may have a thousands mark"),
        (HEADER + "g,a,0.4,1", "row 2, column 'max': 1 could be one row or 100%"),
        (HEADER + "g,a,5,3", "row 2, column 'max': the most, 3, is below the least, 5"),
        (HEADER + "g,a,1,\n,b,1,", "row 3, column 'category': the attribute is blank"),
        (HEADER + "k,a,1,", "row 2, column 'category': standard input: there is no column 'k'"),
        (HEADER + "g,aa,1,", "row 2, column 'name': attribute 'g' has no label 'aa'"),
        ("g,a,1,2\ng,b,1,2", "looks like a quota"),
        ("g,a,,2\ng,b,,2", "looks like a quota"),
        ("category,name,max,other\ng,a,2,", "column 'max': the columns seem to be out of order"),
        ("category,min,max,min_flex,max_flex\ng,0,2,0,3", "do not show where the quotas are"),
        ("category,name,seats\ng,a,2", "it has 3 columns"),
        ("category,name,share,a,b\ng,a,0.3,1,2", "do not show where the quotas are"),
        ("category,name,min seats,min %,max\ng,a,2,20,4", "any of 'min seats', 'min %' could"),
        (HEADER + 'g,"a,b",0,1', "add a column that marks the rows with any of them"),
        (HEADER + "g,first,,1\ng,second,,1", "has no label 'second'"),
    ],
)
def test_a_bad_table_is_refused(run, text, message):
    result = run(text)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("rows", "is_noted"),
    [("g,a,,1\ng,c,0.2,", True), ("g,a,,1.0", True), ("g,a,,1", False), ("g,a,1.0,2.0", False)],
)
def test_a_one_that_may_mean_everyone_is_pointed_out(run, rows, is_noted):
    assert ("in row 2, 1 is read as one row" in run(HEADER + rows).stderr) == is_noted


@pytest.mark.parametrize(
    "text",
    [
        "feature,value,min,max,min_flex,max_flex\ng,a,0,3,0,9\ng,c,2,9,0,9",
        "feature,value,min_flex,max_flex,min,max\ng,a,0,9,0,3\ng,c,0,9,2,9",
        "category,feature,min,max,Remarks\ng,a,,3,at most 3\ng,c,2,,",
        "Maximum,Minimum,Value,Attribute\n3,,a,g\n,2,c,g",
        "category,name,max,min\ng,a,3,\ng,c,,2",
        "name,category,min,max\ng,a,,3\ng,c,2,",
        "Wert,Merkmal,maxSeats,minSeats\na,g,3,\nc,g,,2",
        ",category,name,population,lower bound,upper bound\n0,g,a,0.3,,3\n1,g,c,0.2,2,",
        "w,x,y,z,why\ng,a,,3,too many\ng,c,2,,",
        "category,name,min (%),max (%)\ng,a,,30\ng,c,20,100",
        "Quotas,for the panel,of 2024\n\ncategory,name,min,max\ng,a,,3\n,,,\ng,c,2,",
        HEADER + "g,a,,3\ng,c,2,\ng,d,0,0\ng,e,,4\ng+h,a+z,0,1",
    ],
)
def test_tables_as_people_save_them(run, text):
    assert drawn(run(text)) == (3, 5, 2)


def test_one_side_is_enough(run):
    assert drawn(run("category,name,max\ng,a,2")) == (2, 8, 0)
    assert drawn(run("category,name,min,notes\ng,c,2,1")) == (8, 0, 2)
    rows = '{"max": 3, "name": "a", "category": "g"}\n{"category": "g", "name": "c", "min": 2}'
    assert drawn(run(rows, file="q.jsonl")) == (3, 5, 2)


def test_what_is_passed_over_gets_a_note(run):
    notes = run("category,name,min,max,source\ng,a,1,,x\ng,bb,0,2,x").stderr
    assert "no use is made of 'source'" in notes
    assert "no candidate has g=bb, so row 3 bounds nothing. Did you mean 'b'?" in notes


def test_an_absent_label_gets_no_floor_from_a_rule_on_each_label(run):
    assert drawn(run(HEADER + "g,d,0,2\ng,,1,")) == (8, 1, 1)


def test_all_problems_are_listed_at_once(run):
    result = run(HEADER + "g,a,x,y\ng,d,1,2\nk,a,1,2\nk,b,1,2\n,b,1,\ng,c,5,3\nq,a,few,")
    errors = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    places = sorted(re.search(r"row (\d), column '(\w+)'", line).groups() for line in errors)
    expected = "2 max, 2 min, 3 name, 4 category, 6 category, 7 max, 8 category, 8 min"
    assert (result.exit_code, ", ".join(map(" ".join, places))) == (2, expected)


@pytest.mark.skipif("FASTFAIR_TEST_DATA" not in os.environ, reason="needs FASTFAIR_TEST_DATA")
def test_a_published_table_is_read_as_it_is():
    folder = Path(os.environ["FASTFAIR_TEST_DATA"], "data", "as_published")
    pool = folder / "sortition_candidates.csv"
    quotas = folder / "sortition_features.csv"
    line = ["rank", str(pool), "--quotas", str(quotas), "--lottery", "1", "-n", "22"]
    panel = pd.read_csv(io.StringIO(CliRunner().invoke(app, line).stdout))
    assert len(panel) == 22
    for quota in pd.read_csv(quotas).itertuples():
        assert quota.min <= (panel[quota.feature] == quota.value).sum() <= quota.max


def test_a_blank_label_is_pointed_out(run):
    assert "row 2 names no label, so it holds for each g." in run(HEADER + "g,,,4").stderr


def test_findings_name_the_quota(run, tmp_path, monkeypatch):
    monkeypatch.setattr("fastfair._audit.page._encoded", lambda picture: "")
    clash = run(HEADER + "g,b,6,\ng,c,50%,")
    assert (clash.exit_code, "at least g=c:50% (q.csv, row 3)" in clash.stderr) == (1, True)
    audit = run(HEADER + "g,c,25%,", "-n 10 --json --report r.html", command="audit")
    broken = {"attribute": "g", "label": "c", "prefix": 10, "count": 0, "bound": 3}
    assert (audit.exit_code, json.loads(audit.stdout)["violations"]) == (1, [broken])
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "In the whole list, g “c” has at least 25% of the places." in page
