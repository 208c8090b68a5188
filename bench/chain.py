"""A local anvil for the benchmarks."""

import json
import socket
import subprocess
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

MNEMONIC = "test " * 11 + "junk"
Receipt = dict[str, str]


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def call(url: str, *calls: tuple[str, list[Any]]) -> list[Any]:
    batch = [{"jsonrpc": "2.0", "id": n, "method": method, "params": given} for n, (method, given) in enumerate(calls)]
    request = urllib.request.Request(url, json.dumps(batch).encode(), {"content-type": "application/json"})
    return [reply["result"] for reply in json.load(urllib.request.urlopen(request))]


def send(url: str, sender: str, to: str | None, data: str, value: int = 0) -> Receipt:
    transaction = {"from": sender, "to": to, "data": f"0x{data}", "value": hex(value), "gas": hex(5_000_000)}
    receipt: Receipt = call(url, ("eth_sendTransactionSync", [transaction]))[0]
    assert receipt["status"] == "0x1"
    return receipt


def compiled(binary: str, file: Path) -> tuple[str, dict[str, str]]:
    """The creation code and the selectors of the contract that has the file's name."""
    settings = {"viaIR": True, "optimizer": {"enabled": True, "runs": 200}, "outputSelection": {"*": {"*": ["evm"]}}}
    job = {"language": "Solidity", "sources": {file.name: {"content": file.read_text()}}, "settings": settings}
    solc = [output(binary, "tools", "solc"), "--standard-json"]
    evm = json.loads(subprocess.check_output(solc, input=json.dumps(job).encode()))["contracts"][file.name][file.stem][
        "evm"
    ]
    return evm["bytecode"]["object"], evm["methodIdentifiers"]


@contextmanager
def anvil(binary: str) -> Iterator[str]:
    """Gives its URL."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [output(binary, "tools", "anvil"), "--port", str(port), "--hardfork", "osaka", "--quiet"]
    with subprocess.Popen(command) as process:
        try:
            time.sleep(2)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


@contextmanager
def counting(url: str) -> Iterator[tuple[str, list[bytes]]]:
    """Gives the URL of a proxy, and the requests that it passes on."""
    requests: list[bytes] = []

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            requests.append(self.rfile.read(int(self.headers["content-length"])))
            request = urllib.request.Request(url, requests[-1], {"content-type": "application/json"})
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + urllib.request.urlopen(request).read())

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()
