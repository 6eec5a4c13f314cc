"""For each part of the surface, a function that lists what a new version no longer offers."""

from tests.project.compatibility.schemas import openapi_breaks, schema_breaks

_POSITIONAL = {"positional_only", "positional_or_keyword"}
_VARIADIC = {"var_positional", "var_keyword"}
# argparse's nargs, and those that take all that it did.
_WIDER_COUNTS = {None: {"?", "+", "*"}, "?": {"*"}, "+": {"*"}}


def command_breaks(old, new):
    for command, arguments in old.items():
        if command not in new:
            yield f"{command}: removed"
            continue
        for name, after in new[command].items():
            if after["required"] and not arguments.get(name, {}).get("required"):
                yield f"{command} {name}: now required"
        for name, before in arguments.items():
            for fault in _argument_breaks(before, new[command].get(name)):
                yield f"{command} {name}: {fault}"


def _argument_breaks(old, new):
    if new is None:
        yield "removed"
        return
    if not old["required"] and old["default"] != new["default"]:
        yield f"the default is no longer {old['default']}"
    if new["values"] not in {old["values"], *_WIDER_COUNTS.get(old["values"], ())}:
        yield "takes another number of values"
    if new["choices"] and not (old["choices"] and set(old["choices"]) <= set(new["choices"])):
        yield f"narrowed to {new['choices']}"


def setting_breaks(old, new):
    for name, default in old.items():
        if name not in new:
            yield f"{name}: removed"
        elif default != new[name]:
            yield f"{name}: the default is no longer {default}"


def python_breaks(old, new):
    for name, before in old.items():
        after = new.get(name)
        if after is None:
            yield f"{name}: removed"
            continue
        for base in before.get("bases", ()):
            if base not in after.get("bases", ()):
                yield f"{name}: no longer derives from {base}"
        if ("parameters" in before) != ("parameters" in after):
            yield f"{name}: is used in another way"
        elif "parameters" in before:
            for fault in _parameter_breaks(before["parameters"], after["parameters"]):
                yield f"{name}: {fault}"


def _parameter_breaks(old, new):
    kept = []
    for place, before in enumerate(old):
        name, kind = before["name"], before["kind"]
        if kind in _VARIADIC:
            matches = [one for one in new if one["kind"] == kind]
        elif kind in _POSITIONAL:
            matches = [one for one in new[place : place + 1] if one["kind"] in _POSITIONAL]
        else:
            matches = new
        if kind in {"positional_or_keyword", "keyword_only"}:
            by_keyword = (one for one in matches if one["kind"] in {kind, "positional_or_keyword"})
            matches = [one for one in by_keyword if one["name"] == name]
        kept += matches
        if not matches:
            yield f"{name} cannot be passed as before"
        elif "default" in before and before["default"] != matches[0].get("default"):
            yield f"the default of {name} is no longer {before['default']}"
    for after in new:
        if after not in kept and "default" not in after and after["kind"] not in _VARIADIC:
            yield f"{after['name']} is now required"


BREAKS = {
    "openapi": openapi_breaks,
    "simulators": schema_breaks,
    "commands": command_breaks,
    "settings": setting_breaks,
    "python": python_breaks,
}
