#!/usr/bin/env python3
"""The time from an edit in a file of 5,000 lines to its diagnostics, beside `eflintc check` on the same file."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

ARTICLES = 1000
EDITS = 30


def agreement() -> str:
    lines = ["Fact party Identified by Ines, Joop", "Var today Identified by Int", "Fact due Identified by Int"]
    for number in range(ARTICLES):
        name = "".join(chr(ord("a") + int(digit)) for digit in str(number))
        lines += [
            f"// Article {number}: a duty, and the act that meets it.",
            f"Duty owe-{name} Holder party1 Claimant party2 Related to due",
            "  Violated when today > due",
            f"Act meet-{name} Actor party1 Recipient party2 Holds when (Exists owe-{name}: True)",
            f"  Terminates owe-{name} When owe-{name}.party1 == party1",
        ]
    return "\n".join(lines) + ".\n"


def send(server: IO[bytes], method: str, parameters: Any, **more: int) -> None:
    body = json.dumps({"jsonrpc": "2.0", "method": method, "params": parameters, **more}).encode()
    server.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
    server.flush()


def receive(server: IO[bytes]) -> Any:
    length = int(server.readline().split(b":")[1])
    server.readline()
    return json.loads(server.read(length))


def edit_times(eflintc: str, file: Path) -> list[float]:
    times = []
    with subprocess.Popen([eflintc, "lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        assert server.stdin and server.stdout
        send(server.stdin, "initialize", {"capabilities": {}}, id=0)
        receive(server.stdout)
        send(server.stdin, "initialized", {})
        for edit in range(EDITS):
            is_broken = edit % 2
            change = {"text": file.read_text() + "+nobody(1).\n" * is_broken}
            started = time.perf_counter()
            send(
                server.stdin,
                "textDocument/didChange",
                {"textDocument": {"uri": file.as_uri()}, "contentChanges": [change]},
            )
            said = receive(server.stdout)["params"]["diagnostics"]
            times.append(time.perf_counter() - started)
            assert len(said) == is_broken, said[:3]
        server.kill()
    return times


def main() -> None:
    eflintc = sys.argv[1] if len(sys.argv) > 1 else "target/release/eflintc"
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "long.eflint")
        file.write_text(agreement())
        times = edit_times(eflintc, file)
        started = time.perf_counter()
        subprocess.run([eflintc, "check", file], check=True, capture_output=True)
        whole = time.perf_counter() - started
    print(
        f"median {statistics.median(times) * 1000:.0f} ms, slowest {max(times) * 1000:.0f} ms, check {whole * 1000:.0f} ms"
    )


if __name__ == "__main__":
    main()
