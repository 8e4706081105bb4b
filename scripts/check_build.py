"""Checks that `sam build` made three bootstraps, and that one answers under AWS's emulator."""

import json
import platform
import tempfile
import urllib.request
from importlib.metadata import distribution
from pathlib import Path

from local import ROOT, free_port, offline, running, wait_for

BUILD = ROOT / ".aws-sam/build"


def main(log: Path) -> None:
    for function in ("Coordinator", "Minicache", "Optimizer"):
        mib = (BUILD / function / "bootstrap").stat().st_size / 2**20
        print(f"{function}: a bootstrap of {mib:.1f} MiB")
    machine = "x86_64" if platform.machine() == "x86_64" else "arm64"
    emulator = Path(
        str(distribution("aws-sam-cli").locate_file(f"samcli/local/rapid/aws-lambda-rie-{machine}"))
    )
    port = free_port()
    addresses = [
        f"--runtime-interface-emulator-address=127.0.0.1:{port}",
        f"--runtime-api-address=127.0.0.1:{free_port()}",
    ]
    with running([emulator, *addresses, BUILD / "Optimizer/bootstrap"], offline(port), log):
        wait_for(port, log)
        url = f"http://127.0.0.1:{port}/2015-03-31/functions/function/invocations"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(
            url, (ROOT / "events/optimizer.json").read_bytes(), timeout=60
        ) as response:
            print("The optimizer answers:", json.load(response)["summary"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary) / "output")
