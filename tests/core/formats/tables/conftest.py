import pytest

from tests.core.formats.tables.kit import WAYS, Saver


@pytest.fixture(params=WAYS)
def save(request, tmp_path):
    return Saver(tmp_path, request.param)
