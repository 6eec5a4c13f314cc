"""Running an ensemble in blocks, and gathering its readings, maps, budgets and gradients."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from etda_core.models.base import ModelOutput, Weigh
from etda_core.models.darcy.aquifer.block import Aquifer, Block
from etda_core.models.darcy.aquifer.flow import Flow, LinearFlow, NonlinearFlow
from etda_core.models.darcy.aquifer.gauges import Gauges
from etda_core.models.darcy.aquifer.gradients import Adjoint
from etda_core.models.darcy.common import TOO_EXTREME
from etda_core.models.darcy.solvers.batched import in_halves
from etda_core.models.darcy.solvers.factors import Factors
from etda_core.models.darcy.timeline import Timeline
from etda_core.models.darcy.values import Given, Gradients, Parameters, columns, faults, rows
from etda_core.support.arrays import FloatArray, IntArray, Matrix
from etda_core.support.parallel import map_blocks


class AquiferRunner:
    def __init__(
        self,
        aquifer: Aquifer,
        gauges: Gauges,
        timeline: Timeline,
        uncertain: Sequence[Given],
        *,
        is_linear: bool,
    ) -> None:
        self._aquifer, self._gauges, self._timeline = aquifer, gauges, timeline
        self._uncertain = uncertain
        self._names = sorted({str(value.source) for value in uncertain})
        self._kind = LinearFlow if is_linear else NonlinearFlow
        self._resumes = not is_linear or len(timeline.ends) > 1 or len(timeline.rates) > gauges.span
        """Whether a run comes back to a factor."""

    def run(self, parameters: Parameters, mapped: IntArray | None) -> ModelOutput:
        """With `mapped` periods, return their heads too, and every period's budget."""
        aquifer, (members, parameters) = self._aquifer, self._used(parameters)
        readings = np.empty((members, len(self._gauges.is_drawdown)))
        shown, active = aquifer.ports.terms.shown, aquifer.wiring.active
        maps = {} if mapped is None else {period: at for at, period in enumerate(mapped.tolist())}
        heads = np.full((members, len(maps), len(aquifer.wiring.areas)), np.nan)
        budget = np.empty((members, len(self._timeline.ends) if maps else 0, len(shown)))

        def run_block(part: slice) -> dict[int, str]:
            with self._block(parameters, part, lasting=self._resumes) as (block, factors):
                gauges = self._gauges
                flow = self._kind(block, factors, gauges.watched, gauges.terms, budgets=bool(maps))
                for period in self._follow(flow, block, readings[part]):
                    if maps:
                        budget[part, period] = flow.budget()[:, shown]
                    if period in maps:
                        heads[part, maps[period], active] = flow.heads[:, active] + block.datum
            return {part.start + member: cause for member, cause in flow.failures.items()}

        failures = _merged(map_blocks(run_block, members, aquifer.pattern.block_for(members)))
        readings[list(failures)] = heads[list(failures)] = budget[list(failures)] = np.nan
        if not maps:
            return ModelOutput(readings, failures)
        heads = heads.reshape(members, len(maps), *aquifer.shape)
        outputs = {"pressure": heads[:, -1, 0], "heads": heads, "budget": budget}
        return ModelOutput(readings, failures, outputs)

    def differentiate(self, parameters: Parameters, weigh: Weigh, sums: int) -> ModelOutput:
        gauges, (members, parameters) = self._gauges, self._used(parameters)
        readings = np.empty((members, len(gauges.is_drawdown)))
        gradients = {
            name: np.zeros((sums, members, values[0].size)) for name, values in parameters.items()
        }

        def differentiate_block(part: slice) -> dict[int, str]:
            with self._block(parameters, part, lasting=True) as (block, factors):
                flow = LinearFlow(block, factors, gauges.watched, gauges.terms, budgets=False)
                list(self._follow(flow, block, readings[part]))
                weights = np.empty((sums, *readings[part].shape))
                weights[:] = weigh(readings[part], part)
                for name, gradient in self._gradients(flow, block, weights).items():
                    gradients[name][:, part] = gradient
            return {part.start + member: cause for member, cause in flow.failures.items()}

        size = in_halves(members, self._aquifer.pattern.count, self._aquifer.pattern.block_size)
        failures = _merged(map_blocks(differentiate_block, members, size))
        readings[list(failures)] = np.nan
        return ModelOutput(readings, failures, gradients=gradients)

    def _used(self, parameters: Parameters) -> tuple[int, Parameters]:
        members = len(next(iter(parameters.values()))) if parameters else 1
        return members, {name: parameters[name] for name in self._names}

    @contextmanager
    def _block(
        self, parameters: Parameters, part: slice, *, lasting: bool
    ) -> Iterator[tuple[Block, Factors]]:
        # A bad member's NaN or overflow is found from its values and its heads.
        with np.errstate(all="ignore"), self._aquifer.pattern.factors(lasting=lasting) as factors:
            yield Block(self._aquifer, rows(parameters, part), part.stop - part.start), factors

    def _follow(self, flow: Flow, block: Block, readings: Matrix) -> Iterator[int]:
        aquifer, parameters, readout = self._aquifer, block.parameters, self._gauges.readout
        flow.fail(faults(self._uncertain, parameters))
        flow.fail(aquifer.strata.crossings(parameters))
        flow.fail(aquifer.ports.borders.too_wide(block.resistances))
        yield from self._gauges.follow(flow, block, self._timeline, readings)
        if len(readout.sampled):
            given = aquifer.strata.conductivity
            values = columns(given.values.of(parameters), readout.sampled_cells)
            readings[:, readout.sampled] = values if given.logarithmic else np.log(values)
        unsound = ~np.isfinite(readings.sum(axis=1) + flow.heads.sum(axis=1))
        flow.fail(dict.fromkeys(np.flatnonzero(unsound).tolist(), TOO_EXTREME))

    @cached_property
    def _adjoint(self) -> Adjoint:
        return Adjoint(self._aquifer, self._gauges)

    def _gradients(self, flow: LinearFlow, block: Block, weights: FloatArray) -> Gradients:
        """The readings are the last period's, and drawdowns also the initial heads'."""
        gradients: Gradients = {}
        down, last = self._gauges.is_drawdown, len(self._timeline.ends) - 1
        self._adjoint.of_period(flow, block, last, np.where(down, -weights, weights), gradients)
        if down.any() and block.initial is not None:
            self._adjoint.of_rest(block, weights * down, gradients)
        elif down.any():
            flow.enter(0)
            flow.advance(np.zeros(1))
            self._adjoint.of_period(flow, block, 0, weights * down, gradients)
        if len((readout := self._gauges.readout).sampled):
            given = self._aquifer.strata.conductivity
            gradient = np.zeros((*weights.shape[:2], block.cells))
            np.add.at(gradient.T, readout.sampled_cells, weights[..., readout.sampled].T)
            if not given.logarithmic:
                np.divide(
                    gradient, given.values.of(block.parameters), out=gradient, where=gradient != 0
                )
            given.values.pass_on(gradient, block.parameters, gradients)
        return gradients


def _merged(failures: list[dict[int, str]]) -> dict[int, str]:
    return dict(sorted(item for some in failures for item in some.items()))
