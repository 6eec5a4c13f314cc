"""Taking an assignment as far as it can go in this process."""

import logging
from dataclasses import asdict

from etda_core.errors import required
from etda_core.models.simulators.model import SimulatorModel
from etda_core.problem import Problem
from etda_core.problem.forecast import Forecast
from etda_core.runs.base import Progress, Run
from etda_core.runs.driver import Driver
from etda_core.runs.executors import Executor
from etda_core.runs.forecast import ForecastRun
from etda_core.runs.giving_up import patience_with
from etda_core.runs.local import start_run
from etda_core.runs.state import State, load_state, save_state
from etda_core.spec.parsing import parse
from etda_core.spec.request import ForecastRequest, JobRequest
from etda_core.spec.study import StudyRequest
from etda_core.studies.plan import StudyPlan
from etda_core.support.parallel import use_cores
from etda_worker.compute.cluster import Cluster, ClusterJournal, cluster_of
from etda_worker.compute.link import Link
from etda_worker.compute.members import (
    find_simulator,
    reason_to_stop,
    run_simulator,
)
from etda_worker.compute.rounds import Ending, PausedError, StoreJournal, Workers
from etda_worker.records.record import Assignment, Record
from etda_worker.settings import Settings
from etda_worker.store import open_store
from etda_worker.store.contents import StoredRequest, StoredResult, earlier_job
from etda_worker.store.matched import load_matched
from etda_worker.store.result_writer import ResultWriter, result_writer

log = logging.getLogger("etda.compute")


class Assignments:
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
            try:
                return self._job(assignment)
            except PausedError as pause:
                return pause.ending

    def _job(self, assignment: Assignment) -> Ending:
        record, run = assignment.record, self._restore(assignment.lineage)
        is_answered = assignment.outcomes and record.round == run.round
        if record.checkpoint and not (is_answered or record.on_cluster):
            log.info("resumed", extra={"job": assignment.root.id, "step": run.round})
        if record.parent is None:
            stored = StoredResult(self._store, f"{record.folder}/result-{record.token}")
            with result_writer(stored) as writer:
                self._drive(run, assignment, writer)
                return {"ending": "succeeded", "result": writer.save(run.result())}
        self._drive(run, assignment, None)
        study, reference = assignment.root, assignment.reference
        first_round = self._load(reference.file) if reference and reference.file else None
        plan = self._study_plan(study)
        summary = plan.summarise(required(study.round), record.index, run.result(), first_round)
        return self._succeed_with(summary, record)

    def _drive(self, run: Run, assignment: Assignment, writer: ResultWriter | None) -> None:
        record = assignment.record
        journal = StoreJournal(self._store, record, self._link, writer)
        executor: Executor = Workers(self._store, assignment, journal)
        if simulator := cluster_of(self._settings, run):
            journal = ClusterJournal(self._store, record, self._link, writer)
            executor = Cluster(self._settings, simulator, record, run)
        Driver(run, executor, journal, self._report).finish()

    def _batch(self, assignment: Assignment) -> Ending:
        record, job = assignment.lineage[:2]
        if (checkpoint := required(job.checkpoint)) not in self._spread_run:
            self._spread_run.clear()
            run = self._restore(assignment.lineage[1:])
            find_simulator(self._settings, self._store.scratch, run)
            self._spread_run[checkpoint] = run
        run = self._spread_run[checkpoint]
        if not isinstance(run.problem.model, SimulatorModel):
            return self._succeed_with(run.evaluate(run.batches()[record.index]), record)
        self._link.send(patience=asdict(patience_with(run)))
        outcome = run_simulator(self._store, job, run, record.index)
        if cause := reason_to_stop(self._store, job, run, record.index, outcome):
            return {"ending": "failed_its_job", "code": "computation_failed", "cause": cause}
        seconds = None if outcome["failures"] else outcome["seconds"]
        return self._succeed_with(outcome, record) | {"seconds": seconds}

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
            request = parse(JobRequest, stored.request)
            run = start_run(Problem(request, inputs, earlier_job(self._store, request.reuse)))
        if job.checkpoint is not None:
            run.restore(self._load(job.checkpoint))
        return run

    def _report(self, progress: Progress) -> None:
        self._link.send(**progress._asdict())

    def _succeed_with(self, state: State, record: Record) -> Ending:
        with self._store.writing(key := f"{record.folder}/outcome-{record.token}.npz") as stream:
            save_state(stream, state)
        return {"ending": "succeeded", "result": key}

    def _load(self, key: str) -> State:
        return load_state(self._store.local_path(key))
