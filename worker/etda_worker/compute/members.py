"""Members whose model is not built in: a registered simulator's, or the client's own."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from etda_core.errors import ComputationError
from etda_core.formats.arrays.npz import write_npz
from etda_core.models.base import ModelOutput
from etda_core.models.simulators.host import Host
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.registry import load_simulators
from etda_core.runs.base import Run
from etda_core.runs.giving_up import cause_of, runs_to_watch, stop_if_hopeless
from etda_core.runs.state import State, outcome
from etda_core.spec.results.document import FORMAT_VERSION
from etda_worker.records.record import Record
from etda_worker.settings import Settings
from etda_worker.store import FileStore
from etda_worker.store.contents import Offer, log_key


def find_simulator(settings: Settings, scratch: Path, run: Run) -> None:
    remedy = "Give every worker the API's ETDA_SIMULATORS."
    if isinstance(model := run.problem.model, SimulatorModel):
        Host(load_simulators(settings.simulators), scratch, remedy).prepare(model)


def run_simulator(store: FileStore, job: Record, run: Run, row: int) -> State:
    keep_log(store, job, run, row, done := run.evaluate(slice(row, row + 1)))
    return done


def keep_log(store: FileStore, job: Record, run: Run, row: int, done: State) -> None:
    """Move it from the outcome to the store."""
    member, (log,) = run.member_ids()[row], done.pop("logs")
    store.write(log_key(job, run.round, member, failed=bool(done["failures"])), log.tobytes())
    if not job.forecast_of:  # whose later rounds are of another model
        with suppress(OSError):  # it then goes with the job
            store.remove(log_key(job, run.round - 1, member, failed=False))


def reason_to_stop(store: FileStore, job: Record, run: Run, row: int, done: State) -> str | None:
    """Note a failure among the job's first runs. The last to do so sees whether all are alike."""
    if row >= runs_to_watch(run) or (cause := cause_of(done)) is None:
        return None
    folder = f"{job.folder}/work/first-failures"
    store.write(f"{folder}/{row}", cause.encode(errors="replace"))
    causes = [store.read(f"{folder}/{name}") for name in sorted(store.names(folder), key=int)]
    try:
        stop_if_hopeless(run, [failed_member(run, one.decode()) for one in causes])
    except ComputationError as error:
        return str(error)
    return None


def failed_member(run: Run, cause: str) -> State:
    return outcome(ModelOutput(np.full((1, len(run.observations)), np.nan), {0: cause}))


def save_offer(store: FileStore, key: str, run: Run) -> None:
    members, names = run.member_ids(), run.observations.table.names
    arrays = {"format_version": FORMAT_VERSION, "step": run.round, "members": members}
    with store.writing(f"{key}.npz") as stream:
        values = {f"parameters.{name}": values for name, values in run.values().items()}
        write_npz(stream, {name: np.array(value) for name, value in arrays.items()} | values)
    offer = Offer(
        members=members,
        dropped=[failure.member for failure in run.failed_members()],
        parameter_names=run.problem.parameters.value_names(),
        observation_count=len(run.observations),
        observation_names=None if names is None else list(names),
        observation_rows=run.observations.table.reading.kept,
    )
    store.write(f"{key}.json", offer.model_dump_json().encode())
