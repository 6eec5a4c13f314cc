"""Seeded wells, and a table saved in the ways that people save one."""

import csv
import io

import numpy as np

from etda_core.formats.contents import ObservationOptions
from tests.core.formats.files import observations_of, saved, workbook

FOOT = 0.3048
WAYS = {
    "plain": ("utf-8", ",", str),
    "Windows, semicolons, capitals": ("cp1252", ";", str.upper),
    "UTF-16, tabs, lower case": ("utf-16", "\t", str.lower),
    "workbook": (None, None, str),
}


class Saver:
    """Each way has its own seed."""

    def __init__(self, folder, way):
        self.folder, self.random = folder, np.random.default_rng(list(WAYS).index(way))
        self.encoding, self.separator, self.case = WAYS[way]
        self.names = [f"W{number}" for number in range(12)]
        self.x, self.y = self.random.integers(100, 5000, (2, 12)).tolist()
        self.heads = self.random.uniform(240, 250, 12).round(2)
        self.depths = self.random.uniform(3, 20, 12).round(2)
        self.ground = (self.heads + self.depths).round(2)

    def rows(self, rows):
        rows = [[self.case(c) if isinstance(c, str) else c for c in row] for row in rows]
        if self.encoding is None:
            return saved(self.folder, workbook(Data=rows))
        mark = "," if self.separator == ";" else "."
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows(
            [str(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows
        )
        return saved(self.folder, text.getvalue().encode(self.encoding))

    def columns(self, columns):
        cells = (np.asarray(one).tolist() for one in columns.values())
        return self.rows([list(columns), *zip(*cells, strict=True)])

    def wells(self, columns):
        return self.columns({"Well": self.names, "x": self.x, "y": self.y} | columns)


def read(source, columns=None, purpose="heads", **options):
    """Read as for the built-in model, which cannot do without values."""
    options = ObservationOptions(purpose=purpose, **options)
    table = observations_of(source, options=options, **(columns or {}))
    if table.values is None:
        raise table.reading.obstacles["values"]
    return table
