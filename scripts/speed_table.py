"""Measure the headline workloads in one run, and print each beside its target, in Markdown."""

import argparse
import os
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="smaller batches and fewer rounds")
    arguments = parser.parse_args()
    os.environ["FASTFAIR_BENCH"] = "quick" if arguments.quick else "full"
    sys.path.append(str(Path(__file__).parents[1] / "asv_benchmarks"))
    from benchmarks.targets import TARGETS

    if unknown := set(arguments.workloads) - set(TARGETS):
        parser.error(f"no workload {', '.join(unknown)}; choose from {', '.join(TARGETS)}")
    print("| Workload | Figure | Measured | Target | Behind it |\n| --- | --- | --- | --- | --- |")
    missed = False
    for name in arguments.workloads or TARGETS:
        target = TARGETS[name]
        try:
            figure, note = target.measure()
        except ImportError as error:
            print(f"| {name} | {target.meaning} | not measured | | {error} |")
            continue
        goal = f"≥ {target.least:g}" if target.least else f"≤ {target.most:g}"
        if not target.least <= figure <= target.most:
            goal, missed = f"{goal}, MISSED", True
        print(f"| {name} | {target.meaning} | {figure:.3g} | {goal} | {note} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
