"""Running a study in this process, the way that the workers do."""

from etda_core import assimilate, example
from etda_core.formats.inputs import Inputs
from etda_core.spec.parsing import parse
from etda_core.spec.study import StudyRequest
from etda_core.studies.plan import StudyPlan


def plan_of(request, inputs=None):
    return StudyPlan(parse(StudyRequest, request), inputs or Inputs())


def run_job(plan, round, index):
    return assimilate(plan.job(round, index).to_dict(), cores=1)


def outcomes_of(plan):
    outcomes = []
    for round, count in enumerate(plan.rounds):
        first = outcomes[0][2] if outcomes else None
        outcomes += [
            (round, index, plan.summarise(round, index, run_job(plan, round, index), first))
            for index in range(count)
        ]
    return outcomes


def run_study(request):
    plan = plan_of(request)
    return plan.conclude(outcomes_of(plan))


def coarse(name, cells=10):
    """Return an example on a small grid, where the paper's narrow kernel would miss the cells."""
    request = example(name)
    request["model"]["grid"] = {"nx": cells, "ny": cells}
    del request["model"]["kernel_width"]
    return request


def row_of(result, **wanted):
    (row,) = [row for row in result.table if wanted.items() <= dict(row).items()]
    return row
