"""Draw docs/pacing.png: a seller's exposure against its floor, over a synthetic drifting stream."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastfair as ff

REQUESTS, SELLERS, N, FLOOR = 10_000, 20, 10, 0.5
WEIGHTS = 1 / np.log2(np.arange(N) + 2)


def main():
    rng = np.random.default_rng(0)
    seller = np.arange(400) // SELLERS
    first, last = 0.5 * rng.normal(size=(2, SELLERS))  # tastes move from one to the other
    appeal = np.linspace(first, last, REQUESTS)
    scores = rng.normal(size=(REQUESTS, len(seller))) + appeal[:, seller]
    floor = ff.exposure("seller", at_least=FLOOR, unit="parity")
    ranker = ff.Ranker({"seller": seller}, floor, N).warm_up()
    best = ranker.rank_batch(scores).exposure.bound
    servers = {
        "No exposure rule": ff.Ranker({"seller": seller}, (), N),
        "Pacer(ranker)": ff.Pacer(ranker),
        f"Pacer(ranker, requests={REQUESTS:_})": ff.Pacer(ranker, REQUESTS),
    }
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, len(servers), sharex=True, sharey=True)
    served = np.arange(1, REQUESTS + 1)
    for axes, (name, server) in zip(panels, servers.items(), strict=True):
        orders = np.array([server.rank(own).order for own in scores])
        given = np.zeros((REQUESTS, SELLERS))
        np.add.at(given, (served[:, None] - 1, seller[orders]), WEIGHTS)
        totals = given.cumsum(axis=0)
        parity = totals / totals.mean(axis=1, keepdims=True)
        axes.plot(served[49:], parity[49:], color="tab:blue", alpha=0.6, linewidth=0.9)
        axes.axhline(FLOOR, color="tab:red", linestyle="--", linewidth=1.2, label="floor")
        value = (np.take_along_axis(scores, orders, 1) @ WEIGHTS).sum()
        axes.set_title(f"{name}\n{value / best:.1%} of the best fair value", fontsize=10)
        axes.set(xlabel="requests served", xlim=(0, REQUESTS), ylim=(0, 1.2))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("each seller's exposure so far / parity")
    panels[-1].legend(loc="lower right", frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "pacing.png", dpi=100)


if __name__ == "__main__":
    main()
