"""Real clients read, write, list and upload in parts, with only the endpoint and keys changed."""

import io
import random
import urllib.request
from pathlib import Path

import duckdb
import duckdb_extension_httpfs
import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet
import pytest

MIB = 1 << 20
ODD_KEY = "odd/a b+c&d=é%20雪~*'(1).bin"
SMALL, LARGE = random.Random(1).randbytes(300_000), random.Random(2).randbytes(21 * MIB)


def was_uploaded_in_parts(origin, bucket, key):
    return "-" in origin.s3.head_object(Bucket=bucket, Key=key)["ETag"]


@pytest.mark.parametrize("tls", [False, True])
def test_boto3(origin, start_proxy, tls):
    proxy = start_proxy(tls=tls)
    s3, bucket = proxy.s3, proxy.new_bucket()
    for algorithm in ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"]:
        for body in [b"", b"tiny", SMALL]:
            sent = s3.put_object(Bucket=bucket, Key=ODD_KEY, Body=body, ChecksumAlgorithm=algorithm)
            reply = s3.get_object(Bucket=bucket, Key=ODD_KEY, ChecksumMode="ENABLED")
            assert reply["Body"].read() == body == origin.read(bucket, ODD_KEY)
            assert reply[f"Checksum{algorithm}"] == sent[f"Checksum{algorithm}"]
    assert proxy.metric("fetched_bytes_total") == 0

    s3.upload_fileobj(io.BytesIO(LARGE), bucket, "large", {"Metadata": {"colour": "deep  red"}})
    assert was_uploaded_in_parts(origin, bucket, "large")
    for _ in range(2):
        s3.download_fileobj(bucket, "large", copy := io.BytesIO())
        assert copy.getvalue() == LARGE
    assert proxy.metric("fetched_bytes_total") == len(LARGE)
    assert s3.head_object(Bucket=bucket, Key="large")["Metadata"] == {"colour": "deep  red"}

    s3.copy({"Bucket": bucket, "Key": "large"}, bucket, "copy")
    assert proxy.read(bucket, "copy") == LARGE
    s3.copy_object(CopySource={"Bucket": bucket, "Key": ODD_KEY}, Bucket=bucket, Key="copy")
    assert proxy.read(bucket, "copy") == SMALL
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket=bucket, MaxKeys=1)
    keys = [item["Key"] for page in pages for item in page["Contents"]]
    assert keys == ["copy", "large", ODD_KEY]
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key} for key in keys]})
    assert proxy.metric("index_blocks") == 0
    with pytest.raises(s3.exceptions.NoSuchKey):
        proxy.read(bucket, ODD_KEY)


def test_an_origin_with_a_private_certificate(origin, bucket, start_proxy, tmp_path, monkeypatch):
    far = start_proxy(tls=True)
    with monkeypatch.context() as patch:
        patch.setenv("AWS_CA_BUNDLE", far.certificate)
        patch.setenv("AWS_ACCESS_KEY_ID", far.key)
        patch.setenv("AWS_SECRET_ACCESS_KEY", far.secret)
        near = start_proxy("--origin-endpoint", far.url, "--cache", tmp_path)
    near.s3.upload_fileobj(io.BytesIO(LARGE), bucket, ODD_KEY)
    assert near.read(bucket, ODD_KEY) == LARGE == origin.read(bucket, ODD_KEY)


