"""Replay and parsing, beside libCacheSim and mawk."""

import json
import sys
from pathlib import Path

from common import CACHEFIT, ROOT, Argument, generate, table, target, typical

SIZE = 4 << 30
SIZES = ",".join(str(int((4 << 20) * 1.045**step)) for step in range(200))
# cachefit's name, libCacheSim's, and the least speed-up wanted.
POLICIES = [
    ("lru", "LRU", 4),
    ("fifo", "FIFO", 4),
    ("clock", "Clock", 4),
    ("sieve", "Sieve", 4),
    ("arc", "ARC", 3),
    ("s3fifo", "S3FIFO", 3),
]


def replay(folder: Path) -> None:
    """10 million requests over a million objects, exact, whole process."""
    workload: dict[str, Argument] = {
        "workload": "zipf",
        "requests": 10_000_000,
        "objects": 1_000_000,
    }
    trace = generate(folder / "zipf.bin", format="oracle-general", **workload)
    text = generate(folder / "zipf.csv", **workload)
    exact: list[Argument] = [CACHEFIT, "curves", "--json", "--sample-rate", "1"]
    rows, peer_seconds, fast_enough, agree = [], {}, True, True
    for policy, peer_policy, wanted in POLICIES:
        peer = typical([sys.executable, ROOT / "bench/peer.py", peer_policy, SIZE, trace], runs=3)
        ours = typical([*exact, trace, "--sizes", SIZE, "--policy", policy])
        gap = abs(json.loads(ours.output)["points"][0]["miss_ratio"] - float(peer.output))
        peer_seconds[policy] = peer.seconds
        fast_enough &= peer.seconds / ours.seconds >= wanted
        agree &= gap < 0.01
        rows.append(row(f"{policy}, one size", ours.seconds, peer.seconds, f"{gap:.4f}"))

    from_text = typical([*exact, text, "--sizes", SIZE])
    many = typical([*exact, trace, "--sizes", SIZES])
    rows.append(row("lru, one size, from CSV", from_text.seconds, peer_seconds["lru"], ""))
    rows.append(row("lru, 200 sizes (the peer: one)", many.seconds, peer_seconds["lru"], ""))
    table(["", "cachefit", "libCacheSim", "Times as fast", "Miss ratios differ by"], rows)
    target("both tools find the same miss ratios, within 0.01", agree)
    target("LRU, FIFO, CLOCK and SIEVE 4 times as fast; ARC and S3-FIFO 3 times", fast_enough)
    target("200 sizes in half the peer's time for one", many.seconds <= peer_seconds["lru"] / 2)


def parse(folder: Path) -> None:
    """Whole curves from an S3 access log of 2 GB, against summing one column of it."""
    log = generate(folder / "s3.log", workload="zipf", requests=5_200_000, format="s3")
    peer = typical(["mawk", "{ sum += $15 } END { print sum }", log], runs=3)
    ours = typical([CACHEFIT, "curves", log, "--json"], runs=3)
    name = f"{log.stat().st_size / 2**30:.2f} GiB S3 log"
    table(["", "cachefit curves", "mawk", "Times as fast"], [row(name, ours.seconds, peer.seconds)])
    target("no slower than mawk", ours.seconds <= peer.seconds)


def row(name: str, ours: float, peer: float, *rest: str) -> list[str]:
    return [name, f"{ours:.2f} s", f"{peer:.2f} s", f"{peer / ours:.1f}", *rest]
