"""A local anvil for the benchmarks."""

import json
import socket
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def call(url: str, *calls: tuple[str, list[Any]]) -> list[Any]:
    batch = [{"jsonrpc": "2.0", "id": n, "method": method, "params": given} for n, (method, given) in enumerate(calls)]
    request = urllib.request.Request(url, json.dumps(batch).encode(), {"content-type": "application/json"})
    return [reply["result"] for reply in json.load(urllib.request.urlopen(request))]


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
