"""SeaweedFS on loopback, as the origin and as the cache's bucket, and proxies in front of it."""

import contextlib
import datetime
import ipaddress
import itertools
import json
import os
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import boto3
import botocore.config
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from servers import free_ports

TOOLS = Path(sys.executable).parent
ROOT = Path(__file__).resolve().parents[3]
BINARY = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug/cachefit-proxy"
NUMBERS = itertools.count()

for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="origin",
    AWS_SECRET_ACCESS_KEY="the-origins-secret",
    AWS_REGION="us-east-1",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)


class Endpoint:
    def __init__(self, url, key, secret, certificate=None):
        self.url, self.key, self.secret, self.certificate = url, key, secret, certificate
        self.address = url.split("//")[1]
        self.s3 = boto3.client(
            "s3",
            endpoint_url=url,
            aws_access_key_id=key,
            aws_secret_access_key=secret,
            verify=certificate,
            config=botocore.config.Config(signature_version="s3v4", retries={"max_attempts": 0}),
        )

    def run(self, tool, *words):
        """A command-line client, with only the endpoint and the keys changed."""
        keys = {"AWS_ACCESS_KEY_ID": self.key, "AWS_SECRET_ACCESS_KEY": self.secret}
        if self.certificate:
            keys["AWS_CA_BUNDLE"] = self.certificate
        command = [TOOLS / tool, "--endpoint-url", self.url, *words]
        done = subprocess.run(command, env=os.environ | keys, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def new_bucket(self):
        name = f"bucket-{next(NUMBERS)}"
        self.s3.create_bucket(Bucket=name)
        return name

    def read(self, bucket, key):
        return self.s3.get_object(Bucket=bucket, Key=key)["Body"].read()


class Proxy(Endpoint):
    def __init__(self, flags, certificate, is_quiet):
        self.is_quiet = is_quiet
        self.process = subprocess.Popen(
            [BINARY, "--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0", *flags],
            env=os.environ | {"CACHEFIT_PROXY_KEYS": "client:the-clients-secret"},
            stderr=subprocess.PIPE,
            text=True,
        )
        said = ""
        while "listening on" not in said:
            line = self.process.stderr.readline()
            assert line, said
            said += line
        self.said = said
        self.metrics_url = re.search(r"metrics on (\S+)", said)[1]
        url = re.search(r"listening on (\S+)", said)[1]
        super().__init__(url, "client", "the-clients-secret", certificate)

    def metric(self, name):
        page = urllib.request.urlopen(self.metrics_url).read().decode()
        return float(re.search(f"^cachefit_proxy_{re.escape(name)} (.+)$", page, re.M)[1])

    def stop(self):
        if self.process.returncode is None:
            self.process.terminate()
            said = self.process.communicate()[1]
            assert self.process.returncode == 0 and "panicked" not in said, said
            assert said == "stopped\n" or not self.is_quiet, said
            self.said += said
        return self.said

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(scope="session")
def origin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weed")
    keys = {"accessKey": "origin", "secretKey": os.environ["AWS_SECRET_ACCESS_KEY"]}
    actions = ["Admin", "Read", "List", "Tagging", "Write"]
    identity = {"name": "origin", "credentials": [keys], "actions": actions}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{it}.port{to}" for it in ("s3", "master", "volume", "filer") for to in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    # By default it sends telemetry and listens beyond loopback.
    flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
    flags += ["-s3.port.iceberg=0", "-s3.port.lance=0"]
    flags += ["-s3", "-s3.config=s3.json", "-s3.autoCreateBucket=false", "-dir=."]
    flags += ["-volume.max=1000", "-volume.minFreeSpace=0", "-master.volumeSizeLimitMB=256"]
    flags += ["-filer.localSocket=filer.socket", "-s3.localSocket=s3.socket"]
    flags += ["-master.electionTimeout=1s"]
    flags += [f"-{name}={port}" for name, port in ports.items()]
    with (folder / "log").open("w") as log:
        server = subprocess.Popen(
            [TOOLS / "weed", "server", *flags], cwd=folder, stderr=log, stdout=log
        )
    try:
        store = Endpoint(f"http://127.0.0.1:{ports['s3.port']}", *keys.values())
        for attempt in itertools.count():
            try:
                store.s3.put_object(Bucket=store.new_bucket(), Key="ready", Body=bytes(100_000))
                break
            except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError):
                assert attempt < 400 and server.poll() is None, (folder / "log").read_text()
                time.sleep(0.25)
        yield store
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="session")
def tls_files(tmp_path_factory):
    folder, key = tmp_path_factory.mktemp("tls"), ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "proxy")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "chain.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return str(folder / "chain.pem"), str(folder / "key.pem")


@pytest.fixture
def start_proxy(origin, tls_files):
    """All the proxies of one test have the same cache."""
    cache = f"s3://{origin.new_bucket()}/osc"
    with contextlib.ExitStack() as stack:

        def start(*flags, tls=False, is_quiet=True):
            flags = ["--origin-endpoint", origin.url, "--cache", cache, *flags]
            flags += ["--tls-cert", tls_files[0], "--tls-key", tls_files[1]] if tls else []
            proxy = Proxy(flags, tls_files[0] if tls else None, is_quiet)
            stack.callback(proxy.stop)
            return proxy

        yield start


@pytest.fixture
def bucket(origin):
    return origin.new_bucket()
