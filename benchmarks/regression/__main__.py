"""Run the regression benchmark, compare two runs, or count and sweep the tuned constants."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from benchmarks.regression import constants, results


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="python -m benchmarks.regression", description=__doc__)
    commands = top.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="fit the cases")
    compare = commands.add_parser("compare", help="compare the files of two runs")
    count = commands.add_parser("count", help="count the constants of each module")
    sweep = commands.add_parser("sweep", help="halve and double constants")
    for command in run, sweep:
        command.add_argument("folder", type=Path, help="the benchmark data")
        command.add_argument("--only", default="", help="a regular expression for the cases")
    for command in count, sweep:
        command.add_argument("pattern", help="a regular expression for module.field, or .")
    run.add_argument("--save", type=Path, help="the CSV file to write")
    run.add_argument("--against", type=Path, help="an earlier run to compare with")
    compare.add_argument("old", type=Path)
    compare.add_argument("new", type=Path)
    sweep.add_argument("--cases", type=int, default=3, help="the most cases for each constant")
    return top


def run(given: argparse.Namespace) -> None:
    found = {}
    for name in results.matching(given.only):
        try:
            found[name] = results.measure(given.folder, name)
        except FileNotFoundError as error:
            print(f"{name} is left out, since {error.filename} is missing.", file=sys.stderr)
            continue
        if given.against is None:
            print(found[name], flush=True)
    if given.save:
        results.write(given.save, list(found.values()))
    if given.against:
        print(*results.comparison(results.read(given.against), found), sep="\n")


def main() -> None:
    given = parser().parse_args()
    match given.command:
        case "run":
            run(given)
        case "compare":
            print(*results.comparison(results.read(given.old), results.read(given.new)), sep="\n")
        case "count":
            counts = Counter(name.rpartition(".")[0] for name in constants.constants(given.pattern))
            for module, count in [*counts.items(), ("in all", counts.total())]:
                print(f"{count:4} {module}")
        case "sweep":
            cases = results.matching(given.only)
            for line in constants.sweep(given.folder, given.pattern, cases, given.cases):
                print(line, flush=True)


if __name__ == "__main__":
    main()
