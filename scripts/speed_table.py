"""Measure the tables of docs/performance.md, and print them in Markdown.

With --write they go into that page, and the README's tables are then copied from its rows.
The tables on public data need FASTFAIR_TEST_DATA. FASTFAIR_BENCH=quick makes the sizes small.
"""

import argparse
import contextlib
import os
import platform
import re
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("FASTFAIR_BENCH", "full")  # the benchmarks read it on import
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy starts from bytecode
sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
import compare_exposure
import compare_peers
from benchmarks import (
    commands,
    everyday,
    exposure,
    feeds,
    hard_lists,
    lotteries,
    mixes,
    pacing,
    ratios,
    rivals,
    serving,
    starting,
    sums,
    tables,
)
from benchmarks.common import FULL, ROOT, Unavailable, by_profile, markdown, race

PAGE = ROOT / "docs" / "performance.md"
README = ROOT / "README.md"
TABLE_ROWS = by_profile(100_000, 10_000_000)


def cpu_name():
    with contextlib.suppress(OSError, KeyError):
        core = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        fields = {
            name.strip(): text.strip() for name, _, text in (it.partition(":") for it in core)
        }
        return "{model name} (family {cpu family}, model {model})".format_map(fields)
    if sys.platform == "darwin":
        return subprocess.getoutput("sysctl -n machdep.cpu.brand_string")
    return platform.processor() or platform.machine()


def duration(seconds):
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def both(found):
    return duration(found["ours"]), duration(found["theirs"]), f"{found['ratio']:.3g}"


def gap(share):
    if 0 < share < 1e-6:
        return "< 0.0001%"
    return "no bound" if share == float("inf") else f"{100 * share:.2g}%"


def machine():
    libraries = "NumPy", "Numba", "SciPy", "Polars"
    yield "CPU", "Cores", "Python", *libraries
    yield cpu_name(), str(os.cpu_count()), platform.python_version(), *map(version, libraries)


def batches():
    jobs = {
        "caps-10": "Top 10, `at_most(share=0.24)`",
        "caps-100": "Top 100, the same",
        "catalogue": "Top 20 of 20,000, the same",
        "sellers": "Top 20 by id, at most 2 from each of 10,000 Zipf-sized sellers",
        "shop": "The same, with a 15% floor on each of 5 categories",
        "floors-100": "Top 100, `at_least(share=0.2)`",
        "proportional-10": "Top 10, `proportional`",
        "proportional-100": "Top 100, `proportional`",
        "two-attributes": "Top 10, `proportional` on attributes of 2 and 3 labels",
        "one-request": "Top 10 under caps, one `Ranker.rank` at a time",
    }
    yield "A query", "fastfair", "NumPy, no rules", "Ratio"
    for job, found in zip(jobs.values(), rivals.against_numpy(jobs), strict=True):
        yield job, *both(found)


def real_mixes():
    by_default = "A query", "Over NumPy", "Proved"
    yield "Rules", *by_default, "A short `time_limit`", "Time taken", "Valid", "Loss"
    for name, mix in mixes.MIXES.items():
        found = mixes.measure("movielens", name)
        yield (
            mix.words,
            duration(found["ours"]),
            f"{found['ratio']:,.0f}",
            f"{found['proved']:.1%}",
            duration(mix.short_limit),
            duration(found["at_limit"]),
            f"{found['valid']:.1%}",
            f"{found['loss']:z.2%}",
        )


def frames():
    yield "Rows", "Polars, integer labels", "Polars, text", "pandas, text", "Arrow, text"
    for layout in tables.LAYOUTS:
        times = (race(*tables.runners(TABLE_ROWS, kind, layout), rounds=3) for kind in tables.KINDS)
        yield layout, *(f"{duration(ours)} ({ours / theirs:.2f})" for ours, theirs in times)


def command():
    yield "Rows", "Parquet, time", "Parquet, peak memory", "CSV, time", "CSV, peak memory"
    for layout in tables.LAYOUTS:
        cells = []
        for format in commands.FORMATS:
            (took, peak), (its_time, its_peak) = commands.compare(TABLE_ROWS, format, layout, 2)
            cells.append(f"{duration(took)} ({took / its_time:.2f})")
            cells.append(f"{peak / 1e9:.2f} GB ({peak / its_peak:.2f})")
        yield layout, *cells


def feed():
    jobs = {
        "feed": ("No author twice in any 4", '`at_most("author", count=2)`'),
        "feed-categories": ("Also each of 8 categories at most 2 in any 5", "A greedy loop"),
    }
    yield "A feed", "Beside", "fastfair", "The other", "Ratio", "Proved"
    for name, words in jobs.items():
        found = feeds.ROWS[name]()
        yield *words, *both(found), f"{found['proved']:.1%}"


