"""Time the solvers over a grid, and plot the fitted exponents beside the paper's bounds.

Each size is varied in turn, with the others at their first value. Rows go to OUT/results.csv as
they finish, so running the same command again resumes it.
"""

import argparse
import csv
import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
from benchmarks.common import race
from benchmarks.generated import SOLVERS, approximation_quality, bind, dp_states, generate

GRID = {
    "m": [2000, 8000, 32_000, 128_000],
    "n": [20, 40, 80, 160],
    "p": [8, 12, 16, 24],
    "q": [16, 20, 28, 36],
    "slack": [1.0, 0.5, 0.25, 0.1, 0.0],
    "seeds": list(range(9)),
}
TINY = {"m": [100, 200], "n": [6, 12], "p": [4, 5], "q": [6, 8], "slack": [0.5, 0.0], "seeds": [0]}
KEYS = ["study", "solver", "m", "n", "p", "q", "slack", "seed"]
FIGURES = ["status", "seconds", "value", "unconstrained_value", "states", "ratio", "excess"]
# The power of each size in the paper's bounds: greedy O(np + m), flow O(n² m log m),
# DP O(p q n^q + p m), and for the approximation time linear in the m n values.
PAPER = {
    "greedy": {"m": "1", "n": "1", "p": "1"},
    "flow": {"m": "1", "n": "2", "p": "0"},
    "dp": {"m": "1", "n": "q", "p": "1", "q": "exponential"},
    "approx": {"m": "1", "n": "1"},
}


def plan_runs(grid, solvers):
    base = {size: grid[size][0] for size in "mnpq"} | {"slack": 0.1}
    for study, solver in itertools.product([*"mnpq", "slack"], solvers):
        if study != "q" or SOLVERS[solver][1] > 1:
            for value, seed in itertools.product(grid[study], grid["seeds"]):
                yield {"study": study, "solver": solver, **base, study: value, "seed": seed}


def measure(run):
    solver = run["solver"]
    instance = generate(solver, *(run[size] for size in "mnpq"), run["seed"], run["slack"])
    ranker, scores = bind(instance, solver, on_infeasible="skip")
    try:
        result = ranker.rank(scores)
    except ValueError as error:  # past a limit, or the approximation stuck
        return {"status": f"refused: {error}"}
    row = {"status": result.status.name.lower(), "value": result.value}
    row |= {"unconstrained_value": result.unconstrained_value, "states": dp_states(ranker)}
    if solver == "approx" and run["study"] == "slack":
        row["ratio"], row["excess"] = approximation_quality(instance)
    return row | {
        "seconds": race(lambda: ranker.rank(scores), rounds=1 if solver == "milp" else 7)[0]
    }


def finished_runs(path):
    """The runs in the file, after cutting off any row that an interruption left unfinished."""
    header = ",".join(KEYS + FIGURES).encode()
    content = path.read_bytes() if path.exists() else b""
    if not content:
        path.write_bytes(header + b"\r\n")
    elif not content.startswith(header):
        raise ValueError(f"{path} is not a scaling study; choose another --out")
    elif not content.endswith(b"\n"):
        path.write_bytes(content[: content.rfind(b"\n") + 1])
    with path.open(newline="") as file:
        return {run_key(row) for row in csv.DictReader(file)}


def run_key(run):
    return tuple(str(run[key]) for key in KEYS)


def plot_scaling(results, out):
    figure, fits = Figure(figsize=(11, 8), layout="constrained"), []
    for axes, size in zip(figure.subplots(2, 2).flat, "mnpq", strict=True):
        for solver, rows in results[results["study"] == size].groupby("solver"):
            times = rows.groupby(size)["seconds"].median().dropna()
            if len(times) > 1:
                power = np.polyfit(np.log(times.index), np.log(times), 1)[0]
                bound = PAPER.get(solver, {}).get(size, "none")
                fits.append(
                    {"solver": solver, "size": size, "fitted": round(power, 2), "paper": bound}
                )
                color = f"C{list(SOLVERS).index(solver)}"
                axes.loglog(
                    times, "o-", color=color, label=f"{solver}: {power:.2f} (paper: {bound})"
                )
        ticks = sorted(set(results[size][results["study"] == size]))
        axes.set(xlabel=size, ylabel="seconds", xticks=ticks, xticklabels=ticks)
        axes.set_xticks([], minor=True)
        if axes.lines:
            axes.legend(title="fitted exponent", fontsize=9)
    figure.savefig(out / "scaling.png", dpi=110)
    pd.DataFrame(fits).to_csv(out / "exponents.csv", index=False)
    print(pd.DataFrame(fits).to_string(index=False))


def plot_quality(results, out):
    rows = results[results["study"] == "slack"]
    rows = rows.assign(price=100 * (1 - rows["value"] / rows["unconstrained_value"]))
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    price, ratio, excess = figure.subplots(1, 3)
    for solver, own in rows[rows["status"] == "optimal"].groupby("solver"):
        sides, delta = SOLVERS[solver]
        price.plot(
            own.groupby("slack")["price"].mean(), "o-", label=f"{solver}: {sides}, Δ = {delta}"
        )
    price.set(title="The price of fairness", ylabel="DCG given up, %")
    guarantees = (ratio, "ratio", 1 / (SOLVERS["approx"][1] + 2)), (excess, "excess", 2)
    for axes, column, guarantee in guarantees:
        axes.plot(rows["slack"], rows[column], "o", alpha=0.6, label="measured")
        axes.axhline(guarantee, color="gray", ls="--", label="guarantee")
    ratio.set(title="The approximation's value", ylabel="value / optimum")
    excess.set(title="The approximation's counts", ylabel="largest count / cap")
    for axes in figure.axes:
        axes.set_xlabel("slack in the rules (tighter to the right)")
        axes.invert_xaxis()
        if axes.lines:
            axes.legend(fontsize=9)
    figure.savefig(out / "quality.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("study"), help="a folder (study)")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS)[:4])
    parser.add_argument("--tiny", action="store_true", help="a grid that takes seconds")
    for name, values in GRID.items():
        parser.add_argument(f"--{name}", nargs="+", type=type(values[0]), help=str(values))
    arguments = parser.parse_args()
    defaults = TINY if arguments.tiny else GRID
    grid = {name: getattr(arguments, name) or defaults[name] for name in GRID}
    arguments.out.mkdir(parents=True, exist_ok=True)
    path, runs = arguments.out / "results.csv", list(plan_runs(grid, arguments.solvers))
    try:
        done = finished_runs(path)
        waiting = [run for run in runs if run_key(run) not in done]
        print(f"{len(runs) - len(waiting)} of {len(runs)} runs are done already", file=sys.stderr)
        with path.open("a", newline="", buffering=1) as file:
            for run in track(
                waiting, "Measuring", console=Console(stderr=True), auto_refresh=False
            ):
                csv.DictWriter(file, KEYS + FIGURES).writerow(run | measure(run))
    except ValueError as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to resume.")
    results = pd.read_csv(path).merge(pd.DataFrame(runs))
    plot_scaling(results, arguments.out)
    plot_quality(results, arguments.out)


if __name__ == "__main__":
    main()
