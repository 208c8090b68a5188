"""The gas of an agreement that anyone can join, as its pending requests grow, beside ordinary Solidity."""

import json
from collections.abc import Callable

from chain import MNEMONIC, Receipt, call, compiled, output, send
from speed import ROOT

PENDING = (5, 5000)
AREA = 12
PER_BLOCK = 125
Calldata = Callable[[str], str]


def text(value: str) -> str:
    """The tail of an ABI-encoded string."""
    return f"{len(value):064x}{value.encode().hex():0<128}"


def measure(url: str, contract: str, ask: Calldata, allow: Calldata) -> list[int]:
    """The gas of one `ask` and one `allow` at each number of pending requests."""
    office = call(url, ("eth_accounts", []))[0][0]
    traders = (f"0x{number + (0xABCDEF << 136):040x}" for number in range(1, 10 * PENDING[-1]))

    def request() -> tuple[str, Receipt]:
        trader = next(traders)
        call(url, ("anvil_setBalance", [trader, hex(10**18)]))
        return trader, send(url, trader, contract, ask(trader))

    def fill(count: int) -> None:
        call(url, ("evm_setAutomine", [False]))
        for start in range(0, count, PER_BLOCK):
            some = [next(traders) for _ in range(min(PER_BLOCK, count - start))]
            call(url, *(("anvil_setBalance", [trader, hex(10**18)]) for trader in some))
            asks = ({"from": one, "to": contract, "data": f"0x{ask(one)}", "gas": hex(200_000)} for one in some)
            call(url, *(("eth_sendTransaction", [transaction]) for transaction in asks))
            call(url, ("evm_mine", []))
            receipts = call(url, ("eth_getBlockReceipts", ["latest"]))[0]
            assert [receipt["status"] for receipt in receipts] == ["0x1"] * len(some)
        call(url, ("evm_setAutomine", [True]))

    # The first permit fills an empty counter, which costs more than any later one.
    send(url, office, contract, allow(request()[0]))
    gas, pending = [], 0
    for wanted in PENDING:
        fill(wanted - pending)
        pending = wanted
        trader, asked = request()
        gas += [int(receipt["gasUsed"], 16) for receipt in (asked, send(url, office, contract, allow(trader)))]
    return gas


def generated(binary: str, url: str) -> list[int]:
    cast, office = output(binary, "tools", "cast"), call(url, ("eth_accounts", []))[0][0]
    agreement = [str(ROOT / "bench/gas/permits.eflint"), "--manifest", str(ROOT / "bench/gas/permits.toml")]
    wallet = ["--rpc-url", url, "--private-key", output(cast, "wallet", "private-key", MNEMONIC)]
    deployed = json.loads(output(binary, "deploy", *agreement, f"--party=Office={office}", *wallet, "--json"))
    ask, allow = (output(cast, "sig", signature)[2:] for signature in ("ask(string,int256)", "allow(string)"))
    steps = measure(
        url,
        deployed["address"],
        lambda trader: f"{ask}{64:064x}{AREA:064x}{text(trader)}",
        lambda trader: f"{allow}{32:064x}{text(trader)}",
    )
    return [deployed["gas"], *steps]


def ordinary(binary: str, url: str) -> list[int]:
    creation, selectors = compiled(binary, ROOT / "bench/gas/Permits.sol")
    created = send(url, call(url, ("eth_accounts", []))[0][0], None, creation)
    steps = measure(
        url,
        created["contractAddress"],
        lambda _: f"{selectors['ask(uint256)']}{AREA:064x}",
        lambda trader: f"{selectors['allow(address)']}{trader[2:]:0>64}",
    )
    return [int(created["gasUsed"], 16), *steps]


def report(binary: str, url: str) -> None:
    call(url, ("anvil_autoImpersonateAccount", [True]))
    steps = (f"`{act}`, {pending:,} pending" for pending in PENDING for act in ("ask", "allow"))
    headings = ["Contract", "Deploying", *steps]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for name, contract in {"eflintc": generated, "Ordinary Solidity": ordinary}.items():
        print(f"| {name} |", *(f"{gas:,} |" for gas in contract(binary, url)))
