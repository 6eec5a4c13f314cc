import pytest

from tests.end_to_end.harness import Served


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `etda serve` with two workers, for tests that do it no harm."""
    with Served(tmp_path_factory.mktemp("service"), workers=2) as served:
        yield served


@pytest.fixture
def start_service(tmp_path):
    """Start a test's own service, as in `start_service(ETDA_API_KEYS="a,b", api_key="a")`."""
    started = []

    def start(**options):
        folder = tmp_path / f"service-{len(started)}"
        folder.mkdir()
        started.append(Served(folder, **options))
        return started[-1]

    yield start
    for served in started:
        served.stop()
