"""Putting a verdict together."""

from etda_core.results.export import Arrays
from etda_core.results.verdict.agreement import fit, held_out, monte_carlo
from etda_core.results.verdict.forecast import forecast_remarks
from etda_core.results.verdict.learning import learnt
from etda_core.results.verdict.wording import LEVELS, Remark
from etda_core.spec.results.document import Summary, Verdict
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code, codes_of

_SAID_FIRST = {
    Code.wider_than_prior: "The posterior is wider than its prior.",
    Code.worse_than_prior: "The posterior fits the data worse than the prior did.",
    Code.no_better_than_mean: "The model does no better than the data's mean.",
    Code.stopped_early: "The match has not reached its last round.",
    Code.rate_not_sustained: "A well cannot give the rate that is asked of it.",
    Code.periods_not_predicted: "An added period has no point in it.",
}


def with_verdict(summary: Summary, arrays: Arrays) -> Summary:
    if summary.verdict is not None:
        return summary
    found = summary.diagnostics
    if summary.forecast:
        remarks = forecast_remarks(summary, arrays)
        measured = summary.effective_sample_size_applies
    elif summary.method == "none":
        remarks, measured = [monte_carlo(summary, arrays)], False
    else:
        remarks = [fit(summary, arrays), held_out(summary, arrays), learnt(summary, arrays)]
        measured = "least_effective_sample_size" in found.method_measures or any(
            stage.effective_sample_size is not None for stage in found.stages
        )
    codes = codes_of(summary.warnings)
    doubt = Code.table_in_doubt
    doubts = [
        one.message.removesuffix(f" {doubt.remedy}")
        for one in summary.warnings
        if one.code == doubt.name
    ]
    remarks = [
        *(Remark(doubt.gravity, text) for text in doubts),
        *(Remark(code.gravity, text) for code, text in _SAID_FIRST.items() if code in codes),
        *remarks,
    ]
    levels = [remark.level for remark in remarks] + [code.gravity for code in codes]
    verdict = Verdict(
        level=max(levels, key=LEVELS.index),
        text=" ".join(remark.text for remark in remarks),
        advice=[Notice(code=code.name, message=code.remedy) for code in codes],
    )
    return summary.model_copy(
        update={"verdict": verdict, "effective_sample_size_applies": measured}
    )
