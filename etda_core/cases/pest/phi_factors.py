"""ies_phi_factor_file: weights that give groups their shares of the prior's objective function."""

from collections.abc import Callable

import numpy as np

from etda_core.analysis.statistics import describe
from etda_core.cases.base import Case
from etda_core.cases.pest.observations import set_errors
from etda_core.cases.pest.options import Options
from etda_core.formats.case_files import Place
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.phi_factors import UNCHANGED, read_factors
from etda_core.problem import Problem
from etda_core.problem.screening import outliers
from etda_core.support.arrays import Matrix


def rebalancing(case: Case, options: Options) -> Callable[[Problem, Matrix], None] | None:
    """Return what sets the weights and errors, given the prior's runs."""
    if case.objective is None or (source := options.file("ies_phi_factor_file")) is None:
        return None
    if options.flag("ies_phi_factors_by_real", False):
        cause = "phi factors that differ between members are not supported"
        raise options.at("ies_phi_factors_by_real").fault(cause, "Give one factor for each tag.")
    objective, factors = case.objective, read_factors(source)
    for group in dict.fromkeys(np.array(objective.groups)[objective.weights > 0].tolist()):
        if len(tags := [tag for tag in factors if tag in group]) != 1:
            cause = (
                f"the group {quoted(group)} has {f'the tags {listed(tags)}' if tags else 'no tag'}"
            )
            raise Place(source).fault(
                cause, "Give each weighted group one tag, a part of its name."
            )

    def rebalance(problem: Problem, predictions: Matrix) -> None:
        """Phi is the mean that the members' noise would give it."""
        observations = problem.observations
        residuals = predictions - observations.values
        residuals[observations.sides * residuals < 0] = 0
        noise = np.nan_to_num(objective.noise) * (observations.sides == 0)
        phi = ((residuals**2).mean(axis=0) + noise**2) * objective.weights**2
        if observations.spec.drop_flagged:
            phi[outliers(observations, describe(predictions))] = 0
        for tag, factor in factors.items():
            rows = np.array([tag in group for group in objective.groups])
            if factor != UNCHANGED and phi[rows].any():
                objective.weights[rows] *= np.sqrt(factor * phi.sum() / phi[rows].sum())
        set_errors(case, objective)

    return rebalance
