"""The figures of scaling_study.py, as PNG and PDF. They read in grey, too."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

SIZES = {
    "m": "items, m",
    "n": "positions, n",
    "p": "groups, p",
    "q": "types, q",
    "delta": "most groups on an item, Δ",
    "queries": "queries in a batch",
}
STYLES = {  # name, colour, marker and line
    "greedy": ("greedy", "#0072B2", "o", "-"),
    "flow": ("flow", "#009E73", "s", "-"),
    "item_search": ("item search, under quotas", "#56B4E9", "P", "-"),
    "auto": ("auto", "#555555", ".", "-"),
    "dp": ("DP", "#D55E00", "D", "-"),
    "unpruned": ("unpruned DP", "#000000", "x", "--"),
    "approx": ("approximation", "#CC79A7", "^", ":"),
    "milp": ("MILP", "#E69F00", "v", "-."),
}
# The power of each size in the paper's bounds: greedy O(np + m), flow O(n² m log m),
# DP O(p q n^q + p m), and for the approximation time linear in the m n values.
PAPER_DP = {"m": "1", "n": "q", "p": "1", "q": "exp."}
PAPER = {
    "greedy": {"m": "1", "n": "1", "p": "1"},
    "flow": {"m": "1", "n": "2", "p": "0"},
    "dp": PAPER_DP,
    "unpruned": PAPER_DP,
    "approx": {"m": "1", "n": "1"},
}


def by_solver(rows):
    return [(name, rows[rows["solver"] == name]) for name in STYLES if name in set(rows["solver"])]


def draw(axes, solver, series, label=None):
    name, color, marker, line = STYLES[solver]
    axes.plot(series, color=color, marker=marker, ls=line, ms=4, lw=1.3, label=label or name)


def draw_spread(axes, solver, rows, x, y, label=None):
    """The median over seeds, in a band from the least to the greatest."""
    values = rows.groupby(x)[y]
    low, high = values.min(), values.max()
    draw(axes, solver, values.median(), label)
    axes.fill_between(low.index, low, high, color=STYLES[solver][1], alpha=0.15, lw=0)


def complete(rows, size):
    """The sizes at which every seed was measured. The easy seeds alone would flatter a solver."""
    return rows[rows["seconds"].notna().groupby(rows[size]).transform("all")]


def fit_exponent(rows, size):
    """The slope over the last decade of the sizes at which no query met the time limit."""
    solver = rows["solver"].iloc[0]
    if solver == "item_search":  # past its longest list, other solvers take over
        rows = rows[rows.groupby(size)["by_item_search"].transform("mean") >= 0.5]
    is_exact = solver != "approx"
    times = rows.groupby(size)["seconds"].median()
    times = times[rows.groupby(size)["proved"].min() == 1] if is_exact else times
    times = times[times.index * 10 >= times.index.max()]
    if len(times) < 2:
        return None
    power = np.polyfit(np.log(times.index), np.log(times), 1)[0]
    return {"from": times.index[0], "to": times.index[-1], "fitted": round(power, 2) + 0.0}


def fixed_sizes(rows, varied):
    return ", ".join(f"{size} = {rows[size].iloc[0]:,}" for size in "mnpq" if size != varied)


def finish(figure, path):
    for axes in figure.axes:
        axes.grid(alpha=0.25, lw=0.5)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path.with_suffix(".png"), dpi=110)
    figure.savefig(path.with_suffix(".pdf"))


def log_axis(axes, rows, size):
    axes.set(xlabel=SIZES[size], xscale="log")
    axes.set_xticks(sorted(set(rows[size])))
    axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def plot_size(panel, rows, size):
    """Time above, and the share proved below. Returns the fitted exponents."""
    times, proved = panel.subplots(2, sharex=True, height_ratios=(5, 1))
    fits = []
    for solver, own in by_solver(rows):
        if len(own := complete(own, size)) == 0:
            continue
        label, bound = None, PAPER.get(solver, {}).get(size)
        if size != "queries" and (fit := fit_exponent(own, size)):
            fits.append({"solver": solver, "size": size, **fit, "paper": bound})
            label = f"{STYLES[solver][0]}: {fit['fitted']:.1f}" + f" ({bound})" * bool(bound)
        draw_spread(times, solver, own, size, "seconds", label)
        if solver != "approx":
            draw(proved, solver, own.groupby(size)["proved"].mean())
        if solver == "item_search":
            share = own.groupby(size)["by_item_search"].mean()
            proved.fill_between(share.index, share, color=STYLES[solver][1], alpha=0.3, lw=0)
    times.axhline(rows["time_limit"].iloc[0], color="gray", lw=0.8)
    times.set(yscale="log", ylabel="CPU seconds a query")
    times.set_title(fixed_sizes(rows, size), fontsize=10)
    proved.set(ylabel="proved", ylim=(-0.15, 1.15), yticks=(0, 1))
    proved.yaxis.set_major_formatter(PercentFormatter(1))
    log_axis(proved, rows, size)
    panel.legend(
        *times.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        fontsize=8.5,
        frameon=False,
    )
    return fits


def plot_scaling(results, out):
    sizes = [size for size in SIZES if size in set(results["study"])]
    if not sizes:
        return
    columns = min(len(sizes), 2)
    lines = -(-len(sizes) // columns)
    figure = Figure(figsize=(11, 4.6 * lines), layout="constrained")
    figure.suptitle(
        "Median and range over seeds; the grey line is the time limit. "
        "Legends give the fitted exponent (and the paper's bound).\n"
        "Under each is the share proved optimal. The share that the item search settled is shaded.",
        fontsize=10,
    )
    fits = []
    panels = figure.subfigures(lines, columns, squeeze=False).flat
    for panel, size in zip(panels, sizes, strict=False):
        fits += plot_size(panel, results[results["study"] == size], size)
    finish(figure, out / "scaling")
    pd.DataFrame(fits).to_csv(out / "exponents.csv", index=False)
    print(pd.DataFrame(fits).to_string(index=False))


def plot_states(results, out):
    results = results[results["solver"].isin(["dp", "unpruned"])]
    sizes = [size for size in "nq" if size in set(results["study"])]
    if not sizes:
        return
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for axes, size in zip(figure.subplots(1, len(sizes), squeeze=False).flat, sizes, strict=True):
        rows = results[results["study"] == size]
        rows = rows.assign(states=rows["states"].clip(lower=1))  # a short cut holds none
        for solver, own in by_solver(rows):
            draw_spread(axes, solver, complete(own, size), size, "states")
        axes.set_title(fixed_sizes(rows, size), fontsize=10)
        axes.set(yscale="log", ylabel="states held for one query")
        log_axis(axes, rows, size)
        axes.legend(frameon=False)
    finish(figure, out / "states")


def plot_quality(results, out):
    rows = results[results["study"] == "slack"]
    if rows.empty:
        return
    rows = rows.assign(price=100 * (1 - rows["value"] / rows["unconstrained_value"]))
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    price, ratio, excess = figure.subplots(1, 3)
    names = {"greedy": "disjoint, caps", "flow": "disjoint, both", "dp": "overlapping, both"}
    for solver, own in by_solver(rows[(rows["status"] == "optimal") & rows["solver"].isin(names)]):
        draw_spread(price, solver, own, "slack", "price", names[solver])
    price.set(title="The price of fairness", ylabel="DCG given up, %")
    rows = rows[rows["solver"] == "approx"]
    guarantees = (ratio, "ratio", 1 / (rows["delta"].max() + 2)), (excess, "excess", 2)
    for axes, column, guarantee in guarantees if len(rows) else ():
        axes.plot(rows["slack"], rows[column], "^", color=STYLES["approx"][1], label="each seed")
        axes.axhline(guarantee, color="gray", ls="--", label="guarantee")
    ratio.set(title="The approximation's value", ylabel="value / optimum")
    excess.set(title="The approximation's counts", ylabel="largest count / cap")
    for axes in figure.axes:
        axes.set_xlabel("slack in the rules (tighter to the right)")
        axes.invert_xaxis()
        if axes.lines:
            axes.legend(fontsize=9, frameon=False)
    finish(figure, out / "quality")


def plot_all(results, out):
    """Draw each figure that the results have rows for."""
    plot_scaling(results, out)
    plot_quality(results, out)
    plot_states(results, out)
