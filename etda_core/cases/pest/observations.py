"""A control file's observations, with the errors that its weights and its noise amount to."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy.sparse import coo_array, triu

from etda_core.cases.base import Case, Objective
from etda_core.cases.pest.options import Options
from etda_core.errors import required
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.control import ControlFile, Observation, group_covariances
from etda_core.formats.pest.covariances import read_covariance
from etda_core.problem.observations import NO_ERROR
from etda_core.support.arrays import IntArray, Matrix, Vector

_BIAS = 5.0
"""Standard errors, beyond which a noise ensemble is not centred on the observed value."""
_MOST_CORRELATED = 3000
_MOST_IN_ONE_MATRIX = 1000
"""So few observations get a `covariance`, as in the half-run folders of earlier releases."""
_LEAST_SHRINKAGE, _MOST_SHRINKAGE = 1e-3, 0.8


def add_observations(case: Case, control: ControlFile, options: Options) -> None:
    rows = control.observations
    _refuse_what_is_lacking(case, control)
    weights = _weights(rows, options)
    used = np.flatnonzero(weights)
    objective = case.objective = Objective(
        weights=weights,
        noise=np.array([one.std or np.nan for one in rows]),
        groups=[one.group or "obgnme" for one in rows],
        forecasts=_forecasts(case, rows, options),
    )
    relations = [one.relation for one in rows]
    values = np.array([one.value for one in rows])
    objective.correlation = _noise(case, options, rows, used, values) if len(used) else None
    observations: dict[str, Any] = {
        "names": [one.name for one in rows],
        "values": values.tolist(),
        "assimilate": None if len(used) == len(rows) else (weights > 0).tolist(),
        "relations": None if set(relations) == {"="} else relations,
        "no_data": [],
        "series": objective.groups,
        "drop_violations": [rows[row].name for row in used if rows[row].is_strict] or None,
    }
    case.request["observations"] = observations
    points = np.array([one.row.numbers("x", "y", "time") for one in rows])
    points[np.isnan(points[:, :2]).any(axis=1), :2] = np.nan
    if np.isfinite(points[:, 0]).any():
        observations["locations"] = case.array("observation_locations", points[:, :2])
    if np.isfinite(points[:, 2]).all():
        observations["times"] = case.array("observation_times", points[:, 2])
    is_unset = options.text("ies_pdc_sigma_distance").startswith("-")  # That is its default.
    if not is_unset and (distance := options.positive("ies_pdc_sigma_distance")):
        observations["outlier_threshold"] = distance
        objective.conflict_rule = "distance"
    if options.flag("ies_drop_conflicts", False):
        observations |= {"drop_flagged": True, "outlier_rule": objective.conflict_rule}
    if observations["drop_violations"]:
        case.request["min_members"] = 2
    set_errors(case, objective)


def set_errors(case: Case, objective: Objective) -> None:
    observations, std = case.request["observations"], objective.errors()
    used = np.flatnonzero(objective.weights)
    std, correlation = np.nan_to_num(std, nan=NO_ERROR), objective.correlation
    if correlation is not None and len(std) <= _MOST_IN_ONE_MATRIX:
        covariance = np.diag(std**2)
        covariance[np.ix_(used, used)] = correlation.toarray() * np.outer(std[used], std[used])
        observations["covariance"] = case.array("errors", covariance)
        return
    observations["std"] = std.tolist()
    if correlation is not None:
        upper = triu(correlation, 1)
        pairs = np.column_stack([used[upper.row], used[upper.col], upper.data])
        observations["correlations"] = case.array("correlations", pairs)


def _refuse_what_is_lacking(case: Case, control: ControlFile) -> None:
    used = [one for one in control.observations if one.weight]
    if linked := [one.row.at for one in used if "link_to" in one.row.cells]:
        case.refuse(linked[0], "link_to is not supported", "Give such errors in ++obscov().")
    weighted = {one.group for one in used}
    for group, at in group_covariances(control):
        if group in weighted:  # The others are those of prior information.
            case.refuse(at, "a group's covariance file is not supported", "Name it in ++obscov().")
    case.unused += [
        f"the observations' {column}"
        for column in ("lower_bound", "upper_bound")
        if any(column in one.row.cells for one in used)
    ]


def _forecasts(case: Case, rows: Sequence[Observation], options: Options) -> list[str]:
    names, known = options.items("forecasts"), {one.name for one in rows}
    if absent := [name for name in names if name not in known]:  # PESTPP-IES does not mind.
        case.notes.append(f"The forecasts {listed(absent)} are not observations.")
    return [name for name in names if name in known]


def _weights(rows: Sequence[Observation], options: Options) -> Vector:
    """As in PESTPP-IES, an ensemble changes only the weights that are not 0."""
    weights = np.array([one.weight for one in rows])
    if ensemble := options.ensemble("ies_weight_ensemble"):
        names = [one.name for one in rows if one.weight]
        given = ensemble.of(names)
        for is_wrong, cause in (
            (~np.isclose(given, given[0], rtol=1e-6, atol=0), "differs between members"),
            (given < 0, "is negative"),
        ):
            if is_wrong.any():
                name = quoted(names[is_wrong.any(axis=0).argmax()])
                remedy = "One posterior has one set of weights: run each set as its own case."
                raise ensemble.at.fault(f"the weight of {name} {cause}", remedy)
        weights[weights > 0] = given[0]
    return weights


def _noise(
    case: Case, options: Options, rows: Sequence[Observation], used: IntArray, values: Vector
) -> Any:
    """Put what obscov or an ensemble says in the objective's noise and in `values`.

    Return the sparse correlations of the `used`, or None if they have none.
    """
    objective, names = required(case.objective), [rows[row].name for row in used]
    correlation = None
    if obscov := options.file("obscov"):
        given = read_covariance(obscov, names, [one.name for one in rows], case.path.parent)
        objective.noise[used] = std = np.sqrt(given.diagonal())
        objective.weights[used] = np.minimum(objective.weights[used], 1 / std)
        if given.nnz > len(used):
            correlation = given.tocoo()
            correlation.data /= std[correlation.row] * std[correlation.col]
    if ensemble := options.ensemble("ies_observation_ensemble"):
        noisy = ensemble.of(names)
        objective.noisy = dict(zip(ensemble.members, noisy, strict=True))
        if len(noisy := noisy[[name != "base" for name in ensemble.members]]) < 2:
            raise ensemble.at.fault("has fewer than two members")
        mean, std = noisy.mean(axis=0), noisy.std(axis=0, ddof=1) * (np.ptp(noisy, axis=0) > 0)
        rounding = 1e-5 * np.abs(mean)  # PEST++ saves six digits.
        is_biased = np.abs(mean - values[used]) > _BIAS * std / np.sqrt(len(noisy)) + rounding
        is_biased &= [rows[row].relation == "=" for row in used]
        if is_biased.any():
            values[used[is_biased]] = mean[is_biased]
            case.notes.append(
                f"{ensemble.at} is not centred on the observed values of "
                f"{listed(compress(names, is_biased))}. Its means are matched."
            )
        objective.noise[used] = std
        if correlation is None and (shrunk := _shrunk_correlation(noisy)) is not None:
            correlation = coo_array(shrunk)
    return correlation


def _shrunk_correlation(members: Matrix) -> Matrix | None:
    """Return the sample's, shrunk as by Schäfer and Strimmer (2005); None if it is mostly chance.

    The shrinkage is Σ var(rᵢⱼ) / Σ rᵢⱼ² over i ≠ j, which is near 1 for independent columns.
    """
    count, size = members.shape
    if not 1 < size <= _MOST_CORRELATED or count < 10:
        return None
    std = np.where(np.ptp(members, axis=0) > 0, members.std(axis=0), np.inf)
    scores = (members - members.mean(axis=0)) / std
    correlation = scores.T @ scores / count
    variance = ((scores**2).T @ scores**2 / count - correlation**2) / (count - 1)
    np.fill_diagonal(correlation, 0)
    chance, found = variance.sum() - variance.trace(), (correlation**2).sum()
    if chance >= _MOST_SHRINKAGE * found:
        return None
    return np.asarray(np.eye(size) + (1 - max(chance / found, _LEAST_SHRINKAGE)) * correlation)
