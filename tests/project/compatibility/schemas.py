"""Whether a new OpenAPI or JSON schema still offers all that an old one did.

Schemas are compared by structure, so components may be renamed or moved.
"""

import json
from functools import reduce

_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_RESTRICTIONS = ("const", "pattern", "format", "multipleOf", "uniqueItems", "not", "allOf")
_EXCLUSIVE = {"minimum": "exclusiveMinimum", "maximum": "exclusiveMaximum"}
_NESTED = ("items", "additionalProperties", "propertyNames")


def openapi_breaks(old, new):
    sent, received = Comparison(old, new, sent=True), Comparison(old, new, sent=False)
    for name, scheme in old["components"]["securitySchemes"].items():
        offered = new["components"].get("securitySchemes", {}).get(name, {})
        if any(scheme.get(key) != offered.get(key) for key in ("type", "scheme")):
            yield f"security scheme {name}: changed"
    for path, operations in old["paths"].items():
        for verb, before in operations.items():
            at = f"{verb.upper()} {path}"
            if after := new["paths"].get(path, {}).get(verb):
                yield from _request_breaks(before, after, at, sent)
                yield from _answer_breaks(before, after, at, received)
            else:
                yield f"{at}: removed"


def schema_breaks(old, new):
    """For a document that users write."""
    return Comparison(old, new, sent=True).breaks(old, new, "")


def _request_breaks(old, new, at, comparison):
    if new.get("security") and not old.get("security"):
        yield f"{at}: now needs a key"
    before, after = _inputs(old), _inputs(new)
    for name, one in after.items():
        if one.get("required") and not before.get(name, {}).get("required"):
            yield f"{at} {name}: now required"
    for name, one in before.items():
        if name not in after:
            yield f"{at} {name}: removed"
        elif name == "body":
            yield from _content_breaks(one, after[name], f"{at} body", comparison)
        else:
            yield from comparison.breaks(one["schema"], after[name]["schema"], f"{at} {name}")


def _inputs(operation):
    named = {f"{one['in']} {one['name']}": one for one in operation.get("parameters", ())}
    return named | ({"body": operation["requestBody"]} if "requestBody" in operation else {})


def _answer_breaks(old, new, at, comparison):
    for status, answer in old["responses"].items():
        if status in new["responses"]:
            offered = new["responses"][status]
            yield from _content_breaks(answer, offered, f"{at} {status}", comparison)
        else:
            yield f"{at} {status}: removed"


def _content_breaks(old, new, at, comparison):
    for media_type, before in old.get("content", {}).items():
        if (after := new.get("content", {}).get(media_type)) is None:
            yield f"{at} {media_type}: removed"
        else:
            yield from comparison.breaks(before.get("schema", {}), after.get("schema", {}), at)


class Comparison:
    """Of schemas in two documents. What is `sent` may gain no required field; an answer may."""

    def __init__(self, old_document, new_document, *, sent):
        self._old, self._new, self._sent = old_document, new_document, sent
        self._known = {}

    def breaks(self, old, new, at):
        key = json.dumps([old, new])
        if key not in self._known:
            self._known[key] = []  # which ends the descent into a schema that holds itself
            self._known[key] = list(self._union_breaks(old, new))
        return [at + fault for fault in self._known[key]]

    def _union_breaks(self, old, new):
        if old is False:
            return
        old, new = _resolved(old, self._old), _resolved(new, self._new)
        if "default" in old and not _same_default(old["default"], new.get("default", ...)):
            yield f": the default is no longer {json.dumps(old['default'])}"
        offered = list(_alternatives(new, self._new))
        for before in _alternatives(old, self._old):
            tag = _tag(before, self._old)
            at = f"<{tag}>" if tag else ""
            attempts = [
                list(self._alternative_breaks(before, after, at))
                for after in offered
                if self._is_same_kind(before, after)
            ]
            kind = tag or before.get("const", before.get("type", "any value"))
            yield from min(attempts, key=len, default=[f": {kind} was removed"])

    def _is_same_kind(self, old, new):
        types = {None, old.get("type"), "number" if old.get("type") == "integer" else None}
        return (
            new.get("type") in types
            and new.get("const", old.get("const")) == old.get("const")
            and _tag(new, self._new) in {None, _tag(old, self._old)}
        )

    def _alternative_breaks(self, old, new, at):
        for key in (*_LOWER_BOUNDS, *_UPPER_BOUNDS, *_RESTRICTIONS, "prefixItems"):
            if key in new and _is_narrower(key, old, new[key]):
                yield f"{at}: narrowed by {key} {new[key]}"
        for key in _NESTED:
            # An answer that promises no further fields breaks nobody.
            if key in new and (self._sent or new[key] is not False):
                yield from self.breaks(old.get(key, {}), new[key], f"{at}[]")
        for key in ("properties", "patternProperties"):
            for name, field in old.get(key, {}).items():
                if name in new.get(key, {}):
                    yield from self.breaks(field, new[key][name], f"{at}.{name}")
                else:
                    yield f"{at}.{name}: removed"
        for name in new.get("required", ()):
            if self._sent and name not in old.get("required", ()):
                yield f"{at}.{name}: now required"


def _resolved(schema, document):
    if isinstance(schema, bool):
        return {} if schema else {"anyOf": []}
    if "$ref" not in schema:
        return schema
    target = reduce(dict.__getitem__, schema["$ref"].split("/")[1:], document)
    return _resolved(target, document) | _without(schema, "$ref")


def _alternatives(schema, document):
    """Flatten unions and enums, so that a value's place among them does not matter."""
    schema = _resolved(schema, document)
    for key in ("anyOf", "oneOf"):
        if key in schema:
            for member in schema[key]:
                for alternative in _alternatives(member, document):
                    yield _without(schema, key) | alternative
            return
    if "enum" in schema:
        yield from (_without(schema, "enum") | {"const": value} for value in schema["enum"])
    else:
        yield schema


def _tag(schema, document):
    """The `type` that tells an object from the others in its union, if it has just one."""
    return _resolved(schema.get("properties", {}).get("type", {}), document).get("const")


def _is_narrower(key, old, value):
    bound = old.get(key, old.get(_EXCLUSIVE.get(key)))
    if key in _LOWER_BOUNDS:
        return bound is None or bound < value
    if key in _UPPER_BOUNDS:
        return bound is None or bound > value
    return old.get(key) != value


def _same_default(old, new):
    """An object's default also lists the fields that it gained."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_same_default(value, new.get(name, ...)) for name, value in old.items())
    return old == new


def _without(schema, key):
    return {name: value for name, value in schema.items() if name != key}
