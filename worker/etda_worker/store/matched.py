"""The finished job that a forecast starts from."""

from etda_core.problem.forecast import MatchedJob
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest
from etda_worker.store import FileStore
from etda_worker.store.contents import StoredRequest, StoredResult


def load_matched(store: FileStore, id: str, result_folder: str) -> MatchedJob:
    stored = StoredRequest.load(store, f"jobs/{id}")
    result = StoredResult(store, result_folder)
    return MatchedJob(id, parse(JobRequest, stored.request), result.summary, result.arrays)
