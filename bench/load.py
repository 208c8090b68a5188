#!/usr/bin/env python3
"""Restarts a server that has a case of 100,000 steps, under a 4 GB address limit, and sends it forty heavy requests."""

import argparse
import json
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

ADDRESS_SPACE = 4 << 30
HEAVY_REQUESTS = 40
AGREEMENT = "Fact mark Identified by Int\nFact n Identified by 1..490\nFact pair Identified by n1 * n2.\n"


def pairs(values: int) -> object:
    phrases = [
        {"kind": "afact", "name": "n", "type": "Int", "range": list(range(values))},
        {"kind": "cfact", "name": "pair", "identified-by": ["n1", "n2"], "holds-when": [True]},
        {"kind": "iquery", "expression": ["pair"]},
    ]
    return {"version": "0.1.0", "kind": "phrases", "phrases": phrases}


@contextmanager
def serving(binary: str, folder: Path) -> Iterator[str]:
    command = [binary, "serve", str(folder / "marks.eflint"), "--port", "0", "--data", str(folder / "data")]
    limited = ["prlimit", f"--as={ADDRESS_SPACE}", *command]
    with subprocess.Popen(limited, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        try:
            yield server.stdout.readline().split("//")[1].strip()
        finally:
            server.kill()


def post(connection: HTTPConnection, route: str, body: object) -> int:
    connection.request("POST", route, json.dumps(body))
    response = connection.getresponse()
    while response.read(1 << 20):
        pass
    return response.status


def timed(authority: str, route: str, body: object) -> float:
    started = time.perf_counter()
    assert post(HTTPConnection(authority), route, body) == 200
    return time.perf_counter() - started


def fill(authority: str, steps: int) -> None:
    connection = HTTPConnection(authority)
    post(connection, "/cases", {"id": "long"})
    started = time.perf_counter()
    for step in range(steps):
        text = f"+mark({step % 50})." if step % 2 else f"-mark({step % 7})."
        assert post(connection, "/cases/long/phrases", {"text": text}) == 200
    print(f"{steps:,} steps take {time.perf_counter() - started:.0f} s", flush=True)


def crowd(authority: str, route: str, heavy: object) -> None:
    with ThreadPoolExecutor(HEAVY_REQUESTS) as pool:
        replies = [pool.submit(post, HTTPConnection(authority), route, heavy) for _ in range(HEAVY_REQUESTS)]
        time.sleep(2)
        light = timed(authority, "/", pairs(3))
        statuses = Counter(reply.result() for reply in replies)
    print(f"heavy requests to {route} get {dict(statuses)}; a light program among them takes {light:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/eflintc")
    parser.add_argument("--steps", type=int, default=100_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "marks.eflint").write_text(AGREEMENT)
        with serving(options.binary, folder) as authority:
            fill(authority, options.steps - 1)
        started = time.perf_counter()
        with serving(options.binary, folder) as authority:
            timed(authority, "/cases/long/phrases", {"text": "+mark(77)."})
            print(f"a restart and the last step take {time.perf_counter() - started:.2f} s", flush=True)
            crowd(authority, "/", pairs(900))
            crowd(authority, "/cases/long/phrases", {"text": "?-pair. ?-pair. ?-pair."})


if __name__ == "__main__":
    main()
