"""An input that is a whole model."""

from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from etda_core.models.simulators.base import Member, MemberFailedError, SourcePath, Values
from etda_core.models.simulators.inputs.base import InputFile, Need
from etda_core.spec.base import Name
from etda_core.support.arrays import FloatArray

Factors: TypeAlias = dict[str, FloatArray]
"""By the name of what each multiplies, such as "k". What is absent stays as the model has it."""


def parameter_of(name: str) -> str:
    """Return the prior entry that holds the base-10 logarithm of a multiplier."""
    return f"log_{name}_multiplier"


class WholeModel(InputFile):
    """`path` is the main file's in the member's folder, and `model` the user's own."""

    model: SourcePath
    multipliers: list[Name]

    def needs(self) -> Iterator[Need]:
        return (Need(parameter_of(name)) for name in self.multipliers)

    def write(self, target: Path, member: Member) -> None:
        self.write_model(target, self.factors(member.values), for_run=True)

    def factors(self, values: Values) -> Factors:
        logs = {name: np.asarray(values[parameter_of(name)]) for name in self.multipliers}
        for name, log in logs.items():
            if np.abs(log).max() > 30:
                raise MemberFailedError(f"{parameter_of(name)} is beyond ±30: is it a logarithm?")
        return {name: np.asarray(10.0**log) for name, log in logs.items()}

    @abstractmethod
    def write_model(self, target: Path, factors: Factors, *, for_run: bool) -> None:
        """Write the main file, and all that it needs beside it, with values in the model's units.

        Unless it is `for_run`, the model is to be kept, and prints and saves what the user's does.
        """


def end_of(listing: Path, size: int) -> str:
    """Return a listing's last `size` bytes as text; nothing if the run wrote none."""
    try:
        with listing.open("rb") as stream:
            stream.seek(max(0, stream.seek(0, 2) - size))
            return stream.read().decode(errors="replace")
    except OSError:
        return ""


def fitted(factors: Factors, name: str, shape: tuple[int, ...]) -> FloatArray:
    """Return a field of multipliers in the shape of the model's cells; ones if there is none."""
    if (field := factors.get(name)) is None:
        return np.ones(shape)
    if field.size not in (1, np.prod(shape)):
        cause = f"has shape {list(field.shape)}, but the model's cells are {list(shape)}"
        raise MemberFailedError(f"{parameter_of(name)} {cause}")
    return np.resize(field, shape)
