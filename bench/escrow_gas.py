"""The gas of one order through an escrow, in the chain's coin, beside ordinary Solidity."""

import json
from typing import Any

from chain import MNEMONIC, call, compiled, output, send
from speed import ROOT

STEPS = ["order(Client, Maker, 1 eur)", "hand-over(Maker, Client, make.deadline)", "approve(Client, Maker, 1 eur)"]


def generated(binary: str, url: str) -> dict[str, list[int]]:
    account = call(url, ("eth_accounts", []))[0][0]
    key = output(output(binary, "tools", "cast"), "wallet", "private-key", MNEMONIC)
    parties = [f"--party={name}={account}" for name in ("Client", "Maker")]

    def run(*arguments: str) -> Any:
        return json.loads(output(binary, *arguments, "--rpc-url", url, "--private-key", key, "--json"))

    def life(deployed: Any) -> list[int]:
        sent = [run("send", deployed["address"], step) for step in STEPS]
        withdrawal = call(url, ("eth_getTransactionReceipt", [sent[-1]["withdrawn"][0]["transaction"]]))[0]
        return [deployed["gas"], *(step["gas"] for step in sent), int(withdrawal["gasUsed"], 16)]

    pattern = run("deploy", str(ROOT / "examples/commission/commission.eflint"), "--token=eur=native", *parties)
    case = run("deploy", "--like", pattern["address"], *parties)
    return {"eflintc, the pattern": life(pattern), "eflintc, a further case": life(case)}


def ordinary(binary: str, url: str) -> list[int]:
    creation, selectors = compiled(binary, ROOT / "bench/gas/Escrow.sol")
    account = call(url, ("eth_accounts", []))[0][0]
    created = send(url, account, None, creation)
    calls = [("order()", 10**18), ("handOver()", 0), ("approve()", 0), ("withdraw()", 0)]
    receipts = [send(url, account, created["contractAddress"], selectors[name], value) for name, value in calls]
    return [int(receipt["gasUsed"], 16) for receipt in (created, *receipts)]


def report(binary: str, url: str) -> None:
    headings = ["Contract", "Deploying", "`order`", "`hand-over`", "`approve`", "Withdrawing", "Whole life"]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for name, gas in {**generated(binary, url), "Ordinary Solidity": ordinary(binary, url)}.items():
        print(f"| {name} |", *(f"{used:,} |" for used in (*gas, sum(gas))))
