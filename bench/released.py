"""Beside the last release, in the same run."""

import json
import os
import shutil
import statistics
import subprocess
from pathlib import Path

from common import CACHEFIT, RELEASE, ROOT, Argument, generate, measure, table, target
from speed import SIZE, SIZES

RUNS = 9
TREE = RELEASE.parent / "released"


def check_out(commit: str, folder: Path) -> Path:
    """The files of `commit`, with nothing built."""
    folder.mkdir(parents=True)
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def make_demo(tree: Path) -> float:
    """The seconds that `make demo` takes there, with a build folder of its own."""
    return measure(["env", "-u", "CARGO_TARGET_DIR", "make", "-C", tree, "demo"]).seconds


def released_binary() -> Path:
    """It is built once, and kept."""
    binary = TREE / "target/release/cachefit"
    if not binary.exists():
        shutil.rmtree(TREE, ignore_errors=True)
        make_demo(check_out(os.environ["CACHEFIT_RELEASED"], TREE))
    return binary


def demo(folder: Path) -> None:
    """`make demo` with nothing built, and the crates already downloaded."""
    shutil.rmtree(TREE, ignore_errors=True)
    before = make_demo(check_out(os.environ["CACHEFIT_RELEASED"], TREE))
    now = make_demo(check_out("HEAD", folder / "now"))
    table(
        ["Released", "Now", "Share"], [[f"{before:.0f} s", f"{now:.0f} s", f"{now / before:.2f}"]]
    )
    target("at most a third as long as the release", now <= before / 3)


def curves(folder: Path) -> None:
    """Exact LRU curves of 10 million requests over a million objects, in turns."""
    trace = generate(
        folder / "zipf.bin", format="oracle-general", workload="zipf", requests=10**7, objects=10**6
    )
    binaries, rows = [released_binary(), CACHEFIT], []
    for name, sizes in [("one size", str(SIZE)), ("200 sizes", SIZES)]:
        flags: list[Argument] = ["curves", trace, "--json", "--sample-rate", 1, "--sizes", sizes]
        turns = [[measure([binary, *flags]) for binary in binaries] for _ in range(RUNS)]
        before, now = (statistics.median(turn[side].seconds for turn in turns) for side in (0, 1))
        rows.append([name, f"{before:.2f} s", f"{now:.2f} s", f"{before / now:.2f}"])
        old, new = (json.loads(run.output)["points"] for run in turns[0])
        target(f"{name}: the same counts, 1.5 times as fast", old == new and before >= 1.5 * now)
    table(["", "Released", "Now", "Times as fast"], rows)
