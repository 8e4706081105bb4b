"""moto's S3 and EFS on loopback, with a record of the functions' calls and some failures.

Reads one JSON command a line, answers each with a line, and ends with its input.
"""

import io
import json
import logging
import re
import sys
import threading
from pathlib import Path
from urllib.parse import unquote

import boto3
import jsonschema
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

FUNCTIONS = ("Coordinator", "Minicache", "Optimizer")
SCHEMA = Path(__file__).parents[2] / "docs/recommendation.schema.json"

moto = DomainDispatcherApplication(create_backend_app)
# moto is not safe for threads, and S3's conditional writes are atomic.
lock = threading.Lock()
calls, failures, creating = set(), set(), set()
switches = {"fail": False, "deny": "nothing", "count": 0}


def iam_calls(request):
    """The action, resource and prefix that IAM would check for each thing in the request."""
    path, query = unquote(request.path).lstrip("/"), request.args
    if path == "2015-02-01/file-systems":
        return [("elasticfilesystem:DescribeFileSystems", f"arn:{query['FileSystemId']}", "")]
    if path == "2015-02-01/access-points":
        return [("elasticfilesystem:DescribeAccessPoints", f"arn:{query['AccessPointId']}", "")]
    bucket = f"arn:aws:s3:::{path.partition('/')[0]}"
    if "list-type" in query:
        return [("s3:ListBucket", bucket, query.get("prefix", ""))]
    if "delete" in query:
        keys = re.findall("<Key>(.*?)</Key>", request.get_data(as_text=True))
        return [("s3:DeleteObject", f"{bucket}/{key}", "") for key in keys]
    actions = {"GET": ["s3:GetObject"], "PUT": ["s3:PutObject"]}.get(request.method, ["unknown"])
    if "If-Match" in request.headers:
        actions.append("s3:GetObject")
    return [(action, f"arn:aws:s3:::{path}", "") for action in actions]


def refusal(status, code):
    failures.add(status)
    return Response(f"<Error><Code>{code}</Code><Message>injected</Message></Error>", status)


def forward(request):
    body = request.get_data()
    environ = {**request.environ, "wsgi.input": io.BytesIO(body)}
    return Response.from_app(moto, environ, buffered=True)


@Request.application
def application(request):
    caller = re.search(r"Credential=(\w+)/", request.headers.get("Authorization", ""))
    with lock:
        if not caller or caller[1] not in FUNCTIONS:
            return forward(request)
        calls.update((caller[1], *call) for call in iam_calls(request))
        if switches["deny"] in request.path:
            return refusal(403, "AccessDenied")
        switches["count"] += 1
        if switches["fail"] and request.method == "PUT" and "/manifests/" in request.path:
            if 409 not in failures:
                return refusal(409, "ConditionalRequestConflict")
            if 500 not in failures:
                # The write happens and its answer is lost, so the next attempt gets a 412.
                forward(request)
                return refusal(500, "InternalError")
        elif switches["fail"] and switches["count"] % 29 == 0:
            return refusal(503, "SlowDown")
        response = forward(request)
        if response.status_code == 412:
            failures.add(412)
        if creating & set(request.args.values()):
            response.set_data(response.get_data().replace(b'"available"', b'"creating"'))
        return response


def answer(command, endpoint, s3, efs):
    match command["do"]:
        case "create":
            for bucket in ("logs", "work"):
                s3.create_bucket(Bucket=bucket)
            system = efs.create_file_system(CreationToken="state", ThroughputMode="elastic")[
                "FileSystemId"
            ]
            point = efs.create_access_point(FileSystemId=system)["AccessPointId"]
            return {"endpoint": endpoint, "file_system": system, "access_point": point}
        case "put":
            s3.put_object(Bucket="logs", Key=command["key"], Body=command["text"].encode())
        case "fail_now_and_then":
            switches["fail"] = True
        case "deny":
            switches["deny"] = command["part"]
        case "still_creating":
            creating.add(command["id"])
        case "failures":
            return sorted(failures)
        case "calls":
            return sorted(calls)
        case "schema_errors":
            latest = json.load(s3.get_object(Bucket="work", Key="latest.json")["Body"])
            validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_text()))
            return [error.message for error in validator.iter_errors(latest)]
    return None


def main():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    clients = [boto3.client(service, endpoint_url=endpoint) for service in ("s3", "efs")]
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line), endpoint, *clients)), flush=True)


if __name__ == "__main__":
    main()
