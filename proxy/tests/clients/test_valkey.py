"""The DRAM tier on one Valkey server."""

import json
import random
import signal

import pytest
from servers import Valkey, free_ports, wait_until

DATA = random.Random(1).randbytes(100_000)
BLOCKS = 7
DRAM_HITS = 'hits_total{tier="dram"}'


@pytest.fixture
def server(tmp_path):
    server = Valkey(tmp_path)
    yield server
    server.kill()


@pytest.fixture
def filled(origin, bucket, server, start_proxy):
    origin.s3.put_object(Bucket=bucket, Key="{k}", Body=DATA)

    def start(*flags):
        proxy = start_proxy("--dram", server.url, "--block-size", "16KiB", *flags, is_quiet=False)
        assert proxy.read(bucket, "{k}") == DATA
        return proxy

    return start


def holds(server, blocks):
    wait_until(f"it holds {blocks} blocks", lambda: server.client.dbsize() == blocks)


def test_one_proxy_hits_what_another_has_put_there_until_the_object_changes(
    origin, bucket, server, filled
):
    first = filled("--share", "1/2")
    holds(server, BLOCKS)
    second = filled("--share", "2/2")
    assert [second.metric(name) for name in (DRAM_HITS, "fetched_bytes_total")] == [BLOCKS, 0]
    assert second.metric("osc_live_bytes") == len(DATA)
    origin.s3.put_object(Bucket=bucket, Key="{k}", Body=DATA[::-1])
    assert first.read(bucket, "{k}") == DATA[::-1]
    first.s3.delete_object(Bucket=bucket, Key="{k}")
    holds(server, 0)


def test_a_damaged_value_a_hang_and_a_restart_are_misses(bucket, server, filled):
    proxy = filled("--flush-after", "0s")
    holds(server, BLOCKS)
    wait_until("the packs are written", lambda: proxy.metric("osc_unwritten_packs") == 0)
    server.client.setrange(server.client.randomkey(), 100, b"damage")
    assert proxy.read(bucket, "{k}") == DATA
    assert [proxy.metric(name) for name in (DRAM_HITS, "dram_errors_total")] == [BLOCKS - 1, 1]
    server.process.send_signal(signal.SIGSTOP)
    assert proxy.read(bucket, "{k}") == DATA
    server.kill()
    assert proxy.read(bucket, "{k}") == DATA
    server.start()
    wait_until(
        "it is filled again",
        lambda: proxy.read(bucket, "{k}") == DATA and server.client.dbsize() == BLOCKS,
    )
    assert proxy.metric("fetched_bytes_total") == len(DATA)


def test_it_holds_what_the_advice_says_and_is_primed(server, filled, tmp_path):
    def advise(blocks):
        advice = {"osc": {"next_window": "keep_all"}, "dram": {"size_bytes": blocks * 17_000}}
        (tmp_path / "advice.json").write_text(json.dumps(advice))

    advise(0)
    filled("--advice", tmp_path / "advice.json")
    assert server.client.dbsize() == 0
    for blocks in (BLOCKS, 0):
        advise(blocks)
        holds(server, blocks)


def test_a_password_is_used_and_never_shown(origin, bucket, start_proxy, tmp_path, monkeypatch):
    origin.s3.put_object(Bucket=bucket, Key="k", Body=DATA)
    server = Valkey(tmp_path, "--requirepass", "hunter2")
    try:
        wrong = [f"redis://:hunter3@127.0.0.1:{port}" for port in (server.port, *free_ports(1))]
        proxy = start_proxy("--dram", ",".join(wrong), is_quiet=False)
        assert proxy.read(bucket, "k") == DATA
        said = proxy.stop()
        assert "DRAM fails" in said and "hunter" not in said
        monkeypatch.setenv("CACHEFIT_PROXY_DRAM_PASSWORD", "hunter2")
        proxy = start_proxy("--dram", server.url)
        wait_until("it hits", lambda: proxy.read(bucket, "k") and proxy.metric(DRAM_HITS) > 0)
    finally:
        server.kill()
