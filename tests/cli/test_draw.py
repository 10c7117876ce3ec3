"""`fastfair draw`: what it writes and says, and what its result may depend on."""

import csv
import hashlib
import io
import json
import re
import shlex
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

import fastfair as ff
from fastfair._cli import app
from fastfair._lottery import solve

ROOT = Path(__file__).parents[2]
POOL = "id,name,sex,band,home,weight\n" + "".join(
    f"{row + 95},Name{row},{'fmm'[row % 3]},{row % 4 + 8},Street{row // 2},{1 + row % 2 / 10}\n"
    for row in range(24)
)
RULES = "--at-least sex=f:50% --at-most band:2 --at-most home:1"
USUAL = f"-n 6 --id id --panel-count 100 {RULES}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pool.csv").write_text(POOL)
    return tmp_path


def draw(flags, pool="pool.csv", status=0):
    result = CliRunner().invoke(
        app, ["draw", str(pool), *shlex.split(flags)], catch_exceptions=False
    )
    assert result.exit_code == status, result.stderr
    return result


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def panels_in(path):
    panels = {}
    for row in rows_of(Path(path).read_text()):
        panels.setdefault(int(row["panel"]), []).append(row["id"])
    return panels


def digest(result):
    return re.search(r"the rules: (\w{64})", result.stderr)[1]


def test_the_published_panels_and_the_seed_give_the_draw():
    before = draw(f"{USUAL} --panels panels.csv --chances chances.csv")
    after = draw(f"{USUAL} --seed 'May 1: 4 8 15'")
    assert before.stdout == "" and "none is drawn" in before.stderr
    assert digest(before) == digest(after)
    assert hashlib.sha256(Path("panels.csv").read_bytes()).hexdigest() in after.stderr

    panels = panels_in("panels.csv")
    number = int(hashlib.sha256(b"May 1: 4 8 15").hexdigest()[:12], 16) % 100 + 1
    assert [row["id"] for row in rows_of(after.stdout)] == panels[number]
    assert f"Drew panel {number} of 100" in after.stderr

    people = {row["id"]: row for row in rows_of(Path("chances.csv").read_text())}
    seats = Counter(each for panel in panels.values() for each in panel)
    assert list(panels) == list(range(1, 101)) and len(people) == 24
    assert all(float(row["fair_chance"]) == seats[each] / 100 for each, row in people.items())
    assert all(row == people[row["id"]] for row in rows_of(after.stdout))
    assert "Chances run from 18.0% to 38.0%. They are as even as" in after.stderr
    for panel in panels.values():
        assert len({people[each]["home"] for each in panel}) == 6
        assert sum(people[each]["sex"] == "f" for each in panel) >= 3
        assert max(Counter(people[each]["band"] for each in panel).values()) <= 2


@pytest.mark.skipif(not (shutil.which("sha256sum") and shutil.which("sh")), reason="no sha256sum")
def test_the_recipe_checks_a_draw_with_a_hash_tool_alone():
    shutil.copytree(ROOT / "examples", "examples")
    recipes = (ROOT / "docs" / "recipes.md").read_text()
    for pool, flags in re.findall(r"\$ fastfair draw (\S+) (.*)", recipes)[:2]:
        draw(flags, pool)
    (script,) = re.findall(r"```sh\n([^`]*sha256sum[^`]*)```", recipes)
    lines = subprocess.run(["sh", "-c", script], capture_output=True, text=True).stdout.split()
    drawn = [row["id"] for row in rows_of(Path("panel.csv").read_text())]
    assert [line.split(",")[1] for line in lines] == drawn and len(drawn) == 12


@pytest.mark.parametrize("saved_as", ["shuffled.csv", "pool.xlsx", "pool.parquet", "pool.jsonl"])
def test_order_other_columns_and_format_change_nothing(saved_as):
    frame = pl.read_csv("pool.csv").sample(fraction=1, shuffle=True, seed=1)
    frame = frame.select(pl.lit("x").alias("more"), *reversed(frame.columns))
    if saved_as.endswith("xlsx"):
        pytest.importorskip("openpyxl")
        frame.write_excel(saved_as)
    elif saved_as.endswith("parquet"):
        frame.cast({"weight": pl.Float32, "band": pl.Float64}).write_parquet(saved_as)
    else:
        (frame.write_csv if saved_as.endswith("csv") else frame.write_ndjson)(saved_as)
    flags = "-n 6 --id id --panel-count 100 --weight weight --seed 7"
    other_order = "--at-most home:1 --at-most band:2 --at-least sex=f:3"
    one = draw(f"{flags} {RULES} --panels one.csv")
    other = draw(f"{flags} {other_order} --panels other.csv", saved_as)
    assert one.stderr == other.stderr
    assert Path("one.csv").read_text() == Path("other.csv").read_text()
    assert [row["id"] for row in rows_of(one.stdout)] == [
        row["id"] for row in rows_of(other.stdout)
    ]


