"""Draw gaps.png again, from the benchmark's gaps.csv: `python doc/images/draw_gaps.py`."""

import csv
from itertools import groupby
from pathlib import Path

from matplotlib import pyplot, ticker
from PIL import Image

FOLDER = Path(__file__).parent


def main() -> None:
    with (FOLDER / "gaps.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    figure, ax = pyplot.subplots(figsize=(9, 4.8), layout="constrained")
    for name, own in groupby(rows, key=lambda row: row["data"]):
        seconds, gaps = zip(
            *((float(row["seconds"]), float(row["gap"])) for row in own), strict=True
        )
        ax.step(seconds, gaps, where="post", marker="o", markevery=[0], label=name)
    ax.set(xscale="log", xlabel="seconds of the whole fit", ylabel="proven gap", ylim=(0, None))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    figure.savefig(path := FOLDER / "gaps.png", dpi=100)
    Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)


if __name__ == "__main__":
    main()
