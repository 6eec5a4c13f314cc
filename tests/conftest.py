import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# A suite that a script starts in the background ignores Ctrl-C, and so would all that it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Models that call python3 get this one, as if activated. A version manager's shim is far slower.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


@pytest.fixture(scope="session")
def sample_data():
    folder = os.environ.get("ETDA_SAMPLE_DATA")
    if not folder:
        pytest.skip("ETDA_SAMPLE_DATA does not name the folder of public sample files")
    return Path(folder).resolve()
