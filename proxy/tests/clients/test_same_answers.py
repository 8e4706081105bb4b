"""The same seeded requests go to the origin and to the proxy, and get the same answers.

A read goes to one bucket both ways. A write goes straight to one bucket and through the proxy to
its twin, and the twins must end up alike.
"""

import base64
import collections
import datetime
import email.utils
import hashlib
import http.client
import random
import re
import urllib.parse
import zlib

import botocore.auth
import botocore.awsrequest
import botocore.credentials
import pytest

KEYS = ["plain", "dir/a b+c", "é/雪%2F?#&=", "x" * 200, "semi;colon:@,$!'()*~"]
SIZES = [0, 1, 4095, 4096, 4097, 20_000, 300_000]
OF_ONE_REPLY = {"date", "x-amz-request-id", "x-amz-id-2", "connection", "transfer-encoding"}
# SeaweedFS adds this to an old version later, which a skipped check cannot see.
OF_ONE_REPLY |= {"seaweed-x-amz-noncurrent-since-ns"}
OF_ONE_WRITE = {"last-modified", "x-amz-version-id", "x-amz-copy-source-version-id"}
OF_ONE_WRITE |= {"seaweed-x-amz-version-id"}
Reply = collections.namedtuple("Reply", "status headers body")


def send(endpoint, method, path, query=(), headers=(), body=b""):
    uri = urllib.parse.quote(path)
    if query:
        uri += "?" + urllib.parse.urlencode(dict(query), quote_via=urllib.parse.quote)
    request = botocore.awsrequest.AWSRequest(method, endpoint.url + uri, dict(headers), body)
    keys = botocore.credentials.Credentials(endpoint.key, endpoint.secret)
    botocore.auth.S3SigV4Auth(keys, "s3", "us-east-1").add_auth(request)
    connection = http.client.HTTPConnection(endpoint.address, timeout=60)
    connection.request(method, uri, body, dict(request.headers))
    reply = connection.getresponse()
    kept = {name.lower(): it for name, it in reply.getheaders() if name.lower() not in OF_ONE_REPLY}
    data = reply.read()
    connection.close()
    if reply.status >= 400:
        data = re.sub(rb"<RequestId>.*</RequestId>", b"", data)
    return Reply(reply.status, kept, data)


def random_range(draw, size):
    near = [0, 1, 4095, 4096, 8191, size - 1, size, size + 1, draw.randrange(size + 1)]
    first, last = sorted(max(0, draw.choice(near)) for _ in range(2))
    usual = [f"bytes={first}-{last}", f"bytes={first}-", f"bytes=-{last}"]
    odd = [f"bytes={last + 1}-{first}", "bytes=0-99999999999999999999", "bytes= 1-2", "lines=1-2"]
    return draw.choice(usual * 4 + odd)


def random_conditions(draw, head):
    etag = head.get("etag", '"none"')
    then = email.utils.parsedate_to_datetime(head.get("last-modified", "5 Jan 2015 10:00 GMT"))
    times = [then + datetime.timedelta(seconds=it) for it in (-100, -1, 0, 10**6)]
    dates = [email.utils.format_datetime(time, usegmt=True) for time in times] + ["yesterday"]
    tags = [etag, etag, etag.strip('"'), '"other"', "*", f"W/{etag}", f'"other", {etag}']
    choices = {
        "If-Match": tags,
        "If-None-Match": tags,
        "If-Range": tags,
        "If-Modified-Since": dates,
        "If-Unmodified-Since": dates,
    }
    names = draw.sample(sorted(choices), draw.choice([0, 0, 0, 1, 1, 2]))
    return {name: draw.choice(choices[name]) for name in names}


def random_read(draw, head, version_ids):
    query, headers = {}, random_conditions(draw, head)
    if draw.random() < 0.5:
        headers["Range"] = random_range(draw, int(head.get("content-length", 10)))
    elif draw.random() < 0.2:
        query["partNumber"] = draw.choice(["1", "2", "3", "0"])
    if draw.random() < 0.3:
        headers["x-amz-checksum-mode"] = "ENABLED"
    if draw.random() < 0.15:
        name = draw.choice(["content-type", "content-disposition", "cache-control", "expires"])
        query[f"response-{name}"] = 'a/b; name="c d"'
    if version_ids and draw.random() < 0.3:
        query["versionId"] = draw.choice(version_ids)
    return draw.choice(["GET"] * 4 + ["HEAD"]), query, headers


