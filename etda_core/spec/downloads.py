"""The formats in which a result can be had."""

from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, Field

from etda_core.errors import InvalidInputError

ResultFormat: TypeAlias = Literal["json", "npz", "csv", "grdecl", "netcdf"]


class FileType(NamedTuple):
    suffix: str
    media_type: str


FILE_TYPES: dict[ResultFormat, FileType] = {
    "json": FileType(".json", "application/json"),
    "npz": FileType(".npz", "application/x-npz"),
    "csv": FileType(".csv", "text/csv"),
    "grdecl": FileType(".grdecl", "text/plain"),
    "netcdf": FileType(".nc", "application/x-netcdf"),
}


class GrdeclOptions(BaseModel):
    member: str | None = Field(None, description="For GRDECL; by default the posterior mean.")
    parameter: str | None = Field(None, description="For GRDECL; by default every field.")
    keyword: str | None = Field(
        None, pattern=r"^[A-Za-z][A-Za-z0-9_]{0,7}$", description="For GRDECL, such as PERMX."
    )
    transform: Literal["exp"] | None = Field(None, description="For GRDECL of a logarithm.")


def format_of(path: Path) -> ResultFormat:
    for format, file_type in FILE_TYPES.items():
        if path.suffix.lower() == file_type.suffix:
            return format
    suffixes = ", ".join(file_type.suffix for file_type in FILE_TYPES.values())
    raise InvalidInputError(path.name, "the suffix names no format", f"Use one of {suffixes}.")
