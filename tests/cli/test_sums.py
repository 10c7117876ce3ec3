"""--total, --distinct, a range for -n, and --metric sum."""

import json
import shlex

import pytest
from typer.testing import CliRunner

from fastfair._cli import app

BIDS = "id,votes,cost,region\na,9,900,north\nb,8,500,north\nc,7,400,south\nd,1,300,west\n"


def run(flags, text=BIDS, command="rank"):
    line = [command, "-", "--score", "votes", *shlex.split(flags)]
    return CliRunner().invoke(app, line, input=text, catch_exceptions=False)


def chosen(flags, text=BIDS):
    result = run(flags, text)
    assert result.exit_code == 0, result.stderr
    return "".join(line[0] for line in result.stdout.splitlines()[1:])


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("--total cost:..1000 --metric sum", "bc"),
        ("--total Cost:..1e3 -n 0..1", "a"),
        ("--total cost:700..800.5 --metric sum", "bd"),
        ("--total cost:..500@1 -n 2", "ba"),
        ("--total cost/region:..600", "bcd"),
        ("--distinct region:3.. -n 3", "acd"),
        ("--distinct region:..1", "ab"),
        ("--at-most region:1 -n 1..", "acd"),
        ("--total cost:..1000 --metric sum --keep id=d", "bd"),
        ("--total cost:..1000 --metric sum --drop id=c", "a"),
        ("--total cost:..1000 -n 3 --on-infeasible relax", "bcd"),
        ("--total cost:..1000:p-1 --at-least region=north:2 -n 2 --on-infeasible relax", "ab"),
    ],
)
def test_the_flags_choose(flags, ids):
    assert chosen(flags) == ids


@pytest.mark.parametrize(
    ("cells", "cap"),
    [
        (['"$9,000.00"', '"$5,000.00"', '"$4,000.00"'], "9000"),
        (["0.3", "0.1", "0.2"], "0.3"),
        (["30%", "10%", "20%"], "30%"),
        (["0:03:00", "0:01:00", "0:02:00"], "180"),
        (["9007199254740994", "9007199254740993", "1"], "9007199254740994"),
    ],
)
def test_a_column_is_read_as_a_score_is(cells, cap):
    rows = [f"{name},{votes},{cell}" for name, votes, cell in zip("abc", "987", cells, strict=True)]
    text = "\n".join(["id,votes,cost", *rows])
    assert chosen(f"--total cost:..{cap} --metric sum", text) == "bc"


def test_amounts_follow_their_rows_when_ties_are_broken():
    text = "id,votes,cost,age\na,5,6,1\nb,5,5,2\nc,5,4,3\nd,5,9,4\n"
    assert chosen("--total cost:..10 --metric sum --then age", text) == "cb"


def test_rules_in_a_file_serve(tmp_path):
    rule = {"rule": "total", "column": "cost", "at_most": 600, "per": "region"}
    (tmp_path / "rules.json").write_text(json.dumps([rule]))
    assert chosen(f"--rules '{tmp_path}/rules.json'") == "bcd"


@pytest.mark.parametrize(
    ("flags", "text", "words"),
    [
        ("--total cost:1000", BIDS, "it takes a range"),
        ("--total cost:9..1", BIDS, "the lower end comes first"),
        ("--total cost:..1,000", BIDS, "no thousands marks"),
        ("--total cost:..1@any3", BIDS, "only list lengths"),
        ("--total cost:..1@3 -n 1..2", BIDS, "@3 is past -n 2"),
        ("--total cost/regoin:..1", BIDS, "region"),
        ("--distinct region:1.5..", BIDS, "no whole number"),
        ("-n 3..2", BIDS, "at least 3"),
        ("--total cost:..1 --method dp", BIDS, "--method dp ranks under counts alone"),
        ("--total cost:..1", BIDS.replace("400", ""), "row 4, column 'cost': the cell is blank"),
        ("--total cost:..1", BIDS.replace("400", "tbd"), "row 4, column 'cost': 'tbd' is not"),
        ("--total cost:..1", BIDS.replace("400", "-inf"), "row 4, column 'cost': '-inf' is not"),
        ("--total cost:..1", "votes;cost\n2;1.500\n1;2.500\n", "a thousands mark"),
    ],
)
def test_bad_input_is_named(flags, text, words):
    result = run(flags, text)
    assert result.exit_code == 2
    assert words in result.stderr


def test_the_summary_gives_the_sums():
    assert "Total cost: 900, against a cap of 1,000." in run("--total cost:..1000").stderr
    clash = run("--total cost:..1000 -n 3")
    assert clash.exit_code == 1
    assert "the 3 cheapest cost 1,200, against a cap of 1,000" in clash.stderr
    relaxed = run("--total cost/region:..1000 -n 4 --on-infeasible relax").stderr
    assert "total cost for region=north has 1,400 in the top 4, against a cap of 1,000" in relaxed


def test_an_audit_judges_sums():
    failed = run("--total cost:..1000 --distinct region:4.. --json", command="audit")
    assert failed.exit_code == 1
    figures = [tuple(each.values()) for each in json.loads(failed.stdout)["violations"]]
    assert figures == [("cost", None, 4, 2100, 1000), ("region", None, 4, 3, 4)]
    assert "total cost" in run("--total cost:..1000", command="audit").stdout
    assert run("--total cost:..2100 -n 1..9", command="audit").exit_code == 0


@pytest.mark.parametrize("more", ["", "--query region", "-n 3 --on-infeasible relax"])
def test_the_report_states_them(tmp_path, monkeypatch, more):
    monkeypatch.setattr("fastfair._audit.page._encoded", lambda picture: "")
    assert (
        run(f"--total cost:..1000 --metric sum {more} --report '{tmp_path}/r.html'").exit_code == 0
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "In the whole list, the total of cost is at most 1,000. It comes to" in page
    assert ("Every rule holds" in page) == ("relax" not in more)
    if not more:  # without the budget, all 25 votes; with it, 15
        assert ">40%<" in page
