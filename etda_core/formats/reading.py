"""Reading a user's file, whose format is told from its content.

Every function raises only FormatError or LimitError, naming the file as the user does.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import MappingProxyType
from typing import Literal

from etda_core.errors import InvalidInputError
from etda_core.formats.archives import open_archive
from etda_core.formats.arrays import numpy_files, pest_files
from etda_core.formats.arrays.pest_files import BinaryEnsemble, ControlObservations
from etda_core.formats.contents import (
    LabelledArray,
    ObservationOptions,
    ObservationTable,
    SourceFile,
)
from etda_core.formats.ert.observation_syntax import looks_like_ert
from etda_core.formats.ert.observations import ErtFile
from etda_core.formats.faults import fault
from etda_core.formats.foreign import SUPPORTED, refuse_by_first_bytes, refuse_foreign_text
from etda_core.formats.grids import eclipse, roff
from etda_core.formats.grids.eclipse import EclipseFile
from etda_core.formats.grids.geometry import GridGeometry, corner_point_geometry
from etda_core.formats.grids.grdecl_deck import Deck
from etda_core.formats.grids.grdecl_syntax import looks_like_grdecl
from etda_core.formats.grids.roff import RoffFile
from etda_core.formats.rasters import esri_ascii, geotiff
from etda_core.formats.rasters.esri_ascii import AsciiRaster
from etda_core.formats.rasters.geotiff import GeoTiff
from etda_core.formats.tables.as_array import describe_table, read_table, read_wrapped
from etda_core.formats.tables.blocks import Wanted
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.observations.roles import has_usual_header
from etda_core.formats.tables.observations.rows import read_observation_table
from etda_core.formats.tables.observations.sites import has_coordinates, read_sites
from etda_core.formats.tables.table import Table, text_table, workbook_table
from etda_core.formats.tables.xlsx import WORKBOOK_PART
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.files.uploads import FileSummary
from etda_core.spec.remedies import (
    Remedy,
    option,
)
from etda_core.support.limits import Limits

SideFiles = Mapping[str, SourceFile]

_NO_OPTIONS = ObservationOptions()
_NO_FILES: SideFiles = MappingProxyType({})
_ARCHIVES = (b"PK\x03\x04", b"PK\x05\x06")
_NPY = b"\x93NUMPY"


def describe(source: SourceFile, limits: Limits) -> FileSummary:
    """Return what the file holds, without keeping its values."""
    with _opened(source, limits) as file:
        if isinstance(file, Table):
            if file.layout.textual and not file.layout.numeric and not has_usual_header(file):
                raise fault(source, None, "is text without a column of numbers", SUPPORTED)
            return describe_table(file)
        if not isinstance(file, str):
            return file.describe()
        if file == "npy":
            return numpy_files.describe_npy(source, limits)
        return numpy_files.describe_npz(source, limits)


def read_array(
    source: SourceFile,
    key: str | None,
    limits: Limits,
    side_files: SideFiles = _NO_FILES,
    grid_shape: tuple[int, int, int] | None = None,
) -> LabelledArray:
    """Return the array, keyword or column `key`; without one, the only array or the whole table.

    A deck may include `side_files`. If it has no DIMENS, its boxes lie in `grid_shape`.
    """
    with _opened(source, limits, side_files, grid_shape) as file:
        if isinstance(file, ErtFile | ControlObservations):
            kind = "an ERT observation" if isinstance(file, ErtFile) else "a PEST control"
            remedy = 'Give it as "observations": {"file": "<id>"}.'
            raise fault(source, None, f"is {kind} file, not an array", remedy)
        if isinstance(file, Table):
            wrapped = read_wrapped(file, grid_shape) if grid_shape and key is None else None
            return wrapped or read_table(file, key)
        if not isinstance(file, str):
            return file.read(key)
        if file == "npy":
            return numpy_files.read_npy(source, limits)
        return numpy_files.read_npz(source, key, limits)


def read_observations(
    source: SourceFile,
    *,
    columns: Mapping[str, str],
    side_files: SideFiles,
    limits: Limits,
    options: ObservationOptions = _NO_OPTIONS,
) -> ObservationTable:
    """Return a file's observations, less its gaps. `columns` maps roles to a table's headers."""
    wanted = _having([*columns.values(), *options.where])
    with _opened(source, limits, wanted=wanted) as file:
        if isinstance(file, Table):
            return read_observation_table(file, columns, options, _places(options, limits))
        if not isinstance(file, ErtFile | ControlObservations):
            remedy = 'Give its arrays one by one, as in "values": {"file": "<id>", "key": ...}.'
            raise fault(source, None, "holds arrays, not a table of observations", remedy)
        of_tables = {
            "columns": columns,
            "where": options.where,
            "ground": options.ground,
            "unit": options.unit,
        }
        if given := [name for name, option in of_tables.items() if option]:
            kind = "an ERT" if isinstance(file, ErtFile) else "a PEST control"
            raise fault(
                source, None, f"is {kind} file, without columns", f'Leave out "{given[0]}".'
            )
        return file.read(side_files, options) if isinstance(file, ErtFile) else file.table


def read_site_locations(
    source: SourceFile,
    sites: Sequence[str | None],
    limits: Limits,
    options: ObservationOptions,
    *,
    of_series: bool,
) -> ObservationTable | None:
    """Return where each of `sites` lies, if the file is a table that lists wells by name."""
    with _opened(source, limits, wanted=has_coordinates) as file:
        return (
            read_sites(file, sites, options, of_series=of_series)
            if isinstance(file, Table)
            else None
        )


def _places(options: ObservationOptions, limits: Limits) -> Table | None:
    if options.places is None:
        return None
    # Its faults are reported when its locations are read, under that field.
    with (
        suppress(InvalidInputError),
        _opened(options.places, limits, wanted=has_coordinates) as file,
    ):
        return file if isinstance(file, Table) and file.row_count <= limits.observations else None
    return None


def _having(names: Sequence[str]) -> Wanted:
    return lambda header: set(map(simplified, names)) <= set(map(simplified, header))


def read_grid(source: SourceFile, limits: Limits) -> GridGeometry:
    """Return the grid of an EGRID file, or of GRDECL with SPECGRID, COORD and ZCORN."""
    with _opened(source, limits) as file:
        if isinstance(file, EclipseFile):
            return file.geometry()
        if not (isinstance(file, Deck) and file.shape and file.has("COORD") and file.has("ZCORN")):
            raise fault(source, None, "holds no grid", "Give an EGRID file.")
        keywords = filter(file.has, ("COORD", "ZCORN", "ACTNUM", "MAPAXES"))
        arrays = {keyword: file.read(keyword).values for keyword in keywords}
        return corner_point_geometry(source, file.shape, arrays, limits)


def side_file_names(
    source: SourceFile, limits: Limits, side_files: SideFiles = _NO_FILES
) -> list[str]:
    """Return the files that an ERT file or a deck refers to, as written there.

    What an included file includes is only known once it is among the `side_files`.
    """
    with _opened(source, limits, side_files) as file:
        return file.side_file_names if isinstance(file, ErtFile | Deck) else []


def may_include(source: SourceFile) -> bool:
    """Whether the file has the word INCLUDE, which is far quicker to learn than its files."""
    with source.path.open("rb") as stream:
        text = stream.read(2**20)
        if text.startswith((_NPY, *_ARCHIVES)):
            return False
        while b"INCLUDE" not in text.replace(b"\0", b"").upper():
            if not (more := stream.read(2**20)):
                return False
            text = text[-32:] + more
    return True


_File = (
    Table
    | Deck
    | EclipseFile
    | RoffFile
    | AsciiRaster
    | GeoTiff
    | BinaryEnsemble
    | ErtFile
    | ControlObservations
    | Literal["npy", "npz"]
)


@contextmanager
def _opened(
    source: SourceFile,
    limits: Limits,
    side_files: SideFiles = _NO_FILES,
    grid_shape: tuple[int, int, int] | None = None,
    wanted: Wanted | None = None,
) -> Iterator[_File]:
    try:
        file = _binary(source, limits, wanted) or _text(
            TextFile.open(source), limits, side_files, grid_shape, wanted
        )
        if source.sheet and not (isinstance(file, Table) and file.facts.get("sheet")):
            raise fault(
                source,
                None,
                "is no workbook, so it has no sheets",
                Remedy("Leave out ", option("sheet"), "."),
            )
        yield file
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise fault(source, None, cause, "Upload it again.") from error
    except MemoryError:
        raise fault(source, None, "does not fit in memory", "Save the array as npz.") from None


def _binary(source: SourceFile, limits: Limits, wanted: Wanted | None) -> _File | None:
    with source.path.open("rb") as stream:
        start = stream.read(64)
    if not start:
        raise fault(source, None, "is empty", "Check the export, and upload it again.")
    if start.startswith(_NPY):
        return "npy"
    if start.startswith(_ARCHIVES):
        with open_archive(source, "npz or xlsx") as archive:
            is_workbook = WORKBOOK_PART in archive.namelist()
        return workbook_table(source, limits, wanted) if is_workbook else "npz"
    if start.startswith(geotiff.STARTS):
        return GeoTiff(source, limits)
    if start.startswith(roff.BINARY_START):
        return RoffFile(source, limits)
    if eclipse.BINARY_START.match(start):
        return EclipseFile(source, limits)
    if pest_files.is_binary_matrix(start, source.path.stat().st_size):
        return BinaryEnsemble(source, limits)
    refuse_by_first_bytes(source, start)
    return None


def _text(
    text: TextFile,
    limits: Limits,
    side_files: SideFiles,
    grid_shape: tuple[int, int, int] | None,
    wanted: Wanted | None,
) -> _File:
    if esri_ascii.START.search(text.head[:4096]):
        return AsciiRaster(text, limits)
    if roff.TEXT_START.match(text.head):
        return RoffFile(text.source, limits, text)
    if eclipse.FORMATTED_START.match(text.head):
        return EclipseFile(text.source, limits, text)
    if pest_files.CONTROL_START.match(text.head):
        return ControlObservations(text.source, limits)
    if looks_like_ert(text):
        return ErtFile(text, limits)
    if looks_like_grdecl(text):
        return Deck(text, limits, side_files, grid_shape)
    refuse_foreign_text(text)
    return text_table(text, limits, wanted)
