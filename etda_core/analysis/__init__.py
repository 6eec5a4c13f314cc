"""Pure array functions, a folder for each family of updates. Members are rows. Nothing here keeps
state, reads a file or runs a model.
"""
