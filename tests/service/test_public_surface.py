import json
import subprocess
import sys

import etda_core
from etda_service import client
from etda_service.api.app import schema_text
from tests.end_to_end.harness import ROOT

# Released names: add to these, never remove.
RELEASED = {
    etda_core: """ComputationError EtdaError InvalidInputError Observations Result assimilate
        effective_sample_size etkf etpf example importance_weights kullback_leibler letkf letpf""",
    client: "Client JobError ServiceError",
}


def test_the_committed_schema_is_the_services():
    committed = json.loads((ROOT / "openapi/openapi.json").read_text())
    assert committed == json.loads(schema_text()), "Run: make openapi"


def test_the_public_names_are_the_released_ones():
    for module, names in RELEASED.items():
        assert sorted(module.__all__) == names.split()
        assert all(callable(getattr(module, name)) for name in module.__all__)


def test_the_request_types_and_the_command_line_load_no_numerics():
    code = "import sys, etda_core.spec.request, etda_service.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "numba", "fastapi", "celery"} & set(loaded)
