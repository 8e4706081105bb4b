"""Runs the benchmarks named, or all of them. Fails if a target is missed."""

import os
import sys
import tempfile
from pathlib import Path

import forecasts
import frontier
import loop
import ranged
import released
import rules
import sampling
import serverless
import serving
import spans
import speed
import week
from common import RELEASE, missed_targets

BENCHMARKS = {
    "demo": released.demo,
    "released": released.curves,
    "replay": speed.replay,
    "parse": speed.parse,
    "placing": ranged.speed,
    "offsets": ranged.errors,
    "accuracy": sampling.accuracy,
    "scale": sampling.scale,
    "window": serverless.busiest_window,
    "accesses": serverless.accesses,
    "week": week.of_the_paper,
    "lake": week.of_a_lake,
    "savings": rules.savings,
    "backtest": rules.backtest_time,
    "search": frontier.search,
    "proxy": serving.hits,
    "proxy-memory": serving.memory,
    "loop": loop.bills,
    "spans": spans.speed,
    "blind": forecasts.blind,
    "nezha": forecasts.nezha,
}


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"There is no benchmark {unknown[0]}; there are {', '.join(BENCHMARKS)}.")
    print(f"On {os.cpu_count()} cores.\n")
    for name in names or BENCHMARKS:
        print(f"## {name}\n\n{BENCHMARKS[name].__doc__}\n", flush=True)
        with tempfile.TemporaryDirectory(prefix="bench-", dir=RELEASE.parent) as folder:
            BENCHMARKS[name](Path(folder))
    if missed_targets:
        sys.exit("Missed: " + "; ".join(missed_targets))


if __name__ == "__main__":
    main(sys.argv[1:])
