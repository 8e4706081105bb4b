"""Servers on loopback for the proxy's benchmarks: nginx as the origin, and two caches before it."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from common import RELEASE, Argument

KEY, SECRET = "bench", "the-benchmarks-secret"
READY = r"metrics on (\S+).*listening on http://(\S+)\n"
# Tuned for speed: no log, sendfile, and files kept open.
NGINX = """
{user}
daemon off;
worker_processes {workers};
pid {folder}/pid;
events {{ worker_connections 4096; }}
http {{
    access_log off;
    sendfile on;
    tcp_nopush on;
    keepalive_requests 100000000;
    open_file_cache max=1000;
    client_body_temp_path {folder}/temp;
    proxy_temp_path {folder}/temp;
    fastcgi_temp_path {folder}/temp;
    uwsgi_temp_path {folder}/temp;
    scgi_temp_path {folder}/temp;
    {outside}
    server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }}
}}
"""
SLICES = """
    slice 4m;
    proxy_cache slices;
    proxy_cache_key $uri$slice_range;
    proxy_cache_valid 200 206 1d;
    proxy_set_header Range $slice_range;
    proxy_set_header Connection "";
    proxy_http_version 1.1;
    proxy_pass http://origin;
"""


@contextlib.contextmanager
def nginx(folder: Path, workers: int, location: str, outside: str = "") -> Iterator[str]:
    """Yields its address."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if not program:
        sys.exit("This benchmark needs nginx.")
    folder.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    user = "user root;" if os.geteuid() == 0 else ""
    values = {"folder": folder, "port": port, "location": location, "outside": outside}
    (folder / "conf").write_text(NGINX.format(user=user, workers=workers, **values))
    with subprocess.Popen([program, "-e", "stderr", "-c", folder / "conf"]) as server:
        try:
            while not (folder / "pid").exists():
                if server.poll() is not None:
                    sys.exit("nginx did not start.")
                time.sleep(0.02)
            yield f"127.0.0.1:{port}"
        finally:
            server.terminate()


def origin(folder: Path) -> contextlib.AbstractContextManager[str]:
    """Serves `folder/bucket`. It checks no signature, but has ETags, ranges and conditions."""
    (folder / "bucket").mkdir()
    return nginx(folder / "origin", 1, f"root {folder}; try_files $uri /bucket/any =404;")


def slice_cache(folder: Path, address: str) -> contextlib.AbstractContextManager[str]:
    """With the proxy's block size."""
    outside = f"""proxy_cache_path {folder}/slices keys_zone=slices:16m use_temp_path=off;
        upstream origin {{ server {address}; keepalive 16; }}"""
    return nginx(folder / "peer", os.cpu_count() or 1, SLICES, outside)


@dataclass(frozen=True)
class Proxy:
    """A running proxy."""

    address: str
    metrics_url: str
    process: "subprocess.Popen[str]"

    def step_to(self, time_ms: int) -> None:
        """Moves a `--stepped-clock` on, and waits for all that is due by then."""
        echo(self.process, str(time_ms))

    def metric(self, name: str) -> float:
        """One of its own."""
        page = urllib.request.urlopen(self.metrics_url).read().decode()
        return float(page.split(f"\ncachefit_proxy_{name} ")[1].split()[0])

    def memory_bytes(self, field: str = "VmHWM") -> int:
        """Resident: at its peak, or now with `VmRSS`."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) << 10


def echo(process: "subprocess.Popen[str]", line: str) -> None:
    """Gives `process` a line, and waits for it to come back."""
    assert process.stdin is not None and process.stdout is not None
    print(line, file=process.stdin, flush=True)
    if process.stdout.readline().strip() != line:
        raise RuntimeError(f"{process.args!r} has ended")


@contextlib.contextmanager
def proxy(
    cache: Argument, address: str, *flags: Argument, binaries: Path = RELEASE
) -> Iterator[Proxy]:
    """In front of the origin at `address`."""
    places = ["--origin-endpoint", f"http://{address}", "--cache", cache]
    ports = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
    words = [str(word) for word in (binaries / "cachefit-proxy", *places, *ports, *flags)]
    keys, pipe = os.environ | {"CACHEFIT_PROXY_KEYS": f"{KEY}:{SECRET}"}, subprocess.PIPE
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(words, env=keys, stdin=pipe, stdout=pipe, stderr=log, text=True) as server,
    ):
        try:
            while not (found := re.search(READY, said := Path(log.name).read_text(), re.S)):
                if server.poll() is not None:
                    sys.exit(said)
                time.sleep(0.02)
            yield Proxy(found[2], found[1], server)
        finally:
            server.terminate()


def signed(address: str, key: str, method: str = "GET", body: bytes = b"") -> dict[str, str]:
    """The headers of a request for `key`."""
    request = AWSRequest(method, f"http://{address}/bucket/{key}", data=body)
    S3SigV4Auth(Credentials(KEY, SECRET), "s3", "us-east-1").add_auth(request)
    return dict(request.headers.items())
