"""A reservoir deck as a request and a simulator.

`refusals` has what cannot be handled, `simulator` the command and the grid that it builds,
`multipliers` the priors, `schedule` and `wells` the history, and `observations` the data.
"""

from etda_core.cases.bare.deck.translation import translate

__all__ = ["translate"]
