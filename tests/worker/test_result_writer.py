import numpy as np
import pytest

from etda_core import Result, assimilate
from etda_worker.store.contents import StoredResult
from etda_worker.store.folder import FolderStore
from etda_worker.store.result_writer import result_writer
from tests.sample_requests import cubic

PRIOR, POSTERIOR = np.random.default_rng(0).random((2, 600, 1000))
AHEAD = {
    "nothing": [],
    "all in turn": [{"prior.k": PRIOR}, {"posterior.k": POSTERIOR, "prior.k": PRIOR}],
    "a member that failed later": [{"prior.k": np.vstack([PRIOR] * 3)}],
    "other values": [{"prior.k": PRIOR, "posterior.k": PRIOR}],
    "another order": [{"posterior.k": POSTERIOR}, {"prior.k": PRIOR}],
}


@pytest.fixture(scope="module")
def result():
    arrays = {"weights": np.ones(600), "posterior.k": POSTERIOR, "prior.k": PRIOR}
    return Result(assimilate(cubic(method={"type": "etkf"})).summary, arrays)


@pytest.mark.parametrize("case", AHEAD)
def test_the_file_is_the_same_whatever_was_written_ahead(tmp_path, result, case):
    stored = StoredResult(FolderStore(tmp_path), "result")
    with result_writer(stored) as writer:
        for arrays in AHEAD[case]:
            writer.write_ahead(arrays)
        writer.save(result)

    result.save(tmp_path / "plain.npz")
    assert stored.store.read(stored.arrays_key) == (tmp_path / "plain.npz").read_bytes()
    assert stored.summary == result.summary


def test_a_job_that_stops_early_leaves_nothing(tmp_path):
    with result_writer(StoredResult(FolderStore(tmp_path), "result")) as writer:
        writer.write_ahead({"prior.k": PRIOR})
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_flush_that_failed_in_the_background_stops_the_save(tmp_path, result, monkeypatch):
    stored = StoredResult(FolderStore(tmp_path), "result")
    with result_writer(stored) as writer:

        def fsync(handle):
            if handle == writer._stream.fileno():
                raise OSError("the disk is gone")

        monkeypatch.setattr("os.fsync", fsync)
        writer.write_ahead({"prior.k": PRIOR})
        with pytest.raises(OSError, match="the disk is gone"):
            writer.save(result)
    assert not (tmp_path / stored.arrays_key).exists()
