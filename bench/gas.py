#!/usr/bin/env python3
"""Takes the same steps on anvil with a generated contract and with ordinary Solidity, and compares receipts."""

import argparse
import json
import tempfile
from pathlib import Path
from statistics import mean

import escrow_gas
import open_gas
from chain import MNEMONIC, anvil, call, compiled, output, send
from speed import ROOT

MEMBERS = ["Ada", "Bo", "Cy", "Dex"]
STEPS = [
    *(("take", tool % 4, tool) for tool in range(1, 17)),
    *(("lapse", tool % 4, tool) for tool in range(1, 5)),
    *(("restore", tool % 4, tool) for tool in range(1, 17)),
]


def generated(binary: str, url: str, version: int) -> tuple[int, list[int]]:
    """The gas of every transaction of `deploy`, and of each step."""
    with tempfile.TemporaryDirectory() as scratch:
        scenario, manifest = Path(scratch) / "scenario.eflint", Path(scratch) / "eflint.toml"
        scenario.write_text("".join(f"{act}({MEMBERS[member]}, {tool}).\n" for act, member, tool in STEPS))
        manifest.write_text(f"version = {version}\n")
        agreement = [str(ROOT / "bench/gas/loans.eflint"), "--manifest", str(manifest), "--json"]
        report = json.loads(output(binary, "verify", *agreement, str(scenario), "--chain", "anvil"))
        accounts = call(url, ("eth_accounts", []))[0]
        parties = [f"--party={name}={account}" for name, account in zip(MEMBERS, accounts[1:], strict=False)]
        key = output(output(binary, "tools", "cast"), "wallet", "private-key", MNEMONIC)
        deployed = json.loads(output(binary, "deploy", *agreement, *parties, "--rpc-url", url, "--private-key", key))
    return deployed["gas"], [step["gas"] for step in report["gas"]["calls"]]


def ordinary(binary: str, url: str) -> tuple[int, list[int]]:
    creation, selectors = compiled(binary, ROOT / "bench/gas/Loans.sol")
    account = call(url, ("eth_accounts", []))[0][0]
    created = send(url, account, None, creation)
    calls = (f"{selectors[f'{act}(uint256,uint256)']}{member:064x}{tool:064x}" for act, member, tool in STEPS)
    receipts = [send(url, account, created["contractAddress"], data) for data in calls]
    return int(created["gasUsed"], 16), [int(receipt["gasUsed"], 16) for receipt in receipts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default=str(ROOT / "target/release/eflintc"))
    binary = parser.parse_args().binary
    acts = list(dict.fromkeys(act for act, _, _ in STEPS))
    headings = ["Contract", "Deploying", f"All {len(STEPS)} steps", "Whole life", *(f"Mean `{act}`" for act in acts)]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    with anvil(binary) as url:
        contracts = {f"eflintc, manifest version {version}": generated(binary, url, version) for version in (2, 1)}
        for name, (deploying, gas) in {**contracts, "Ordinary Solidity": ordinary(binary, url)}.items():
            means = (mean(used for used, step in zip(gas, STEPS, strict=True) if step[0] == act) for act in acts)
            print(f"| {name} |", *(f"{used:,.0f} |" for used in (deploying, sum(gas), deploying + sum(gas), *means)))
        for benchmark in (escrow_gas, open_gas):
            print()
            benchmark.report(binary, url)


if __name__ == "__main__":
    main()
