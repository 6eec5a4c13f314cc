"""Taking an assignment as far as it can go in this process."""

import logging
import time
import uuid
from collections.abc import Iterator
from typing import Any, TypeAlias

from etda_core.errors import ComputationError, required
from etda_core.problem import Problem
from etda_core.problem.forecast import Forecast
from etda_core.runs.base import Run
from etda_core.runs.ensemble import EnsembleRun
from etda_core.runs.forecast import ForecastRun
from etda_core.runs.local import start_run
from etda_core.runs.state import State, load_state, save_state
from etda_core.spec.parsing import parse
from etda_core.spec.request import ForecastRequest, JobRequest
from etda_core.spec.study import StudyRequest
from etda_core.studies.plan import StudyPlan
from etda_core.support.parallel import use_cores
from etda_worker.compute.link import Link
from etda_worker.compute.members import (
    failed_member,
    find_simulator,
    reason_to_stop,
    run_simulator,
    save_offer,
)
from etda_worker.records.record import Assignment, Outcome, Record
from etda_worker.settings import Settings
from etda_worker.store import open_store
from etda_worker.store.contents import StoredRequest, StoredResult
from etda_worker.store.matched import load_matched
from etda_worker.store.result_writer import ResultWriter, result_writer

Ending: TypeAlias = dict[str, Any]
"""The arguments of one of the `endings` in records.lua."""

SPREAD_FROM_BATCHES = 3
_CHECKPOINT_SECONDS = 1.0
_CHECKPOINT_SHARE = 0.05
"""The most of a job's time that goes to saving checkpoints."""

log = logging.getLogger("etda.compute")


