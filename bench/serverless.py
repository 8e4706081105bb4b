"""The three functions on the emulated runtime: busy windows, and a week's bill."""

import json
import subprocess
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from statistics import mean
from typing import Any

from common import CACHEFIT, RELEASE, generate, measure, options, result, table, target, typical

START = 1_767_571_200
WINDOW = 900
WINDOWS_A_DAY = 96
GROUPINGS = {"all": "grouped", "1": "one invocation each"}


def busiest_window(folder: Path) -> None:
    """5.7 million block reads in 15 minutes, as 570 S3 log objects."""
    log = generate(
        folder / "log",
        workload="zipf",
        requests=5_700_000,
        objects=4_000_000,
        days=1 / 96,
        format="s3",
    )
    (folder / "logs").mkdir()
    measure(["split", "--lines", 10_000, log, folder / "logs/part-"])
    log.unlink()
    measure(["sync"])
    seconds = {}
    for grouping in GROUPINGS:
        flags = options(runtime="lambda", caches_per_invocation=grouping)
        seconds[grouping] = typical([CACHEFIT, "analyze", folder / "logs", *flags], runs=3).seconds
    rows = [[GROUPINGS[grouping], f"{taken:.1f} s"] for grouping, taken in seconds.items()]
    table(["Mini-caches", "From log objects to a recommendation"], rows)
    target("under 10 s with grouped caches", seconds["all"] < 10)


def accesses(folder: Path) -> None:
    """One window that reads the same objects again and again, with one invocation each."""
    rows, seconds = [], []
    for objects, size, reads in [(400, 2**32, 4_000), (400, 2**32, 40_000), (1, 5 * 2**40, 100)]:
        log = folder / "log.csv"
        lines = (
            f"{START + read * 900 // reads},GET,{read % objects},{size}\n" for read in range(reads)
        )
        log.write_text("time,op,key,size\n" + "".join(lines))
        flags = options(runtime="lambda", caches_per_invocation=1)
        seconds.append(typical([CACHEFIT, "analyze", log, *flags], runs=3).seconds)
        found = result("analyze", log)
        rows.append(
            [
                f"{reads:,} reads of {objects} x {size >> 30:,} GiB",
                f"{found['input']['block_reads']:,}",
                f"{found['sample']['rate']:.1%}",
                f"{seconds[-1]:.1f} s",
            ]
        )
    table(["Log", "Block reads", "Final rate", "Time"], rows)
    target("ten times the reads take at most three times as long", seconds[1] <= 3 * seconds[0])


def windows_of_week() -> Iterator[bytes]:
    """A CSV for each window of a week of 162 million requests over about 62 million items."""
    flags = options(
        workload="short-lived", requests=162_000_000, objects=68_000_000, object_size="64KiB"
    )
    with subprocess.Popen(
        [str(word) for word in [CACHEFIT, "generate", *flags]], stdout=subprocess.PIPE
    ) as log:
        assert log.stdout is not None
        header, pending = log.stdout.readline(), b""
        for window in range(1, 7 * WINDOWS_A_DAY + 1):
            first_of_next = b"\n%d," % (START + window * WINDOW)
            while first_of_next not in pending and (more := log.stdout.read(1 << 23)):
                pending += more
            end = pending.find(first_of_next) + 1 or len(pending)
            yield header + pending[:end]
            pending = pending[end:]


def week(folder: Path) -> None:
    """Runs the whole week, and measures ordinary scheduled runs at the end of each day."""
    logs = folder / "logs"
    logs.mkdir()
    usages: dict[str, list[Any]] = {grouping: [] for grouping in GROUPINGS}
    # By the windows left in the day. The other runs catch up, or regroup the state.
    plan = {
        5: ("all", False),
        4: ("all", True),
        3: ("all", True),
        2: ("1", False),
        1: ("1", True),
        0: ("1", True),
    }
    for window, content in enumerate(windows_of_week(), 1):
        end = datetime.fromtimestamp(START + window * WINDOW, UTC)
        (logs / end.strftime("%Y-%m-%d-%H-%M-%S-log")).write_bytes(content)
        if step := plan.get(-window % WINDOWS_A_DAY):
            config = f"lateness = 0, look_back = '1d', caches_per_invocation = '{step[0]}'"
            run = measure(
                [RELEASE / "examples/scheduled_run", logs, folder / "work", end.isoformat(), config]
            )
            if step[1]:
                usages[step[0]].append(json.loads(run.output)["usage"])
            for taken in logs.iterdir():
                taken.unlink()
    latest = json.loads((folder / "work/latest.json").read_text())
    items = latest["sample"]["items"] / latest["sample"]["rate"]
    print(f"{latest['input']['gets']:,} requests over about {items:,.0f} items.\n")
    rows = []
    for grouping, runs in usages.items():
        for efs in (True, False):
            parts = [
                mean(costs) * 7 * WINDOWS_A_DAY
                for costs in zip(*(run_usd(run, efs) for run in runs), strict=True)
            ]
            rows.append(
                [
                    GROUPINGS[grouping],
                    "EFS" if efs else "S3",
                    *(f"${usd:.2f}" for usd in [*parts, sum(parts)]),
                ]
            )
    table(["Mini-caches", "State", "Lambda", "S3", "EFS", "The week"], rows)
    grouped_usd = mean(run_usd(run, True)[0] for run in usages["all"]) * 7 * WINDOWS_A_DAY
    target("at most $0.33 of Lambda with grouped caches", grouped_usd <= 0.33)


def run_usd(usage: Any, efs: bool) -> tuple[float, float, float]:
    """Lambda, S3 and EFS for one run, at list prices and the template's memory sizes."""
    gb_seconds = (usage["coordinator_ms"] * 3008 + usage["minicache_ms"] * 1769) / 1024e3
    lambda_usd = gb_seconds * 0.0000166667 + (usage["invocations"] + 3) * 0.2e-6
    state, months = usage["state"], WINDOW / 3600 / 730
    in_s3 = [usage["s3"]] if efs else [usage["s3"], state]
    s3_usd = sum(requests["gets"] * 0.4e-6 + requests["puts"] * 5e-6 for requests in in_s3)
    s3_usd += 2 * sum(requests["bytes_written"] for requests in in_s3) / 2**30 * 0.023 * months
    moved = state["bytes_read"] * 0.03 + state["bytes_written"] * 0.06
    efs_usd = (moved + 2 * usage["state_bytes"] * 0.30 * months) / 2**30
    return lambda_usd, s3_usd, efs_usd if efs else 0.0
