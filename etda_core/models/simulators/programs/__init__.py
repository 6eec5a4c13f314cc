"""Programs whose own input etda reads, and writes again with its properties multiplied: MODFLOW 6,
and the simulators of reservoir decks. `cases/bare` makes a request for such a model.
"""
