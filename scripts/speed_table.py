"""Measure the workloads in one run, and print each beside its target, in Markdown."""

import argparse
import contextlib
import math
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

# Two runs of the same code differ by about this much, so a smaller loss is no evidence of one.
NOISE = 0.05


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


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def race_workloads(names, size, with_numpy):
    """Print each workload's row, and yield whether it met its target."""
    from benchmarks.common import Unavailable, micros
    from benchmarks.rivals import contest
    from benchmarks.workloads import WORKLOADS

    with contest() as race:
        print_header("Workload", "A query", "Speed-up", "Target", "NumPy", "Time / NumPy's")
        for name in names:
            goal = WORKLOADS[name][1]
            try:
                ours, release, numpy = race(name, size, with_numpy and goal > 1)
            except Unavailable as reason:
                print_row(name, f"not measured: {reason}", *[""] * 4)
                continue
            least = goal if size == 1 else 1
            met = release / ours >= (least if least > 1 else 1 - NOISE)
            verdict = f"≥ {least:g}" + ("" if met else ", MISSED")
            rival = ("", "") if math.isnan(numpy) else (micros(numpy), f"{ours / numpy:.2f}")
            print_row(name, micros(ours), f"{release / ours:.2f}", verdict, *rival)
            yield met


def measure_targets(targets):
    """Print each target's row, and yield whether it was met."""
    from benchmarks.common import Unavailable

    print_header("Workload", "Figure", "Measured", "Target", "Behind it")
    for name, target in targets.items():
        try:
            figure, note = target.measure()
        except (ImportError, Unavailable) as reason:
            print_row(name, target.meaning, "not measured", "", str(reason))
            continue
        met = target.least <= figure <= target.most
        goal = f"≥ {target.least:g}" if target.least else f"≤ {target.most:g}"
        print_row(name, target.meaning, f"{figure:.3g}", goal + ("" if met else ", MISSED"), note)
        yield met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", help="workloads, or tables: speed, ratios, hard, feeds, batch, starting"
    )
    parser.add_argument("--quick", action="store_true", help="smaller batches and fewer rounds")
    parser.add_argument("--no-numpy", action="store_true", help="race only the release")
    parser.add_argument("--size", type=int, default=1, help="multiply the speed table's candidates")
    arguments = parser.parse_args()
    os.environ["FASTFAIR_BENCH"] = "quick" if arguments.quick else "full"
    root = Path(__file__).parents[1]
    sys.path[:0] = str(root), str(root / "asv_benchmarks")
    from benchmarks import exposure, feeds, hard_lists, ratios, starting, workloads

    tables = {
        "speed": workloads.WORKLOADS,
        "ratios": ratios.TARGETS,
        "hard": hard_lists.TARGETS,
        "feeds": feeds.TARGETS,
        "batch": exposure.TARGETS,
        "starting": starting.TARGETS,
    }
    known = [name for title, table in tables.items() for name in (title, *table)]
    if unknown := set(arguments.rows) - set(known):
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(known)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "Numba", "SciPy"))
    print(f"{cpu_name()}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}")
    wanted, met = set(arguments.rows or tables), []
    for title, table in tables.items():
        chosen = {name: row for name, row in table.items() if wanted & {title, name}}
        if chosen and title == "speed":
            met += race_workloads(chosen, arguments.size, not arguments.no_numpy)
        elif chosen:
            met += measure_targets(chosen)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
