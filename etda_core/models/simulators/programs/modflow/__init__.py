"""A MODFLOW 6 simulation with one flow model.

`files` finds its text and `simulation` has FloPy read its arrays. `writing` multiplies those and
the `stresses`, and `gauges` asks a run for the observations. `definition` has the two tables of a
simulator's TOML file. Only the blocks that change are written anew, so all else stays as it was.
"""
