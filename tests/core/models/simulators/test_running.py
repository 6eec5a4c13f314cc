import errno
import resource
import shutil

import numpy as np
import pytest

from etda_core.models.simulators.running import LOG_BYTES
from tests.core.models.simulators.kit import register, run


def test_a_run_gives_predictions_and_both_streams_and_leaves_no_folder(tmp_path):
    simulator = register(tmp_path, "echo said; echo warned >&2; echo 1.5 2.5 > out.txt")
    member = run(simulator, tmp_path, names=["a", "b"])
    assert member.predictions.tolist() == [1.5, 2.5]
    assert member.cause is None
    assert member.log == b"said\nwarned\n"
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo 1 2 > out.txt; exit 3", "the simulator exited with code 3"),
        ("echo 1 2 > out.txt; kill -9 $$", "the simulator was ended by signal 9"),
        ("true", "the simulator did not write out.txt"),
        ("mkfifo out.txt", "the simulator did not write out.txt"),
        ("echo 1 oops > out.txt", "out.txt, line 1: 'oops' is not a number"),
        ("echo 1 > out.txt", "out.txt is too short: 1 of 2 numbers"),
        ("echo 1 2 3 > out.txt", "out.txt has 3 numbers for 2 observations"),
        ("echo 1 NaN > out.txt", "the prediction of 'b' is NaN or infinite"),
        ("echo 1e999 1 > out.txt", "the prediction of 'a' is NaN or infinite"),
    ],
)
def test_a_failed_run_has_a_cause_and_no_predictions(tmp_path, script, cause):
    member = run(register(tmp_path, script), tmp_path, names=["a", "b"])
    assert member.predictions is None
    assert member.cause.startswith(cause)
    assert cause.encode() in member.log
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.parametrize("rest", ["sleep 30", "exec >&- 2>&-; sleep 30", "yes"])
def test_a_run_ends_at_its_time_limit_whatever_it_prints(tmp_path, rest):
    simulator = register(tmp_path, f"echo 1 > out.txt; {rest}", time_limit=0.1)
    assert run(simulator, tmp_path).cause == "the simulator timed out after 0.1 s"


def test_a_program_that_cannot_start_is_a_cause_without_its_path(tmp_path):
    member = run(register(tmp_path, command=[str(tmp_path / "absent")]), tmp_path)
    assert member.cause == "the simulator could not be started: No such file or directory"


def test_a_retry_starts_in_a_fresh_folder_and_the_log_has_both_tries(tmp_path):
    script = """
        test -e litter && exit 9
        if mkdir "$ONCE" 2>&-; then echo first; touch litter; exit 1; fi
        echo second; echo 7 > out.txt
    """
    simulator = register(tmp_path, script, retries=1, environment={"ONCE": "{here}/once"})
    member = run(simulator, tmp_path)
    assert member.predictions.tolist() == [7]
    assert member.log.decode().splitlines() == [
        "first",
        "[etda] try 1 of 2 failed: the simulator exited with code 1",
        "second",
    ]


def test_a_member_is_tried_once_more_than_its_retries(tmp_path):
    member = run(register(tmp_path, "echo ran; exit 1", retries=2), tmp_path)
    assert member.log.count(b"ran\n") == 3


def test_a_long_log_keeps_its_head_and_tail(tmp_path):
    script = "echo head; head -c 3000000 /dev/zero; echo tail; echo 1 > out.txt"
    log = run(register(tmp_path, script), tmp_path).log
    assert log.startswith(b"head\n")
    assert log.endswith(b"tail\n")
    assert f"{3_000_010 - LOG_BYTES:,} bytes left out".encode() in log
    assert len(log) < LOG_BYTES + 100


def test_a_simulator_sees_only_the_variables_meant_for_it(tmp_path, monkeypatch):
    for name in ("ETDA_API_KEYS", "AWS_SECRET_ACCESS_KEY", "DATABASE_URL"):
        monkeypatch.setenv(name, "hidden-value")
    monkeypatch.setenv("LICENCE", "inherited")
    simulator = register(tmp_path, "env", environment={"OWN": "set"}, inherit=["LICENCE"])
    log = run(simulator, tmp_path).log
    assert b"hidden-value" not in log
    assert {b"OWN=set", b"LICENCE=inherited"} <= set(log.splitlines())


def test_files_and_folders_are_copied_so_the_originals_cannot_change(tmp_path):
    (tmp_path / "deck" / "include").mkdir(parents=True)
    (tmp_path / "value").write_text("4")
    (tmp_path / "deck" / "include" / "link").symlink_to(tmp_path / "value")
    script = tmp_path / "go.sh"
    script.write_text("#!/bin/sh\ncp deck/include/link out.txt; echo 5 > deck/include/link\n")
    script.chmod(0o555)
    simulator = register(tmp_path, command=["./go.sh"], files=["deck", "go.sh"])
    assert run(simulator, tmp_path).predictions.tolist() == [4]
    assert (tmp_path / "value").read_text() == "4"


def test_an_old_output_among_the_copied_files_is_not_taken_for_a_new_one(tmp_path):
    (tmp_path / "out.txt").write_text("1")
    member = run(register(tmp_path, "true", files=["out.txt"]), tmp_path)
    assert member.cause == "the simulator did not write out.txt"


def test_a_file_that_has_gone_since_loading_is_a_cause(tmp_path):
    (tmp_path / "deck").mkdir()
    simulator = register(tmp_path, files=["deck"])
    shutil.rmtree(tmp_path / "deck")
    assert run(simulator, tmp_path).cause == "the simulator's file deck is absent or unreadable"


def test_no_room_for_the_inputs_is_raised_and_not_blamed_on_the_member(tmp_path):
    simulator = register(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError) as raised:
            run(simulator, tmp_path, {"a": np.ones(1000)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert raised.value.errno == errno.EFBIG
    assert list((tmp_path / "scratch").iterdir()) == []
