import base64
import csv
import io
import json
import re
import sys
from hashlib import sha256
from pathlib import Path

import ir_measures
import numpy as np
import pytest
from typer.testing import CliRunner

from fastfair._cli import app

SAMPLE = Path(__file__).parents[2] / "examples" / "candidates.csv"
SHOPS = "user,shop,score\nz,x,3\na,x,9\nz,x,2\na,x,8\nz,y: b,1\n"


def run(*arguments, text=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=text, catch_exceptions=False)


def rank(*arguments, text=SHOPS):
    return run("rank", "-", "--score", "score", *arguments, text=text)


def column(result, name):
    assert result.exit_code == 0, result.stderr
    return [row[name] for row in csv.DictReader(io.StringIO(result.stdout))]


def test_rows_go_to_standard_output_and_the_summary_to_standard_error():
    result = run("rank", SAMPLE, "--score", "SCORE", "-n", 10, "--at-least", "Sex=Female:40%")
    assert result.stdout.startswith("id,score,sex,age,region,fair_rank,fair_status\n00040,94.0,")
    assert column(result, "sex").count("female") == 4
    assert "sex=female: 0 -> 4 rows" in result.stderr
    assert "giving up 8.59 (2.09%)" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "scores"),
    [
        ("--at-most shop:2@3", "9 8 1"),
        ("--at-most shop=x:0.5", "9 1 8"),
        ("--at-most shop=x:1/3@3 --on-infeasible shorten", "9 1"),
        ("--at-least user=z:50%@1,3", "3 9 2"),
        ("--proportional user", "9 3 8"),
        ("--at-most shop:50%@all --on-infeasible shorten", ""),
        ("--at-most user:1@any2", "9 3 8"),
        ("--at-least user=z:1@2-2 --gap 0.001", "9 3 8"),
        ("--at-least user=z:1@1:p1 --at-least user=a:1@1 --on-infeasible relax", "3 9 8"),
        ("--at-least user=z:1@1-1,3-3", "3 9 2"),
        ("--at-most user=a:0@1-1,2-2:p1", "3 2 9"),
        ("--at-most user=a:1@any2,1-3", "9 3 2"),
        ("--fa-ir user=z:99%", "3 2 1"),
        ("--at-most user:2 --ascending", "1 2 8"),
        ("--query user --at-most shop:1 --on-infeasible relax", "3 2 1 9 8"),
        ("--at-least user=z:1 --metric 1,1,0 --method milp --threads 1", "9 8 3"),
    ],
)
def test_rules_and_options(arguments, scores):
    assert column(rank("-n", 3, *arguments.split()), "score") == scores.split()


def test_a_label_may_hold_spaces_and_colons():
    assert column(rank("-n", 1, "--at-least", "shop=y: b:1"), "score") == ["1"]


def test_multi_label_cells_and_attributes_from_a_second_file(tmp_path):
    (tmp_path / "tags.csv").write_text('01,a|b\n02,"b, c"\n03,c\n')
    joined = "--groups", tmp_path / "tags.csv", "--groups-columns", "id,tag", "--id", "id"
    result = rank(
        "-n",
        2,
        *joined,
        "--multi-label",
        "tag",
        "--at-most",
        "tag:1",
        text="id,score\n01,3\n02,2\n03,1\n",
    )
    assert column(result, "id") == ["01", "03"]


def test_a_list_saved_by_pandas_cannot_defeat_a_cap():
    text = "id,g,score\n1,\"['drama', 'war']\",3\n2,['drama'],2\n3,['comedy'],1\n"
    result = rank("-n", 2, "--multi-label", "g", "--at-most", "g:1", text=text)
    assert column(result, "id") == ["1", "3"]


def test_the_id_may_have_another_name_in_the_second_file(tmp_path):
    (tmp_path / "shops.csv").write_text("name,city\nx,p\ny: b,q\n")
    joined = "--groups", tmp_path / "shops.csv", "--id", "shop", "--at-most", "city:1", "-n", 2
    assert "--groups-id" in rank(*joined).stderr
    assert column(rank(*joined, "--groups-id", "name"), "city") == ["p", "q"]


