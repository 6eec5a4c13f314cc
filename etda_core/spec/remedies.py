"""Remedies that name a field, which a command offers as a flag and the page as a control."""

from typing import Self, TypeAlias

from pydantic import BaseModel, Field


class Option(BaseModel):
    """A field that a remedy asks the user to set."""

    field: str = Field(description="Of a table's options, of a request, or of an upload's query.")
    keys: list[str] = Field(description="The entries to set within it, such as columns' roles.")
    text: str = Field(description="The words that stand for it in the remedy.")


Part: TypeAlias = str | Option


class Remedy(str):
    """Its text is worded for a request. Its `parts` let others word the options their own way."""

    parts: list[Part]

    def __new__(cls, *parts: Part) -> Self:
        remedy = super().__new__(cls, "".join(p if isinstance(p, str) else p.text for p in parts))
        remedy.parts = list(parts)
        return remedy


def option(field: str, *keys: str, text: str | None = None) -> Option:
    entries = ", ".join(f'"{key}": ...' for key in keys)
    as_json = f'"{field}": {{{entries}}}' if keys else f'"{field}"'
    return Option(field=field, keys=list(keys), text=text or as_json)


def parts_of(text: str) -> list[Part]:
    return text.parts if isinstance(text, Remedy) else [text]


VALUE_COLUMN = option("columns", "value")
GROUND, WHERE, LOCATIONS = option("ground"), option("where"), option("locations")
DECIMAL = option("decimal", text="?decimal=. or ?decimal=,")
