"""The manual's pages, with their code blocks, links and anchors."""

import ast
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    marks: list[str]
    text: str

    @property
    def file(self):
        names = (mark.removeprefix("file=") for mark in self.marks if mark.startswith("file="))
        return next(names, None)

    def syntax_tree(self):
        """Python, with the page's line numbers."""
        return ast.parse("\n" * self.line + self.text, str(self.page))


def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page):
    for token in _tokens(page):
        if token.type == "fence":
            language, *marks = token.info.split() or [""]
            yield Block(page, token.map[0] + 1, language, marks, token.content)


def links(page):
    for token in _tokens(page):
        for child in token.children or ():
            if target := child.attrGet("href") or child.attrGet("src"):
                yield target


def anchors(page):
    """Those that GitHub gives to the headings."""
    tokens, seen = _tokens(page), Counter()
    for position, token in enumerate(tokens):
        if token.type == "heading_open":
            text = "".join(child.content for child in tokens[position + 1].children)
            anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1
