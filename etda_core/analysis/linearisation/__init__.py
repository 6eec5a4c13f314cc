"""The steps of `ipls`: a record of all runs, a regression on them, and the update that it gives."""