def test_the_draw_is_the_same_on_every_version_of_the_libraries():
    result = draw(f"{USUAL} --weight weight --seed 7")
    assert digest(result).startswith("9c3e312260de")
    assert "as CSV: 13e936353505" in result.stderr


def test_the_digest_changes_with_all_that_matters():
    edits = [("95,", "94,"), ("Name1,m", "Name1,x"), ("Street0,1.1", "Street0,1.2")]
    digests = []
    for old, new in edits:
        Path("edited.csv").write_text(POOL.replace(old, new, 1))
        digests.append(digest(draw(f"{USUAL} --weight weight", "edited.csv")))
    flags = ["", "-n 7", "--max-chance 90%", "--keep id=96", "--drop id=96", "--at-most sex=m:2"]
    digests += [digest(draw(f"{USUAL} --weight weight {each}")) for each in flags]
    assert len(set(digests)) == len(digests)


def test_someone_who_drops_out_is_replaced_with_even_chances():
    members = sorted(rows_of(draw(f"{USUAL} --seed 1").stdout), key=lambda row: row["sex"])
    *others, leaver = (row["id"] for row in members)
    keep = " ".join(f"--keep id={each}" for each in others)
    flags = f"{USUAL} {keep} --drop id={leaver} --max-chance 0.9"
    result = draw(f"{flags} --seed 2 --panels panels.csv --chances chances.csv")
    for panel in panels_in("panels.csv").values():
        assert set(others) < set(panel) and leaver not in panel
    seats = pl.read_csv("chances.csv")["fair_chance"].to_numpy() * 100
    left_to_chance = seats[(seats > 0) & (seats < 100)]
    assert len(left_to_chance) > 1 and left_to_chance.max() - left_to_chance.min() < 1.001
    assert f"Certain to sit: 5, of which 5 kept. Cannot sit: {sum(seats == 0)}." in result.stderr


def test_a_file_of_rules_gives_the_draw_of_the_flags():
    rules = [
        ff.at_least("sex", "f", share=0.5),
        ff.at_most("band", count=2),
        ff.at_most("home", count=1),
    ]
    Path("rules.json").write_text(json.dumps([rule.to_dict() for rule in rules]))
    Path("sum.json").write_text(json.dumps([ff.total("weight", at_most=9).to_dict()]))
    assert draw("-n 6 --id id --panel-count 100 --rules rules.json").stderr == draw(USUAL).stderr
    assert "a lottery cannot keep" in draw(f"{USUAL} --rules sum.json", status=2).stderr


def test_a_panel_of_kept_rows_alone():
    result = draw("-n 2 --id id --keep home=Street0 --seed 1 --panel-count 3")
    assert [row["id"] for row in rows_of(result.stdout)] == ["95", "96"]


def test_without_ids_rows_go_by_their_numbers():
    result = draw("-n 3 --seed 1 --panels panels.csv --panel-count 1 --drop id=95")
    assert [row["fair_row"] for row in rows_of(result.stdout)] == panels_in("panels.csv")[1]
    assert all(int(row["fair_row"]) == int(row["id"]) - 93 for row in rows_of(result.stdout))
    assert "their order matters" in result.stderr
    assert "20 got a seat on no panel" in result.stderr and "--panel-count" in result.stderr


def test_the_summary_owns_up_to_a_shortfall(monkeypatch):
    monkeypatch.setattr(solve, "_FEW_PANELS", 0)
    monkeypatch.setattr(solve, "_MANY_PANELS", 0)
    Path("odd.csv").write_text("id,clubs\n1,a|c\n2,a|b\n3,b|c\n4,\n")
    flags = "-n 2 --id id --multi-label clubs --at-most clubs:1 --panel-count 99"
    said = draw(flags, "odd.csv").stderr
    assert "the least falls short of its bound, 50.0%" in said and "as even as" not in said
    assert "Certain to sit: 1." in said and "--max-chance" in said
    assert "another run may give other panels" in draw(f"{USUAL} --time-limit 0").stderr


EVERY_FILE = "--seed 1 -o a.csv --panels b.csv --chances c.csv"


