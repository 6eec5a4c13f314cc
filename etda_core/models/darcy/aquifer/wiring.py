"""The arrays that the kernels take. All heads in them count from each member's own datum.

Each cell has a resistance from its centre to a face along each axis. These *halves* are numbered:
all cells in x, then in y, then in z. A *link* joins two free cells through two halves. A *contact*
joins a free cell to a given head, and an *inlet* lets a given rate into a cell.
"""

from typing import NamedTuple

import numpy as np

from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector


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


def find_links(active: BoolArray, is_free: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the links between free cells, and those from a free cell to a held one."""
    cells, found = np.arange(active.size).reshape(active.shape), []
    for axis in range(3):
        along = np.moveaxis(cells, 2 - axis, 0)
        ends = np.column_stack([np.sort(along[:-1], None), np.sort(along[1:], None)])
        ends = ends[active.ravel()[ends].all(axis=1)]
        found.append(np.c_[ends, ends + axis * active.size])
    links = np.concatenate(found)
    first, second = is_free[links[:, :2]].T
    held = np.r_[links[first & ~second], links[second & ~first][:, [1, 0, 3, 2]]]
    return np.ascontiguousarray(links[first & second]), np.ascontiguousarray(held)
