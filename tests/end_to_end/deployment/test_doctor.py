import os
import shutil
import subprocess

import pytest

from etda_service.launcher.checkup import examine
from tests.end_to_end.harness import ETDA, SystemRedis, environment, free_port

SIMULATOR = """
[simulators.{name}]
command = ["{program}"]
files = ["bin"]
inputs = [{{ type = "json", path = "in.json", parameters = ["u"] }}]
outputs = [{{ type = "numbers", path = "out.txt" }}]
"""
STEPS = """
[simulators.steps]
steps = [
    { type = "run", command = ["python"], environment = { PATH = "" } },
    { type = "run", command = ["./made-earlier"] },
    { type = "run", command = ["absent"] },
]
inputs = [{ type = "json", path = "in.json", parameters = ["u"] }]
outputs = [{ type = "numbers", path = "out.txt" }]
"""


def troubles(**settings):
    """Return each warning and fault as a line."""
    return [
        f"{one.verdict} {part}: {one.text} | {one.remedy}"
        for part, one in examine({name: str(value) for name, value in settings.items()})
        if one.verdict in {"warning", "FAULT"}
    ]


def assert_lines(found, *expected):
    assert len(found) == len(expected), found
    for line, parts in zip(found, expected, strict=True):
        assert all(part in line for part in parts), line


def test_a_running_etda_serve_is_in_order_and_a_folder_without_one_is_not(service, tmp_path):
    def doctor(folder):
        command = [*ETDA, "doctor", "--data-dir", folder]
        return subprocess.run(command, env=environment(), capture_output=True, text=True)

    healthy = doctor(service.data_dir)
    assert (healthy.returncode, healthy.stdout.splitlines()[-1]) == (0, "All is in order.")
    assert not list(service.data_dir.glob("check-*"))

    absent = doctor(tmp_path / "not" / "yet")
    assert absent.returncode == 1
    assert "no etda serve is running" in absent.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
def test_it_says_what_to_change_in_redis(tmp_path):
    server = SystemRedis(tmp_path, appendonly="no", maxmemory_policy="allkeys-lru")
    settings = {"ETDA_REDIS_URL": server.url, "ETDA_DATA_DIR": tmp_path}
    no_worker = ("FAULT workers", "Start etda worker")
    try:
        assert_lines(
            troubles(**settings),
            ("FAULT redis", "Set appendonly yes"),
            ("FAULT redis", "allkeys-lru", "Set maxmemory-policy noeviction"),
            no_worker,
        )
        with server.client() as admin:
            admin.config_set("maxmemory-policy", "noeviction", "appendonly", "yes")
            admin.config_set("appendfsync", "everysec")
            assert_lines(troubles(**settings), ("warning redis", "everysec"), no_worker)
            admin.execute_command("ACL", "SETUSER", "default", "-config")
            assert_lines(troubles(**settings), ("warning redis", "not told"), no_worker)
            admin.execute_command("ACL", "SETUSER", "default", ">secret")
        assert_lines(troubles(**settings), ("FAULT redis", "the right password"))
    finally:
        server.stop()


def test_every_fault_shows_in_one_go(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/good").touch(0o755)
    (tmp_path / "bin/plain").touch(0o644)
    programs = ["sh", "./bin/good", "{here}/bin/good", "no-such-program", "bin/plain", "./model"]
    tables = (SIMULATOR.format(name=f"s{i}", program=one) for i, one in enumerate(programs))
    (tmp_path / "simulators.toml").write_text("".join(tables) + STEPS)

    found = troubles(
        ETDA_REDIS_URL=f"redis://127.0.0.1:{free_port()}",
        ETDA_DATA_DIR=tmp_path / "bin/plain",
        ETDA_SIMULATORS=tmp_path / "simulators.toml",
        ETDA_CORES="many",
        ETDA_MAX_CELLS="-1",
        ETDA_API_KEYS="name:",
        ETDA_EXPIRE_SECS=60,
        PATH=os.environ["PATH"],
    )

    assert_lines(
        found,
        ("FAULT settings: ETDA_CORES", "many"),
        ("FAULT settings: ETDA_MAX_CELLS",),
        ("FAULT settings: ETDA_API_KEYS",),
        ("warning settings: ETDA_EXPIRE_SECS", "ETDA_EXPIRE_SECONDS"),
        ("FAULT redis", "Start Redis"),
        ("FAULT store: ETDA_DATA_DIR", "cannot write"),
        ("FAULT simulator: s3", "not on the PATH"),
        ("FAULT simulator: s4", "chmod +x"),
        ("FAULT simulator: s5", "not among its files"),
        ("warning simulator: steps", "./made-earlier"),
        ("FAULT simulator: steps", "absent is not on the PATH"),
    )
