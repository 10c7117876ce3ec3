"""Time the solvers as a query grows, and plot the fitted exponents beside the paper's bounds.

Each axis is varied in turn, with the others at their base, or at the first value that you give.
Rows go to OUT/results.csv as they finish, so running the same command again resumes it.
"""

import argparse
import csv
import itertools
import sys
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
    generate,
    most_groups,
)

GRID = AXES | {"slack": [1.0, 0.5, 0.25, 0.1, 0.0], "seeds": list(range(5))}
TINY = {
    "m": [100, 200],
    "n": [6, 12],
    "p": [4, 5],
    "q": [4, 6],
    "delta": [2, 3],
    "queries": [4, 16],
    "slack": [0.5, 0.0],
    "seeds": [0],
}
STUDIES = [*AXES, "slack"]
KEYS = ["study", "solver", *STUDIES, "seed", "time_limit"]
FIGURES = ["status", "timed", "seconds", "proved", "by_item_search", "states"]
FIGURES += ["value", "unconstrained_value", "ratio", "excess"]
ONE_BATCH = 0  # as `queries`: all that are timed go in one batch


def applies(study, solver):
    if study in ("q", "delta"):
        return SOLVERS[solver].overlaps
    return study != "queries" or solver != "unpruned"  # which takes no batches


def plan_runs(studies, grid, base, solvers):
    for study, solver in itertools.product(studies, solvers):
        if not applies(study, solver):
            continue
        for value, seed in itertools.product(sorted(grid[study]), grid["seeds"]):
            run = {"study": study, "solver": solver, **base, study: value, "seed": seed}
            if not SOLVERS[solver].overlaps:
                run["delta"] = 1
            elif run["delta"] is None:
                run["delta"] = most_groups(run["p"], run["q"])
            yield run


def measure(run):
    name = run["solver"]
    sizes = {key: run[key] for key in ("m", "n", "p", "q", "delta", "seed", "slack")}
    instance = generate(name, **sizes)
    try:
        solver = Solver(name, instance, run["time_limit"])
        row = dict(zip(("status", "value", "states"), solver.first_query(), strict=True))
        if run["study"] != "slack":
            row |= solver.measure(run["seed"], run["queries"])._asdict()
        elif name == "approx":
            row["ratio"], row["excess"] = approximation_quality(instance)
    except ValueError as error:  # past a limit, or the approximation stuck
        return {"status": f"refused: {error}"}
    best_first = instance.values[solver.scores.argsort()[::-1][: run["n"]]]
    return row | {"unconstrained_value": best_first.trace()}


def is_out_of_reach(run, done):
    """Whether the solver was refused at a smaller size, or a call would take twice the limit."""
    axis = run["study"]
    if axis == "slack":
        return False
    queries = run["queries"] if axis == "queries" else 1
    for row in done:
        if (row["study"], row["solver"]) == (axis, run["solver"]) and int(row[axis]) < run[axis]:
            is_too_slow = float(row["seconds"] or 0) * queries > 2 * run["time_limit"]
            if is_too_slow or row["status"].startswith("refused"):
                return True
    return False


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
    planned = set(map(run_key, runs))
    done = [row for row in finished_runs(path) if run_key(row) in planned]
    keys = set(map(run_key, done))
    waiting = [run for run in runs if run_key(run) not in keys]
    print(f"{len(runs) - len(waiting)} of {len(runs)} runs are done already", file=sys.stderr)
    with path.open("a", newline="", buffering=1) as file:
        for run in track(waiting, "Measuring", console=Console(stderr=True), auto_refresh=False):
            figures = {"status": "not run"} if is_out_of_reach(run, done) else measure(run)
            done.append(dict.fromkeys(FIGURES) | run | figures)
            csv.DictWriter(file, KEYS + FIGURES).writerow(done[-1])


def check_agreement(results):
    """The exact solvers for bounds on prefixes share their instances, and so their optima."""
    exact = results["solver"].isin(["auto", "dp", "unpruned", "milp"])
    exact &= results["status"] == "optimal"
    values = results[exact].groupby([*"mnpq", "delta", "slack", "seed"])["value"]
    if len(differing := values.max()[values.max() > values.min() * (1 + 1e-6)]):
        sys.exit(f"The exact solvers disagree on these instances:\n{differing}")


def read_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("study"), help="a folder (study)")
    parser.add_argument(
        "--axes", nargs="+", choices=STUDIES, default=STUDIES, help="what to vary (all)"
    )
    parser.add_argument(
        "--solvers",
        nargs="+",
        choices=SOLVERS,
        default=[name for name in SOLVERS if name != "milp"],
        help="what to time (all but milp, which is slow)",
    )
    parser.add_argument("--time-limit", type=float, default=0.5, help="seconds a query (0.5)")
    parser.add_argument("--tiny", action="store_true", help="a grid that takes seconds")
    for name, values in GRID.items():
        parser.add_argument(f"--{name}", nargs="+", type=type(values[0]), help=str(values))
    arguments = parser.parse_args()
    for name in AXES:
        if min(getattr(arguments, name) or [1]) < 1:
            parser.error(f"--{name} must be at least 1")
    return parser, arguments


def main():
    parser, arguments = read_arguments()
    given = {name: getattr(arguments, name) for name in GRID if getattr(arguments, name)}
    given = TINY | given if arguments.tiny else given
    base = BASE | {"delta": None, "queries": ONE_BATCH, "slack": 0.1}
    base |= {name: given[name][0] for name in STUDIES if name in given}
    base["time_limit"] = arguments.time_limit
    studies = [study for study in STUDIES if study in arguments.axes]
    runs = list(plan_runs(studies, GRID | given, base, arguments.solvers))
    if not runs:
        parser.error("none of these axes applies to these solvers")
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
