"""The whole loop: the proxy's log, the three functions, their advice, and the proxy's real bill."""

from collections.abc import Iterator
from pathlib import Path

from common import RELEASE, generate, public_trace, table, target
from replay import PARTS, Case, read_trace, replay, stack, with_ranges

KIB, HOUR = 1024, 3600
MOST_ERROR = {"egress_usd": 0.02, "storage_usd": 0.1, "requests_usd": 0.1}


def cases(folder: Path) -> Iterator[tuple[str, Case]]:
    """Blocks stand for 4 MiB, or for 256 KiB where reads are ranged."""
    if calgary := public_trace("calgary-92-days.csv.gz"):
        yield "calgary-92-days", Case(read_trace(calgary, 1), 1, 4096 * KIB, HOUR)
    trace = generate(folder / "a.csv", workload="shifting", requests=60_000, days=30, seed=1)
    yield "shifting", Case(read_trace(trace, 64), 64, 64 * KIB, HOUR)
    trace = generate(folder / "b.csv", workload="write-heavy", requests=60_000, days=14, seed=1)
    requests = with_ranges(read_trace(trace, 64), seed=1)
    yield "write-heavy, with ranges", Case(requests, 64, 4 * KIB, HOUR // 4)
    trace = generate(folder / "c.csv", workload="diurnal", requests=40_000, days=14, seed=1)
    yield "diurnal, under macaron", Case(read_trace(trace, 64), 64, 64 * KIB, HOUR, "macaron")


def bills(folder: Path) -> None:
    """The bill by the origin's and the bucket's own counts, beside the backtest's."""
    rows, is_met = [], True
    for number, (name, case) in enumerate(cases(folder)):
        result = replay(case, folder / str(number), RELEASE, stack(RELEASE))
        cells = [
            f"${result.counted[part]:.4f} ({result.error(part):+.2%})".replace("-", "−")
            for part in PARTS
        ]
        no_cache_usd = sum(result.predicted("no-cache").values())
        rows.append([name, f"{len(case.requests):,}", *cells, f"${no_cache_usd:.4f}"])
        is_met &= all(abs(result.error(part)) <= most for part, most in MOST_ERROR.items())
    table(["Workload", "Requests", "Egress", "Storage", "Request fees", "No cache"], rows)
    target("egress within 2% of the backtest's, storage and request fees within 10%", is_met)
