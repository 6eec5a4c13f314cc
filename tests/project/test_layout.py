from collections import defaultdict
from importlib import import_module
from typing import get_args

import pytest

from etda_core import models
from etda_core.spec.methods import METHOD_NAMES
from etda_core.spec.models import ModelSpec
from tests.project.pages import ROOT

MOST_ENTRIES = 16
MODEL_NAMES = [
    get_args(options.model_fields["type"].annotation)[0]
    for options in get_args(get_args(ModelSpec)[0])
]


@pytest.mark.parametrize("name", sorted(set(METHOD_NAMES) - {"auto"}))
def test_every_method_has_its_module(name):
    assert callable(import_module(f"etda_core.methods.{name}").start)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_every_model_has_its_module(name):
    assert callable(import_module(f"etda_core.models.{models._FOLDERS.get(name, name)}").build)


def source_folders():
    entries = defaultdict(list)
    for package in ("etda_core", "worker", "service"):
        for path in (ROOT / package).rglob("[!.]*"):
            if "__pycache__" not in path.parts and path.name not in {"__init__.py", "py.typed"}:
                entries[str(path.parent.relative_to(ROOT))].append(path.name)
    return sorted(entries.items())


@pytest.mark.parametrize(
    ("folder", "entries"), [pytest.param(*one, id=one[0]) for one in source_folders()]
)
def test_no_source_folder_is_crowded(folder, entries):
    assert len(entries) <= MOST_ENTRIES, f"Split {folder} into families"
