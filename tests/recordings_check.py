#!/usr/bin/env python3
"""Replays recorded requests of the JSON specification, and compares answers and violations.

Usage: recordings_check.py BINARY FOLDER    The folder has NAME.request.json and NAME.response.json.
Recordings from 12 on show faults of the recorded server, so those replies have to differ.
"""

import json
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

FIRST_FAULTY = 12


def essence(reply):
    def unordered(value):
        return sorted(json.dumps(item, sort_keys=True) for item in value) if isinstance(value, list) else value

    keys = ("success", "result", "violated", "violations")
    return reply["success"], [[unordered(result.get(key)) for key in keys] for result in reply.get("results", [])]


def main():
    failed, requests = 0, sorted(Path(sys.argv[2]).glob("*.request.json"))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([sys.argv[1], "serve", "--port", "0", "--json"], stdout=subprocess.PIPE) as server:
        try:
            url = json.loads(server.stdout.readline())["url"]
            for request in requests:
                try:
                    ours = json.load(opener.open(url, request.read_bytes()))
                except urllib.error.HTTPError as refusal:
                    ours = json.load(refusal)
                theirs = json.loads(Path(str(request).replace(".request.", ".response.")).read_text())
                should_match = int(request.name[:2]) < FIRST_FAULTY
                if (essence(ours) == essence(theirs)) != should_match or ours["success"] == ("errors" in ours):
                    failed += 1
                    print(f"{request.name}: {json.dumps(ours)}")
                elif not should_match:
                    print(
                        request.name,
                        [error["message"] for error in ours.get("errors", [])],
                        ours.get("results", [])[-1:],
                    )
        finally:
            server.kill()
    print(f"{len(requests) - failed} passed, {failed} failed")
    sys.exit(failed > 0 or not requests)


if __name__ == "__main__":
    main()
