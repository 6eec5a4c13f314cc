"""`ipls` in plain, dense form, without its corrections. Members and runs are rows.

The prior is u ~ N(0, C), and r(u) = R^−½ (g(u) − y) are the whitened residuals.

- Posterior linearisation: García-Fernández, Svensson, Morelande & Särkkä (2015). The model is
  replaced by its regression over the present posterior, whose errors have the covariance Ω.
- Randomised maximum likelihood: Oliver, He & Reynolds (1996); Chen & Oliver (2013). Each member
  minimises |u − u₀|²_C + |r(u) − e|², for its own anchor u₀ ~ N(0, C) and noise e ~ N(0, I).
"""

import numpy as np

RIDGES = np.geomspace(10, 1e-12, 27)


class Plane:
    """r(u) ≈ a + G u, where each row of G is expected to be N(0, M)."""

    def __init__(self, metric):
        self.metric = metric

    def kernel(self, u, v):
        return u @ self.metric @ v.T

    def gradient(self, u, runs):
        """Return the derivative of kernel(u, run) by u, for each run."""
        return runs @ self.metric


class Surface:
    """The multiquadric k(u, v) = s (1 − √(1 + |u − v|²_M / s))."""

    def __init__(self, metric, scale):
        self.metric, self.scale = metric, scale

    def kernel(self, u, v):
        return self.scale * (1 - np.sqrt(1 + squared_distances(u, v, self.metric) / self.scale))

    def gradient(self, u, runs):
        root = np.sqrt(1 + squared_distances(runs, u[None], self.metric) / self.scale)
        return (runs - u) @ self.metric / root


def squared_distances(u, v, metric):
    gaps = u[:, None] - v
    return np.einsum("ijk,kl,ijl->ij", gaps, metric, gaps)


def weights_of(residuals):
    """Return those of one round's runs."""
    misfits = np.mean(residuals**2, axis=1)
    return 1 / np.maximum(misfits / 3, max(np.quantile(misfits, 0.3), 1))


class Regression:
    """Kernel ridge regression with a free intercept: r(u) ≈ a + Σ bᵢ k(u, uᵢ), with Σ bᵢ = 0."""

    def __init__(self, shape, runs, residuals, weights, ridge):
        self.shape, self.runs, self.residuals, self.weights = shape, runs, residuals, weights
        self.ridge, ones = ridge, np.ones((len(runs), 1))
        system = np.block(
            [[shape.kernel(runs, runs) + np.diag(ridge / weights), ones], [ones.T, 0]]
        )
        solution = np.linalg.solve(system, np.vstack([residuals, 0 * residuals[:1]]))
        self.b, self.a = solution[:-1], solution[-1]

    def __call__(self, u):
        return self.a + self.shape.kernel(u[None], self.runs)[0] @ self.b

    def jacobian(self, u):
        return self.b.T @ self.shape.gradient(u, self.runs)

    def without(self, run):
        rest = (np.delete(one, run, axis=0) for one in (self.runs, self.residuals, self.weights))
        return Regression(self.shape, *rest, self.ridge)

    def errors(self, latest):
        """Of each of the latest runs, predicted from all the others."""
        return np.array([self.residuals[i] - self.without(i)(self.runs[i]) for i in latest])

    def error_covariance(self, latest):
        errors, weights = self.errors(latest), self.weights[latest]
        return (errors.T * weights) @ errors / weights.sum()


def best_regression(shape, runs, residuals, weights, latest):
    """The ridge is the one with the least left-out errors, in units of the kernel's mean size."""
    centring = np.eye(len(runs)) - weights / weights.sum()
    size = weights @ np.diag(centring @ shape.kernel(runs, runs) @ centring.T) / (len(runs) - 1)
    fits = [Regression(shape, runs, residuals, weights, ridge * size) for ridge in RIDGES]
    return min(fits, key=lambda fit: weights[latest] @ np.sum(fit.errors(latest) ** 2, axis=1))


def gauss_newton(u, residual, anchor, noise, jacobian, prior, errors):
    """Return u₀ + C Gᵀ (G C Gᵀ + I + Ω)⁻¹ (e − r(u) + G (u − u₀))."""
    total = jacobian @ prior @ jacobian.T + np.eye(len(noise)) + errors
    return anchor + prior @ jacobian.T @ np.linalg.solve(
        total, noise - residual + jacobian @ (u - anchor)
    )
