"""Permeability and porosity, multiplied at the end of the GRID section."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from io import BytesIO

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.grids.eclipse import EclipseFile
from etda_core.formats.grids.grdecl_deck import Deck
from etda_core.formats.grids.grdecl_writer import write_grdecl
from etda_core.formats.text.decoding import TextFile
from etda_core.models.simulators.programs.deck.keywords import Keyword, Keywords
from etda_core.support.arrays import FloatArray
from etda_core.support.limits import Limits

PROPERTIES = ("PERMX", "PERMY", "PERMZ", "PORO")


def targets(keyword: Keyword) -> Iterator[str]:
    """Yield the names of the arrays that a keyword gives or changes."""
    if keyword.name == "IMPORT" and keyword.file:
        yield from EclipseFile.open(keyword.file, Limits.from_environment()).sizes
    elif keyword.name in syntax.OPERATORS:
        yield from (one.word(1 + keyword.name.startswith("COPY")) for one in keyword.records)
    else:
        yield keyword.name


class Properties:
    def __init__(self, keywords: Keywords) -> None:
        self._keywords, self._shape = keywords, keywords.shape
        given = {name for one in keywords.all if one.section == "GRID" for name in targets(one)}
        self.given = [name for name in PROPERTIES if name in given]

    @cached_property
    def values(self) -> dict[str, FloatArray]:
        """As GRID leaves them, in double precision; but not those that, say, OPERATE has made."""
        keywords, limits, found = self._keywords, Limits.from_environment(), {}
        files = {one.file.name: one.file for one in keywords.all if one.file}
        imported = (one.file for one in keywords.named("IMPORT", within=["GRID"]) if one.file)
        imports = {file.name: EclipseFile.open(file, limits) for file in imported}
        with suppress(InvalidInputError):
            text = TextFile.open(keywords.source)
            deck = Deck(text, limits, files, self._shape, imports=imports, only_grid=True)
            for name in self.given:
                with suppress(InvalidInputError):
                    if (values := deck.read(name).values).size == np.prod(self._shape):
                        found[name] = values.reshape(self._shape)
        return found

    def multiplied(self, name: str, factors: FloatArray, *, by_cell: bool) -> bytes:
        """Return the property anew, or else a MULTIPLY for each cell, which is slower to read."""
        # Even a last digit that differs can send the simulator through other time steps.
        if not (changed := factors != 1).any():
            return b""
        if not by_cell and name in self.values:
            write_grdecl(stream := BytesIO(), {name: self.values[name] * factors})
            return stream.getvalue()
        cells = zip((np.argwhere(changed) + 1).tolist(), factors[changed].tolist(), strict=True)
        lines = (f" {name} {one!r} {i} {i} {j} {j} {k} {k} /\n" for (k, j, i), one in cells)
        return f"MULTIPLY\n{''.join(lines)}/\n\n".encode()
