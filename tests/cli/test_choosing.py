"""Who is a candidate, who must be listed, and who wins a tie: --drop, --keep, --then and lots."""

import csv
import io
import itertools
import shlex
from hashlib import sha256

import numpy as np
import pytest
from typer.testing import CliRunner

from fastfair._cli import app

PEOPLE = """id,team,g,score,age,name
1,x,a,9,30,Dee
2,x,a,8,50,Cy
3,x,b,8,40,bo
4,y,b,8,,Al
5,y,a,2,20,Ed
6,y,c,1,20,Flo
"""


def rank(flags, text=PEOPLE, command="rank"):
    line = [command, "-", "--score", "score", *shlex.split(flags)]
    return CliRunner().invoke(app, line, input=text, catch_exceptions=False)


def ids(result):
    assert result.exit_code == 0, result.stderr
    return [int(row["id"]) for row in csv.DictReader(io.StringIO(result.stdout))]


@pytest.mark.parametrize(
    ("flags", "listed"),
    [
        ("-n 3 --drop id=1 --drop NAME=cy", [3, 4, 5]),
        ("--drop g=a --drop age=", [3, 6]),
        ("-n 2 --drop g=c --at-least g:1", [1, 3]),
        ("-n 2 --drop g=c --at-most g=c:1", [1, 2]),
        ("-n 2 --drop g=z --label g=z --drop score=", [1, 2]),
        ("-n 3 --keep id=6", [1, 2, 6]),
        ("-n 3 --keep id=5 --at-most g:1", [3, 5, 6]),
        ("-n 3 --keep team=y --drop id=5", [1, 4, 6]),
        ("-n 2 --keep age=20 --at-most team=y:1:p5 --on-infeasible relax", [5, 6]),
        ("-n 2 --query team --keep id=3 --keep age=20", [1, 3, 5, 6]),
        ("-n 1 --query team --keep id=6", [1, 6]),
        ("-n 4 --then age", [1, 2, 3, 4]),
        ("-n 4 --then age:ascending", [1, 3, 2, 4]),
        ("-n 4 --then name:ascending", [1, 4, 3, 2]),
        ("-n 4 --then g --then age --lottery 5", [1, 3, 4, 2]),
        ("-n 4 --ascending --then age:ascending --keep id=1", [6, 5, 3, 1]),
    ],
)
def test_flags(flags, listed):
    assert ids(rank(flags)) == listed


def test_dropped_rows_need_no_score():
    text = "id,score\n1,\n2,DNF\n3,4\n4,5\n"
    assert "--drop score=" in rank("", text).stderr
    assert ids(rank("--drop score= --drop score=dnf", text)) == [4, 3]
    assert rank("--drop score= --drop id=2 --at-most id=3:0", text, "audit").exit_code == 1


def test_a_value_may_be_one_of_a_cells_labels():
    text = "id,score,tags\n1,3,a|b\n2,2,b\n3,1,\n"
    assert ids(rank("--drop tags=a --multi-label tags", text)) == [2, 3]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--drop id=7", 2, "--drop id=7: no row has that value"),
        ("--keep name=Floo", 2, "Did you mean 'Flo'?"),
        ("--keep id", 2, "takes a column and a value"),
        ("--drop team=x --drop team=y", 2, "leaves no row"),
        ("-n 2 --keep team=y", 1, "Rules involved: --keep"),
        ("-n 2 --keep team=y --on-infeasible relax", 1, "--keep names 3 rows"),
        ("-n 3 --keep g=b --at-most g:1", 1, "Rules involved: --keep, --at-most g:1"),
        ("--then height", 2, "no column 'height'"),
    ],
)
def test_refusals(flags, status, message):
    result = rank(flags)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


def test_a_tie_is_blamed_only_where_nothing_else_decided():
    assert "2 rows lost a place only by a tie" in rank("-n 2").stderr
    assert "by a tie" not in rank("-n 2 --then age").stderr
    assert "by a tie" not in rank("-n 2 --keep id=4").stderr


def test_the_report_says_what_was_asked(tmp_path, monkeypatch):
    monkeypatch.setattr("fastfair._audit.page._encoded", lambda picture: "")
    page = tmp_path / "r.html"
    rank(f"-n 3 --keep id=6 --drop id=1 --then age --at-most g:2 --report '{page}'")
    for words in ("1 row had to be listed", "Leaving out 1 other row", "Equal scores go by “age”"):
        assert words in page.read_text("utf-8")


def graded_pool(rng, size, attributes):
    """Rows of id, score, extra and the attributes; and their text."""
    rows = np.column_stack(
        [
            np.arange(size),
            rng.integers(1, 4, size),
            rng.permutation(size),
            rng.integers(0, 2, (size, attributes)),
        ]
    )
    header = ["id", "score", "extra", *(f"a{number}" for number in range(attributes))]
    return rows, "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


def lots(rows, seed):
    lines = ("\t".join(map(str, [seed, *row])) for row in rows)
    hashes = (sha256(line.encode()).digest() for line in lines)
    return np.array([1 - (int.from_bytes(each[:8]) >> 11) / 2**53 for each in hashes])


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("metric", ["dcg", "1,1,1,1"])
@pytest.mark.parametrize("seed", range(6))
def test_lots_are_a_second_objective(seed, metric, method):
    rows, text = graded_pool(np.random.default_rng(seed), 12, 2)
    lot = lots(rows, seed)
    weights = 1 / np.log2(np.arange(2, 6)) if metric == "dcg" else np.ones(4)
    best_first = np.lexsort((-lot, -rows[:, 1]))
    valid = [
        list(chosen)
        for chosen in itertools.combinations(best_first, 4)
        if (rows[list(chosen), 3:].sum(axis=0) == 2).all()
    ]
    best = max(valid, key=lambda each: (round(rows[each, 1] @ weights, 9), lot[each] @ weights))
    flags = f"-n 4 --at-most a0:2 --at-most a1:2 --metric {metric} --method {method}"
    assert sorted(ids(rank(f"{flags} --lottery {seed}", text))) == sorted(best)


@pytest.mark.parametrize("flag", ["--lottery 2024", "--then extra"])
def test_no_one_is_seated_whom_a_preferred_row_could_replace(flag):
    rows, text = graded_pool(np.random.default_rng(0), 200, 5)
    rows_first = lots(rows, 2024) if "lottery" in flag else rows[:, 2]
    quotas = " ".join(f"--at-least a{number}=1:13" for number in range(5))
    result = rank(f"-n 20 {quotas} {flag}", text)
    seated = ids(result)
    assert "by the solver" not in result.stderr
    counts = rows[seated, 3:].sum(axis=0)
    for winner, loser in itertools.product(seated, set(range(200)) - set(seated)):
        if rows[winner, 1] == rows[loser, 1] and rows_first[loser] > rows_first[winner]:
            assert (counts - rows[winner, 3:] + rows[loser, 3:] < 13).any()


def test_the_digest_is_of_the_rows_in_any_order():
    header, *lines = PEOPLE.splitlines(keepends=True)
    digest = sha256("".join(sorted(lines)).replace(",", "\t").encode()).hexdigest()
    summary = rank("--lottery 1", header + "".join(reversed(lines))).stderr
    assert f"have the digest {digest}. Any edit" in summary