@pytest.mark.parametrize(
    ("edit", "flags", "status", "message"),
    [
        (("96,", " 95,"), "", 2, "row 3, column 'id': the id '95' is repeated"),
        (("96,", ","), "", 2, "row 3, column 'id': the id is blank"),
        ((",1.1", ",-1"), "--weight weight", 2, "row 3, column 'weight': the weight '-1' is neg"),
        ((",1.1", ",much"), "--weight weight", 2, "row 3, column 'weight'"),
        (("name,", "fair_chance,"), "", 2, "already has a column 'fair_chance'"),
        (None, "--at-most sex=f:2", 1, "Rules involved: --at-least sex=f:50%, --at-most sex=f:2"),
        (None, "--keep home=Street0", 1, "kept rows put 2 there.\nRules involved: --keep, --at"),
        (None, "--keep sex=f", 1, "6 seats, and 8 rows are kept"),
        (None, "-n 25", 1, "25 seats, and 24 of the rows"),
        (None, "--max-chance 30%", 1, "--max-chance 0.3 cannot hold: someone's chance must be"),
        (None, "--max-chance 30", 2, "a share from 0 to 1"),
        (
            None,
            "--at-most sex:1@any2",
            2,
            "cannot keep --at-most sex:1@any2: it is about positions",
        ),
        (None, "--proportional sex", 2, "cannot keep --proportional"),
        (None, "--total weight:..3", 2, "cannot keep --total"),
        (None, "--panel-count 10000000", 2, "past the limit of 20,000,000"),
        (None, "--seed ''", 2, "the seed is empty"),
        (None, "--chances b.csv", 2, "--panels and --chances name the same file"),
        (None, "--chances pool.csv", 2, "is an input file"),
        (None, "--chances nowhere/c.csv", 2, "does not exist"),
        (None, "--report page.txt", 2, "writes a web page"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(folder, edit, flags, status, message):
    if edit:
        Path("pool.csv").write_text(POOL.replace(*edit, 1))
    result = draw(f"{USUAL} {EVERY_FILE} {flags}", status=status)
    assert message in result.stderr
    assert [path.name for path in folder.iterdir()] == ["pool.csv"]


def test_a_table_that_cannot_be_made_stops_the_others_too(folder):
    pytest.importorskip("xlsxwriter")
    Path("pool.csv").write_text(POOL.replace("Name0", "x" * 40_000))
    draw(f"{USUAL} --panels panels.csv --chances chances.xlsx", status=2)
    assert [path.name for path in folder.iterdir()] == ["pool.csv"]


def test_an_output_needs_a_seed():
    assert "needs --seed" in draw(f"{USUAL} -o panel.csv", status=2).stderr


def test_text_stays_text_in_spreadsheets():
    openpyxl = pytest.importorskip("openpyxl")
    Path("pool.csv").write_text("id,note\n=1+1,@SUM(A1)\nb,x\n")
    flags = "-n 2 --id id --panel-count 1 --seed 1"
    assert "'=1+1,'@SUM(A1)" in draw(f"{flags} --panels panels.csv --chances all.xlsx").stdout
    assert panels_in("panels.csv") == {1: ["'=1+1", "b"]}
    cell = openpyxl.load_workbook("all.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "\n=1+1,@SUM(A1)" in draw(f"{flags} --no-spreadsheet-safe").stdout


@pytest.mark.parametrize("seed", ["", "--seed '<b>7'"])
def test_the_report_is_fit_to_publish(seed):
    pytest.importorskip("matplotlib")
    Path("pool.csv").write_text(POOL.replace(",m,", ",<script>m,").replace("\n", "\nID-", 24))
    result = draw(f"{USUAL} --at-most sex:3 --keep id=ID-95 {seed} --report page.html")
    page = Path("page.html").read_text()
    assert "data:image/svg+xml" in page
    text = " ".join(re.sub("<[^>]*>", " ", page).split())
    assert "sex = &lt;script&gt;m 16 at most 3 3 18.8% sex = f 8 3 3 37.5%" in text
    assert "home: each of 12 labels 24 at most 1 0 to 1 25.0%" in text
    assert digest(result) in text and f"fastfair {ff.__version__}" in text
    assert ("Seed: &lt;b&gt;7" in text) == bool(seed)
    assert not re.search("ID-|Name|Street", text) and "<script" not in page


@pytest.mark.parametrize(
    ("pool", "quotas", "flags", "least"),
    [
        ("sortition_candidates", "sortition_features", "-n 22 --id nationbuilder_id", 0.09),
        ("assembly_respondents", "assembly_categories", "-n 200", 0.1),
    ],
)
def test_published_pools_run_as_they_are(shared, pool, quotas, flags, least):
    data = shared / "data" / "as_published"
    quotas = shlex.quote(str(data / f"{quotas}.csv"))
    draw(f"{flags} --quotas {quotas} --chances chances.csv", data / f"{pool}.csv")
    assert pl.read_csv("chances.csv")["fair_chance"].min() == least
