"""The members' runs in the rounds that a method may go back to."""

from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from etda_core.support.arrays import BoolArray, IntArray, Matrix

Held: TypeAlias = dict[str, list[Any]]
"""By the round's number, as a checkpoint's text: the predictions and the further outputs."""


def of_survivors(held: Held, keep: BoolArray) -> Held:
    return {
        key: [predictions[keep], list(compress(further, keep))]
        for key, (predictions, further) in held.items()
    }


def go_back(
    held: Held, rounds: IntArray, last: int, predictions: Matrix, unobserved: list[dict[str, float]]
) -> None:
    """In the `last` round's outputs, put each member's from its own one of `rounds`."""
    for row in np.flatnonzero(rounds != last).tolist():
        earlier, further = held[str(rounds[row])]
        predictions[row] = earlier[row]
        if unobserved:
            unobserved[row] = further[row] if further else {}
