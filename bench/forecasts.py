"""Forecasts from traces, against runs that really had the delay."""

import gzip
import http.client
import json
import os
import random
import subprocess
import sys
import time
from bisect import bisect_right
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from common import ROOT, public_trace, result, table, target
from counting_store import counting_store

REQUESTS, PACE_SECONDS, ADDED_MS = 2500, 0.12, 25
HEADER = ["", "Without the forecast", "Forecast", "p95 forecast", "p95 measured"]
NEZHA = [
    ("productcatalog", "productcatalogservice=98ms"),
    ("cart", "cartservice=214ms"),
    ("ad", "adservice=502ms"),
]


def distance(one: list[float], other: list[float]) -> float:
    """Kolmogorov's D between two lists of the 1st to 99th percentiles."""
    return max(abs(bisect_right(one, it) - bisect_right(other, it)) for it in one + other) / 100


def compare(traces: Path, delay: str, measured_ms: list[float]) -> tuple[list[str], float]:
    """A row, and the forecast's D."""
    answer = result("slack", traces, "--delay", delay)
    before, after = (distance(answer[it], measured_ms) for it in ("observed_ms", "predicted_ms"))
    p95 = [f"{it[94]:.0f} ms" for it in (answer["predicted_ms"], measured_ms)]
    return [f"`{delay}`", f"{before:.2f}", f"{after:.2f}", *p95], after


def record(path: Path, added_ms: float) -> Path:
    """Requests come at random times. S3 takes 10 ms at the median, and `added_ms` more."""

    def ask(port: int, page: str) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", port)
        connection.request("GET", page)
        connection.getresponse().close()

    with counting_store() as s3, ThreadPoolExecutor(16) as clients:
        s3.write("/shop/object", bytes(4096))
        s3.wait_seconds = lambda: (10 * random.lognormvariate(0, 0.4) + added_ms) / 1000
        command = [sys.executable, str(ROOT / "bench/traced_service.py"), s3.address, str(path)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as service:
            assert service.stdout is not None
            port, asked = int(service.stdout.readline()), []
            for page in ["/report", "/product"] * (REQUESTS // 2):
                asked.append(clients.submit(ask, port, page))
                time.sleep(random.expovariate(1 / PACE_SECONDS))
            for request in asked:
                request.result()
    if kept := os.environ.get("CACHEFIT_RECORD"):
        Path(kept, f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return path


def measured_percentiles(path: Path) -> list[float]:
    """Of the root spans, read without cachefit."""
    times_ms = sorted(
        (int(span["endTimeUnixNano"]) - int(span["startTimeUnixNano"])) / 1e6
        for line in path.read_text().splitlines()
        for resource in json.loads(line)["resourceSpans"]
        for scope in resource["scopeSpans"]
        for span in scope["spans"]
        if not span.get("parentSpanId")
    )
    assert len(times_ms) == REQUESTS
    return [times_ms[rank * REQUESTS // 100 - 1] for rank in range(1, 100)]


def blind(folder: Path) -> None:
    """A real service is traced twice, and each run is forecast from the other's traces."""
    # At the same time, since a machine's speed drifts by more than the forecast errs.
    with ThreadPoolExecutor(2) as runs:
        usual, slow = runs.map(record, [folder / "usual.json", folder / "slow.json"], [0, ADDED_MS])
    cases = [
        compare(usual, f"S3={ADDED_MS}ms", measured_percentiles(slow)),
        compare(slow, f"S3=-{ADDED_MS}ms", measured_percentiles(usual)),
    ]
    table(HEADER, [row for row, _ in cases])
    target("each forecast within a D of 0.06", max(error for _, error in cases) <= 0.06)


def nezha(_: Path) -> None:
    """Online Boutique with a network delay on one service, forecast from its baseline."""
    if not (baseline := public_trace("nezha-baseline.jaeger.json.gz", "spans")):
        return
    cases = []
    for name, delay in NEZHA:
        run = result("slack", baseline.with_name(f"nezha-delay-{name}.jaeger.json.gz"))
        cases.append(compare(baseline, delay, run["observed_ms"]))
    table(HEADER, [row for row, _ in cases])
    errors = [error for _, error in cases]
    target("D at most 0.15 each and 0.11 on average", max(errors) <= 0.15 and mean(errors) <= 0.11)
