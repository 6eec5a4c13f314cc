"""Putting a verdict together."""

from etda_core.results.export import Arrays
from etda_core.results.verdict.advice import DISQUALIFYING, advice_on
from etda_core.results.verdict.agreement import fit, held_out
from etda_core.results.verdict.forecast import forecast_remarks
from etda_core.results.verdict.learning import learnt
from etda_core.results.verdict.wording import LEVELS
from etda_core.spec.results.document import Summary, Verdict


def with_verdict(summary: Summary, arrays: Arrays) -> Summary:
    if summary.verdict is not None:
        return summary
    found = summary.diagnostics
    if summary.forecast:
        remarks = forecast_remarks(summary, arrays)
        measured = summary.effective_sample_size_applies
    else:
        remarks = [fit(summary, arrays), held_out(summary, arrays), learnt(summary, arrays)]
        measured = "least_effective_sample_size" in found.method_measures or any(
            stage.effective_sample_size is not None for stage in found.stages
        )
    levels = [remark.level for remark in remarks]
    levels += ["poor" if one.code in DISQUALIFYING else "caution" for one in summary.warnings]
    verdict = Verdict(
        level=max(levels, key=LEVELS.index),
        text=" ".join(remark.text for remark in remarks),
        advice=advice_on(summary.warnings),
    )
    return summary.model_copy(
        update={"verdict": verdict, "effective_sample_size_applies": measured}
    )
