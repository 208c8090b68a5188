#!/usr/bin/env python3
"""Runs real clingo on the export of each program, and compares its answers with the interpreter's.

Usage: clingo_check.py BINARY [--at-least N] PATH...    clingo comes from PyPI.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import clingo


def instance(term):
    if term.type == clingo.SymbolType.Number:
        return str(term.number)
    if term.type == clingo.SymbolType.String:
        return json.dumps(term.string, ensure_ascii=False)
    name, *parts = term.arguments
    return f"{name.string}({','.join(map(instance, parts))})"


def solved(rules):
    """What the one answer set says, in the order of the phrases."""
    control = clingo.Control(["2", "--warn=none"])
    control.add(rules)
    control.ground()
    with control.solve(yield_=True) as answers:
        models = [answer.symbols(shown=True) for answer in answers]
    if len(models) != 1:
        return [f"{len(models)} answer sets"]
    lines = set()
    for atom in models[0]:
        phrase, *rest = atom.arguments
        if atom.name == "missing":
            lines.add((phrase.number, 0, "missing"))
        elif atom.name == "violation":
            lines.add((phrase.number, sys.maxsize, f"{rest[0].name} {instance(rest[1])}"))
        else:
            lines.add((phrase.number, rest[0].number, rest[1].name if atom.name == "query" else instance(rest[1])))
    return [line for _, _, line in sorted(lines)]


def interpreted(output):
    for step in map(json.loads, output.splitlines()):
        if "missing" in step:
            yield "missing"
        if "result" in step:
            yield json.dumps(step["result"])
        yield from sorted(step.get("instances", []))
        yield from sorted(f"{violation['kind']} {violation['instance']}" for violation in step.get("violations", []))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--at-least", type=int, default=1)
    parser.add_argument("paths", nargs="+", type=Path)
    options = parser.parse_args()
    passed = failed = refused = 0
    for program in (file for path in options.paths for file in sorted(path.rglob("*.eflint")) or [path]):

        def call(*command, program=program):
            arguments = [options.binary, *command, program, "-i", program.parent.parent]
            return subprocess.run(arguments, capture_output=True, text=True, check=False)

        export = call("export", "--format", "clingo")
        if export.returncode == 2:
            refused += 1
            print(
                f"{program} is refused: {next(line for line in export.stderr.splitlines() if line.startswith('error'))}"
            )
            continue
        expected, found = list(interpreted(call("run", "--json").stdout)), solved(export.stdout)
        if export.returncode == 0 and found == expected:
            passed += 1
        else:
            failed += 1
            print(f"{program}: clingo gives {found}, and the interpreter {expected}")
    print(f"{passed} passed, {failed} failed, {refused} skipped")
    sys.exit(bool(failed) or passed < options.at_least)


if __name__ == "__main__":
    main()
