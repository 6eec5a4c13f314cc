"""Putting a run's findings into a result."""

import math
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from etda_core import __version__
from etda_core.analysis.statistics import Statistics
from etda_core.errors import ComputationError
from etda_core.priors.cells import Cells
from etda_core.problem import Problem
from etda_core.problem.observations import ObservationSet
from etda_core.results.findings import Findings
from etda_core.results.model_error import measured_arrays
from etda_core.results.result import Result
from etda_core.results.scores import score
from etda_core.results.unobserved import unobserved_arrays
from etda_core.results.verdict import with_verdict
from etda_core.results.verdict.agreement import held_out_coverage
from etda_core.results.warnings import find_warnings
from etda_core.spec.priors import MeshField
from etda_core.spec.results.document import (
    FORMAT_VERSION,
    Extent,
    Geometry,
    ObservationReport,
    OnMesh,
    Provenance,
    Summary,
)
from etda_core.support.arrays import Vector


def assemble(findings: Findings, timings: Mapping[str, float]) -> Result:
    problem, count = findings.problem, len(findings.alive)
    truth = {}
    if problem.request.twin is not None:
        truth = {name: values[0, ...] for name, values in problem.truth().items()}
    arrays = _arrays(findings) | {f"truth.{name}": values for name, values in truth.items()}
    summary = Summary(
        name=problem.request.name,
        method=problem.request.method.type,
        method_reason=problem.request.method.reason,
        ensemble_size=count,
        members_kept=not problem.streams,
        shapes={name: list(prior.shape) for name, prior in problem.parameters.priors.items()},
        parameter_names=problem.parameters.value_names(),
        geometry=geometry_of(problem),
        observations=_observation_report(findings),
        failed_members=sorted(
            [*findings.failures, *findings.lost_trials], key=lambda one: one.step
        ),
        diagnostics=score(findings, truth),
        warnings=find_warnings(findings),
        timings={stage: round(seconds, 6) for stage, seconds in timings.items()},
        provenance=provenance_of(problem),
    )
    arrays |= measured_arrays(summary, arrays.get("predictions.posterior"), arrays["weights"])
    if (
        summary.diagnostics.validation
        and summary.diagnostics.model_error
        and "predictions.measured" in arrays
    ):
        summary.diagnostics.validation.coverage_90.posterior = held_out_coverage(summary, arrays)
    return Result(with_verdict(summary, arrays), arrays)


def _arrays(findings: Findings) -> dict[str, Any]:
    ids, count = findings.problem.parameters.members, len(findings.alive)
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "members": findings.alive if isinstance(ids, range) else np.array(ids)[findings.alive],
        "weights": np.full(count, 1 / count) if findings.weights is None else findings.weights,
    }
    if findings.observations.has_values:
        arrays["observations"] = findings.observations.values
    for side, parameters, predictions in (
        ("prior", findings.prior, findings.prior_predictions),
        ("posterior", findings.posterior, findings.posterior_predictions),
    ):
        for name, estimate in parameters.items():
            arrays |= arrays_of(estimate, f"{side}.{name}", f"parameters.{name}.{side}")
        if predictions is not None:
            arrays |= arrays_of(predictions, f"predictions.{side}", f"predictions.{side}")
        for name, modes in findings.modes.get(side, {}).items():
            arrays[f"modes.{side}.{name}"] = modes
    for name, active in findings.problem.parameters.active.items():
        if active is not None:
            arrays[f"active.{name}"] = active
    meshes = _meshes(findings.problem)
    for name, field in findings.problem.parameters.on_meshes.items():
        if meshes[name].key not in arrays:
            arrays[meshes[name].key] = field.mesh()
        if field.multiplied is not None:
            arrays[f"multiplied.{name}"] = field.multiplied
    for name, estimate in findings.outputs.items():
        arrays |= {f"{name}.mean": estimate.mean, f"{name}.std": estimate.std}
    if findings.outputs:
        arrays |= findings.problem.model.output_labels
    return arrays | unobserved_arrays(findings.unobserved, arrays["members"], findings.weights)


def arrays_of(estimate: Statistics, members_key: str, path: str) -> dict[str, Any]:
    if not (np.isfinite(estimate.mean).all() and np.isfinite(estimate.std).all()):
        raise ComputationError(
            f"{members_key} has values too large to represent. Check the units of the prior "
            "and of the observations."
        )
    arrays = {
        f"summary.{path}.mean": np.asarray(estimate.mean),
        f"summary.{path}.std": np.asarray(estimate.std),
    }
    if estimate.members is None:
        return arrays
    return arrays | {f"summary.{path}.quantiles": estimate.quantiles, members_key: estimate.members}


def _observation_report(findings: Findings) -> ObservationReport:
    observations = findings.observations
    if not observations.has_values:
        return point_report(observations)
    updates = findings.problem.request.method.updates
    unused = np.where(observations.assimilate & updates, "dropped", "held_out")
    measured = {
        "values": observations.values.tolist(),
        "std": _or_null(observations.std),
        "status": np.where(findings.used & updates, "assimilated", unused).tolist(),
        "flags": findings.flags,
        "has_value": np.logical_not(observations.is_placeholder).tolist()
        if np.any(observations.is_placeholder)
        else None,
        "relations": observations.table.relations and list(observations.table.relations),
    }
    return point_report(observations).model_copy(update=measured)


def point_report(observations: ObservationSet) -> ObservationReport:
    """Say what is observed, where and when, but nothing of what was measured."""
    table, reading = observations.table, observations.table.reading
    return ObservationReport(
        names=list(observations.names),
        values=[],
        std=[],
        status=[],
        flags={},
        locations=None if table.locations is None else list(map(_point, table.locations.tolist())),
        kinds=table.kinds,
        keys=table.keys,
        sites=table.sites,
        dates=table.dates,
        times=None if table.times is None else _or_null(table.times),
        layers=table.layers,
        series=table.series,
        columns_used=dict(reading.used) or None,
        columns_unused=reading.unused if reading.used or reading.unused else None,
        unit=reading.unit or observations.spec.unit,
        time_zone=reading.time_zone,
    )


def _or_null(values: Vector) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _point(coordinates: list[float]) -> list[float] | None:
    return None if math.isnan(coordinates[0]) else coordinates


def geometry_of(problem: Problem) -> Geometry:
    def extent(cells: Cells) -> Extent:
        dx, dy = (None if widths is None else widths.tolist() for widths in cells.uneven[:2])
        turn = cells.orientation.as_requested()
        return Extent(shape=cells.shape, size=cells.size, origin=cells.origin, dx=dx, dy=dy, **turn)

    return Geometry(
        model=problem.grid and extent(problem.grid),
        parameters={name: extent(cells) for name, cells in problem.parameters.grids.items()},
        meshes=_meshes(problem),
        wells=problem.model.wells,
        start_date=getattr(problem.request.model, "start_date", None),
    )


def _meshes(problem: Problem) -> dict[str, OnMesh]:
    """A mesh that several entries share is kept once, under the first one's name."""
    first: dict[str, str] = {}
    return {
        name: OnMesh(key=first.setdefault(repr(spec.mesh), f"mesh.{name}"), label=spec.label)
        for name, spec in sorted(problem.request.prior.items())
        if isinstance(spec, MeshField)
    }


def provenance_of(problem: Problem) -> Provenance:
    return Provenance(seed=problem.seed, versions=_versions())


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "pot")
    return {"etda": __version__} | {name: version(name) for name in libraries}
