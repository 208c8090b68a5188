#!/usr/bin/env python3
"""Takes the same steps on anvil with a generated contract and with ordinary Solidity, and compares receipts."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

from chain import anvil, call, output
from speed import ROOT

MEMBERS = ["Ada", "Bo", "Cy", "Dex"]
STEPS = [
    *(("take", tool % 4, tool) for tool in range(1, 17)),
    *(("lapse", tool % 4, tool) for tool in range(1, 5)),
    *(("restore", tool % 4, tool) for tool in range(1, 17)),
]


def generated(binary: str) -> list[int]:
    with tempfile.TemporaryDirectory() as scratch:
        scenario = Path(scratch) / "scenario.eflint"
        scenario.write_text("".join(f"{act}({MEMBERS[member]}, {tool}).\n" for act, member, tool in STEPS))
        files = [str(ROOT / "bench/gas/loans.eflint"), str(scenario)]
        report = json.loads(output(binary, "verify", *files, "--chain", "anvil", "--json"))
    return [step["gas"] for step in report["gas"]["calls"]]


def ordinary(binary: str, url: str) -> list[int]:
    settings = {"viaIR": True, "optimizer": {"enabled": True, "runs": 200}, "outputSelection": {"*": {"*": ["evm"]}}}
    sources = {"Loans.sol": {"content": (ROOT / "bench/gas/Loans.sol").read_text()}}
    job = json.dumps({"language": "Solidity", "sources": sources, "settings": settings}).encode()
    compiled = subprocess.check_output([output(binary, "tools", "solc"), "--standard-json"], input=job)
    evm = json.loads(compiled)["contracts"]["Loans.sol"]["Loans"]["evm"]
    account = call(url, ("eth_accounts", []))[0][0]

    def send(data: str, to: str | None) -> dict[str, str]:
        receipt: dict[str, str] = call(
            url, ("eth_sendTransactionSync", [{"from": account, "to": to, "data": f"0x{data}"}])
        )[0]
        assert receipt["status"] == "0x1"
        return receipt

    address, selectors = send(evm["bytecode"]["object"], None)["contractAddress"], evm["methodIdentifiers"]
    calls = (f"{selectors[f'{act}(uint256,uint256)']}{member:064x}{tool:064x}" for act, member, tool in STEPS)
    return [int(send(data, address)["gasUsed"], 16) for data in calls]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default=str(ROOT / "target/release/eflintc"))
    binary = parser.parse_args().binary
    acts = list(dict.fromkeys(act for act, _, _ in STEPS))
    print(
        f"| Contract | All {len(STEPS)} steps |",
        *(f"Mean `{act}` |" for act in acts),
        "\n|---|---" + "|---" * len(acts) + "|",
    )
    with anvil(binary) as url:
        for name, gas in (("eflintc", generated(binary)), ("Ordinary Solidity", ordinary(binary, url))):
            means = (mean(used for used, step in zip(gas, STEPS, strict=True) if step[0] == act) for act in acts)
            print(f"| {name} | {sum(gas):,} |", *(f"{used:,.0f} |" for used in means))


if __name__ == "__main__":
    main()
