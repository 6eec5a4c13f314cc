"""A match's result, at its end or after any round."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etda_core.analysis.statistics import describe
from etda_core.errors import required
from etda_core.results.assembly import assemble
from etda_core.results.findings import Findings
from etda_core.results.result import Result
from etda_core.runs.ensemble.phases import Phases
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector


class Latest(NamedTuple):
    """An ensemble that was run, a row for each of some positions among the members."""

    alive: IntArray
    coordinates: Matrix
    predictions: Matrix | None
    unobserved: list[dict[str, float]]


def final_result(run: Phases) -> Result:
    method, predictions = required(run.method), run.posterior_predictions
    with run.timed("summary"):
        last = Latest(run.alive, method.ensemble, predictions, run.unobserved)
        modes = {"prior": run.modes_of("prior"), "posterior": run.modes_of("posterior")}
        findings = _findings(run, last, run.whole("posterior"), modes, method.weights)
    return assemble(findings, run.timings)


def result_so_far(run: Phases, latest: Latest | None) -> Result | None:
    parameters = run.problem.parameters
    if run.method is None or run.done:
        return None
    if latest is None:
        if (states := run.method.chain_states()) is None:
            return None
        latest = Latest(run.alive, states, None, [])
    keep_modes = run.problem.request.keep_modes
    sides = {"prior": run.prior[latest.alive], "posterior": latest.coordinates}
    modes = {side: parameters.modes(one, at_least=keep_modes) for side, one in sides.items()}
    findings = _findings(run, latest, parameters.physical(latest.coordinates), modes, None)
    rounds = run.round - (run.problem.request.twin is not None)
    return assemble(replace(findings, stopped_after=rounds), run.timings)


def _findings(
    run: Phases,
    last: Latest,
    posterior: dict[str, FloatArray],
    modes: dict[str, dict[str, Matrix]],
    weights: Vector | None,
) -> Findings:
    method, alive, before = required(run.method), last.alive, required(run.prior_predictions)
    prior = run.whole("prior")
    if len(alive) < run.problem.size:
        prior = {name: values[alive] for name, values in prior.items()}
        before = before[np.isin(run.alive, alive)]
    return Findings(
        problem=run.problem,
        observations=run.observations,
        used=run.used,
        flags=run.flags,
        alive=alive,
        failures=run.failed_members(),
        lost_trials=run.described(run.lost_trials),
        prior={name: describe(values) for name, values in prior.items()},
        posterior={name: describe(values, weights) for name, values in posterior.items()},
        prior_predictions=describe(before),
        posterior_predictions=(
            None if last.predictions is None else describe(last.predictions, weights)
        ),
        outputs={name: one.statistics(len(alive)) for name, one in run.outputs.items()},
        in_outputs=run.in_outputs,
        unobserved=last.unobserved,
        modes=modes,
        weights=weights,
        effective_sample_size=method.effective_sample_size,
        model_runs=run.model_runs,
        stages=method.stages,
        method_measures=method.measures,
        method_warnings=method.warnings,
        rejected=run.rejected,
        learnt=method.learnt,
        runs_reused=len(run.reused.positions) + sum(one.runs for one in run.earlier_rounds),
    )
