"""The local ensemble transform Kalman filter."""

import numpy as np

from etda_core.analysis.checks import checked_arrays
from etda_core.analysis.kalman.etkf import kalman_transform, transform_columns
from etda_core.analysis.localization.reach import CROWD, Localization, whiten_symmetrically
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import IntArray, Matrix, Vector

# Up to this size, a batch in observation space beats ensemble space however few the members are.
_SMALL_SYSTEM = 128


def letkf(
    ensemble: Matrix,
    predictions: Matrix,
    observations: Observations,
    *,
    locations: Matrix,
    radius: float,
) -> Matrix:
    """Return the analysis ensemble, with an ETKF of its own for each parameter.

    `ensemble` is M × d, `predictions` M × m, and `locations` d × 2 or d × 3. Each parameter's
    filter has D R⁻¹ in place of R⁻¹, where the diagonal D holds the Gaspari–Cohn taper of each
    observation's distance over `radius`. It reaches zero at twice the radius.

    Correlated errors are made independent first. With R = Σ C Σ, for standard deviations Σ and
    correlations C, the local precision is Σ⁻¹ C^−½ D C^−½ Σ⁻¹, by the symmetric root. That is
    D R⁻¹ for a diagonal R, never exceeds R⁻¹, and tends to it as the radius grows.

    A parameter whose location is NaN gets the global update, and an observation whose location
    is NaN reaches every parameter. If only one side has depths, distances are horizontal. A
    parameter that is constant, or that no observation reaches, stays exactly as it is.

    Hunt, Kostelich & Szunyogh (2007), Physica D 230, 112–126.
    """
    ensemble, predictions = checked_arrays(ensemble, predictions, observations)
    localization = Localization(
        locations, observations, radius=radius, parameters=ensemble.shape[1]
    )
    offsets, innovation = whiten_symmetrically(predictions, observations)
    analysis = localization.update(ensemble, LocalFilter(offsets, innovation).update)
    if localization.unlocated.size:
        transform = kalman_transform(offsets, innovation)
        transform_columns(transform, ensemble, localization.unlocated, analysis)
    return analysis


class LocalFilter:
    """With tapered anomalies Z and innovation δ, both over √(M − 1), and G = Z Zᵀ, a parameter's
    members x gain Zᵀ g(G) Z x + δᵀ (I + G)⁻¹ Z x, where g(λ) = ((1 + λ)^−½ − 1) / λ."""

    def __init__(self, offsets: Matrix, innovation: Vector) -> None:
        self._offsets, self._offset_innovation = offsets, innovation
        mean, scale = offsets.mean(axis=0), np.sqrt(len(offsets) - 1)
        self._anomalies = np.divide((offsets - mean).T, scale, order="C")
        self._innovation = (innovation - mean) / scale
        self._variances = np.einsum("lj,lj->l", self._anomalies, self._anomalies)

    def update(self, values: Matrix, near: IntArray, tapers: Matrix) -> Matrix:
        from etda_core.analysis.localization.lanczos import LARGEST_EIGENVALUE

        members = len(values)
        # Forming G squares the condition number, which wild members and tiny errors cannot afford.
        tame = tapers @ self._variances[near] <= LARGEST_EIGENVALUE
        few = np.count_nonzero(tapers, axis=1) <= max(members, _SMALL_SYSTEM)
        batched = tame & few & (len(near) <= CROWD)
        if batched.all():
            return self._in_observation_space(values, near, tapers)

        updated = np.empty(values.shape)
        if batched.any():
            part = values[:, batched]
            updated[:, batched] = self._in_observation_space(part, near, tapers[batched])
        alike: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(~batched).tolist():
            alike.setdefault(tapers[column].tobytes(), []).append(column)
        for columns in alike.values():
            first, part = columns[0], values[:, columns]
            reaching = np.flatnonzero(tapers[first])
            local, taper = near[reaching], tapers[first, reaching]
            if not tame[first]:
                updated[:, columns] = self._by_decomposition(part, local, taper)
            elif few[first]:
                shared = np.tile(taper, (len(columns), 1))
                updated[:, columns] = self._in_observation_space(part, local, shared)
            else:
                updated[:, columns] = self._in_ensemble_space(part, local, taper)
        return updated

    def scattered_increments(
        self, values: Matrix, columns: IntArray, observations: IntArray, tapers: Vector
    ) -> Matrix:
        """Return what `values` gain when each column has observations of its own.

        The other arguments list the pairs that are linked, with `columns` ascending.
        """
        from etda_core.analysis.localization.lanczos import LARGEST_EIGENVALUE, update_by_own_rows

        count = values.shape[1]
        traces = np.bincount(columns, tapers * self._variances[observations], minlength=count)
        wild = np.flatnonzero(~(traces <= LARGEST_EIGENVALUE))
        starts = np.searchsorted(columns, np.arange(count + 1))
        rows = values.T.copy()
        rows[wild] = 0
        chosen, roots = np.ascontiguousarray(observations), np.sqrt(tapers)
        update_by_own_rows(self._anomalies, self._innovation, starts, chosen, roots, rows)
        for column in wild:
            own, part = slice(*starts[column : column + 2]), values[:, column]
            rows[column] = self._by_decomposition(part, observations[own], tapers[own]) - part
        return rows.T

    def _in_observation_space(self, values: Matrix, near: IntArray, tapers: Matrix) -> Matrix:
        anomalies = self._anomalies[near]
        shrunk, solved = _functions(anomalies @ anomalies.T, tapers, (anomalies @ values).T)
        updated: Matrix = anomalies.T @ shrunk.T
        updated += solved @ self._innovation[near]
        updated += values
        return updated

    def _in_ensemble_space(self, values: Matrix, local: IntArray, taper: Vector) -> Matrix:
        root = np.sqrt(taper)
        anomalies = self._anomalies[local]
        anomalies *= root[:, None]
        gram = anomalies.T @ anomalies
        centred = (values - values.mean(axis=0)).T
        shrunk, solved = _functions(gram, np.ones(centred.shape), centred)
        shift = solved @ ((root * self._innovation[local]) @ anomalies)
        return np.asarray(values + gram @ shrunk.T + shift)

    def _by_decomposition(self, values: Matrix, local: IntArray, taper: Vector) -> Matrix:
        root = np.sqrt(taper)
        innovation = self._offset_innovation[local] * root
        transform = kalman_transform(self._offsets[:, local] * root, innovation)
        return values + transform.change @ (transform.basis.T @ values)


def _functions(gram: Matrix, tapers: Matrix, vectors: Matrix) -> tuple[Matrix, Matrix]:
    from etda_core.analysis.localization.lanczos import tapered_functions

    shrunk, solved = np.zeros((2, *vectors.shape))
    tapers, vectors = np.ascontiguousarray(tapers), np.ascontiguousarray(vectors)
    tapered_functions(gram, tapers, vectors, shrunk, solved)
    return shrunk, solved
