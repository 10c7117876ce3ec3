"""Time the solvers as m, n, p and q grow, and plot the fitted exponents beside the paper's bounds.

Each size is varied in turn, with the others at their base, or at the first value that you give.
Rows go to OUT/results.csv as they finish, so running the same command again resumes it.
"""

import argparse
import csv
import itertools
import os
import sys
import time
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import track
from scaling_plots import plot_all

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks.generated import (
    AXES,
    BASE,
    SOLVERS,
    Solver,
    approximation_quality,
    batch_of,
    generate,
    most_groups,
)

GRID = AXES | {"slack": [1.0, 0.5, 0.25, 0.1, 0.0], "seeds": list(range(9))}
TINY = {"m": [100, 200], "n": [6, 12], "p": [4, 5], "q": [6, 8], "slack": [0.5, 0.0], "seeds": [0]}
KEYS = ["study", "solver", "m", "n", "p", "q", "slack", "seed", "time_limit"]
FIGURES = ["status", "delta", "queries", "seconds", "proved", "states"]
FIGURES += ["value", "unconstrained_value", "ratio", "excess"]
LEAST_BATCH_SECONDS, MOST_BATCH_SCORES = 0.01, 4_000_000


def plan_runs(grid, base, solvers):
    for study, solver in itertools.product([*"mnpq", "slack"], solvers):
        if study != "q" or SOLVERS[solver][1]:
            for value, seed in itertools.product(sorted(grid[study]), grid["seeds"]):
                yield {"study": study, "solver": solver, **base, study: value, "seed": seed}


def cpu_seconds():
    """Of this process, and of HiGHS's."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def time_in_a_batch(solver, seed):
    """Grow the batch until the cost of a call is lost in it, and take the best of three."""

    def timed(batch):
        started = cpu_seconds()
        proved = solver.share_proved(batch)
        return cpu_seconds() - started, proved

    most = max(MOST_BATCH_SCORES // len(solver.scores), 1)
    batch = batch_of(solver.scores, 1, seed)
    seconds, proved = timed(batch)
    while seconds < LEAST_BATCH_SECONDS and len(batch) < most:
        wanted = 1.5 * len(batch) * LEAST_BATCH_SECONDS / max(seconds, 1e-5)
        batch = batch_of(solver.scores, min(int(wanted) + 1, most), seed)
        seconds, proved = timed(batch)
    if seconds < 3 * LEAST_BATCH_SECONDS:
        seconds = min(seconds, timed(batch)[0], timed(batch)[0])
    return {"queries": len(batch), "seconds": seconds / len(batch), "proved": proved}


def measure(run):
    name, (m, n, p, q) = run["solver"], (run[size] for size in "mnpq")
    instance = generate(name, m, n, p, q, run["seed"], run["slack"])
    try:
        solver = Solver(name, instance, run["time_limit"])
        row = dict(zip(("status", "value", "states"), solver.first_query(), strict=True))
        if run["study"] != "slack":
            row |= time_in_a_batch(solver, run["seed"])
        elif name == "approx":
            row["ratio"], row["excess"] = approximation_quality(instance)
    except ValueError as error:  # past a limit, or the approximation stuck
        return {"status": f"refused: {error}"}
    best_first = instance.values[solver.scores.argsort()[::-1][:n]]
    delta = most_groups(p, q) if SOLVERS[name][1] else 1
    return row | {"delta": delta, "unconstrained_value": best_first.trace()}


def is_out_of_reach(run, done):
    """Whether the solver was refused, or overran its time twice over, at a smaller size."""
    size = run["study"]
    same = [key for key in KEYS if key not in (size, "seed")]
    return size != "slack" and any(
        row["status"].startswith("refused") or float(row["seconds"] or 0) > 2 * run["time_limit"]
        for row in done
        if all(str(row[key]) == str(run[key]) for key in same) and int(row[size]) < run[size]
    )


def finished_runs(path):
    """The rows of the file, after cutting off any that an interruption left unfinished."""
    header = ",".join(KEYS + FIGURES).encode()
    content = path.read_bytes() if path.exists() else b""
    if not content:
        path.write_bytes(header + b"\r\n")
    elif not content.startswith(header):
        raise ValueError(f"{path} is not a scaling study of this version; choose another --out")
    elif not content.endswith(b"\n"):
        path.write_bytes(content[: content.rfind(b"\n") + 1])
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def run_key(run):
    return tuple(str(run[key]) for key in KEYS)


def measure_all(runs, path):
    done = finished_runs(path)
    keys = set(map(run_key, done))
    waiting = [run for run in runs if run_key(run) not in keys]
    print(f"{len(runs) - len(waiting)} of {len(runs)} runs are done already", file=sys.stderr)
    with path.open("a", newline="", buffering=1) as file:
        for run in track(waiting, "Measuring", console=Console(stderr=True), auto_refresh=False):
            figures = {"status": "not run"} if is_out_of_reach(run, done) else measure(run)
            done.append(dict.fromkeys(FIGURES) | run | figures)
            csv.DictWriter(file, KEYS + FIGURES).writerow(done[-1])


def check_agreement(results):
    """The exact solvers for overlapping groups share their instances, and so their optima."""
    exact = results["solver"].isin(["dp", "unpruned", "milp"]) & (results["status"] == "optimal")
    values = results[exact].groupby([*"mnpq", "slack", "seed"])["value"]
    if len(differing := values.max()[values.max() > values.min() * (1 + 1e-6)]):
        sys.exit(f"The exact solvers disagree on these instances:\n{differing}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("study"), help="a folder (study)")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS)[:-1])
    parser.add_argument("--time-limit", type=float, default=0.5, help="seconds a query (0.5)")
    parser.add_argument("--tiny", action="store_true", help="a grid that takes seconds")
    for name, values in GRID.items():
        parser.add_argument(f"--{name}", nargs="+", type=type(values[0]), help=str(values))
    arguments = parser.parse_args()
    given = {name: getattr(arguments, name) for name in GRID if getattr(arguments, name)}
    given = TINY | given if arguments.tiny else given
    base = {size: given[size][0] if size in given else BASE[size] for size in BASE}
    base |= {"slack": 0.1, "time_limit": arguments.time_limit}
    runs = list(plan_runs(GRID | given, base, arguments.solvers))
    arguments.out.mkdir(parents=True, exist_ok=True)
    path = arguments.out / "results.csv"
    try:
        measure_all(runs, path)
    except ValueError as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to resume.")
    results = pd.read_csv(path).merge(pd.DataFrame(runs))
    check_agreement(results)
    plot_all(results, arguments.out)


if __name__ == "__main__":
    main()
