"""What was understood of an uploaded file."""

from operator import not_
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

FileFormat: TypeAlias = Literal[
    "npz", "npy", "csv", "xlsx", "smp", "grdecl", "bgrdecl", "egrid", "roff", "asc", "geotiff",
    "ert", "pest", "jcb", "side_file",
]  # fmt: skip

MAX_LISTED_KEYS = 200


class GridOutline(BaseModel):
    """The fields of a request's grid."""

    nx: int
    ny: int
    nz: int | None = None
    size: list[float]
    origin: list[float]
    dx: list[float] | None = Field(default=None, exclude_if=not_)
    dy: list[float] | None = Field(default=None, exclude_if=not_)
    rotation: float = Field(default=0.0, exclude_if=not_)
    left_handed: bool = Field(default=False, exclude_if=not_)


class FileSummary(BaseModel):
    format: FileFormat = Field(description="csv stands for any table in plain text.")
    keys: list[str] = Field(
        default_factory=list,
        description=f"The first {MAX_LISTED_KEYS} arrays, columns, keywords or observations.",
    )
    key_count: int = Field(default=0, description="How many there are in all.")
    shapes: dict[str, list[int]] = Field(
        default_factory=dict, description="The shape of each listed key that holds numbers."
    )
    shape: list[int] | None = Field(
        default=None, description="The shape of the array that the file gives without a key."
    )
    grid: GridOutline | None = Field(default=None, description="Of a raster or an EGRID file.")
    rows: int | None = Field(default=None, description="A table's rows of data.")
    row_names: str | None = Field(default=None, description="The column that names the rows.")
    choices: dict[str, list[str]] = Field(
        default_factory=dict,
        description="The values of each column that has only a few, for `where`.",
    )
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    sheets: list[str] = Field(default_factory=list, description="A workbook's visible sheets.")
    observations: int | None = Field(
        default=None, description="An ERT file's count, where it does not depend on side files."
    )
    side_files: list[str] = Field(
        default_factory=list, description="What an ERT file or a deck refers to."
    )
    notes: list[str] = Field(default_factory=list, description="What was skipped or assumed.")
