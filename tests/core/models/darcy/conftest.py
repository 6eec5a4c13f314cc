import pytest

from etda_core.models.darcy import model


@pytest.fixture(params=["batched", "library"])
def each_solver(request, monkeypatch):
    if request.param == "library":
        monkeypatch.setattr(model, "BATCHED_CELLS", 0)
    return request.param
