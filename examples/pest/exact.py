"""The posterior of log10(a) and b in rating.pst, by the formula for a linear Gaussian problem."""

import numpy as np

stages = np.array([0.6, 0.9, 1.4, 2.2, 3.1])
observed = np.array([0.52, 0.88, 1.31, 1.62, 1.95])
weights = np.array([20.0, 20, 20, 10, 10])
prior_mean, prior_std = np.array([1.0, 1.8]), np.array([4.0, 2.4]) / 8

slopes = weights[:, None] * np.column_stack([np.ones(5), np.log10(stages - 0.2)])
covariance = np.linalg.inv(slopes.T @ slopes + np.diag(prior_std**-2))
mean = covariance @ (slopes.T @ (weights * observed) + prior_mean / prior_std**2)
std = np.sqrt(np.diag(covariance))

if __name__ == "__main__":
    for name, centre, spread in zip(("log10(a)", "b"), mean, std, strict=True):
        print(f"{name}: {centre:.4f} ± {spread:.4f}")
