#!/usr/bin/env python3
"""Times the municipality's view with many applicants, beside merely fetching the agreement's logs from anvil."""

import argparse
import json
import subprocess
import time
import urllib.request

from chain import MNEMONIC, anvil, call, output
from speed import ROOT

A_BLOCK = 100


def timed(url: str) -> str:
    started = time.perf_counter()
    view = json.load(urllib.request.urlopen(url))
    return f"{time.perf_counter() - started:.2f} s for {view['lists']['must']['found']:,} duties"


def deploy_and_apply(binary: str, url: str, source: str, applicants: int) -> str:
    cast = output(binary, "tools", "cast")
    key, city = output(cast, "wallet", "private-key", MNEMONIC), call(url, ("eth_accounts", []))[0][0]
    deploy = [binary, "deploy", source, "--rpc-url", url, "--private-key", key, "--json", f"--party=City={city}"]
    address: str = json.loads(output(*deploy))["address"]
    call(url, ("anvil_autoImpersonateAccount", [True]), ("anvil_setAutomine", [False]))
    stand_in = f"0x{'ab' * 20}"
    data = output(cast, "calldata", "applyAct(string,uint8,int256)", stand_in, "0", "1200")
    for start in range(0, applicants, A_BLOCK):
        accounts = [f"0x{(1 << 159) + number:040x}" for number in range(start, start + A_BLOCK)]
        call(url, *(("anvil_setBalance", [account, hex(10**20)]) for account in accounts))
        own = [data.replace(stand_in.encode().hex(), account.encode().hex()) for account in accounts]
        steps = [
            {"from": one, "to": address, "data": its, "gas": hex(280_000)}
            for one, its in zip(accounts, own, strict=True)
        ]
        call(url, *(("eth_sendTransaction", [step]) for step in steps))
        call(url, ("evm_mine", []))
    return address


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("applicants", nargs="?", type=int, default=5000)
    parser.add_argument("--source", default=str(ROOT / "tests/browser/benefit/benefit.eflint"))
    parser.add_argument("--binary", default=str(ROOT / "target/release/eflintc"))
    options = parser.parse_args()
    with anvil(options.binary) as url:
        address = deploy_and_apply(options.binary, url, options.source, options.applicants)
        started = time.perf_counter()
        call(url, ("eth_getLogs", [{"address": address, "fromBlock": "0x0"}]))
        print(f"Fetching the logs: {time.perf_counter() - started:.2f} s")
        started = time.perf_counter()
        serve = [options.binary, "serve", address, "--rpc-url", url, "--port", "0", "--json"]
        with subprocess.Popen(serve, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout
                view = json.loads(server.stdout.readline())["url"] + "/agreement/view?party=City"
                print(f"Starting the server: {time.perf_counter() - started:.2f} s")
                print(f"The first view: {timed(view)}\nA search: {timed(view + '&search=00004d')}")
            finally:
                server.kill()


if __name__ == "__main__":
    main()
