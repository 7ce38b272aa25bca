"""Run skrobust beside its peers, and print the tables that doc/ quotes.

Each suite is a module of benchmarks/suites whose `run(folder)` yields tables.
"""

import argparse
import importlib
import itertools
import pkgutil
from pathlib import Path

from benchmarks import suites
from benchmarks.tables import machine


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", type=Path, help="the benchmark data")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="suites to run")
    parser.add_argument("--save", action="store_true", help="write the tables into the manual")
    parser.add_argument("--time-limit", type=float, default=60, help="for each fit of `gaps`")
    parser.add_argument("--first", type=int, metavar="N", help="stop each suite after N tables")
    arguments = parser.parse_args()
    for name in arguments.only:
        suite = importlib.import_module(f"{suites.__name__}.{name}")
        options = {"time_limit": arguments.time_limit} if name == "gaps" else {}
        for table in itertools.islice(suite.run(arguments.folder, **options), arguments.first):
            print(f"\n{table.name}\n{table}", flush=True)
            if arguments.save:
                table.save(f"Suite `{name}`, on {machine()}")


if __name__ == "__main__":
    main()
