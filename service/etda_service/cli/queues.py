"""Where a command runs a simulator's members, by the simulator and the command line."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from etda_core.cases.base import Choices
from etda_core.errors import InvalidInputError
from etda_core.models.base import Model
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.queue import Queue
from etda_core.runs.queue.executor import send_runs
from etda_core.runs.queue.schedulers import scheduler_of
from etda_service.cli.terminal import progress_bar

_NAME_ONE = "Give --queue slurm, lsf, pbs or local."


def with_queue(choices: Choices, options: Namespace) -> Choices:
    """Add what the command line says to what a run was started with."""
    given = vars(options)
    later = given.get("queue_option") or []
    earlier = [one for one in choices.queue_options or () if one not in later]
    return replace(
        choices,
        queue=given.get("queue") or choices.queue,
        queue_options=[*earlier, *later] or None,
        jobs=given.get("jobs") or choices.jobs,
    )


def queue_for(model: Model, choices: Choices) -> Queue:
    own = model.simulator.queue if isinstance(model, SimulatorModel) else Queue()
    queue = own.with_options(choices.queue, choices.queue_options or ())
    if queue.is_cluster and not isinstance(model, SimulatorModel):
        cause = "takes only a simulator's runs, and this model runs inside etda"
        raise InvalidInputError("--queue", cause, "Leave it out, or submit etda run as one job.")
    if queue.is_cluster:
        scheduler_of(queue).require_programs()
        return queue.at_most(choices.jobs)
    if not choices.queue and queue.at_most(1) != own.at_most(1):
        raise InvalidInputError("--queue-option", "has no queue to apply to", _NAME_ONE)
    return queue


@contextmanager
def one_run_on(queue: Queue, model: Model, folder: Path) -> Iterator[None]:
    if not (queue.is_cluster and isinstance(model, SimulatorModel)):
        yield
        return
    with progress_bar() as show:
        send_runs(model, queue, folder, lambda state: show(0.0, state))
        yield
        show(1.0, "1 done")


def require_cluster(queue: Queue) -> None:
    if not queue.is_cluster:
        cause = "the model has no cluster's queue that can be used here"
        raise InvalidInputError("--queue", cause, _NAME_ONE)
