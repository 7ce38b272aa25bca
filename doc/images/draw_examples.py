"""Draw the pictures of the gallery, and of the pages whose own examples draw them.

Run `python doc/images/draw_examples.py`. Name some pages or examples to draw only those.
"""

import doctest
import runpy
import sys
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

FOLDER = Path(__file__).parent
PAGES = ["tutorial", "outliers", "texts", "effort", "optima", "choosing_k", "after_the_fit"]
EXAMPLES = [
    "customer_segments",
    "text_topics",
    "two_costs",
    "photo_colours",
    "sites_on_a_map",
    "depot_study",
    "balanced_territories",
    "anonymised_groups",
    "stream",
]


def shrink(path: Path) -> None:
    """Give a picture a palette, which makes its file a third of the size."""
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def draw_page(name: str) -> None:
    """Save the figures that a page's examples open, as name_1.png and so on."""
    doctest.testfile(str(FOLDER.parent / f"{name}.rst"), module_relative=False, encoding="utf-8")
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(path := FOLDER / f"{name}_{number}.png")
        shrink(path)


def draw_example(name: str) -> None:
    sys.argv = [name, str(path := FOLDER / f"gallery_{name}.png")]
    runpy.run_path(str(FOLDER.parents[1] / "examples" / f"{name}.py"))
    shrink(path)


if __name__ == "__main__":
    pyplot.rcParams["figure.figsize"] = 6, 3.8
    for name in sys.argv[1:] or PAGES + EXAMPLES:
        (draw_page if name in PAGES else draw_example)(name)
        pyplot.close("all")
