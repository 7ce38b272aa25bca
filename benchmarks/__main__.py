"""Run skrobust beside its peers, and print the tables of doc/benchmarks.rst.

Each suite is a module of benchmarks/suites. Its `STEPS` take the folder, and yield tables.
A step or a suite that fails is reported, the others still run, and the exit status is 1.
"""

import argparse
import importlib
import subprocess
import sys
import time
import traceback
from pathlib import Path

from benchmarks.tables import machine, version

SUITES = [
    "speed",
    "gaps",
    "many_clusters",
    "small_fits",
    "quality",
    "streams",
    "kmedian",
    "optima",
    "facilities",
    "service_levels",
    "size_limits",
    "mixed",
    "dask_arrays",
    "anomalies",
    "papers",
]


def run_suite(name: str, folder: Path, save: bool) -> bool:
    """Run each step of a suite, and tell whether all of them succeeded."""
    caption, succeeded = f"Suite `{name}`, {version()}, on {machine()}", True
    for step in importlib.import_module(f"benchmarks.suites.{name}").STEPS:
        started = time.perf_counter()
        try:
            for table in step(folder):
                print(f"\n{table.name} ({time.perf_counter() - started:.0f} s)", table, sep="\n")
                sys.stdout.flush()
                started = time.perf_counter()
                if save:
                    table.save(caption)
        except Exception:
            traceback.print_exc()
            succeeded = False
    return succeeded


def run_apart(names: list[str], folder: Path, save: bool) -> bool:
    """Give each suite a process, so that neither a crash nor a peer's threads reach the next."""
    failed = []
    for name in names:
        started = time.perf_counter()
        command = [sys.executable, "-m", "benchmarks", folder, "--only", name, *["--save"] * save]
        if subprocess.run(command).returncode:
            failed.append(name)
        print(f"\nSuite {name} took {(time.perf_counter() - started) / 60:.1f} min.", flush=True)
    if failed:
        print(f"Failed: {' '.join(failed)}", file=sys.stderr)
    return not failed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", type=Path, help="the data, from python -m benchmarks.fetch")
    parser.add_argument("--only", nargs="+", choices=SUITES, default=SUITES, help="suites to run")
    parser.add_argument("--save", action="store_true", help="write the tables into the manual")
    given = parser.parse_args(arguments)
    if not given.folder.is_dir():
        parser.error(f"{given.folder} is no folder. python -m benchmarks.fetch makes it.")
    if len(given.only) == 1:
        return 0 if run_suite(given.only[0], given.folder, given.save) else 1
    return 0 if run_apart(given.only, given.folder, given.save) else 1


if __name__ == "__main__":
    sys.exit(main())
