"""What programs can rely on, as plain data. Run this module to record a release in a new folder."""

import argparse
import ast
import dataclasses
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

from etda_core.models.simulators.registry import Simulator
from etda_service.api.app import schema_text
from etda_service.cli.entry import _parser
from etda_worker.settings import Settings

PUBLIC_MODULES = ("etda_core", "etda_service.client")
PACKAGES = ("etda_core", "etda_worker", "etda_service")
_PROTOCOLS = {"__enter__", "__exit__", "__len__", "__iter__", "__getitem__", "__call__"}


def surface():
    return {
        "openapi": json.loads(schema_text()),
        "simulators": Simulator.model_json_schema(),
        "commands": commands(_parser()),
        "settings": settings(),
        "python": python_names(map(import_module, PUBLIC_MODULES)),
    }


def commands(parser):
    """Return each command's arguments: flags by each spelling, and positional ones by place."""
    arguments, found, place = {}, {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= commands(command)
        elif action.help != argparse.SUPPRESS:
            place += not action.option_strings
            for name in action.option_strings or [f"argument {place}"]:
                arguments[name] = {
                    "required": action.required,
                    "values": action.nargs,
                    "default": None if action.default is None else str(action.default),
                    "choices": action.choices and list(action.choices),
                }
    return {parser.prog: arguments, **found}


def settings():
    """Return the variables that the source reads, with the defaults that `Settings` holds."""
    found = {}
    for package in PACKAGES:
        for path in Path(import_module(package).__file__).parent.rglob("*.py"):
            found |= dict.fromkeys(_variables_read(ast.parse(path.read_bytes())))
    defaults = dataclasses.asdict(Settings.from_environment({"ETDA_REDIS_URL": "redis://"}))
    defaults |= {f"max_{name}": value for name, value in defaults.pop("limits").items()}
    defaults |= {"redis_url": None, "data_dir": str(defaults["data_dir"].relative_to(Path.cwd()))}
    for name, value in defaults.items():
        if (variable := f"ETDA_{name.upper()}") in found or name.startswith("max_"):
            found[variable] = value
    return dict(sorted(found.items()))


def _variables_read(tree):
    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and not ast.unparse(call.func).endswith("Error"):
            for argument in call.args:
                if re.fullmatch(r"ETDA_[A-Z_]*[A-Z]", str(getattr(argument, "value", ""))):
                    yield argument.value


def python_names(modules):
    found = {}
    for module in modules:
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found |= _class(path, thing) if inspect.isclass(thing) else {path: _signature(thing)}
    return dict(sorted(found.items()))


def _class(path, cls):
    # A constructor inherited from a built-in, such as Exception's, has no signature.
    found = {path: _signature(cls) if inspect.isfunction(cls.__init__) else {}}
    found[path]["bases"] = [base.__name__ for base in cls.__mro__[1:-1]]
    own = [base for base in cls.__mro__ if base.__module__ != "builtins"]
    for name in {name for base in own for name in _member_names(base)}:
        if not name.startswith("_") or name in _PROTOCOLS:
            member = getattr(cls, name, None)
            found[f"{path}.{name}"] = _signature(member) if inspect.isroutine(member) else {}
    return found


def _member_names(cls):
    yield from vars(cls)
    yield from inspect.get_annotations(cls)
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_set and ast.unparse(node.value) == "self":
            yield node.attr


def _signature(function):
    return {
        "parameters": [
            {"name": one.name, "kind": one.kind.name.lower()}
            | ({} if one.default is one.empty else {"default": repr(one.default)})
            for one in inspect.signature(function).parameters.values()
        ]
    }


def record(folder):
    parts = surface()
    folder.mkdir(parents=True)
    for name, part in parts.items():
        # The schemas are long, and nobody edits them.
        indent = None if name in {"openapi", "simulators"} else 1
        (folder / f"{name}.json").write_text(json.dumps(part, indent=indent) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
