"""The prior that PESTPP-IES would use, and how the model's values follow from it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from etda_core.analysis.correlations import check_block_sizes, linked_groups
from etda_core.cases.base import BASE, MEAN, Case, Choices
from etda_core.cases.pest.method import USUAL_MEMBERS
from etda_core.cases.pest.options import EnsembleFile, Options
from etda_core.cases.pest.restart import Restart, read_restart
from etda_core.formats.case_files import Place
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.control import Parameter
from etda_core.formats.pest.covariances import read_covariance
from etda_core.support.arrays import Vector
from etda_core.support.limits import Limits

_SIGMA_RANGE = 4.0
_WIDE_DECADES = 2.0
_BLOCK_SIZE = 500
"""Smaller groups of correlated parameters share a prior entry."""


def add_prior(
    case: Case, parameters: Sequence[Parameter], options: Options, choices: Choices
) -> Restart | None:
    size = choices.members or options.whole("ies_num_reals", 2)
    # Which weights and conflicts come of the prior's runs depends on their number.
    size_matters = options.text("ies_phi_factor_file") or options.flag("ies_drop_conflicts", False)
    only_runs = case.request["method"].get("type") == "none"
    if (size_matters or only_runs) and not options.text("ies_parameter_ensemble"):
        size = size or USUAL_MEMBERS
    if options.flag("tie_by_group", False):
        parameters = _tied_by_group(parameters)
    free = [one for one in parameters if one.is_adjustable]
    case.scalar_names = [one.name for one in parameters]
    case.simulator["scalars"] = _scalars(case, parameters)
    case.request["ensemble_size"] = size
    if not free:
        raise Place(parameters[0].at.source).fault("has no adjustable parameter")
    faults = list(filter(None, map(_fault, free)))
    for at, cause in faults[:20]:
        case.refuse(at, cause, "Correct it, or make the parameter fixed.")
    ensemble = options.ensemble("ies_parameter_ensemble")
    restart = read_restart(options, ensemble, [one.name for one in free])
    if restart and not choices.members:
        count = len(restart.outputs.members)
        case.request["ensemble_size"] = size = min(size or count, count)
    has_base = options.flag("ies_include_base", True) and not (restart and ensemble)
    entries = _Entries(case, parameters, options, has_base=has_base)
    if ensemble:
        case.unused += ["parcov"] * bool(options.text("parcov"))
        if choices.members is not None and choices.members > len(ensemble.members):
            cause = f"has only {len(ensemble.members)} members"
            raise ensemble.at.fault(cause, "Ask for fewer.")
        entries.add_ensemble(ensemble, min(size or len(ensemble.members), len(ensemble.members)))
    elif parcov := options.file("parcov"):
        names, everyone = [one.name for one in free], [one.name for one in parameters]
        covariance = read_covariance(parcov, names, everyone, case.path.parent)
        if not faults:
            entries.add_correlated(covariance, parcov.name)
    elif not faults:
        std = _deviations(case, free, options.positive("par_sigma_range") or _SIGMA_RANGE)
        entries.add_independent(range(len(free)), std)
    return restart


def _tied_by_group(parameters: Sequence[Parameter]) -> list[Parameter]:
    """As in PEST++, tie a group to its first, but for those that others are tied to already."""
    parents, tied = {one.tied_to for one in parameters}, []
    firsts: dict[str, str] = {}
    for one in parameters:
        if one.is_adjustable and one.name not in parents:
            first = firsts.setdefault(one.row.cells.get("pargp", "").lower(), one.name)
            one = one if first == one.name else one._replace(transform="tied", tied_to=first)
        tied.append(one)
    return tied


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


def _clipped_at(case: Case, parameters: Sequence[Parameter], *, by_tied: bool) -> list[Parameter]:
    """Return the adjustable ones, maybe with bounds that keep those tied to them within theirs."""
    free = {one.name: one for one in parameters if one.is_adjustable}
    for one in parameters if by_tied else ():
        if (parent := free.get(one.tied_to or "")) and parent.value and one.value:
            low, high = sorted(bound * parent.value / one.value for bound in (one.low, one.high))
            low, high = max(low, parent.low), min(high, parent.high)
            if low >= high:
                cause = f"the bounds of {quoted(one.name)} leave {quoted(parent.name)} no room"
                case.refuse(one.at, cause, "Widen them.")
            else:
                free[parent.name] = parent._replace(low=low, high=high)
    return list(free.values())


class _Entries:
    """The request's prior. An entry has locations only if all its parameters have one."""

    def __init__(
        self, case: Case, parameters: Sequence[Parameter], options: Options, *, has_base: bool
    ) -> None:
        self._case, self._parameters = case, parameters
        self._is_bounded = options.flag("ies_enforce_bounds", True)
        self._has_base = has_base
        self._free = _clipped_at(
            case, parameters, by_tied=options.flag("enforce_tied_bounds", False)
        )
        self._points = np.array([one.row.numbers("x", "y") for one in self._free])
        self._is_located = np.isfinite(self._points).all(axis=1)
        self._prior = case.request["prior"] = {}

    def _split(self, name: str, columns: Iterable[int]) -> Iterator[tuple[str, list[int]]]:
        columns = list(columns)
        for is_located, own in ((False, name), (True, f"located_{name}")):
            if some := [column for column in columns if self._is_located[column] == is_located]:
                yield own, some

    def _add(self, name: str, columns: list[int], entry: dict[str, Any]) -> None:
        entry["names"] = [self._free[column].name for column in columns]
        if self._is_located[columns].all():
            entry["locations"] = self._case.array(f"{name}_locations", self._points[columns])
        self._prior[name] = entry

    def _add_vector(self, name: str, columns: list[int], spread: dict[str, Any]) -> None:
        own = [self._free[column] for column in columns]
        is_log = [one.transform == "log" for one in own]
        entry = {"type": "gaussian_vector", "log10": is_log if any(is_log) else None}
        fields = {"mean": "value"} | ({"low": "low", "high": "high"} if self._is_bounded else {})
        moments = {key: _transformed(own, field).tolist() for key, field in fields.items()}
        # The last, as in PESTPP-IES, unless the method is left to choose how many there are.
        base = (self._case.request["ensemble_size"] or 1) - 1 if self._has_base else None
        self._add(name, columns, entry | moments | spread | {"base": base})

    def add_independent(self, columns: Iterable[int], std: Vector) -> None:
        for name, some in self._split("parameters", columns):
            self._add_vector(name, some, {"std": std[some].tolist()})

    def add_correlated(self, covariance: Any, file: str) -> None:
        """Give independent blocks entries of their own, so that no matrix of all is formed."""
        is_alone = np.ones(len(self._free), dtype=bool)
        blocks: list[list[int]] = []
        for group in linked_groups(covariance):
            is_alone[group] = False
            if (
                blocks
                and len(blocks[-1]) + len(group) <= _BLOCK_SIZE
                and self._is_located[blocks[-1]].all() == self._is_located[group].all()
            ):
                blocks[-1] += group.tolist()
            else:
                blocks.append(group.tolist())
        check_block_sizes(list(map(len, blocks)), Limits.from_environment(), file)
        self.add_independent(np.flatnonzero(is_alone).tolist(), np.sqrt(covariance.diagonal()))
        for number, block in enumerate(blocks, 1):
            name = f"correlated_{number}"
            matrix = self._case.array(name, covariance[block][:, block].toarray())
            self._add_vector(name, block, {"covariance": matrix})

    def add_ensemble(self, ensemble: EnsembleFile, size: int) -> None:
        case, free, members = self._case, self._free, list(ensemble.members)
        fixed = [
            one for one in self._parameters if one.transform == "fixed" and one.name in ensemble
        ]
        values = ensemble.of([one.name for one in (*free, *fixed)])
        if len(members) < 2:
            raise ensemble.at.fault("has fewer than two members")
        # As in PESTPP-IES, it takes the place of the last member that is run.
        if self._has_base and BASE not in members[:size]:
            others = [row for row, member in enumerate(members) if member != BASE]
            base = np.array([one.value for one in (*free, *fixed)])
            is_shared = (np.ptp(values, axis=0) == 0) & (np.arange(len(base)) >= len(free))
            values = np.insert(values[others], size - 1, np.where(is_shared, values[0], base), 0)
            members = [members[row] for row in others]
            members.insert(size - 1, BASE)
        for one, own in zip(fixed, values[:size, len(free) :].T, strict=True):
            if case.single == MEAN and np.ptp(own):  # PESTPP-IES takes PARVAL1 then.
                continue
            rule = case.simulator["scalars"][one.name]
            del rule["value"]
            rule |= {"by_member": own.tolist()} if np.ptp(own) else {"value": float(own[0])}
        case.request["ensemble_size"] = size
        # The smoother runs only some of the members, but learns the covariance from them all.
        if case.request["method"].get("type") not in ("auto", "ipls"):
            values, members = values[:size], members[:size]
        values = values[:, : len(free)]
        if self._is_bounded:
            np.clip(values, [one.low for one in free], [one.high for one in free], out=values)
            _bound_scalars(case, free)
        are_numbers = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", one) for one in members)
        for transform, stem in (("none", "parameters"), ("log", "log_parameters")):
            columns = (column for column, one in enumerate(free) if one.transform == transform)
            for name, some in self._split(stem, columns):
                if transform == "log" and (values[:, some] <= 0).any():
                    raise ensemble.at.fault("has a log parameter that is not positive")
                entry = {"type": "ensemble", "values": case.array(name, values[:, some])}
                ids = list(map(int, members)) if are_numbers else members
                self._add(name, some, entry | {"members": ids, "transform": transform})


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
