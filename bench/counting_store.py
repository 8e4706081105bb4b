"""Enough of S3, in memory and on loopback, to be an origin or a cache that counts its bill."""

import contextlib
import itertools
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

Content = bytes | memoryview
VERSIONS = itertools.count()


@dataclass
class Store:
    """Its objects, and all that S3 would charge for. It checks no signature."""

    address: str = ""
    objects: dict[str, tuple[str, Content]] = field(default_factory=dict)
    gets: int = 0  # HEADs too
    puts: int = 0  # listings too
    sent_bytes: int = 0
    held_bytes: int = 0
    byte_seconds: float = 0
    now_ms: int = 0
    wait_seconds: Callable[[], float] | None = None  # before a GET's reply
    lock: threading.Lock = field(default_factory=threading.Lock)

    def step_to(self, time_ms: int) -> None:
        """Moves its clock on."""
        with self.lock:
            self.byte_seconds += self.held_bytes * (time_ms - self.now_ms) / 1000
            self.now_ms = time_ms

    def content(self, path: str) -> Content | None:
        """Without counting a request."""
        return self.objects.get(path, ("", None))[1]

    def write(self, path: str, content: Content | None) -> str:
        """Likewise. Returns the new ETag."""
        with self.lock:
            etag = f'"{next(VERSIONS):032x}"'
            self.held_bytes += len(content or b"") - len(self.objects.pop(path, ("", b""))[1])
            if content is not None:
                self.objects[path] = etag, content
            return etag


class Server(ThreadingHTTPServer):
    store: Store


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def reply(self, status: int, body: Content = b"", **headers: str) -> None:
        self.send_response_only(status)
        for name, value in {"content_length": str(len(body)), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command != "HEAD":
            with self.server.store.lock:
                self.server.store.sent_bytes += len(body)
            self.wfile.write(body)

    def do_GET(self) -> None:
        store, url = self.server.store, urlsplit(self.path)
        if prefix := parse_qs(url.query).get("prefix"):
            return self.list_keys(url.path.rstrip("/") + "/", prefix[0])
        with store.lock:
            store.gets += 1
        if store.wait_seconds:
            time.sleep(store.wait_seconds())
        if not (found := store.objects.get(url.path)):
            return self.reply(404)
        etag, content = found
        if self.headers.get("if-match", etag) != etag:
            return self.reply(412)
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("range", ""))):
            return self.reply(200, content, etag=etag)
        first, last = int(asked[1]), min(int(asked[2] or len(content)), len(content) - 1)
        if first > last:
            return self.reply(416)
        given = f"bytes {first}-{last}/{len(content)}"
        self.reply(206, memoryview(content)[first : last + 1], etag=etag, content_range=given)

    do_HEAD = do_GET

    def list_keys(self, bucket: str, prefix: str) -> None:
        store = self.server.store
        with store.lock:
            rows = [
                f"<Contents><Key>{path[len(bucket) :]}</Key><Size>{len(it)}</Size></Contents>"
                for path, (_, it) in store.objects.items()
                if path.startswith(bucket + prefix)
            ]
            # S3 gives 1,000 keys to a page.
            store.puts += 1 + len(rows) // 1000
        self.reply(200, f"<ListBucketResult>{''.join(rows)}</ListBucketResult>".encode())

    def do_PUT(self) -> None:
        store = self.server.store
        with store.lock:
            store.puts += 1
        content = self.rfile.read(int(self.headers["content-length"]))
        self.reply(200, etag=store.write(urlsplit(self.path).path, content))

    def do_DELETE(self) -> None:
        self.server.store.write(urlsplit(self.path).path, None)
        self.reply(204)


@contextlib.contextmanager
def counting_store() -> Iterator[Store]:
    """One that is empty."""
    with Server(("127.0.0.1", 0), Handler) as server:
        server.store = Store(f"127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.store
        finally:
            server.shutdown()
