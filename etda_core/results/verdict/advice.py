"""The first thing to do about each warning. Its own message has the figures and other ways."""

from collections.abc import Sequence

from etda_core.spec.results.reports import Notice

DISQUALIFYING = frozenset(
    {"weight_collapse", "ensemble_collapse", "not_converged", "matched_poorly"}
)
"""With these the spread cannot be used, however good the fit."""

ADVICE = {
    "weight_collapse": "The posterior rests on a few members: leave the method out, or use more.",
    "ensemble_collapse": "The spread is too narrow: use more members, or leave the method out.",
    "misfit_too_high": "Check the model and the errors, then widen the prior or allow more steps.",
    "misfit_too_low": "The fit is closer than the errors allow: check that they are not too large.",
    "observations_out_of_reach": "Check the values and units of the data that the prior misses.",
    "observations_without_spread": "Check why no parameter moves some of the predictions.",
    "observations_skipped": "Check that the rows which were left out are really gaps.",
    "duplicate_observations": "Delete the repeated observations, unless they are independent.",
    "extreme_predictions": "Look at the few extreme runs, and leave them out if they are broken.",
    "read_differently": "Check the observations that the file's own tool would read otherwise.",
    "files_not_read": "Supply the files that the deck includes.",
    "members_failed": "Find out why runs failed, since leaving them out may bias the result.",
    "trials_failed": "Find out why runs failed, since the method learnt nothing from them.",
    "proposals_failed": "Mend the model where it fails, or narrow the prior to where it works.",
    "members_not_kept": "Use fewer members if you need quantiles or forecasts.",
    "outside_bounds": "Give the bounded parameters a transform that keeps them in bounds.",
    "unused_prior": "Name the unused prior entries in the model, or remove them.",
    "not_converged": "Allow more steps or model runs before you use this result.",
    "poor_mixing": "Allow more moves, since the members have hardly left their ancestors.",
    "stages_cut_short": "Check that the errors are not too small, or allow more steps.",
    "prior_not_matched": "Use more members, or leave match_prior out.",
    "sampling_error": "Allow more members or model runs before you rely on the mean and spread.",
    "several_modes": "Several answers fit: narrow the prior to one, or use tempered_etpf.",
    "divergences": "Give a longer burn_in, and check that the errors are not too small.",
    "matched_poorly": "Mend the match before you use this forecast, which is no better than it.",
    "matched_with_doubts": "Read the matched job's verdict, whose doubts apply here too.",
    "not_compared": "To see the change, give a baseline that can predict these points.",
}


def advice_on(warnings: Sequence[Notice]) -> list[Notice]:
    """Return one piece for each code, the gravest first."""
    messages = {one.code: ADVICE.get(one.code, one.message) for one in warnings}
    codes = sorted(messages, key=lambda code: code not in DISQUALIFYING)
    return [Notice(code=code, message=messages[code]) for code in codes]
