#!/usr/bin/env python3
"""Fails if Slither finds anything of high or medium severity in the examples' or the fixed contracts.

Usage: slither_check.py BINARY    Slither comes from PyPI.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from crytic_compile import CryticCompile
from crytic_compile.platform.solc_standard_json import SolcStandardJson
from slither import Slither
from slither.detectors import all_detectors
from slither.detectors.abstract_detector import AbstractDetector, DetectorClassification

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ["tenancy", "consent", "election", "escrow", "haulage", "studio", "commission"]
SERIOUS = (DetectorClassification.HIGH, DetectorClassification.MEDIUM)


def main():
    def eflintc(*arguments):
        return subprocess.run([sys.argv[1], *arguments], check=True, capture_output=True, text=True).stdout.strip()

    solc, openzeppelin = eflintc("tools", "solc"), eflintc("tools", "openzeppelin")
    with tempfile.TemporaryDirectory() as scratch:
        for name in EXAMPLES:
            eflintc("build", ROOT / f"examples/{name}/{name}.eflint", "-o", f"{scratch}/{name}")
        for recipe in ["deadline", "newcomer"]:
            eflintc("build", ROOT / f"examples/recipes/{recipe}/scenario.eflint", "-o", f"{scratch}/{recipe}")
        # Money with batches and signatures, and under governance.
        manifest = Path(scratch) / "governed.toml"
        terms = (ROOT / "tests/money/eflint.toml").read_text()
        manifest.write_text(
            terms.replace("cases = true", "[governance]\nthreshold = 2").replace("sources", "# sources")
        )
        eflintc("build", ROOT / "tests/money/pool.eflint", "--manifest", manifest, "-o", f"{scratch}/pool")
        files = [*Path(scratch).glob("*/src/*.sol"), *(ROOT / "contracts/src").glob("*.sol")]
        sources = {str(file): {"content": file.read_text()} for file in files}
        waiting = list(files)
        while waiting:
            file = waiting.pop()
            for line in file.read_text().splitlines():
                if line.startswith("import "):
                    imported = (
                        file.parent / line.split('"')[1].replace("@openzeppelin/contracts", openzeppelin)
                    ).resolve()
                    if str(imported) not in sources:
                        sources[str(imported)] = {"content": imported.read_text()}
                        waiting.append(imported)
        # Slither reads only the syntax tree, so no code is generated.
        settings = {
            "remappings": [f"@openzeppelin/contracts={openzeppelin}"],
            "outputSelection": {"*": {"": ["ast"]}},
        }
        platform = SolcStandardJson({"language": "Solidity", "sources": sources})
        platform.to_dict()["settings"] = settings
        slither = Slither(CryticCompile(platform, solc=solc), filter_paths=[openzeppelin])
        for detector in vars(all_detectors).values():
            if isinstance(detector, type) and issubclass(detector, AbstractDetector) and detector.IMPACT in SERIOUS:
                slither.register_detector(detector)
        findings = [finding for found in slither.run_detectors() for finding in found]
    names = {contract.name for contract in slither.contracts}
    assert {"Registry", *map(str.title, EXAMPLES)} <= names, names
    for finding in findings:
        print(json.dumps([finding["impact"], finding["check"], finding["description"]]))
    print(f"Slither: {len(findings)} findings of high or medium severity in {len(files)} files")
    sys.exit(bool(findings))


if __name__ == "__main__":
    main()
