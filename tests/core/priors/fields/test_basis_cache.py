import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from etda_core.priors.fields import basis_cache
from tests.core.priors.building import field_spec, prior


def draw(**fields):
    return prior(field_spec(12, 12, **fields)).draw("local", 1, np.arange(3))


def restart():
    basis_cache._bases.clear()


def test_a_restart_decomposes_nothing_and_draws_the_same(monkeypatch):
    first = draw()
    restart()
    monkeypatch.setattr(basis_cache, "decompose", None)
    assert_array_equal(draw(), first)


def test_one_basis_serves_any_mean_std_and_truncation(bases):
    draw(), draw(mean=2.0, std=3.0), draw(modes=4)
    assert len(list(bases.iterdir())) == 1
    draw(range=0.4), draw(covariance="spherical"), draw(grid={"size": [2, 1]})
    assert len(list(bases.iterdir())) == 4


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:],
        lambda data: data.replace(b"(144,)", b"(14 ,)"),
    ],
    ids=["empty", "cut", "one bit", "header"],
)
def test_a_damaged_file_is_rebuilt(damage, bases):
    first = draw()
    (path,) = bases.iterdir()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    restart()
    assert_array_equal(draw(), first)
    assert path.read_bytes() == whole


def test_a_cache_that_cannot_be_written_fails_no_job(bases):
    bases.write_text("a file in the folder's place")
    assert np.isfinite(draw()).all()


def test_the_least_recently_used_file_makes_room(bases, monkeypatch):
    draw(range=0.1)
    (first,) = bases.iterdir()
    draw(range=0.2)
    (second,) = set(bases.iterdir()) - {first}
    os.utime(first, (1, 1))
    os.utime(second, (2, 2))
    monkeypatch.setattr(basis_cache, "DISK_BYTES", 2.5 * first.stat().st_size)
    restart()
    draw(range=0.1), draw(range=0.3)
    assert first.exists()
    assert not second.exists()


def test_memory_holds_a_bounded_number_of_bases(monkeypatch):
    draw()
    (basis,) = basis_cache._bases.values()
    monkeypatch.setattr(basis_cache, "MEMORY_BYTES", 2.5 * basis.nbytes)
    for length in (0.1, 0.5, 0.2, 0.5, 0.3):
        draw(range=length)
    assert len(basis_cache._bases) == 2
    assert basis in basis_cache._bases.values()
