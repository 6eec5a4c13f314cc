import subprocess
import sys

import pytest

from etda_core.errors import FormatError, InvalidInputError
from etda_core.models.simulators.registry import load_simulators
from tests.core.models.simulators.kit import (
    EXAMPLES,
    JSON_INPUT,
    NAMED,
    NUMBERS,
    SUMMARY,
    observe,
    register,
)

GRDECL = {"type": "grdecl", "path": "K.INC", "keyword": "PERMX", "parameter": "k"}
TEMPLATE = {"type": "template", "template": "deck.tmpl", "path": "deck"}
SCALAR = {"type": "normal", "mean": 0, "std": 1}
FIELD = {"type": "gaussian_field", "range": 0.5, "grid": {"nx": 3, "ny": 2}}


def test_without_a_file_there_are_no_simulators():
    assert load_simulators(None) == {}


@pytest.mark.parametrize(
    ("fields", "field", "cause"),
    [
        ({"command": "flow CASE.DATA"}, "command", "is a string"),
        ({"command": []}, "command", "at least 1 item"),
        ({"command": ["sh", "{here}/absent.sh"]}, "command[1]", "absent.sh does not exist"),
        ({"files": ["absent"]}, "files[0]", "absent does not exist"),
        ({"outside": {"../a": ".", "../a/b": "."}}, "outside", "lies in another"),
        ({"time_limit": 0}, "time_limit", "greater than 0"),
        ({"timeout": 5}, "timeout", "is not a field"),
        ({"environment": {"THREADS": 1}}, "environment.THREADS", "string"),
        ({"environment": {"A=B": "1"}}, "environment", "cannot name a variable"),
        ({"inherit": ["AWS_SECRET_ACCESS_KEY"]}, "inherit", "may be a secret"),
        ({"inputs": [TEMPLATE]}, "inputs[0].template", "deck.tmpl does not exist"),
        ({"inputs": [JSON_INPUT | {"path": "../in"}]}, "inputs[0].path", "not a path inside"),
        ({"inputs": [JSON_INPUT, JSON_INPUT]}, "inputs[1].path", "clashes"),
        ({"inputs": [GRDECL | {"keyword": "PERM X"}]}, "inputs[0].keyword", "not a keyword"),
        ({"inputs": [{"type": "yaml"}]}, "inputs[0].type", "not a known type"),
        ({"outputs": [NUMBERS | {"path": "/tmp/out"}]}, "outputs[0].path", "not a path inside"),
        ({"outputs": [NUMBERS | {"path": "in.json"}]}, "outputs[0].path", "clashes"),
        ({"outputs": [{"type": "named"}]}, "outputs[0].path", "is required"),
        ({"outputs": [NUMBERS, NUMBERS]}, "outputs[1]", "another output's key"),
        ({"outputs": [SUMMARY, SUMMARY]}, "outputs[1]", "a second summary"),
    ],
)
def test_a_wrong_definition_is_refused_by_file_and_field(tmp_path, fields, field, cause):
    with pytest.raises(FormatError, match=cause) as raised:
        register(tmp_path, **fields)
    assert raised.value.field == f"{tmp_path / 'simulators.toml'}: simulators.toy.{field}"


@pytest.mark.parametrize("path", ["a", "/a", "../..", "../a/../..", "../_etda"])
def test_what_lies_outside_is_named_by_a_plain_path_that_climbs(tmp_path, path):
    with pytest.raises(FormatError, match="does not name something outside"):
        register(tmp_path, outside={path: "."})


@pytest.mark.parametrize(
    ("template", "cause"),
    [("k = <k>", "has no placeholder"), ("{{a}}\n{{k[1,2]}}", r"line 2: '\{\{k\[1,2\]\}\}'")],
)
def test_a_wrong_template_is_refused_on_loading(tmp_path, template, cause):
    (tmp_path / "deck.tmpl").write_text(template)
    with pytest.raises(FormatError, match=cause):
        register(tmp_path, inputs=[TEMPLATE])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        ("[simulators.a]\ncommand = flow", "line 2"),
        ("[simulator.a]", "simulator: is out of place"),
        ("[simulators]\ncommand = ['flow']", "command: is not a table"),
        ("[simulators.'a/b']", "is not validly named"),
    ],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, content, cause):
    path = tmp_path / "mine.toml"
    if content:
        path.write_text(content)
    with pytest.raises(FormatError, match=rf"mine\.toml.*{cause}"):
        load_simulators(path)


