import pytest

from etda_core.priors.fields import basis_cache, decomposition


@pytest.fixture(autouse=True)
def bases(tmp_path, monkeypatch):
    """Start with empty caches, and give the folder of the one on disk."""
    monkeypatch.setattr(basis_cache, "cache_directory", lambda: tmp_path)
    monkeypatch.setattr(basis_cache, "_bases", {})
    return tmp_path / "bases"


@pytest.fixture
def treat_as_large(monkeypatch):
    """Return a call that sends grids small enough to check in full down the large grids' path."""
    return lambda: monkeypatch.setattr(decomposition, "_DENSE_WORK", 0)
