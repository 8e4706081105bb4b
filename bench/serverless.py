"""Busy windows through the three functions, on the emulated runtime."""

from pathlib import Path

from common import CACHEFIT, generate, measure, options, result, table, target, typical

START = 1_767_571_200
GROUPINGS = {"all": "grouped", "1": "one invocation each"}


def busiest_window(folder: Path) -> None:
    """5.7 million block reads in 15 minutes, as 570 S3 log objects."""
    log = generate(
        folder / "log",
        workload="zipf",
        requests=5_700_000,
        objects=4_000_000,
        days=1 / 96,
        format="s3",
    )
    (folder / "logs").mkdir()
    measure(["split", "--lines", 10_000, log, folder / "logs/part-"])
    log.unlink()
    measure(["sync"])
    seconds = {}
    for grouping in GROUPINGS:
        flags = options(runtime="lambda", caches_per_invocation=grouping)
        seconds[grouping] = typical([CACHEFIT, "analyze", folder / "logs", *flags], runs=3).seconds
    rows = [[GROUPINGS[grouping], f"{taken:.1f} s"] for grouping, taken in seconds.items()]
    table(["Mini-caches", "From log objects to a recommendation"], rows)
    target("under 10 s with grouped caches", seconds["all"] < 10)


def accesses(folder: Path) -> None:
    """One window that reads the same objects again and again, with one invocation each."""
    rows, seconds = [], []
    for objects, size, reads in [(400, 2**32, 4_000), (400, 2**32, 40_000), (1, 5 * 2**40, 100)]:
        log = folder / "log.csv"
        lines = (
            f"{START + read * 900 // reads},GET,{read % objects},{size}\n" for read in range(reads)
        )
        log.write_text("time,op,key,size\n" + "".join(lines))
        flags = options(runtime="lambda", caches_per_invocation=1)
        seconds.append(typical([CACHEFIT, "analyze", log, *flags], runs=3).seconds)
        found = result("analyze", log)
        rows.append(
            [
                f"{reads:,} reads of {objects} x {size >> 30:,} GiB",
                f"{found['input']['block_reads']:,}",
                f"{found['sample']['rate']:.1%}",
                f"{seconds[-1]:.1f} s",
            ]
        )
    table(["Log", "Block reads", "Final rate", "Time"], rows)
    target("ten times the reads take at most three times as long", seconds[1] <= 3 * seconds[0])
