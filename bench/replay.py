"""Replays a trace through the real proxy, on a stepped clock, while an analysis advises it."""

import contextlib
import csv
import gzip
import http.client
import json
import random
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from common import measure
from counting_store import Store, counting_store
from proxy_rig import Proxy, echo, proxy, signed

GIB, MONTH_SECONDS, WEEK_MS = 1 << 30, 730 * 3600, 7 * 86_400_000
# 2026-01-05. A stack tells a log's day from its name only in this century.
START_MS = 1_767_571_200_000
# From a window's end to its analysis.
LATENESS_MS = 60_000
# The default prices. They are stated here so that the count owes nothing to the model.
EGRESS_PER_GB, STORAGE_PER_GB_MONTH, PER_GET, PER_PUT = 0.09, 0.023, 0.0004e-3, 0.005e-3
PARTS = ("egress_usd", "storage_usd", "requests_usd")


@dataclass(frozen=True)
class Request:
    """A row of a trace."""

    time_ms: int
    op: str
    key: str
    size: int
    offset: int
    length: int


@dataclass(frozen=True)
class Case:
    """A trace whose sizes have been divided by `scale`. The prices of bytes make up for that."""

    requests: list[Request]
    scale: int
    block_bytes: int
    window_seconds: int
    rule: str = "auto"
    is_checked: bool = True
    quorum: int = 3

    def settings(self) -> str:
        """As TOML."""
        return f"""
            block_size = {self.block_bytes}
            window = {self.window_seconds}
            lateness = {LATENESS_MS // 1000}
            rule = '{self.rule}'
            revalidate = {int(self.is_checked)}
            egress_price = {EGRESS_PER_GB * self.scale}
            storage_price = {STORAGE_PER_GB_MONTH * self.scale}
            max_dram_nodes = 0
            caches_per_invocation = 'all'
            spending_limit = 0
        """


@dataclass(frozen=True)
class Result:
    """Dollars by part, and the last advice."""

    counted: dict[str, float]
    backtest: Any
    advice: Any

    def predicted(self, strategy: str | None = None) -> dict[str, float]:
        """By default, for the rule that was followed."""
        outcome = self.backtest["strategies"][strategy or self.backtest["followed"]]
        return {part: outcome[part] for part in PARTS}

    def error(self, part: str) -> float:
        """The count over the prediction, less 1."""
        return self.counted[part] / self.predicted()[part] - 1


Send = Callable[[Request, bytes], bytes]
Analyse = Callable[[int], None]
Analyser = Callable[[Path, Path, Path], contextlib.AbstractContextManager[Analyse]]


