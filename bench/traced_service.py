"""A small web service that reads S3 with boto3, traced by the OpenTelemetry SDK.

Its arguments are S3's address and a file for the spans. It prints its port, and ends at EOF.
"""

import contextvars
import random
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import boto3
from opentelemetry import trace
from opentelemetry.exporter.otlp.json.file.trace_exporter import FileSpanExporter
from opentelemetry.instrumentation.botocore import BotocoreInstrumentor
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

TRACER = trace.get_tracer("shop")
WORKERS = ThreadPoolExecutor(32)


class Shop(ThreadingHTTPServer):
    s3: Any


def at_once(*tasks: Callable[[], None]) -> None:
    """Returns when all have ended."""
    for started in [WORKERS.submit(contextvars.copy_context().run, task) for task in tasks]:
        started.result()


def work(name: str, median_ms: float) -> None:
    """Time that owes nothing to storage."""
    with TRACER.start_as_current_span(name):
        time.sleep(median_ms * random.lognormvariate(0, 0.3) / 1000)


class Pages(BaseHTTPRequestHandler):
    server: Shop

    def read(self) -> None:
        self.server.s3.get_object(Bucket="shop", Key="object")["Body"].read()

    def report(self) -> None:
        """A manifest, then its three parts at once beside other work, then a footer."""
        self.read()
        at_once(self.read, self.read, self.read, lambda: work("rank", 30))
        self.read()

    def product(self) -> None:
        """One read that has slack, and then none, one or two in a loop."""
        at_once(self.read, lambda: work("price", 45))
        for _ in range(random.randrange(3)):
            self.read()

    def do_GET(self) -> None:
        with TRACER.start_as_current_span(f"GET {self.path}", kind=trace.SpanKind.SERVER):
            {"/report": self.report, "/product": self.product}[self.path]()
        self.send_response_only(204)
        self.end_headers()


def main(s3_address: str, spans_file: str) -> None:
    provider = TracerProvider(resource=Resource({"service.name": "shop"}))
    provider.add_span_processor(BatchSpanProcessor(FileSpanExporter(spans_file)))
    trace.set_tracer_provider(provider)
    instrumentor: Any = BotocoreInstrumentor
    instrumentor().instrument()
    session: Any = boto3.Session("local", "local", region_name="us-east-1")
    with Shop(("127.0.0.1", 0), Pages) as shop:
        shop.s3 = session.client("s3", endpoint_url=f"http://{s3_address}")
        threading.Thread(target=shop.serve_forever, daemon=True).start()
        print(shop.server_port, flush=True)
        sys.stdin.read()
    provider.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