def test_loading_needs_neither_the_program_nor_heavy_libraries():
    code = f"""
import os, pathlib, sys
sys.path[:0] = {sys.path!r}
os.environ["PATH"] = ""
from etda_core.models.simulators.registry import load_simulators
print(*load_simulators(pathlib.Path(sys.argv[1])), *{{"numba", "ot", "resfo"}} & set(sys.modules))
"""
    command = [sys.executable, "-c", code, EXAMPLES / "fivespot" / "simulators.toml"]
    assert subprocess.check_output(command) == b"fivespot\n"


def test_a_description_lists_needs_and_outputs_but_no_command(tmp_path):
    (tmp_path / "deck.tmpl").write_text("{{k[0]}} {{a}} {{b[4]}}")
    inputs = [TEMPLATE, GRDECL | {"grid": [3, 2]}]
    outputs = [SUMMARY, NUMBERS | {"key": "HEADS"}]
    simulator = register(tmp_path, description="A toy", inputs=inputs, outputs=outputs)
    assert simulator.describe().model_dump() == {
        "name": "toy",
        "description": "A toy",
        "parameters": [
            {"name": "k", "size": 6},
            {"name": "a", "size": 1},
            {"name": "b", "size": None},
        ],
        "outputs": [{"type": "summary", "key": None}, {"type": "numbers", "key": "HEADS"}],
        "time_limit": 3600,
        "retries": 0,
    }


@pytest.mark.parametrize(
    ("given", "fitting", "wrong", "cause"),
    [
        (JSON_INPUT | {"parameters": ["k"]}, SCALAR, None, "is absent"),
        (GRDECL | {"size": 6}, FIELD, SCALAR, "is one number, .* takes 6 values"),
        (GRDECL | {"grid": [3, 2, 1]}, FIELD, FIELD | {"grid": {"nx": 2, "ny": 3}}, "3 × 2 × 1"),
        ("{{k}}", SCALAR, FIELD, r"has shape \[2, 3\], .* takes one number"),
        ("{{k[5]}}", FIELD, FIELD | {"grid": {"nx": 2, "ny": 2}}, r"takes k\[5\]"),
        ("{{k[1][2]}}", FIELD, FIELD | {"grid": {"nx": 2, "ny": 3}}, r"takes k\[1\]\[2\]"),
    ],
)
def test_a_prior_must_fit_the_inputs(tmp_path, given, fitting, wrong, cause):
    if isinstance(given, str):
        (tmp_path / "deck.tmpl").write_text(given)
        given = TEMPLATE
    simulator = register(tmp_path, inputs=[given])
    simulator.check(observe({"k": fitting}))
    with pytest.raises(InvalidInputError, match=cause) as raised:
        simulator.check(observe({"k": wrong} if wrong else {"other": SCALAR}))
    assert raised.value.field == "prior.k"


@pytest.mark.parametrize(
    ("outputs", "observations", "field"),
    [
        ([SUMMARY], {"dates": ["2020-01-01"]}, "keys"),
        ([SUMMARY], {"keys": ["FOPR", "FOPR"], "dates": ["2020-01-01", None]}, "dates"),
        ([SUMMARY], {"keys": ["FOPR"], "dates": ["2020-01-01T00:00Z"]}, "dates"),
        ([NAMED], {}, "names"),
        ([NUMBERS], {"keys": ["other"]}, "keys"),
        ([NUMBERS, NUMBERS | {"key": "second"}], {}, "keys"),
        ([NUMBERS], {"indices": [1, None]}, "indices"),
    ],
)
def test_observations_must_have_what_the_outputs_match_by(tmp_path, outputs, observations, field):
    with pytest.raises(InvalidInputError) as raised:
        register(tmp_path, outputs=outputs).check(observe({"a": SCALAR}, **observations))
    assert raised.value.field == f"observations.{field}"