def test_a_rule_may_name_a_label_that_no_row_has():
    assert column(rank("-n", 1, "--at-most", "shop=ad:1", "--label", "Shop=AD"), "score") == ["9"]
    assert rank("--at-least", "shop:1", "--label", "shop=ad").exit_code == 1
    assert rank("--at-least", "shop:1", "--label", "shop=X").exit_code == 0
    for text in ("ad,score\nFalse,1\n", '{"ad": false, "score": 1}'):
        result = rank("--at-most", "ad=True:1", "--at-least", "ad:1", text=text)
        assert column(result, "score") == ["1"]


@pytest.mark.parametrize(
    ("cells", "flags", "label", "advice"),
    [
        (["A, b;C", "A, b"], "--multi-label t", "A, b", "give --label-separator ';'."),
        (["A, b", "C|D"], "--multi-label t", "A, b", "give --label-separator '|'."),
        (["A, b", "C"], "--multi-label t", "a, B", "leave out --multi-label t"),
        (["A, b, C", "C"], "--multi-label t", "A, b", 'put it in "quotes"'),
        (["A/B", "C"], "--multi-label t", "A", "give --label-separator '/'."),
        (["A|B", "C"], "--multi-label t --label-separator ;", "A", "give no --label-separator."),
        (["A|B", "C"], "", "b", "give --multi-label t."),
        (["['A', 'B']", "C"], "", "B", "give --multi-label t."),
        (["A, b;C", "D"], "", "A, b", "give --multi-label t --label-separator ';'."),
        (["A", "C"], "--exact-labels", "a", "leave out --exact-labels"),
        (["NA", "C"], "--missing NA", "NA", "given as --missing"),
        (["£ód", "C"], "", "Łód", "the file's encoding, cp1250"),
    ],
)
def test_a_label_that_the_file_holds_in_another_reading_is_not_to_be_declared(
    cells, flags, label, advice
):
    text = "t,score\n" + "".join(f'"{cell}",1\n' for cell in cells)
    line = *flags.split(), "--at-most", f"t={label}:1"
    refused, declared = rank(*line, text=text), rank(*line, "--label", f"t={label}", text=text)
    assert (refused.exit_code, "--label " in refused.stderr) == (2, False)
    assert advice in refused.stderr.splitlines()[-1]
    assert (declared.exit_code, advice in declared.stderr) == (0, True)


def test_a_quoted_label_is_not_capped_with_another():
    text = 't,score\n"Jazz,""Folk, world""",2\n"""Folk, country"",Pop",1\n'
    assert column(rank("--multi-label", "t", "--at-most", "t:1", text=text), "score") == ["2", "1"]


def test_rules_on_a_combination_of_columns():
    text = "age,sex,a+b,score\n65+,f,x,4\n65+,f,x,3\n65+,m,x,2\n30,,y,1\n"
    for rule, scores in [("age+sex:1", "42"), ("age+sex=65++F:0", "21"), ("a+b:1", "41")]:
        assert column(rank("-n", 2, "--at-most", rule, text=text), "score") == list(scores)


def test_nested_fields_and_dates():
    hits = [("a", "2024-03-01"), ("a", "2024-02-01"), ("b", "2023-01-01")]
    text = "".join(json.dumps({"by": {"id": by}, "at": {"day": day}}) + "\n" for by, day in hits)
    arguments = "--score", "at.day", "--at-most", "by.id:1", "-n", 2, "--output-format", "jsonl"
    rows = list(map(json.loads, run("rank", "-", *arguments, text=text).stdout.splitlines()))
    assert [(row["by"]["id"], row["at"]["day"]) for row in rows] == [hits[0], hits[2]]
    assert list(rows[0]) == ["by", "at", "fair_rank", "fair_status"]


@pytest.mark.parametrize("rules", ["", "--at-most g:1", "--at-least g:10%", "--proportional g:99%"])
def test_a_lottery_gives_every_tied_row_a_chance_whatever_the_files_order(rules):
    rows = ["1,a,5\n", "2,a,5\n", "3,b,5\n", "4,c,5\n", "5,c,1\n"]

    def winner(seed, rows):
        text = "id,g,score\n" + "".join(rows)
        return column(rank("-n", 1, "--lottery", seed, *rules.split(), text=text), "id")[0]

    winners = [winner(seed, rows) for seed in range(12)]
    assert set(winners) == set("1234")
    assert [winner(seed, rows[::-1]) for seed in range(3)] == winners[:3]


