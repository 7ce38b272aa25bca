"""The pictures of benchmarks.rst, from the figures that `python -m benchmarks --save` writes."""

import csv
from collections import defaultdict

import numpy as np
from matplotlib import pyplot, ticker

# The most that a cost may be above that of KMeans, and still be drawn in its place.
MAX_EXCESS = 0.12
OURS = {
    "skrobust": "skrobust, with its bound",
    "bound=None": "skrobust, bound=None",
    "bound=None, max_no_improvement=0": "skrobust, quickest setting",
}


def grouped(name: str, key: str, *columns: str) -> dict[str, np.ndarray]:
    """Return some columns for each value of a key. Sphinx runs this in the file's own folder."""
    groups = defaultdict(list)
    with open(name, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            groups[row[key]].append([float(row[column]) for column in columns])
    return {value: np.transpose(rows) for value, rows in groups.items()}


def speed() -> None:
    runs = grouped("speed_peers.csv", "method", "cost", "time")
    del runs["KMeans"]
    methods = sorted(runs, key=lambda method: (method not in OURS, np.median(runs[method][0])))
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
    for place, method in enumerate(methods):
        costs, times = runs[method]
        excess, colour = np.minimum(costs - 1, MAX_EXCESS), "C0" if method in OURS else "0.45"
        labels = f"{np.median(costs) - 1:+.1%}", f"{np.median(times):.2f}×"
        for ax, values, label in zip(axes, (excess, times), labels, strict=True):
            ax.plot(values, np.full(len(values), place), "o", color=colour, alpha=0.35, mew=0)
            ax.plot(np.median(values), place, "|", color=colour, markersize=16, mew=3)
            ax.text(1.01, place, label, va="center", transform=ax.get_yaxis_transform())
    left, right = axes
    left.set_yticks(range(len(methods)), [OURS.get(method, method) for method in methods])
    left.invert_yaxis()
    left.set_title("Cost against KMeans (left is better)", fontsize=11)
    ticks = np.linspace(-MAX_EXCESS / 2, MAX_EXCESS, 4)
    left.set_xticks(ticks, [f"{ticks[0]:+.0%}", "KMeans", f"{ticks[2]:+.0%}", f"≥ {ticks[3]:+.0%}"])
    right.set_title("Time against KMeans (left is better)", fontsize=11)
    right.set_xscale("log")
    right.set_xticks([0.1, 1, 10], ["0.1×", "KMeans", "10×"])
    for ax, unit in (left, 0), (right, 1):
        ax.axvline(unit, color="black", linewidth=0.8, zorder=0)
        ax.spines[["top", "right", "left"]].set_visible(False)
        ax.tick_params(axis="y", length=0)
    figure.supxlabel("Each dot is a problem. The bar and the number are the median.", fontsize=10)


def gaps() -> None:
    figure, ax = pyplot.subplots(figsize=(9, 4.6), layout="constrained")
    for name, (seconds, gap) in grouped("gaps.csv", "data", "seconds", "gap").items():
        ax.step(seconds, gap, where="post", marker="o", markevery=[0], label=name)
    ax.set(xscale="log", ylabel="proven gap", ylim=(0, None))
    ax.set_xlabel("seconds of the whole fit (the dot is the default)")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
