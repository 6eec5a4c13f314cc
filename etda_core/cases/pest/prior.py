"""The prior that PESTPP-IES would use, and how the model's values follow from it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from etda_core.cases.base import Case, Choices
from etda_core.cases.pest.options import Options
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.control import Parameter
from etda_core.formats.pest.covariances import read_covariance
from etda_core.formats.pest.matrices import read_matrix
from etda_core.support.arrays import Matrix, Vector

_SIGMA_RANGE = 4.0
_WIDE_DECADES = 2.0
_BLOCK_SIZE = 500
"""Smaller groups of correlated parameters share a prior entry."""


def add_prior(
    case: Case, parameters: Sequence[Parameter], options: Options, choices: Choices
) -> None:
    is_bounded = options.flag("ies_enforce_bounds", True)
    size = choices.members or options.whole("ies_num_reals", 2)
    free = [one for one in parameters if one.is_adjustable]
    case.scalar_names = [one.name for one in parameters]
    case.simulator["scalars"] = _scalars(case, parameters)
    case.request["ensemble_size"] = size
    if not free:
        raise Place(parameters[0].at.source).fault("has no adjustable parameter")
    faults = list(filter(None, map(_fault, free)))
    for at, cause in faults[:20]:
        case.refuse(at, cause, "Correct it, or make the parameter fixed.")
    if ensemble := options.file("ies_parameter_ensemble", case.path.parent):
        case.unused += ["parcov"] * bool(options.text("parcov"))
        values, members = _read_members(case, ensemble, parameters, options)
        if choices.members is not None and choices.members > len(members):
            raise Place(ensemble).fault(f"has only {len(members)} members", "Ask for fewer.")
        case.request["ensemble_size"] = size = min(size or len(members), len(members))
        # The smoother runs only some of the members, but learns the covariance from them all.
        if case.request["method"].get("type") not in ("auto", "ipls"):
            values, members = values[:size], members[:size]
        _add_ensemble(case, free, values, members, is_bounded)
        if any(one.transform == "log" and (values[:, n] <= 0).any() for n, one in enumerate(free)):
            raise Place(ensemble).fault("has a log parameter that is not positive")
    elif parcov := options.file("parcov", case.path.parent):
        names, everyone = [one.name for one in free], [one.name for one in parameters]
        covariance = read_covariance(parcov, names, everyone, case.path.parent)
        if not faults:
            _add_correlated(case, free, covariance, is_bounded)
    elif not faults:
        std = _deviations(case, free, options.positive("par_sigma_range") or _SIGMA_RANGE)
        case.request["prior"] = {"parameters": _vector(free, is_bounded) | {"std": std.tolist()}}


def _fault(one: Parameter) -> tuple[Place, str] | None:
    if not one.low <= one.value <= one.high or one.low == one.high:
        bounds = f"{one.low:g} and {one.high:g}"
        return one.at, f"{quoted(one.name)} is {one.value:g}, and not between its bounds {bounds}"
    if one.transform == "log" and one.low <= 0:
        return one.at, f"{quoted(one.name)} is log-transformed, but its lower bound is {one.low:g}"
    return None


def _scalars(case: Case, parameters: Sequence[Parameter]) -> dict[str, dict[str, Any]]:
    """Return the rule for each parameter that the model does not take as the prior gives it."""
    by_name, scalars = {one.name: one for one in parameters}, {}
    for one in parameters:
        rule: dict[str, Any] = {"value": one.value} if one.transform == "fixed" else {}
        if one.tied_to is not None:
            parent = by_name.get(one.tied_to)
            if parent is None or not parent.is_adjustable or parent.value == 0:
                cause = f"{quoted(one.name)} is tied to {quoted(one.tied_to)}"
                case.refuse(one.at, cause, "Tie it to an adjustable parameter that is not 0.")
                continue
            rule = {"source": parent.name, "factor": one.value / parent.value}
        if (one.scale, one.offset) != (1, 0):
            rule |= {"scale": one.scale, "offset": one.offset}
        if rule:
            scalars[one.name] = rule
    return scalars


def _transformed(parameters: Sequence[Parameter], field: str) -> Vector:
    values = np.array([getattr(one, field) for one in parameters])
    is_log = np.array([one.transform == "log" for one in parameters])
    values[is_log] = np.log10(values[is_log])
    return values


def _deviations(case: Case, free: Sequence[Parameter], sigma_range: float) -> Vector:
    from_bounds = (_transformed(free, "high") - _transformed(free, "low")) / sigma_range
    pairs = list(zip(free, from_bounds.tolist(), strict=True))
    wide = [
        p.name for p, std in pairs if p.transform == "log" and not p.std and std > _WIDE_DECADES
    ]
    if wide:
        case.notes.append(
            f"The bounds are the prior, and for {listed(wide)} they give a standard deviation of "
            f"over {_WIDE_DECADES:g} decades. Narrow them if they were only meant as guards."
        )
    return np.array([one.std or std for one, std in pairs])


def _vector(parameters: Sequence[Parameter], is_bounded: bool) -> dict[str, Any]:
    is_log = [one.transform == "log" for one in parameters]
    fields = {"mean": "value"} | ({"low": "low", "high": "high"} if is_bounded else {})
    return {
        "type": "gaussian_vector",
        "names": [one.name for one in parameters],
        "log10": is_log if any(is_log) else None,
    } | {key: _transformed(parameters, field).tolist() for key, field in fields.items()}


def _add_correlated(
    case: Case, free: Sequence[Parameter], covariance: Any, is_bounded: bool
) -> None:
    """Give independent blocks entries of their own, so that no matrix of all is ever formed."""
    _, labels = connected_components(covariance, directed=False)
    order = np.argsort(labels, kind="stable")
    alone: list[int] = []
    blocks: list[list[int]] = []
    for group in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(group) == 1:
            alone += group.tolist()
        elif blocks and len(blocks[-1]) + len(group) <= _BLOCK_SIZE:
            blocks[-1] += group.tolist()
        else:
            blocks.append(group.tolist())
    prior = case.request["prior"] = {}
    if alone:
        std = np.sqrt(covariance.diagonal()[alone]).tolist()
        prior["parameters"] = _vector([free[n] for n in alone], is_bounded) | {"std": std}
    for number, block in enumerate(blocks, 1):
        name = f"correlated_{number}"
        matrix = case.array(name, covariance[block][:, block].toarray())
        prior[name] = _vector([free[n] for n in block], is_bounded) | {"covariance": matrix}


def _read_members(
    case: Case, source: SourceFile, parameters: Sequence[Parameter], options: Options
) -> tuple[Matrix, list[str]]:
    """Return the adjustable parameters' values, and the members' names."""
    matrix = read_matrix(source, csv_by_rows=options.flag("ies_csv_by_reals", True))
    values, members, names = matrix.dense(), matrix.rows, matrix.columns
    columns = {name: column for column, name in enumerate(names)}
    free = [one.name for one in parameters if one.is_adjustable]
    if absent := [name for name in free if name not in columns]:
        raise Place(source).fault(f"has no column for {listed(absent)}", "Add them.")
    if len(members) < 2:
        raise Place(source).fault("has fewer than two members")
    for one in parameters:
        if one.transform == "fixed" and one.name in columns:
            if np.ptp(own := values[:, columns[one.name]]) > 0:
                cause = f"the fixed parameter {quoted(one.name)} differs between members"
                raise Place(source).fault(cause, "Make it adjustable, or remove its column.")
            case.simulator["scalars"][one.name]["value"] = float(own[0])
    return values[:, [columns[name] for name in free]], members


def _add_ensemble(
    case: Case, free: Sequence[Parameter], values: Matrix, members: list[str], is_bounded: bool
) -> None:
    """Clips `values` to the bounds."""
    if is_bounded:
        np.clip(values, [one.low for one in free], [one.high for one in free], out=values)
        _bound_scalars(case, free)
    groups = defaultdict(list)
    for column, one in enumerate(free):
        groups[one.transform].append(column)
    are_numbers = all(one.isdecimal() and len(one) < 10 and str(int(one)) == one for one in members)
    prior = case.request["prior"] = {}
    for transform, columns in groups.items():
        name = "log_parameters" if transform == "log" else "parameters"
        prior[name] = {
            "type": "ensemble",
            "values": case.array(name, values[:, columns]),
            "names": [free[column].name for column in columns],
            "members": list(map(int, members)) if are_numbers else members,
            "transform": transform,
        }


def _bound_scalars(case: Case, free: Sequence[Parameter]) -> None:
    """An ensemble prior has no bounds for each value, so the simulator holds them."""
    scalars, by_name = case.simulator["scalars"], {one.name: one for one in free}
    for name in (*by_name, *(name for name, rule in list(scalars.items()) if "source" in rule)):
        rule = scalars.setdefault(name, {})
        own, factor = by_name[rule.get("source", name)], rule.get("factor", 1.0)
        rule["low"], rule["high"] = sorted((own.low * factor, own.high * factor))
    case.notes.append(
        "The model's files and the CSV files of etda run keep the parameters' bounds. "
        "Other results have the values before they are clipped."
    )
