"""Whether the data are fitted, and whether those held out agree."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from etda_core.analysis.observations import Observations, bound_sides
from etda_core.analysis.statistics import Statistics, describe
from etda_core.errors import required
from etda_core.results.export import Arrays
from etda_core.results.measures import coverage, misfit_range, residuals
from etda_core.results.model_error import matters
from etda_core.results.verdict.wording import Remark, counted, rounded, short
from etda_core.spec.results.document import Summary
from etda_core.spec.results.warnings import Code, codes_of
from etda_core.support.arrays import BoolArray, Vector

_WIDER = 1.5
_FAR = 3.0
"""In standard deviations."""


class _Data(NamedTuple):
    values: Vector
    std: Vector
    sides: Vector
    chosen: BoolArray


def _data(summary: Summary, status: str) -> _Data:
    report = summary.observations
    return _Data(
        np.array(report.values),
        np.array(report.std, dtype=float),
        bound_sides(report.relations, len(report.names)),
        np.array(report.status) == status,
    )


def fit(summary: Summary, arrays: Arrays) -> Remark:
    if (mean := arrays.get("summary.predictions.posterior.mean")) is None:
        return Remark("caution", "The posterior was not run, so its fit to the data is unknown.")
    values, std, sides, used = _data(summary, "assimilated")
    errors = summary.diagnostics.model_error or {}
    if any(map(matters, errors.values())):
        return _fit_with_model_error(summary)
    if wild := summary.diagnostics.wild_readings:
        used &= ~np.isin(summary.observations.names, wild)
    bounds, measured = used & (sides != 0), used & (sides == 0)
    with np.errstate(over="ignore"):
        distances = np.where(used, np.abs(residuals(mean, values, sides)) / std, 0)
    broken = int((distances[bounds] > _FAR).sum())
    clauses, matches = [], not broken
    if count := int(measured.sum()):
        before, after = (
            _measured_misfit(summary, arrays, side, bounds) for side in ("prior", "posterior")
        )
        if wild or errors:
            before, after = (
                float(
                    np.sum(
                        ((arrays[f"summary.predictions.{side}.mean"] - values) / std)[measured] ** 2
                    )
                )
                for side in ("prior", "posterior")
            )
        matches &= after <= misfit_range(count)[1]
        off = "is off by" if count == 1 else "is typically off by"
        clauses.append(
            f"the mean prediction of {counted(count, 'observation')} {off} "
            f"{_times(after / count)} the error (the prior's by {_times(before / count)})"
        )
    if count := int(bounds.sum()):
        kept = f"{count - broken:,} of {counted(count, 'bound')}"
        clauses.append(f"{kept} {'holds' if count == 1 else 'hold'} within the error")
    found = ", and ".join(clauses)
    if not matches:
        worst = short(summary.observations.label(int(np.argmax(distances))))
        where = f"; {worst} is furthest off" if used.sum() > 1 else ""
        return Remark("poor", f"The data are not fitted: {found}{where}.")
    if Code.misfit_too_high in codes_of(summary.warnings):
        text = f"The data are fitted only on average, and not by single members: {found}."
        return Remark("poor", text)
    return Remark("good", f"The data are fitted: {found}.")


def _fit_with_model_error(summary: Summary) -> Remark:
    """Speak of the kind of series that is followed worst, since kinds differ in their units."""
    errors = required(summary.diagnostics.model_error)
    worst = max(errors, key=lambda name: (errors[name].rmse or 0) / errors[name].stated)
    alike = [one for one in errors.values() if one.kind == errors[worst].kind]
    counts = [one.count for one in alike]
    stated = float(np.sqrt(np.average([one.stated**2 for one in alike], weights=counts)))
    total = float(np.sqrt(stated**2 + np.average([one.size**2 for one in alike], weights=counts)))
    kind = f" of {short(errors[worst].kind)}" * bool(errors[worst].kind)
    text = (
        f"The errors{kind} turned out {rounded(total / stated)} times as large as stated, "
        f"{rounded(total)} in place of {rounded(stated)}, and the match allows for that"
    )
    if len(errors) > 1:
        missed = rounded(errors[worst].rmse or 0)
        text += f"; the model follows {short(worst)} worst, with an RMSE of {missed}"
    if Code.misfit_too_high in codes_of(summary.warnings):
        return Remark("poor", f"{text}. Even so, the data are not fitted.")
    return Remark("caution", f"{text}.")


def _measured_misfit(summary: Summary, arrays: Arrays, side: str, bounds: BoolArray) -> float:
    """Take the bounds' share from the misfit, which alone knows the errors' correlations."""
    total = getattr(summary.diagnostics.misfit, side)
    if total is None or not bounds.any():
        return np.inf if total is None else float(total)
    report = summary.observations
    values, std, relations = (
        np.array(column)[bounds] for column in (report.values, report.std, report.relations)
    )
    mean = arrays[f"summary.predictions.{side}.mean"][bounds]
    return max(0.0, total - float(Observations(values, std=std, relations=relations).misfit(mean)))


def _times(mean_square: float) -> str:
    size = float(np.sqrt(mean_square))
    return "under 0.01 times" if size < 0.01 else f"{rounded(size)} times"


def _predictions(arrays: Arrays, side: str) -> Statistics:
    mean, spread = (arrays[f"summary.predictions.{side}.{one}"] for one in ("mean", "std"))
    return Statistics(mean, spread, None, arrays.get(f"predictions.{side}"), arrays["weights"])


def _against(summary: Summary, arrays: Arrays, std: Vector) -> tuple[Statistics, Vector]:
    """Return what held-out data are judged against, and the errors to add to it."""
    if summary.diagnostics.model_error and "predictions.measured" in arrays:
        return _predictions(arrays, "measured"), 0 * std
    return _predictions(arrays, "posterior"), std


def held_out_coverage(summary: Summary, arrays: Arrays) -> float:
    values, std, sides, held = _data(summary, "held_out")
    predictions, std = _against(summary, arrays, std)
    return coverage(
        predictions, values, std, sides, held & np.array(summary.observations.has_value or True)
    )


def held_out(summary: Summary, arrays: Arrays) -> Remark:
    values, stated, sides, held = _data(summary, "held_out")
    if not held.any():
        return Remark("good", "No data were held out, so nothing tests the predictions.")
    # A weight of zero is PEST's way to ask for a forecast, and its value is often a placeholder.
    if not (tests := held & np.isfinite(stated)).any():
        text = "The held-out values have no errors, so they count as forecasts and test nothing."
        return Remark("good", text)
    if "summary.predictions.posterior.mean" not in arrays:
        return Remark("caution", "Nor is it known whether the held-out data agree.")
    posterior, std = _against(summary, arrays, stated)
    mean, spread = posterior.mean, posterior.std
    share, count = coverage(posterior, values, std, sides, tests), int(tests.sum())
    inside = round(share * count)
    gaps, earlier = (
        residuals(one, values, sides) for one in (mean, arrays["summary.predictions.prior.mean"])
    )
    with np.errstate(over="ignore"):
        after, before, typical = (
            float(np.sqrt(np.mean(one[tests] ** 2)))
            for one in (gaps, earlier, gaps / np.hypot(std, spread))
        )
    found = (
        f"{inside:,} of {count:,} {'lies' if inside == 1 else 'lie'} inside the 90% range, with "
        f"an RMSE of {rounded(after)} (the prior's was {rounded(before)})"
    )
    # The errors of nearby predictions go together, so the binomial law alone would be too strict.
    chance = bdtr(inside, count, 0.9)
    if share < 0.75 and (chance < 0.01 or typical > _FAR):
        return Remark("poor", f"The held-out data do not agree: {found}.")
    # A range holds anything once it is wide enough, so it must also be of some use.
    with np.errstate(over="ignore"):
        width, prior_width = (
            float(np.sqrt(np.mean(np.hypot(one, stated)[tests] ** 2)))
            for one in (_predictions(arrays, side).std for side in ("posterior", "prior"))
        )
    if width > _WIDER * max(prior_width, before) or after > _FAR * max(before, prior_width):
        return Remark("poor", f"The range is too wide for the held-out data to test it: {found}.")
    if (share < 0.75 and chance < 0.15) or typical > _FAR:
        return Remark("caution", f"The held-out data agree only in part: {found}.")
    return Remark("good", f"The held-out data agree: {found}.")


def monte_carlo(summary: Summary, arrays: Arrays) -> Remark:
    """Nothing was fitted, so the data can only show whether the members cover them."""
    report = summary.observations
    text = (
        f"Nothing was updated: {counted(summary.ensemble_size, 'member')} were run once, for "
        f"{counted(len(report.names), 'point')}."
    )
    if not report.values:
        return Remark("good", text)
    values, std, sides, _ = _data(summary, "held_out")
    if not (tests := np.isfinite(std)).any():
        return Remark("good", text)
    prior = describe(arrays["predictions.prior"])
    share, count = coverage(prior, values, std, sides, tests), int(tests.sum())
    text += f" Their 90% range holds {round(share * count):,} of {counted(count, 'observation')}."
    return Remark("good" if share >= 0.75 else "caution", text)