def read_trace(path: Path, scale: int) -> list[Request]:
    """A CSV with times in seconds, moved by whole weeks. Keys become numbers."""
    requests, keys = [], dict[str, int]()
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        for row in csv.DictReader(file):
            key = str(keys.setdefault(row["key"], len(keys)))
            size = -(-int(row["size"] or 0) // scale)
            offset = int(row.get("offset") or 0) // scale
            length = min(-(-int(row.get("length") or size * scale) // scale), size - offset)
            time_ms = int(float(row["time"]) * 1000)
            requests.append(Request(time_ms, row.get("op", "GET"), key, size, offset, length))
    shift_ms = (START_MS - requests[0].time_ms + WEEK_MS - 1) // WEEK_MS * WEEK_MS
    return [replace(it, time_ms=it.time_ms + shift_ms) for it in requests]


def with_ranges(requests: list[Request], seed: int) -> list[Request]:
    """Half of the reads take a random part of their object."""
    chance = random.Random(seed)

    def cut(request: Request) -> Request:
        if request.op != "GET" or request.size < 2 or chance.random() < 0.5:
            return request
        first, end = sorted(chance.sample(range(request.size + 1), 2))
        return replace(request, offset=first, length=end - first)

    return [cut(request) for request in requests]


def range_of(request: Request) -> str | None:
    """The header, unless all is read."""
    is_ranged = request.op == "GET" and request.length < request.size
    return f"bytes={request.offset}-{request.offset + request.length - 1}" if is_ranged else None


def plain_client(address: str) -> Send:
    """Three times as fast as boto3."""
    connection = http.client.HTTPConnection(address)

    def send(request: Request, body: bytes) -> bytes:
        headers = signed(address, request.key, request.op, body)
        if asked := range_of(request):
            headers["Range"] = asked
        connection.request(request.op, f"/bucket/{request.key}", body or None, headers)
        reply = connection.getresponse()
        if reply.status >= 300:
            raise RuntimeError(f"{request} got {reply.status}")
        return reply.read()

    return send


def stack(binaries: Path) -> Analyser:
    """Scheduled runs of the three functions on the emulated Lambda."""

    @contextlib.contextmanager
    def start(logs: Path, work: Path, settings: Path) -> Iterator[Analyse]:
        command = [binaries / "examples/scheduled_run", logs, work, "-", settings.read_text(), "s3"]
        words, pipe = [str(word) for word in command], subprocess.PIPE
        with subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True) as runs:
            yield lambda time_ms: echo(
                runs, datetime.fromtimestamp(time_ms / 1000, UTC).isoformat()
            )

    return start


def play(
    case: Case, origin: Store, bucket: Store, running: Proxy, send: Send, analyse: Analyse
) -> None:
    """Every reply is checked against the origin's bytes."""
    chance = random.Random(0)
    noise = memoryview(chance.randbytes(max(it.size for it in case.requests) + 1000))
    window_ms = case.window_seconds * 1000
    next_end_ms = (case.requests[0].time_ms // window_ms + 1) * window_ms
    next_run_ms = next_end_ms + LATENESS_MS

    def step_to(time_ms: int) -> None:
        bucket.step_to(time_ms)
        running.step_to(time_ms)

    for request in case.requests:
        while min(next_end_ms, next_run_ms) <= request.time_ms:
            if next_end_ms < next_run_ms:
                step_to(next_end_ms)
                next_end_ms += window_ms
            else:
                analyse(next_run_ms)
                step_to(next_run_ms)
                next_run_ms += window_ms
        step_to(request.time_ms)
        path, fresh = f"/bucket/{request.key}", noise[chance.randrange(1000) :][: request.size]
        if request.op != "GET":
            send(request, bytes(fresh) if request.op == "PUT" else b"")
            continue
        content = origin.content(path)
        if content is None or len(content) != request.size:
            origin.write(path, content := fresh)
        if send(request, b"") != bytes(content[request.offset :][: request.length]):
            raise RuntimeError(f"{request} got other bytes than the origin has")


def bill(origin: Store, bucket: Store, scale: int) -> dict[str, float]:
    """Clients' own writes are left out, as in a backtest: they cost the same without a cache."""
    return {
        "egress_usd": origin.sent_bytes * scale / GIB * EGRESS_PER_GB,
        "storage_usd": bucket.byte_seconds * scale / GIB / MONTH_SECONDS * STORAGE_PER_GB_MONTH,
        "requests_usd": (origin.gets + bucket.gets) * PER_GET + bucket.puts * PER_PUT,
    }


def write_trace(path: Path, requests: list[Request]) -> Path:
    """As a table for cachefit."""
    rows = (f"{it.time_ms},{it.op},{it.key},{it.size},{it.offset},{it.length}" for it in requests)
    path.write_text("\n".join(["time,op,key,size,offset,length", *rows, ""]))
    return path


def replay(
    case: Case,
    folder: Path,
    binaries: Path,
    analyser: Analyser,
    client: Callable[[str], Send] = plain_client,
    cachefit: Path | None = None,
) -> Result:
    """The backtest is of the trace itself, so a fault of the access log would show too."""
    logs, work, settings = folder / "logs", folder / "work", folder / "settings.toml"
    logs.mkdir(parents=True)
    settings.write_text(case.settings())
    with counting_store() as origin, counting_store() as bucket:
        bucket.now_ms = case.requests[0].time_ms
        flags: list[str | int | Path] = [
            *("--cache-endpoint", f"http://{bucket.address}", "--block-size", case.block_bytes),
            *("--window", case.window_seconds, "--access-log-every", case.window_seconds),
            *("--access-log", logs, "--advice", work, "--dram-size", 0),
            *("--advice-quorum", case.quorum),
            *("--stepped-clock", bucket.now_ms, "--idle-timeout", "10m"),
            *(() if case.is_checked else ("--immutable-prefix", "s3://bucket")),
        ]
        with (
            proxy("s3://near/osc", origin.address, *flags, binaries=binaries) as running,
            analyser(logs, work, settings) as analyse,
        ):
            play(case, origin, bucket, running, client(running.address), analyse)
            counted = bill(origin, bucket, case.scale)
    trace, strategies = (
        write_trace(folder / "trace.csv", case.requests),
        f"no-cache,keep-all,{case.rule}",
    )
    backtest = [cachefit or binaries / "cachefit", "backtest", trace, "--config", settings]
    printed = measure([*map(str, backtest), "--strategies", strategies, "--json"]).output
    return Result(counted, json.loads(printed), json.loads((work / "latest.json").read_text()))
