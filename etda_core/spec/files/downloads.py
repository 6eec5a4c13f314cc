"""The formats in which a result can be had."""

from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, Field, field_validator

from etda_core.errors import InvalidInputError

ResultFormat: TypeAlias = Literal[
    "json", "npz", "csv", "grdecl", "netcdf", "bgrdecl", "roff", "asc", "geotiff"
]


class FileType(NamedTuple):
    suffix: str
    media_type: str


FILE_TYPES: dict[ResultFormat, FileType] = {
    "json": FileType(".json", "application/json"),
    "npz": FileType(".npz", "application/x-npz"),
    "csv": FileType(".csv", "text/csv"),
    "grdecl": FileType(".grdecl", "text/plain"),
    "netcdf": FileType(".nc", "application/x-netcdf"),
    "bgrdecl": FileType(".bgrdecl", "application/x-eclipse-binary"),
    "roff": FileType(".roff", "application/x-roff"),
    "asc": FileType(".asc", "text/x-esri-ascii"),
    "geotiff": FileType(".tif", "image/tiff"),
}


class GrdeclOptions(BaseModel):
    """For the formats that hold a value for each cell: GRDECL, ROFF and the rasters."""

    member: str | None = Field(None, description="For fields; by default the posterior mean.")
    statistic: Literal["mean", "std"] = Field("mean", description="For fields, without a member.")
    parameter: str | None = Field(
        None,
        description='By default every field. "pressure" is the built-in model\'s head, and '
        '"change" a forecast\'s change in it.',
    )
    keyword: str | None = Field(
        None, pattern=r"^[A-Za-z][A-Za-z0-9_]{0,7}$", description="The field's name in the file."
    )
    transform: Literal["exp"] | None = Field(None, description="For a field that is a logarithm.")
    layer: int | None = Field(None, ge=0, description="For a raster of a field with layers.")
    epsg: int | None = Field(None, ge=1024, le=32766, description="A GeoTIFF's coordinate system.")


class DownloadOptions(GrdeclOptions):
    """All that a result's download may be given, whatever the format."""

    keys: list[str] | None = Field(
        None,
        description="For npz: the arrays to send, with commas between. A key's first parts, such "
        'as "summary", stand for all that begin so. By default every array.',
    )
    precision: Literal["double", "single"] = Field(
        "double", description="For npz: single halves the size, and keeps seven digits."
    )

    @field_validator("keys")
    @classmethod
    def _split_at_commas(cls, keys: list[str] | None) -> list[str] | None:
        return keys and [key.strip() for several in keys for key in several.split(",")]

    @property
    def trims(self) -> bool:
        return self.keys is not None or self.precision != "double"

    def check_for(self, format: ResultFormat) -> None:
        if self.trims and format != "npz":
            option = "precision" if self.keys is None else "keys"
            raise InvalidInputError(option, f"is for npz, not {format}", "Ask for npz.")


def is_report(path: Path) -> bool:
    return path.suffix.lower() == ".html"


def format_of(path: Path) -> ResultFormat:
    for format, file_type in FILE_TYPES.items():
        if path.suffix.lower().replace(".tiff", ".tif") == file_type.suffix:
            return format
    suffixes = ", ".join(file_type.suffix for file_type in FILE_TYPES.values())
    remedy = f"Use one of {suffixes}; or .html for the report."
    raise InvalidInputError(path.name, "the suffix names no format", remedy)
