"""Reading the observations from a flow, as it goes.

Observations of one head or one flow share a *gauge*. Gauges are read at the ends of steps, and
each observation lies between two such readings.
"""

from collections.abc import Iterator

import numpy as np

from etda_core.models.darcy.aquifer.block import Block
from etda_core.models.darcy.aquifer.flow import Flow, Trace
from etda_core.models.darcy.sensors import Readout
from etda_core.models.darcy.timeline import Moments, Timeline
from etda_core.models.darcy.values import columns, summed
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix

_TRACED_VALUES = 2**14
"""For each member, between two readings."""
_MOST_STEPS = 64


class Gauges:
    def __init__(
        self,
        readout: Readout,
        identities: Matrix,
        terms: IntArray,
        is_drawdown: BoolArray,
        moments: Moments,
    ) -> None:
        """`terms` holds the term of each observation of a flow, and −1 for the others."""
        self.readout, self.observed_terms, self.is_drawdown = readout, terms, is_drawdown
        self._moments, self._is_flow = moments, terms >= 0
        is_head = ~self._is_flow
        is_head[readout.sampled] = False
        _, firsts, of_heads = np.unique(
            identities[is_head], axis=0, return_index=True, return_inverse=True
        )
        rows = np.flatnonzero(is_head)[firsts]
        self.terms, of_flows = np.unique(terms[self._is_flow], return_inverse=True)
        self._gauge = np.zeros(len(terms), dtype=np.int64)
        self._gauge[is_head], self._gauge[self._is_flow] = of_heads, len(rows) + of_flows

        self._on_faces, on_cells = readout.face_weights[rows], readout.cell_weights[rows]
        face_cells = readout.conditions.cells[readout.faces]
        self.watched: IntArray = np.union1d(on_cells.indices, face_cells).astype(np.int64)
        self._on_cells = on_cells[:, self.watched]
        self._face_columns = np.searchsorted(self.watched, face_cells)
        traced = 1 + len(self.watched) + 64 * len(self.terms)
        self.span = int(np.clip(_TRACED_VALUES // traced, 1, _MOST_STEPS))
        """The steps that are taken between two readings of the gauges."""
        timed = np.flatnonzero(is_head | self._is_flow)
        self._order = timed[np.argsort(moments.steps[timed], kind="stable")]
        self._ordered_steps = moments.steps[self._order]

    def follow(self, flow: Flow, block: Block, timeline: Timeline, found: Matrix) -> Iterator[int]:
        """Take the flow through all periods and fill in `found`. Yield each period at its end."""
        initial = None if block.initial is None else self._at_rest(block.initial)
        for period, (first, stop) in enumerate(
            zip(timeline.firsts, timeline.firsts[1:], strict=False)
        ):
            flow.enter(period)
            start, earlier = flow.heads[None, :, self.watched], None
            for step in range(first, stop, self.span):
                trace = flow.advance(timeline.rates[step : min(step + self.span, stop)])
                if earlier is None:
                    # A period's first step has one flow, as in the budget: the one at its end.
                    earlier = Trace(start, trace.flows[:1])
                self._collect(block, step, earlier, trace, found)
                earlier = Trace(trace.heads[-1:], trace.flows[-1:])
            if initial is None and self.is_drawdown.any():
                initial = self._heads(block, flow.heads[:, self.watched])
            yield period
        if initial is not None:
            early = ~self._is_flow & (self._moments.shares == 0)
            early[self.readout.sampled] = False
            found[:, early] = initial[:, self._gauge[early]]
            down = self.is_drawdown
            found[:, down] = initial[:, self._gauge[down]] - found[:, down]

    def _collect(
        self, block: Block, step: int, earlier: Trace, trace: Trace, found: Matrix
    ) -> None:
        low, high = np.searchsorted(self._ordered_steps, (step, step + len(trace.heads)))
        if low == high:
            return
        rows = self._order[low:high]
        heads, flows = map(np.concatenate, zip(earlier, trace, strict=True))
        readings = np.concatenate([self._heads(block, heads), flows], axis=-1)
        at, gauge, shares = (
            self._moments.steps[rows] - step,
            self._gauge[rows],
            self._moments.shares[rows],
        )
        before, after = readings[at, :, gauge].T, readings[at + 1, :, gauge].T
        found[:, rows] = np.where(shares == 1, after, before + (after - before) * shares)

    def _heads(self, block: Block, heads: FloatArray) -> FloatArray:
        readings = summed(self._on_cells, heads + block.datum)
        if len(self.readout.faces):
            beside = heads[..., self._face_columns]
            readings += summed(self._on_faces, self._face_terms(block, beside))
        return readings

    def _face_terms(self, block: Block, heads: FloatArray) -> FloatArray:
        """Return a given head, or else the rise from the cell to the side or into the well."""
        conditions, faces = self.readout.conditions, self.readout.faces
        values, cells = block.values[:, faces], conditions.cells[faces]
        rise = values * conditions.extents[faces] * block.resistances[:, faces]
        rise = np.broadcast_to(rise, heads.shape).copy()
        if (wet := cells < block.aquifer.wiring.unconfined).any():
            bottom, top = block.medium.bottom[:, cells[wet]], block.medium.top[:, cells[wet]]
            rise[..., wet] = _unconfined_rise(
                rise[..., wet], heads[..., wet] - bottom, top - bottom
            )
        return np.where(conditions.is_head[faces], values, rise)

    def _at_rest(self, initial: Matrix) -> Matrix:
        """Return the readings of the initial heads, which sides and wells do not yet disturb."""
        conditions, faces = self.readout.conditions, self.readout.faces
        on_faces = np.where(conditions.is_head[faces], columns(initial, conditions.cells[faces]), 0)
        readings = summed(self._on_cells, initial[:, self.watched])
        readings += summed(self._on_faces, on_faces)
        return readings


def _unconfined_rise(confined: FloatArray, height: FloatArray, thickness: Matrix) -> FloatArray:
    """Return Dupuit's rise, from what it would be at full saturation. It ends at the bottom."""
    height = np.maximum(height, 0)
    saturated = np.minimum(height, thickness)
    potential = np.maximum(saturated**2 / (2 * thickness) + height - saturated + confined, 0)
    below_top = np.sqrt(2 * thickness * potential)
    reached = np.where(potential < thickness / 2, below_top, potential + thickness / 2)
    return np.asarray(reached - height)
