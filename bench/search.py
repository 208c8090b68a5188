#!/usr/bin/env python3
"""Times `eflintc search` beside clingo on the exported program, to the same depth."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

from speed import CLINGO, ROOT, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("goal")
    parser.add_argument("depths", nargs="+")
    parser.add_argument("--binary", default=str(ROOT / "target/release/eflintc"))
    options = parser.parse_args()
    start_up = measure([*CLINGO, os.devnull], "\nSATISFIABLE", 3).seconds
    print("| Depth | Found | States | eflintc | clingo |\n|---|---|---|---|---|")
    for depth in options.depths:
        question = [options.file, "--goal", options.goal, "--depth", depth]
        search = [options.binary, "search", *question, "--json"]
        findings = json.loads(subprocess.run(search, capture_output=True, check=False).stdout)
        with tempfile.TemporaryDirectory() as scratch:
            rules = str(Path(scratch) / "search.lp")
            export = [options.binary, "export", "--format", "clingo", *question, "-o", rules]
            subprocess.run(export, capture_output=True, check=True)
            theirs = measure([*CLINGO, "--quiet", rules], "\nSATISFIABLE" if findings["found"] else "UNSATISFIABLE", 1)
        ours, found = measure(search, "}", 3), "yes" if findings["found"] else "no"
        print(
            f"| {depth} | {found} | {findings['states']} | {ours.seconds:.3f} s | {theirs.seconds - start_up:.3f} s |"
        )


if __name__ == "__main__":
    main()
