"""Running a forecast in this process, from a checkpoint at every step as workers do."""

import tempfile
from pathlib import Path

from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.base import ModelOutput
from etda_core.problem.forecast import Forecast, MatchedJob
from etda_core.runs.forecast import ForecastRun
from etda_core.runs.local import drive, local_problem, start_run
from etda_core.runs.state import load_state, outcome, save_state
from etda_core.spec.parsing import parse
from etda_core.spec.request import ForecastRequest


def match(request, model=None, folder="."):
    inputs = Inputs(local_files(Path(folder)))
    problem = local_problem(request, inputs, None, has_function=model is not None)
    result = drive(start_run(problem), model=model)
    return MatchedJob("matched", problem.request, result.summary, result.arrays)


def forecast(matched, *models, folder=".", **request):
    """`models` answer an external model's steps, in turn."""
    inputs = Inputs(local_files(Path(folder)))
    stored = parse(ForecastRequest, request).to_dict()
    checked = Forecast(parse(ForecastRequest, stored), matched, inputs)
    run = ForecastRun(checked)
    while not run.done:
        if models:
            run.tell([outcome(ModelOutput(models[run.round](run.values())))])
        else:
            run.tell(map(run.evaluate, run.batches()))
        with tempfile.NamedTemporaryFile() as file:
            save_state(file, run.snapshot())
            file.flush()
            run = ForecastRun(checked)
            run.restore(load_state(file.name))
    return run.result()