def random_write(draw, key):
    """A function of the endpoint and the bucket."""
    body, other = draw.randbytes(draw.choice(SIZES)), draw.choice(KEYS)
    choices = {
        "Content-Type": "text/csv",
        "Cache-Control": "max-age=5",
        "Content-Language": "fr",
        "x-amz-meta-note": f"note  {draw.random()}",
        "x-amz-tagging": "a=b",
        "x-amz-checksum-crc32": base64.b64encode(zlib.crc32(body).to_bytes(4)).decode(),
        "If-None-Match": "*",
    }
    headers = {name: value for name, value in choices.items() if draw.random() < 0.25}
    parts = [draw.randbytes(5 << 20), body or b"x"] if draw.random() < 0.1 else None

    def put(endpoint, bucket):
        if not parts:
            return send(endpoint, "PUT", f"/{bucket}/{key}", headers=headers, body=body)
        names = {"Bucket": bucket, "Key": key}
        upload = endpoint.s3.create_multipart_upload(**names)["UploadId"]
        listing = ""
        for number, part in enumerate(parts, 1):
            query = {"uploadId": upload, "partNumber": number}
            etag = send(endpoint, "PUT", f"/{bucket}/{key}", query, body=part).headers["etag"]
            listing += f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
        listing = f"<CompleteMultipartUpload>{listing}</CompleteMultipartUpload>".encode()
        return send(endpoint, "POST", f"/{bucket}/{key}", {"uploadId": upload}, body=listing)

    def copy(endpoint, bucket):
        source = {"x-amz-copy-source": urllib.parse.quote(f"{bucket}/{other}")}
        source |= {"x-amz-metadata-directive": "REPLACE", "x-amz-meta-note": str(len(body))}
        return send(endpoint, "PUT", f"/{bucket}/{key}", headers=source)

    def delete(endpoint, bucket):
        return send(endpoint, "DELETE", f"/{bucket}/{key}")

    def delete_many(endpoint, bucket):
        listing = (
            f"<Delete><Object><Key>{key.replace('&', '&amp;')}</Key></Object></Delete>".encode()
        )
        digest = {"Content-MD5": base64.b64encode(hashlib.md5(listing).digest()).decode()}
        return send(endpoint, "POST", f"/{bucket}", {"delete": ""}, digest, listing)

    return draw.choice([put] * 8 + [copy, copy, delete, delete_many])


def without(reply, names):
    return reply._replace(headers={k: v for k, v in reply.headers.items() if k not in names})


def of_a_twin(reply):
    """Without what names the bucket, the time or the version."""
    essentials = re.findall(rb"<(?:Code|ETag|Key)>[^<]*", reply.body)
    return without(reply, OF_ONE_WRITE | {"content-length"})._replace(body=essentials)


@pytest.mark.parametrize(
    ("seed", "is_versioned", "flags"),
    [
        (1, False, ""),
        (2, True, "--dram-size 0 --flush-after 0s"),
        (3, False, "--revalidate-after 1h --osc-size 2MiB --dram-size 64KiB"),
        (4, True, "--revalidate-after 1h"),
    ],
)
def test_random_requests(origin, start_proxy, seed, is_versioned, flags):
    proxy, draw = start_proxy("--block-size", "4KiB", *flags.split()), random.Random(seed)
    bucket, twin = origin.new_bucket(), origin.new_bucket()
    for name in [bucket, twin] * is_versioned:
        origin.s3.put_bucket_versioning(Bucket=name, VersioningConfiguration={"Status": "Enabled"})
    version_ids, statuses = collections.defaultdict(list), collections.Counter()
    for step in range(1000):
        key = draw.choice(KEYS)
        path = f"/{bucket}/{key}"
        if draw.random() < 0.1:
            # Others write too, unless the proxy has been told that they do not.
            writer = origin if "revalidate" not in flags and draw.random() < 0.4 else proxy
            write = random_write(draw, key)
            expected, actual = write(origin, twin), write(writer, bucket)
            assert of_a_twin(actual) == of_a_twin(expected), (step, write.__name__)
            if "x-amz-version-id" in actual.headers:
                version_ids[key].append(actual.headers["x-amz-version-id"])
            stored = [send(origin, "GET", f"/{name}/{key}") for name in (bucket, twin)]
            if stored[0].status == 200 or stored[1].status == 200:
                assert without(stored[0], OF_ONE_WRITE) == without(stored[1], OF_ONE_WRITE)
            continue
        head = send(origin, "HEAD", path)
        known = head.headers if head.status == 200 else {}
        method, query, headers = random_read(draw, known, version_ids[key])
        expected, actual = (send(it, method, path, query, headers) for it in (origin, proxy))
        if expected.status == 304 and "revalidate" in flags:
            # The proxy makes this reply itself, and stores differ in what else they put in one.
            expected, actual = (
                it._replace(headers=it.headers["etag"]) for it in (expected, actual)
            )
        request = (step, method, query, headers)
        assert actual.status == expected.status, request
        assert actual.headers == expected.headers, request
        assert (actual.body == expected.body) is True, request
        statuses[expected.status] += 1
    assert all(statuses[status] >= 5 for status in (200, 206, 304, 404, 412, 416)), statuses
    assert proxy.metric('hits_total{tier="dram"}') + proxy.metric('hits_total{tier="osc"}') > 500
