"""Several keys on one service with one worker: their limits, and their turns."""

import json
import shutil
import time
from pathlib import Path

import pytest

from etda_core import assimilate
from etda_service.client import Client
from tests.end_to_end.harness import Served, eventually
from tests.end_to_end.long_jobs import ENDLESS, long_job
from tests.sample_requests import assert_same_arrays, cubic

STORED = Path(__file__).parents[1] / "format_1/data"
QUOTA = 400_000


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """It starts from a data folder of format 1, whose jobs belong to the name `default`."""
    folder = tmp_path_factory.mktemp("shared")
    shutil.copytree(STORED, folder / "data")
    with Served(
        folder,
        ETDA_API_KEYS="default:old, greedy:greedy, modest:modest, hoarder:hoarder",
        ETDA_MAX_KEY_QUEUE_LENGTH=50,
        ETDA_MAX_KEY_STORED_BYTES=QUOTA,
    ) as served:
        yield served


@pytest.fixture
def client_of(shared):
    clients = []

    def connect(key):
        clients.append(Client(shared.url, api_key=key))
        return clients[-1]

    yield connect
    for client in clients:
        for job in list(client.jobs()):
            client.delete(job["id"])
        client.close()


def post(service, key, path, **body):
    return service.http.post(path, headers={"Authorization": f"Bearer {key}"}, **body)


def table(size):
    rows = "".join(f"{index:094},48,4\n" for index in range(size // 100))
    return f"name,value,std\n{rows}".encode()


def bytes_below(*folders):
    files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    return sum(path.stat().st_size for path in files)


def events(service, message):
    lines = map(json.loads, service.log.read_text().splitlines())
    return [line["job"] for line in lines if line["message"] == message]


def test_records_of_format_1_count_towards_their_keys_bytes(shared):
    def is_idle():
        return shared.metric("etda_queue_depth") + shared.metric("etda_workers_busy") == 0

    eventually(is_idle)
    old = [shared.data_dir / path.relative_to(STORED) for path in STORED.glob("[jf]*/*")]

    refused = post(shared, "old", "/v1/files", content=table(QUOTA))

    assert refused.status_code == 507
    # Superseded checkpoints and rounds take a moment to go.
    stated = int(refused.json()["detail"].split()[3].replace(",", ""))
    assert bytes_below(*old) <= stated <= bytes_below(*old) + 20_000
    assert stated > bytes_below(STORED / "jobs")


def test_a_small_job_starts_by_the_next_checkpoint_of_fifty_long_ones(shared, client_of):
    greedy, modest = client_of("greedy"), client_of("modest")
    running = greedy.submit(ENDLESS)["id"]
    eventually(lambda: greedy.job(running)["status"] == "running")
    queued = [greedy.submit(ENDLESS, idempotency_key=str(n))["id"] for n in range(50)]

    refused = post(shared, "greedy", "/v1/jobs", json=cubic())
    assert (refused.status_code, "Retry-After" in refused.headers) == (429, True)
    assert "50 (ETDA_MAX_KEY_QUEUE_LENGTH)" in refused.json()["detail"]
    assert post(shared, "greedy", "/v1/studies", json={"base": cubic()}).status_code == 429
    assert greedy.submit(ENDLESS, idempotency_key="0")["id"] == queued[0]

    with shared.redis() as records:
        for _ in range(2):
            small = modest.submit(cubic())["id"]
            checkpoints = set()
            while modest.job(small)["started_at"] is None:
                checkpoints.add(records.hget(f"etda:record:{running}", "checkpoint"))
                time.sleep(0.01)
            assert len(checkpoints) <= 2  # the one before, and the next
            assert modest.wait(small)["status"] == "succeeded"

    eventually(lambda: greedy.job(running)["status"] == "running")
    assert greedy.job(running)["attempts"] == 1
    assert events(shared, "gave_way").count(running) == 2
    assert not set(events(shared, "claimed")) & set(queued)


def test_a_job_that_gave_way_has_an_undisturbed_runs_result(shared, client_of):
    greedy, modest = client_of("greedy"), client_of("modest")
    request, expected = long_job()
    long = greedy.submit(request)["id"]
    eventually(lambda: greedy.job(long)["status"] == "running")

    small = modest.wait(modest.submit(cubic())["id"])

    assert small["finished_at"] < greedy.wait(long)["finished_at"]
    assert long in events(shared, "gave_way")
    assert_same_arrays(greedy.arrays(long), expected)
    assert_same_arrays(modest.arrays(small["id"]), assimilate(cubic()).arrays)


def test_a_full_key_gets_507_until_it_deletes_and_others_do_not(shared, client_of):
    hoarder = client_of("hoarder")
    content = table(QUOTA * 3 // 4)
    file = post(shared, "hoarder", "/v1/files", content=content).json()["id"]
    before = set((shared.data_dir / "files").iterdir())
    for body in (content, iter([content])):
        refused = post(shared, "hoarder", "/v1/files", content=body)
        assert (refused.status_code, "Retry-After" in refused.headers) == (507, True)
        assert f"stores {len(content):,} bytes" in refused.json()["detail"]
        assert "400,000 (ETDA_MAX_KEY_STORED_BYTES). Delete" in refused.json()["detail"]
    assert set((shared.data_dir / "files").iterdir()) == before

    # An accepted job keeps its result, even one that takes the key past its limit.
    large = hoarder.wait(hoarder.submit(cubic(ensemble_size=10_000))["id"])["id"]
    assert hoarder.arrays(large)["posterior.u"].size == 10_000
    refused = post(shared, "hoarder", "/v1/jobs", json=cubic())
    stored = len(content) + bytes_below(shared.data_dir / "jobs" / large)
    assert refused.status_code == 507
    assert f"stores {stored:,} bytes" in refused.json()["detail"]
    assert post(shared, "modest", "/v1/files", content=table(1000)).status_code == 201

    hoarder.delete(large)
    shared.http.delete(f"/v1/files/{file}", headers={"Authorization": "Bearer hoarder"})
    assert post(shared, "hoarder", "/v1/files", content=table(QUOTA - 100)).status_code == 201
