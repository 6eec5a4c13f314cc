"""The manual's examples run. "Examples in the manual" in docs/development.md has the convention."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
from pydantic import Field, TypeAdapter

import etda_core
from etda_core.spec.methods import MethodSpec
from etda_core.spec.models import ModelSpec
from etda_core.spec.parsing import parse
from etda_core.spec.priors import PriorSpec
from etda_core.spec.request import JobRequest
from etda_core.spec.study import StudyRequest
from tests.end_to_end.harness import environment
from tests.project.pages import PAGES, ROOT, blocks

SHOWN_URL = "http://127.0.0.1:8000"
TYPED_PART = TypeAdapter(Annotated[ModelSpec | MethodSpec | PriorSpec, Field(discriminator="type")])


def check_json(text, marks=()):
    document = json.loads(text)
    if "output" in marks:
        return
    if "type" in document:
        TYPED_PART.validate_python(document)
    elif "base" in document:
        parse(StudyRequest, document)
    else:
        request = parse(JobRequest, etda_core.example("cubic") | document)
        is_whole = {"model", "prior", "observations"} <= document.keys()
        runs_alone = request.model.abilities.runs in {"here", "nowhere"}
        if is_whole and runs_alone and "fragment" not in marks:
            assert not etda_core.assimilate({"seed": 1} | document).summary.failed_members


def run_shell(text, url):
    if "curl " in text and not shutil.which("curl"):
        pytest.skip("curl is not installed")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", text],
        env=environment(ETDA_URL=url, PATH=path),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def run_block(block, variables, url):
    text = block.text.replace(SHOWN_URL, url)
    if block.file:
        Path(block.file).parent.mkdir(parents=True, exist_ok=True)
        Path(block.file).write_text(text, encoding="utf-8")
    if block.language == "python" and "fragment" not in block.marks:
        exec(compile("\n" * block.line + text, block.page, "exec"), variables)
    elif block.language == "json":
        check_json(text, block.marks)
    elif block.language == "toml":
        tomllib.loads(text)
    elif block.language == "sh" and "run" in block.marks:
        run_shell(text, url)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, service, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ETDA_URL", service.url)
    variables = {"__name__": "__main__"}
    for block in blocks(page):
        try:
            run_block(block, variables, service.url)
        except Exception as error:
            error.add_note(f"In the block at {page.name}:{block.line}")
            raise


@pytest.mark.parametrize(
    ("document", "fault"),
    [
        ({"type": "esmda", "step": 3}, "step"),
        ({"observations": {"values": [1], "sd": 1}}, "observations.sd"),
        ({"id": "an answer that is not marked as output"}, "id"),
        ({"base": etda_core.example("cubic"), "repeat": 3}, "repeat"),
        (etda_core.example("cubic") | {"model": {"type": "cubic", "parameter": "v"}}, "'v'"),
    ],
)
def test_a_wrong_json_example_is_noticed(document, fault):
    with pytest.raises(ValueError, match=fault):
        check_json(json.dumps(document))
