"""What a case's decks and scripts expect of ERT, beyond what its configuration says."""

import os
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etda_core.cases.base import Case
from etda_core.cases.ert.config import Config
from etda_core.cases.mentions import climbing_paths, texts_of
from etda_core.formats.case_files import Place
from etda_core.models.simulators.own_files import files_in

_INCLUDE = re.compile(rb"(?m)^INCLUDE(?:\s|--[^\n]*\n)+'?([^'\s]+)")
_NEW_JSON = re.compile(rb"""["']value["']|\.value\b""")


def decks(case: Case, config: Config) -> Iterator[bytes]:
    """Yield the text files that the case names, copies, or includes in those."""
    named = [Path(word) for word in sorted(set(_strings(case.simulator))) if word.startswith("/")]
    copied = [one["source"] for one in case.simulator["steps"] if one["type"] == "copy"]
    waiting = [file for one in copied if one.startswith("/") for file in files_in(Path(one))]
    waiting, seen = [*named, *waiting], set()
    while waiting:
        if (path := waiting.pop()) not in seen:
            seen.add(path)
            for text in texts_of([path]):
                for written in map(os.fsdecode, _INCLUDE.findall(text)):
                    written = config.filled(written, Place(config.source))
                    in_run = posixpath.join(posixpath.dirname(config.eclbase), written)
                    places = os.path.normpath(path.parent / written), config.from_runpath(in_run)
                    waiting += map(Path, places)
                yield text


def meet_expectations(case: Case, config: Config) -> None:
    words = set(_strings(case.simulator))
    files = (Path(word) for word in words if word.startswith("/"))
    texts = [*map(os.fsencode, words), *texts_of(files)]
    case.simulator["outside"] = _around_the_runpath(case, config, texts) or None
    for given in case.simulator["inputs"]:
        if "groups" in given and given["path"].endswith(".json"):
            given["by_group"] = _is_read_by_group(given["groups"], texts) or None


def _strings(part: Any) -> Iterator[str]:
    if isinstance(part, str):
        yield part
    elif isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from _strings(inner)


def _around_the_runpath(case: Case, config: Config, texts: list[bytes]) -> dict[str, str]:
    """A deck's INCLUDE counts from the deck's folder, and may name files that include others."""
    paths = [config.eclbase, *(given["path"] for given in case.simulator["inputs"])]
    folders = {".", *(posixpath.dirname(path) or "." for path in paths)}
    found = {}
    for path in climbing_paths(texts, folders):
        first = "/".join(path.split("/")[: path.split("/").count("..") + 1])
        if os.path.exists(source := config.from_runpath(first)):  # noqa: PTH110
            found[first] = source
    return found


def _is_read_by_group(groups: dict[str, list[str]], texts: list[bytes]) -> bool:
    """Whether a script or template looks a group up in parameters.json, as older ERT had it."""
    names = b"|".join(re.escape(os.fsencode(name)) for name in groups)
    lookup = re.compile(rb"""["'](?:%s)["':]|parameters\.(?:%s)\b""" % (names, names))
    return any(
        b"parameters" in text and lookup.search(text) and not _NEW_JSON.search(text)
        for text in texts
    )
