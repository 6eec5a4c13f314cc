"""Whatever redis-py makes of ETDA_REDIS_URL, Celery makes too, and no other variable counts."""

import shutil
import subprocess
import tempfile
from contextlib import ExitStack

import pytest
import redis

from etda_core import InvalidInputError
from etda_worker.broker import create_celery, wake_workers
from etda_worker.connection import RedisAddress
from tests.end_to_end.harness import Served, SystemRedis, free_port
from tests.sample_requests import cubic

pytestmark = pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")),
    reason="redis-server or openssl is not installed",
)

PASSWORD, QUOTED = "p@ss/w;rd+1", "p%40ss%2Fw%3Brd%2B1"


@pytest.fixture(scope="module")
def server():
    """With a password, on a port, a TLS port and a socket, whose path must be short."""
    with ExitStack() as stack:
        folder, tls_port = stack.enter_context(tempfile.TemporaryDirectory()), free_port()
        pem, key, socket = (f"{folder}/{name}" for name in ("tls.pem", "tls.key", "socket"))
        command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext"
        make = [*command.split(), "subjectAltName=IP:127.0.0.1", "-out", pem, "-keyout", key]
        subprocess.run(make, check=True, capture_output=True)
        tls = {"tls_port": tls_port, "tls_cert_file": pem, "tls_key_file": key}
        server = SystemRedis(
            folder, requirepass=PASSWORD, unixsocket=socket, tls_auth_clients="no", **tls
        )
        stack.callback(server.stop)
        server.places = {"tcp": f"127.0.0.1:{server.port}", "tls": f"127.0.0.1:{tls_port}"}
        server.places |= {"socket": socket, "pem": pem, "password": QUOTED}
        yield server


@pytest.mark.parametrize(
    "url",
    [
        "redis://:{password}@{tcp}/5",
        "redis://default:{password}@{tcp}?db=5",
        "redis://{tcp}/5?password={password}",
        "redis://:{password}@{tcp}/5?socket_timeout=5",
        "redis://:{password}@{tcp}/5?health_check_interval=10",
        "redis://:{password}@{tcp}/5?protocol=2",
        "redis://:{password}@{tcp}/5?protocol=3&client_name=etda&decode_responses=True",
        "rediss://:{password}@{tls}/5?ssl_ca_certs={pem}",
        "unix://:{password}@{socket}?db=5",
        "unix://{socket}?password={password}&db=5",
    ],
)
def test_a_wake_up_arrives_in_the_database_of_the_records(server, url):
    address = RedisAddress.parse(url.format(**server.places))
    with create_celery(address) as app, address.client() as records, server.client(db=5) as fifth:
        fifth.flushdb()
        wake_workers(app)
        records.set("mark", "text")
        assert (fifth.llen("etda"), fifth.get("mark"), records.get("mark")) == (1, "text", "text")


def test_tls_refuses_a_certificate_that_nobody_vouches_for(server, caplog):
    address = RedisAddress.parse("rediss://:{password}@{tls}/6".format(**server.places))
    with create_celery(address) as app, address.client() as records:
        wake_workers(app)
        assert "certificate verify failed" in caplog.text
        with pytest.raises(redis.ConnectionError, match="certificate verify failed"):
            records.ping()


@pytest.mark.parametrize(
    "url",
    [
        "redis://{tcp}?db=7&password={password}&socket_timeout=5&health_check_interval=1&protocol=3",
        "unix://:{password}@{socket}?db=8&protocol=2",
    ],
)
def test_a_job_runs_in_spite_of_celerys_own_variables_and_of_a_failed_wake_up(
    server, url, tmp_path
):
    with ExitStack() as stack:
        other = SystemRedis(tmp_path)
        stack.callback(other.stop)
        names = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
        stray = {f"CELERY_{name}": other.url for name in names}
        watcher, admin = stack.enter_context(other.client()), stack.enter_context(server.client())
        connections = watcher.info()["total_connections_received"]
        url = url.format(**server.places)
        service = stack.enter_context(Served(tmp_path, ETDA_REDIS_URL=url, **stray))

        assert service.ended(service.run(cubic()))["status"] == "succeeded"
        assert '"warning"' not in service.log.read_text()
        assert watcher.info()["total_connections_received"] == connections

        admin.execute_command("ACL", "SETUSER", "default", "-lpush")
        try:
            response = service.http.post("/v1/jobs", json=cubic())
        finally:
            admin.execute_command("ACL", "SETUSER", "default", "+lpush")
        assert response.status_code == 202
        assert service.ended(response.json()["id"])["status"] == "succeeded"
        log = service.log.read_text()
        assert "A wake-up was not sent" in log
        assert PASSWORD not in log
        assert QUOTED not in log


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "is not set"),
        ("amqp://:secret@127.0.0.1", "is not a Redis URL"),
        ("redis://:secret/x@127.0.0.1", "write / . # as %2F"),
        ("redis://:secret@127.0.0.1/jobs", "not a database's number"),
        ("redis://:secret@127.0.0.1?db=five", "has a bad value for db"),
        ("redis://127.0.0.1?pasword=secret", "pasword is not an option of redis://"),
        ("redis://:secret@127.0.0.1?protocol=4", "protocol must be either 2 or 3"),
        ("unix://:secret@run/redis.sock", "three slashes"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause_and_without_its_password(url, cause):
    with pytest.raises(InvalidInputError, match=f"ETDA_REDIS_URL.*{cause}") as refusal:
        RedisAddress.parse(url)
    assert "secret" not in str(refusal.value)
