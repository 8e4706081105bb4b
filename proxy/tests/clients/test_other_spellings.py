"""SeaweedFS keeps objects as files, so several keys can name one object, or its bucket."""

import botocore.exceptions
import pytest
from test_same_answers import send


@pytest.mark.parametrize("spelling", ["a//b", "/a/b", "a\\b"])
def test_a_write_under_another_spelling_shows(origin, bucket, start_proxy, spelling):
    proxy = start_proxy("--revalidate-after", "1h")
    for written, body in [("a/b", b"1"), (spelling, b"2"), ("a/b", b"3")]:
        proxy.s3.put_object(Bucket=bucket, Key=written, Body=body)
        assert [proxy.read(bucket, key) for key in ("a/b", spelling)] == [body, body]


def test_a_key_with_limits_stays_within_them(origin, bucket, start_proxy, tmp_path):
    empty = origin.new_bucket()
    key = f"[[key]]\nid = 'team'\nsecret = 's'\nallow = ['{bucket}/open/', '{empty}']"
    (tmp_path / "keys.toml").write_text(key)
    proxy = start_proxy("--keys-file", tmp_path / "keys.toml")
    team = type(origin)(proxy.url, "team", "s")
    (tmp_path / "large").write_bytes(bytes(9 << 20))
    team.run("aws", "s3", "cp", tmp_path / "large", f"s3://{bucket}/open/large")
    team.run("aws", "s3", "mv", f"s3://{bucket}/open/large", f"s3://{bucket}/open/moved")
    assert "moved" in team.run("s5cmd", "ls", f"s3://{bucket}/open/")
    assert send(team, "GET", f"/{bucket}/open/k", {"uploads": ""}).status == 403
    origin.s3.put_object(Bucket=bucket, Key="closed/plan", Body=b"secret")
    for token in ["closed/", "closed/a", "/closed/"]:
        query = {"list-type": "2", "prefix": "open/", "continuation-token": token}
        assert b"plan" not in send(team, "GET", f"/{bucket}", query).body
    assert send(team, "DELETE", f"/{empty}//").status == 403
    with pytest.raises(botocore.exceptions.ClientError, match="AccessDenied"):
        team.s3.delete_objects(Bucket=empty, Delete={"Objects": [{"Key": "/"}]})
