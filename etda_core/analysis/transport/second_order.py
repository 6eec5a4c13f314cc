"""The second-order correction of Acevedo, de Wiljes & Reich (2017), arXiv:1608.08179."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, svd
from scipy.linalg.blas import dger, dtrmm, dtrsm

from etda_core.support.arrays import Matrix, Vector
from etda_core.support.parallel import blocks, map_blocks

_BLOCK_COLUMNS = 1024
# Transport can merge members, which leaves several ensembles equally near. A slight pull towards
# each member's own prior value chooses among them, where rounding otherwise would.
_TIE_BREAK = 1e-3
# Of AᵀA. Rounding then turns A's weakest singular vectors by 1e-4 at most, and the others far less.
_LARGEST_CONDITION = 1e12


def restore_covariance(transported: Matrix, ensemble: Matrix, weights: Vector) -> None:
    """Move `transported`, in place, to the nearest ensemble with the weighted mean and covariance.

    The rows of B = √(M w) (u − ū) have the weighted covariance BᵀB / M, and so do those of Q B
    for any orthogonal Q. The nearest such ensemble with zero mean solves a Procrustes problem of
    order min(M − 1, d), in coordinates scaled by their prior spread. No d × d matrix is formed
    when d ≥ M.
    """
    members, size = ensemble.shape
    root_weights, uniform = np.sqrt(weights), np.full(members, members**-0.5)
    heaviest = int(np.argmax(weights))

    def parts(columns: slice) -> tuple[Vector, Vector, Matrix, Matrix]:
        """Return the mean, the scale, and B and the target in M − 1 zero-mean coordinates."""
        block = ensemble[:, columns]
        # Measured from a member, a constant column is exactly zero and so keeps its bits.
        anomalies = block - block[heaviest]
        offset = weights @ anomalies
        mean, scale = block[heaviest] + offset, anomalies.std(axis=0)
        scale[scale == 0] = 1
        anomalies -= offset
        anomalies /= scale
        target = transported[:, columns] - mean
        target /= scale
        target += _TIE_BREAK * anomalies
        anomalies *= np.sqrt(members) * root_weights[:, None]
        return mean, scale, _reflect(anomalies, root_weights)[1:], _reflect(target, uniform)[1:]

    def store(columns: slice, mean: Vector, anomalies: Matrix) -> None:
        padded = np.vstack([np.zeros(anomalies.shape[1]), anomalies])
        np.add(mean, _reflect(padded, uniform), out=transported[:, columns])

    if size < members - 1:
        mean, scale, weighted, target = parts(slice(None))
        factor = _triangular_factor(weighted)
        overlap = dtrmm(1.0, factor, target.T, overwrite_b=True).T
        del weighted, target  # the decomposition needs several times their room
        store(slice(None), mean, dtrmm(1.0, factor, _polar(overlap).T, trans_a=True).T * scale)
        return

    overlap = np.zeros((members - 1, members - 1))
    for columns in blocks(size, _BLOCK_COLUMNS):
        _, _, weighted, target = parts(columns)
        overlap += target @ weighted.T
    rotation = _polar(overlap)

    def rotate(columns: slice) -> None:
        mean, scale, weighted, _ = parts(columns)
        store(columns, mean, rotation @ weighted * scale)

    map_blocks(rotate, size, _BLOCK_COLUMNS)


def _reflect(matrix: Matrix, unit: Vector) -> Matrix:
    """Apply the Householder reflection that swaps the non-negative `unit` with −e₀, in place."""
    normal = unit.copy()
    normal[0] += 1
    return np.asarray(dger(-1 / normal[0], normal @ matrix, normal, a=matrix.T, overwrite_a=True).T)


def _triangular_factor(matrix: Matrix) -> Matrix:
    """Return an upper triangular R with RᵀR = AᵀA."""
    try:
        return np.asarray(cholesky((matrix.T @ matrix).T, overwrite_a=True, check_finite=False))
    except LinAlgError:  # A constant column, or too few members with any weight.
        return np.asarray(np.linalg.qr(matrix, mode="r"))


def _polar(matrix: Matrix) -> Matrix:
    """Return the nearest matrix with orthonormal columns: U Vᵀ, where A = U Σ Vᵀ.

    V comes from AᵀA, in under half the time of an SVD. A V is then U Σ but for rounding, and a
    Cholesky QR makes its columns orthonormal, from the strongest to the weakest.
    """
    # Negated, the strongest come first. LAPACK takes the transposes without a copy.
    squares, right = eigh(
        -(matrix.T @ matrix).T, driver="evd", overwrite_a=True, check_finite=False
    )
    if squares[-1] * _LARGEST_CONDITION < squares[0]:
        left = matrix @ right
        left = dtrsm(1.0, _triangular_factor(left), left.T, trans_a=True, overwrite_b=True).T
        return np.asarray(left @ right.T)
    del right
    try:
        left, _, right = svd(matrix, full_matrices=False)
    except LinAlgError:
        # Divide and conquer can fail on the many tiny singular values that collapsed weights give.
        left, _, right = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return np.asarray(left @ right)
