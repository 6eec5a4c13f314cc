"""A few chains that start from the prior, and move along Hamiltonian paths side by side."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from etda_core.analysis.sampling import hamiltonian, shear
from etda_core.analysis.sampling.hamiltonian import Frame, Motion, Point
from etda_core.analysis.sampling.shear import Shear, Straightened
from etda_core.analysis.weights import log_likelihood
from etda_core.errors import required
from etda_core.methods.base import Method, MethodContext, Offer
from etda_core.methods.hmc import burn_in
from etda_core.methods.hmc.draws import Draws, watched_columns
from etda_core.spec.methods.chains import Hmc
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.streams import generator

_MOST_LEAPS = 128
_LEAPS_FOR_TWO_DRAWS = 48
_LEAPS_FOR_A_SHEAR = 8
_MOST_GAIN = 3.0
"""Of the step, from a shear. Directions that it leaves bent then set the limit."""
_SHEARED_STEP = 0.65
"""Of the tuned one. A shear fits worst in the tails, which the burn-in seldom sees: at the whole
step, chains on the worked aquifer stuck there for tens of paths, and 3% of all paths diverged."""
_DIVERGENT_ENERGY = 1000
_WATCHED_DIRECTIONS = 8


class Hamiltonian(Method):
    """Each stage of the burn-in opens with a survey, which gives the mass matrix, and a run where
    the chains are. Every other offer is one leap. Positions are kept less the prior's mean.

    If paths are long, the last stage first fits a shear to the chains' `trail`. Then `start` and
    `motion` are in its coordinates, but `positions` and the draws are not.
    """

    state = (
        *(
            "task",
            "runs",
            "paths",
            "leaps",
            "leaps_left",
            "step_size",
            "steps",
            "temperatures",
            "accepted",
        ),
        *("tried", "positions", "predictions", "frame", "start", "motion", "moved_along"),
        *("trail", "steep_sums", "shear", "straight"),
    )

    def __init__(self, context: MethodContext, ensemble: Matrix, options: Hmc) -> None:
        super().__init__(context, ensemble)
        self._options, self._prior = options, required(context.prior)
        self._columns = watched_columns(self._prior.blocks)
        self.task: Literal["members", "shear", "survey", "arrive", "leap"] = "members"
        self.runs = self.paths = self.leaps = self.leaps_left = 0
        self.step_size, self.steps = 0.8, np.empty(0)
        self.temperatures: list[float] = []
        self.accepted: list[float] = []
        self.tried: list[list[float]] = []
        self.positions = self.predictions = self.moved_along = np.empty((0, 0))
        self.trail = np.empty((0, ensemble.shape[1]))
        self.steep_sums = np.empty((0, 0))
        self.shear: Shear | None = None
        self.straight: Straightened | None = None
        """The offer, in the shear's coordinates."""
        self.frame: Frame | None = None
        self.start: Point | None = None
        self.motion: Motion | None = None
        self.draws = Draws(len(ensemble))

    @property
    def offer(self) -> Offer:
        return "members" if self.task == "members" else "proposals"

    @property
    def sums(self) -> int:
        if self.task == "survey":
            return self._probes
        return len(self.steep_sums) if self.task == "shear" else int(self.task != "members")

    @property
    def fraction(self) -> float:
        if self.task == "members":
            return float(self.done)
        if self._options.steps is not None:
            return self.paths / self._options.steps
        return 0.2 * min(1, self.paths / max(1, len(self.temperatures))) + 0.8 * self.draws.share

    def tell(self, predictions: Matrix) -> None:
        """Take the prior's predictions, which set the first temperature."""
        observations, size = self.observations, len(self.ensemble)
        misfit = float(np.median(-2 * log_likelihood(predictions, observations)))
        self.temperatures = burn_in.schedule(self._options, misfit / len(observations))
        self.draws.wanted = size
        chosen = np.arange(self._options.chains(size)) % size
        self.positions = self.ensemble[chosen] - self._prior.mean
        self.predictions = predictions[chosen]
        self._open_stage(self.temperatures[0] if self.temperatures else 1.0)

    def weigh(self, predictions: Matrix, rows: slice) -> FloatArray:
        observations = self.observations
        if self.task not in ("survey", "shear"):
            return observations.misfit_slopes(predictions)[None]
        # Where there are too many observations for a gradient each, some share one.
        count = len(observations)
        signs = generator(self.context.seed, "survey").choice([-1.0, 1.0], count)
        shared = np.arange(count) % self._probes
        is_survey = self.task == "survey"
        probes = signs * (np.eye(self.sums) if is_survey else self.steep_sums)[:, shared]
        roots = np.sqrt(self._temperature * observations.sharpness(predictions))
        return observations.as_weights(probes[:, None] * roots)

    def tell_gradients(self, predictions: Matrix, gradients: FloatArray) -> None:
        self.runs += len(predictions)
        # A path that runs away overflows, and is then rejected for its energy.
        with np.errstate(over="ignore", invalid="ignore"):
            if self.task == "leap":
                self._leap(predictions, gradients[0])
                return
            sound = np.isfinite(predictions).all(axis=1) & (abs(gradients) < 1e50).all(axis=(0, 2))
            kept = burn_in.not_stranded(np.where(sound, 0.0, np.inf))
            if self.task == "shear":
                self._fit_shear(gradients.transpose(1, 0, 2)[kept], self.trail[kept])
            elif self.task == "survey":
                self._fit_frame(gradients.transpose(1, 0, 2)[kept], self.positions[kept])
            else:
                self.positions, self.predictions = self.positions[kept], predictions[kept]
                self.straight = self.shear and shear.straightened(self.shear, self.positions)
                self.start = self._point(self.positions, None, self.predictions, gradients[0, kept])
                self._set_off()

    def _fit_shear(self, jacobians: FloatArray, points: Matrix) -> None:
        self.shear, gain = shear.fit_shear(jacobians, self._prior.times_covariance, points)
        if self.shear is not None:
            self.step_size, self.tried = self.step_size * min(gain, _MOST_GAIN), []
        self._start_survey()

    def _fit_frame(self, jacobians: FloatArray, points: Matrix) -> None:
        times_covariance, positions = self._prior.times_covariance, self.positions
        if self.shear is not None:
            at = shear.straightened(self.shear, points)
            jacobians = shear.jacobians_by_z(self.shear, at, jacobians)
            positions = shear.straightened(self.shear, positions).position
        elif self._temperature == 1 and not self._is_last_stage:
            self.steep_sums = shear.steepest_sums(jacobians.mean(axis=0), times_covariance)
        self.frame = hamiltonian.fit_frame(jacobians, times_covariance, positions)
        self.task, self.ensemble = "arrive", self.positions + self._prior.mean

    @property
    def _probes(self) -> int:
        return min(len(self.observations), self._survey_rows // 2)

    @property
    def _is_last_stage(self) -> bool:
        return not any(self.temperatures[self.paths + 1 :])

    @property
    def _survey_rows(self) -> int:
        return self._options.survey_rows(len(self._prior.mean))

    def _open_stage(self, temperature: float) -> None:
        if self.stages:
            kept = burn_in.not_stranded(self._misfits(self.predictions))
            self.positions, self.predictions = self.positions[kept], self.predictions[kept]
            # Once the posterior's bends set the step, it falls as the likelihood sharpens.
            self.step_size *= math.pow(self._temperature / temperature, 0.35)
            self.tried = self.tried if temperature == self._temperature else []
        self._record_stage(temperature, self.predictions)
        self.accepted = []
        fits = shear.POINTS * len(self.steep_sums) <= self._survey_rows
        if len(self.trail) == shear.POINTS and fits and self.leaps >= _LEAPS_FOR_A_SHEAR:
            self.task, self.ensemble = "shear", self.trail + self._prior.mean
        else:
            self._start_survey()

    def _start_survey(self) -> None:
        self.task, self.trail, is_last = "survey", self.trail[:0].copy(), self._is_last_stage
        points = max(2, self._survey_rows // self.sums // (1 if is_last else 4))
        self.ensemble = self.positions[: min(points, 16 if is_last else 8)] + self._prior.mean

    def _misfits(self, predictions: Matrix) -> Vector:
        return -self._temperature * log_likelihood(predictions, self.observations)

    def _point(
        self, position: Matrix, along: Matrix | None, predictions: Matrix, gradient: Matrix
    ) -> Point:
        frame, gradient = required(self.frame), self._temperature * gradient
        misfits = self._misfits(predictions)
        if self.shear is not None:
            at = required(self.straight)
            position, misfits = at.position, misfits + at.potential
            gradient = shear.gradient_by_z(self.shear, at, gradient)
        along = position @ frame.duals.T if along is None else along
        image = self._prior.times_covariance(gradient)
        return hamiltonian.point_at(frame, position, along, misfits, gradient, image)

    def _bent(self, position: Matrix) -> Matrix:
        return position if self.shear is None else shear.bent(self.shear, position)[0]

    @property
    def _leaps_allowed(self) -> int:
        """Return how many more leaps the chains may make in all."""
        options = self._options
        if options.max_model_runs is None and options.steps is not None:
            return _MOST_LEAPS * options.steps
        most = options.max_model_runs or options.most_runs(self.draws.wanted)
        return (most - self.context.reserved_runs - self.runs) // len(self.positions)

    def _set_off(self) -> None:
        frame, start, chains = required(self.frame), required(self.start), len(self.positions)
        wanted = min(math.ceil(burn_in.PATH_LENGTH / self.step_size), _MOST_LEAPS)
        # However few runs are allowed, enough must be left for a draw for each member.
        to_come = max(0, len(self.temperatures) - self.paths) * 2
        to_come += math.ceil(max(0, self.draws.wanted - self.draws.count) / chains)
        share = self._leaps_allowed // max(1, to_come)
        is_sampling = self.paths >= len(self.temperatures)
        share *= 2 if is_sampling and 2 * share >= _LEAPS_FOR_TWO_DRAWS else 1
        self.leaps = max(1, min(wanted, share, self._leaps_allowed))
        # Short steps now and then free a chain from a place that is too stiff for the usual ones.
        jitter = 1.1 - 0.8 * generator(self.context.seed, "steps", self.paths).random(chains) ** 5
        self.steps = min(self.step_size, burn_in.PATH_LENGTH / self.leaps) * jitter
        # Along a sheared ridge, two draws from one double path are more independent than from two.
        if is_sampling and self.shear is not None and self.leaps < _LEAPS_FOR_TWO_DRAWS:
            self.leaps = max(1, min(2 * self.leaps, self._leaps_allowed))
        self.leaps_left = self.leaps
        motion = hamiltonian.set_off(frame, self._prior.deviations(chains, "velocity", self.paths))
        self.task = "leap"
        self._move(start, hamiltonian.kicked(motion, start, self.steps / 2))

    def _move(self, point: Point, motion: Motion) -> None:
        frame, start = required(self.frame), required(self.start)
        moved, self.moved_along, self.motion = hamiltonian.rotated(frame, point, motion, self.steps)
        # A chain that is lost waits where it began, so that the model is not blamed for it.
        gain = motion.work + point.remainder - start.remainder
        lost = ~(np.abs(gain) < 100 * _DIVERGENT_ENERGY) | ~(abs(self.moved_along) < 50).all(axis=1)
        self.motion.work[lost], moved[lost] = np.nan, start.position[lost]
        if self.shear is not None:
            moved, self.straight = shear.bent(self.shear, moved)
        self.ensemble = np.add(moved, self._prior.mean, out=moved)

    def _leap(self, predictions: Matrix, gradient: Matrix) -> None:
        position, motion = self.ensemble - self._prior.mean, required(self.motion)
        point = self._point(position, self.moved_along, predictions, gradient)
        self.leaps_left -= 1
        is_tuning = self.paths < len(self.temperatures)
        # A long path's middle is a fair draw too: Nishimura & Dunson (2020), arXiv:1511.06925.
        if self.leaps_left == self.leaps // 2 > 0:
            if not is_tuning and (self.leaps >= _LEAPS_FOR_TWO_DRAWS or self.shear is not None):
                self._keep(*self._judged(point, motion, predictions))
            elif self._wants_trail:
                self._add_to_trail(self._judged(point, motion, predictions)[0].position)
        if self.leaps_left:
            self._move(point, hamiltonian.kicked(motion, point, self.steps))
            return
        self.start, self.predictions, gain = self._judged(point, motion, predictions)
        self.positions = self._bent(self.start.position)
        if self._wants_trail:
            self._add_to_trail(self.positions)
        self.paths, stage = self.paths + 1, self.stages[-1]
        self.accepted = [*self.accepted, float(np.exp(-np.maximum(gain, 0)).mean())]
        stage.acceptance, stage.step_size = float(np.mean(self.accepted)), self.step_size
        stage.misfit = self._misfit_of_mean(self.predictions)
        if is_tuning:
            self._go_on_tuning()
            return
        self._keep(self.start, self.predictions, gain)
        steps = self._options.steps
        is_complete = self.draws.are_enough() if steps is None else self.paths >= steps
        if is_complete or self._leaps_allowed < 1:
            self._finish()
        else:
            self._set_off()

    @property
    def _wants_trail(self) -> bool:
        return bool(len(self.steep_sums)) and not self._is_last_stage

    def _add_to_trail(self, positions: Matrix) -> None:
        self.trail = np.vstack([positions, self.trail])[: shear.POINTS]

    def _judged(self, end: Point, motion: Motion, found: Matrix) -> tuple[Point, Matrix, Vector]:
        """Return where the chains are if their paths end here, and each path's gain in energy."""
        start, work = required(self.start), hamiltonian.kicked(motion, end, self.steps / 2).work
        gain = np.nan_to_num(end.remainder - start.remainder + work, nan=np.inf)
        stream = generator(self.context.seed, "acceptance", self.paths, self.leaps_left)
        taken = gain < stream.standard_exponential(len(gain))
        point = Point(*(part.copy() for part in start))
        for kept, new in zip(point, end, strict=True):
            kept[taken] = new[taken]
        return point, np.where(taken[:, None], found, self.predictions), gain

    def _keep(self, point: Point, predictions: Matrix, gain: Vector) -> None:
        position = self._bent(point.position)
        along = position @ required(self.frame).duals[:_WATCHED_DIRECTIONS].T
        values = position[:, self._columns]
        watched = np.column_stack([self._misfits(predictions), along, values])
        self.draws.add(position, watched, int(np.count_nonzero(gain > _DIVERGENT_ENERGY)))

    def _go_on_tuning(self) -> None:
        self.tried = [*self.tried, [self.step_size, self.accepted[-1]]]
        self.step_size = burn_in.tuned(self.tried)
        if self.paths == len(self.temperatures):
            self.accepted = []
            self.step_size *= 1 if self.shear is None else _SHEARED_STEP
            self._record_stage(1.0, self.predictions)
        elif temperature := self.temperatures[self.paths]:
            self._open_stage(temperature)
            return
        self._set_off()

    def _finish(self) -> None:
        self.ensemble = self.draws.members()
        self.ensemble += self._prior.mean
        self.task, self.done, self.measures = "members", True, self.draws.measures()
        self.warnings += self.draws.notices(self.measures)
        if (least := self.measures.get("least_effective_sample_size")) is not None:
            self.effective_sample_size = min(least, len(self.ensemble))
        self.frame = self.start = self.motion = self.shear = self.straight = None
        self.draws = Draws(len(self.ensemble))

    def chain_states(self) -> Matrix | None:
        if self.done:
            return self.ensemble
        if self.draws.states:
            return np.asarray(self.draws.members() + self._prior.mean)
        chains = np.arange(self.draws.wanted) % len(self.positions)
        return np.asarray(self.positions[chains] + self._prior.mean)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"draws": vars(self.draws).copy()}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        super().restore(snapshot)
        self.draws = Draws(**snapshot["draws"])
        kinds = {"frame": Frame, "start": Point, "motion": Motion}
        for name, kind in (kinds | {"shear": Shear, "straight": Straightened}).items():
            setattr(self, name, snapshot.get(name) and kind(*snapshot[name]))
