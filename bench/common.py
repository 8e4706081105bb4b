"""What the benchmarks share: running the command, timing it, and printing tables."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RELEASE = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
CACHEFIT = RELEASE / "cachefit"
WORKLOADS = [
    "zipf",
    "short-lived",
    "repetitive",
    "small-objects",
    "diurnal",
    "write-heavy",
    "mostly-cold",
    "shifting",
]

Argument = str | int | float | Path
missed_targets: list[str] = []


@dataclass(frozen=True)
class Measured:
    """One whole process."""

    seconds: float
    peak_mib: float
    output: str


def measure(command: Sequence[Argument]) -> Measured:
    """Runs `command` to its end."""
    started = time.perf_counter()
    words = [str(word) for word in command]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout is not None and process.stderr is not None
        output, errors = process.stdout.read(), process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{errors.decode(errors='replace')}")
    return Measured(time.perf_counter() - started, usage.ru_maxrss / 1024, output.decode())


def typical(command: Sequence[Argument], runs: int = 5) -> Measured:
    """The median time and the highest peak of `runs`, after one that warms the page cache."""
    measured = [measure(command) for _ in range(runs + 1)][1:]
    seconds = statistics.median(run.seconds for run in measured)
    return Measured(seconds, max(run.peak_mib for run in measured), measured[0].output)


def result(*arguments: Argument) -> Any:
    """The JSON that cachefit prints for `arguments`."""
    return json.loads(measure([CACHEFIT, *arguments, "--json"]).output)


def options(**values: Argument) -> list[Argument]:
    """Flags from keywords."""
    return [
        word for name, value in values.items() for word in (f"--{name.replace('_', '-')}", value)
    ]


def generate(path: Path, **values: Argument) -> Path:
    """Writes a synthetic log, and waits for the disk so that no timing pays for that."""
    measure([CACHEFIT, "generate", "--output", path, *options(**values)])
    os.sync()
    return path


def public_trace(name: str, kind: str = "traces") -> Path | None:
    """A trace below CACHEFIT_TEST_DATA. Says so if it is left out."""
    folder = os.environ.get("CACHEFIT_TEST_DATA")
    if not folder:
        print(f"Skipped {name}: CACHEFIT_TEST_DATA is not set.\n")
        return None
    return Path(folder) / kind / name


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(str(cell) for cell in row) + " |")
    print(flush=True)


def target(what: str, met: bool) -> None:
    """Records whether a target was met."""
    print(f"{'met' if met else 'MISSED'}: {what}\n", flush=True)
    if not met:
        missed_targets.append(what)
