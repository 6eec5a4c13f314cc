"""Reading a user's file, whose format is told from its content.

Every function raises only FormatError or LimitError, naming the file as the user does.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Literal

from etda_core.formats.archives import open_archive
from etda_core.formats.arrays import numpy_files
from etda_core.formats.contents import (
    LabelledArray,
    ObservationOptions,
    ObservationTable,
    SourceFile,
)
from etda_core.formats.ert.observation_syntax import looks_like_ert
from etda_core.formats.ert.observations import ErtFile
from etda_core.formats.faults import fault
from etda_core.formats.grids.grdecl_deck import Deck
from etda_core.formats.grids.grdecl_syntax import looks_like_grdecl
from etda_core.formats.tables.as_array import describe_table, read_table
from etda_core.formats.tables.observations import read_observation_table
from etda_core.formats.tables.roles import has_usual_header
from etda_core.formats.tables.series import read_places
from etda_core.formats.tables.table import Table, text_table, workbook_table
from etda_core.formats.tables.xlsx import WORKBOOK_PART
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.uploads import FileSummary
from etda_core.support.limits import Limits

_NO_OPTIONS = ObservationOptions()
_SUPPORTED = "Give npz, npy, a CSV or xlsx table, GRDECL or an ERT observation file."
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an xls or password-protected workbook", "Save it as xlsx or CSV."),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("HDF5 or NetCDF", "Save the array as npz."),
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": ("a compressed file", "Unpack it first."),
    rb"PAR1\x15": ("Parquet", "Save the table as CSV."),
    rb"MATLAB [0-9]": ("a MATLAB file", "Save the array as npz or CSV."),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Save the array as npz."),
    rb"\0\0\0\x10[A-Z]": ("a binary simulator file", "Export the property as GRDECL text."),
    rb"%PDF": ("PDF", _SUPPORTED),
    rb"(?i)pcf\s*(version=\d\s*)?[\r\n]": ("a PEST control file", "Give its obs_data.csv table."),
    rb'\s*(\{\s*"|\[\s*[-\[{0-9])': ("JSON", "Put the values in the request itself."),
    rb"(?i)\s*<(\?xml|!doctype|html)": ("XML or HTML", _SUPPORTED),
}


def describe(source: SourceFile, limits: Limits) -> FileSummary:
    """Return what the file holds, without keeping its values."""
    with _opened(source, limits) as file:
        if isinstance(file, Deck | ErtFile):
            return file.describe()
        if isinstance(file, Table):
            if file.layout.textual and not file.layout.numeric and not has_usual_header(file):
                raise fault(source, None, "is text without a column of numbers", _SUPPORTED)
            return describe_table(file)
        if file == "npy":
            return numpy_files.describe_npy(source, limits)
        return numpy_files.describe_npz(source, limits)


def read_array(source: SourceFile, key: str | None, limits: Limits) -> LabelledArray:
    """Return the array, keyword or column `key`; without one, the only array or the whole table."""
    with _opened(source, limits) as file:
        if isinstance(file, ErtFile):
            remedy = 'Give it as "observations": {"file": "<id>"}.'
            raise fault(source, None, "is an ERT observation file, not an array", remedy)
        if isinstance(file, Deck):
            return LabelledArray(file.read(key))
        if isinstance(file, Table):
            return read_table(file, key)
        if file == "npy":
            return numpy_files.read_npy(source, limits)
        return numpy_files.read_npz(source, key, limits)


def read_observations(
    source: SourceFile,
    *,
    columns: Mapping[str, str],
    side_files: Mapping[str, SourceFile],
    limits: Limits,
    options: ObservationOptions = _NO_OPTIONS,
) -> ObservationTable:
    """Return a table's or an ERT file's observations. `columns` maps roles to headers."""
    with _opened(source, limits) as file:
        if isinstance(file, Table):
            return read_observation_table(file, columns, options)
        if not isinstance(file, ErtFile):
            remedy = 'Give its arrays one by one, as in "values": {"file": "<id>", "key": ...}.'
            raise fault(source, None, "holds arrays, not a table of observations", remedy)
        if columns:
            raise fault(source, None, "is an ERT file, without columns", 'Leave out "columns".')
        return file.read(side_files, options)


def read_site_places(
    source: SourceFile, sites: Sequence[str | None], limits: Limits
) -> ObservationTable | None:
    """Return where each of `sites` lies, if the file is a table that lists wells by name."""
    with _opened(source, limits) as file:
        return read_places(file, sites) if isinstance(file, Table) and file.header else None


def side_file_names(source: SourceFile, limits: Limits) -> list[str]:
    """Return the files that an ERT file refers to, as written there; none for other formats."""
    with _opened(source, limits) as file:
        return file.side_file_names if isinstance(file, ErtFile) else []


_File = Table | Deck | ErtFile | Literal["npy", "npz"]


@contextmanager
def _opened(source: SourceFile, limits: Limits) -> Iterator[_File]:
    try:
        yield _recognise(source, limits)
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise fault(source, None, cause, "Upload it again.") from error
    except MemoryError:
        raise fault(source, None, "does not fit in memory", "Save the array as npz.") from None


def _recognise(source: SourceFile, limits: Limits) -> _File:
    with source.path.open("rb") as stream:
        start = stream.read(64)
    if not start:
        raise fault(source, None, "is empty", "Check the export, and upload it again.")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with open_archive(source, "npz or xlsx") as archive:
            is_workbook = WORKBOOK_PART in archive.namelist()
        return workbook_table(source, limits) if is_workbook else "npz"
    for signature, (name, remedy) in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise fault(source, None, f"is {name}, which is not supported", remedy)
    text = TextFile.open(source)
    if looks_like_ert(text):
        return ErtFile(text, limits)
    return Deck(text, limits) if looks_like_grdecl(text) else text_table(text, limits)
