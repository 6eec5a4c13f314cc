"""The catalogue of warnings: each code with its gravity and its remedy."""

from collections.abc import Sequence
from enum import Enum, unique
from typing import Literal, TypeAlias

from etda_core.spec.results.reports import Notice

Gravity: TypeAlias = Literal["caution", "poor"]
"""The best verdict that a result with this warning can have."""


@unique
class Code(Enum):
    """A remedy ends the warning's message, and stands alone in the verdict's advice."""

    def __init__(self, remedy: str, gravity: Gravity = "caution") -> None:
        self.remedy, self.gravity = remedy, gravity

    def notice(self, finding: str) -> Notice:
        return Notice(code=self.name, message=f"{finding} {self.remedy}")

    # The ensemble
    weight_collapse = "Leave the method out, or use more members to share the weight.", "poor"
    ensemble_collapse = "Leave the method out, or use more members to keep the spread.", "poor"
    sampling_error = "Allow more members or model runs before you rely on the mean and spread."
    several_modes = "Narrow the prior to one of the answers that fit, or use tempered_etpf."
    outside_bounds = "Keep bounds with the normal_score or logit transform, or a transport method."
    unused_prior = "Name the unused prior entries in the model, or remove them."
    members_not_kept = "Use fewer members if you need quantiles or forecasts."
    wider_than_prior = (
        "Do not use this posterior: leave the method out, and check the model.",
        "poor",
    )
    worse_than_prior = "Do not use this match: leave the method out, and check the model.", "poor"
    # The data
    model_error = (
        "Forecast with predictions.measured; the errors picture shows what the model lacks."
    )
    no_better_than_mean = "Check the model, its inputs and the data's units.", "poor"
    wild_readings = "Check the wild readings, and remove them if they are faults of the instrument."
    misfit_too_high = "Check the model, and that the errors are not too small or the prior narrow."
    misfit_too_low = "Check that std is not too large, or give correlated errors a covariance."
    observations_out_of_reach = "Check the values and units of the data that the prior misses."
    observations_without_spread = "Check that each observation depends on an uncertain parameter."
    table_in_doubt = "Settle what was guessed of the table: name its columns, or choose its rows."
    simultaneous_readings = "Give the readings their time of day and zone, or keep one of each."
    observations_skipped = "Check that the rows which were left out are really gaps."
    duplicate_observations = "Delete the repeated observations, unless they are independent."
    read_differently = "Check the observations that the file's own tool would read otherwise."
    files_not_read = 'Put each included file beside the deck, or give its upload in "side_files".'
    # The model's runs
    extreme_predictions = "Look at the few extreme runs, and leave them out if they are broken."
    members_failed = "Find out why members failed, and mend the model or narrow the prior."
    trials_failed = "Find out why trial runs failed, and mend the model or narrow the prior."
    proposals_failed = "Mend the model where it fails, or narrow the prior to where it works."
    rate_not_sustained = "Ask less of the well, or read the result as one for the rate it gave."
    outputs_not_kept = "Ask the simulator to keep fewer outputs."
    # The method
    stopped_early = "Let the match run to its end before you rely on it."
    not_converged = "Allow more steps or model runs before you use this result.", "poor"
    poor_mixing = "Raise moves or ensemble_size, or compare with esmda."
    divergences = "Give a longer burn_in, and check that the errors are not too small."
    stages_cut_short = "Check that the errors are not too small and the prior can reach the data."
    prior_not_matched = "Raise ensemble_size or mend the failures, or leave match_prior out."
    # Forecasts
    matched_poorly = "Mend the match before you use this forecast.", "poor"
    matched_with_doubts = "Read the matched job's verdict and warnings."
    not_compared = "Give a baseline that can predict these points, or set compare to false."
    periods_not_predicted = "Give points in the added periods, or read their maps of heads."
    # Studies
    jobs_failed = "See failures for the causes."
    jobs_warned = "See runs for which jobs warned, and run one as a job for the advice."
    reference_collapse = "Give the reference more members."
    no_best_radius = "Make the base a twin, or hold some observations out."
    parameters_left_out = "Read the measures of whole jobs, which cover every parameter."


def codes_of(warnings: Sequence[Notice]) -> list[Code]:
    """Return each code once, the gravest first."""
    codes = dict.fromkeys(Code[one.code] for one in warnings)
    return sorted(codes, key=lambda code: code.gravity != "poor")
