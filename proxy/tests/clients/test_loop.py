"""A short version of the benchmark `loop`."""

import subprocess

import pytest
from conftest import BINARY
from loop import MOST_ERROR
from replay import Case, read_trace, replay, stack, with_ranges


@pytest.mark.parametrize(
    ("workload", "rule", "is_checked"),
    [
        ("write-heavy --requests 8000 --days 14", "auto", True),
        ("diurnal --requests 10000 --days 14", "macaron", False),
    ],
)
def test_the_counted_bill_is_the_backtests(tmp_path, workload, rule, is_checked):
    recipe = f"generate --workload {workload} --output trace.csv"
    subprocess.run([BINARY.with_name("cachefit"), *recipe.split()], cwd=tmp_path, check=True)
    requests = with_ranges(read_trace(tmp_path / "trace.csv", 64), seed=1)
    case = Case(requests, 64, 4096, 3 * 3600, rule, is_checked)
    result = replay(case, tmp_path / "run", BINARY.parent, stack(BINARY.parent))
    errors = {part: result.error(part) for part in MOST_ERROR}
    assert all(abs(errors[part]) <= most for part, most in MOST_ERROR.items()), errors
    # A proxy that ignored the advice would not pass.
    assert result.predicted("keep-all")["storage_usd"] > 1.2 * result.counted["storage_usd"]
    # The stack has taken each record of the closed windows once, and guessed no offset.
    taken = result.advice["input"]
    reads = [it for it in requests if it.op == "GET" and it.time_ms * 1000 <= taken["last_time_us"]]
    assert (taken["gets"], taken["bytes_requested"]) == (len(reads), sum(it.length for it in reads))
    assert taken["gets_without_offset"] == taken["late_lines"] == 0
