"""Whose work is next, on a real Redis. The test plays the workers, and says how long each took."""

import shutil
import uuid

import pytest

from etda_worker.cores import CorePools
from etda_worker.records.records import Records
from etda_worker.settings import Settings
from tests.end_to_end.harness import SystemRedis

pytestmark = pytest.mark.skipif(not shutil.which("redis-server"), reason="no redis-server")

DONE = {"ending": "succeeded", "result": "result"}
SPREAD = {"ending": "spread", "round": 0, "count": 500, "stage": "sweep"}
SPREAD |= {"fraction": 0, "fraction_after": 1}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = SystemRedis(tmp_path_factory.mktemp("turns"), appendonly="no")
    yield server
    server.stop()


@pytest.fixture
def settings(server):
    with server.client() as client:
        client.flushall()
    return Settings.from_environment({"ETDA_REDIS_URL": server.url, "ETDA_LEASE_SECONDS": "60"})


@pytest.fixture
def records(settings):
    return Records(settings, ["cores"])


def post(records, owner, kind="job"):
    id = uuid.uuid4().hex
    return records.create(0, id=id, kind=kind, folder=f"jobs/{id}", owner=owner).id


def work(records, seconds):
    """Finish the next piece of work, and return its owner."""
    assignment = records.claim()
    records.close(assignment, seconds[assignment.root.owner], **DONE)
    return assignment.root.owner


def test_keys_get_equal_time_whatever_the_length_of_their_jobs(records):
    seconds = {"slow": 20, "quick": 1}
    for owner in seconds:
        for _ in range(100):
            post(records, owner)
    served = [work(records, seconds) for _ in range(84)]
    assert (served.count("slow"), served.count("quick")) == (4, 80)


def test_a_new_key_comes_next_after_the_batch_in_progress(records):
    post(records, "greedy")
    records.close(records.claim(), 0, **SPREAD)
    batch = records.claim()
    small = post(records, "modest")
    records.close(batch, 0, **DONE)
    assert records.claim().record.id == small


def test_two_keys_that_post_in_turn_do_not_starve_a_third(records):
    for owner in ["steady"] * 30 + ["first", "second"]:
        post(records, owner)
    served = []
    for _ in range(30):
        served.append(work(records, dict.fromkeys(["steady", "first", "second"], 1)))
        if served[-1] != "steady":
            post(records, served[-1])
    assert served.count("steady") >= 7


def test_two_long_jobs_swap_places_no_sooner_than_every_ten_seconds(records):
    post(records, "first")
    first = records.claim()
    post(records, "first")
    assert not records.renew(first.record, 100, 100).give_way  # never to its own key
    post(records, "second")
    assert records.renew(first.record, 1, 1).give_way
    records.close(first, 0, ending="gave_way")
    second = records.claim()
    assert not records.renew(second.record, 9, 9).give_way
    assert records.renew(second.record, 1, 10).give_way
    records.close(second, 0, ending="gave_way")
    again = records.claim().record
    assert (again.id, again.attempts) == (first.record.id, 1)


def test_a_studys_job_that_gave_way_goes_on_before_its_next_one_starts(records):
    post(records, "owner", "study")
    records.close(records.claim(), 0, **SPREAD)
    paused = records.claim()
    records.close(paused, 1, ending="gave_way")
    assert records.claim().record.id == paused.record.id


def test_a_key_that_asked_for_little_cannot_shut_out_another_later(records):
    post(records, "light")
    records.claim()
    for _ in range(40):
        post(records, "heavy")
    for _ in range(20):
        work(records, {"heavy": 100})
    for _ in range(20):
        post(records, "light")
    assert "heavy" in [work(records, {"light": 5, "heavy": 5}) for _ in range(4)]


def test_work_that_is_cancelled_in_line_is_never_claimed(records):
    posted = {post(records, "owner") for _ in range(3)}
    running = records.claim()
    cancelled, deleted = posted - {running.record.id}
    assert records.reap("worker")[1] == 2
    records.cancel(cancelled)
    records.delete(deleted)
    records.close(running, 1, **DONE)
    assert (records.claim(), records.reap("worker")[1]) == (None, 0)


def test_workers_share_the_cores_of_their_own_machine_while_they_are_busy(settings):
    pools = CorePools(8)
    here, elsewhere = Records(settings, pools.names), Records(settings, ["other", "machine"])
    for _ in range(3):
        post(here, "owner")
    first = here.claim()
    shares = [pools.share(first.busy), pools.share(elsewhere.claim().busy)]
    second = here.claim()
    shares += [pools.share(second.busy), pools.share(here.renew(first.record, 1, 1).busy)]
    here.close(second, 1, **DONE)
    assert [*shares, pools.share(here.renew(first.record, 1, 2).busy)] == [8, 8, 4, 4, 8]
    assert pools.share([4, 1]) == 2  # four containers on the machine