def test_without_scores_each_rows_lot_is_its_score():
    rows = [f"{number},{'ab'[number < 2]}" for number in range(9)]
    by_lot = sorted(rows, key=lambda row: sha256(f"7\t{row}".replace(",", "\t").encode()).digest())

    def draw(rows, *rules):
        return run("rank", "-", "--lottery", 7, "-n", 3, *rules, text="\n".join(["id,g", *rows]))

    assert column(draw(rows), "id") == column(draw(rows[::-1]), "id") == [r[0] for r in by_lot[:3]]
    assert "same chance" not in draw(rows).stderr
    panel = draw(rows, "--at-least", "g=b:2")
    assert set(column(panel, "id")) == {"0", "1", next(r[0] for r in by_lot if r[-1] == "a")}
    assert "Under quotas, this does not give everyone the same chance" in panel.stderr
    assert draw(rows, "--file-order").exit_code == 2


def test_rows_that_are_alike_draw_their_own_lots():
    drawn = run("rank", "-", "--lottery", 1, "-n", 40, text="g\n" + "a\nb\n" * 100)
    assert 10 < column(drawn, "g").count("a") < 30


def test_a_runs_ties_fall_as_evaluation_reads_them(tmp_path):
    text = "1 Q0 d1 1 2.0 t\n2 Q0 d1 1 1 t\n1 Q0 d2 2 2.0 t\n1 Q0 d3 3 2.0 t\n2 Q0 d0 2 7 t\n"
    assert rank("-o", tmp_path / "out.trec", text=text).exit_code == 0
    judged = [ir_measures.Qrel("1", "d3", 1), ir_measures.Qrel("2", "d0", 1)]
    for each in (text, str(tmp_path / "out.trec")):
        assert ir_measures.RR.calc_aggregate(judged, ir_measures.read_trec_run(each)) == 1
    assert run("audit", "-", "--at-most", "docid=d1:0", "-n", 1, text=text).exit_code == 0


@pytest.mark.parametrize("error", [EOFError, KeyError, BaseException])
def test_an_unexpected_error_is_not_taken_for_infeasible(monkeypatch, error):
    def fail(*_):
        raise error("odd")

    monkeypatch.setattr("fastfair._cli.commands.read_job", fail)
    result = rank()
    assert (result.exit_code, f"unexpected {error.__name__}" in result.stderr) == (2, True)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_by_score_is_that_of_a_stable_sort(monkeypatch, seed):
    monkeypatch.setattr("fastfair._cli.job._BLOCK_ROWS", 16)
    rng, n = np.random.default_rng(seed), 1 + seed
    users, scores = rng.integers(0, 9, 90), rng.choice([-np.inf, -0.0, *range(7)], 90)
    rows = list(zip(users, scores, strict=True))
    rows = sorted(rows, reverse=seed < 2) if seed % 2 else rows
    text = "user,score,g\n" + "".join(f"{user},{score},a\n" for user, score in rows)
    line, found = f"audit - --score score --query user --attribute g -n {n}", []
    monkeypatch.setattr("fastfair._cli.commands.tie_note", lambda *given: found.extend(given) or [])
    run(*line.split(), text=text)
    job, ties = found
    falling = sorted(range(90), key=lambda row: -rows[row][1])
    lists = [
        [row for row in falling if rows[row][0] == user and rows[row][1] > -np.inf]
        for user in dict.fromkeys(user for user, _ in rows)
    ]
    best, _ = job.best_rows(np.diff(job.queries.offsets).clip(max=n))
    assert best.tolist() == [row for own in lists for row in own[:n]]
    assert [job.place_by_score(row) for row in lists[0]] == list(range(len(lists[0])))
    tied = (row for own in lists for row in own[n:] if rows[row] == rows[own[n - 1]])
    assert ties.losers.tolist() == sorted(tied)


def test_nothing_needed_changing():
    assert "Nothing needed changing" in rank("--at-most", "shop:9").stderr


