"""A model that nobody has wired for a match: a MODFLOW 6 simulation, or a reservoir deck.

`modflow` and `deck` translate them. They share the user's `settings`, the `priors` of the
multipliers, the `readings`, and what follows a match in `afterwards`.
"""
