"""Real services for tests and benchmarks: `etda serve`, or its roles one by one."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import redis

from etda_service.client import Client

ROOT = Path(__file__).parents[2]
ETDA = [sys.executable, "-m", "etda_service"]


def environment(**settings):
    """This process's environment, with no etda setting but the caches and those given."""
    kept = {"ETDA_CACHE_DIR", "ETDA_SAMPLE_DATA"}
    clean = {
        name: value
        for name, value in os.environ.items()
        if name in kept or not name.startswith(("ETDA_", "AWS_"))
    }
    return clean | {name: str(value) for name, value in settings.items()}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=60, pause=0.05):
    """Return the first true value of `condition()`."""
    end = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError, redis.ConnectionError, psutil.NoSuchProcess):
            if value := condition():
                return value
        if time.monotonic() > end:
            raise AssertionError(f"Not so after {seconds} s")
        time.sleep(pause)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Deployment:
    """What tests do with any running service."""

    def connect(self, url, api_key=None):
        self.url = url
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self.http = httpx.Client(base_url=url, timeout=120, headers=headers)
        self.client = Client(url, api_key=api_key)

    def disconnect(self):
        self.http.close()
        self.client.close()

    def run(self, request):
        """Return the id of a job that has succeeded."""
        return self.client.wait(self.client.submit(request)["id"], timeout=500)["id"]

    def ended(self, id):
        def status():
            job = self.http.get(f"/v1/jobs/{id}", params={"wait": 5}).json()
            return job["status"] in {"succeeded", "failed", "cancelled"} and job

        return eventually(status, 500)

    def upload(self, name, content, **query):
        response = self.http.post("/v1/files", params={"name": name, **query}, content=content)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def metric(self, name):
        return float(re.search(rf"^{name} (.+)$", self.http.get("/metrics").text, re.M)[1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Served(Deployment):
    """`etda serve`. Settings are environment variables; `api_key` is what this side sends."""

    def __init__(self, folder, *, workers=1, api_key=None, command=ETDA, **settings):
        self.data_dir = Path(folder) / "data"
        self.log = Path(folder) / "service.log"
        self.port = free_port()
        self.command = [*command, "serve", "--port", str(self.port), "--workers", str(workers)]
        self.command += ["--data-dir", str(self.data_dir)]
        self.environment = environment(**settings)
        self.start()
        self.connect(f"http://127.0.0.1:{self.port}", api_key)

    def start(self):
        with self.log.open("ab") as log:
            self.process = psutil.Popen(
                self.command,
                env=self.environment,
                cwd=self.log.parent,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        line = self.process.stdout.readline()
        self.process.stdout.close()
        assert re.search(r"ready at http://127\.0\.0\.1:", line), self.log.read_text()

    def everything(self):
        return [self.process, *self.process.children(recursive=True)]

    def parts(self, role):
        """Return the live processes of a role: api, worker, compute or redis."""
        word = {"compute": "etda_worker.compute", "redis": "valkey-server"}.get(role, role)
        found = []
        for process in self.process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                words = " ".join(process.cmdline()).split()
                if any(one == word or one.endswith(f"/{word}") for one in words):
                    found.append(process)
        return found

    @property
    def redis_url(self):
        return self.environment.get("ETDA_REDIS_URL") or (self.data_dir / "redis/url").read_text()

    def redis(self):
        return redis.Redis.from_url(self.redis_url, decode_responses=True)

    @contextmanager
    def extra_worker(self):
        """Yield a function that starts `etda worker` beside the service, until the block ends."""
        workers = []

        def start(**settings):
            shared = {"ETDA_REDIS_URL": self.redis_url, "ETDA_DATA_DIR": str(self.data_dir)}
            with self.log.open("ab") as log:
                variables = self.environment | shared | settings
                workers.append(psutil.Popen([*ETDA, "worker"], env=variables, stderr=log))

        try:
            yield start
        finally:
            for worker in workers:
                worker.terminate()
                worker.wait(20)

    def stop(self):
        self.disconnect()
        if self.process.poll() is None:
            everything = self.everything()
            self.process.send_signal(signal.SIGINT)
            with suppress(psutil.TimeoutExpired):
                self.process.wait(20)
            kill(*everything)
        self.process.wait()


class SystemRedis:
    """Debian's redis-server, on loopback, set up as the docs say but for the options given."""

    def __init__(self, folder, **options):
        self.folder = Path(folder) / "redis"
        self.folder.mkdir()
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.options = {"bind": "127.0.0.1", "port": self.port, "dir": self.folder, "save": ""}
        self.options |= {"appendonly": "yes", "appendfsync": "always"} | options
        self.start()

    def start(self):
        command = ["redis-server"]
        for name, value in self.options.items():
            command += [f"--{name.replace('_', '-')}", str(value)]
        self.process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        with self.client() as client:
            eventually(client.ping)

    def client(self, db=0):
        password = self.options.get("requirepass")
        return redis.Redis("127.0.0.1", self.port, db, password, decode_responses=True)

    def stop(self):
        kill(self.process)
        self.process.wait()
