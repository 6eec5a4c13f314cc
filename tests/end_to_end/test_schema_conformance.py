"""Requests that Schemathesis generates get no 5xx and no undocumented answer."""

import os
import subprocess
import sys
from pathlib import Path

from tests.sample_requests import cubic, small

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


def test_schemathesis_finds_nothing(start_service, tmp_path):
    service = start_service(ETDA_MAX_RUN_SECONDS=20, ETDA_MAX_MEMORY_BYTES=5e8)
    # With real ids, it gets past the 404s.
    done = service.run(small(method={"type": "esmda", "steps": 2}))
    waiting = service.run(cubic(model={"type": "external"}, ensemble_size=2))
    study = {"base": cubic(), "ensemble_sizes": [10], "methods": ["etkf"], "repeats": 1}
    study = service.client.wait_study(service.client.submit_study(study)["id"])["id"]
    ids = {"/jobs/.+/(result|request|plots|logs)": done, "/(ensemble|predictions)": waiting}
    config = [
        f'[[operations]]\ninclude-path-regex = "{path}"\nparameters = {{ id = "{id}" }}\n'
        for path, id in (ids | {"/studies/.+/result": study}).items()
    ]
    (tmp_path / "schemathesis.toml").write_text("".join(config))
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += ["--checks", ",".join(CHECKS), "--seed", "0", "--generation-database", "none"]
    command += ["--suppress-health-check", "all", "--request-timeout", "70"]
    if examples := os.environ.get("FUZZ_EXAMPLES"):
        command += ["--max-examples", examples]
    else:
        command += ["--max-examples", "8", "--phases", "examples,fuzzing"]

    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    print(outcome.stdout[-6000:])
    assert outcome.returncode == 0, outcome.stderr
