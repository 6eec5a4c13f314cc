"""The state machine that every method is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.history import EarlierRound
from etda_core.analysis.model_error.learning import When, learn
from etda_core.analysis.model_error.series import Learnt, ModelError, Series
from etda_core.analysis.observations import Observations
from etda_core.analysis.sampling.scores import Scores
from etda_core.errors import required
from etda_core.spec.results.reports import Notice, Stage
from etda_core.spec.results.warnings import Code
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector

Update: TypeAlias = Callable[[Matrix, Matrix, Observations], Matrix]
"""From an ensemble, its predictions and the observations to the analysis."""

_INDEPENDENT_SHARE = 0.125

Offer: TypeAlias = Literal["members", "proposals", "trials"]
"""What a method's `ensemble` holds. A member on which the model fails is dropped. Proposals for
chains, and trials, which are run only to learn from, get a row of NaN and drop nobody."""


@dataclass(frozen=True)
class MethodContext:
    observations: Observations
    """Only those that are assimilated."""
    seed: int
    locations: Matrix | None = None
    """Of the coordinates, in the "local" space; a row of NaN for one without a location."""
    limits: tuple[Vector, Vector] | None = None
    """The lowest and highest coordinates that keep the declared bounds, if any are finite."""
    prior: GaussianPrior | None = None
    """In the "gaussian" space."""
    reserved_runs: int = 0
    """The model runs that the driver makes for the truth, the prior and the posterior."""
    scores: Scores = field(default_factory=Scores)
    """The prior in the "scores" space."""
    series: Series | None = None
    """Of the observations, if the model's error is to be learnt."""
    tests_errors: bool = False
    """Whether it is learnt only once the data reject the stated errors."""
    earlier: Sequence[EarlierRound] = ()

    def localised(self, update: Callable[..., Matrix], radius: float) -> Update:
        return partial(update, locations=self.locations, radius=radius)


