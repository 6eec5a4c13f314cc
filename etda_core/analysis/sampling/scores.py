"""The prior of the coordinates in which chains move: each is standard normal.

A large field's are its cells, and so correlated. The white noise behind them would be independent,
but has four or more values a cell, all of which every chain would have to keep. With correlation C,
a direction has two forms: an *axis* v along which to move, and a *dual* w with v = C w, whose
product with a state tells how far along that axis it is. Without correlation they are the same.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from etda_core.support.arrays import Matrix, Vector
from etda_core.support.streams import generator

_SOLVING_STEPS = 30


class Scores:
    """Independent ones."""

    def draw(self, stream: np.random.Generator, out: Matrix) -> None:
        stream.standard_normal(out=out)

    def duals_of(self, axes: Matrix) -> tuple[Matrix, float]:
        """Return these columns' duals, and the number of dimensions in which they are resolved."""
        return axes, len(axes)

    def principal(self, duals: Matrix, least: float) -> tuple[Matrix, Matrix | None]:
        """Return orthonormal axes for the columns' singular values above `least`, and any duals."""
        directions, strengths, _ = np.linalg.svd(duals, full_matrices=False)
        kept = strengths > max(least, 1e-8 * strengths.max(initial=0))
        return np.ascontiguousarray(directions[:, kept]), None


class RandomField(Protocol):
    noise_size: int

    def field(self, noise: Vector) -> Vector: ...

    def times_correlation(self, rows: Matrix) -> Matrix: ...


class CorrelatedScores(Scores):
    def __init__(self, parts: Sequence[tuple[slice, RandomField | None]]) -> None:
        """Each part is a range of coordinates, and their field unless they are independent."""
        self._parts = parts

    def draw(self, stream: np.random.Generator, out: Matrix) -> None:
        for columns, random in self._parts:
            for row in out[:, columns]:
                if random is None:
                    stream.standard_normal(out=row)
                else:
                    row[:] = random.field(stream.standard_normal(random.noise_size))

    def duals_of(self, axes: Matrix) -> tuple[Matrix, float]:
        """Rough duals cost no accuracy, since `principal` makes the axes from them anew."""
        rows = np.empty((axes.shape[1] + 1, len(axes)))
        rows[1:] = axes.T
        # A draw's squared length, as far as it is resolved, counts the dimensions.
        self.draw(generator(0, "dimensions"), rows[:1])
        probe = rows[0].copy()
        for columns, random in self._parts:
            if random is not None:
                rows[:, columns] = _roughly_solved(random, rows[:, columns])
        return rows[1:].T, float(probe @ rows[0])

    def principal(self, duals: Matrix, least: float) -> tuple[Matrix, Matrix | None]:
        axes = duals.copy()
        for columns, random in self._parts:
            if random is not None:
                axes[columns] = random.times_correlation(duals[columns].T.copy()).T
        squares, turns = np.linalg.eigh(duals.T @ axes)
        kept = squares > max(least**2, 1e-10 * squares.max(initial=0))
        turns = (turns[:, kept] / np.sqrt(squares[kept]))[:, ::-1]
        return axes @ turns, duals @ turns


def _roughly_solved(random: RandomField, rows: Matrix) -> Matrix:
    """Return C⁻¹ r for each row r, by conjugate gradients that stop early.

    They settle the smooth modes first, which are those that observations inform.
    """
    solved, residual, direction = np.zeros(rows.shape), rows.copy(), rows.copy()
    squares = _dots(residual, residual)
    settled = 1e-12 * squares
    for _ in range(_SOLVING_STEPS):
        product = random.times_correlation(direction)
        curvature = _dots(direction, product)
        going = (squares > settled) & (curvature > 0)
        if not going.any():
            break
        length = np.divide(squares, curvature, out=np.zeros_like(squares), where=going)
        solved += length * direction
        residual -= length * product
        earlier, squares = squares, _dots(residual, residual)
        direction *= np.divide(squares, earlier, out=np.zeros_like(squares), where=going)
        direction += residual
    return solved


def _dots(left: Matrix, right: Matrix) -> Matrix:
    return np.asarray(np.einsum("ij,ij->i", left, right)[:, None])
