"""The steps of `ipls`. `smoother` has the formulas and sources, and `settings` every constant.

It keeps a `history` of runs in a `metric`, fits a `regression` with a `ridge` in the coordinates of
`responses`, and takes `jacobians` from it. `judging` tests the steps. `memory` estimates the
peak, and the other modules are one correction each.
"""
