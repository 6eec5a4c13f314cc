"""What the parts of a simulator's definition share."""

from pathlib import Path, PurePosixPath
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, BaseModel, ValidationInfo

from etda_core.errors import EtdaError
from etda_core.spec.base import Spec, refusal


class MemberFailedError(EtdaError):
    """Why one run gave no predictions. Users read it, so it names no path of the server."""


class Table(BaseModel):
    """A table of the operator's file. Validation takes that file's folder as its context."""

    model_config = Spec.model_config


def _no_nul(text: str) -> str:
    if "\0" in text:
        raise refusal("holds a NUL character", "Remove it.")
    return text


def _inside(text: str) -> str:
    path = PurePosixPath(text)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        remedy = "Give a relative path without '..', such as out/heads.txt."
        raise refusal(f"{text!r} is not a path inside the member's folder", remedy)
    return str(path)


def _existing(text: str, info: ValidationInfo) -> str:
    path = Path(str(info.context), text)
    if not path.exists():
        raise refusal(f"{path} does not exist", "Give a path from this file's folder.")
    return str(path.resolve() if path.name == ".." else path)


Text: TypeAlias = Annotated[str, AfterValidator(_no_nul)]
MemberPath: TypeAlias = Annotated[Text, AfterValidator(_inside)]
SourcePath: TypeAlias = Annotated[Text, AfterValidator(_existing)]
"""One of the operator's own files, made absolute."""
