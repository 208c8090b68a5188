#!/usr/bin/env python3
"""Times `eflintc audit` on a tenancy with ever more steps, beside merely fetching its logs and blocks from anvil.

It also counts the requests of a second `send`.
"""

import argparse
import json
import time

from chain import MNEMONIC, anvil, call, counting, output
from speed import ROOT, measure

STEPS_A_BLOCK = 200


def grow_and_audit(binary: str, url: str, sizes: list[int]) -> None:
    cast = output(binary, "tools", "cast")
    key, account = output(cast, "wallet", "private-key", MNEMONIC), call(url, ("eth_accounts", []))[0][0]
    deploy = [binary, "deploy", str(ROOT / "examples/tenancy/tenancy.eflint"), "--rpc-url", url, "--private-key", key]
    address = json.loads(output(*deploy, "--json", f"--party=Ines={account}", f"--party=Joop={account}"))["address"]
    turns = [
        output(cast, "calldata", "monthBegins(int256)", "1"),
        output(cast, "calldata", "payRent(uint256,uint256,int256)", "1", "0", "1"),
    ]
    first = int(call(url, ("anvil_setAutomine", [False]), ("eth_getTransactionCount", [account, "latest"]))[1], 16)
    fixed = {"from": account, "to": address, "gas": hex(120_000), "gasPrice": hex(10**10)}
    print("| Steps | Audit | Steps a second | Memory | Only fetching |\n|---|---|---|---|---|")
    for before, size in zip([0, *sizes], sizes, strict=False):
        for start in range(before, size, STEPS_A_BLOCK):
            steps = [
                {**fixed, "data": turns[n % 2], "nonce": hex(first + n)} for n in range(start, start + STEPS_A_BLOCK)
            ]
            call(url, *(("eth_sendTransaction", [step]) for step in steps))
            call(url, ("evm_mine", []))
        cost = measure(
            [binary, "audit", address, "--rpc-url", url, "--no-cache"], f"recorded source: {size:,} steps", 1
        )
        started = time.perf_counter()
        call(url, ("eth_getLogs", [{"address": address, "fromBlock": "0x0"}]))
        for block in range(int(call(url, ("eth_blockNumber", []))[0], 16) + 1):
            call(url, ("eth_getBlockByNumber", [hex(block), True]))
        fetching = time.perf_counter() - started
        print(
            f"| {size:,} | {cost.seconds:.1f} s | {size / cost.seconds:,.0f} | {cost.megabytes:.0f} MB | {fetching:.1f} s |",
            flush=True,
        )
    call(url, ("anvil_setAutomine", [True]))
    with counting(url) as (proxy, requests):
        for which in ("first", "second"):
            requests.clear()
            output(binary, "send", address, "month-begins(2)", "--rpc-url", proxy, "--private-key", key)
            print(f"A {which} `send` makes {len(requests)} requests.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[10_000, 100_000])
    parser.add_argument("--binary", default=str(ROOT / "target/release/eflintc"))
    options = parser.parse_args()
    with anvil(options.binary) as url:
        grow_and_audit(options.binary, url, options.sizes)


if __name__ == "__main__":
    main()
