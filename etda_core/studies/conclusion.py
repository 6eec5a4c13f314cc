"""Gathering the summaries of a study's jobs, one at a time, into its result."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from etda_core.errors import ComputationError
from etda_core.runs.state import State
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.spec.study import (
    BestRadius,
    Detail,
    FailedRun,
    ReferenceReport,
    RepeatMaps,
    Scores,
    Setting,
    StudyRequest,
    StudyResult,
    StudyRun,
    measure_in_words,
)
from etda_core.studies.table import RADIUS_CRITERIA, best_radii, rows

_REPEAT_CRITERIA = (*RADIUS_CRITERIA, "misfit")


@dataclass
class _Group:
    """The repeats of one setting. Of their maps only the best and the worst so far are held."""

    setting: Setting
    runs: list[StudyRun] = field(default_factory=list)
    detail: Detail | None = None

    def add(self, repeat: int, summary: State) -> None:
        scores = {name: summary[name] for name in Scores.model_fields}
        self.runs.append(run := StudyRun(**dict(self.setting), **scores, repeat=repeat))
        if "histograms" not in summary:
            return
        detail = self.detail = self.detail or Detail(
            **dict(self.setting),
            histograms=summary["histograms"],
            criterion=next((name for name in _REPEAT_CRITERIA if name in run.measures), None),
            best=None,
            worst=None,
        )
        if summary["fields"] and (score := run.measures.get(detail.criterion or "")) is not None:
            maps = RepeatMaps(repeat=repeat, score=score, fields=_listed(summary["fields"]))
            detail.best = min(detail.best or maps, maps, key=lambda one: one.score)
            detail.worst = max(detail.worst or maps, maps, key=lambda one: one.score)


class Conclusion:
    def __init__(
        self, request: StudyRequest, settings: Sequence[Setting], notices: Sequence[Notice]
    ) -> None:
        self._request = request
        self._groups = [_Group(setting) for setting in settings]
        self._notices = notices
        self._failures: list[FailedRun] = []
        self._reference: ReferenceReport | None = None
        self._common: State = {}
        self._truth: State = {}

    def add_reference(self, outcome: State | str, size: int) -> None:
        if isinstance(outcome, str):
            setting = Setting(
                method="importance_sampling", radius=None, keep_modes=None, ensemble_size=size
            )
            self._failures.append(FailedRun(**dict(setting), repeat=None, cause=outcome))
            return
        self._note_common(outcome)
        kept = {name: outcome[name] for name in ReferenceReport.model_fields if name in outcome}
        self._reference = ReferenceReport(**_listed(kept), ensemble_size=size)

    def add_run(self, position: int, repeat: int, outcome: State | str) -> None:
        group = self._groups[position]
        if isinstance(outcome, str):
            self._failures.append(FailedRun(**dict(group.setting), repeat=repeat, cause=outcome))
        else:
            self._note_common(outcome)
            group.add(repeat, outcome)

    def _note_common(self, summary: State) -> None:
        self._common = self._common or summary["common"]
        if not self._truth.get("fields"):
            self._truth = summary["truth"]

    def result(self) -> StudyResult:
        base, reference = self._request.base, self._reference
        runs = [run for group in self._groups for run in group.runs]
        if not runs:
            cause = f" The last one's cause: {self._failures[-1].cause}" if self._failures else ""
            raise ComputationError(f"Every job of the study's sweep failed.{cause}")
        table = [row for group in self._groups for row in rows(group.setting, group.runs)]
        best = best_radii(table)
        return StudyResult(
            name=self._request.name,
            table=table,
            measures={row.measure: measure_in_words(row.measure) for row in table},
            best_radii=best,
            runs=runs,
            failures=self._failures,
            details=self._details(best),
            reference=reference,
            truth=_listed(self._truth) if base.twin else None,
            geometry=self._common["geometry"],
            observations=self._common["observations"],
            warnings=[*self._warnings(runs, best), *self._notices],
            job_seconds=sum(run.seconds for run in runs) + (reference.seconds if reference else 0),
            provenance=self._common["provenance"] | {"seed": base.seed},
        )

    def _details(self, best: Sequence[BestRadius]) -> list[Detail]:
        radii = {(one.method, one.keep_modes, one.ensemble_size): one.radius for one in best}
        return [
            one
            for one in (group.detail for group in self._groups)
            if one
            and one.radius == radii.get((one.method, one.keep_modes, one.ensemble_size), one.radius)
        ]

    def _warnings(self, runs: Sequence[StudyRun], best: Sequence[BestRadius]) -> Iterator[Notice]:
        if failures := self._failures:
            message = (
                f"{len(failures)} jobs failed and are left out, so some rows count fewer repeats "
                f"or lack divergences. The first cause: {failures[0].cause.rstrip('.')}."
            )
            yield Code.jobs_failed.notice(message)
        if self._reference and "weight_collapse" in self._reference.warnings:
            effective = self._reference.measures["effective_sample_size"]
            message = (
                f"The reference has an effective sample size of {effective:.1f}, so divergences "
                "from it are mostly noise."
            )
            yield Code.reference_collapse.notice(message)
        if len(self._request.radii) > 1 and not best:
            message = (
                "No radius is named the best, since the misfit alone would reward overfitting."
            )
            yield Code.no_best_radius.notice(message)
        if counts := Counter(code for run in runs for code in set(run.warnings)):
            listed = ", ".join(f"{code} in {count}" for code, count in sorted(counts.items()))
            message = f"Of {len(runs)} jobs, some gave warnings: {listed}."
            yield Code.jobs_warned.notice(message)


def _listed(value: Any) -> Any:
    """Turn the maps in a summary into lists, with None for NaN."""
    if isinstance(value, dict):
        return {name: _listed(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return [[cell if math.isfinite(cell) else None for cell in row] for row in value.tolist()]
    return value
