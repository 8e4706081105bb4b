"""The proxy's speed beside nginx's slice cache, and its memory."""

import http.client
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import proxy_rig as rig
from common import table, target

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
TURNS, SECONDS = 5, 3
MISSES = {4 * KIB: 500, 4 * MIB: 60}


def connect(address: str) -> http.client.HTTPConnection:
    """A connection that is kept for many reads."""
    return http.client.HTTPConnection(address, timeout=120)


def ask(connection: http.client.HTTPConnection, key: str) -> float:
    """Sends a GET, and returns when that was."""
    headers = rig.signed(f"{connection.host}:{connection.port}", key)
    started = time.perf_counter()
    connection.request("GET", f"/bucket/{key}", headers=headers)
    return started


def drain(reply: http.client.HTTPResponse, size: int) -> None:
    """Reads all of a reply that must have `size` bytes."""
    buffer = bytearray(min(size, MIB))
    if reply.status != 200 or sum(iter(lambda: reply.readinto(buffer), 0)) != size:
        sys.exit(f"A read failed, with the status {reply.status}.")


def read(connection: http.client.HTTPConnection, key: str, size: int) -> float:
    """The seconds that it takes."""
    started = ask(connection, key)
    drain(connection.getresponse(), size)
    return time.perf_counter() - started


def wrk(address: str, key: str, connections: int) -> float:
    """Requests a second. Both sides get the same headers, and only the proxy checks them."""
    headers = [f"-H{name}: {value}" for name, value in rig.signed(address, key).items()]
    flags = ["-t1", f"-c{connections}", f"-d{SECONDS}s", "--timeout=20s", *headers]
    output = subprocess.check_output(["wrk", *flags, f"http://{address}/bucket/{key}"], text=True)
    rate = re.search(r"Requests/sec:\s+(\S+)", output)
    if not rate or "Non-2xx" in output or "Socket errors" in output:
        sys.exit(output)
    return float(rate[1])


def hits(folder: Path) -> None:
    """Hits that skip revalidation under wrk, and misses one at a time, in turns with nginx."""
    trusting = ["--revalidate-after", "1d"]
    with (
        rig.origin(folder) as origin,
        rig.slice_cache(folder, origin) as peer,
        rig.proxy(folder / "both", origin, *trusting) as proxy,
        rig.proxy(folder / "osc", origin, *trusting, "--dram-size", 0) as without_dram,
    ):
        sides, rows = [peer, proxy.address, without_dram.address], []
        for key, size, connections, wanted in [
            ("4KiB", 4 * KIB, 64, 0.6),
            ("16MiB", 16 * MIB, 8, 0.8),
        ]:
            (folder / "bucket" / key).write_bytes(os.urandom(size))
            for address in sides:
                read(connect(address), key, size)
            while without_dram.metric("osc_unwritten_packs"):
                time.sleep(0.1)
            turns = [[wrk(address, key, connections) for address in sides] for _ in range(TURNS)]
            theirs, *ours = (statistics.median(side) for side in zip(*turns, strict=True))
            shares = [f"{rate / theirs:.2f}" for rate in ours]
            rows.append([key, f"{theirs:,.0f} a second, {theirs * size / GIB:.2f} GiB", *shares])
            target(f"{key}: {wanted} of nginx's rate", ours[0] >= wanted * theirs)
        table(["Object", "nginx", "Proxy over nginx", "With --dram-size 0"], rows)
        target(
            "the hits fetched nothing", proxy.metric("fetched_bytes_total") == 4 * KIB + 16 * MIB
        )
        misses(folder, [origin, *sides])


def misses(folder: Path, addresses: list[str]) -> None:
    """The median time of a first read: from the origin, and what each cache adds."""
    connections, rows = [connect(address) for address in addresses], []
    for size, count in MISSES.items():
        turns = []
        (folder / "content").write_bytes(os.urandom(size))
        for key in (f"{size}-{number}" for number in range(count)):
            os.link(folder / "content", folder / "bucket" / key)
            turns.append([read(connection, key, size) for connection in connections])
        (folder / "content").unlink()
        direct, *through = (1000 * statistics.median(side) for side in zip(*turns, strict=True))
        rows.append(
            [f"{size // KIB} KiB", f"{direct:.2f} ms", *(f"{it - direct:.2f} ms" for it in through)]
        )
    table(["Miss of", "Origin alone", "nginx adds", "Proxy adds", "With --dram-size 0"], rows)


def memory(folder: Path) -> None:
    """Peak resident memory with 64 MiB of DRAM and the least budget, and the size of the index."""
    flags = ["--dram-size", "64MiB", "--memory-budget", "256MiB", "--idle-timeout", "10m"]
    peaks = {}
    with rig.origin(folder) as origin:
        for key, size in [("huge", 20 * GIB), ("any", 32 * MIB)]:
            with (folder / "bucket" / key).open("wb") as sparse:
                sparse.truncate(size)
        with rig.proxy(folder / "huge", origin, *flags, "--osc-size", "1GiB") as proxy:
            read(connect(proxy.address), "huge", 20 * GIB)
            peaks["One object of 20 GiB"] = proxy.memory_bytes()
        with rig.proxy(folder / "stalled", origin, *flags, "--osc-size", "4GiB") as proxy:
            clients = [connect(proxy.address) for _ in range(150)]
            for number, client in enumerate(clients):
                ask(client, f"stalled-{number}")
            for reply in [client.getresponse() for client in clients]:
                drain(reply, 32 * MIB)
            peaks["150 clients that stall, each on its own 32 MiB"] = proxy.memory_bytes()
        table(["", "Peak"], [[name, f"{peak / MIB:.0f} MiB"] for name, peak in peaks.items()])
        target("within DRAM and the budget, 320 MiB", max(peaks.values()) <= 320 * MIB)
    (folder / "index").mkdir()
    index(folder / "index")


def index(folder: Path) -> None:
    """What a proxy holds after a restart, beyond an empty one, over its blocks."""
    flags: list[str] = ["--dram-size", "0", "--block-size", "1KiB"]
    rows = []
    with rig.origin(folder) as origin:
        for size, count in [(MIB, 300), (KIB, 60_000)]:
            cache = folder / str(size)
            with rig.proxy(cache, origin, *flags) as proxy:
                empty, connection = proxy.memory_bytes("VmRSS"), connect(proxy.address)
                for number in range(count):
                    key = f"{size}-{number}".ljust(100, "k")
                    with (folder / "bucket" / key).open("wb") as sparse:
                        sparse.truncate(size)
                    read(connection, key, size)
            with rig.proxy(cache, origin, *flags) as proxy:
                blocks = proxy.metric("index_blocks")
                rows.append(
                    [
                        size // KIB,
                        f"{blocks:,.0f}",
                        f"{(proxy.memory_bytes() - empty) / blocks:.0f}",
                    ]
                )
    table(
        ["Blocks in an object, with a key of 100 bytes", "Blocks", "Bytes for each, at the peak"],
        rows,
    )
