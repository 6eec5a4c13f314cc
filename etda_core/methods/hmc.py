"""Hamiltonian Monte Carlo that tunes itself; `analysis.sampling.hamiltonian` has the paths."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from etda_core.analysis.sampling import hamiltonian
from etda_core.analysis.sampling.hamiltonian import Frame, Motion, Point
from etda_core.analysis.weights import log_likelihood
from etda_core.errors import ComputationError, required
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.methods.draws import Draws
from etda_core.spec.methods import Hmc
from etda_core.spec.reports import Notice
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.streams import generator

CONVERGED_R_HAT = 1.05
_LEAST_DRAWS = 400
_PATH_LENGTH = 1.5
_MOST_LEAPS = 64
_TARGET_ACCEPTANCE = 0.75
_DIVERGENT_ENERGY = 1000
_PATHS_PER_STAGE = 3
_WARMING = 4.0
"""The temperature's factor from one stage of the burn-in to the next."""
_SETTLING_PATHS = 24
_WATCHED = 48


class Hamiltonian(Method):
    """A few chains start from the prior, and take in the likelihood by stages during the burn-in.

    Each stage opens with a survey of the curvature where the chains are. After the burn-in nothing
    is tuned any more. Positions are kept less the prior's mean.
    """

    state = (
        *("size", "runs", "paths", "leaps_left", "step_size", "steps", "temperatures"),
        *("burn_in", "next_look", "done_share", "accepted", "divergences", "predictions"),
        *("frame", "start", "motion", "moved", "moved_along", "positions", "surveying"),
    )

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Hmc) -> None:
        super().__init__(context, ensemble)
        self._options, self._prior = options, required(context.prior)
        self.size, self.runs, self.paths, self.leaps_left = len(ensemble), 0, 0, 0
        self.step_size, self.steps = 0.5, np.empty(0)
        self.temperatures: list[float] = []
        """For each path of the burn-in; 0 where the stage goes on, with no survey."""
        self.burn_in, self.next_look, self.done_share = 0, 0, 0.0
        self.accepted: list[float] = []
        self.divergences = 0
        self.surveying = False
        self.positions = self.predictions = self.moved = self.moved_along = np.empty((0, 0))
        self.frame: Frame | None = None
        self.start: Point | None = None
        self.motion: Motion | None = None
        self.draws = Draws(self.size)

    @property
    def offer(self) -> Offer:
        return "members" if self.done or not self.temperatures else "proposals"

    @property
    def sums(self) -> int:
        if self.offer == "members":
            return 0
        return 1 + (self._survey_rows if self.surveying else 0)

    @property
    def fraction(self) -> float:
        if self.done or not self.temperatures:
            return float(self.done)
        if self._options.steps is not None:
            return self.paths / self._options.steps
        return 0.3 * min(1, self.paths / max(1, self.burn_in)) + 0.7 * self.done_share

    def tell(self, predictions: Matrix) -> None:
        """Take the prior's predictions, which set the first temperature."""
        observations, options = self.context.observations, self._options
        self.size = self.draws.wanted = len(self.ensemble)
        misfit = float(np.median(-2 * log_likelihood(predictions, observations)))
        stages = max(0, math.ceil(math.log(max(misfit / len(observations), 1), _WARMING)))
        stages = min(stages, 20)
        self.burn_in = options.burn_in_given(_PATHS_PER_STAGE * stages + _SETTLING_PATHS)
        self.temperatures = _schedule(self.burn_in, stages)
        chosen = np.arange(options.chains(self.size)) % self.size
        self.positions = self.ensemble[chosen] - self._prior.mean
        self._survey()

    def weigh(self, predictions: Matrix, rows: slice) -> FloatArray:
        observations = self.context.observations
        slopes = observations.misfit_slopes(predictions)[None]
        if not self.surveying:
            return slopes
        count, wanted = len(observations), self._survey_rows
        probes = np.eye(count)[:, None] if wanted == count else self._random_probes(rows)
        probes = probes * np.sqrt(observations.sharpness(predictions))
        return np.concatenate([slopes, observations.as_weights(probes)])

    def tell_gradients(self, predictions: Matrix, gradients: FloatArray) -> None:
        self.runs += len(predictions)
        # A path that runs away overflows, and is then rejected for its energy.
        with np.errstate(over="ignore", invalid="ignore"):
            misfit = -log_likelihood(predictions, self.context.observations)
            if self.surveying:
                self._fit(predictions, misfit, gradients)
            else:
                self._leap(predictions, misfit, gradients[0])

    @property
    def _survey_rows(self) -> int:
        rows = self._options.survey_rows(len(self._prior.mean))
        if self.paths + 1 < len(self.temperatures) and any(self.temperatures[self.paths + 1 :]):
            rows //= 4
        return max(1, min(len(self.context.observations), rows // len(self.positions)))

    def _random_probes(self, rows: slice) -> FloatArray:
        """Return sums of the whitened predictions whose gradients sample the curvature."""
        shape = (self._survey_rows, len(self.context.observations))
        chains = range(len(self.positions))[rows]
        streams = (generator(self.context.seed, "probes", self.paths, one) for one in chains)
        signs = np.stack([stream.choice([-1.0, 1.0], shape) for stream in streams], axis=1)
        # Each observation goes into one sum, so that the diagonal is exact.
        return np.asarray(signs * (np.arange(shape[1]) % shape[0] == np.c_[: shape[0]])[:, None])

    def _survey(self) -> None:
        self.surveying, self.ensemble = True, self.positions + self._prior.mean

    def _fit(self, predictions: Matrix, misfit: Vector, gradients: FloatArray) -> None:
        temperature = self.temperatures[self.paths]
        sound = np.isfinite(misfit) & (np.abs(gradients) < 1e100).all(axis=(0, 2))
        kept = _not_stranded(np.where(sound, misfit * (self._temperature or temperature), np.inf))
        self.positions, self.predictions = self.positions[kept], predictions[kept]
        slopes = temperature * gradients[0, kept]
        rows = gradients[1:, kept].reshape(-1, slopes.shape[1])
        rows *= math.sqrt(temperature / len(kept))
        most = self._options.directions(slopes.shape[1])
        self.frame = hamiltonian.fit_frame(
            rows, self._prior.times_covariance, self.positions, slopes, most
        )
        along = self.positions @ self.frame.duals.T
        self.start = self._point(self.positions, along, temperature * misfit[kept], slopes)
        self.surveying, self.accepted = False, []
        self._record_stage(temperature, self.predictions)
        self._set_off()

    def _point(self, position: Matrix, along: Matrix, misfit: Vector, slope: Matrix) -> Point:
        image = self._prior.times_covariance(slope)
        return hamiltonian.point_at(required(self.frame), position, along, misfit, slope, image)

    def _set_off(self) -> None:
        frame, start, chains = required(self.frame), required(self.start), len(self.positions)
        self.leaps_left = min(math.ceil(_PATH_LENGTH / self.step_size), _MOST_LEAPS)
        if self._options.max_model_runs is not None and self.paths < self.burn_in:
            share = self._runs_left // (2 * chains * (self.burn_in - self.paths + 4))
            self.leaps_left = max(1, min(self.leaps_left, share))
        # Short steps now and then free a chain from a place that is too stiff for the usual ones.
        jitter = 1.2 - generator(self.context.seed, "steps", self.paths).random(chains) ** 3
        self.steps = min(self.step_size, _PATH_LENGTH / self.leaps_left) * jitter
        motion = hamiltonian.set_off(frame, self._prior.deviations(chains, "velocity", self.paths))
        self._move(start, hamiltonian.kicked(motion, start, self.steps / 2))

    def _move(self, point: Point, motion: Motion) -> None:
        frame, start = required(self.frame), required(self.start)
        self.moved, self.moved_along, self.motion = hamiltonian.rotated(
            frame, point, motion, self.steps
        )
        # A chain that is lost waits where it began, so that the model is not blamed for it.
        lost = ~(np.abs(motion.work + point.remainder - start.remainder) < _DIVERGENT_ENERGY**2)
        self.motion.work[lost], self.moved[lost] = np.nan, start.position[lost]
        self.ensemble = self.moved + self._prior.mean

    def _leap(self, predictions: Matrix, misfit: Vector, slope: Matrix) -> None:
        temperature, motion = self._temperature, required(self.motion)
        point = self._point(self.moved, self.moved_along, temperature * misfit, temperature * slope)
        self.leaps_left -= 1
        if self.leaps_left:
            self._move(point, hamiltonian.kicked(motion, point, self.steps))
        else:
            self._settle(point, hamiltonian.kicked(motion, point, self.steps / 2), predictions)

    def _settle(self, end: Point, motion: Motion, predictions: Matrix) -> None:
        start, stage = required(self.start), self.stages[-1]
        gain = np.nan_to_num(end.remainder - start.remainder + motion.work, nan=np.inf)
        gain[gain < -(_DIVERGENT_ENERGY**2)] = np.inf
        stream = generator(self.context.seed, "acceptance", self.paths)
        taken = gain < stream.standard_exponential(len(gain))
        self.start = Point(
            *(np.where(taken, new.T, old.T).T.copy() for new, old in zip(end, start, strict=True))
        )
        self.positions = self.start.position
        self.predictions = np.where(taken[:, None], predictions, self.predictions)
        self.accepted = [*self.accepted, float(np.exp(-np.maximum(gain, 0)).mean())]
        stage.acceptance, stage.step_size = float(np.mean(self.accepted)), self.step_size
        stage.misfit = self._misfit_of_mean(self.predictions)
        self.paths += 1
        if self.paths <= self.burn_in:
            self._tune()
        else:
            self.divergences += int(np.count_nonzero(gain > _DIVERGENT_ENERGY))
            self.draws.add(self.positions, self._watched())
            if self._has_enough():
                return self._finish()
        if self.paths == self.burn_in:
            self.accepted = []
            self._record_stage(1.0, self.predictions)
        if self.paths < self.burn_in and self.temperatures[self.paths]:
            return self._survey()
        return self._set_off()

    def _tune(self) -> None:
        gain = 1.5 / math.sqrt(len(self.accepted))
        change = math.exp(gain * (self.accepted[-1] - _TARGET_ACCEPTANCE))
        self.step_size = min(self.step_size * change, _PATH_LENGTH)

    def _watched(self) -> Matrix:
        """Return the misfit, the best informed directions, and values from every prior entry."""
        misfit = self.context.observations.misfit(self.predictions)
        along = required(self.start).along[:, :8]
        return np.column_stack(
            [misfit, along, self.positions[:, _columns(self._prior.blocks, self._prior.std)]]
        )

    @property
    def _runs_left(self) -> int:
        most = self._options.max_model_runs or self._options.most_runs(self.size)
        return most - self.context.reserved_runs - self.runs

    def _has_enough(self) -> bool:
        options, chains = self._options, len(self.positions)
        next_path = chains * min(math.ceil(_PATH_LENGTH / self.step_size), _MOST_LEAPS)
        if options.steps is not None and options.max_model_runs is None:
            return self.paths >= options.steps
        if self.paths == options.steps or self._runs_left < next_path:
            return True
        if options.steps is not None or len(self.draws) * chains < max(self.size, self.next_look):
            return False
        self.next_look = int(1.1 * len(self.draws) * chains)
        if (verdict := self.draws.judge()) is None:
            return False
        r_hat, draws = verdict
        wanted = max(self.size, _LEAST_DRAWS)
        share = min(
            np.median(draws) / wanted, 2 * draws.min() / wanted, 0.03 / max(r_hat - 1, 1e-9)
        )
        self.done_share = max(self.done_share, min(float(share), 1.0))
        return bool(share >= 1)

    def _finish(self) -> None:
        self.ensemble, self.done = self.draws.members() + self._prior.mean, True
        self.measures["divergences"] = self.divergences
        if (verdict := self.draws.judge()) is not None:
            self.measures["r_hat"] = verdict[0]
            self.measures["least_effective_sample_size"] = least = float(verdict[1].min())
            self.measures["median_effective_sample_size"] = float(np.median(verdict[1]))
            self.effective_sample_size = min(least, self.size)
        self.warnings += _notices(self.measures, self.size, len(self.draws) * len(self.positions))
        self.frame = self.start = self.motion = None
        self.draws = Draws(self.size)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"draws": vars(self.draws).copy()}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        super().restore(snapshot)
        self.draws = Draws(**snapshot["draws"])
        for name, kind in (("frame", Frame), ("start", Point), ("motion", Motion)):
            setattr(self, name, snapshot[name] and kind(*snapshot[name]))


def _schedule(burn_in: int, stages: int) -> list[float]:
    """Return the temperature at each path that opens a stage, and 0 at the others."""
    temperatures = [0.0] * max(1, burn_in)
    warming = burn_in * _PATHS_PER_STAGE * stages // (_PATHS_PER_STAGE * stages + _SETTLING_PATHS)
    for stage in range(stages):
        temperatures[warming * stage // stages] = _WARMING ** (stage - stages)
    temperatures[warming] = temperatures[warming + (burn_in - warming) // 3] = 1.0
    return temperatures


def _not_stranded(misfits: Vector) -> IntArray:
    """Return the chain that each goes on from: itself, unless it failed or fell far behind."""
    if not (sound := np.isfinite(misfits)).any():
        raise ComputationError("The model's gradients are not finite where the chains start.")
    middle = np.median(misfits[sound])
    good = np.flatnonzero(misfits <= 2 * middle + 20)
    return np.where(
        np.isin(np.arange(len(misfits)), good),
        np.arange(len(misfits)),
        np.resize(good, len(misfits)),
    )


def _columns(blocks: Any, std: Vector) -> IntArray:
    each = max(
        1,
        _WATCHED // sum(block.stop - block.start > 1 for block in blocks)
        if any(block.stop - block.start > 1 for block in blocks)
        else 1,
    )
    # Steps of the golden ratio never line up with a grid's rows.
    spread = np.arange(1, each + 1) * 0.6180339887 % 1
    columns = [block.start + (spread * (block.stop - block.start)).astype(int) for block in blocks]
    return np.unique(np.concatenate(columns))


def _notices(measures: Mapping[str, float], members: int, paths: int) -> list[Notice]:
    return []


start = Hamiltonian
