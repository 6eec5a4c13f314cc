"""Finished studies on disk, and their numbers in the shapes that figures and claims use."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from etda_core.errors import EtdaError
from etda_core.spec.study import (
    Detail,
    FailedRun,
    FieldMaps,
    ReferenceReport,
    StudyResult,
    StudyRun,
    Truth,
)
from etda_core.support.arrays import IntArray, Matrix
from etda_service.paper.experiments import study_name

FIELD = "log_k"
MODES = ("log_k.mode1", "log_k.mode2", "log_k.mode3")
LAYERS = ("a", "b", "c", "log(k1)", "log(k2)")
LAYERS_SHOWN = ("a", "c", "log(k2)")


class NotMeasuredError(EtdaError):
    """A figure or claim needs a study that has not finished, or a job that failed."""


class SavedStudy(BaseModel):
    """A study from its submission on."""

    request: dict[str, Any]
    idempotency_key: str
    wall_seconds: float = 0.0
    result: StudyResult | None = None

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_text(self.model_dump_json(), encoding="utf-8")
        draft.replace(path)


class Sweep:
    """One study's result. A local method stands at its best radius for each size."""

    def __init__(self, result: StudyResult) -> None:
        self.result = result
        self.radii = {(one.method, one.ensemble_size): one.radius for one in result.best_radii}
        failed = [one for one in result.failures if one.repeat is not None]
        jobs: list[StudyRun | FailedRun] = [*result.runs, *failed]
        self.sizes: IntArray = np.unique([job.ensemble_size for job in jobs])
        self._repeats = 1 + max(job.repeat or 0 for job in jobs)
        self._runs = {
            (run.method, run.ensemble_size, run.repeat): run
            for run in result.runs
            if run.radius == self.radii.get((run.method, run.ensemble_size))
        }

    def values(
        self,
        method: str,
        measure: str,
        parameter: str | None = None,
        sizes: IntArray | None = None,
    ) -> Matrix:
        """Return a measure by size and repeat."""

        def value(size: int, repeat: int) -> float:
            run = self._runs[method, size, repeat]
            return (run.by_parameter[parameter] if parameter else run.measures)[measure]

        wanted = (self.sizes if sizes is None else sizes).tolist()
        try:
            table = [[value(size, repeat) for repeat in range(self._repeats)] for size in wanted]
        except KeyError:
            table = []
        if not table:
            raise NotMeasuredError(f"{self.result.name} lacks the {measure} of some {method} jobs")
        return np.array(table)

    def at_largest(self, method: str, measure: str, parameter: str | None = None) -> float:
        """Return the mean over the repeats of the largest size."""
        return float(self.values(method, measure, parameter, self.sizes[-1:]).mean())

    def detail(self, method: str, size: int | None = None) -> Detail:
        for detail in self.result.details:
            if (detail.method, detail.ensemble_size) == (method, size or self.sizes[-1]):
                return detail
        raise NotMeasuredError(f"{self.result.name} has no details of {method}")

    def extremes(self, method: str) -> list[tuple[float, FieldMaps]]:
        """Return the error and maps of the best and the worst repeat of the largest size."""
        detail = self.detail(method)
        return [(one.score, one.fields[FIELD]) for one in (detail.best, detail.worst) if one]

    @property
    def reference(self) -> ReferenceReport:
        if self.result.reference is None:
            raise NotMeasuredError(f"the reference of {self.result.name} failed")
        return self.result.reference

    @property
    def truth(self) -> Truth:
        if self.result.truth is None:
            raise NotMeasuredError(f"{self.result.name} has no truth")
        return self.result.truth


@dataclass(frozen=True)
class Setup:
    """The studies of one set-up, by part, such as `setup["field-local"]`."""

    name: str
    sweeps: Mapping[str, Sweep]

    def __getitem__(self, part: str) -> Sweep:
        if (name := study_name(part, self.name)) not in self.sweeps:
            raise NotMeasuredError(f"{name} has not finished")
        return self.sweeps[name]
