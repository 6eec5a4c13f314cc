"""A deck's files, written to another folder with some keywords changed."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from etda_core.formats.case_files import numbered_lines
from etda_core.formats.contents import SourceFile
from etda_core.models.simulators.programs.deck.keywords import Keyword, Keywords

_ELSEWHERE = "include"
_LONGEST_PATH = 120
"""Simulators read 132 characters of a line."""


class DeckFiles:
    """Holds their content. Text is in UTF-8 with plain line ends, which is all that Flow reads."""

    def __init__(self, keywords: Keywords) -> None:
        self._main = keywords.source.path
        self._contents = {self._main: _plain(keywords.source)}
        self._names: dict[Path, str] = {}
        self._paths = dict.fromkeys(keywords.named("PATHS"), b"")
        for keyword in keywords.all:
            if (file := keyword.file) is None:
                continue
            if file.path not in self._names:
                is_text = keyword.name == "INCLUDE"
                self._contents[file.path] = _plain(file) if is_text else file.path.read_bytes()
                self._names[file.path] = self._new_name(file.path, is_text=is_text)
            given = [self._names[file.path], *filter(None, keyword.records[0].items[1:])]
            record = " ".join(f"'{item}'" for item in given)
            self._paths[keyword] = encoded(f"{keyword.name}\n {record} /\n")

    def write(self, target: Path, changes: Mapping[Keyword, bytes]) -> None:
        """`changes` has the lines that take each keyword's place."""
        by_file: dict[Path, dict[tuple[int, int], bytes]] = defaultdict(dict)
        for keyword, text in {**self._paths, **changes}.items():
            by_file[keyword.at.source.path][keyword.at.line or 1, keyword.last_line] = text
        for original, content in self._contents.items():
            if spans := by_file[original]:
                lines = content.splitlines(keepends=True)
                for (first, last), text in sorted(spans.items(), reverse=True):
                    lines[first - 1 : last] = [text]
                content = b"".join(lines)
            path = target if original == self._main else target.parent / self._names[original]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

    def _new_name(self, path: Path, *, is_text: bool) -> str:
        """Keep a file's place in the deck's folder, unless the simulator might write over it."""
        name = os.path.relpath(path, self._main.parent.resolve())
        if name.startswith("../") or len(name) > _LONGEST_PATH or not (is_text or "/" in name):
            name = f"{_ELSEWHERE}/{path.name[-60:]}"
        name = re.sub(r"[^\w./+-]|-(?=-)", "_", name, flags=re.ASCII)
        taken = {one.lower() for one in self._names.values()}
        while name.lower() in taken:
            name = str(Path(name).with_stem(f"{Path(name).stem}_"))
        return name


def encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _plain(source: SourceFile) -> bytes:
    return encoded("".join(f"{line}\n" for _, line in numbered_lines(source)))