def test_presigned_urls(origin, bucket, start_proxy):
    proxy, names = start_proxy(), {"Bucket": bucket, "Key": ODD_KEY}
    url = proxy.s3.generate_presigned_url("put_object", names)
    urllib.request.urlopen(urllib.request.Request(url, SMALL, method="PUT"))
    names["ResponseContentDisposition"] = 'attachment; filename="a b.bin"'
    reply = urllib.request.urlopen(proxy.s3.generate_presigned_url("get_object", names))
    assert reply.read() == SMALL == origin.read(bucket, ODD_KEY)
    assert reply.headers["Content-Disposition"] == names["ResponseContentDisposition"]
    assert proxy.metric("fetched_bytes_total") == 0


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("tool", ["aws", "s5cmd"])
def test_command_lines(origin, bucket, start_proxy, tmp_path, tool, tls):
    proxy, files = start_proxy(tls=tls), {"small +é": SMALL, "large": LARGE}
    (tmp_path / "up").mkdir()
    for name, data in files.items():
        (tmp_path / "up" / name).write_bytes(data)
    there, up, down = f"s3://{bucket}/in/", f"{tmp_path}/up/", f"{tmp_path}/down/"
    upload, listing, download, remove = {
        "aws": [
            ["s3", "sync", up, there],
            ["s3", "ls", there],
            ["s3", "sync", there, down],
            ["s3", "rm", "--recursive", there],
        ],
        "s5cmd": [
            ["cp", "--part-size", "5", up, there],
            ["ls", there],
            ["cp", "--part-size", "5", there + "*", down],
            ["rm", there + "*"],
        ],
    }[tool]
    proxy.run(tool, *upload)
    assert was_uploaded_in_parts(origin, bucket, "in/large")
    listed = proxy.run(tool, *listing)
    proxy.run(tool, *download)
    for name, data in files.items():
        assert name in listed
        assert Path(down, name).read_bytes() == data == origin.read(bucket, f"in/{name}")
    assert proxy.metric("uncached_reads_total") == 0
    proxy.run(tool, *remove)
    assert origin.s3.list_objects_v2(Bucket=bucket, Prefix="in/l")["KeyCount"] == 0


def test_pyarrow(origin, bucket, start_proxy):
    proxy = start_proxy()
    files = pyarrow.fs.S3FileSystem(
        endpoint_override=proxy.url, access_key=proxy.key, secret_key=proxy.secret
    )
    numbers = pa.Array.from_buffers(pa.int64(), len(LARGE) // 8, [None, pa.py_buffer(LARGE)])
    table, path = pa.table({"number": numbers}), f"{bucket}/day=1/part 0.parquet"
    pyarrow.parquet.write_table(table, path, filesystem=files)
    assert was_uploaded_in_parts(origin, bucket, "day=1/part 0.parquet")
    listed = files.get_file_info(pyarrow.fs.FileSelector(bucket, recursive=True))
    assert [info.path for info in listed if info.is_file] == [path]
    fetched = []
    for _ in range(2):
        assert pyarrow.parquet.read_table(path, filesystem=files, partitioning=None).equals(table)
        fetched.append(proxy.metric("fetched_bytes_total"))
    assert fetched[0] == fetched[1] >= 21 * MIB


def query(proxy, sql):
    """In a new database, which has cached nothing."""
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    [extension] = Path(duckdb_extension_httpfs.__file__).parent.rglob("httpfs.duckdb_extension")
    with duckdb.connect(config=offline) as database:
        database.execute(f"LOAD '{extension}'")
        database.execute(
            f"""CREATE SECRET (TYPE s3, KEY_ID '{proxy.key}', SECRET '{proxy.secret}',
            ENDPOINT '{proxy.address}', URL_STYLE 'path', USE_SSL false)"""
        )
        return database.execute(sql).fetchall()


def test_a_repeated_duckdb_query_fetches_nothing_even_after_a_restart(origin, bucket, start_proxy):
    proxy, rows = start_proxy(), 11_000_000
    select = f"SELECT range % 7 AS kind, hash(range) AS noise FROM range({rows})"
    query(proxy, f"COPY ({select}) TO 's3://{bucket}/day=1/all.parquet'")
    assert was_uploaded_in_parts(origin, bucket, "day=1/all.parquet")
    sql = f"SELECT count(*), sum(kind), bit_xor(noise) FROM 's3://{bucket}/*/*.parquet'"
    expected = query(origin, sql)
    assert query(proxy, sql) == expected and expected[0][0] == rows
    fetched = proxy.metric("fetched_bytes_total")
    assert query(proxy, sql) == expected
    assert proxy.metric("fetched_bytes_total") == fetched > 8 * rows
    proxy.stop()
    proxy = start_proxy()
    assert query(proxy, sql) == expected
    # Only the listings pass by.
    assert proxy.metric("fetched_bytes_total") == 0 < proxy.metric("forwarded_bytes_total") < 9999
