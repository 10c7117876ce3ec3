"""What the page of --report says, and the findings that it shares with the terminal."""

import html
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from fastfair._cli import app

PEOPLE = "name,sex,team,score\nA,m,x,10\nB,m,x,8\nC,m,y,6\nD,f,x,4\nE,f,y,2\nF,f,y,1\n"
TIED = "name,sex,score\nA,m,3\nB,m,2\nC,m,2\nD,f,2\nE,f,1\n"
USERS = "user,shop,score\n" + "".join(f"{user},a,3\n{user},b,2\n" for user in range(4))


def run(line, text):
    return CliRunner().invoke(app, line.split(), input=text, catch_exceptions=False)


@pytest.fixture
def report(tmp_path, monkeypatch):
    """The page's text, with | between cells. Drawing is slow, and has its own tests."""
    monkeypatch.setattr("fastfair._audit.page._encoded", lambda picture: "")

    def report(line, text=PEOPLE):
        result = run(f"{line} --report {tmp_path / 'page.html'}", text)
        assert result.exit_code < 2, result.stderr
        body = (tmp_path / "page.html").read_text("utf-8").partition("<body>")[2]
        return html.unescape(re.sub(r"<.*?>", "", re.sub("</t[dh]>", "|", body)))

    return report


def dcg(*scores):
    return scores @ (1 / np.log2(np.arange(2, len(scores) + 2)))


def test_the_verdict_and_each_rules_cost_come_first(report):
    page = report("rank - --score score -n 3 --at-least sex=f:1 --at-most team=x:1")
    best, both, floor_only = dcg(10, 8, 6), dcg(10, 6, 2), dcg(10, 8, 4)
    assert page.split("\n")[3] == f"Every rule holds, at a cost of {1 - both / best:.0%} in score."
    assert "sex “f” has at least 1 place.|yes|nothing|" in page
    assert f"team “x” has at most 1 place.|yes|{(floor_only - both) / best:.0%}|" in page
    assert re.search(r"Came in.*E\|f\|y\|2\|5\|3\|.*Left.*B\|m\|x\|8\|2\|", page, re.S)
    assert "Ties" not in page


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("--at-least sex=f:1/3", "so on, sex “f” has at least 1/3 of the places, rounded down."),
        ("--at-most team:50%@2,4", "In the top 2 and in the top 4, each team has at most 50% of"),
        ("--at-most team:1@any2", "In any 2 places in a row, each team has at most 1 place."),
        ("--at-most sex+team=f+y:0@3-3", "In place 3, sex “f” with team “y” has no place."),
        ("--proportional sex:10%", "that it has of the candidates, give or take 10% of that"),
        ("--fa-ir sex=f:50%", "no further below 50% of the places than luck would explain"),
        ("--exposure team=x:..60%", "team “x” gets at most 60% of the exposure.|no: 1 group|"),
        ("--exposure sex:0.1x..2x", "each sex gets at least 0.1 and at most 2 times the exposure"),
    ],
)
def test_rules_in_words(report, rule, words):
    assert words in report(f"audit - {rule}")


def test_an_audit_gives_the_chance_of_so_bad_an_order(report):
    page = report("audit - --at-least sex=f:50%")
    # The three f come last in one of the 20 ways to place them.
    assert re.search(r"Chance, sex = fHow often a random order.*\|5\.0%\|", page)
    assert "A rule is broken." in page


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("relax", "A rule is broken."),
        ("shorten", "|no|1 empty place|"),
        ("skip", "No list could be made."),
    ],
)
def test_rules_that_cannot_hold(report, policy, words):
    assert words in report(f"rank - --score score -n 5 --at-least sex=f:4 --on-infeasible {policy}")


def test_a_shortened_list_names_the_floor_that_it_misses():
    text = "sex,score\nm,5\nm,4\nm,3\nm,2\nf,1\n"
    result = run("rank - --score score -n 4 --at-least sex=f:2 --on-infeasible shorten", text)
    assert "Broken: sex=f has 1 in the top 3, against a floor of 2." in result.stderr


