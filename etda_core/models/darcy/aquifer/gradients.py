"""The adjoint of a steady, linear aquifer.

For a weighted sum J of the readings, λ solves the flow's own equations, with J's derivatives by
the heads as the supply. A link then has ∂J/∂C = −(λ_i − λ_j)(h_i − h_j). A contact whose flow
has the weight t in J has ∂J/∂H = C (λ + t) and ∂J/∂C = (H − h)(λ + t), and an inlet λ + t.
"""

import numpy as np

from etda_core.models.darcy.aquifer.block import Aquifer, Block
from etda_core.models.darcy.aquifer.flow import LinearFlow
from etda_core.models.darcy.aquifer.gauges import Gauges
from etda_core.models.darcy.values import Gradients, adder, summed
from etda_core.support.arrays import FloatArray


class Adjoint:
    def __init__(self, aquifer: Aquifer, gauges: Gauges) -> None:
        self._aquifer, self._gauges, self._readout = aquifer, gauges, gauges.readout
        wiring, ports = aquifer.wiring, aquifer.ports
        count, terms = len(wiring.areas), gauges.observed_terms
        self._to_cells = gauges.readout.cell_weights.T.tocsr()
        self._to_faces = gauges.readout.face_weights.T.tocsr()
        self._to_terms = adder(np.where(terms < 0, ports.terms.count, terms), ports.terms.count + 1)
        self._contacts_to_cells = adder(wiring.contacts[:, 0], count)
        self._contacts_to_ports = adder(aquifer.contact_ports, len(ports.cells))
        halves = np.r_[wiring.links, wiring.held_links][:, 2:]
        size = aquifer.strata.axes * count
        self._links_to_halves = adder(halves[:, 0], size) + adder(halves[:, 1], size)

    def of_rest(self, block: Block, weights: FloatArray, gradients: Gradients) -> None:
        """Add the derivatives of readings of the initial heads."""
        conditions, faces = self._readout.conditions, self._readout.faces
        gradient = summed(self._to_cells, weights)
        on_faces = summed(self._to_faces, weights) * conditions.is_head[faces]
        np.add.at(gradient.T, conditions.cells[faces], on_faces.T)
        if self._aquifer.initial is not None:
            self._aquifer.initial.pass_on(gradient, block.parameters, gradients)

    def of_period(
        self, flow: LinearFlow, block: Block, period: int, weights: FloatArray, gradients: Gradients
    ) -> None:
        """Add the derivatives of the readings of the period that `flow` has just solved."""
        wiring, ports = self._aquifer.wiring, self._aquifer.ports
        stress, heads, parameters = block.stress, flow.heads, block.parameters
        (cells, terms), held = wiring.contacts.T, ports.cells[ports.holders]
        by_head, by_term = (
            summed(self._to_cells, weights),
            summed(self._to_terms, weights)[..., :-1],
        )
        supply = by_head - summed(
            self._contacts_to_cells, by_term[..., terms] * stress.conductances
        )
        adjoint = np.array([flow.response(one) for one in supply])
        # What enters a held cell is taken up by its holder.
        adjoint[..., held] = -by_term[..., wiring.holders[held]]

        at_contacts = adjoint[..., cells] + by_term[..., terms]
        by_conductance = at_contacts * (stress.heads - heads[:, cells])
        by_value = summed(self._contacts_to_ports, at_contacts * stress.conductances)
        by_value[..., ports.holders] += by_head[..., held]
        at_inlets = adjoint[..., wiring.inlets[:, 0]] + by_term[..., wiring.inlets[:, 1]]
        by_value[..., ports.inlets] += at_inlets * ports.extents

        by_series = -by_conductance * stress.conductances**2
        pieces = slice(wiring.bordering, len(cells) - len(wiring.held_links))
        by_border = np.zeros((*weights.shape[:2], block.resistances.shape[1]))
        by_border[..., ports.bordering] = by_series[..., : pieces.start]
        self._through_faces(block, weights, by_value, by_border)
        first, second = wiring.links[:, :2].T
        by_link = (heads[:, first] - heads[:, second]) * block.medium.couplings**2
        by_link = by_link * (adjoint[..., first] - adjoint[..., second])
        by_link = np.concatenate([by_link, by_series[..., pieces.stop :]], axis=-1)
        by_halves = summed(self._links_to_halves, by_link) * block.medium.halves

        ports.borders.pass_on(by_border, block.medium.halves, by_halves, parameters, gradients)
        self._aquifer.strata.pass_on(by_halves, parameters, gradients)
        ports.values.pass_on(by_value, parameters, gradients, period)
        ports.conductances.pass_on(by_conductance[..., pieces], parameters, gradients, period)
        if not ports.source.is_fixed:
            by_source, active = np.zeros_like(adjoint), wiring.active
            by_source[..., active] = (adjoint + by_term[..., -2:-1])[..., active]
            ports.source.pass_on(by_source * wiring.areas, parameters, gradients, period)

    def _through_faces(
        self, block: Block, weights: FloatArray, by_value: FloatArray, by_border: FloatArray
    ) -> None:
        conditions, faces = self._readout.conditions, self._readout.faces
        on_faces, is_head = summed(self._to_faces, weights), conditions.is_head[faces]
        by_rise = on_faces * conditions.extents[faces] * ~is_head
        by_value[..., faces] += on_faces * is_head + by_rise * block.resistances[:, faces]
        by_border[..., faces] += by_rise * block.values[:, faces]
