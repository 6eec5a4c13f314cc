"""What can be checked of the manual without running it; `end_to_end/test_manual.py` runs it."""

import ast
import re
import shlex
from contextlib import suppress
from urllib.parse import unquote, urlsplit

import pytest

from etda_service.cli.entry import _parser
from tests.project.pages import PAGES, ROOT, anchors, blocks, links

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_imports(tree, path):
    found = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    exec(compile(ast.Module(found, type_ignores=[]), path, "exec"), {})


@each_page
def test_relative_links_and_their_anchors_resolve(page):
    broken = []
    for link in links(page):
        parts = urlsplit(link)
        if not parts.scheme:
            target = page.parent / unquote(parts.path) if parts.path else page
            anchor = unquote(parts.fragment)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert not broken


@each_page
def test_the_imports_that_a_page_shows_work(page):
    for block in blocks(page):
        if block.language == "python":
            run_imports(block.syntax_tree(), page)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/**/*.py")), ids=lambda path: path.name)
def test_the_imports_of_the_examples_work(path, monkeypatch):
    monkeypatch.syspath_prepend(path.parent)
    run_imports(ast.parse(path.read_bytes()), path)


@each_page
def test_the_commands_that_a_page_shows_exist_with_their_flags(page, capsys):
    shell = "".join(block.text for block in blocks(page) if block.language == "sh")
    for command in re.findall(r"^(?:\w+=\S+ )*etda ([^|>&;\n]*)", shell.replace("\\\n", ""), re.M):
        with suppress(SystemExit):  # --help exits too, but with nothing on standard error
            _parser().parse_args(shlex.split(command, comments=True))
        assert not capsys.readouterr().err, f"etda {command}"
