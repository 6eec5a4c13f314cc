"""Describing, for OpenAPI, the bodies that routes read and write themselves."""

from typing import Any

from pydantic import BaseModel

from etda_core.spec.files.downloads import FILE_TYPES, ResultFormat

BINARY = {"schema": {"type": "string", "format": "binary"}}


def json_of(*models: type[BaseModel], **more: Any) -> dict[str, Any]:
    references = [{"$ref": f"#/components/schemas/{model.__name__}"} for model in models]
    schema = references[0] if len(models) == 1 else {"anyOf": references}
    return {"application/json": {"schema": schema, **more}}


def files_of(*formats: ResultFormat) -> dict[str, Any]:
    return {FILE_TYPES[format].media_type: BINARY for format in formats}


def body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


def answer(content: dict[str, Any]) -> dict[int | str, dict[str, Any]]:
    return {200: {"description": "Successful Response", "content": content}}
