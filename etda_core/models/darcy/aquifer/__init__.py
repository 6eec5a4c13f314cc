"""The Darcy model beyond a plain sheet: time, layers, exchanges and a water table.

`strata` and `ports` turn members into conductances and stresses, on the shared `wiring`. A `flow`
takes a block of members through the periods, `gauges` read it, and `gradients` runs it backwards.
"""
