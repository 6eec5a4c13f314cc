"""Naming the files that are not read, so that none of them passes for a table."""

import re

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault
from etda_core.formats.text.dates import DATE_START
from etda_core.formats.text.decoding import TextFile

SUPPORTED = "Give npz, npy, a CSV or xlsx table, a raster, GRDECL, ROFF or ERT's observations."
_AS_RASTER = "Save it as GeoTIFF or ESRI ASCII."
_AS_ARRAY = "Save the array as npz."
_AS_TABLE = "Save it as CSV, with a header row."
_BY_FIRST_BYTES = {
    rb"\xd0\xcf\x11\xe0": ("an xls or password-protected workbook", "Save it as xlsx or CSV."),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("HDF5 or NetCDF", _AS_ARRAY),
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": ("a compressed file", "Unpack it first."),
    rb"PAR1\x15": ("Parquet", _AS_TABLE),
    rb"MATLAB [0-9]": ("a MATLAB file", "Save the array as npz or CSV."),
    rb"\x80[\x02-\x05]": ("a Python pickle", _AS_ARRAY),
    rb"%PDF": ("PDF", SUPPORTED),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _AS_RASTER),
    rb"\0\0\x27\x0a": ("a shapefile", _AS_TABLE),
    rb"SQLite format 3": ("a GeoPackage or SQLite database", _AS_TABLE),
    rb"EHFA_HEADER": ("an Erdas Imagine raster", _AS_RASTER),
    rb".{16,28}? {8}( {4}HEAD|DRAWDOWN)": ("a MODFLOW file of heads", _AS_ARRAY),
    rb"DS[BR]B.{0,3}\0": ("a Surfer grid", _AS_RASTER),
}
_NUMBER = r"[-+]?[0-9.]++(?:[eE][-+]?[0-9]++)?+"
_FIXED_CONTROL = rf"[0-9]++ ++{_NUMBER} *+\((?:[0-9]++[EFGI][0-9]|FREE)"
_COMMENTS = r"(?:[ \t]*+(?:(?:#|--|!).*+)?\n)*+[ \t]*+"
_BY_FIRST_LINES = {
    r'\s*+(\{\s*"|\[\s*[-\[{0-9])': ("JSON", "Put the values in the request itself."),
    r"\s*+<(\?xml|!doctype|[a-z][\w:]*+(>([^,;\t\n]*>)? *\n|\s++[\w:]++=))": (
        "XML or HTML",
        SUPPORTED,
    ),
    r"DSAA\s": ("a Surfer grid", _AS_RASTER),
    rf"\s*+-996\s+[0-9]+\s+{_NUMBER}\s+{_NUMBER}\s*?\n": ("an IRAP surface", _AS_RASTER),
    rf"{_COMMENTS}@.*,\s*GRID\s*,": ("a ZMAP grid", _AS_RASTER),
    r"\s*+north:.*\nsouth:": ("a GRASS raster", _AS_RASTER),
    r"FSASCI ": ("a CPS-3 grid", _AS_RASTER),
    r"P[123]\s*\n(#.*\n)*[0-9]+ +[0-9]+\s": ("a picture", _AS_RASTER),
    r"# vtk DataFile": ("VTK", _AS_ARRAY),
    r"GOCAD \w+ [0-9]": ("a GOCAD object", _AS_ARRAY),
    r"\$MeshFormat|ply\s*\nformat ": ("a mesh", _AS_ARRAY),
    r"%%MatrixMarket": ("a Matrix Market file", _AS_ARRAY),
    r"(?:.*+\n){0,20}?FoamFile\s*\{": ("an OpenFOAM field", _AS_ARRAY),
    r"(?:.*+\n){0,3}? *VARIABLES *=.*+\n(?:.*+\n){0,20}? *ZONE\b": ("Tecplot data", _AS_TABLE),
    rf"{_COMMENTS}&[a-z]\w*\s": ("a Fortran namelist", SUPPORTED),
    rf"{_COMMENTS}((INTERNAL|CONSTANT) +(FACTOR|{_NUMBER})|OPEN/CLOSE |{_FIXED_CONTROL})": (
        "a MODFLOW array with its control line",
        'Delete that line, apply its multiplier, and give "first_row": "north".',
    ),
    rf"{_COMMENTS}~V": ("a LAS well log", _AS_TABLE),
    rf"{_COMMENTS}BEGIN (OPTIONS|DIMENSIONS|GRIDDATA|PERIOD)\b": (
        "a MODFLOW 6 input file",
        "Give the array in a file of its own.",
    ),
    r"[pj]tf \S\s|pif \S\s": ("a PEST template or instruction file", "Run its case: etda run."),
    r"\s*+[0-9]+ +[0-9]+ +-?[12] *\n[-+.0-9eEdD\s]*+\*\s*row": (
        "a PEST matrix file",
        "Save the matrix as CSV or npz, in the order of the request.",
    ),
    rf".*+\n *+[0-9]{{1,3}}(?: ++{_NUMBER})*+ *+\n(?: *+[A-Za-z].*+\n)++\s*+{_NUMBER}\s": (
        "a GSLIB or GeoEAS file",
        _AS_TABLE,
    ),
    r"(?:.*+\n)*?[ \t]*+NUM_REALIZATIONS[ \t]+[0-9<]": ("an ERT config", "Run it: etda run."),
    rf"#!/|{_COMMENTS}(import [a-z]|from [\w.]+ import )": ("a script", SUPPORTED),
}
_SETTINGS = {
    r"(- +)?[\w.\"'-]+:( .*)?|- .*|---": "YAML",
    r"[\w.-]+ *= *[^=]*|\[[^\]]+\]+": "a file of settings, such as TOML or INI",
}


def refuse_by_first_bytes(source: SourceFile, start: bytes) -> None:
    for signature, (name, remedy) in _BY_FIRST_BYTES.items():
        if re.match(signature, start, re.S):
            raise fault(source, None, f"is {name}, which is not supported", remedy)


def refuse_foreign_text(text: TextFile) -> None:
    for signature, (name, remedy) in _BY_FIRST_LINES.items():
        if re.match(signature, text.head, re.I):
            raise fault(text.source, None, f"is {name}, which is not supported", remedy)
    lines = [line.strip() for line in text.head.split("\n")[:2000]]
    lines = [line for line in lines if line and not line.startswith(("#", ";", "```"))]
    if any(re.match(rf'"?{DATE_START.pattern}[^=]*[,;\t]', line) for line in lines[-3:]):
        return
    # A logger's export may start with settings, so the later lines decide.
    later = lines[len(lines) // 2 :] if len(lines) > 3 else lines
    for pattern, name in _SETTINGS.items():
        if sum(bool(re.fullmatch(pattern, line)) for line in later) > 0.8 * len(later):
            remedy = "Give observations as a table or in ERT's own format, and arrays as a table."
            raise fault(text.source, None, f"is {name}, which is not supported", remedy)
