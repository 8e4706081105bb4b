"""What a stack's scheduled runs cost after a week, beside what it says that they cost."""

import json
import shutil
import subprocess
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice, product
from pathlib import Path
from statistics import mean
from typing import IO, Any

from common import CACHEFIT, RELEASE, Argument, measure, options, table, target
from serverless import GROUPINGS, START

WINDOW = 900
DAY = 86_400
END = START + 7 * DAY
RUNS_A_MONTH = 730 * 3600 / WINDOW
# The week ends with a run of three windows that regroups the state, and these of one each.
MEASURED_RUNS = 4
LINES_AN_OBJECT = 20

# When each log object is delivered, and what it holds.
Deliveries = Iterator[tuple[int, bytes]]


def of_the_paper(folder: Path) -> None:
    """162 million requests over about 62 million items, as one CSV a window."""
    flags = options(
        workload="short-lived", requests=162_000_000, objects=68_000_000, object_size="64KiB"
    )
    with generating(flags) as log:
        assert log.stdout is not None
        lambda_usd = bills(folder, windows_of(log.stdout))
    target("at most $0.33 of Lambda a week with grouped caches", lambda_usd * 168 / 730 <= 0.33)


def of_a_lake(folder: Path) -> None:
    """A million ranged reads of large objects a day, as 50,000 S3 log objects."""
    flags = options(workload="downloads", requests=7_000_000, objects=100_000, format="s3")
    with generating(flags) as log:
        assert log.stdout is not None
        bills(folder, small_objects_of(log.stdout))


def generating(flags: list[Argument]) -> subprocess.Popen[bytes]:
    words = [str(word) for word in [CACHEFIT, "generate", *flags]]
    return subprocess.Popen(words, stdout=subprocess.PIPE)


def windows_of(log: IO[bytes]) -> Deliveries:
    header, pending = log.readline(), b""
    for time in range(START + WINDOW, END + 1, WINDOW):
        first_of_next = b"\n%d," % time
        while first_of_next not in pending and (more := log.read(1 << 23)):
            pending += more
        end = pending.find(first_of_next) + 1 or len(pending)
        yield time, header + pending[:end]
        pending = pending[end:]


def small_objects_of(log: IO[bytes]) -> Deliveries:
    while lines := list(islice(log, LINES_AN_OBJECT)):
        stamp = lines[-1].split(b"[")[1].split(b"]")[0].decode()
        yield int(datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").timestamp()), b"".join(lines)


def run_at(time: int, logs: Path, work: Path, grouping: str = "all", store: str = "s3") -> Any:
    """What one scheduled run used."""
    config = (
        f"lateness = 0, look_back = '1d', spending_limit = 0, caches_per_invocation = '{grouping}'"
    )
    when = datetime.fromtimestamp(time, UTC).isoformat()
    run = measure([RELEASE / "examples/scheduled_run", logs, work, when, config, store])
    return json.loads(run.output)["usage"]


def catch_up(deliveries: Deliveries, logs: Path, work: Path) -> None:
    """Delivers the week, with a run each day up to the last few windows."""
    due = [*range(START + DAY, END, DAY), END - (MEASURED_RUNS + 3) * WINDOW]
    for number, (time, content) in enumerate(deliveries):
        if due and time > due[0]:
            run_at(due.pop(0), logs, work)
            # Those that no run lists again.
            for old in sorted(logs.glob("*/*/*"))[:-4]:
                shutil.rmtree(old)
        path = logs / datetime.fromtimestamp(time, UTC).strftime(
            f"%Y/%m/%d/%Y-%m-%d-%H-%M-%S-{number:016X}"
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def bills(folder: Path, deliveries: Deliveries) -> float:
    """Prints a month's bill for each way to deploy. Returns Lambda's part with grouped caches."""
    logs, caught_up = folder / "logs", folder / "caught-up"
    catch_up(deliveries, logs, caught_up)
    latest = json.loads((caught_up / "latest.json").read_text())
    items = latest["sample"]["items"] / latest["sample"]["rate"]
    print(f"{latest['input']['gets']:,} requests over about {items:,.0f} items.\n")
    rows, counted, errors = [], {}, []
    for grouping, store in product(GROUPINGS, ["s3", "efs"]):
        work = shutil.copytree(caught_up, folder / f"{grouping}-{store}")
        times = range(END - MEASURED_RUNS * WINDOW, END + 1, WINDOW)
        usages = [run_at(time, logs, work, grouping, store) for time in times][1:]
        runs = (run_usd(usage, store == "efs") for usage in usages)
        parts = counted[grouping, store] = [
            mean(usd) * RUNS_A_MONTH for usd in zip(*runs, strict=True)
        ]
        said = json.loads((work / "latest.json").read_text())["analysis_cost"]["total_usd"]
        errors.append(said / sum(parts) - 1)
        dollars = (f"${usd:.2f}" for usd in [*parts, sum(parts), said])
        rows.append([GROUPINGS[grouping], store.upper(), *dollars])
    table(["Mini-caches", "State", "Lambda", "S3", "EFS", "A month", "analysis_cost"], rows)
    estimate = latest["analysis_cost"]["total_usd"]
    print(f"Before any run was measured, the estimate for the last row was ${estimate:.2f}.\n")
    errors.append(estimate / sum(counted["1", "efs"]) - 1)
    target("analysis_cost and the estimate are within 25%", max(map(abs, errors)) <= 0.25)
    return float(counted["all", "efs"][0])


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
