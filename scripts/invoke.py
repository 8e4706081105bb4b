"""Serves the functions in BINARIES with `cargo lambda watch`, and invokes each with its events."""

import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from local import ROOT, free_port, offline, running, wait_for

# More mini-cache processes than one, so that the coordinator's fan-out runs side by side.
PROCESSES = ["coordinator", "minicache", "minicache", "optimizer"]
CARGO_LAMBDA = [str(Path(sys.executable).with_name("cargo-lambda")), "lambda"]


def main(binaries: Path, folder: Path) -> None:
    work, logs, log, port = folder / "work", folder / "logs", folder / "output", free_port()
    shutil.copytree(ROOT / "tests/samples/v1/passing", work)
    logs.mkdir()
    workload = ["--days", "2", "--requests", "5000", "--object-size", "64KiB"]
    subprocess.run(
        [binaries / "cachefit", "generate", *workload, "-o", logs / "2026-01-07-00-00-01-A"],
        check=True,
    )
    environment = offline(port) | {
        "CACHEFIT_LOGS": str(logs),
        "CACHEFIT_WORK": str(work),
        "CACHEFIT_STATE": str(work),
        "AWS_LAMBDA_FUNCTION_VERSION": "1",
        "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": "1769",
    }
    with ExitStack() as stack:
        watch = [*CARGO_LAMBDA, "watch", "--only-lambda-apis", "-A", "127.0.0.1", "-P", str(port)]
        stack.enter_context(running(watch, environment, log))
        wait_for(port, log)
        for name in PROCESSES:
            own = {
                "AWS_LAMBDA_FUNCTION_NAME": name,
                "AWS_LAMBDA_RUNTIME_API": f"http://127.0.0.1:{port}/.rt/{name}",
            }
            stack.enter_context(running([binaries / name], environment | own, log))
        # In this order the roll-back comes after the runs that it undoes.
        for event in sorted((ROOT / "events").glob("*.json"), key=lambda event: event.stem):
            arguments = ["invoke", event.stem.split("-")[0], "--data-file", f"events/{event.name}"]
            print("$ cargo lambda", *arguments, flush=True)
            address = ["--invoke-address", "127.0.0.1", "--invoke-port", str(port)]
            subprocess.run(
                [*CARGO_LAMBDA, *arguments, *address],
                env=environment,
                cwd=ROOT,
                check=True,
                timeout=300,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).resolve(), Path(temporary))
