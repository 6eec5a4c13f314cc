"""A table read as observations.

`roles` and `values` tell which column holds what. `rows` reads a row for each observation and
`series` a cell for each, with their `moments`, `coordinates` and `bounds`. `lengths` turns depths
into heads, in one unit, and `mixtures` finds rows that are not of one quantity. `sites` reads a
second table, of the wells.
"""