def scripts():
    jobs = {
        "playlist-500": "500 tracks; artists 10 apart, and albums 20",
        "playlist-2000": "2,000 tracks, the same",
        "search-1000": "1,000 of 10,000 results, with two windows of 10",
        "wide-window": "500 of 20,000, at most 2 of a label in any 250",
        "panel-equal": "A panel of 60 from 600, with equal scores",
        "panel-flat": "A panel of 30 from 300, by the sum of scores",
        "panel-dcg": "The same, by DCG",
    }
    yield "Job", "fastfair", "Its gap", "The script", "Its value, below fastfair's"
    for name, job in jobs.items():
        found = everyday.ROWS[name]()
        value = f"{1 - found['value']:z.4%}".replace("nan%", "no list")
        yield job, duration(found["ours"]), gap(found["gap"]), duration(found["theirs"]), value


def time_limits():
    yield "`time_limit`", "Median", "Worst", "A valid list", "Proved", "Worst gap"
    for limit, row in everyday.LIMITS.items():
        found = row()
        times = map(duration, (limit, found["median"], found["worst"]))
        yield *times, f"{1 - found['no list']:.0%}", f"{found['proved']:.0%}", gap(found["gap"])


def milp():
    yield "Rules", "Cases", "fastfair, median", "MILP, median", "Speed-up, geometric mean", "Least"
    for rules, row in {
        "Overlapping groups": ratios.highs,
        "Windows, slots and priorities": feeds.span_cases,
    }.items():
        found = row()
        speed_ups = (f"{1 / found[figure]:,.0f}" for figure in ("ratio", "worst"))
        yield rules, str(found["cases"]), *both(found)[:2], *speed_ups


def budgets():
    jobs = {
        "passages": "Up to 20 of 100 passages: a token budget, two caps and a floor on sites",
        "passages-dcg": "Up to 10 of those, by DCG",
        "budgets": "Real participatory budgets",
        "budgets-by-theme": "The same, with a cap on each theme's cost and a floor on themes",
        "line-up": "9 of 300 players under a salary cap, from at most 4 teams",
        "hour": "An hour of music, to 10 seconds, from 2,000 tracks",
        "expected-counts": "10 of 60 by DCG, with floors on expected counts at two tops",
    }
    yield "Job", "Cases", "fastfair, mean", "MILP, mean", "Ratio"
    for name, words in jobs.items():
        found = sums.ROWS[name]()
        yield words, str(found["cases"]), *both(found)[:2], f"{found['ratio']:.2g}"


def hard():
    jobs = {
        "law-3000": "3,000 law students, `proportional` on sex and race",
        "law-all": "All 21,791 of them",
        "law-all-gap": "The same, with `gap=1e-5`",
        "2x5x4x6": "100 of 1,000 synthetic rows, `proportional` on four attributes",
        "genres-1000": '1,000 MovieLens films, `proportional` on genres, under `"relax"`',
    }
    yield "List", "Time", "Status", "Gap"
    for name, job in jobs.items():
        found = hard_lists.ROWS[name]()
        yield job, duration(found["seconds"]), f"`{found['status']}`", gap(found["gap"])


def exposures():
    jobs = {
        "exposure": f"In a batch of {exposure.QUERIES:,}, with 1,000 sellers",
        "exposure-ids": "The same, by id from a catalogue of 50,000",
        "pacer-1000-sellers": "Through a `Pacer`, with 1,000 sellers",
        "pacer-500000-sellers": "Through a `Pacer`, with 500,000 sellers",
    }
    yield "A query", "With the floor", "Without", "Ratio", "Gap"
    for name, job in jobs.items():
        found = (exposure.ROWS | pacing.COSTS)[name]()
        yield job, *both(found), gap(found["gap"]) if "gap" in found else ""


def lottery():
    yield "Panel and pool", "Attributes", "Time", "Least chance", "Bound", "Leximin"
    for name in lotteries.POOLS:
        found, attributes, seconds = lotteries.measure(name)
        least = lotteries.least_chance(found)
        verdict = "yes" if found.is_leximin else "no"
        yield (
            name,
            str(attributes),
            duration(seconds),
            f"{least:.1%}",
            f"{found.bound:.2%}",
            verdict,
        )


def pacer():
    rules = {
        "tail": "Head and tail: at least 0.8 of parity",
        "decades": "Each decade: 0.8 to 1.2",
        "years": "Each year: 0.8 to 1.2",
        "films": "Each film: at least 0.5",
    }
    yield "Rule", "With `requests`", "Drifting", "Without `requests`", "Drifting"
    for case, rule in rules.items():
        streams = (pacing.given_up(case, *stream) for stream in pacing.STREAMS.values())
        yield rule, *(f"{it['loss']:.2%} ({it['missed']:.2g})" for it in streams)


