"""An S3 server on loopback: moto, behind a front that is as strict as some other stores."""

import base64
import hashlib
import json
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import httpx

from tests.end_to_end.harness import eventually, free_port


class Front(BaseHTTPRequestHandler):
    """Wants Content-MD5 on a batch delete, and lets nothing be put under `closed/`."""

    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        digest = base64.b64encode(hashlib.md5(body).digest()).decode()
        if self.path.endswith("?delete") and self.headers.get("Content-MD5") != digest:
            return self.answer(400, b"<Error><Code>MissingContentMD5</Code></Error>")
        if self.command == "PUT" and "/closed/" in self.path:
            return self.answer(403, b"<Error><Code>AccessDenied</Code></Error>")
        with closing(HTTPConnection("127.0.0.1", self.server.behind)) as moto:
            moto.request(self.command, self.path, body, dict(self.headers))
            response = moto.getresponse()
            return self.answer(response.status, response.read(), response.getheaders())

    def answer(self, status, body, headers=None):
        self.send_response_only(status)
        for name, value in headers or [("Content-Length", len(body))]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_HEAD = do_PUT = do_POST = relay  # noqa: N815


class Bucket:
    def __init__(self, client, url):
        self.client = client
        self.settings = {
            "AWS_ENDPOINT_URL": url,
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "ETDA_STORE_URL": "s3://bucket/etda",
        }

    def keys(self, prefix):
        listing = self.client.list_objects_v2(Bucket="bucket", Prefix=prefix)
        return [entry["Key"] for entry in listing.get("Contents", [])]

    @contextmanager
    def refusing_to_delete(self, key):
        rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
        policy = {"Statement": [rule | {"Resource": f"arn:aws:s3:::bucket/{key}"}]}
        self.client.put_bucket_policy(Bucket="bucket", Policy=json.dumps(policy))
        try:
            yield
        finally:
            self.client.delete_bucket_policy(Bucket="bucket")


@contextmanager
def served_bucket():
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]
    with ExitStack() as stack:
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        stack.callback(stack.enter_context(subprocess.Popen(command, **silent)).terminate)
        front = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Front))
        front.behind = port
        threading.Thread(target=front.serve_forever).start()
        stack.callback(front.shutdown)
        url = f"http://127.0.0.1:{port}"
        eventually(lambda: httpx.get(url))
        given = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        client = boto3.client("s3", region_name="us-east-1", endpoint_url=url, **given)
        stack.callback(client.close)
        client.create_bucket(Bucket="bucket")
        yield Bucket(client, f"http://127.0.0.1:{front.server_port}")
