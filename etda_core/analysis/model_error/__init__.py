"""Errors of the model, learnt from its residuals (after Oliver & Alfonzo 2018).

- `series` says which observations belong together, and holds what was learnt of each series.
- `likelihood` whitens with those errors, by the `recursions` of a Kalman filter.
- `screening` tests the stated errors and finds wild readings, and `learning` fits the sizes.
- `readings` draws what an instrument would read.
"""
