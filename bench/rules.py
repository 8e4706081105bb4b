"""The rule `auto` against its rivals, and how long a backtest takes."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median

from common import (
    CACHEFIT,
    WORKLOADS,
    generate,
    measure,
    options,
    public_trace,
    result,
    table,
    target,
)

RIVALS = [
    "no-cache",
    "keep-all",
    "break-even-ttl",
    "best-fixed-size",
    "best-fixed-ttl",
    "macaron",
    "macaron-ttl",
]
SHOWN = [*RIVALS, "adaptive-ttl", "auto"]
EGRESS_PRICES = [0.09, 0.02, 0.009, 0.0009]
SEEDS = [1, 2, 3]


def costs(case: tuple[Path, float, bool]) -> dict[str, float]:
    log, egress, fees = case
    flags = options(egress_price=egress, strategies=",".join([*SHOWN, "oracle"]))
    free = [] if fees else options(put_price=0, get_price=0)
    strategies = result("backtest", log, *flags, *free)["strategies"]
    return {name: outcome["total_usd"] for name, outcome in strategies.items()}


def savings(folder: Path) -> None:
    """Every workload at four egress prices, with and without request fees."""
    traces = {
        name: public_trace(f"{name}.csv.gz") for name in ("calgary-92-days", "mixed-synthetic")
    }
    logs = {name: [path] for name, path in traces.items() if path}
    for workload in [*WORKLOADS, "weekly"]:
        logs[workload] = [
            generate(folder / f"{seed}-{workload}", workload=workload, days=120, seed=seed)
            for seed in SEEDS
        ]
    rows, against_best, weekly = [], [], []
    for name, paths in logs.items():
        cases = list(ThreadPoolExecutor(2).map(costs, product(paths, EGRESS_PRICES, (True, False))))
        own = [case["auto"] / min(case[rival] for rival in RIVALS) for case in cases]
        ratios = [
            geometric_mean(case[strategy] / case["oracle"] for case in cases) for strategy in SHOWN
        ]
        rows.append(
            [
                name,
                *(f"{ratio:.2f}" for ratio in ratios),
                f"{geometric_mean(own):.3f}",
                f"{max(own):.3f}",
            ]
        )
        against_best += own
        weekly += own if name == "weekly" else []
    table(["Times the optimum", *SHOWN, "auto over best rival", "at worst"], rows)
    average, worst = geometric_mean(against_best), max(against_best)
    print(f"{len(against_best)} cases: {average:.3f} on geometric average, {worst:.3f} at worst.\n")
    target(
        "auto at most 1.02 times the best rival on average, and 1.10 at worst",
        average <= 1.02 and worst <= 1.10,
    )
    target("on weekly re-reads, at most 1.15 times", max(weekly) <= 1.15)


def backtest_time(folder: Path) -> None:
    """All twelve strategies, beside one analysis of the same log."""
    logs = {
        f"{workload}, 10 million requests": generate(
            folder / f"{workload}.csv", workload=workload, requests=10**7, objects=10**6
        )
        for workload in ["zipf", "diurnal"]
    }
    if trace := public_trace("calgary-92-days.csv.gz"):
        logs["Calgary, 92 days"] = trace
    rows, ratios = [], []
    for name, log in logs.items():
        turns = [[measure([CACHEFIT, it, log]) for it in ("analyze", "backtest")] for _ in range(3)]
        one, every = (median(turn[side].seconds for turn in turns) for side in (0, 1))
        ratios.append(every / one)
        rows.append([name, f"{one:.2f} s", f"{every:.2f} s", f"{ratios[-1]:.1f}"])
    table(["Log", "analyze", "backtest", "Times as long"], rows)
    target("a backtest takes at most four times as long as an analysis", max(ratios) <= 4)
