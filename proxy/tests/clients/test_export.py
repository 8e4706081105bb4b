"""nginx, with the settings that `cachefit export` prints."""

import random
import subprocess
import urllib.request

import pytest
from conftest import BINARY
from counting_store import counting_store
from proxy_rig import nginx


def cachefit(line, **more):
    command = [BINARY.with_name("cachefit"), *line.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **more).stdout


@pytest.mark.parametrize(
    ("flags", "fetches"), [("--block-size 64KiB", 5), ("--block-size none --rule macaron", 1)]
)
def test_nginx_starts_with_them_and_fetches_each_block_once(tmp_path, flags, fetches):
    log = cachefit("generate --requests 3000 --object-size 100KiB")
    advice = cachefit(f"analyze - --json {flags}", input=log)
    settings = cachefit(f"export nginx - --cache-dir {tmp_path}/slices", input=advice).decode()
    in_http, in_location = settings.split(
        "# Put these only in the location that passes requests to the bucket."
    )
    data = random.Random(1).randbytes(300_000)
    with counting_store() as origin:
        origin.write("/bucket/k", data)
        location = f"{in_location} proxy_pass http://{origin.address};"
        with nginx(tmp_path / "nginx", 1, location, in_http) as address:
            for _ in range(2):
                assert urllib.request.urlopen(f"http://{address}/bucket/k").read() == data
        assert (origin.gets, origin.sent_bytes) == (fetches, len(data))
