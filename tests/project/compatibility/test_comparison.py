"""The comparison itself, on edited copies of the first release's record."""

import argparse
import json
from functools import reduce
from operator import getitem
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.project.compatibility.comparison import BREAKS
from tests.project.compatibility.surface import commands, python_names

RELEASE = Path(__file__).parent / "releases/352edde"
GONE = object()
JOB = "components schemas JobRequest"
ETPF = "components schemas Etpf properties"
LIST = "paths /v1/jobs get"


def breaks_after(part, path, change):
    """`change` is the new value at `path`, a function of the old one, or GONE."""
    text = (RELEASE / f"{part}.json").read_text()
    new = json.loads(text)
    *parents, last = path.split()
    parent = reduce(getitem, parents, new)
    if change is GONE:
        del parent[last]
    else:
        parent[last] = change(parent[last]) if callable(change) else change
    return "\n".join(BREAKS[part](json.loads(text), new))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (f"{JOB} properties extra", {"type": "string", "default": "a"}),
        (f"{JOB} description", "Other words."),
        (f"{JOB} required", lambda names: [name for name in names if name != "method"]),
        (f"{JOB} properties method oneOf", lambda old: [{"type": "string"}, *old]),
        (f"{JOB} properties method", lambda old: {"anyOf": [old, {"type": "null"}]}),
        (f"{JOB} properties prior maxProperties", 20_000),
        (f"{ETPF} transport enum", lambda old: ["greedy", *old]),
        ("components schemas Summary required", lambda names: [*names, "extra"]),
        (f"{LIST} parameters", lambda old: [{"name": "q", "in": "query", "schema": {}}, *old]),
        ("paths /v1/drafts", {"post": {"responses": {}}}),
    ],
)
def test_an_addition_to_the_schema_is_accepted(path, change):
    assert not breaks_after("openapi", path, change)


def test_components_may_be_renamed_and_moved():
    text = (RELEASE / "openapi.json").read_text()
    new = json.loads(text.replace("#/components/schemas/", "#/$defs/New"))
    new["$defs"] = {f"New{name}": one for name, one in new["components"].pop("schemas").items()}
    assert not list(BREAKS["openapi"](json.loads(text), new))


@pytest.mark.parametrize(
    ("path", "change", "fault"),
    [
        (f"{JOB} properties twin", GONE, "POST /v1/jobs body.twin: removed"),
        (f"{JOB} required", lambda names: [*names, "seed"], "body.seed: now required"),
        (f"{JOB} properties method oneOf", lambda old: old[1:], "importance_sampling was removed"),
        (f"{JOB} properties prior maxProperties", 5, "narrowed by maxProperties"),
        (f"{JOB} properties seed anyOf", lambda old: old[:1], "seed: null was removed"),
        (f"{JOB} properties evaluate_posterior default", False, "no longer true"),
        (f"{JOB} properties evaluate_posterior default", GONE, "no longer true"),
        (f"{ETPF} transport enum", ["exact"], "<etpf>.transport: sinkhorn was removed"),
        ("components schemas Normal properties mean type", "integer", "number was removed"),
        ("components schemas Normal properties mean minimum", 0, "narrowed by minimum"),
        ("components schemas Diagnostics properties model_runs", GONE, "model_runs: removed"),
        (f"{LIST} parameters", [], "query limit: removed"),
        (f"{LIST} parameters", lambda old: [one | {"required": True} for one in old], "required"),
        (f"{LIST} responses 200 content", {}, "application/json: removed"),
        (LIST, GONE, "GET /v1/jobs: removed"),
    ],
)
def test_a_loss_from_the_schema_is_named(path, change, fault):
    assert fault in breaks_after("openapi", path, change)


def test_settings_may_be_added_but_not_removed_or_changed():
    assert not breaks_after("settings", "ETDA_NEW", 1)
    assert "removed" in breaks_after("settings", "ETDA_API_KEYS", GONE)
    assert "no longer 32" in breaks_after("settings", "ETDA_MAX_JSON_DEPTH", 16)
    assert "no longer 1" in breaks_after("simulators", "properties retries default", 0)


@pytest.mark.parametrize(
    ("flags", "options", "fault"),
    [
        ("-m --mode --way", {"choices": "abc"}, None),
        ("--mode", {}, "-m: removed"),
        ("-m --mode", {"choices": "a"}, "narrowed"),
        ("-m --mode", {"default": "b"}, "no longer a"),
        ("-m --mode", {"required": True}, "now required"),
        ("-m --mode", {"nargs": 2}, "another number"),
    ],
)
def test_flags_may_only_widen(flags, options, fault):
    def tool(flags, options):
        parser = argparse.ArgumentParser(prog="tool")
        command = parser.add_subparsers().add_parser("go")
        command.add_argument(*flags.split(), **{"choices": "ab", "default": "a"} | options)
        return commands(parser)

    found = "\n".join(BREAKS["commands"](tool("-m --mode", {}), tool(flags, options)))
    assert fault in found if fault else not found


def python_breaks(old, new):
    old, new = (
        python_names([SimpleNamespace(__name__="m", __all__=["f"], f=one)]) for one in (old, new)
    )
    return "\n".join(BREAKS["python"](old, new))


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (lambda a, b=1, *, d=3, c=2: 0, None),
        (lambda a=0, b=1, c=2, **more: 0, None),
        (lambda a, b=1: 0, "c cannot be passed"),
        (lambda a, d=0, b=1, *, c=2: 0, "b cannot be passed"),
        (lambda a, *, b=1, c=2: 0, "b cannot be passed"),
        (lambda a, /, b=1, *, c=2: 0, "a cannot be passed"),
        (lambda x, b=1, *, c=2: 0, "a cannot be passed"),
        (lambda a, b=5, *, c=2: 0, "default of b is no longer 1"),
        (lambda a, b=1, *, c=2, d: 0, "d is now required"),
    ],
)
def test_every_old_call_must_still_bind(new, fault):
    found = python_breaks(lambda a, b=1, *, c=2: 0, new)
    assert fault in found if fault else not found


class OldError(ValueError):
    def __init__(self):
        self.field = self._private = 1

    def explain(self): ...


class NewError(Exception):
    def __init__(self): ...


def test_a_class_keeps_its_bases_attributes_and_methods():
    assert python_breaks(OldError, NewError).splitlines() == [
        "m.f: no longer derives from ValueError",
        "m.f.explain: removed",
        "m.f.field: removed",
    ]
