"""A request's prior entries. Each maps between the coordinates that a method works in and the
physical values that a model takes. `cells` is the grid that fields and models share.
"""
