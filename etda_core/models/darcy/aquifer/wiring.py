"""The arrays that the kernels take. All heads in them count from each member's own datum.

*Halves* and *links* are as in `darcy.network`. A *contact* joins a free cell to a given head, and
an *inlet* lets a given rate into a cell.
"""

from typing import NamedTuple

import numpy as np

from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector


class Wiring(NamedTuple):
    """What all members share."""

    active: IntArray
    free: IntArray
    areas: Vector
    links: IntArray
    """Rows of [cell, cell, half, half]."""
    contacts: IntArray
    """Rows of [cell, term]: the `bordering` sides and wells, the exchanges, and the held links."""
    bordering: int
    held_links: IntArray
    """As `links`, from a free cell to a held one."""
    inlets: IntArray
    """Rows of [cell, term]."""
    holders: IntArray
    """For each cell, the term that holds its head, or −1."""
    unconfined: int
    """The cells with a lower number have a water table."""


class Medium(NamedTuple):
    """What stays the same through the periods, with a row for each member."""

    halves: Matrix
    """Resistances at full saturation."""
    couplings: Matrix
    """Each link's conductance at full saturation."""
    capacity: Matrix
    """The volume that a cell stores for a unit of head; with a water table, once it is full."""
    yields: Matrix
    """The same for each unconfined cell while it is not full."""
    bottom: Matrix
    top: Matrix
    """Of each unconfined cell."""


class Stress(NamedTuple):
    """What drives the flow in one period, with a row for each member."""

    source: Matrix
    """Per area; one row may stand for all members, and one column for all cells."""
    rates: Matrix
    heads: Matrix
    conductances: Matrix
    floors: Matrix
    """The level below which a contact no longer follows the cell's head."""


class Balance(NamedTuple):
    """The water that is left over at some heads, with a row for each member."""

    imbalance: Matrix
    """The net inflow of each cell."""
    leaks: Matrix
    """By how much a cell's own rise lessens its inflow, the links' part aside."""
    flows: Matrix
    """Into the aquifer, by term. The last two are the source and the storage."""
    turnover: Vector
    """The sum of all flows in and out, without their signs."""

    @classmethod
    def blank(cls, members: int, cells: int, terms: int) -> "Balance":
        imbalance, leaks, flows = (np.zeros((members, width)) for width in (cells, cells, terms))
        return cls(imbalance, leaks, flows, np.zeros(members))


def full(values: FloatArray, members: int, width: int) -> Matrix:
    """Return a new matrix in the one layout that the kernels are compiled for."""
    matrix = np.empty((members, width))
    matrix[:] = values
    return matrix
