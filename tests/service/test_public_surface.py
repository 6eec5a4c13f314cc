import json
import subprocess
import sys

from etda_service.api.app import schema_text
from tests.end_to_end.harness import ROOT


def test_the_committed_schema_is_the_services():
    committed = json.loads((ROOT / "openapi/openapi.json").read_text())
    assert committed == json.loads(schema_text()), "Run: make openapi"


def test_the_request_types_and_the_command_line_load_no_numerics():
    code = "import sys, etda_core.spec.request, etda_service.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "numba", "fastapi", "celery"} & set(loaded)
