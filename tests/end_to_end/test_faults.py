"""Every accepted job ends once, with an undisturbed run's result, whatever is killed."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import httpx
import psutil
import pytest

from etda_core import assimilate
from tests.end_to_end.harness import Served, SystemRedis, eventually, is_alive, kill
from tests.end_to_end.long_jobs import ENDLESS, long_job
from tests.sample_requests import assert_same_arrays, cubic, cubic_response

RESUME_SECONDS = 15


def record(service, id):
    with service.redis() as records:
        return records.hgetall(f"etda:record:{id}")


def logged(service, id):
    return [json.loads(line) for line in service.log.read_text().splitlines() if id in line]


@contextmanager
def long_job_under_way(service, *, attempts):
    """Start the job, let the test do its harm after a checkpoint, and check how the job ends."""
    request, expected = long_job()
    id = service.client.submit(request)["id"]
    eventually(lambda: "checkpoint" in record(service, id))
    yield id
    job = service.client.wait(id, timeout=120)
    assert job["attempts"] in attempts
    assert_same_arrays(service.client.arrays(id), expected)
    eventually(lambda: [line["message"] for line in logged(service, id)].count("succeeded") == 1)
    assert len(list((service.data_dir / "jobs" / id).glob("result-*"))) == 1


def assert_resumes_from_its_checkpoint(service, id):
    eventually(lambda: record(service, id)["token"] != "1", RESUME_SECONDS)
    (resumed,) = eventually(lambda: [line for line in logged(service, id) if "step" in line])
    assert resumed["step"] > 0


class Faults:
    """The faults in which Redis plays a part. A subclass says which Redis."""

    @pytest.fixture(scope="class")
    @classmethod
    def service(cls, tmp_path_factory):
        with ExitStack() as stack:
            yield cls.deploy(stack, tmp_path_factory.mktemp("faults"))

    def test_a_killed_redis_costs_no_attempt(self, service):
        with long_job_under_way(service, attempts={1}):
            kill(self.redis_process(service))
            self.restart_redis(service)
        assert service.run(cubic())

    def test_while_redis_hangs_the_api_answers_503_in_time(self, service):
        with long_job_under_way(service, attempts={1}) as id:
            (server := self.redis_process(service)).suspend()
            try:
                for method, path in [("GET", f"/v1/jobs/{id}"), ("POST", "/v1/jobs")]:
                    response = service.http.request(method, path, json=cubic(), timeout=3)
                    assert (response.status_code, "Retry-After" in response.headers) == (503, True)
                assert service.http.get("/readyz", timeout=3).status_code == 503
                assert service.http.get("/healthz").is_success
            finally:
                server.resume()

    def test_everything_killed_at_once(self, service):
        external = cubic(method={"type": "esmda", "steps": 2})
        waiting = service.run(external | {"model": {"type": "external"}})
        with long_job_under_way(service, attempts={2}) as id:
            queued = service.client.submit(cubic())["id"]
            kill(self.redis_process(service), *service.everything())
            service.process.wait()
            self.restart_redis(service)
            service.start()
            assert_resumes_from_its_checkpoint(service, id)
        assert service.ended(queued)["status"] == "succeeded"
        service.client.run_external(waiting, cubic_response)
        assert_same_arrays(service.client.arrays(waiting), assimilate(external).arrays)

    def test_a_frozen_worker_that_wakes_too_late_changes_nothing(self, service):
        frozen = service.parts("worker") + service.parts("compute")
        with (
            service.extra_worker() as start_worker,
            long_job_under_way(service, attempts={2}) as id,
        ):
            for process in frozen:
                process.suspend()
            try:
                start_worker()
                finished = service.ended(id)
            finally:
                for process in frozen:
                    process.resume()
            eventually(lambda: "claim gone" in [line["message"] for line in logged(service, id)])
            assert service.client.job(id) == finished

    def test_a_lost_message(self, service):
        (worker,) = service.parts("worker")
        worker.suspend()
        try:
            with service.redis() as broker:
                # A pop that the frozen worker had begun would still receive the message.
                eventually(lambda: broker.info("clients")["blocked_clients"] == 0)
                id = service.client.submit(cubic())["id"]
                assert broker.delete("etda") == 1
        finally:
            worker.resume()
        assert service.client.wait(id, timeout=RESUME_SECONDS)["attempts"] == 1

    def test_sigterm_hands_the_job_back_at_no_cost(self, service):
        with long_job_under_way(service, attempts={1}) as id:
            service.parts("worker")[0].terminate()
            eventually(lambda: "handed_back" in [line["message"] for line in logged(service, id)])
            assert_resumes_from_its_checkpoint(service, id)

    def test_a_full_disk_refuses_new_work_and_only_delays_the_accepted(self, tmp_path):
        disk = tmp_path / "data"
        disk.mkdir()
        mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", str(disk)]
        if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("making a small disk needs the right to mount one")
        with ExitStack() as stack:
            stack.callback(subprocess.run, ["umount", "--lazy", str(disk)], check=True)
            service = self.deploy(stack, tmp_path)
            with long_job_under_way(service, attempts={1, 2}) as id:
                with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
                    while True:
                        filler.write(bytes(4096))
                large = cubic(observations={"values": [48.0] * 100_000, "std": 4})
                refused = service.http.post("/v1/jobs", json=large)
                assert refused.status_code in {503, 507}
                assert "Retry-After" in refused.headers
                eventually(lambda: "No space left" in service.log.read_text())
                (disk / "filler").unlink()
            assert [job["id"] for job in service.client.jobs()] == [id]


class TestOnTheEmbeddedServer(Faults):
    @staticmethod
    def deploy(stack, folder):
        return stack.enter_context(Served(folder))

    def redis_process(self, service):
        return service.parts("redis")[0]

    def restart_redis(self, service):
        """etda serve does."""

    def test_a_killed_compute_process(self, service):
        with long_job_under_way(service, attempts={2}) as id:
            kill(*service.parts("compute"))
            assert_resumes_from_its_checkpoint(service, id)

    def test_a_killed_worker_takes_its_compute_process_along(self, service):
        with long_job_under_way(service, attempts={2}) as id:
            (compute,) = service.parts("compute")
            kill(*service.parts("worker"))
            eventually(lambda: not is_alive(compute), 2)
            assert_resumes_from_its_checkpoint(service, id)

    def test_a_killed_api(self, service):
        with long_job_under_way(service, attempts={1}):
            kill(*service.parts("api"))

    def test_a_job_that_keeps_killing_its_process_fails_after_three_attempts(self, service):
        id = service.client.submit(ENDLESS)["id"]
        for attempt in (1, 2, 3):
            eventually(lambda attempt=attempt: service.client.job(id)["attempts"] == attempt)
            eventually(lambda: service.parts("compute"))[0].send_signal(signal.SIGSEGV)
        job = service.ended(id)
        assert (job["status"], job["attempts"]) == ("failed", 3)
        assert "SIGSEGV" in job["error"]["message"]

    def test_cancelling_stops_the_computation_within_two_seconds(self, service):
        id = service.client.submit(ENDLESS)["id"]
        eventually(lambda: service.client.job(id)["progress"]["fraction"] > 0)
        (compute,) = service.parts("compute")
        service.client.cancel(id)
        eventually(lambda: not is_alive(compute), 2)

    def test_a_data_folder_in_use_is_refused(self, service):
        command = [*service.command, "--port", "0"]
        second = subprocess.run(command, env=service.environment, capture_output=True, text=True)
        assert second.returncode == 1
        assert "already in use" in second.stderr

    def test_redis_has_no_port_and_nothing_listens_beyond_loopback(self, service):
        sockets = [one for part in service.everything() for one in part.net_connections("inet")]
        listening = {one.laddr for one in sockets if one.status == psutil.CONN_LISTEN}
        assert listening == {("127.0.0.1", service.port)}

    @pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
    def test_serve_leaves_no_orphan_and_its_job_goes_on_after_a_restart(self, service, number):
        with long_job_under_way(service, attempts={1} if number == signal.SIGINT else {1, 2}):
            everything = service.everything()
            service.process.send_signal(number)
            assert service.process.wait(20) == (0 if number == signal.SIGINT else -number)
            eventually(lambda: not any(map(is_alive, everything)), 10)
            with pytest.raises(httpx.ConnectError):
                httpx.get(f"{service.url}/healthz")
            service.start()


@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
class TestOnDebiansRedis(Faults):
    @staticmethod
    def deploy(stack, folder):
        server = SystemRedis(folder)
        stack.callback(server.stop)
        service = stack.enter_context(Served(folder, ETDA_REDIS_URL=server.url))
        service.server = server
        return service

    def redis_process(self, service):
        return service.server.process

    def restart_redis(self, service):
        service.server.process.wait()
        if service.process.poll() is None:
            assert service.http.get("/v1/jobs", timeout=3).status_code == 503
        service.server.start()
