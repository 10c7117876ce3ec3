"""Rules from JSON or TOML, with --rules."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fastfair as ff
from fastfair._cli import app

POOL = "id,g,h,cost,score\n" + "".join(
    f"{i},{'abc'[i // 10]},{i % 2},{i % 7},{30 - i}\n" for i in range(30)
)
GROUPS = {
    "g": ["abc"[i // 10] for i in range(30)],
    "h": [i % 2 for i in range(30)],
    "cost": [i % 7 for i in range(30)],
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pool.csv").write_text(POOL)

    def run(entries, line="rank pool.csv --score score -n 6 --rules r.json"):
        entries = [each.to_dict() if isinstance(each, ff.Rule) else each for each in entries]
        Path("r.json").write_text(json.dumps(entries))
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    return run


def ids(result):
    assert result.exit_code == 0, result.stderr
    return [int(line.partition(",")[0]) for line in result.stdout.splitlines()[1:]]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (ff.at_most("h", 1, count=1, top=4), "In the top 4, h “1” has at most 1 place."),
        (ff.at_least("g", "c", share=0.5, top="end"), "In the whole list, g “c” has at least 50%"),
        (ff.at_least(["g", "h"], ("b", 1), count=1, window=3), "g “b” with h “1”"),
        (ff.proportional("h", {1: 0.8}, top=5), "In the top 5, each h has its target share"),
        (ff.fa_ir("g", "c", share=0.7, alpha=0.2), "at a level of 20%"),
        (ff.bounds("g", "a", upper=[0, 1, 1, 1, 2, 2]), "a table of bounds"),
        (ff.total("cost", at_most=8), "cost"),
        (ff.total("cost", at_most=3, per=["g", "h"], top=5), "the top 5"),
        (ff.distinct("g", at_least=3, top=[4]), "the top 4"),
        (ff.exposure("g", at_least={"c": 0.3}), "at least 30% for “c”"),
    ],
)
def test_each_kind_ranks_as_in_python_and_is_put_in_words(run, rule, words):
    result = run([rule], "rank pool.csv --score score -n 6 --rules r.json --report r.html")
    assert ids(result) == ff.rank(range(30, 0, -1), GROUPS, rule, 6).order.tolist() != [*range(6)]
    page = Path("r.html").read_text("utf-8")
    assert words in page
    assert ("Impact ratio" in page) == (rule != ff.total("cost", at_most=8))  # which has no groups


def test_files_mix_with_flags_and_with_tables(run):
    Path("r.toml").write_text("[[rules]]\nrule='at_least'\nattribute='G'\nlabel=' C'\ncount=2")
    Path("q.csv").write_text("attribute,label,min,max\ng,b,1,\n")
    line = "rank pool.csv --score score -n 5 --rules r.toml --rules q.csv --at-most h=0:0"
    assert ids(run([], line)) == [1, 3, 11, 21, 23]


def test_an_audit_and_a_clash_name_the_entry(run):
    rules = [ff.at_most("g", count=9), ff.at_least("g", "c", count=7)]
    assert "at_least('g', 'c', count=7) (r.json, entry 2)" in run(rules).stderr
    result = run(rules, "audit pool.csv --score score -n 6 --rules r.json --json")
    assert json.loads(result.stdout)["violations"][0]["bound"] == 7


def test_a_draw_takes_floors_and_caps_only(run):
    line = "draw pool.csv -n 3 --id id --seed 1 --rules r.json"
    assert sorted(row // 10 for row in ids(run([ff.at_most("g", count=1)], line))) == [0, 1, 2]
    refused = run([ff.proportional("g")], line)
    assert (refused.exit_code, "cannot keep" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("entry", "flags", "message"),
    [
        ({"rule": "at_most"}, "", "r.json, entry 1: at_most needs either"),
        (ff.at_most("x:y", count=1), "", "r.json, entry 1: "),
        (ff.at_most("g", "z", count=1), "", "r.json, entry 1: attribute 'g' has no label 'z'"),
        (ff.proportional("g", {"z": 1}), "", "r.json, entry 1: attribute 'g' has no label 'z'"),
        (ff.proportional("g", {"a": 1, "A": 0}), "", "names a label twice"),
        (ff.at_most("g", count=1, top=7), "", "top=7 is above"),
        (ff.at_most("g", count=2), "--rules none.toml", "none.toml: cannot be read"),
        (ff.at_most("g", count=2), "--rules -", "cannot read standard input"),
    ],
)
def test_errors(run, entry, flags, message):
    result = run([entry], f"rank pool.csv --score score -n 6 --rules r.json {flags}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
