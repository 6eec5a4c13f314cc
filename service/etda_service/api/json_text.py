"""Parsing users' JSON within limits."""

import json
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.support.limits import Limits

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_PIECE = 2**20


def parse_json(content: bytes, limits: Limits, where: str = "body") -> Any:
    """NaN and Infinity get through, so that validation can name the field that holds them."""
    try:
        text = content.decode(json.detect_encoding(content))
        _check_structure(text.encode(), limits, where)
        return json.loads(text, object_pairs_hook=_object)
    except UnicodeError:
        raise InvalidInputError(where, "is not UTF-8 text", "Send JSON, saved as UTF-8.") from None
    except json.JSONDecodeError as error:
        cause = f"is not JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        raise InvalidInputError(where, cause, "Correct it there.") from None
    except InvalidInputError:
        raise
    except (ValueError, RecursionError):
        cause = "holds a number that is too long, or is nested too deeply"
        raise InvalidInputError(where, cause, "Simplify it.") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InvalidInputError(key[:100], "is given twice in one object", "Remove one.")
        found[key] = value
    return found


def _check_structure(content: bytes, limits: Limits, where: str) -> None:
    """Measure the nesting and count the lists before any of them is built."""
    marks = content.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    quotes = depth = lists = 0
    for start in range(0, len(marks), _PIECE):
        piece = np.frombuffer(marks[start : start + _PIECE], dtype=np.uint8)
        quoted = quotes + np.cumsum(piece == ord('"'))
        opens = ((piece == ord("[")) | (piece == ord("{"))) & (quoted % 2 == 0)
        closes = ((piece == ord("]")) | (piece == ord("}"))) & (quoted % 2 == 0)
        depths = depth + np.cumsum(opens) - np.cumsum(closes)
        quotes, depth, lists = quoted[-1], depths[-1], lists + int(opens.sum())
        limits.check("json_depth", depths.max(), where, "levels of nesting")
        limits.check("json_lists", lists, where, "lists and objects")
