"""The compose file, without an engine: validated, and its commands run as processes."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from importlib.metadata import files
from pathlib import Path

import psutil
import pytest

from etda_core import assimilate
from etda_service.client import Client
from tests.end_to_end.harness import ROOT, environment, eventually, free_port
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


@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
def test_its_commands_settings_and_health_checks_make_a_working_service(services, tmp_path):
    api_port, redis_port = str(free_port()), str(free_port())
    # All that an engine would provide: addresses and volumes.
    places = {"redis:6379": f"127.0.0.1:{redis_port}", "0.0.0.0": "127.0.0.1", "8000": api_port}
    places |= {"/data": str(tmp_path / "data"), "/cache": str(tmp_path / "cache")}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def here(text):
        old = next((old for old in places if old in text), None)
        return text.replace(old, places[old]) if old else text

    def start(stack, name, arguments=(), check_arguments=()):
        service = services[name]
        settings = {key: here(value) for key, value in service.get("environment", {}).items()}
        options = {"env": environment(PATH=path, **settings), "cwd": tmp_path}
        process = psutil.Popen([*map(here, service["command"]), *arguments], **options)
        stack.callback(process.wait, 20)
        stack.callback(process.terminate)
        program, *rest = map(here, service["healthcheck"]["test"][1:])
        check = [program, *check_arguments, *rest]
        eventually(lambda: subprocess.run(check, **options).returncode == 0, pause=0.5)

    request = small("layered", method={"type": "importance_sampling"})
    with ExitStack() as stack, Client(f"http://127.0.0.1:{api_port}") as client:
        start(stack, "redis", ["--bind", "127.0.0.1", "--port", redis_port], ["-p", redis_port])
        start(stack, "api")
        for _ in range(services["worker"]["deploy"]["replicas"]):
            start(stack, "worker")

        id = client.wait(client.submit(request)["id"], timeout=200)["id"]

        assert_same_arrays(client.arrays(id), assimilate(request).arrays)
        assert (tmp_path / "appendonlydir").is_dir()
