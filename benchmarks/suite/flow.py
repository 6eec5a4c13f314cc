"""Finite volumes on square cells, with two-point fluxes. Cells are numbered with x fastest."""

import numpy as np

from etda_core.support.jit import kernel

# Sums may be reordered, but NaN and infinity keep their meaning, so that a run can fail.
fast = kernel(fastmath={"reassoc", "contract"})


@fast
def links(conductivity, nx):
    """Return the harmonic mean between each cell and the next in x, and in y; 0 at the edge."""
    east, north = np.zeros(len(conductivity)), np.zeros(len(conductivity))
    for i in range(len(conductivity)):
        if (i + 1) % nx:
            east[i] = 2 / (1 / conductivity[i] + 1 / conductivity[i + 1])
        if i + nx < len(conductivity):
            north[i] = 2 / (1 / conductivity[i] + 1 / conductivity[i + nx])
    return east, north


@fast
def factorise(east, north, diagonal, nx):
    """Return L D Lᵀ of the links' Laplacian plus `diagonal`: row i has 1 / Dᵢ, then Lᵢ₊ₖ,ᵢ."""
    band = np.zeros((len(east) + nx, nx + 1))
    for i in range(len(east)):
        band[i, 0] += diagonal[i] + east[i] + north[i]
        band[i + 1, 0] += east[i]
        band[i + nx, 0] += north[i]
        band[i, 1] -= east[i]
        band[i, nx] -= north[i]
    for i in range(len(east)):
        inverse = 1 / band[i, 0] if band[i, 0] > 0 else np.nan
        for k in range(1, nx + 1):
            row, rest, ratio = band[i + k], band[i, k:], band[i, k] * inverse
            for j in range(len(rest)):
                row[j] -= ratio * rest[j]
            band[i, k] = ratio
        band[i, 0] = inverse
    return band


@fast
def solve(band, right):
    n, nx = len(right), band.shape[1] - 1
    x = np.zeros(n + nx)
    x[:n] = right
    for i in range(n):
        column, later, own = band[i, 1:], x[i + 1 :], x[i]
        for k in range(nx):
            later[k] -= column[k] * own
    for i in range(n - 1, -1, -1):
        column, later, total = band[i, 1:], x[i + 1 :], x[i] * band[i, 0]
        for k in range(nx):
            total -= column[k] * later[k]
        x[i] = total
    return x[:n]
