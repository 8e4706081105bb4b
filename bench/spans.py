"""`cachefit slack` on many spans, beside the time that Python takes only to read them."""

import json
import os
import random
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from common import CACHEFIT, measure, table, target

SPANS, TURNS = 1_000_000, 5
# It prints the time of the call alone.
PEER = """
import json, sys, time
started = time.perf_counter()
traces = json.load(open(sys.argv[1]))
print(time.perf_counter() - started, flush=True)
__import__("os")._exit(0)
"""


class Span(NamedTuple):
    trace: str
    id: str
    parent: str
    service: str
    name: str
    start_us: int
    duration_us: int


def traces(spans: int) -> Iterator[list[Span]]:
    """Requests to 20 endpoints, with loops, fan-outs and calls that are made only sometimes."""
    chance, made = random.Random(0), 0

    def call(trace: list[Span], ids: tuple[str, str], node: int, start_us: int) -> int:
        own, now_us = f"{chance.getrandbits(64):016x}", start_us + chance.randrange(50, 2000)
        for child in range(4 * node + 20, 4 * node + 24) if node < 400 else ():
            calls = chance.choice((0, 1, 1, 1) if child % 4 < 2 else (0, 0, 1, 3))
            ends_us = [now_us]
            for _ in range(calls):
                ends_us.append(call(trace, (ids[0], own), child, ends_us[-(child % 2)]))
            now_us = max(ends_us) + 20
        names = f"service-{node % 30}", f"/api/operation-{node % 200}"
        trace.append(Span(ids[0], own, ids[1], *names, start_us, now_us - start_us))
        return now_us

    while made < spans:
        trace: list[Span] = []
        start_us = 1_767_571_200_000_000 + made * 100
        call(trace, (f"{chance.getrandbits(128):032x}", ""), chance.randrange(20), start_us)
        yield trace[made - spans :]
        made += len(trace)


def jaeger(trace: list[Span]) -> Any:
    spans = [
        {
            "traceID": it.trace,
            "spanID": it.id,
            "operationName": it.name,
            "references": [{"refType": "CHILD_OF", "traceID": it.trace, "spanID": it.parent}]
            * bool(it.parent),
            "startTime": it.start_us,
            "duration": it.duration_us,
            "tags": [{"key": "span.kind", "type": "string", "value": "server"}],
            "processID": it.service,
        }
        for it in trace
    ]
    processes = {it.service: {"serviceName": it.service} for it in trace}
    return {"traceID": trace[0].trace, "spans": spans, "processes": processes}


def otlp(trace: list[Span]) -> Any:
    spans: dict[str, list[Any]] = {}
    for it in trace:
        spans.setdefault(it.service, []).append(
            {
                "traceId": it.trace,
                "spanId": it.id,
                "parentSpanId": it.parent,
                "name": it.name,
                "kind": 2,
                "startTimeUnixNano": f"{it.start_us}000",
                "endTimeUnixNano": f"{it.start_us + it.duration_us}000",
            }
        )
    resources = [
        {
            "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": name}}]},
            "scopeSpans": [{"spans": own}],
        }
        for name, own in spans.items()
    ]
    return {"resourceSpans": resources}


def zipkin(trace: list[Span]) -> Any:
    return [
        {
            "traceId": it.trace,
            "id": it.id,
            "parentId": it.parent or None,
            "name": it.name,
            "kind": "SERVER",
            "timestamp": it.start_us,
            "duration": it.duration_us,
            "localEndpoint": {"serviceName": it.service},
        }
        for it in trace
    ]


def write(path: Path, form: Callable[[list[Span]], Any], spans: int, is_list: bool = True) -> Path:
    """One list, which `json.load` can read, or a line for each trace."""
    texts = (json.dumps(form(trace), separators=(",", ":")) for trace in traces(spans))
    with path.open("w") as file:
        if is_list:
            file.writelines(f"{',' if at else '['}{text}" for at, text in enumerate(texts))
            file.write("]")
        else:
            file.writelines(f"{text}\n" for text in texts)
    os.sync()
    return path


def speed(folder: Path) -> None:
    """A whole forecast from a million spans in one file, in turns with `json.load`."""
    rows, is_fast, is_linear = [], True, True
    for form in (jaeger, otlp, zipkin):
        # The collector writes lines. The peer gets the same as a list.
        few, many = (
            write(folder / f"{it}.json", form, it, form is not otlp) for it in (SPANS // 10, SPANS)
        )
        listed = write(folder / "list.json", form, SPANS) if form is otlp else many
        ours = [CACHEFIT.as_posix(), "slack", "--delay", "service-7=5ms", "--json"]
        commands = [
            [*ours, str(few)],
            [*ours, str(many)],
            [sys.executable, "-c", PEER, str(listed)],
        ]
        turns = [[measure(command) for command in commands] for _ in range(TURNS)]
        assert json.loads(turns[0][1].output)["input"]["used_spans"] == SPANS
        tenth, whole = (median(turn[at].seconds for turn in turns) for at in (0, 1))
        peer = median(float(turn[2].output) for turn in turns)
        size, memory = many.stat().st_size >> 20, turns[0][1].peak_mib / turns[0][2].peak_mib
        figures = f"{whole:.2f} s", f"{peer:.2f} s", f"{peer / whole:.1f}", f"{memory:.2f}"
        rows.append([f"{form.__name__}, {size} MiB", *figures, f"{whole / tenth:.1f}"])
        is_fast &= whole <= peer
        is_linear &= whole <= 12 * tenth
    header = ["", "cachefit", "`json.load`", "Times as fast", "Its memory", "Over 100,000 spans"]
    table(header, rows)
    target("no longer than json.load", is_fast)
    target("ten times the spans in at most twelve times as long", is_linear)
