"""The steps of `ipls`. `smoother` has the formulas and sources, and `settings` every constant.

It keeps a `history` of runs, fits a `regression` in the coordinates of `responses`, and takes
`jacobians` from it. `judging` tests the steps. The other modules are one correction each.
"""