def catalogues():
    jobs = {
        "other-amounts": "Another Ranker, with other bounds on the same labels",
        "other-labels": "Another Ranker, whose rules name other labels",
        "extend": "`extend` by 1,000 rows, and a Ranker on that",
    }
    sizes = serving.SIZES.values()
    found = [serving.measure(*size) for size in sizes]
    yield "Job", *(f"{sellers:,} sellers, {categories} categories" for sellers, categories in sizes)
    yield "A Ranker from the columns", *(duration(each["extend"]["theirs"]) for each in found)
    for name, job in jobs.items():
        rows = [each[name] for each in found]
        yield job, *(f"{duration(row['ours'])} (1/{1 / row['ratio']:.0f})" for row in rows)


def start():
    jobs = {
        "import": "`import fastfair`",
        "first-call": "A small `ff.rank`, with nothing compiled",
        "first-run": "A small `fastfair rank` on two attributes, with nothing compiled",
        "warm-request": "`warm_up()` and one request, from compiled code on disk",
        "precompile": "`fastfair precompile`, once",
    }
    yield "A new process", "Time"
    for name, job in jobs.items():
        yield job, duration(starting.ROWS[name]()["seconds"])


TABLES = {
    "machine": machine,
    "batches": batches,
    "mixes": real_mixes,
    "frames": frames,
    "command": command,
    "feeds": feed,
    "everyday": scripts,
    "time-limits": time_limits,
    "catalogues": catalogues,
    "milp": milp,
    "hard": hard,
    "sums": budgets,
    "exposure": exposures,
    "pacer": pacer,
    "lotteries": lottery,
    "peers": partial(compare_peers.compare, compare_peers.floors_instance),
    "fa-ir": partial(compare_peers.compare, compare_peers.fa_ir_instance),
    "fairrec": compare_exposure.compare,
    "starting": start,
}


# The README's name for each row that it quotes, by the row's name in the page.
BEST_CASES = {
    "Top 10, `at_most(share=0.24)`": "Top 10, a cap on each of 5 groups",
    "Top 20 by id, at most 2 from each of 10,000 Zipf-sized sellers": (
        "Top 20, a cap on each of 10,000 sellers"
    ),
    "Top 100, `proportional`": "Top 100, proportional on 5 groups",
}
REAL_MIXES = {
    "genres-20": "Top 20 films, a cap on each of 19 overlapping genres",
    "four-rules": "Genre caps, two floors, and one film of a series",
    "five-rules": "Five rules: such caps and floors, and no decade twice in a row",
    "calibrated-five": "Five rules, with each user's own mix of genres in place of the caps",
}


def place_of(name):
    """A pattern for the comment `<!-- name -->`, and the table that follows it."""
    return re.compile(rf"(?m)^(<!-- {name} -->\n)((?:\|.*\n)*)")


def write(path, name, table):
    text, found = place_of(name).subn(lambda match: match[1] + table, path.read_text("utf-8"))
    if not found:
        sys.exit(f"{path} has no line <!-- {name} -->")
    path.write_text(text, "utf-8")


def read(name):
    """One of the page's tables: by each row's first cell, its cells by column."""
    lines = place_of(name).search(PAGE.read_text("utf-8"))[2].splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines)
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def headline_speed():
    yield "Rules", "Time for a query", "Over NumPy's top n, with no rules"
    for name, words in BEST_CASES.items():
        row = read("batches")[name]
        yield words, row["fastfair"], row["Ratio"]
    for name, words in REAL_MIXES.items():
        row = read("mixes")[mixes.MIXES[name].words]
        yield words, row["A query"], row["Over NumPy"]


def headline_peers():
    columns = "Library", "Median time", "Broke the rules", "Mean DCG gap"
    yield columns
    for library, row in read("peers").items():
        if not library.startswith("NumPy"):
            yield tuple(row[column] for column in columns)


def write_readme():
    (cpu,) = read("machine")
    write(README, "speed", markdown([*headline_speed()]))
    write(README, "peers", markdown([*headline_peers()]))
    text = re.sub(r"(?m)^The CPU: .*$", lambda _: f"The CPU: {cpu}.", README.read_text("utf-8"))
    README.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=TABLES, help=f"of {', '.join(TABLES)}")
    parser.add_argument("--write", action="store_true", help="also put each table into the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table {', '.join(unknown)}; choose from {', '.join(TABLES)}")
    if arguments.write and not FULL:
        parser.error("the page describes the full sizes; unset FASTFAIR_BENCH to write it")
    left_out = []
    for name in arguments.tables:
        started = time.perf_counter()
        try:
            table = markdown(TABLES[name]())
        except (ImportError, Unavailable) as reason:
            left_out.append(f"{name} was not measured: {reason}")
            continue
        print(f"<!-- {name} -->\n{table}", flush=True)
        print(f"{name}: {time.perf_counter() - started:.0f} s", file=sys.stderr)
        if arguments.write:
            write(PAGE, name, table)
            write_readme()
    return "\n".join(left_out) or None


if __name__ == "__main__":
    sys.exit(main())
