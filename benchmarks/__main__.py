"""Prints one table row for each measurement, beside its target. docs/performance.md holds the latest."""

import argparse
import importlib
import os
from pathlib import Path

GROUPS = (
    "speed", "search", "waiting", "optimum", "service", "desk", "predictions", "scale", "whole_genome", "joining",
    "uploads", "returns", "methylation", "several", "nonlinear", "recursions", "coverage", "groups",
)  # fmt: skip


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument(
        "--data", type=Path, help="the folder with the paper's files; without it their rows are left out"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)!r}")
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    from benchmarks.bench import Bench  # after the line above, which NumPy reads on import

    bench = Bench(arguments.data)
    print("| Work | Measured | Target |\n|---|---|---|")
    for group in arguments.groups or GROUPS:
        importlib.import_module(f"benchmarks.{group}").run(bench)


if __name__ == "__main__":
    main()
