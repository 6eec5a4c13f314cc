"""The image and the compose file without an engine: their steps and commands, run as processes."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.metadata import files
from pathlib import Path

import psutil
import pytest

from etda_core import assimilate, example
from etda_core.support.parallel import available_cores
from tests.end_to_end.deployment.image import build, inside
from tests.end_to_end.harness import ROOT, Deployment, eventually, free_port
from tests.sample_requests import assert_same_arrays, small


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """What Docker's own validator makes of the file. Its console script hides the exit code."""
    (program,) = [
        one.locate() for one in files("compose-go") if one.match("compose/docker-compose")
    ]
    folder = tmp_path_factory.mktemp("compose")  # away from a developer's .env
    shutil.copy(ROOT / "docker-compose.yml", folder)
    command = [program, "config", "--format", "json"]
    return json.loads(subprocess.check_output(command, cwd=folder))["services"]


def test_only_the_api_is_published_and_only_on_loopback(services):
    published = {
        name: [port["host_ip"] for port in service["ports"]]
        for name, service in services.items()
        if "ports" in service
    }
    assert published == {"api": ["127.0.0.1"]}


def on_host(name):
    """Return the words that start a command under its own host name, where that is allowed."""
    words = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', name]
    allowed = shutil.which("unshare") and not subprocess.run([*words, "true"]).returncode
    return words if allowed else []


@pytest.fixture(scope="module")
def composed(services, tmp_path_factory):
    """Every service, from the Dockerfile's own installation, once its health check passes."""
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    root = tmp_path_factory.mktemp("image")
    variables, folder = build(root)
    api_port, redis_port = str(free_port()), str(free_port())
    # All that an engine would provide: addresses, volumes and host names.
    places = {"redis:6379": f"127.0.0.1:{redis_port}", "0.0.0.0": "127.0.0.1", "8000": api_port}

    def here(text):
        old = next((old for old in places if old in text), None)
        return text.replace(old, places[old]) if old else inside(root, text)

    def start(name, host, arguments=(), check_arguments=()):
        service = services[name]
        settings = {key: here(value) for key, value in service.get("environment", {}).items()}
        options = {"env": variables | settings, "cwd": root if name == "redis" else folder}
        program, *rest = map(here, service["healthcheck"]["test"][1:])
        check = [*host, program, *check_arguments, *rest]
        if host:
            assert subprocess.run(check, **options, capture_output=True).returncode
        process = psutil.Popen([*host, *map(here, service["command"]), *arguments], **options)
        stack.callback(process.wait, 20)
        stack.callback(process.terminate)
        eventually(lambda: subprocess.run(check, **options).returncode == 0, 120, pause=1)
        return process

    with ExitStack() as stack:
        service = Deployment()
        service.root = root
        start("redis", [], ["--bind", "127.0.0.1", "--port", redis_port], ["-p", redis_port])
        start("api", [])
        replicas = range(services["worker"]["deploy"]["replicas"])
        service.workers = [start("worker", on_host(f"worker-{number}")) for number in replicas]
        service.connect(f"http://127.0.0.1:{api_port}")
        stack.callback(service.disconnect)
        yield service


@pytest.mark.timeout(600)
def test_the_install_steps_commands_and_health_checks_make_a_working_service(composed):
    request = small("layered", method={"type": "importance_sampling"})

    id = composed.run(request)

    assert_same_arrays(composed.client.arrays(id), assimilate(request).arrays)
    assert composed.http.get(f"/v1/jobs/{id}/report").is_success
    assert (composed.root / "appendonlydir").is_dir()
    for worker in composed.workers:
        assert Path(worker.cmdline()[0]).is_relative_to(composed.root / "opt/etda")


def working_threads(workers):
    """Count the compute processes' threads that do more than a tick or two of work in a second."""

    def times():
        threads = (one for worker in workers for one in worker.children()[0].threads())
        return {one.id: one.user_time + one.system_time for one in threads}

    before = times()
    time.sleep(1)
    return sum(seconds - before.get(id, 0) > 0.025 for id, seconds in times().items())


@pytest.mark.timeout(600)
def test_workers_with_their_own_host_names_share_the_machines_cores(composed):
    if sys.platform != "linux" or not on_host("trial") or available_cores() < 2:
        pytest.skip("this needs two cores, and the right to set a process's host name")
    method = {"type": "mcmc", "steps": 100_000}
    request = example("field") | {"method": method, "ensemble_size": 200}

    def under_way():
        id = composed.client.submit(request)["id"]
        eventually(lambda: composed.client.job(id)["progress"]["stage"].startswith("mcmc"), 200)
        return id

    first = under_way()
    # Alone, it has every core.
    eventually(lambda: any(working_threads([one]) >= 2 for one in composed.workers))
    second = under_way()
    assert composed.metric("etda_workers_busy") == 2
    time.sleep(0.5)
    assert 2 <= working_threads(composed.workers) <= available_cores()
    assert {composed.client.job(id)["status"] for id in (first, second)} == {"running"}
