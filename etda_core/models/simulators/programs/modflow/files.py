"""A simulation's input files, and the blocks of their text."""

import codecs
import os
import posixpath
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from etda_core.formats.case_files import Place, named_file
from etda_core.formats.contents import SourceFile

MAIN = "mfsim.nam"
WORD = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[^\s,]+""")
_FLAGS = re.IGNORECASE | re.MULTILINE
_NAME = rf"[ \t,]+(?P<name>{WORD.pattern})"
_NAMED = re.compile(
    rf"^[ \t]*(?:open/close|(?!end\b|//)(?:[^#!\n]*?[ \t,])?file(?:in|(?P<out>out))){_NAME}", _FLAGS
)
_LISTED = re.compile(rf"^[ \t]*(?:[\w-]+6|(?P<out>list))(?![ \t,]+filein){_NAME}", _FLAGS)
"""In a name file."""
_BLOCK = re.compile(r"^[ \t]*begin[ \t]+(\w+)(.*)\n((?s:.*?))^[ \t]*end\b.*\n?", _FLAGS)
_COMMENT = ("#", "!", "//")


class Block(NamedTuple):
    name: str
    """In lower case."""
    suffix: list[str]
    """The words after the name, such as a period's number."""
    body: str
    span: tuple[int, int]
    """Of the whole block in its file's text."""

    def lines(self) -> list[str]:
        stripped = map(str.strip, self.body.split("\n"))
        return [line for line in stripped if words(line) and not line.startswith(_COMMENT)]

    def rows(self) -> list[list[str]]:
        return list(map(words, self.lines()))


def words(line: str) -> list[str]:
    return [word.strip("'\"") for word in WORD.findall(line)]


def block_text(heading: str, body: str) -> str:
    return f"BEGIN {heading}\n{body.rstrip()}\nEND {heading.split()[0]}\n"


class Files:
    """Each is known by its path in a run's folder.

    A path that leaves the simulation's folder, or that only Windows would find, gets one that
    works there, and so does such an output. No run then touches the user's own files.
    """

    def __init__(self, main: Path) -> None:
        self._folder = main.parent
        self.sources: dict[str, Path] = {}
        self._mended: dict[str, str] = {}
        self._named: dict[str, list[str]] = {}
        self._folders: set[str] = set()
        self._add(MAIN, main, is_name_file=True)

    def at(self, name: str) -> Place:
        path = self.sources[name]
        return Place(SourceFile(path, os.path.relpath(path, self._folder)))

    def text(self, name: str) -> str:
        return self._mended[name] if name in self._mended else _text(self._content(name))

    def blocks(self, name: str, only: str | None = None) -> Iterator[Block]:
        """A block that only names another file has that file's text, unless it is binary."""
        for found in _BLOCK.finditer(self.text(name)):
            block = Block(found[1].lower(), words(found[2]), found[3], found.span())
            if only in (None, block.name):
                first = next(iter(block._replace(body=block.body[:4096]).rows()), [""])
                is_text = "(binary)" not in map(str.lower, first)
                if first[0].lower() == "open/close" and is_text:
                    block = block._replace(body=self.text(first[1]))
                yield block

    def options(self, name: str) -> dict[str, list[str]]:
        rows = (row for block in self.blocks(name, "options") for row in block.rows())
        return {keyword.lower(): rest for keyword, *rest in rows}

    def write(self, folder: Path, changed: Mapping[str, bytes]) -> None:
        """Write the simulation with these files changed or added, less those it no longer names."""
        waiting, done = [MAIN, *changed], set()
        for path in self._folders:
            (folder / path).mkdir(parents=True, exist_ok=True)
        while waiting:
            if (name := waiting.pop()) in done:
                continue
            done.add(name)
            (target := folder / name).parent.mkdir(parents=True, exist_ok=True)
            named = self._named.get(name, [])
            if name in changed:
                target.write_bytes(changed[name])
                named = [one for one in named if os.fsencode(one) in changed[name]]
            elif name in self._mended:
                target.write_bytes(os.fsencode(self._mended[name]))
            else:
                shutil.copyfile(self.sources[name], target)
            waiting += named

    def _content(self, name: str) -> bytes:
        try:
            return self.sources[name].read_bytes()
        except OSError as error:
            raise self.at(name).fault(f"cannot be read ({error.strerror})") from None

    def _add(self, name: str, path: Path, *, is_name_file: bool = False) -> None:
        self.sources[name], self._named[name] = path, []
        content = self._content(name)
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if b"\0" in content[:1024] and not is_wide:
            return
        text = original = _text(content)

        def mend(found: re.Match[str]) -> str:
            written = found["name"].strip("'\"")
            at = self.at(name)._replace(line=found.string.count("\n", 0, found.start()) + 1)
            if found["out"]:
                own = self._inside(written)
                self._folders.add(posixpath.dirname(own))
            else:
                source = Path(os.path.normpath(named_file(self._folder, written, at).path))
                own = self._inside(os.path.relpath(source, self._folder))
                self._named[name].append(own)
                if own not in self.sources:
                    self._add(own, source, is_name_file=words(found[0].lower())[0] == "gwf6")
            start = found[0][: found.start("name") - found.start()]
            return found[0] if own == written else f"{start}'{own}'"

        if re.search("open/close|filein|fileout", text.lower()):
            text = _NAMED.sub(mend, text)
        if is_name_file:
            text = _LISTED.sub(mend, text)
        if text != original or is_wide or content.startswith(codecs.BOM_UTF8):
            self._mended[name] = text

    def _inside(self, written: str) -> str:
        path = posixpath.normpath(written.replace("\\", "/"))
        if not re.match(r"/|[A-Za-z]:|\.\./", path):
            return path
        parts = ("up" if part == ".." else part.rstrip(":") for part in path.split("/") if part)
        return posixpath.join("outside", *parts)


def _text(content: bytes) -> str:
    """Bytes that are not UTF-8 are written again as they were."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    text = os.fsdecode(content.removeprefix(codecs.BOM_UTF8))
    return text.replace("\r\n", "\n").replace("\r", "\n")
