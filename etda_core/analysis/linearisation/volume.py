"""The posterior's thickness, which members that each fit their own perturbed data ignore.

Where the model is steep the posterior is thin, yet catches as many of them. So they are too dense
there by exp(ℓ), for ℓ = ½ log det(G C Gᵀ + R). To first order, the true posterior lies δ = −P ∇ℓ
from theirs, for its covariance P.
"""

import numpy as np

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.metric import Metric
from etda_core.analysis.linearisation.regression import Fit, curved_scale
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import BoolArray, Matrix, Vector


def volume_shift(
    history: History, metric: Metric, fit: Fit, noise: Matrix, measured: BoolArray
) -> tuple[Matrix, Matrix]:
    """Return the rows δ and G δ for a curved fit, amid the latest round, from `measured` responses.

    Added to the anchors and to the data, they move every member by δ.
    """
    latest = history.latest
    centre = np.zeros(len(history.weights))
    centre[latest] = history.weights[latest] / history.weights[latest].sum()
    scale, products = curved_scale(history), history.kernel @ centre
    distances = np.maximum(np.diag(history.kernel) - 2 * products + centre @ products, 0)
    nearness = 1 / np.sqrt(1 + distances / scale)

    # ∇ℓ = Σᵢ Hᵢ Kᵢ, for each response's Hessian Hᵢ and its column of K = C Gᵀ (G C Gᵀ + R)⁻¹.
    coefficients, noise = fit.coefficients[:, measured], noise[np.ix_(measured, measured)]
    total = nearness @ coefficients
    jacobian = coefficients * nearness[:, None] - np.outer(centre, total)
    if fit.flat is not None:
        jacobian += fit.flat[:, measured]
    values, vectors = np.linalg.eigh(jacobian.T @ history.reach @ jacobian + noise)
    inverse = (vectors / np.maximum(values, 1)) @ vectors.T
    gain = jacobian @ inverse
    reached = history.reach @ gain
    bends = nearness**3 / scale * np.sum((reached - centre @ reached) * coefficients, axis=1)
    bends -= centre * bends.sum()
    along_runs, along_gain = history.combined(np.vstack([bends, gain @ total]))[:, None]
    moved = metric.compact_displacements(along_gain)
    gradient = along_runs - metric.images(moved)

    rises = history.kernel @ bends - history.products(moved)[0]
    share = _share_to_trust(rises, centre, min(gradient.size, len(total)))
    shift = -share * metric.displacements(gradient)
    seen = history.products(metric.compact(shift)) @ jacobian
    shift -= metric.displacements(history.combined(seen @ gain.T))
    data_shift = np.zeros((1, len(measured)))
    data_shift[:, measured] = seen @ inverse @ noise
    return shift, data_shift


def _share_to_trust(rises: Vector, weights: Vector, directions: int) -> float:
    """`rises` is ℓ at each run, as its gradient has it."""
    tilt = np.sqrt(weights @ (rises - weights @ rises) ** 2)
    most = SETTINGS.most_tilt * np.sqrt(directions)
    return float(most / max(tilt, most))