class Method(ABC):
    """Offers `ensemble`, is told its predictions, and then offers the next or is `done`.

    The first offer is the prior. Once done, `ensemble` and `weights` are the posterior. A method
    never writes to the prior, and draws random numbers only from streams keyed by its seed and
    step, so that a restored method goes on exactly as the saved one would have.
    """

    state: ClassVar[tuple[str, ...]] = ()
    """Further attributes to save: arrays, or values that JSON holds."""
    member_state: ClassVar[tuple[str, ...]] = ()
    """Further attributes to save that are None or have a row for each member."""

    needs_independent_errors = False

    def __init__(self, context: MethodContext, ensemble: Matrix) -> None:
        self.context = context
        self.ensemble = ensemble
        self.observations = context.observations
        """With the errors that were `learnt`."""
        self.learnt: Learnt | None = None
        self.done = False
        self.weights: Vector | None = None
        """None while the members are equally likely."""
        self.effective_sample_size: float | None = None
        """Of the weights behind the posterior (the least, over stages), or of its chains."""
        self.measures: dict[str, float] = {}
        """Diagnostics of this method alone, such as r_hat."""
        self.stages: list[Stage] = []
        self.warnings: list[Notice] = []

    @abstractmethod
    def tell(self, predictions: Matrix) -> None:
        """Take the predictions of `ensemble`: finite if it holds members."""

    @property
    def offer(self) -> Offer:
        return "members"

    @property
    def sums(self) -> int:
        """How many gradients it asks for with each prediction. If any, see `weigh`."""
        return 0

    def weigh(self, predictions: Matrix, rows: slice) -> FloatArray:
        """Return sums × rows × observations: the weights of the sums to differentiate."""
        raise NotImplementedError

    def tell_gradients(self, predictions: Matrix, gradients: FloatArray) -> None:
        """As `tell`, with the gradients by the coordinates: sums × rows × coordinates."""
        raise NotImplementedError

    @property
    def fraction(self) -> float:
        """How much of the work is done, from 0 to 1."""
        return float(self.done)

    @property
    def rounds_held(self) -> set[int]:
        """The rounds, counted from the prior's, whose runs `review` may go back to."""
        return set()

    def undone(self, predictions: Matrix, rows: slice) -> BoolArray:
        """Mark those of some members whose step is to be undone, given their predictions."""
        return np.zeros(len(predictions), dtype=bool)

    def review(self, predictions: Matrix) -> IntArray | None:
        """Take the posterior's predictions. If it goes back to earlier runs, return each
        member's round."""
        self._learn_errors(predictions)
        return None

    def _learn_errors(self, predictions: Matrix, *, at_once: bool = False) -> None:
        if (series := self.context.series) is not None and len(predictions):
            when: When = "if rejected" if self.context.tests_errors else "always"
            when = "at once" if at_once else when
            self.use_errors(
                learn(self.context.observations, series, predictions, self.learnt, when)
            )

    def use_errors(self, learnt: Learnt) -> None:
        self.learnt, self.observations = learnt, self.context.observations
        if learnt.error is not None or len(learnt.wild):
            from etda_core.analysis.model_error.likelihood import with_errors

            series = required(self.context.series)
            self.observations = with_errors(
                self.observations, series, learnt, independent=self.needs_independent_errors
            )

    def chain_states(self) -> Matrix | None:
        """Return the best ensemble that it has while it offers proposals."""
        return None

    def keep(self, rows: BoolArray) -> None:
        """Drop the members that failed."""
        for name in ("ensemble", "weights", *self.member_state):
            if (values := getattr(self, name)) is not None:
                setattr(self, name, values[rows])
        if self.weights is not None:
            self.weights = self.weights / np.sum(self.weights)

    def snapshot(self) -> dict[str, Any]:
        shared = ("ensemble", "done", "weights", "effective_sample_size", "measures", "learnt")
        saved = {name: getattr(self, name) for name in (*shared, *self.state, *self.member_state)}
        saved["stages"] = [stage.model_dump() for stage in self.stages]
        saved["warnings"] = [warning.model_dump() for warning in self.warnings]
        return saved

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        vars(self).update(snapshot)
        if saved := snapshot.get("learnt"):
            self.use_errors(Learnt(saved[0] and ModelError(*saved[0]), *saved[1:]))
        self.stages = [Stage(**stage) for stage in snapshot["stages"]]
        self.warnings = [Notice(**warning) for warning in snapshot["warnings"]]

    def _warn_of_few_draws(self, independent: float, remedy: str) -> None:
        if independent < (members := len(self.ensemble)) * _INDEPENDENT_SHARE:
            message = (
                f"The {members} members amount to only about {max(independent, 1):.0f} independent "
                f"draws, so their mean is unsure and their spread too small. {remedy}"
            )
            self.warnings.append(Code.sampling_error.notice(message))

    @property
    def _temperature(self) -> float:
        return self.stages[-1].temperature if self.stages else 0.0

    def _record_stage(self, temperature: float, predictions: Matrix, **figures: float) -> None:
        misfit = self._misfit_of_mean(predictions)
        self.stages.append(Stage(temperature=temperature, misfit=misfit, **figures))

    def _misfit_of_mean(self, predictions: Matrix) -> float | None:
        """Return the paper's misfit, or None where it overflows: JSON holds no infinity."""
        with np.errstate(over="ignore", invalid="ignore"):
            misfit = float(self.context.observations.misfit(predictions.mean(axis=0)))
        return misfit if np.isfinite(misfit) else None


class OneUpdate(Method):
    """A single step, by whichever function `update` is."""

    def __init__(self, context: MethodContext, ensemble: Matrix, update: Update) -> None:
        super().__init__(context, ensemble)
        self._update = update

    def tell(self, predictions: Matrix) -> None:
        self.ensemble = self._update(self.ensemble, predictions, self.context.observations)
        self._record_stage(1.0, predictions)
        self.done = True
