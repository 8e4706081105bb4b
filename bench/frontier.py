"""Bayesian search against exhaustive and random search, by hypervolume."""

import json
import random
from collections.abc import Iterable
from pathlib import Path
from statistics import median
from typing import Any

from common import generate, options, public_trace, result, table, target

BUDGET = 50
SEEDS = 10
Point = tuple[float, ...]


def objectives(evaluation: Any) -> Point:
    return evaluation["monthly_usd"], evaluation["mean_latency_ms"], evaluation["byte_miss_ratio"]


def hypervolume(points: Iterable[Point], reference: Point) -> float:
    """The volume below `reference` that `points` dominate, slab by slab."""
    inside = sorted(
        (p for p in points if all(a < b for a, b in zip(p, reference, strict=True))),
        key=lambda p: p[2],
    )
    volume = 0.0
    for count, point in enumerate(inside, 1):
        area, ceiling = 0.0, reference[1]
        for x, y, _ in sorted(inside[:count]):
            area += (reference[0] - x) * max(0.0, ceiling - y)
            ceiling = min(ceiling, y)
        volume += area * ((inside[count][2] if count < len(inside) else reference[2]) - point[2])
    return volume


def compare(name: str, log: Path) -> tuple[list[object], bool]:
    space = options(osc_policies="lru,sieve,s3fifo", dram_nodes="0,1,2,3,4,6,8", item_budget=30_000)
    everything = result("search", log, *space, "--budget", 1_000_000)
    # The seed also picks the sample, so every search is scored on the exhaustive one's figures.
    known = {json.dumps(it["config"]): objectives(it) for it in everything["simulated"]}
    front = [objectives(it) for it in everything["frontier"]]
    reference = tuple(
        max(axis) + 0.1 * (max(axis) - min(axis)) for axis in zip(*front, strict=True)
    )
    whole = hypervolume(front, reference)
    guided, blind = [], []
    for seed in range(SEEDS):
        tried = result("search", log, *space, "--budget", BUDGET, "--seed", seed)["simulated"]
        guided.append(
            hypervolume((known[json.dumps(it["config"])] for it in tried), reference) / whole
        )
        drawn = random.Random(seed).sample(list(known.values()), BUDGET - 1)
        blind.append(hypervolume([objectives(everything["no_cache"]), *drawn], reference) / whole)
    met = len(known) >= 5000 and median(guided) >= 0.95 and median(guided) > median(blind)
    return [name, f"{len(known):,}", f"{median(guided):.1%}", f"{median(blind):.1%}"], met


def search(folder: Path) -> None:
    """50 simulations, medians of 10 seeds; the reference is 10% past the frontier's worst."""
    generated = generate(
        folder / "log.csv", workload="diurnal", requests=60_000, objects=12_000, object_size="4MiB"
    )
    logs = {"diurnal": generated, "uber-presto": public_trace("uber-presto.csv.gz")}
    outcomes = [compare(name, log) for name, log in logs.items() if log]
    table(["Log", "Configurations", "Bayesian", "Random"], [row for row, _ in outcomes])
    target(
        "95% of the exhaustive frontier's hypervolume, and more than random",
        all(met for _, met in outcomes),
    )
