"""Small files for the readers' tests."""

import io
import zipfile

import numpy as np
import pytest

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions, SourceFile
from etda_core.formats.reading import read_array, read_observations
from etda_core.support.limits import Limits

LIMITS = Limits()


def saved(folder, content, name="data.csv", **options):
    """Store a file as an upload is stored: under a name that is not the user's."""
    path = folder / f"upload-{len(list(folder.iterdir()))}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return SourceFile(path, name, **options)


def array_of(source, key=None):
    return read_array(source, key, LIMITS)


def observations_of(source, side_files=None, limits=LIMITS, options=None, **columns):
    options = options or ObservationOptions()
    return read_observations(
        source, columns=columns, side_files=side_files or {}, limits=limits, options=options
    )


def refusal(function, *arguments, kind=FormatError, **options):
    with pytest.raises(kind) as caught:
        function(*arguments, **options)
    assert caught.value.remedy
    return str(caught.value)


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def zipped(parts, compression=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", compression) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def opm_values(text, keyword):
    from opm.io.parser import Parser

    return np.array(Parser().parse_string(text)[keyword].get_raw_array())


def egrid(**keywords):
    """3 × 2 × 1 cells of 10 × 20 × 5, from a depth of 2000."""
    import resfo

    pillars = [[x, y, 2000, x, y, 2005] for y in (0, 20, 40) for x in (0, 10, 20, 30)]
    arrays = {"GRIDHEAD": [1, 3, 2, 1, 0], "COORD": pillars, "ZCORN": [2000] * 24 + [2005] * 24}
    types = {"GRIDHEAD": "i4", "ACTNUM": "i4"}
    entries = [
        (name.ljust(8), np.array(values, types.get(name, "f4")).ravel())
        for name, values in (arrays | keywords).items()
    ]
    return written(resfo.write, entries)