def test_an_infeasible_query_exits_1_and_writes_nothing(tmp_path):
    result = rank("--query", "user", "-n", 2, "--at-most", "shop:1", "-o", tmp_path / "out.csv")
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert re.search("query 'a'.*shop=x.*--at-most shop:1.*--on-infeasible", result.stderr, re.S)
    skipped = rank("--query", "user", "-n", 2, "--at-most", "shop:1", "--on-infeasible", "skip")
    assert (column(skipped, "user"), "Skipped 1 of 2 queries" in skipped.stderr) == (
        ["z", "z"],
        True,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--at-least shop=x", "lacks an amount"),
        ("--at-least shop=x:140%", "at most 100%"),
        ("--at-least shop=x:lots", "neither a share"),
        ("--at-least shop=x:1@0", "list lengths from 1"),
        ("--at-least shop=x:1@9 -n 2", "@9 is past -n 2"),
        ("--at-least shops=x:1", "Did you mean 'shop'"),
        ("--at-least shop=xx:1", "Did you mean 'x'"),
        ("--proportional shop:10", "such as 10%"),
        ("--fa-ir shop:50%", "a label and a share"),
        ("--metric ndcg", "Did you mean 'dcg'"),
        ("--file-order", "either --score COLUMN, or --file-order"),
        ("--groups other.csv", "needs --id"),
        ("-o same.html --report same.html", "the same file"),
        ("--report data.csv", "writes a web page"),
        ("--at-least shop=ad:1", "declare it with --label shop=ad."),
        ("--label shop", "a column and a label"),
        ("--at-most shop:1@3-2", "as in @2-3"),
        ("--at-most shop:1@1-1,3-3 -n 2", "@3 is past -n 2"),
        ("--at-most shop:1@1-1,", "list lengths from 1"),
        ("--at-most shop:1@any3 -n 2", "@3 is past -n 2"),
        ("--at-most shop+usr:1", "Did you mean 'user'"),
        ("--at-most shop+user=x:1", "a label for each column"),
        ("--at-least shop:1 --method approx", "--method approx needs caps alone"),
        ("--at-least shop:1 --method approx", "use --method auto"),
        ("--metric 3,2 -n 3", "--metric has 2 position weights, but -n is 3"),
        ("--metric 3,2", "pass -n 2"),
        ("--gap -1", "--gap must be"),
        ("--exposure shop:10%", "takes a range"),
        ("--exposure shop:5..10%", "the same unit"),
        ("--exposure shop:2x..1x", "lower end comes first"),
        ("--exposure shop:..10% --metric rho", "--metric rho has none"),
        ("--at-most shop+user=x+q:1", "'shop+user' has no label 'x+q'"),
        ("--time-limit -1", "--time-limit must be at least 0"),
    ],
)
def test_a_mistake_exits_2_and_says_what_to_do(arguments, message):
    result = rank(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_audit_takes_the_file_order_unless_scored():
    rule = "-n", 1, "--at-least", "user=a:1"
    failed = run("audit", "-", *rule, "--json", text=SHOPS)
    broken = {"attribute": "user", "label": "a", "prefix": 1, "count": 0, "bound": 1}
    assert (failed.exit_code, json.loads(failed.stdout)["violations"]) == (1, [broken])
    assert run("audit", "-", *rule, "--score", "score", text=SHOPS).exit_code == 0
    many = run("audit", "-", "--query", "user", "-n", 2, "--at-least", "shop:1", text=SHOPS)
    assert re.search(r"Worst queries.*z +shop = y: b in the top 2", many.stdout, re.S)
    assert "in 2 of 2 queries" in many.stderr


@pytest.mark.parametrize("command", ["rank", "audit"])
def test_users_text_stays_text(command, tmp_path):
    text = 'kind,score\n"<script>\x1b[31m[b]$\\x{$日本",1\nplain,2\n'
    arguments = "--score", "score", "--at-least", "kind:1@2", "--report", tmp_path / "r.html"
    result = run(command, "-", *arguments, text=text)
    page = (tmp_path / "r.html").read_text()
    picture = base64.b64decode(re.search('base64,([^"]*)', page)[1]).decode()
    assert "<script>" not in page + picture
    assert "&lt;script&gt;" in page
    assert r"[b]$\x{$日本" in picture
    assert "//" not in re.sub('base64,[^"]*', "", page)
    assert command == "rank" or r"<script>\x1b[31m[b]" in result.stdout


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    result = rank("--report", tmp_path / "r.html")
    assert (result.exit_code, '".[plot]"' in result.stderr) == (2, True)


def test_german_credit_reaches_its_optimum(shared):
    rule = "--score", "score", "-n", 100, "--proportional", "age_group"
    scores = np.array(column(run("rank", shared / "data/german_credit.csv", *rule), "score"), float)
    assert scores @ (1 / np.log2(np.arange(2, 102))) == pytest.approx(13.895216934, abs=1e-9)


@pytest.mark.parametrize(
    ("file", "arguments", "rows"),
    [
        ("GermanCredit_age25.csv", "--score score --at-least age25=1:40%", 10),
        ("law_data.csv.xlsx", "--score LSAT --proportional race --proportional sex", 10),
        (
            "occupations_labels.csv",
            "--columns job,id,sex,skin --query job --file-order --missing NA --at-most sex:60%",
            960,
        ),
    ],
)
def test_files_as_published(shared, file, arguments, rows):
    result = run("rank", shared / "data/as_published" / file, "-n", 10, *arguments.split())
    assert len(column(result, "fair_rank")) == rows


def test_a_trec_run_is_scored_in_the_new_order(shared, tmp_path):
    data, out = shared / "data", tmp_path / "fair.run"
    table = list(csv.DictReader((data / "trec_robust03.csv").read_text().splitlines()))
    (tmp_path / "sources.csv").write_text(
        "docid,source\n" + "".join(f"{r['docid']},{r['source']}\n" for r in table)
    )
    arguments = (
        *("rank", data / "as_published/input.humR03dc.gz", "--score", "score", "-n", 20),
        *("--groups", tmp_path / "sources.csv", "--id", "docid"),
        *("--at-most", "source:30%", "--on-infeasible", "relax"),
    )
    listed = run(*arguments)
    assert run(*arguments, "-o", out).exit_code == 0
    relevant = {(row["qid"], row["docid"]) for row in table if float(row["relevance"] or 0) > 0}
    first = {}
    for query, document, place in zip(
        *(column(listed, c) for c in ("qid", "docid", "fair_rank")), strict=True
    ):
        if (query, document) in relevant:
            first.setdefault(query, 1 / int(place))
    judged = [ir_measures.Qrel(query, document, 1) for query, document in relevant]
    scored = ir_measures.iter_calc([ir_measures.RR], judged, ir_measures.read_trec_run(str(out)))
    assert {each.query_id: each.value for each in scored if each.value} == pytest.approx(first)


RANKED = "shop,fair_rank\nx,2\ny,1\n"


@pytest.mark.parametrize(
    ("arguments", "text", "note"),
    [
        ("audit - --at-most shop:1", RANKED, "give --score fair_rank --ascending"),
        ("audit - --at-most shop:1 --score fair_rank", RANKED, "if 1 is best, give --ascending"),
        ("audit - --proportional shop", RANKED, "takes its shares from this file"),
        ("rank - --score score --at-most shop:3@1-2,4", SHOPS, "that position alone is 4-4"),
        ("rank - --score score --at-most shop:60", SHOPS, "a share is 60%"),
        ("rank - --score score --at-most shop:1", "shop,score\nx,-inf\n", "every row is left out"),
        (
            "rank - --score score --at-most shop:3 --on-infeasible relax",
            SHOPS,
            "shop=x has 4 in the top 5, against a cap of 3",
        ),
        ("rank - --score score --proportional shop=x", SHOPS, "Write it like race or race:10%"),
    ],
)
def test_a_likely_slip_is_pointed_out(arguments, text, note):
    assert note in run(*arguments.split(), text=text).stderr


def test_precompile_prints_the_folder_or_says_that_there_is_none(monkeypatch, tmp_path):
    folders = iter([tmp_path, None])
    monkeypatch.setattr("fastfair._cli.commands.precompile", folders.__next__)
    kept, lost = run("precompile"), run("precompile")
    assert (kept.exit_code, kept.stdout) == (0, f"{tmp_path}\n")
    assert (lost.exit_code, "NUMBA_CACHE_DIR" in lost.stderr) == (2, True)
