"""`make demo-proxy`: boto3 reads through the proxy, which follows the analysis of its own log."""

import contextlib
import json
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import boto3
from common import RELEASE, measure, options
from proxy_rig import KEY, SECRET
from replay import PARTS, Analyse, Case, Request, Send, range_of, read_trace, replay

CACHEFIT, BINARIES = RELEASE.parent / "demo/cachefit", RELEASE.parent / "debug"
REQUESTS, DAYS, SCALE = 6000, 20, 4096


def boto3_client(address: str) -> Send:
    """Only its endpoint and keys know of the proxy."""
    session: Any = boto3.Session(KEY, SECRET, region_name="us-east-1")
    s3 = session.client("s3", endpoint_url=f"http://{address}")

    def send(request: Request, _: bytes) -> bytes:
        part = {"Range": asked} if (asked := range_of(request)) else {}
        return bytes(s3.get_object(Bucket="bucket", Key=request.key, **part)["Body"].read())

    return send


@contextlib.contextmanager
def analyser(logs: Path, work: Path, settings: Path) -> Iterator[Analyse]:
    """`cachefit analyze --state`, as a cron job would run it."""

    def analyse(_: int) -> None:
        command = [CACHEFIT, "analyze", logs, "--state", work, "--config", settings]
        if any(logs.iterdir()):
            answer = json.loads(measure([*map(str, command), "--json"]).output)
            if answer["as_of"].endswith("T00:00:00Z"):
                print(
                    f"  {answer['as_of'][:10]}  {answer['input']['gets']:5,} reads logged;", end=" "
                )
                print(f"advice: {in_words(answer['osc']['next_window'])}", flush=True)

    yield analyse


def in_words(control: Any) -> str:
    """`osc.next_window`."""
    match control:
        case {"size_bytes": size}:
            return f"keep {size * SCALE / 2**30:.1f} GiB"
        case {"ttl_seconds": ttls}:
            return f"keep a block that was read once for {ttls[1] / 86400:.1f} idle days"
    return str(control).replace("_", " ")


def say(text: str) -> None:
    """A paragraph."""
    print(textwrap.fill(" ".join(text.split()), 96), end="\n\n", flush=True)


def main() -> None:
    say(f"""An origin, a cache's bucket and cachefit-proxy start on loopback. boto3 makes
        {REQUESTS:,} reads over {DAYS} days of a stepped clock, and each byte stands for {SCALE:,}.
        Every six hours cachefit analyses the proxy's log, and the proxy follows the advice
        at once (--advice-quorum 1).""")
    with tempfile.TemporaryDirectory(prefix="cachefit-demo-") as name:
        trace = Path(name) / "generated.csv"
        recipe = options(workload="short-lived", requests=REQUESTS, days=DAYS, objects=1500)
        measure([CACHEFIT, "generate", "--output", trace, "--object-size", "64MiB", *recipe])
        # With windows this long, waiting for three to agree would keep idle data for days.
        case = Case(read_trace(trace, SCALE), SCALE, 16 << 10, 6 * 3600, quorum=1)
        result = replay(case, Path(name), BINARIES, analyser, boto3_client, CACHEFIT)
    print(f"\n{'':30}{'Egress':>10}{'Storage':>10}{'Requests':>10}{'Total':>10}")
    for label, bill in [
        ("No cache", result.predicted("no-cache")),
        ("Predicted by the backtest", result.predicted()),
        ("Counted by the two stores", result.counted),
    ]:
        figures = [*(bill[part] for part in PARTS), sum(bill.values())]
        print(f"  {label:28}" + "".join(f"{f'${usd:.4f}':>10}" for usd in figures))
    print(f"  {'Difference':28}" + "".join(f"{result.error(part):>+10.1%}" for part in PARTS))


if __name__ == "__main__":
    main()