class Runner:
    def __init__(self, settings: Settings, link: Link) -> None:
        self._settings = settings
        self._store = open_store(settings)
        self._link = link
        # Batches of one round, and jobs of one study, tend to come one after another.
        self._spread_run: dict[str, Run] = {}
        self._plan: dict[str, StudyPlan] = {}

    def work_on(self, assignment: Assignment) -> Ending:
        with use_cores(self._link.cores):
            if assignment.record.kind == "batch":
                return self._batch(assignment)
            self._spread_run.clear()
            if assignment.record.kind == "study":
                return self._study(assignment)
            return self._job(assignment)

    def _job(self, assignment: Assignment) -> Ending:
        record = assignment.record
        run = self._restore(assignment.lineage)
        if assignment.outcomes and record.round == run.step:
            run.tell(self._batch_outcomes(run, assignment.outcomes))
        elif record.checkpoint is not None:
            log.info("resumed", extra={"job": assignment.root.id, "step": run.step})
        if record.parent is None:
            stored = StoredResult(self._store, f"{record.folder}/result-{record.token}")
            with result_writer(stored) as writer:
                ending = self._advance(run, record, writer)
                return ending or {"ending": "succeeded", "result": writer.save(run.result())}
        if ending := self._advance(run, record, None):
            return ending
        result = run.result()
        study, reference = assignment.root, assignment.reference
        first_round = self._load(reference.file) if reference and reference.file else None
        plan = self._study_plan(study)
        summary = plan.summarise(required(study.round), record.index, result, first_round)
        return self._succeed_with(summary, record)

    def _advance(self, run: Run, record: Record, writer: ResultWriter | None) -> Ending | None:
        """Take steps until the run is done, or return why it goes no further here."""
        next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
        while not run.done:
            if ending := self._hand_out(run, record):
                return ending
            if writer and isinstance(run, EnsembleRun):
                with run.timed("model"):
                    writer.write_ahead(run.settled_arrays())
            run.advance(self._report)
            if not run.done and (start := time.monotonic()) >= next_checkpoint:
                checkpoint = self._checkpoint(run, record)
                pause = (time.monotonic() - start) / _CHECKPOINT_SHARE
                if self._link.must_give_way(checkpoint):
                    return {"ending": "gave_way"}
                next_checkpoint = time.monotonic() + max(_CHECKPOINT_SECONDS, pause)
        self._report(*run.progress())
        return None

    def _hand_out(self, run: Run, record: Record) -> Ending | None:
        """Give this step to the client or to all workers, unless it is best done here."""
        place, count = run.problem.abilities.runs, len(run.batches())
        if place not in {"client", "command"} and count < SPREAD_FROM_BATCHES:
            return None
        fraction, stage = run.progress()
        ending = {"round": run.step, "fraction": fraction, "stage": stage}
        ending["checkpoint"] = self._checkpoint(run, record)
        if place == "client":
            offer = f"{record.folder}/work/round-{run.step}/offer-{record.token}"
            save_offer(self._store, offer, run)
            stage = f"waiting for the predictions of step {run.step}"
            return ending | {"ending": "waiting", "offer": offer, "stage": stage}
        return ending | {"ending": "spread", "count": count, "fraction_after": run.progress(1.0)[0]}

    def _batch(self, assignment: Assignment) -> Ending:
        record, job = assignment.lineage[:2]
        if (checkpoint := required(job.checkpoint)) not in self._spread_run:
            self._spread_run.clear()
            run = self._restore(assignment.lineage[1:])
            if run.problem.abilities.runs == "command":
                find_simulator(self._settings, self._store, run)
            self._spread_run[checkpoint] = run
        run = self._spread_run[checkpoint]
        if run.problem.abilities.runs == "command":
            outcome = run_simulator(self._store, job, run, record.index)
            if cause := reason_to_stop(self._store, job, run, record.index, outcome):
                return {"ending": "failed_its_job", "code": "computation_failed", "cause": cause}
        else:
            outcome = run.evaluate(run.batches()[record.index])
        return self._succeed_with(outcome, record)

    def _batch_outcomes(self, run: Run, outcomes: list[Outcome]) -> Iterator[State]:
        for outcome in outcomes:
            if outcome.file is not None:
                yield self._load(outcome.file)
            elif run.problem.abilities.runs == "command":
                yield failed_member(run, required(outcome.error))
            else:
                raise ComputationError(f"A batch of members failed. {outcome.error}")

    def _study(self, assignment: Assignment) -> Ending:
        record = assignment.record
        plan = self._study_plan(record)
        round = 0 if record.round is None else record.round + 1
        if round < len(plan.rounds):
            before, total = sum(plan.rounds[:round]), sum(plan.rounds)
            return {
                "ending": "spread",
                "round": round,
                "count": plan.rounds[round],
                "stage": "running the sweep" if round + 1 == len(plan.rounds) else "the reference",
                "fraction": before / total,
                "fraction_after": (before + plan.rounds[round]) / total,
            }
        result = plan.conclude(
            (one.round, one.index, self._load(one.file) if one.file else required(one.error))
            for one in assignment.outcomes
        )
        stored = StoredResult(self._store, f"{record.folder}/result-{record.token}")
        self._store.write(stored.study_key, result.model_dump_json().encode())
        return {"ending": "succeeded", "result": stored.folder}

    def _study_plan(self, study: Record) -> StudyPlan:
        if study.id not in self._plan:
            stored = StoredRequest.load(self._store, study.folder)
            inputs = stored.inputs(self._store, self._settings.limits)
            self._plan = {study.id: StudyPlan(parse(StudyRequest, stored.request), inputs)}
        return self._plan[study.id]

    def _restore(self, lineage: list[Record]) -> Run:
        job, root = lineage[0], lineage[-1]
        stored = StoredRequest.load(self._store, root.folder)
        inputs = stored.inputs(self._store, self._settings.limits)
        if root.forecast_of:
            matched = load_matched(self._store, root.forecast_of, required(root.matched_result))
            run: Run = ForecastRun(
                Forecast(parse(ForecastRequest, stored.request), matched, inputs)
            )
        elif root.kind == "study":
            request = self._study_plan(root).job(required(root.round), job.index)
            run = start_run(Problem(request, inputs))
        else:
            run = start_run(Problem(parse(JobRequest, stored.request), inputs))
        if job.checkpoint is not None:
            run.restore(self._load(job.checkpoint))
        return run

    def _report(self, fraction: float, stage: str) -> None:
        self._link.send(fraction=fraction, stage=stage)

    def _checkpoint(self, run: Run, record: Record) -> str:
        return self._save(run.snapshot(), f"{record.folder}/work/checkpoint-{uuid.uuid4().hex}.npz")

    def _succeed_with(self, state: State, record: Record) -> Ending:
        key = self._save(state, f"{record.folder}/outcome-{record.token}.npz")
        return {"ending": "succeeded", "result": key}

    def _save(self, state: State, key: str) -> str:
        with self._store.writing(key) as stream:
            save_state(stream, state)
        return key

    def _load(self, key: str) -> State:
        return load_state(self._store.path(key))
