import io
import tracemalloc

import numpy as np
import pytest

from etda_core.formats.arrays.npz import Archive, Entry, iter_rows, open_npz, write_npz

GRID = np.arange(60.0).reshape(5, 4, 3)
ARRAYS = {
    "prior.log_k": GRID,
    "transposed": GRID.T,
    "strided": GRID[::2, :, 1],
    "broadcast": np.broadcast_to(2.0, (3, 2)),
    "members": np.array(["base", "é"]),
    "flags": np.array([True, False]),
    "format_version": np.array(1),
    "scalar text": np.array("ü"),
    "größe": np.empty((0, 4)),
}


class Pipe(io.RawIOBase):
    """A stream that cannot seek or tell."""

    def __init__(self, sink):
        self.sink = sink

    def write(self, data):
        return self.sink.write(data)


def store(path, arrays, wrap=lambda stream: stream):
    with path.open("wb") as stream:
        write_npz(wrap(stream), arrays)
    return path


@pytest.mark.parametrize("wrap", [lambda stream: stream, Pipe])
def test_numpy_and_the_maps_give_back_what_was_written(tmp_path, wrap):
    path = store(tmp_path / "a.npz", ARRAYS, wrap)
    mapped = open_npz(path)
    assert list(mapped) == list(ARRAYS)
    with np.load(path) as loaded:
        for key, array in ARRAYS.items():
            np.testing.assert_array_equal(loaded[key], array, strict=True)
            np.testing.assert_array_equal(mapped[key], array, strict=True)
            assert not mapped[key].flags.writeable
            assert not array.size or mapped[key].ctypes.data % 64 == 0


def test_the_same_arrays_give_the_same_bytes(tmp_path, monkeypatch):
    first = store(tmp_path / "a.npz", ARRAYS).read_bytes()
    monkeypatch.setattr("time.time", lambda: 2e9)
    assert store(tmp_path / "b.npz", ARRAYS).read_bytes() == first


def test_objects_are_never_pickled():
    with pytest.raises(TypeError, match="pickle"):
        write_npz(io.BytesIO(), {"names": np.array([None])})


def test_large_arrays_are_written_without_a_copy(tmp_path):
    large = np.ones((2000, 1000))
    tracemalloc.start()
    store(tmp_path / "a.npz", {"plain": large, "transposed": large.T})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < large.nbytes / 4


@pytest.mark.parametrize(("max_bytes", "rows"), [(1, [1] * 5), (200, [2, 2, 1]), (10**6, [5])])
def test_rows_come_in_blocks_of_bounded_size(tmp_path, max_bytes, rows):
    blocks = list(iter_rows(store(tmp_path / "a.npz", ARRAYS), "prior.log_k", max_bytes))
    assert [len(block) for block in blocks] == rows
    np.testing.assert_array_equal(np.concatenate(blocks), GRID)


def test_a_directory_beyond_four_gigabytes_is_found(tmp_path):
    archive = Archive()
    archive.size = 2**32 + 64
    with (tmp_path / "sparse.npz").open("wb") as stream:
        stream.seek(archive.size)
        stream.writelines([*archive.add(Entry.of("far", GRID)), archive.end()])
    assert (tmp_path / "sparse.npz").stat().st_size == archive.size
    np.testing.assert_array_equal(open_npz(tmp_path / "sparse.npz")["far"], GRID)
