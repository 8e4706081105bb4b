"""Two proxies behind the shipped HAProxy configuration, with a Valkey cluster as their DRAM."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import botocore.exceptions
import urllib3
from conftest import ROOT, Endpoint
from servers import free_ports, listening, program, sees_every_slot, valkey_cluster, wait_until

KEYS, CLIENTS = 40, 4
FAILURES = (
    botocore.exceptions.BotoCoreError,
    botocore.exceptions.ClientError,
    urllib3.exceptions.HTTPError,
)


def content(key, version):
    return random.Random(f"{key} {version}").randbytes(20_000 + 3000 * (key % 20))


class Load:
    """Each key has one client, so a read must show its last write, or one that got no answer."""

    def __init__(self, front, bucket):
        self.s3, self.bucket, self.is_over = front.s3, bucket, threading.Event()
        self.possible, self.counts = {key: [0] for key in range(KEYS)}, Counter()

    def run(self, client):
        chance, version = random.Random(client), 0
        while not self.is_over.is_set():
            key, version = chance.randrange(client, KEYS, CLIENTS), version + 1
            try:
                if chance.random() < 0.15:
                    self.possible[key].append(version)
                    self.s3.put_object(Bucket=self.bucket, Key=str(key), Body=content(key, version))
                    self.possible[key].pop(-2)
                else:
                    self.read(key, chance.choice([0, chance.randrange(20_000)]))
                self.counts["answered"] += 1
            except FAILURES:
                self.counts["failed"] += 1

    def read(self, key, first=0):
        part = {"Range": f"bytes={first}-"} if first else {}
        body = self.s3.get_object(Bucket=self.bucket, Key=str(key), **part)["Body"].read()
        assert body in [content(key, version)[first:] for version in self.possible[key]], key


def test_no_reply_is_wrong_when_a_proxy_and_a_node_die_and_the_cache_recovers(
    origin, bucket, start_proxy, tmp_path
):
    for key in range(KEYS):
        origin.s3.put_object(Bucket=bucket, Key=str(key), Body=content(key, 0))
    front_port, *ports = free_ports(5)
    config = (ROOT / "proxy/deploy/haproxy.cfg").read_text().replace(":8080", f":{front_port}")
    for number in (1, 2):
        shipped = f"10.0.0.1{number}:8484 id {number} port 8485"
        own = f"127.0.0.1:{ports[number - 1]} id {number} port {ports[number + 1]}"
        config = config.replace(shipped, own)
    assert "10.0.0." not in config
    (tmp_path / "haproxy.cfg").write_text(config)

    with valkey_cluster(tmp_path) as nodes:

        def start(number):
            return start_proxy(
                *("--share", f"{number}/2", "--dram", ",".join(node.url for node in nodes)),
                *("--listen", f"127.0.0.1:{ports[number - 1]}", "--block-size", "16KiB"),
                *("--metrics-listen", f"127.0.0.1:{ports[number + 1]}"),
                *("--window", "1s", "--flush-after", "0s"),
                is_quiet=False,
            )

        proxies = [start(1), start(2)]
        load = Load(
            Endpoint(f"http://127.0.0.1:{front_port}", proxies[0].key, proxies[0].secret), bucket
        )
        haproxy = listening(front_port, program("haproxy"), "-db", "-f", tmp_path / "haproxy.cfg")
        with haproxy, ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(load.run, client) for client in range(CLIENTS)]

            def go_on(count):
                goal = load.counts["answered"] + count
                wait_until(
                    "the load has gone on",
                    lambda: load.counts["answered"] > goal or any(it.done() for it in clients),
                )

            try:
                go_on(300)
                assert all(node.client.dbsize() > 0 for node in nodes)
                nodes[0].kill()
                go_on(300)
                assert load.counts["failed"] == 0 and proxies[1].metric("dram_errors_total") > 0
                proxies[0].kill()
                go_on(300)
                nodes[0].start()
                proxies[0] = start(1)
                assert proxies[0].metric("osc_live_bytes") > 0
                wait_until("the cluster is whole", lambda: all(map(sees_every_slot, nodes)))
                wait_until("it serves again", lambda: proxies[0].metric("served_bytes_total") > 0)
                go_on(100)
            finally:
                load.is_over.set()
            for client in clients:
                client.result()
            assert load.counts["failed"] <= 3 * CLIENTS

            def is_all_from_dram():
                names = ["misses_total", 'hits_total{tier="osc"}']
                before = [proxy.metric(name) for proxy in proxies for name in names]
                for key in range(KEYS):
                    load.read(key)
                return before == [proxy.metric(name) for proxy in proxies for name in names]

            wait_until("DRAM serves every block", is_all_from_dram)
            assert nodes[0].client.dbsize() > 0
            assert all(proxy.metric('hits_total{tier="dram"}') > 0 for proxy in proxies)
            assert all(proxy.metric("osc_errors_total") == 0 for proxy in proxies)