def test_deferring_is_said_in_plain_words(report):
    text = "q,sex,score\n" + "".join(f"1,{sex},{-row}\n" for row, sex in enumerate("MMMMFMF"))
    line = "rank - --score score --at-most sex:1@any2"
    assert "--on-infeasible defer, relax" in run(line, text).stderr
    result = run(line := f"{line} --on-infeasible defer", text)
    assert "".join(row[2] for row in result.stdout.split()[1:]) == "MFMFMMM"
    assert result.stderr.splitlines()[:2] == [
        "Ranked 7 rows, relaxed: the rules cannot all hold, so they are kept as far down as they"
        " can be, then broken.",
        "Broken: sex=M has 2 in positions 5 to 6, against a cap of 1, and 1 more bound.",
    ]
    assert "In the relaxed ones, the rules" in run(f"{line} --query q", text + "2,F,1\n").stderr
    page = report(line, text)
    assert "keeps them as far down as it can" in page
    assert "no order would break the rules less" not in page


def test_the_report_of_a_draw_names_no_cost(report):
    page = report("rank - --lottery 3 -n 3 --at-least sex=f:3")
    assert "seed 3. Under quotas, this does not give everyone the same chance." in page
    assert ("Came in" in page, "cost" in page) == (True, False)


def test_a_query_with_no_candidate_misses_its_floor():
    text = "q,sex,score\n1,f,1\n2,f,-3.4028235e+38\n"
    for command in ("rank", "audit"):
        assert run(f"{command} - --score score --query q --at-least sex=f:1", text).exit_code == 1


@pytest.mark.parametrize(
    ("rule", "losers"),
    [("", "CD"), ("--at-most sex:2", "CD"), ("--at-least sex=m:2", "C"), ("--at-most sex:1", "")],
)
def test_a_tie_counts_only_where_nothing_else_decided(report, rule, losers):
    page = report(f"rank - --score score -n 2 {rule}", TIED)
    lost = page.partition("Lost by a tie")[2].partition("How each")[0].partition("Measures")[0]
    assert "".join(re.findall(r"^([A-E])\|", lost, re.M)) == losers
    assert ("--lottery" in page) == bool(losers)


def test_a_lottery_is_recorded(report):
    assert "by lot, with the seed 7." in report("rank - --score score -n 2 --lottery 7", TIED)
    assert "2 rows lost a place only by a tie" in run("rank - --score score -n 2", TIED).stderr


def test_violations_carry_their_span_and_priority():
    line = "audit - --at-most sex:2@any3 --at-least team=y:1@2-2:p1"
    found = json.loads(run(f"{line} --json", PEOPLE).stdout)["violations"]
    assert [(v["priority"], v["label"], v["first"], v["prefix"]) for v in found] == [
        (1, "y", 2, 2),
        (0, "m", 1, 3),
        (0, "f", 4, 6),
    ]
    assert re.search(r"team = y +position 2 +0 +at least 1 +1", run(line, PEOPLE).stdout)


def test_json_names_a_combination_as_it_is_typed():
    found = json.loads(run("audit - --query team --at-most sex+team:1 --json", PEOPLE).stdout)
    assert found["pooled"]["sex+team"]["exposure"]["m+y"] == 1
    assert found["queries"][0]["violations"][0]["label"] == ["m", "x"]


def test_exposure_is_bounded_over_all_the_lists(report):
    line = "- --score score --query user -n 1 --exposure shop=b:50%.."
    result = run(f"rank {line}", USERS)
    assert result.stdout.count(",b,") == 2
    assert "Every bound on exposure holds" in result.stderr
    assert run(f"audit {line}", result.stdout).exit_code == 0
    failed = run(f"audit {line}", USERS)
    assert (failed.exit_code, failed.stderr) == (1, "Failed: exposure misses 1 bound.\n")
    page = report(f"rank {line}", USERS)
    assert "Every rule holds in all 4 lists, at a cost of 17% in score." in page
    assert "How exposure is spread" in page


def test_of_many_groups_those_that_gain_and_lose_most_are_shown(report):
    text = "shop,score\n" + "big,99\n" * 3 + "".join(f"s{n},{n}\n" for n in range(30))
    page = report("rank - --score score -n 3 --at-most shop:1", text).partition("changed most")[2]
    shown = re.findall(r"^(s\d+|big)\|", page.partition("Measures")[0], re.M)
    assert (len(shown), set(shown[:2]), shown[-1]) == (14, {"s28", "s29"}, "big")


def test_exposure_that_cannot_hold():
    line = "rank - --score score --query user -n 1 --exposure shop:3.."
    refused, relaxed = run(line, USERS), run(f"{line} --on-infeasible relax", USERS)
    assert (refused.exit_code, relaxed.exit_code) == (1, 0)
    assert re.search(r"the batch cannot.*--exposure shop:3\.\.", refused.stderr, re.S)
    assert re.search("Missed: shop=. has an exposure of ., against a floor of 3", relaxed.stderr)
