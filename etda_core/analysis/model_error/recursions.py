"""A Kalman filter for white noise plus two Ornstein–Uhlenbeck processes, in O(m).

Its standardised innovations are L⁻¹ r for the Cholesky factor L of the covariance, at uneven times
too (Särkkä & Solin 2019, chapter 12). Vectors are in the order of time, and matrices' columns in
the observations' own, which `order` maps to.
"""

import numpy as np

from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.jit import kernel


@kernel()
def gains(noise: Vector, a: Vector, phi: Vector, b: Vector, psi: Vector) -> Matrix:
    """Return rows of φ, ψ, the two gains and the innovation's standard deviation.

    `noise` is a variance; the processes have sizes a and b, and correlations φ and ψ.
    """
    found = np.empty((len(noise), 5))
    aa = ab = bb = 0.0
    for i in range(len(noise)):
        aa = phi[i] ** 2 * aa + (1 - phi[i] ** 2) * a[i] ** 2
        bb = psi[i] ** 2 * bb + (1 - psi[i] ** 2) * b[i] ** 2
        ab *= phi[i] * psi[i]
        variance = max(aa + 2 * ab + bb, 0.0) + noise[i]
        first, second = (aa + ab) / variance, (ab + bb) / variance
        found[i] = phi[i], psi[i], first, second, np.sqrt(variance)
        aa, ab, bb = (
            aa - first * first * variance,
            ab - first * second * variance,
            bb - second * second * variance,
        )
    return found


@kernel()
def filtered(rows: Matrix, order: IntArray, steps: Matrix, inverse: bool) -> Matrix:
    """Return L⁻¹ r for each row; or, as the `inverse`, L r."""
    found = np.empty(rows.shape)
    for row in range(len(rows)):
        x = y = 0.0
        for i, at in enumerate(order):
            x, y = steps[i, 0] * x, steps[i, 1] * y
            if inverse:
                innovation = rows[row, at] * steps[i, 4]
                found[row, at] = innovation + x + y
            else:
                innovation = rows[row, at] - x - y
                found[row, at] = innovation / steps[i, 4]
            x, y = x + steps[i, 2] * innovation, y + steps[i, 3] * innovation
    return found


@kernel()
def transposed(rows: Matrix, order: IntArray, steps: Matrix) -> Matrix:
    """Return L⁻ᵀ w for each row."""
    found = np.empty(rows.shape)
    for row in range(len(rows)):
        x = y = 0.0
        for i in range(len(order) - 1, -1, -1):
            value = rows[row, order[i]] / steps[i, 4] + steps[i, 2] * x + steps[i, 3] * y
            found[row, order[i]] = value
            x, y = steps[i, 0] * (x - value), steps[i, 1] * (y - value)
    return found


@kernel()
def carried(rows: Matrix, phi: Vector, both_ways: bool) -> Matrix:
    """Return yᵢ = φᵢ yᵢ₋₁ + rᵢ for rows in the order of time.

    `both_ways` adds the same from the future, which gives the correlation matrix times r.
    """
    found = np.empty(rows.shape)
    for row in range(len(rows)):
        total = 0.0
        for i in range(len(phi)):
            found[row, i] = total = phi[i] * total + rows[row, i]
        total = 0.0
        for i in range(len(phi) - 1 if both_ways else -1, -1, -1):
            found[row, i] += total
            total = phi[i] * (total + rows[row, i])
    return found
