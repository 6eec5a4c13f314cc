"""A study checked as a whole and laid out as rounds of ordinary jobs."""

from collections.abc import Iterable
from itertools import product

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.runs.state import State
from etda_core.spec.methods import MethodSpec
from etda_core.spec.methods.particles import ImportanceSampling
from etda_core.spec.request import JobRequest
from etda_core.spec.study import Setting, StudyRequest, StudyResult
from etda_core.studies.conclusion import Conclusion
from etda_core.studies.summary import Summariser
from etda_core.studies.variants import Variant, variants
from etda_core.support.streams import generator

_IMPORTANCE_SAMPLING = ImportanceSampling(type="importance_sampling")
# Four maps for each setting, as Python floats and then as JSON.
_BYTES_PER_MAPPED_CELL = 4 * 64


class StudyPlan:
    """Building a plan is cheap and loads no compiled code, so the API does it at submission."""

    def __init__(self, request: StudyRequest, inputs: Inputs) -> None:
        self.request = request = request.seeded()
        self._inputs = inputs
        base, reference = request.base, request.reference
        if base.model.type == "external":
            cause = "a study cannot wait for a client to run the model"
            remedy = "Use a built-in model or a registered simulator."
            raise InvalidInputError("base.model.type", cause, remedy)
        if base.reuse is not None:
            raise InvalidInputError("base.reuse", "a study's jobs start anew", "Leave it out.")
        self._variants = variants(request)
        self._truncations = request.keep_modes or [base.keep_modes]
        self._reference_size = reference.ensemble_size if reference else None
        settings = len(self._variants) * len(self._truncations) * len(request.ensemble_sizes or [0])
        self.rounds = [1] * (self._reference_size is not None) + [settings * request.repeats]
        """The number of jobs in each round. A round starts when the one before has ended."""
        inputs.limits.check("study_jobs", sum(self.rounds), "repeats", "jobs in a study")
        problem = self._check_jobs()
        self._sizes = request.ensemble_sizes or [problem.size]
        self._detail_sizes = (
            [max(self._sizes)] if request.detail_sizes is None else request.detail_sizes
        )
        self._summariser = Summariser(problem)
        self._check_details()
        self._settings = list(product(self._variants, self._truncations, self._sizes))

    def job(self, round: int, index: int) -> JobRequest:
        """Return a job. All share the twin's seed, and the jobs of one repeat share their own."""
        if self._is_reference(round, index):
            return self._reference_job()
        repeat, position = divmod(index, len(self._settings))
        variant, keep_modes, size = self._settings[position]
        return self._job(variant.method, keep_modes, size, "repeat", repeat)

    def summarise(self, round: int, index: int, result: Result, first_round: State | None) -> State:
        """Return the little that is kept of a job. `first_round` is that of the reference."""
        if self._is_reference(round, index):
            return self._summariser.reference(result)
        reference = self.request.reference
        bins = (first_round or (reference.model_dump() if reference else {})).get("bins")
        _, _, size = self._settings[index % len(self._settings)]
        return self._summariser.run(result, bins or {}, detailed=size in self._detail_sizes)

    def conclude(self, outcomes: Iterable[tuple[int, int, State | str]]) -> StudyResult:
        """Take each job's round, index, and summary or cause of failure, in order."""
        settings = [_setting(*one) for one in self._settings]
        conclusion = Conclusion(self.request, settings, self._summariser.notices)
        for round, index, outcome in outcomes:
            if self._is_reference(round, index):
                conclusion.add_reference(outcome, self._reference_size or 0)
            else:
                repeat, position = divmod(index, len(settings))
                conclusion.add_run(position, repeat, outcome)
        return conclusion.result()

    def _is_reference(self, round: int, index: int) -> bool:
        if not (0 <= round < len(self.rounds) and 0 <= index < self.rounds[round]):
            raise IndexError(f"the study has no job {index} in round {round}")
        return round + 1 < len(self.rounds)

    def _job(
        self, method: MethodSpec, keep_modes: int | None, size: int | None, *purpose: str | int
    ) -> JobRequest:
        base = self.request.base
        # Below 2**53, so that any reader of JSON keeps the seed exact.
        seed = int(generator(base.seed or 0, "study", *purpose).integers(2**53))
        changes = {"method": method, "keep_modes": keep_modes, "ensemble_size": size, "seed": seed}
        return JobRequest.model_construct(**dict(base)).model_copy(update=changes)

    def _reference_job(self) -> JobRequest:
        job = self._job(_IMPORTANCE_SAMPLING, None, self._reference_size, "reference")
        return job.model_copy(update={"min_members": None})

    def _check_jobs(self) -> Problem:
        """Check each method at the least and the largest size, and return one such problem."""
        request, base = self.request, self.request.base
        given = [prior.type == "ensemble" for prior in base.prior.values()]
        if all(given) and request.repeats > 1:
            cause = "the prior's members are given, so every repeat would be the same"
            raise InvalidInputError("repeats", cause, "Set it to 1.")
        if any(given) and self._reference_size:
            cause = "importance sampling cannot draw new members from an ensemble prior"
            raise InvalidInputError("reference", cause, "Leave it out, or give its bins.")
        sizes: dict[int | None, str] = {base.ensemble_size: "base.ensemble_size"}
        if swept := request.ensemble_sizes:
            sizes = {one: f"ensemble_sizes[{swept.index(one)}]" for one in (min(swept), max(swept))}
        keep_modes = max(self._truncations, key=lambda modes: modes or 0)
        names = {"keep_modes": f"keep_modes[{self._truncations.index(keep_modes)}]"}
        methods = {variant.field: variant.method for variant in self._variants}
        for (field, method), size in product(methods.items(), sizes):
            blamed = {"method": field, "ensemble_size": sizes[size]}
            job = self._job(method, keep_modes, size, "repeat", 0)
            problem = self._problem(job, blamed | (names if request.keep_modes else {}))
        if self._reference_size:
            self._problem(self._reference_job(), {"ensemble_size": "reference.ensemble_size"})
        return problem

    def _problem(self, job: JobRequest, blamed: dict[str, str]) -> Problem:
        """Build a problem; `blamed` gives the study's name for those of a job's fields it sets."""
        try:
            return Problem(job, self._inputs)
        except InvalidInputError as error:
            head, dot, rest = error.field.partition(".")
            field = blamed.get(head, f"base.{head}") + dot + rest
            raise type(error)(field, error.cause, error.remedy) from None

    def _check_details(self) -> None:
        for index, size in enumerate(self._detail_sizes):
            if size not in self._sizes:
                cause, remedy = f"no job has {size} members", "Give one of ensemble_sizes."
                raise InvalidInputError(f"detail_sizes[{index}]", cause, remedy)
        known = self._summariser.marginal_names
        for name in (self.request.reference and self.request.reference.bins) or {}:
            if name not in known:
                cause = "is not a scalar or a leading mode of the prior"
                remedy = f"Use {', '.join(known)}." if known else "Leave the reference out."
                raise InvalidInputError(f"reference.bins.{name}", cause, remedy)
        settings = len(self._variants) * len(self._truncations) * len(self._detail_sizes)
        needed = _BYTES_PER_MAPPED_CELL * self._summariser.mapped_cells * settings
        self._inputs.limits.check("memory_bytes", needed, "detail_sizes", "bytes of maps")


def _setting(variant: Variant, keep_modes: int | None, size: int) -> Setting:
    return Setting(
        method=variant.label, radius=variant.radius, keep_modes=keep_modes, ensemble_size=size
    )
