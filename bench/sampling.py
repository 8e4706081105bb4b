"""Default sampling against exact curves, and how time and memory grow."""

from pathlib import Path
from statistics import mean

from common import CACHEFIT, WORKLOADS, generate, result, table, target, typical

SEEDS = 20


def accuracy(folder: Path) -> None:
    """Each workload with 8 million requests, sampled with 20 seeds."""
    rows, accurate, covered, large = [], True, True, True
    for workload in WORKLOADS:
        # The most skewed workload needs more objects to touch two million of them.
        objects = 5_000_000 if workload == "small-objects" else 4_000_000
        log = generate(folder / "log.csv", workload=workload, requests=8_000_000, objects=objects)
        exact = result("curves", log, "--sample-rate", 1)
        truth = {point["size_bytes"]: point for point in exact["points"]}
        ratio_errors, byte_errors, ratio_hits, byte_hits = [], [], [], []
        for seed in range(SEEDS):
            sampled = result("curves", log, "--seed", seed)
            for point in sampled["points"]:
                # A sampled grid can end one size past the exact one, where nothing is evicted.
                true = truth.get(point["size_bytes"], exact["points"][-1])
                ratio_error = abs(point["miss_ratio"] - true["miss_ratio"])
                byte_error = abs(point["miss_bytes"] - true["miss_bytes"])
                ratio_errors.append(ratio_error)
                byte_errors.append(byte_error / true["miss_bytes"])
                ratio_hits.append(ratio_error <= point["miss_ratio_error"])
                byte_hits.append(byte_error <= point["miss_bytes_error"])
        large &= exact["sample"]["items"] >= 2_000_000
        accurate &= mean(ratio_errors) <= 0.002 and mean(byte_errors) <= 0.0075
        covered &= min(mean(ratio_hits), mean(byte_hits)) >= 0.9
        rows.append(
            [
                workload,
                f"{exact['sample']['items'] / 1e6:.1f} M",
                f"{sampled['sample']['rate']:.0%}",
                f"{mean(ratio_errors):.4f}",
                f"{mean(byte_errors):.2%}",
                f"{mean(ratio_hits):.0%}",
                f"{mean(byte_hits):.0%}",
            ]
        )
    errors = ["Miss-ratio error", "Miss-byte error", "Ratio covered", "Bytes covered"]
    table(["Workload", "Items", "Final rate", *errors], rows)
    target("every workload has two million items or more", large)
    target("mean errors at most 0.002 in miss ratio and 0.75% in miss bytes", accurate)
    target("the error estimate covers the true value at least 90% of the time", covered)


def scale(folder: Path) -> None:
    """Default settings at 10 and 100 million requests, with a tenth as many objects."""
    measured = {}
    for millions in (10, 100):
        log = generate(folder / "log.csv", workload="zipf", requests=millions * 1_000_000)
        for command in ("curves", "analyze"):
            measured[command, millions] = typical([CACHEFIT, command, log, "--json"], runs=3)
    rows, linear, bounded = [], True, True
    for command in ("curves", "analyze"):
        small, large = measured[command, 10], measured[command, 100]
        linear &= large.seconds <= 11 * small.seconds
        bounded &= max(small.peak_mib, large.peak_mib) < 512
        cells = [f"{run.seconds:.1f} s, {run.peak_mib:.0f} MiB" for run in (small, large)]
        rows.append([command, *cells, f"{large.seconds / small.seconds:.1f}"])
    table(["", "10 million", "100 million", "Time grows by"], rows)
    target("time grows at most 11 times", linear)
    target("peak memory stays under 512 MiB", bounded)
