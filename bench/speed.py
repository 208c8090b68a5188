#!/usr/bin/env python3
"""Times `eflintc run` beside clingo on the same jobs and prints a Markdown table.

A job is a pair NAME.eflint and NAME.lp. Without folders, the jobs of `jobs.py` are generated.
clingo comes from PyPI and must be importable by the Python that runs this script.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jobs

ROOT = Path(__file__).resolve().parent.parent
CLINGO = [sys.executable, "-m", "clingo"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(command: list[str], success: str, repeats: int) -> Cost:
    """The best of several runs. Each must end with `success`, so a wrong answer is never timed."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile() as output, tempfile.NamedTemporaryFile("r") as usage:
            start = time.perf_counter()
            # A child of Python would start with Python's own peak memory on its account.
            timed = ["/usr/bin/time", "--quiet", "--format=%M", f"--output={usage.name}", *command]
            subprocess.run(timed, stdout=output, stderr=subprocess.DEVNULL, check=False)
            costs.append(Cost(time.perf_counter() - start, int(usage.read()) / 1024))
            output.seek(max(0, output.seek(0, os.SEEK_END) - 1000))
            if success not in output.read().decode(errors="replace"):
                sys.exit(f"{' '.join(command)} did not give the expected answer")
    return min(costs)


def compare(binary: Path, folder: Path, start_up: float, repeats: int, alone: bool) -> None:
    for program in sorted(folder.glob("*.eflint")):
        ours = measure([str(binary), "run", str(program)], "    true\n\nVerdict", repeats)
        row = f"| {program.stem} | {folder.name} | {ours.seconds:.3f} s | {ours.megabytes:.0f} MB |"
        if not alone:
            theirs = measure([*CLINGO, str(program.with_suffix(".lp"))], "\nSATISFIABLE", repeats)
            seconds = theirs.seconds - start_up
            row += f" {seconds:.3f} s | {theirs.megabytes:.0f} MB | {seconds / ours.seconds:.1f} |"
        print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/eflintc")
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--alone", action="store_true", help="leave clingo out")
    options = parser.parse_args()
    start_up = 0.0 if options.alone else measure([*CLINGO, os.devnull], "\nSATISFIABLE", 5).seconds
    print("| Job | Scale | eflintc | Memory |" + ("" if options.alone else " clingo | Memory | Times faster |"))
    print("|---" * (4 if options.alone else 7) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        generated = (jobs.write(Path(scratch) / str(scale), scale) for scale in options.scales)
        for folder in options.folders or generated:
            compare(options.binary, folder, start_up, options.repeats, options.alone)


if __name__ == "__main__":
    main()
